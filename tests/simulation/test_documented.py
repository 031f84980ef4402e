"""The Python in the two manual pages runs, and gives what the pages say."""

import re
from pathlib import Path

import pytest

from fairlane_lab.experiments.framework import Context

ROOT = Path(__file__).parents[2]


def execute(page):
    (code,) = re.findall(r"```python\n(.*?)```", (ROOT / "docs" / page).read_text(), re.DOTALL)
    names = {}
    exec(code, names)
    return names


def test_the_simulation_example(monkeypatch, capsys):
    monkeypatch.chdir(ROOT)
    execute("simulation.md")
    assert float(capsys.readouterr().out) == pytest.approx(7.5e6, rel=0.03)


def test_the_experiment_example():
    checks, plot = execute("experiments.md")["run"](Context("simulator"))
    assert checks.checks[0].met and len(plot.series[0].x) == 30
