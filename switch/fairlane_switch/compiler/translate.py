"""Puts together the C source of a pipeline: its packet state, its functions, and v1model around them."""

from collections.abc import Callable

from fairlane_switch.compiler.code import text
from fairlane_switch.compiler.control import ControlWriter, write_digests
from fairlane_switch.compiler.expressions import Scope
from fairlane_switch.compiler.layout import Layout
from fairlane_switch.compiler.parser import write_deparser, write_parser
from fairlane_switch.compiler.program import Program, number, within
from fairlane_switch.compiler.rehearsal import RehearsalWriter, blocks_to_prefetch
from fairlane_switch.compiler.storage import Storage
from fairlane_switch.errors import PipelineError

MAX_HEADER_BYTES = 1 << 16

# The fields that runtime/v1model.h reads and writes, under the names that BMv2 looks for.
_STANDARD = {
    "standard_metadata": "ingress_port egress_spec egress_port instance_type packet_length parser_error "
    "checksum_error",
    "intrinsic_metadata": "ingress_global_timestamp egress_global_timestamp mcast_grp egress_rid priority",
    "queueing_metadata": "enq_timestamp enq_qdepth deq_timedelta deq_qdepth qid",
}
_REHEARSAL = "fl_core *restrict core, const packet_state *restrict p, u64 *restrict saved"
_PARAMETERS = "fl_core *restrict core, packet_state *restrict p"


def translate(program: Program, layout: Layout) -> str:
    storage = Storage(program)
    with within("the JSON"):
        emitted = sum(program.headers[name].type.size for name in program.deparser["order"])
        if max(storage.size, emitted) > MAX_HEADER_BYTES:
            raise PipelineError(f"its headers take more than {MAX_HEADER_BYTES} bytes")
        functions: dict[str, Scope] = {}

        def function(signature: str, write: Callable[[Scope], None]) -> None:
            name = signature.partition("(")[0].split()[-1].lstrip("*")
            functions[signature] = Scope(program, layout, storage, name)
            write(functions[signature])

        function(f"void parse({_PARAMETERS}, const u8 *frame, u32 size)", write_parser)
        function(f"void ingress({_PARAMETERS})", _write_ingress)
        function(f"void egress({_PARAMETERS})", _write_egress)
        function(f"u8 *deparse({_PARAMETERS}, u8 *restrict at)", write_deparser)
        function(f"void keep_fields({_PARAMETERS}, const packet_state *from, u32 list)", _write_field_lists)
        order = ControlWriter(Scope(program, layout, storage, ""), program.controls["ingress"]).order
        blocks = blocks_to_prefetch(program, layout, order)
        following = None
        for index in reversed(range(len(blocks))):
            scope = functions[f"span rehearse{index}({_REHEARSAL})"] = Scope(program, layout, storage, "")
            following = RehearsalWriter(scope, blocks[: index + 1], following)
            following.write()
        standard = _standard_fields(program, storage)

    lines = ['#include "pipeline.h"', *standard, *_packet_state(program, storage), '#include "headers.h"']
    lines += [f"#define {name} p->f{name}" for name in storage.shared()]
    for signature, scope in functions.items():
        lines += [
            f"static {signature} {{",
            "FL_PROLOGUE;",
            *scope.access.locals(),
            *scope.code.lines,
            "}",
        ]
    choices = "".join(
        f"round == {index} ? rehearse{index}(core, p, saved) : " for index in range(len(blocks))
    )
    lines.append(f"enum {{ REHEARSALS = {len(blocks)}, SAVED_WORDS = {storage.saved_words} }};")
    lines.append(f"FL_INLINE span rehearse({_REHEARSAL}, u32 round) {{")
    lines.append(f"return {choices}(span){{0, 0}}; }}")
    return "\n".join([*lines, '#include "v1model.h"', '#include "batches.h"', ""])


def _write_ingress(scope: Scope) -> None:
    ControlWriter(scope, scope.program.controls["ingress"]).write()
    write_digests(scope)


def _write_egress(scope: Scope) -> None:
    ControlWriter(scope, scope.program.controls["egress"]).write()


def _write_field_lists(scope: Scope) -> None:
    """What a clone, a resubmission or a recirculation carries over."""
    for key, field_list in scope.program.section("field_lists", "field list", "id").items():
        with scope.code.block(f"if (list == {number(key)})"):
            for element in field_list["elements"]:
                if element["type"] != "field":
                    continue
                header, field = scope.program.field(element["value"])
                if header.in_bytes:
                    start = f"bytes + {scope.storage.offsets[header.number]}, {field.offset}"
                    scope.code.add(f"fl_copy_bits(p->{start}, from->{start}, {field.bits});")
                else:
                    for name in scope.storage.variables(header, field, "old packet", "new packet"):
                        scope.code.add(f"p->f{name} = from->f{name};")


def _standard_fields(program: Program, storage: Storage) -> list[str]:
    lines = []
    for group, names in _STANDARD.items():
        for name in names.split():
            declared = group in program.headers and name in program.headers[group].type.fields
            member, mask, used = "absent", 0, False
            if declared or f"{group}.{name}" in program.aliases:
                header, field = program.field([group, name])
                if header.in_bytes or not 0 < field.bits <= 64:
                    raise PipelineError(f"{group}.{name} must be metadata of 1 to 64 bits")
                (variable,) = storage.variables(header, field)
                used = bool(storage.users[variable])
                storage.users[variable] |= {"v1model", "pipeline"}
                member, mask = f"f{variable}", (1 << field.bits) - 1
            elif name == "egress_spec":
                raise PipelineError("it has no standard_metadata.egress_spec; only v1model is supported")
            lines += [f"#define FIELD_{name} {member}", f"#define MASK_{name} {text(mask)}"]
            lines.append(f"#define USES_{name} {int(used)}")
    return lines


def _packet_state(program: Program, storage: Storage) -> list[str]:
    count = storage.spare + 1
    next_member = list(range(count))
    for members in program.unions.values():
        for member, following in zip(members, members[1:] + members[:1], strict=True):
            next_member[member.number] = following.number
    if sorted(next_member) != list(range(count)):
        raise PipelineError("a header is in two unions")
    varbits = max((header.number + 1 for header in program.headers.values() if header.type.varbit), default=1)
    stacked = any(header.type.varbit for stack in program.stacks.values() for header in stack.elements[0])
    return [
        f"enum {{ SPARE_HEADER = {storage.spare}, VARBIT_HEADERS = {count if stacked else varbits} }};",
        f"enum {{ CLEARED_BYTES = {storage.cleared} }};",
        f"static const u32 header_offsets[] = {{{', '.join(map(str, storage.offsets))}}};",
        f"static const u32 next_in_union[] = {{{', '.join(map(str, next_member))}}};",
        "typedef struct {",
        "FL_PACKET_MEMBERS",
        "u8 metadata[1];",
        *(f"{storage.types[name]} f{name};" for name in storage.shared()),
        f"u32 next[{len(program.stacks) + 1}], varbits[VARBIT_HEADERS];",
        f"u8 valid[{count}], bytes[{storage.size}];",
        "} packet_state;",
    ]
