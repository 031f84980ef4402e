"""Link delay without netem, which many kernels lack.

A delayed link is two TAP interfaces in place of a veth pair. One C thread holds each frame for the delay.
"""

import ctypes
import fcntl
import os
import struct
import threading
from collections.abc import Sequence
from pathlib import Path

from fairlane.model.errors import FairlaneError
from fairlane_lab.live.namespaces import namespace_of
from fairlane_switch.native import build_library

_TUNSETIFF = 0x400454CA
_TAP_WITHOUT_HEADER = 0x0002 | 0x1000 | 0x8000  # IFF_TAP, IFF_NO_PI, IFF_TUN_EXCL


class DelayLine:
    """Add the links, then start it. The interfaces go when it is closed, or when this process ends."""

    def __init__(self) -> None:
        self._taps: list[int] = []
        self._delays: list[int] = []
        self._stop = os.eventfd(0)
        self._thread: threading.Thread | None = None

    def add(self, ends: Sequence[tuple[int, str]], seconds: float) -> None:
        """Each end is a process in the wanted namespace, and a name for the new interface."""
        for pid, interface in ends:
            try:
                with namespace_of(pid):
                    self._taps.append(os.open("/dev/net/tun", os.O_RDWR | os.O_NONBLOCK))
                request = struct.pack("16sH22x", interface.encode(), _TAP_WITHOUT_HEADER)
                fcntl.ioctl(self._taps[-1], _TUNSETIFF, request)
            except OSError as error:
                raise FairlaneError(
                    f"cannot delay the link at {interface}: /dev/net/tun: {error.strerror}",
                    hint="load the tun module, or remove the link's `delay`",
                ) from None
            self._delays.append(round(seconds * 1e9))

    def start(self) -> None:
        if count := len(self._taps):
            library = ctypes.CDLL(str(build_library("delay-line", [Path(__file__).with_suffix(".c")])))
            taps, delays = (ctypes.c_int * count)(*self._taps), (ctypes.c_int64 * count)(*self._delays)
            self._thread = threading.Thread(
                target=library.delay_line_run, args=(count, taps, delays, self._stop), daemon=True
            )
            self._thread.start()

    def close(self) -> None:
        os.eventfd_write(self._stop, 1)
        if self._thread:
            self._thread.join()
        for descriptor in (*self._taps, self._stop):
            os.close(descriptor)
