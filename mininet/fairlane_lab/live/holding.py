"""The process that holds a lab: it stops in good order on a signal, and can leave the terminal."""

import json
import os
import signal
import sys
from collections.abc import Callable
from contextlib import AbstractContextManager, suppress
from typing import NoReturn

from fairlane.model.errors import FairlaneError
from fairlane_lab.live.lab import Lab

_ENDINGS = (signal.SIGTERM, signal.SIGHUP)


def exit_on_signals() -> None:
    """SIGTERM and SIGHUP unwind the stack, as Ctrl-C does. A second one does not cut that short."""

    def unwind(number: int, _: object) -> NoReturn:
        for ending in (*_ENDINGS, signal.SIGINT):
            signal.signal(ending, signal.SIG_IGN)
        sys.exit(128 + number)

    for ending in _ENDINGS:
        signal.signal(ending, unwind)
    signal.signal(signal.SIGINT, signal.default_int_handler)  # a script's `&` would have it ignored


def hold_in_background(start: Callable[[], AbstractContextManager[Lab]]) -> None:
    """Returns once a child process has started the lab, which it keeps until it is told to stop."""
    sys.stdout.flush()
    reading, writing = os.pipe()
    if child := os.fork():
        os.close(writing)
        try:
            with open(reading) as pipe:
                outcome = json.loads(pipe.read() or '{"cause": "the lab ended while it was starting"}')
        except BaseException:
            os.kill(child, signal.SIGTERM)
            os.waitpid(child, 0)
            raise
        if outcome:
            os.waitpid(child, 0)
            raise FairlaneError(outcome["cause"], hint=outcome.get("hint"))
        return
    os.close(reading)
    os.setsid()
    try:
        with start() as lab:
            sys.stdout.flush()
            # Whoever reads our output waits until every copy of it is closed.
            with open(os.devnull) as nothing, lab.log("lab").open("a") as log:
                for source, target in ((nothing, 0), (log, 1), (log, 2)):
                    os.dup2(source.fileno(), target)
            os.write(writing, b"{}")
            os.close(writing)
            while True:
                signal.pause()
    except FairlaneError as error:
        with suppress(OSError):
            os.write(writing, json.dumps({"cause": error.cause, "hint": error.hint}).encode())
    sys.exit(2)
