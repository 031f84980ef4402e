"""Compiles C with the system's compiler, and caches the result by content.

library = ctypes.CDLL(str(build_library("links", [Path("links.c")])))
"""

import contextlib
import fcntl
import functools
import hashlib
import os
import platform
import shlex
import shutil
import subprocess
import tempfile
from collections.abc import Callable, Sequence
from pathlib import Path

from fairlane_switch.errors import SwitchError

RUNTIME_DIR = Path(__file__).parent / "runtime"
CACHED_LIBRARIES = 512

# A file, text, or text that is slow to generate together with bytes that identify it.
Source = Path | str | tuple[bytes, Callable[[], str]]

_FLAGS = ["-std=gnu11", "-O2", "-g1", "-fPIC", "-shared", "-pthread", "-fno-semantic-interposition"]
_WARNINGS = ["-Wall", "-Wextra"]


def build_library(name: str, sources: Sequence[Source], *, flags: Sequence[str] = ()) -> Path:
    """Returns the path of a shared library built from the sources.

    The runtime's headers, and those beside each file, can be included and count as content.
    `CC` names the compiler, and `FAIRLANE_CFLAGS` adds flags, such as sanitizers or -Werror.
    """
    folders = sorted({RUNTIME_DIR, *(source.parent for source in sources if isinstance(source, Path))})
    headers = [header for folder in folders for header in sorted(folder.glob("*.h"))]
    options = [*_FLAGS, *_WARNINGS, *_processor_flags(), *flags]
    options += shlex.split(os.environ.get("FAIRLANE_CFLAGS", ""))
    compiler = shlex.split(os.environ.get("CC") or "cc")

    digest = hashlib.sha256(repr((compiler, options, platform.machine())).encode())
    for part in (*sources, *headers):
        digest.update(hashlib.sha256(_content(part)).digest())
    library = cache_dir() / f"{name}-{digest.hexdigest()[:32]}.so"
    if not library.exists():
        # A network's switches all load one pipeline at once. One compiles it and the others wait.
        with library.with_suffix(".lock").open("w") as lock:
            fcntl.flock(lock, fcntl.LOCK_EX)
            try:
                if not library.exists():
                    _compile([*compiler, *options, *(f"-I{folder}" for folder in folders)], sources, library)
                    _forget_oldest(library.parent)
            finally:
                library.with_suffix(".lock").unlink(missing_ok=True)
    return library


def cache_dir() -> Path:
    """`FAIRLANE_CACHE_DIR`, or else a folder in the cache of the user that this process runs as."""
    folder = Path(os.environ.get("FAIRLANE_CACHE_DIR") or _user_cache() / "fairlane").absolute()
    try:
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
    except OSError as error:
        raise SwitchError(f"cannot make {folder}: {error.strerror}; set FAIRLANE_CACHE_DIR") from error
    if not os.access(folder, os.W_OK):
        raise SwitchError(f"cannot write to {folder}; set FAIRLANE_CACHE_DIR")
    return folder


def tool_environment() -> dict[str, str]:
    """For other people's programs, which must not inherit a sanitizer's runtime."""
    return {key: value for key, value in os.environ.items() if key != "LD_PRELOAD"}


def _content(source: Source) -> bytes:
    if isinstance(source, Path):
        return source.read_bytes()
    return source.encode() if isinstance(source, str) else source[0]


def _user_cache() -> Path:
    cache = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache")
    # Under `sudo -E`, root must neither load code from another user's cache nor leave files in it.
    nearest = next(folder for folder in (cache, *cache.absolute().parents) if folder.exists())
    if os.geteuid() == 0 and nearest.stat().st_uid != 0:
        return Path("~root/.cache").expanduser()
    return cache


@functools.cache
def _processor_flags() -> list[str]:
    """Names the features in use, unlike -march=native, so that a cache can move between machines."""
    try:
        with open("/proc/cpuinfo") as lines:
            features = next((line.split() for line in lines if line.startswith("flags")), [])
    except OSError:
        return []
    options = {
        "sse4_2": "-msse4.2",
        "pclmulqdq": "-mpclmul",
        "avx2": "-mavx2",
        "bmi2": "-mbmi2",
        "movbe": "-mmovbe",
    }
    return [option for feature, option in options.items() if feature in features]


def _compile(command: list[str], sources: Sequence[Source], library: Path) -> None:
    if shutil.which(command[0]) is None:
        raise SwitchError(f"the C compiler `{command[0]}` is not on PATH; install gcc, or set CC")
    with tempfile.TemporaryDirectory(dir=library.parent) as scratch:
        files = []
        for number, source in enumerate(sources):
            file = source if isinstance(source, Path) else Path(scratch, f"generated{number}.c")
            if not isinstance(source, Path):
                file.write_text(source if isinstance(source, str) else source[1]())
            files.append(str(file))
        output = Path(scratch, library.name)
        result = subprocess.run(
            [*command, *files, "-o", str(output), "-lm"],
            capture_output=True,
            text=True,
            env=tool_environment(),
        )
        if result.returncode:
            raise SwitchError(f"`{command[0]}` failed:\n{result.stderr[:4000]}")
        output.replace(library)


def _forget_oldest(folder: Path) -> None:
    libraries = list(folder.glob("*.so"))
    if len(libraries) > CACHED_LIBRARIES:
        with contextlib.suppress(FileNotFoundError):  # another process is doing the same
            for library in sorted(libraries, key=os.path.getmtime)[:-CACHED_LIBRARIES]:
                library.unlink()
