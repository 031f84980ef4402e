"""Generated arithmetic against Python's integers, which are unbounded as BMv2's are."""

import json
import operator
import random

import pytest
from switch.features import CONFIG

from fairlane_switch.device import Device

WIDTHS = [1, 3, 8, 13, 31, 32, 48, 63, 64, 65, 100, 128, 129, 200, 1027]
FIELDS = [(f"f{i}", bits, i % 2 == 1 and bits > 1) for i, bits in enumerate(WIDTHS + WIDTHS[::-1])]
BINARY = {
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "&": operator.and_,
    "|": operator.or_,
    "^": operator.xor,
}
COMPARISONS = {"==": operator.eq, "!=": operator.ne, "<": operator.lt, ">=": operator.ge, "<=": operator.le}


def signed(value, bits):
    return (value + (1 << bits - 1)) % (1 << bits) - (1 << bits - 1)


CASTS = {
    "two_comp_mod": signed,
    "usat_cast": lambda value, bits: min(max(value, 0), 2**bits - 1),
    "sat_cast": lambda value, bits: min(max(value, -(2 ** (bits - 1))), 2 ** (bits - 1) - 1),
}


def literal(value):
    return {"type": "hexstr", "value": hex(value)}, lambda _: value


def field(header, name):
    return {"type": "field", "value": [header, name]}, lambda values: values[name]


def apply(op, function, *operands):
    sides = ["cond", "left", "right"][-len(operands) :]
    node = {"op": op, "left": None, **{side: part[0] for side, part in zip(sides, operands, strict=True)}}
    return {"type": "expression", "value": node}, lambda values: function(
        *(part[1](values) for part in operands)
    )


def awkward(numbers, bits):
    return (
        numbers.choice([0, 1, -1, 1 << bits - 1, 2**64 - 1, 2**64, *[numbers.getrandbits(bits)] * 4])
        % 2**bits
    )


def expression(numbers, depth):
    def inner():
        return expression(numbers, depth - 1)

    kind = numbers.choice(
        ["field", "field", "literal"] if depth == 0 else [*BINARY, *CASTS, "shift", "shift", "~", "?"]
    )
    if kind == "field":
        return field(numbers.choice(["given", "copied"]), numbers.choice(FIELDS)[0])
    if kind == "literal":
        return literal(awkward(numbers, numbers.choice(WIDTHS)) * numbers.choice([1, 1, -1]))
    if kind in BINARY:
        return apply(kind, BINARY[kind], inner(), inner())
    if kind in CASTS:
        return apply(kind, CASTS[kind], inner(), literal(numbers.choice(WIDTHS[1:])))
    if kind == "~":
        return apply(kind, operator.invert, inner())
    if kind == "shift":
        amount = numbers.choice([literal(numbers.choice([0, *WIDTHS])), field("given", "f2")])
        return apply(*numbers.choice([("<<", operator.lshift), (">>", operator.rshift)]), inner(), amount)
    test = apply(*numbers.choice(list(COMPARISONS.items())), inner(), inner())
    return apply(kind, lambda holds, yes, no: yes if holds else no, test, inner(), inner())


def pipeline(assignments, results):
    """features.json, cut down to one action that fills a header from another."""
    program = json.loads(CONFIG.p4_device_config)
    types = {"given": FIELDS, "copied": FIELDS, "results": results}
    for number, (name, fields) in enumerate(types.items(), 100):
        program["header_types"].append({"name": name, "id": number, "fields": padded(fields)})
        program["headers"].append(
            {"name": name, "id": number, "header_type": name, "metadata": name == "copied"}
        )
    extracts = [
        {"op": "extract", "parameters": [{"type": "regular", "value": n}]} for n in ("given", "results")
    ]
    copies = [(field("copied", name)[0], field("given", name)[0]) for name, *_ in FIELDS]
    sets = [{"op": "set", "parameters": pair} for pair in copies + assignments]
    state = {"name": "start", "parser_ops": extracts + sets, "transition_key": [], "transitions": []}
    program["parsers"][0]["parse_states"] = [state]
    program["deparsers"][0]["order"] = ["results"]
    for control in program["pipelines"]:
        control["init_table"] = None
    return json.dumps(program).encode()


def padded(fields):
    return [*fields, ("padding", -sum(bits for _, bits, *_ in fields) % 8, False)]


def pack(fields, values):
    number = total = 0
    for name, bits, *_ in padded(fields):
        number, total = number << bits | values.get(name, 0) % 2**bits, total + bits
    return number.to_bytes(total // 8)


@pytest.mark.parametrize("seed", [1, 2])
def test_random_expressions(seed):
    numbers = random.Random(seed)
    results = [(f"r{i}", numbers.choice(WIDTHS), False) for i in range(60)]
    formulas = {name: expression(numbers, numbers.randint(1, 3)) for name, *_ in results}
    device = Device()
    device.load(
        pipeline([(field("results", name)[0], node) for name, (node, _) in formulas.items()], results)
    )
    for _ in range(100):
        values = {name: awkward(numbers, bits) for name, bits, _ in FIELDS}
        values |= {name: signed(values[name], bits) for name, bits, is_signed in FIELDS if is_signed}
        expected = pack(results, {name: compute(values) for name, (_, compute) in formulas.items()})
        assert device.process(1, pack(FIELDS, values) + pack(results, {})) == [(0, expected)]
