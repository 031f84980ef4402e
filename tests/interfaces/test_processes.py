"""`fairlane repl` and `fairlane shell` as processes, and the wheel away from the checkout."""

import json
import os
import subprocess
import sys
import zipfile
from pathlib import Path

import pytest

import fairlane
from fairlane.client import ControllerUnavailable
from fairlane.model.loader import load_network
from fairlane_lab.live import start_lab

ROOT = Path(__file__).parents[2]
FAIRLANE = f"{sys.prefix}/bin/fairlane"


def test_without_a_controller_the_client_says_how_to_start_one(tmp_path):
    with pytest.raises(ControllerUnavailable, match="make run"):
        fairlane.connect(tmp_path)


@pytest.mark.live
def test_a_script_on_standard_input_and_the_p4runtime_shell(tmp_path):
    with start_lab(load_network(ROOT / "examples/minimal.yaml"), ping=False) as lab:
        client = fairlane.connect(lab.run_dir)

        def typed(arguments, lines):
            environment = os.environ | {"FAIRLANE_RUN_DIR": str(lab.run_dir), "IPYTHONDIR": str(tmp_path)}
            with lab.inside():
                return subprocess.run(
                    [FAIRLANE, *arguments], input=lines, env=environment, capture_output=True, text=True
                )

        result = typed(["repl", "--json"], "set_terms alice weight=2\n# next\nsahres\nreset_terms alice\n")
        assert (result.returncode, json.loads(result.stdout)["weight"]) == (2, 2)
        assert "<stdin>:3: there is no command 'sahres'" in result.stderr
        assert [subscriber.weight for subscriber in client.subscribers()] == [2]

        route = 'next(table_entry["routes"].read())'
        result = typed(["shell", "s2"], f"print({route})\n{route}.delete()\n")
        assert "forward" in result.stdout and "PERMISSION_DENIED" in result.stdout
        assert client.status().ready and client.audit() == []


def test_the_wheel_runs_the_main_job_away_from_the_checkout(tmp_path):
    build = [sys.executable, "-m", "hatchling", "build", "--target", "wheel", "--directory", tmp_path]
    subprocess.run(build, cwd=ROOT, check=True, capture_output=True)
    with zipfile.ZipFile(next(tmp_path.glob("*.whl"))) as wheel:
        wheel.extractall(tmp_path / "site")
        names = set(wheel.namelist())
    assert {"fairlane/data/p4src/fairlane.p4", "fairlane/dashboard/static/page.js"} <= names
    assert not [name for name in names if "__pycache__" in name]
    script = """
        python -c 'import fairlane.pipeline as p; print(p.shipped("p4src"))'
        fairlane example tutorial > net.yaml
        fairlane-lab simulate net.yaml --seconds 3
    """
    environment = os.environ | {
        "PYTHONPATH": str(tmp_path / "site"),
        "PATH": f"{sys.prefix}/bin:{os.environ['PATH']}",
    }
    printed = subprocess.check_output(["sh", "-ec", script], cwd=tmp_path, env=environment, text=True)
    assert printed.startswith(str(tmp_path / "site"))
    assert float(printed.partition("Jain's index: ")[2].split()[0]) > 0.99
