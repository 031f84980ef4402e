"""Translates the body of an action: BMv2's core primitives and those of v1model."""

from collections.abc import Callable, Sequence

from fairlane_switch.compiler import headers
from fairlane_switch.compiler.code import text
from fairlane_switch.compiler.expressions import Scope
from fairlane_switch.compiler.hashes import calculate
from fairlane_switch.compiler.program import Action, Json, number, within
from fairlane_switch.compiler.values import Value, constant, scalar
from fairlane_switch.errors import PipelineError


def run_action(
    scope: Scope, action: Action, arguments: Sequence[Callable[[], Value]], run: Callable[[Scope, Json], None]
) -> None:
    code, count = scope.code, len(action.primitives)
    scope.arguments = arguments
    step = code.name("step")
    with within(f"action {action.name!r}"):
        jumps = any(primitive["op"] in ("_jump", "_jump_if_zero") for primitive in action.primitives)
        for index, primitive in enumerate(action.primitives):
            if jumps:
                code.label(f"{step}_{index}")
            with code.block():
                if primitive["op"] in ("_jump", "_jump_if_zero"):
                    *tested, target = primitive["parameters"]
                    guard = f"if (!{scope.condition(tested[0])}) " if tested else ""
                    code.add(guard + code.goto(f"{step}_{min(number(scope.value(target).low), count)}"))
                else:
                    run(scope, primitive)
        if jumps:
            code.label(f"{step}_{count}")
    scope.arguments = ()


def run_primitive(scope: Scope, primitive: Json) -> None:
    name = primitive["op"]
    if name not in _PRIMITIVES:
        raise PipelineError(f"primitive {name!r} is not supported")
    _PRIMITIVES[name](scope, *primitive["parameters"])


def _assign(scope: Scope, target: Json, source: Json) -> None:
    if target["type"] == "field" and scope.field(target)[1].varbit:
        headers.assign_varbit(scope, target, source)
    else:
        scope.assign(target, scope.value(source))


def _register_read(scope: Scope, target: Json, name: Json, index: Json) -> None:
    array = scope.layout.registers[name["value"]]
    inside, cell = scope.cell(array, index)
    with scope.code.block(f"if ({inside})"):
        stored = scope.access.load(cell, 0, 8 * array.cell_bytes)
        scope.assign(target, Value(0, (1 << array.bits) - 1, stored.word))


def _register_write(scope: Scope, name: Json, index: Json, source: Json) -> None:
    array = scope.layout.registers[name["value"]]
    inside, cell = scope.cell(array, index)
    with scope.code.block(f"if ({inside})"):
        scope.access.store(
            cell, 0, 8 * array.cell_bytes, scope.math.truncate(scope.value(source), array.bits)
        )


def _count(scope: Scope, name: Json, index: Json) -> None:
    inside, cell = scope.cell(scope.layout.counters[name["value"]], index)
    scope.code.add(f"if ({inside}) fl_count((fl_counter *)({cell}), p->arrival_length);")


def _execute_meter(scope: Scope, name: Json, index: Json, target: Json) -> None:
    array = scope.layout.meters[name["value"]]
    inside, cell = scope.cell(array, index)
    with scope.code.block(f"if ({inside})"):
        run_meter(scope, f"(fl_meter *)({cell})", array.counts_bytes, target)


def run_meter(scope: Scope, meter: str, counts_bytes: bool, target: Json) -> None:
    cost = "p->arrival_length" if counts_bytes else "1"
    scope.assign(target, scalar(scope.code.let(f"fl_meter_color({meter}, core->now_ns, {cost})"), 2))


def _hash(scope: Scope, target: Json, base: Json, name: Json, size: Json) -> None:
    digest = text(calculate(scope, scope.program.calculations[name["value"]]).word(0))
    limit = scope.code.let(scope.word(size))
    scope.assign(target, scalar(scope.code.let(f"{scope.word(base)} + ({limit} ? {digest} % {limit} : 0)")))


def _random(scope: Scope, target: Json, low: Json, high: Json) -> None:
    least, most = scope.word(low), scope.word(high)
    with scope.code.block(f"if ({least} <= {most})"):
        scope.assign(target, scalar(scope.code.let(f"fl_random_between(core, {least}, {most})")))


def _drop(scope: Scope, metadata: Json = None) -> None:
    name = metadata["value"] if metadata else "standard_metadata"
    scope.assign({"type": "field", "value": [name, "egress_spec"]}, scalar("core->drop_port", 32))
    if "mcast_grp" in scope.program.headers[name].type.fields:
        scope.assign({"type": "field", "value": [name, "mcast_grp"]}, constant(0))
    scope.code.add("FL_TRACE(MARKED_TO_DROP, 0, 0);")


def _clone(scope: Scope, session: Json, field_list: Json) -> None:
    scope.code.add(f"p->clone_session = (u16){scope.word(session)} | FL_CLONE_REQUESTED;")
    scope.code.add(f"p->clone_fields = (u16){scope.word(field_list)};")


def _request(member: str) -> Callable[..., None]:
    """These take effect when the control ends. Their last operand numbers a list of fields."""
    return lambda scope, *operands: scope.code.add(f"p->{member} = (u16){scope.word(operands[-1])};")


def _truncate(scope: Scope, length: Json) -> None:
    limit = scope.code.let(scope.math.clamp(scope.value(length), 0, 2**31).word(0))
    scope.code.add(f"if (!p->truncated || {limit} < p->limit) {{ p->truncated = 1; p->limit = {limit}; }}")


def _assert(scope: Scope, condition: Json) -> None:
    scope.code.add(f"if (!{scope.condition(condition)}) {{ p->fault = FL_DROP_ASSERTION; goto done; }}")


def _log(scope: Scope, message: Json, values: Json = None) -> None:
    code = scope.code
    code.add("#ifdef FL_TRACING")
    for node in values["value"] if values else []:
        value = scope.value(node)
        for index in range(value.size + 1):
            code.add(f"FL_TRACE(LOG_WORD, {index}, {text(value.word(index))});")
    code.add(f"FL_TRACE(LOG, {scope.program.messages.index(message['value'])}, 0);")
    code.add("#endif")


_PRIMITIVES: dict[str, Callable[..., None]] = {
    "assign": _assign,
    "modify_field": _assign,
    "assign_VL": headers.assign_varbit,
    "assign_header": headers.assign_header,
    "copy_header": headers.assign_header,
    "assign_union": headers.assign_header,
    "assign_header_stack": headers.assign_stack,
    "assign_union_stack": headers.assign_stack,
    "add_header": headers.add_header,
    "remove_header": headers.remove_header,
    "push": headers.push,
    "pop": headers.pop,
    "register_read": _register_read,
    "register_write": _register_write,
    "count": _count,
    "execute_meter": _execute_meter,
    "modify_field_with_hash_based_offset": _hash,
    "modify_field_rng_uniform": _random,
    "drop": _drop,
    "mark_to_drop": _drop,
    "clone_ingress_pkt_to_egress": _clone,
    "clone_egress_pkt_to_egress": _clone,
    "resubmit": _request("resubmit"),
    "recirculate": _request("recirculate"),
    "generate_digest": _request("digest"),
    "truncate": _truncate,
    "exit": lambda scope: scope.code.add("exiting = 1;"),
    "assert": _assert,
    "assume": _assert,
    "log_msg": _log,
    "no_op": lambda scope: None,
}
