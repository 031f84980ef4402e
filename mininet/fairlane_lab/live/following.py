"""Keeps the lab's links at the rates and losses of the file that the controller last read."""

import logging
import threading
from collections.abc import Iterator
from contextlib import contextmanager

from fairlane.model.errors import FairlaneError
from fairlane_lab.live.cabling import reshape
from fairlane_lab.live.lab import Lab

INTERVAL = 0.25

logger = logging.getLogger(__name__)


@contextmanager
def following_reloads(lab: Lab) -> Iterator[None]:
    """The controller knows nothing of the lab, so the lab asks."""
    stop = threading.Event()

    def follow() -> None:
        seen, shaped = None, lab.network
        while not stop.wait(INTERVAL):
            try:
                # A restarted controller has read the file again, too.
                if (version := (lab.client.status().pid, lab.client.events(1, "reload"))) == seen:
                    continue
                seen, wanted = version, lab.client.network()
            except FairlaneError:
                continue
            try:
                reshape(shaped, wanted, lab.record.nodes)
                shaped = wanted
            except FairlaneError as error:
                logger.warning("warning: the lab's links stay as they were: %s", error)

    # Nobody waits for it: it may be stuck on a controller that was stopped.
    threading.Thread(target=follow, daemon=True).start()
    try:
        yield
    finally:
        stop.set()
