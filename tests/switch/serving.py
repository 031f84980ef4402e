"""Starts `fairlane-switch` as a process."""

import contextlib
import subprocess
import sys
import tempfile
import time

from fairlane_switch.p4runtime.client import Client

COMMAND = [sys.executable, "-P", "-m", "fairlane_switch"]


@contextlib.contextmanager
def serving(*options):
    """Yields the switch's address. The switch must end cleanly, and never print a traceback."""
    with tempfile.TemporaryDirectory() as folder, tempfile.TemporaryFile("w+") as output:
        address = f"unix:{folder}/p4runtime"
        command = [*COMMAND, "--device-id", "1", *map(str, options), "--", "--grpc-server-addr", address]
        with subprocess.Popen([*command, "--cpu-port", "255"], stdout=output, stderr=output) as process:
            try:
                Client(address, 1, timeout=120).close()
                yield address
            finally:
                process.terminate()
        output.seek(0)
        text = output.read()
        assert process.returncode == 0 and "Traceback" not in text, text


def eventually(condition, seconds=30):
    deadline = time.monotonic() + seconds
    while not (result := condition()):
        assert time.monotonic() < deadline
        time.sleep(0.01)
    return result
