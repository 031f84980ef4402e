"""Idle timeouts. As in BMv2, they are swept each second, repeat every two, and delete nothing."""

import ctypes
import struct

from fairlane_switch.core import Core
from fairlane_switch.table import LAST_HIT_OFFSET, Match

SECOND = 1_000_000_000
_REPEAT_SWEEPS = 2


class Ageing:
    """One table's entries, each filed under the first sweep that could find it idle."""

    def __init__(self, core: Core) -> None:
        self._core = core
        self._sweeps: dict[int, dict[Match, tuple[int, int]]] = {}
        self._filed: dict[Match, int] = {}
        self._next_sweep: int | None = None

    @property
    def next_sweep_ns(self) -> int | None:
        return None if self._next_sweep is None else self._next_sweep * SECOND

    def watch(self, match: Match, address: int, timeout_ns: int) -> None:
        self.forget(match)
        if timeout_ns:
            now_ns = self._core.fields.now_ns
            self._core.store(address + LAST_HIT_OFFSET, struct.pack("=Q", now_ns))
            self._file(match, address, timeout_ns, -(-(now_ns + timeout_ns) // SECOND))

    def forget(self, match: Match) -> None:
        if (sweep := self._filed.pop(match, None)) is not None:
            del self._sweeps[sweep][match]
            if not self._sweeps[sweep]:
                del self._sweeps[sweep]

    def idle_ns(self, address: int) -> int:
        last_hit_ns = ctypes.c_uint64.from_address(address + LAST_HIT_OFFSET).value
        return max(0, int(self._core.fields.now_ns) - last_hit_ns)

    def sweep(self) -> list[Match]:
        now_ns, idle = self._core.fields.now_ns, []
        for sweep in sorted(sweep for sweep in self._sweeps if sweep * SECOND <= now_ns):
            for match, (address, timeout_ns) in self._sweeps.pop(sweep).items():
                left_ns = timeout_ns - self.idle_ns(address)
                if left_ns <= 0:
                    idle.append(match)
                following = (
                    -(-(now_ns + left_ns) // SECOND) if left_ns > 0 else now_ns // SECOND + _REPEAT_SWEEPS
                )
                self._file(match, address, timeout_ns, following)
        self._next_sweep = min(self._sweeps, default=None)
        return idle

    def _file(self, match: Match, address: int, timeout_ns: int, sweep: int) -> None:
        self._sweeps.setdefault(sweep, {})[match] = address, timeout_ns
        self._filed[match] = sweep
        self._next_sweep = min(sweep, self._next_sweep or sweep)
