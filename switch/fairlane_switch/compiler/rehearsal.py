"""Writes the functions that prefetch a batch's state.

A rehearsal is ingress with no effects, cut short where it first touches one large block of registers: there
it returns the address. The next rehearsal carries on from there and reads that block, to find its way to
another. A wrong guess costs only time, so whatever would change the packet or the switch is left out.
"""

from collections.abc import Iterator

from fairlane_switch.compiler.control import ControlWriter
from fairlane_switch.compiler.expressions import Scope
from fairlane_switch.compiler.layout import Array, Layout
from fairlane_switch.compiler.primitives import run_primitive
from fairlane_switch.compiler.program import Action, Json, Program
from fairlane_switch.compiler.tables import TableShape

MOST_REHEARSALS = 3

_HARMLESS = ("assign", "modify_field", "register_read", "modify_field_with_hash_based_offset", "exit")
_STATEFUL = ("register_read", "register_write", "count", "execute_meter", "modify_field_rng_uniform")


def blocks_to_prefetch(program: Program, layout: Layout, order: list[str]) -> list[tuple[int, int]]:
    """The large blocks, as the ingress tables in `order` meet them."""
    # A batch is parsed ahead of its turn, which only a parser with no state allows.
    if any(primitive["op"] in _STATEFUL for primitive in program.parser_primitives) or any(
        calculation["algo"] == "random" for calculation in program.calculations.values()
    ):
        return []
    met = (block for name in order for block in _blocks_used(layout, name))
    return list(dict.fromkeys(met))[:MOST_REHEARSALS]


class RehearsalWriter(ControlWriter):
    """Write the last rehearsal first: each must know what the `following` one needs to carry on."""

    def __init__(
        self, scope: Scope, blocks: list[tuple[int, int]], following: "RehearsalWriter | None"
    ) -> None:
        super().__init__(scope, scope.program.controls["ingress"])
        self._blocks, self._following, block = blocks, following, blocks[-1]
        self._copies: list[str] = []
        scope.access.rehearsed = self._copies
        self._current: TableShape | None = None
        self._resumed_at: int | None = None
        self.resumes: set[int] = set()  # the tables in which it can carry on
        self.needs: list[str] = []
        # Only the first uses count, and only the nodes that lead to them are kept.
        first_uses, later = set(), set[str | None]()
        for name in self.order:
            uses = block in _blocks_used(scope.layout, name)
            if uses and name not in later:
                first_uses.add(name)
            if uses or name in later:
                later.update(self._successors(name))
        kept = set(first_uses)
        for name in reversed(self.order):
            if name not in later and kept.intersection(self._successors(name)):
                kept.add(name)
        self.order = [name for name in self.order if name in kept]
        self._labels = {name: label if name in kept else "done" for name, label in self._labels.items()}

    def _finish(self) -> None:
        self._code.add("done: exhausted: return (span){0, 0};")
        self.needs = sorted(set(self._copies[self._resumed_at :])) if self.resumes else []
        self._scope.storage.saved_words = max(self._scope.storage.saved_words, 1 + len(self.needs))
        restore = "".join(f"copy_{name} = saved[{i}]; " for i, name in enumerate(self.needs, 1))
        jumps = [
            f"if (saved[0] == {n + 1}) {{ saved[0] = 0; {restore}goto resume{n}; }}"
            for n in sorted(self.resumes)
        ]
        self._code.lines[:0] = [*jumps, "saved[0] = 0;"]

    def _table(self, table: TableShape) -> None:
        self._current = table
        super()._table(table)

    def _record_hit(self, table: TableShape) -> None:
        pass

    def _primitive(self, scope: Scope, primitive: Json) -> None:
        for array, index in scope.layout.indexed_by(primitive):
            block = _block_of(scope.layout, array)
            if block == self._blocks[-1]:
                self._stop(scope, array, index)
                return
            if block in self._blocks[-2:-1]:
                self._offer_to_resume()
        if primitive["op"] in _HARMLESS and not _assigns_varbit(scope, primitive):
            run_primitive(scope, primitive)

    def _stop(self, scope: Scope, array: Array, index: Json) -> None:
        if self._following and self._current and self._current.number in self._following.resumes:
            self._copies += self._following.needs
            self._code.add(f"saved[0] = {self._current.number + 1};")
            for place, name in enumerate(self._following.needs, 1):
                self._code.add(f"saved[{place}] = copy_{name};")
        inside, cell = scope.cell(
            Array(array.size, 0, offset=self._blocks[-1][0], stride=array.stride), index
        )
        self._code.add(f"return (span){{{inside} ? {cell} : 0, {array.stride}}};")

    def _offer_to_resume(self) -> None:
        """Only within a bare statement, since a jump into a real table would skip its lookup."""
        table = self._current
        if table and table.is_plain_call and table.number not in self.resumes:
            self._resumed_at = self._resumed_at if self.resumes else len(self._copies)
            self.resumes.add(table.number)
            self._code.add(f"resume{table.number}: entry = 0;")


def _assigns_varbit(scope: Scope, primitive: Json) -> bool:
    return any(scope.field(target)[1].varbit for target in primitive["parameters"][:1])


def _blocks_used(layout: Layout, node: str) -> Iterator[tuple[int, int]]:
    actions: list[Action] = list(layout.tables[node].actions.values()) if node in layout.tables else []
    for action in actions:
        for primitive in action.primitives:
            yield from filter(None, (_block_of(layout, array) for array, _ in layout.indexed_by(primitive)))


def _block_of(layout: Layout, array: Array) -> tuple[int, int] | None:
    return next((block for block in layout.large_blocks if 0 <= array.offset - block[0] < block[1]), None)
