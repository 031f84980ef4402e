"""Translates calculations: the hashes and checksums of lists of fields."""

import itertools
from dataclasses import dataclass, replace

from fairlane_switch.compiler.code import text
from fairlane_switch.compiler.expressions import Scope
from fairlane_switch.compiler.program import VALID, Field, Json, hexadecimal, number
from fairlane_switch.compiler.storage import HeaderRef
from fairlane_switch.compiler.values import MAX_BITS, Value, constant, scalar
from fairlane_switch.errors import PipelineError

# Only Thrift can change BMv2's custom CRCs, so here they keep their defaults.
_FUNCTIONS = {
    "crc16": "fl_crc16",
    "crc16_custom": "fl_crc16",
    "crc32": "fl_crc32",
    "crc32_custom": "fl_crc32",
    "crcCCITT": "fl_crc_ccitt",
    "csum16": "fl_checksum",
    "cksum16": "fl_checksum",
    "xor16": "fl_xor16",
    "xor32": "fl_xor32",
    "identity": "fl_identity",
}


@dataclass
class _Part:
    field: Field
    header: HeaderRef | None = None
    literal: int = 0

    @property
    def run(self) -> tuple[str, bool]:
        """Parts are taken in runs that are present or absent together: invalid headers are left out."""
        return self.header.valid if self.header else "1", self.field.varbit


def calculate(scope: Scope, calculation: Json) -> Value:
    code, algorithm = scope.code, calculation["algo"]
    if algorithm == "random":
        return scalar(code.let("fl_random(core)"))
    if algorithm not in _FUNCTIONS:
        raise PipelineError(f"hash algorithm {algorithm!r} is not supported")
    inputs = [item for item in calculation["input"] if item["type"] != "payload"]
    parts = [part for item in inputs for part in _parts(scope, item)]
    runs = [list(run) for _, run in itertools.groupby(parts, key=lambda part: part.run)]
    whole_bytes = all(sum(part.field.bits for part in run) % 8 == 0 for run in runs)

    buffer, bits = code.name("input"), code.let(0)
    capacity = sum(part.field.bits for part in parts) // 8 + 1
    with_payload = len(inputs) < len(calculation["input"])
    code.add(f"u8 {buffer}[{capacity}{' + p->payload_size' if with_payload else ''}];")
    if not whole_bytes or not parts:
        code.add(f"memset({buffer}, 0, {capacity});")
    for run in runs:
        with code.block(f"if ({run[0].run[0]})"):
            _append(scope, run, buffer, bits, whole_bytes)
    size = code.let(f"({bits} + 7) / 8")
    if with_payload:
        code.add(f"memcpy({buffer} + {size}, p->payload, p->payload_size); {size} += p->payload_size;")
    return scalar(code.let(f"{_FUNCTIONS[algorithm]}({buffer}, {size})"))


def _parts(scope: Scope, item: Json) -> list[_Part]:
    if item["type"] == "hexstr":
        return [_Part(Field("", 0, number(item["bitwidth"], 0, MAX_BITS)), None, hexadecimal(item["value"]))]
    if item["type"] == "header":
        header = scope.header(item)
        return [_Part(field, header) for field in header.type.fields.values()]
    header, field = scope.field(item)
    return [_Part(field, header)]


def _append(scope: Scope, run: list[_Part], buffer: str, bits: str, whole_bytes: bool) -> None:
    code = scope.code
    if run[0].field.varbit:
        for part in run:
            assert part.header
            source = f"{part.header.bytes}, {part.field.offset}"
            code.add(f"fl_copy_bits({buffer}, {bits}, {source}, {part.header.varbits});")
            code.add(f"{bits} += {part.header.varbits};")
        return
    width = sum(part.field.bits for part in run)
    pieces = [
        (
            scope.access.read(part.header, part.field) if part.header else constant(part.literal),
            part.field.bits,
        )
        for part in _joined(run)
    ]
    # Whole words are stored from the front, as the hash will load them, so that the loads do not stall.
    value, padded = scope.math.concatenate([*pieces, (constant(0), -width % 64)]), width + -width % 64
    for start in range(0, width, 64):
        word, count = text(value.word((padded - start) // 64 - 1)), min(64, width - start)
        if whole_bytes:
            code.add(f"fl_store{count // 8}({buffer} + {bits} / 8 + {start // 8}, {word} >> {64 - count});")
        else:
            code.add(f"fl_put_bits({buffer}, {bits} + {start}, {word}, {count});")
    code.add(f"{bits} += {width};")


def _joined(run: list[_Part]) -> list[_Part]:
    """Neighbours in a header are read as one field."""
    joined = run[:1]
    for part in run[1:]:
        last = joined[-1]
        adjacent = last.field.offset + last.field.bits == part.field.offset
        if adjacent and part.run[0] != "1" and VALID not in (last.field, part.field):
            joined[-1] = replace(last, field=Field("", last.field.offset, last.field.bits + part.field.bits))
        else:
            joined.append(part)
    return joined
