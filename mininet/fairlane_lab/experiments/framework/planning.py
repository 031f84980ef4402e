"""Decides where each experiment runs on this machine, or why it cannot."""

import os
import platform
import shutil
from contextlib import suppress
from dataclasses import dataclass
from enum import StrEnum
from pathlib import Path

from fairlane.model.errors import FairlaneError
from fairlane_lab.experiments.framework.definition import Experiment
from fairlane_lab.experiments.framework.results import Platform


class SwitchChoice(StrEnum):
    AUTO = "auto"
    BMV2 = "bmv2"
    EMBEDDED = "embedded"
    BOTH = "both"
    SIMULATOR = "simulator"


@dataclass(frozen=True)
class Machine:
    root: bool
    bmv2: bool
    description: str

    @classmethod
    def here(cls) -> "Machine":
        processor = platform.machine()
        with suppress(OSError, StopIteration):
            lines = Path("/proc/cpuinfo").read_text().splitlines()
            processor = next(line.partition(":")[2].strip() for line in lines if "model name" in line)
        cores = len(os.sched_getaffinity(0))
        description = f"{cores} cores of {processor}, Python {platform.python_version()}"
        return cls(os.geteuid() == 0, shutil.which("simple_switch_grpc") is not None, description)


@dataclass(frozen=True)
class Job:
    experiment: Experiment
    platforms: list[Platform]
    obstacle: str | None = None


def plan(experiment: Experiment, choice: SwitchChoice, machine: Machine) -> list[Job]:
    if choice in ("bmv2", "both") and not machine.bmv2:
        raise FairlaneError("BMv2's simple_switch_grpc is not on PATH", hint="use --switch embedded")
    runs_on = experiment.runs_on
    if runs_on == "offline" or runs_on == "simulator" or runs_on == "embedded":
        return [Job(experiment, [runs_on])]
    if runs_on == "network" and (choice == "simulator" or (choice == "auto" and not machine.root)):
        return [Job(experiment, ["simulator"])]

    obstacle = None
    if choice == "simulator":
        obstacle = "it needs a live network, and the simulator was chosen"
    elif not machine.root:
        obstacle = "it needs root to make a live network; run it with sudo"
    installed: list[Platform] = ["bmv2", "embedded"] if machine.bmv2 else ["embedded"]
    if runs_on == "switches":
        return [Job(experiment, installed, obstacle)]
    kinds = [kind for kind in installed if choice in (kind, "both")] or installed[:1]
    return [Job(experiment, [kind], obstacle) for kind in kinds]
