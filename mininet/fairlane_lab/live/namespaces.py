"""Moves the calling thread into a network namespace for a while, and runs `ip` and `tc` there.

Sockets and processes that are made meanwhile stay in that namespace.
"""

import ctypes
import os
import subprocess
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

from fairlane.model.errors import FairlaneError

_CLONE_NEWNET = 0x40000000
_DEFAULT_NEIGHBOURS = 1024
_libc = ctypes.CDLL(None, use_errno=True)  # os.setns and os.unshare came with Python 3.12


@contextmanager
def namespace_of(pid: int) -> Iterator[None]:
    with open(f"/proc/{pid}/ns/net", "rb") as target, _returning():
        _check(_libc.setns(target.fileno(), _CLONE_NEWNET))
        yield


@contextmanager
def new_namespace() -> Iterator[None]:
    """A namespace with only loopback, which lasts as long as something that was made in it."""
    with _returning():
        _check(_libc.unshare(_CLONE_NEWNET))
        run_batch("ip", ["link set dev lo up"])
        yield


def require_privilege() -> None:
    """Root in a container may still lack the capabilities, so this tries rather than asks."""
    if os.geteuid() != 0:
        raise FairlaneError(
            "the lab needs root, to make network namespaces and interfaces",
            hint="run it with sudo, or through make, which asks for sudo by itself",
        )
    with _returning():
        _check(_libc.unshare(_CLONE_NEWNET))


def run_batch(tool: str, commands: Iterable[str]) -> None:
    """Runs many `ip` or `tc` commands in one process, stopping at the first that fails."""
    lines = list(commands)
    result = subprocess.run(
        [tool, "-batch", "-"], input="\n".join(lines) + "\n", capture_output=True, text=True, check=False
    )
    if result.returncode:
        cause, _, number = result.stderr.strip().rpartition("Command failed -:")
        failed = lines[int(number) - 1] if number.isdigit() else ""
        raise FairlaneError(f"`{tool} {failed}` failed: {(cause or number).strip()}")


def set_sysctl(name: str, value: int, *, only_raise: bool = False) -> None:
    """`name` is a path under /proc/sys/net. A kernel without IPv6 has nothing to set for it."""
    path = Path("/proc/sys/net", name)
    if path.exists() and not (only_raise and int(path.read_text()) >= value):
        path.write_text(str(value))


def make_room_for_neighbours(hosts: int) -> None:
    """All namespaces share one ARP table, which by default is too small for 32 hosts to know each other."""
    if hosts * hosts > _DEFAULT_NEIGHBOURS / 2:
        for family in ("ipv4", "ipv6"):
            for limit in ("gc_thresh2", "gc_thresh3"):
                set_sysctl(f"{family}/neigh/default/{limit}", 2 * hosts * hosts, only_raise=True)


@contextmanager
def _returning() -> Iterator[None]:
    with open("/proc/thread-self/ns/net", "rb") as home:
        try:
            yield
        finally:
            _check(_libc.setns(home.fileno(), _CLONE_NEWNET))


def _check(status: int) -> None:
    if status:
        raise FairlaneError(
            f"cannot use network namespaces: {os.strerror(ctypes.get_errno())}",
            hint="the lab needs root with CAP_SYS_ADMIN and CAP_NET_ADMIN (in Docker, --privileged)",
        )
