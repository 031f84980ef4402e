"""Who holds how much bandwidth on each link, in each direction: the paper's "QoS graph"."""

import math
from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass, field


@dataclass(slots=True, eq=False)
class Arc:
    """One direction of a link. Rates are whole bit/s, so that releases undo reservations exactly."""

    source: str
    port: int
    target: str
    reservable: float = math.inf
    delay: float = 0.0
    up: bool = True
    residual: float = field(init=False)
    holders: dict[Hashable, int] = field(init=False, default_factory=dict, repr=False)

    def __post_init__(self) -> None:
        self.residual = self.reservable

    def __str__(self) -> str:
        return f"{self.source}->{self.target}"


Path = tuple[Arc, ...]


class Ledger:
    def __init__(self, arcs: Iterable[Arc]) -> None:
        self.arcs = {(arc.source, arc.port): arc for arc in arcs}
        self.leaving: dict[str, list[Arc]] = {}
        for _, arc in sorted(self.arcs.items()):
            self.leaving.setdefault(arc.source, []).append(arc)
            self.leaving.setdefault(arc.target, [])
        self._held: dict[Hashable, Path] = {}

    def hold(self, holder: Hashable, path: Sequence[Arc], rate: int) -> None:
        """Take `rate` on every arc of a loop-free path, or on none."""
        if holder in self._held:
            raise ValueError(f"{holder} already holds a path")
        if any(arc.residual < rate for arc in path):
            raise ValueError(f"{holder} would oversubscribe a link")
        for arc in path:
            arc.residual -= rate
            arc.holders[holder] = rate
        self._held[holder] = tuple(path)

    def release(self, holder: Hashable) -> None:
        for arc in self._held.pop(holder, ()):
            arc.residual += arc.holders.pop(holder)

    def path_of(self, holder: Hashable) -> Path:
        return self._held.get(holder, ())

    def __len__(self) -> int:
        return len(self._held)
