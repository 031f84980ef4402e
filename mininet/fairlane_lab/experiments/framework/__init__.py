"""What an experiment is written with. A module of `fairlane_lab.experiments` declares one:

    @experiment("Fair shares on a dumbbell", runs_on="network", paper=Paper.OPENQFLOW)
    def run(context: Context) -> Iterator[Result]:
        '''What is measured, and how. The report prints this.'''
        for mode in context.track(["ceta", "beta"]):
            ...
        yield Checks("Fairness", [Check("Jain's index", index, at_least(0.995), paper=0.99)])
        yield Table("Rates", ["subscriber", "Mbit/s"], rows)
        yield Plot("Rates", "subscriber", "Mbit/s", [Series("CETA", names, rates, "bars")])

Its name on the command line is the module's, with dashes for underscores.
"""

from fairlane_lab.experiments.framework.definition import Context, Paper, benchmark, experiment
from fairlane_lab.experiments.framework.results import (
    Cell,
    Check,
    Checks,
    Platform,
    Plot,
    Result,
    Series,
    Skipped,
    Table,
)
from fairlane_lab.experiments.framework.targets import Target, at_least, at_most, between, equal_to, near

__all__ = [
    "Cell",
    "Check",
    "Checks",
    "Context",
    "Paper",
    "Platform",
    "Plot",
    "Result",
    "Series",
    "Skipped",
    "Table",
    "Target",
    "at_least",
    "at_most",
    "benchmark",
    "between",
    "equal_to",
    "experiment",
    "near",
]
