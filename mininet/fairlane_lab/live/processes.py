"""Marks a lab's processes, finds them again, and ends them.

Each one carries `FAIRLANE_LAB=ID/ROLE` in its environment, as do its descendants. So nothing depends on a
name or on a remembered pid, which another program may have by now, and it all works after a SIGKILL.
"""

import os
import select
import signal
from collections.abc import Callable, Iterator
from contextlib import suppress
from pathlib import Path

MARK = "FAIRLANE_LAB"


def marked_environment(lab_id: int, role: str) -> dict[str, str]:
    environment = os.environ | {MARK: f"{lab_id}/{role}"}
    environment.pop("PROTOCOL_BUFFERS_PYTHON_IMPLEMENTATION", None)
    return environment


def role_of(pid: int, lab_id: int) -> str | None:
    """None unless the process is alive and belongs to this lab."""
    try:
        environment = b"\0" + Path(f"/proc/{pid}/environ").read_bytes()
    except OSError:
        return None
    _, found, rest = environment.partition(f"\0{MARK}={lab_id}/".encode())
    return rest.partition(b"\0")[0].decode() if found else None


def namespace_id(pid: int) -> str | None:
    try:
        return os.readlink(f"/proc/{pid}/ns/net")
    except OSError:
        return None


def start_time(pid: int) -> int | None:
    """With the pid, this names one process for good. None once it has ended."""
    try:
        fields = Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()
    except OSError:
        return None
    return None if fields[0] == "Z" else int(fields[19])


def find(wanted: Callable[[int], bool]) -> Iterator[int]:
    pids = (int(name) for name in os.listdir("/proc") if name.isdigit())
    return (pid for pid in pids if pid != os.getpid() and wanted(pid))


def end(wanted: Callable[[int], bool], how: signal.Signals = signal.SIGKILL, patience: float = 10) -> int:
    """Signals the wanted processes and waits for them to go. Returns how many there were."""
    handles = []
    for pid in find(wanted):
        with suppress(ProcessLookupError):
            handles.append(os.pidfd_open(pid))
            if wanted(pid):  # asked again, now that the handle cannot come to mean another process
                signal.pidfd_send_signal(handles[-1], how)
    for handle in handles:
        exited = select.poll()
        exited.register(handle, select.POLLIN)
        exited.poll(patience * 1000)
        os.close(handle)
    return len(handles)
