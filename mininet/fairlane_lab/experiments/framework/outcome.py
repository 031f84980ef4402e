"""The record of one run of one experiment, and its JSON form."""

import dataclasses
import json
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Literal

from pydantic import TypeAdapter

from fairlane_lab.experiments.framework.definition import Suite
from fairlane_lab.experiments.framework.results import PLATFORM_LABELS, Check, Checks, Platform, Result

INTERRUPTED = "interrupted"
Status = Literal["done", "skipped", "failed"]


@dataclass
class Outcome:
    name: str
    title: str
    description: str
    suite: Suite
    paper: str | None
    platforms: list[Platform]
    command: str
    """How to run it again."""
    started: str
    machine: str
    seconds: float = 0.0
    status: Status = "done"
    reason: str = ""
    """Why it was skipped, or failed."""
    results: list[Result] = field(default_factory=list)
    format: Literal[1] = 1

    @property
    def key(self) -> str:
        """What its files are named by. A run on another platform is kept beside this one."""
        return ".".join([self.name, *self.platforms])

    @property
    def checks(self) -> list[Check]:
        return [check for result in self.results if isinstance(result, Checks) for check in result.checks]

    @property
    def verdict(self) -> Literal["met", "missed", "done", "skipped", "failed"]:
        verdicts = [check.met for check in self.checks]
        if self.status == "done" and False in verdicts:
            return "missed"
        return "met" if self.status == "done" and True in verdicts else self.status

    @property
    def summary(self) -> str:
        if self.status != "done":
            return f"{self.status}: {self.reason.splitlines()[0]}"
        targeted = [check.met for check in self.checks if check.target]
        text = f"{targeted.count(True)} of {len(targeted)} targets met" if targeted else "done"
        return f"{text}, {targeted.count(None)} not measured" if None in targeted else text

    def label(self, result: Result | None = None) -> str:
        """Where the experiment ran, or where one of its results came from."""
        platforms = (result and result.platforms) or self.platforms
        return " and ".join(PLATFORM_LABELS[platform] for platform in platforms)


def to_json(value: Outcome | Result) -> str:
    return json.dumps(value, default=_plain, ensure_ascii=False)


def outcome_from_json(text: str) -> Outcome:
    return TypeAdapter(Outcome).validate_python(json.loads(text))


def result_from_json(text: str) -> Result:
    return TypeAdapter[Result](Result).validate_python(json.loads(text))


def _plain(value: Any) -> object:
    if dataclasses.is_dataclass(value):
        return vars(value)
    if hasattr(value, "tolist"):  # numpy's arrays and scalars
        return value.tolist()
    return dict(value) if isinstance(value, Mapping) else list(value)
