"""Finds the experiments: each is the `run` of a module in one package."""

import importlib
import pkgutil
from collections.abc import Sequence
from dataclasses import dataclass

from fairlane.model.base import suggest
from fairlane.model.errors import FairlaneError
from fairlane_lab.experiments.framework.definition import Experiment, Paper, Suite

PACKAGE = "fairlane_lab.experiments"


@dataclass(frozen=True)
class Catalogue:
    experiments: dict[str, Experiment]
    broken: dict[str, str]
    """Why each module that could not be imported failed."""

    def choose(self, suite: Suite, names: Sequence[str]) -> list[Experiment]:
        """The named experiments of either suite, or else all of this one, in the papers' order."""
        wanted = dict.fromkeys(name.replace("_", "-") for name in names)
        for name in wanted:
            if name in self.broken:
                raise FairlaneError(f"{name} cannot be loaded: {self.broken[name]}")
            if name not in self.experiments:
                raise FairlaneError(f"there is no experiment {name!r}", hint=suggest(name, self.experiments))
        if wanted:
            return [self.experiments[name] for name in wanted]
        chosen = (experiment for experiment in self.experiments.values() if experiment.suite == suite)
        return sorted(chosen, key=lambda experiment: [*Paper, None].index(experiment.paper))


def discover(package: str = PACKAGE) -> Catalogue:
    catalogue = Catalogue({}, {})
    for module in pkgutil.iter_modules(importlib.import_module(package).__path__):
        if module.ispkg or module.name.startswith("_"):
            continue
        name = module.name.replace("_", "-")
        try:
            found = getattr(importlib.import_module(f"{package}.{module.name}"), "run", None)
        except Exception as error:
            catalogue.broken[name] = f"{type(error).__name__}: {error}"
        else:
            if isinstance(found, Experiment):
                catalogue.experiments[name] = found
    return catalogue
