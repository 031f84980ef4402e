"""`fairlane shell`."""

import os
import sys
from pathlib import Path
from typing import Annotated

import typer

from fairlane.model.errors import FairlaneError

# The shell pins a Jedi that cannot parse Python 3.11, so every Tab would fail. IPython completes without it.
_LAUNCH = "import sys; sys.modules['jedi'] = None; from p4runtime_sh.shell import main; main()"


def command(
    switch: Annotated[str | None, typer.Argument(metavar="[SWITCH]", help="By default, the first.")] = None,
    python: Annotated[
        Path | None, typer.Option(help="The Python that has p4runtime-shell. By default, .venv-ptf's.")
    ] = None,
) -> None:
    """Open p4runtime-shell on a running switch, to read its tables and counters.

    The controller stays the switch's primary, so the shell cannot write.
    """
    import fairlane
    from fairlane.model.base import suggest

    devices = fairlane.connect().network().topology.switches
    device = devices.get(switch or next(iter(devices)))
    if device is None:
        raise FairlaneError(f"there is no switch named {switch!r}", hint=suggest(str(switch), devices))
    python = python or Path(sys.prefix).parent / ".venv-ptf/bin/python"
    if not os.access(python, os.X_OK):
        raise FairlaneError(
            f"there is no {python}, and p4runtime-shell needs an environment of its own",
            hint="run `make shell`, or pip install p4runtime-shell elsewhere and name its --python",
        )
    # An election id below any controller's makes the shell a backup. No two clients may share one.
    options = {"grpc-addr": device.address, "device-id": device.device_id, "election-id": f"0,{os.getpid()}"}
    if tls := device.tls:
        options |= {"cacert": str(tls.ca), "cert": str(tls.certificate), "private-key": str(tls.key)}
    arguments = [f"--{name}={value}" for name, value in options.items()] + ["--ssl"] * bool(tls)
    print(f'{device.name} at {device.address}. Try: for entry in table_entry["routes"].read(): print(entry)')
    sys.stdout.flush()
    os.execv(python, [str(python), "-c", _LAUNCH, *arguments])
