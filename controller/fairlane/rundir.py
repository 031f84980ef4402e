"""The private directory through which a controller, its clients and its lab find each other.

It is `FAIRLANE_RUN_DIR`, or else `/tmp/fairlane-UID`. Under sudo the UID is the invoking user's, so
that `sudo fairlane-lab up` and a plain `fairlane repl` meet in the same place.
"""

import os
import socket
import stat
from pathlib import Path

from fairlane.model.errors import FairlaneError

VARIABLE = "FAIRLANE_RUN_DIR"
_HINT = f"set {VARIABLE} to a short path of your own"
_LONGEST_SOCKET_PATH = 107


def invoking_user() -> tuple[int, int]:
    """The user and group ids of whoever typed the command, looking through sudo."""
    if os.geteuid() == 0 and "SUDO_UID" in os.environ:
        return int(os.environ["SUDO_UID"]), int(os.environ.get("SUDO_GID", os.getegid()))
    return os.geteuid(), os.getegid()


def run_dir(path: Path | None = None) -> Path:
    """The run directory (or `path` as one), created if need be, and open to its owner only."""
    user, group = invoking_user()
    # Not TMPDIR, which sudo drops.
    path = (path or Path(os.environ.get(VARIABLE) or f"/tmp/fairlane-{user}")).absolute()
    try:
        if not os.path.lexists(path):
            path.mkdir(mode=0o700, parents=True, exist_ok=True)
            os.chown(path, user, group, follow_symlinks=False)
        status = path.stat()
        if not stat.S_ISDIR(status.st_mode):
            raise FairlaneError(f"the run directory {path} is not a directory", hint=_HINT)
        if {status.st_uid, path.lstat().st_uid} - {user, os.geteuid()}:
            raise FairlaneError(f"the run directory {path} belongs to another user", hint=_HINT)
        if status.st_mode & stat.S_ISVTX:  # such as /tmp itself, which must not be closed to others
            raise FairlaneError(f"the run directory {path} is shared with other users", hint=_HINT)
        if status.st_mode & 0o077:
            path.chmod(0o700)
    except OSError as error:
        raise FairlaneError(f"cannot use the run directory {path}: {error.strerror}", hint=_HINT) from None
    return path


def control_socket(directory: Path | None = None) -> Path:
    """Where the controller listens for the REPL and the Python client."""
    path = run_dir(directory) / "control.sock"
    if len(os.fsencode(path)) > _LONGEST_SOCKET_PATH:
        raise FairlaneError(f"{path} is too long for a Unix socket", hint=_HINT)
    return path


def is_served(path: Path) -> bool:
    """Whether a controller listens on this socket."""
    with socket.socket(socket.AF_UNIX) as probe:
        probe.setblocking(False)
        return probe.connect_ex(str(path)) == 0


def store_path(directory: Path | None = None) -> Path:
    """Where the controller keeps its intent."""
    return run_dir(directory) / "intent.db"


def give_to_invoking_user(path: Path) -> None:
    """Lets the invoking user open a socket or file that was made under sudo."""
    os.chown(path, *invoking_user(), follow_symlinks=False)
