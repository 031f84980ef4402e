"""What an importer is given, and what it fills in."""

import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass, field

from fairlane.model.document import LinedDict
from fairlane.model.errors import InputError
from fairlane.model.units import format_rate


@dataclass(frozen=True)
class ImportOptions:
    scale: float = 1.0
    """Multiplies every rate in the file, to bring it within reach of a software switch."""
    rate: float | None = None
    """In bit/s, for links between switches that the file gives no rate. It is not scaled."""
    delays: bool = False
    """Give a graph's links the delay of fibre along the great circle between their ends."""
    hosts: int = 16
    """How many subscribers of a list get a host of their own."""


@dataclass
class Draft:
    """A network file not yet checked. Its lines are those of the original, so that errors point there."""

    file: str
    options: ImportOptions
    tree: LinedDict = field(default_factory=LinedDict)
    assumptions: list[str] = field(default_factory=list)
    _names: set[str] = field(default_factory=set)

    def assume(self, what: str, about: Sequence[str] | None = None) -> None:
        """Note an assumption. With `about`, only if it concerns anything."""
        if about:
            more = f" and {len(about) - 5} more" if len(about) > 5 else ""
            what += f": {', '.join(about[:5])}{more}"
        if about or about is None:
            self.assumptions.append("".join(letter if letter.isprintable() else " " for letter in what))

    def error(self, cause: str, line: int | None, hint: str) -> InputError:
        return InputError(cause, file=self.file, line=line, hint=hint)

    def scaled(self, rate: float) -> str:
        return format_rate(rate * self.options.scale, 12)

    def node_name(self, label: str) -> str:
        """A legal name for a host or switch, close to `label` and not yet taken."""
        plain = unicodedata.normalize("NFKD", label[:200]).encode("ascii", "ignore").decode()
        stem = "_".join(re.findall(r"[A-Za-z0-9]+", plain))[:40]
        name = stem = stem if stem[:1].isalpha() else f"node{stem}"
        number = 1
        while name in self._names:
            number += 1
            name = f"{stem}_{number}"
        self._names.add(name)
        return name
