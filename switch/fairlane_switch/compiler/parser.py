"""Translates the parser and the deparser, with their checksums."""

from fairlane_switch.compiler.code import forward_order, text
from fairlane_switch.compiler.expressions import Scope, require_alike
from fairlane_switch.compiler.hashes import calculate
from fairlane_switch.compiler.headers import mark_valid
from fairlane_switch.compiler.primitives import run_primitive
from fairlane_switch.compiler.program import Json, Named, hexadecimal, number, within
from fairlane_switch.compiler.values import Value, constant, scalar, unsigned, words_for
from fairlane_switch.errors import PipelineError


def write_parser(scope: Scope) -> None:
    code, program = scope.code, scope.program
    states: Named[Json] = Named("parser state")
    states.update((state["name"], state) for state in program.parser["parse_states"])
    numbers = {name: index for index, name in enumerate(states)}
    labels: dict[str | None, str] = {None: "done"} | {name: f"state{i}" for name, i in numbers.items()}

    code.add(f"const u8 *at = frame, *end = frame + size; u64 error = {program.errors.get('NoError', 0)};")
    start = program.parser["init_state"]
    for name in forward_order(start, lambda name: (t["next_state"] for t in states[name]["transitions"])):
        code.label(labels[name])
        code.add(f"FL_TRACE(STATE, {numbers[name]}, 0);")
        with within(f"parser state {name!r}"):
            for operation in states[name]["parser_ops"]:
                with code.block():
                    _operation(scope, operation)
            with code.block():
                _transition(scope, states[name], labels)
    code.add(f"goto done; exhausted: error = {program.errors.get('ParserTimeout', 1)};")
    code.label("done")
    code.add("p->payload = at; p->payload_size = end - at; FL_TRACE(PARSED, 0, error);")
    code.add("SET(p, parser_error, error); SET(p, checksum_error, 0);")
    _checksums(scope, "verify")


def write_deparser(scope: Scope) -> None:
    code = scope.code
    _checksums(scope, "update")
    for primitive in scope.program.deparser.get("primitives", []):
        with code.block():
            run_primitive(scope, primitive)
    code.add("done: exhausted:;")
    for name in scope.program.deparser["order"]:
        header = scope.storage.header(scope.program.headers[name])
        if header.valid == "1":
            continue
        with code.block(f"if ({header.valid})"):
            if header.type.varbit:
                code.add(f"fl_emit_varbit(at, {header.bytes}, {header.varbit_shape}, {header.varbits});")
            else:
                code.add(f"memcpy(at, {header.bytes}, {header.size});")
            code.add(f"at += {header.size}; FL_TRACE(EMITTED, {header.number}, 0);")
    code.add("return at;")


def _checksums(scope: Scope, purpose: str) -> None:
    for checksum in scope.program.json.get("checksums", []):
        if not checksum.get(purpose, True):
            continue
        with within(f"checksum {checksum['name']!r}"), scope.code.block():
            if checksum["type"] != "generic":
                raise PipelineError(f"type {checksum['type']!r} is not supported")
            target = {"type": "field", "value": checksum["target"]}
            wanted = scope.condition(checksum["if_cond"]) if checksum.get("if_cond") else "1"
            present = scope.field(target)[0].valid if purpose == "verify" else "1"
            with scope.code.block(f"if ({wanted} != 0 && {present})"):
                result = calculate(scope, scope.program.calculations[checksum["calculation"]])
                if purpose == "update":
                    scope.assign(target, result)
                else:
                    differs = f"{text(result.word(0))} != {scope.word(target)}"
                    scope.code.add(f"if ({differs}) SET(p, checksum_error, 1);")


def _operation(scope: Scope, operation: Json) -> None:
    kind, parameters = operation["op"], operation["parameters"]
    if kind in ("extract", "extract_VL"):
        _extract(scope, *parameters)
    elif kind == "set":
        run_primitive(scope, {"op": "assign", "parameters": parameters})
    elif kind == "primitive":
        run_primitive(scope, parameters[0])
    elif kind == "verify":
        holds, error = scope.condition(parameters[0]), scope.word(parameters[1])
        scope.code.add(f"if (!{holds}) {{ error = {error}; goto done; }}")
    elif kind == "advance":
        size = f"{_whole_bytes(scope, scope.value(parameters[0]))} / 8"
        scope.need_bytes(size)
        scope.code.add(f"at += {size};")
    else:
        raise PipelineError(f"parser operation {kind!r} is not supported")


