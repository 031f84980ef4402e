"""The two kinds of switch: which are here, and how each is started."""

import functools
import shutil
import subprocess
import sys
from collections.abc import Mapping
from pathlib import Path
from typing import Literal

from fairlane.model.errors import FairlaneError
from fairlane.model.nodes import CPU_PORT

SwitchKind = Literal["bmv2", "embedded"]
BMV2 = "simple_switch_grpc"
TITLES = {"bmv2": f"BMv2 ({BMV2})", "embedded": "the embedded switch (fairlane-switch)"}


def available_switches() -> list[SwitchKind]:
    return ["embedded", "bmv2"] if shutil.which(BMV2) else ["embedded"]


def choose_switch(wanted: str) -> SwitchKind:
    """`auto` is BMv2 when it is on PATH."""
    for kind in reversed(available_switches()):
        if wanted in ("auto", kind):
            return kind
    if wanted == "bmv2":
        raise FairlaneError(f"{BMV2} is not on PATH", hint="install BMv2, or choose the embedded switch")
    raise FairlaneError(f"there is no kind of switch named {wanted!r}", hint="choose auto, bmv2 or embedded")


def python_command(package: str) -> list[str]:
    """One of our commands, from the environment that is running now, whatever PATH holds."""
    return [sys.executable, "-P", "-c", f"from {package}.cli import main; main()"]


def thrift_port(kind: SwitchKind, position: int) -> int | None:
    """A BMv2 built with Thrift, like the tutorial VM's, needs a port for it even if nobody calls."""
    return 9090 + position if kind == "bmv2" and "--thrift-port" in _bmv2_help() else None


def switch_command(
    kind: SwitchKind,
    device_id: int,
    address: str,
    interfaces: Mapping[int, str],
    scratch: Path,
    position: int = 0,
) -> list[str]:
    """`position` tells apart the switches that share a machine and a `scratch` directory."""
    command = [BMV2] if kind == "bmv2" else python_command("fairlane_switch")
    command += ["--no-p4", "--device-id", str(device_id)]
    for number, interface in interfaces.items():
        command += ["-i", f"{number}@{interface}"]
    if port := thrift_port(kind, position):
        command += ["--thrift-port", str(port)]
    if kind == "bmv2" and "--notifications-addr" in _bmv2_help():
        command += ["--notifications-addr", f"ipc://{scratch}/{position}.ipc"]
    return [*command, "--", "--grpc-server-addr", address, "--cpu-port", str(CPU_PORT)]


@functools.cache
def _bmv2_help() -> str:
    return subprocess.run([BMV2, "--help"], capture_output=True, text=True, check=False).stdout
