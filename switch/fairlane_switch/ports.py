"""Connects a device to network interfaces and to the real clock. runtime/ports.c moves the frames."""

import errno
import os
import socket
import time
from collections.abc import Mapping
from pathlib import Path

from fairlane_switch.core import Core, allocated
from fairlane_switch.errors import SwitchError


class Ports:
    def __init__(self, core: Core, interfaces: Mapping[int, str], pcap_dir: Path | None = None) -> None:
        self._library = core.library
        self._start_ns = time.monotonic_ns()
        self.events = os.eventfd(0, os.EFD_NONBLOCK | os.EFD_CLOEXEC)  # raised when Python should poll
        self._address = allocated(self._library.fl_ports_create(core.address, self._start_ns, self.events))
        try:
            for number, name in interfaces.items():
                self._add(number, name, pcap_dir)
            if error := self._library.fl_ports_start(self._address):
                raise SwitchError(f"cannot start the packet thread: {os.strerror(error)}")
        except SwitchError:
            self.close()
            raise

    def now_ns(self) -> int:
        return time.monotonic_ns() - self._start_ns

    def close(self) -> None:
        self._library.fl_ports_destroy(self._address)
        os.close(self.events)

    def _add(self, number: int, name: str, pcap_dir: Path | None) -> None:
        try:
            socket.if_nametoindex(name)
        except (OSError, ValueError):
            raise SwitchError(f"port {number}: there is no interface {name!r}") from None
        if pcap_dir and not (pcap_dir.is_dir() and os.access(pcap_dir, os.W_OK)):
            raise SwitchError(f"--pcap: {pcap_dir} is not a folder that can be written to")
        dumps = [pcap_dir and os.fsencode(pcap_dir / f"{name}_{way}.pcap") for way in ("in", "out")]
        if error := self._library.fl_ports_add(self._address, number, os.fsencode(name), *dumps):
            hint = "; run as root, or with CAP_NET_RAW" if error == errno.EPERM else ""
            raise SwitchError(f"port {number}: cannot open {name}: {os.strerror(error)}{hint}")