def _whole_bytes(scope: Scope, bits: Value) -> str:
    count = scope.code.let(bits.word(0))
    scope.fail_if(f"{count} % 8", "ParserInvalidArgument")
    return count


def _extract(scope: Scope, target: Json, length: Json = None) -> None:
    code, stack = scope.code, None
    if target["type"] in ("stack", "union_stack"):
        name, member = (target["value"], "") if target["type"] == "stack" else target["value"]
        stack = scope.program.stacks[name]
        scope.fail_if(f"p->next[{stack.number}] >= {len(stack.elements)}", "StackOutOfBounds")
        header = scope.element(stack, scalar(f"p->next[{stack.number}]", 32))[
            stack.member_names.index(member)
        ]
    else:
        header = scope.header(target)
    require_alike(header)
    if header.type.varbit:
        if length is None:
            raise PipelineError("a header with a varbit field is extracted without a length")
        bits = _whole_bytes(scope, scope.value(length))
        scope.need_bytes(f"{header.type.fixed_size} + {bits} / 8")
        scope.fail_if(f"{bits} > {header.type.varbit.bits}", "HeaderTooShort")
        code.add(f"fl_extract_varbit({header.bytes}, at, {header.varbit_shape}, {bits});")
        code.add(f"{header.varbits} = {bits};")
    else:
        scope.need_bytes(header.size)
        code.add(f"memcpy({header.bytes}, at, {header.size});")
    code.add(f"at += {header.size}; FL_TRACE(EXTRACTED, {header.number}, 0);")
    mark_valid(scope, header)
    if stack:
        code.add(f"p->next[{stack.number}]++;")


def _transition(scope: Scope, state: Json, labels: dict[str | None, str]) -> None:
    code, math = scope.code, scope.math
    fields = [
        (
            scope.value(part),
            number(part["value"][1]) if part["type"] == "lookahead" else scope.field(part)[1].bits,
        )
        for part in state["transition_key"]
    ]
    # In the JSON's values each field is padded to whole bytes.
    key = math.concatenate([(math.truncate(value, bits), bits + -bits % 8) for value, bits in fields])
    for index in range(key.size):
        key.word(index)
    cases = [case for case in state["transitions"] if not _is_default(case)]
    default = next((case["next_state"] for case in reversed(state["transitions"]) if _is_default(case)), None)

    exact: dict[int, str] = {}
    while key.size == 1 and cases and cases[0].get("type") != "parse_vset" and not cases[0]["mask"]:
        case = cases.pop(0)
        exact.setdefault(hexadecimal(case["value"]), code.goto(labels[case["next_state"]]))
    if exact:
        with code.block(f"switch ({text(key.word(0))})"):
            for value, jump in exact.items():
                if 0 <= value <= key.high:
                    code.add(f"case {text(value)}: {jump}")
    for case in cases:
        mask = constant(hexadecimal(case["mask"]) if case["mask"] else -1)
        jump = code.goto(labels[case["next_state"]])
        if case.get("type") == "parse_vset":
            _match_value_set(scope, case["value"], [bits for _, bits in fields], key, mask, jump)
        else:
            wanted = math.bit_and(constant(hexadecimal(case["value"])), mask)
            code.add(f"if ({text(math.equal(math.bit_and(key, mask), wanted).word(0))}) {jump}")
    code.add(code.goto(labels[default]))


def _is_default(case: Json) -> bool:
    return bool(case.get("type") == "default" or case["value"] == "default")


def _match_value_set(scope: Scope, name: str, widths: list[int], key: Value, mask: Value, jump: str) -> None:
    """A member is its fields without padding, and then a mask of the same shape."""
    math, total = scope.math, sum(widths)
    if total != scope.program.section("parse_vsets", "value set")[name]["compressed_bitwidth"]:
        raise PipelineError(f"value set {name!r} is not as wide as the key")
    members, size = f"((fl_list *)(state + {scope.layout.value_sets[name]}))", words_for(total)

    def padded(first_word: int) -> Value:
        packed = unsigned(total, lambda i: f"{members}->items[{2 * size} * member + {first_word + i}]")
        fields = [math.shift_right(packed, constant(sum(widths[i + 1 :]))) for i in range(len(widths))]
        return math.concatenate(
            [(math.truncate(f, w), w + -w % 8) for f, w in zip(fields, widths, strict=True)]
        )

    with scope.code.block(f"for (u64 member = 0; member < {members}->count; member++)"):
        difference = math.bit_and(math.bit_and(math.bit_xor(key, padded(0)), padded(size)), mask)
        scope.code.add(f"if ({text(math.is_zero(difference).word(0))}) {jump}")
