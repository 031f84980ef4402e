"""The `fairlane-switch stf` command."""

import argparse
import hashlib
import os
import shutil
import subprocess
import tempfile
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

from fairlane_switch.device import Device
from fairlane_switch.errors import RpcError, SwitchError
from fairlane_switch.files import as_text, read_file
from fairlane_switch.native import cache_dir, tool_environment
from fairlane_switch.p4runtime.names import commit, read_config
from fairlane_switch.protos import p4r
from fairlane_switch.reference import have_bmv2, run_reference
from fairlane_switch.stf.script import Frame, Script, read_script

P4C = "p4c-bm2-ss"

Runner = Callable[[p4r.ForwardingPipelineConfig, Script], list[Frame]]


@dataclass
class Verdict:
    name: str
    compiled: bool
    fault: str | None
    bmv2_fault: str | None = None


def main(arguments: Sequence[str]) -> int:
    parser = argparse.ArgumentParser(
        prog="fairlane-switch stf", description=f"Runs p4c's v1model STF tests. Needs {P4C} on PATH."
    )
    parser.add_argument(
        "paths", nargs="+", type=Path, metavar="PATH", help="a p4c checkout, a folder, or X.stf"
    )
    parser.add_argument("--bmv2", action="store_true", help="run each test on simple_switch_grpc too")
    options = parser.parse_args(arguments)
    if options.bmv2 and not have_bmv2():
        raise SwitchError("simple_switch_grpc is not on PATH")
    verdicts = []
    for verdict in run_tests(
        [test for path in options.paths for test in find_tests(path)], bmv2=options.bmv2
    ):
        verdicts.append(verdict)
        print(
            f"{'SKIP' if not verdict.compiled else 'FAIL' if verdict.fault else 'pass'} {verdict.name}",
            flush=True,
        )
        for who, fault in (("", verdict.fault), ("BMv2: ", verdict.bmv2_fault)):
            if fault:
                print(f"     {who}{fault}")
    ran = [verdict for verdict in verdicts if verdict.compiled]
    print(
        f"{len(verdicts)} tests: p4c compiles {len(ran)}, and {sum(not v.fault for v in ran)} of those pass"
    )
    required = [verdict for verdict in ran if not verdict.bmv2_fault]
    if options.bmv2:
        print(f"BMv2 passes {len(required)}, and {sum(not v.fault for v in required)} of those pass here")
    return int(not ran or any(verdict.fault for verdict in required))


def find_tests(path: Path) -> list[Path]:
    if path.is_file():
        return [path.with_suffix(".stf")]
    samples = path / "testdata" / "p4_16_samples"
    scripts = sorted((samples if samples.is_dir() else path).glob("*.stf"))
    programs = [script.with_suffix(".p4") for script in scripts]
    tests = [p.with_suffix(".stf") for p in programs if p.exists() and b"v1model.p4" in read_file(p)]
    if not tests:
        raise SwitchError(f"there are no v1model STF tests in {path}; name a checkout of p4lang/p4c")
    return tests


def run_tests(tests: Sequence[Path], *, bmv2: bool) -> Iterator[Verdict]:
    if not shutil.which(P4C):
        raise SwitchError(f"{P4C} is not on PATH")
    for test in tests:
        text = as_text(read_file(test))
        try:
            config = _compile(test.with_suffix(".p4"))
        except SwitchError as error:
            yield Verdict(test.stem, False, str(error))
        else:
            fault = _fault(run_embedded, config, text)
            yield Verdict(test.stem, True, fault, _fault(run_bmv2, config, text) if bmv2 else None)


def run_embedded(config: p4r.ForwardingPipelineConfig, script: Script) -> list[Frame]:
    device, sent = Device(cpu_port=None), []
    device.set_pipeline(commit(config))
    for step in script.steps:
        device.now_ns += 1_000_000
        if isinstance(step, tuple):
            sent += device.process(*step)
        else:
            device.write(step)
    return sent


def run_bmv2(config: p4r.ForwardingPipelineConfig, script: Script) -> list[Frame]:
    sent = []
    with run_reference(config) as bmv2:
        for step in script.steps:
            if isinstance(step, tuple):
                sent += bmv2.exchange([step])
            else:
                bmv2.control.write(step)
    return sent


def _fault(run: Runner, config: p4r.ForwardingPipelineConfig, text: str) -> str | None:
    try:
        script = read_script(text, config.p4info)
        return script.judge(run(config, script))
    except (SwitchError, RpcError) as error:
        return str(error)


def _compile(program: Path) -> p4r.ForwardingPipelineConfig:
    """p4c is slow, so its output is kept, by the compiler's date and the preprocessed program."""

    def p4c(*arguments: str) -> subprocess.CompletedProcess[bytes]:
        command = [P4C, program.name, *arguments]
        return subprocess.run(command, cwd=program.parent, capture_output=True, env=tool_environment())

    source = p4c("-E").stdout
    compiler = os.stat(shutil.which(P4C) or "")
    identity = hashlib.sha256(source + read_file(program) + repr(compiler.st_mtime_ns).encode()).hexdigest()
    folder = cache_dir() / "stf" / identity[:32]
    if not folder.exists():
        folder.parent.mkdir(exist_ok=True)
        with tempfile.TemporaryDirectory(dir=folder.parent) as scratch:
            built = Path(scratch, "built")
            built.mkdir()
            # Some programs have keys that a P4Info cannot describe, and their scripts need none.
            (built / "p4info.txtpb").touch()
            for extra in (["--p4runtime-files", str(built / "p4info.txtpb")], []):
                result = p4c("-o", str(built / "pipeline.json"), *extra)
                if result.returncode == 0:
                    break
            else:
                errors = [line for line in as_text(result.stderr).splitlines() if "error" in line]
                raise SwitchError(f"{P4C}: {(errors or ['failed'])[0]}")
            if not folder.exists():
                built.rename(folder)
    return read_config(folder / "pipeline.json", folder / "p4info.txtpb")
