"""Where a pipeline's state lies in its block of memory. Generated C and Python share these offsets."""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass

from fairlane_switch.compiler.program import Json, Named, Program, number, within
from fairlane_switch.compiler.tables import TableShape
from fairlane_switch.compiler.values import MAX_BITS
from fairlane_switch.errors import PipelineError

# Sizes of the structures in runtime/core.h, which asserts them.
TABLE_BYTES = 64
LIST_BYTES = 16
COUNTER_BYTES = 16
METER_BYTES = 64
SESSION_BYTES = 24
GROUPS = 1 << 16
SESSIONS = 1 << 15
SESSIONS_OFFSET = GROUPS * LIST_BYTES
TABLES_OFFSET = SESSIONS_OFFSET + SESSIONS * SESSION_BYTES

CACHE_LINE = 64
HUGE_PAGE = 2 << 20
LARGE_BYTES = 2 * HUGE_PAGE  # a block of this size gets huge pages
MAX_BYTES = 1 << 36


@dataclass
class Array:
    """Registers, counters or meters."""

    size: int
    cell_bytes: int
    bits: int = 0
    counts_bytes: bool = False
    offset: int = 0
    stride: int = 0

    @property
    def span(self) -> int:
        return self.size * self.stride


def table_offset(table_number: int) -> int:
    return TABLES_OFFSET + TABLE_BYTES * table_number


class Layout:
    def __init__(self, program: Program) -> None:
        self.tables: Named[TableShape] = Named("table")
        self.profiles: Named[Json] = Named("action profile")
        self.registers: Named[Array] = Named("register")
        self.counters: Named[Array] = Named("counter")
        self.meters: Named[Array] = Named("meter")
        self.direct_meters: Named[Json] = Named("direct meter")
        self.value_sets: Named[int] = Named("value set")
        self.digests: Named[int] = Named("digest")  # the offset of a flag that turns it on
        self.large_blocks: list[tuple[int, int]] = []
        with within("the JSON"):
            self._read_tables(program)
            self.size = table_offset(len(self.tables))
            self.value_sets.update(
                (name, self._reserve(LIST_BYTES)) for name in program.section("parse_vsets", "value set")
            )
            self.digests.update((key, self._reserve(1)) for key in program.section("learn_lists", "", "id"))
            self._read_arrays(program)
            for group in self._groups(program):
                self._interleave(group)
        if self.size > MAX_BYTES:
            raise PipelineError(f"the pipeline's registers, counters and meters need {self.size >> 30} GiB")

    def profile_call_words(self, profile: str) -> int:
        tables = (table for table in self.tables.values() if table.profile == profile)
        return max((action.words for table in tables for action in table.actions.values()), default=1)

    def indexed_by(self, primitive: Json) -> Iterator[tuple[Array, Json]]:
        """The registers or counters that a primitive uses, with the operand that indexes them."""
        kinds = {"register_array": self.registers, "counter_array": self.counters}
        for array, index in itertools.pairwise(primitive["parameters"]):
            if array["type"] in kinds:
                yield kinds[array["type"]][array["value"]], index

    def _read_tables(self, program: Program) -> None:
        for control in program.controls.values():
            self.profiles.update((item["name"], item) for item in control.get("action_profiles", []))
            for item in control["tables"]:
                with within(f"table {item['name']!r}"):
                    if item["name"] in self.tables:
                        raise PipelineError("its name is used twice")
                    self.tables[item["name"]] = TableShape(program, item, len(self.tables))

    def _read_arrays(self, program: Program) -> None:
        for name, item in program.section("register_arrays", "register").items():
            with within(f"register {name!r}"):
                bits = number(item["bitwidth"], 1, MAX_BITS)
                self.registers[name] = Array(number(item["size"]), (bits + 7) // 8, bits)
        for name, item in program.section("counter_arrays", "counter").items():
            if not item.get("is_direct"):
                with within(f"counter {name!r}"):
                    self.counters[name] = Array(number(item["size"]), COUNTER_BYTES)
        for name, item in program.section("meter_arrays", "meter").items():
            with within(f"meter {name!r}"):
                number(item["rate_count"], 2, 2)
                if item.get("is_direct"):
                    self.direct_meters[name] = item
                else:
                    self.meters[name] = Array(number(item["size"]), METER_BYTES, 0, item["type"] == "bytes")

    def _groups(self, program: Program) -> list[list[Array]]:
        """Registers and counters of one size that are indexed by the same expression belong together."""
        groups = {
            id(a): [a] for a in (*self.registers.values(), *self.counters.values(), *self.meters.values())
        }
        first_user: dict[tuple[int, str], Array] = {}
        for array, index in self._accesses(program):
            ours, theirs = groups[id(array)], groups[id(first_user.setdefault((array.size, index), array))]
            if ours is not theirs:
                theirs += ours
                groups.update((id(member), theirs) for member in ours)
        return list({id(group): group for group in groups.values()}.values())

    def _accesses(self, program: Program) -> Iterator[tuple[Array, str]]:
        for action in program.actions.values():
            with within(f"action {action.name!r}"):
                for primitive in action.primitives:
                    yield from ((array, repr(index)) for array, index in self.indexed_by(primitive))

    def _interleave(self, group: list[Array]) -> None:
        """Puts the cells of one index side by side, so that a packet touches few cache lines."""
        stride = sum(array.cell_bytes for array in group)
        padded = (
            1 << (stride - 1).bit_length() if stride < CACHE_LINE else stride + -stride % (CACHE_LINE // 2)
        )
        stride = padded if 3 * padded <= 4 * stride else stride
        span = stride * group[0].size
        offset = self._reserve(span, HUGE_PAGE if span >= LARGE_BYTES else 2 * CACHE_LINE)
        if span >= LARGE_BYTES:
            self.large_blocks.append((offset, span))
        for array in group:
            array.offset, array.stride = offset, stride
            offset += array.cell_bytes

    def _reserve(self, size: int, alignment: int = LIST_BYTES) -> int:
        offset = self.size + -self.size % alignment
        self.size = offset + size
        return offset
