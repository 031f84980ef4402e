"""Finds, loads and builds the compiled P4 pipeline.

    pipeline = load_pipeline()
    pipeline.device_config, pipeline.p4info, pipeline.cookie

`python -m fairlane.pipeline` is what `make build` runs.
"""

import argparse
import functools
import hashlib
import json
import shutil
import subprocess
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from finsy.proto import p4i
from google.protobuf import text_format

from fairlane.model.errors import FairlaneError

_BUILDS = {"fairlane": [], "fairlane-large": ["-DFLOW_SET_BITS=18"]}


@dataclass(frozen=True, eq=False)
class Pipeline:
    """All that SetForwardingPipelineConfig needs. The cookie changes whenever the rest does."""

    device_config: bytes
    p4info: p4i.P4Info
    cookie: int


def shipped(name: str) -> Path:
    """The `p4src` or `examples` directory: inside the installed package, or else in the checkout."""
    package = Path(__file__).resolve().parent
    installed = package / "data" / name
    return installed if installed.is_dir() else package.parents[1] / name


@functools.cache
def load_pipeline(large: bool = False) -> Pipeline:
    """The compiled pipeline, shared by all callers. The large build has two million flow slots."""
    name = "fairlane-large" if large else "fairlane"
    try:
        config, p4info = (path.read_bytes() for path in _outputs(shipped("p4src") / "compiled", name))
    except OSError as error:
        raise FairlaneError(f"cannot read the compiled pipeline: {error}", hint="run `make build`") from None
    cookie = int.from_bytes(hashlib.sha256(config + p4info).digest()[:8])
    return Pipeline(config, text_format.Parse(p4info, p4i.P4Info(), allow_unknown_field=True), cookie)


def stale_files(p4src: Path) -> list[str]:
    """The sources and outputs that were changed, added or removed since the last build."""
    recorded, actual = _read_digest(p4src).get("sha256", {}), _hash_files(p4src)
    return sorted(name for name in recorded.keys() | actual.keys() if recorded.get(name) != actual.get(name))


def build(p4src: Path) -> str:
    """Compiles both builds with p4c into `p4src/compiled`, which a failure leaves as it was."""
    compiler = _find_compiler()
    if compiler is None:
        raise FairlaneError(
            "p4c is not on PATH, so the P4 sources cannot be compiled",
            hint="install p4c (the P4 tutorial VM has it); unchanged sources run without it",
        )
    with tempfile.TemporaryDirectory() as scratch, ThreadPoolExecutor() as pool:
        messages = list(pool.map(functools.partial(_compile, compiler, p4src, Path(scratch)), _BUILDS))
        sys.stderr.write(messages[0])
        (p4src / "compiled").mkdir(exist_ok=True)
        for name in _BUILDS:
            for output in _outputs(Path(scratch), name):
                shutil.copyfile(output, p4src / "compiled" / output.name)
    digest = {"compiler": _version(compiler), "sha256": _hash_files(p4src)}
    (p4src / "compiled" / "digest.json").write_text(json.dumps(digest, indent=2) + "\n")
    return f"compiled just now by {digest['compiler']}"


def refresh(p4src: Path) -> str:
    """Builds unless the output is already what this machine's p4c makes of the sources. Says which."""
    compiler, recorded = _find_compiler(), _read_digest(p4src).get("compiler")
    if stale_files(p4src) or (compiler and _version(compiler) != recorded):
        return build(p4src)
    if compiler:
        return f"compiled by {recorded}, which is on PATH; the sources have not changed"
    return f"the committed output of {recorded}; p4c is not on PATH"


def _outputs(directory: Path, name: str) -> tuple[Path, Path]:
    return directory / f"{name}.json", directory / f"{name}.p4info.txtpb"


def _read_digest(p4src: Path) -> dict[str, Any]:
    try:
        return dict(json.loads((p4src / "compiled" / "digest.json").read_text()))
    except (OSError, ValueError):
        return {}


def _hash_files(p4src: Path) -> dict[str, str]:
    outputs = [path for name in _BUILDS for path in _outputs(p4src / "compiled", name)]
    return {
        # Git may check text out with CRLF, which changes nothing for p4c.
        path.relative_to(p4src).as_posix(): hashlib.sha256(
            path.read_bytes().replace(b"\r\n", b"\n")
        ).hexdigest()
        for path in sorted(p4src.rglob("*.p4")) + outputs
        if path.is_file()
    }


def _find_compiler() -> str | None:
    return shutil.which("p4c-bm2-ss") or shutil.which("p4c")


def _version(compiler: str) -> str:
    result = subprocess.run([compiler, "--version"], capture_output=True, text=True, check=False)
    words = (result.stdout + result.stderr).split()
    return "p4c " + next((word for word in words if word[0].isdigit()), "of unknown version")


def _compile(compiler: str, p4src: Path, directory: Path, name: str) -> str:
    """Writes one build into `directory` and returns p4c's warnings."""
    config, p4info = _outputs(directory, name)
    if Path(compiler).name == "p4c":  # the driver takes a directory, and names the output after the source
        written = directory / name / "fairlane.json"
        target = ["--target", "bmv2", "--arch", "v1model", "-o", str(written.parent)]
    else:
        written = config
        target = ["-o", str(written)]
    command = [compiler, *target, "--p4runtime-files", str(p4info), *_BUILDS[name], "fairlane.p4"]
    result = subprocess.run(command, cwd=p4src, capture_output=True, text=True, check=False)
    if result.returncode:
        raise FairlaneError(f"p4c failed in {p4src}:\n{(result.stdout + result.stderr).rstrip()}")
    # source_info quotes p4c's own include files and names their paths on this machine.
    program = json.loads(
        written.read_text(), object_hook=lambda node: {k: v for k, v in node.items() if k != "source_info"}
    )
    program["program"] = "fairlane.p4"
    config.write_text(json.dumps(program, separators=(",", ":")) + "\n")
    return result.stderr


def _main() -> None:
    parser = argparse.ArgumentParser(description="Compile the P4 sources into p4src/compiled.")
    parser.add_argument("--if-stale", action="store_true", help="keep output that is up to date")
    action = refresh if parser.parse_args().if_stale else build
    try:
        print("Pipeline:", action(shipped("p4src")))
    except FairlaneError as error:
        parser.exit(2, f"error: {error}\n")


if __name__ == "__main__":
    _main()
