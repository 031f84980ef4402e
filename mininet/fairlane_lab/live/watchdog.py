"""Clears a lab whose owner was killed before it could do so itself."""

import shutil
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from fairlane_lab.live.processes import marked_environment
from fairlane_lab.live.record import WATCHDOG_ROLE, Record


@contextmanager
def watching(run_dir: Path, lab_id: int) -> Iterator[None]:
    # A shell waits for our end of the pipe to close. Python is only started if that comes to pass.
    clear = f"import sys, {__name__} as watchdog; watchdog.clear(*sys.argv[1:])"
    command = ["sh", "-c", 'read _; exec "$@"', "sh", sys.executable, "-c", clear, str(run_dir), str(lab_id)]
    with subprocess.Popen(
        command,
        stdin=subprocess.PIPE,
        stdout=subprocess.DEVNULL,
        stderr=subprocess.DEVNULL,
        env=marked_environment(lab_id, WATCHDOG_ROLE),
        start_new_session=True,
    ) as shell:
        try:
            yield
        finally:
            if Record.read(run_dir) is None:  # or else a second Ctrl-C has cut the owner's own sweep short
                shell.kill()


def clear(run_dir: str, lab_id: str) -> None:
    record = Record.read(Path(run_dir))
    if record and record.id == int(lab_id):
        record.sweep(Path(run_dir))
        if record.namespace is None:  # an isolated lab, whose directory was made for it
            shutil.rmtree(run_dir)
