"""An asyncio loop on virtual time. Where a real one would sleep, this one moves the network's frames."""

import asyncio
import math
import selectors
from collections.abc import Callable
from typing import Any

from fairlane_lab.simulation.engine import SECOND, Engine


class _EngineSelector(selectors.SelectSelector):
    def __init__(self, engine: Engine) -> None:
        super().__init__()
        self._engine = engine

    def select(self, timeout: float | None = None) -> list[tuple[selectors.SelectorKey, int]]:
        # Every turn takes at least a nanosecond, or code that sleeps for a rounding error would never wake.
        wait = SECOND if timeout is None else max(1, math.ceil(timeout * SECOND))
        self._engine.run(self._engine.now + wait)
        return []


class VirtualLoop(asyncio.SelectorEventLoop):
    def __init__(self, engine: Engine) -> None:
        self._engine = engine
        super().__init__(_EngineSelector(engine))

    def time(self) -> float:
        return self._engine.now / SECOND

    def run_in_executor(self, executor: Any, func: Callable[..., Any], *args: Any) -> asyncio.Future[Any]:  # type: ignore[override]
        """At once and in no time: a thread would end at a virtual moment that depends on the machine."""
        future = self.create_future()
        try:
            future.set_result(func(*args))
        except Exception as error:
            future.set_exception(error)
        return future
