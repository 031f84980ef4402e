"""The results folder: each run's record, CSV files and plots, and one page that shows them all.

A run replaces only the earlier run of the same experiment on the same platform, so experiments can be run
one at a time, or on one switch and then the other, and still make one report.
"""

import base64
import fcntl
import os
import re
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from urllib.parse import quote

import jinja2

from fairlane.model.errors import FairlaneError
from fairlane.rundir import give_to_invoking_user
from fairlane_lab.experiments.framework.definition import Paper
from fairlane_lab.experiments.framework.outcome import INTERRUPTED, Outcome, outcome_from_json, to_json
from fairlane_lab.experiments.framework.plotting import draw
from fairlane_lab.experiments.framework.results import Plot, Result
from fairlane_lab.experiments.framework.tabulation import display_columns, write_csv

_WHOLE_SYSTEM = "Fairlane as a whole"


class Report:
    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.page = folder / "report.html"
        self.records = folder / "runs"
        self.unreadable: set[Path] = set()
        made = [path for path in (folder, self.records) if not os.path.exists(path)]
        with self._writing():
            _give_to_user(made)

    def add(self, outcome: Outcome) -> None:
        """Store a run, and write the page again. A skipped or interrupted run displaces no figures."""
        record = self.records / f"{outcome.key}.json"
        with self._writing():
            earlier = self._read(record) if record.exists() else None
            abandoned = outcome.status == "skipped" or outcome.reason == INTERRUPTED
            if not (abandoned and earlier and earlier.results):
                for stale in self._files(earlier) if earlier else ():
                    stale.unlink(missing_ok=True)
                for result in outcome.results:
                    write_csv(result, outcome.label(result), self._file(outcome, result, "csv"))
                    if isinstance(result, Plot):
                        self._file(outcome, result, "png").write_bytes(_picture(outcome, result))
                record.write_text(to_json(outcome), encoding="utf-8")
                self.unreadable.discard(record)
            self._write_page()
            _give_to_user([self.page, record, record.with_suffix(".log"), *self._files(outcome)])

    @contextmanager
    def _writing(self) -> Iterator[None]:
        try:
            self.records.mkdir(parents=True, exist_ok=True)
            lock = os.open(self.records, os.O_RDONLY)
            try:
                fcntl.flock(lock, fcntl.LOCK_EX)
                if not os.access(self.records, os.W_OK):
                    raise PermissionError(0, "Permission denied")
                yield
            finally:
                os.close(lock)
        except OSError as error:
            raise FairlaneError(
                f"cannot write results to {self.folder}: {error.strerror}", hint="name another with --out"
            ) from error

    def _read(self, record: Path) -> Outcome | None:
        with suppress(ValueError):
            outcome = outcome_from_json(record.read_text(encoding="utf-8-sig"))
            if record.stem == outcome.key:  # the key makes file names, so it must be a plain one
                return outcome
        self.unreadable.add(record)
        return None

    def _file(self, outcome: Outcome, result: Result, suffix: str) -> Path:
        number = next(n for n, other in enumerate(outcome.results, 1) if other is result)
        words = "-".join(re.findall(r"[a-z0-9]+", result.title.lower())[:6])[:60]
        return self.folder / f"{outcome.key}.{number}-{words}.{suffix}"

    def _files(self, outcome: Outcome) -> list[Path]:
        return [self._file(outcome, result, kind) for result in outcome.results for kind in ("csv", "png")]

    def _image(self, outcome: Outcome, plot: Plot) -> str:
        file = self._file(outcome, plot, "png")
        image = file.read_bytes() if file.exists() else _picture(outcome, plot)
        return base64.b64encode(image).decode()

    def _write_page(self) -> None:
        sections: dict[str, list[Outcome]] = {paper.value: [] for paper in Paper}
        for record in sorted(self.records.glob("*.json")):
            if outcome := self._read(record):
                sections.setdefault(outcome.paper or _WHOLE_SYSTEM, []).append(outcome)
        templates = jinja2.Environment(
            loader=jinja2.FileSystemLoader(Path(__file__).parent),
            autoescape=True,
            undefined=jinja2.StrictUndefined,
            trim_blocks=True,
            lstrip_blocks=True,
        )
        page = templates.get_template("report.html").render(
            sections={title: outcomes for title, outcomes in sections.items() if outcomes},
            is_plot=lambda result: isinstance(result, Plot),
            columns_of=display_columns,
            image_of=self._image,
            csv_of=lambda outcome, result: quote(self._file(outcome, result, "csv").name),
        )
        self.page.write_text(page, encoding="utf-8")


def _picture(outcome: Outcome, plot: Plot) -> bytes:
    try:
        return draw(plot, outcome.label(plot))
    except (ValueError, OverflowError) as error:  # such as an infinite level; its CSV file still stands
        return draw(Plot(f"{plot.title} cannot be drawn: {error}", "", "", []), outcome.label(plot))


def _give_to_user(paths: list[Path]) -> None:
    for path in paths:
        with suppress(OSError):  # not every file exists, and not every file system has owners
            give_to_invoking_user(path)
