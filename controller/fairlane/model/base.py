"""What every section of the network file is built from."""

from collections.abc import Collection, Iterable, Iterator
from contextlib import contextmanager
from difflib import get_close_matches
from typing import Annotated

from pydantic import AfterValidator, BaseModel, ConfigDict, StringConstraints

Place = tuple[str | int, ...]


class Section(BaseModel):
    """An immutable part of the network file that refuses unknown keys."""

    model_config = ConfigDict(
        frozen=True,
        extra="forbid",
        coerce_numbers_to_str=True,
        allow_inf_nan=False,
        use_attribute_docstrings=True,
    )


class Fault(ValueError):
    """A failed check, with the path of the guilty value inside the section that raised it."""

    def __init__(self, cause: str, *, path: Place = (), hint: str | None = None) -> None:
        super().__init__(cause)
        self.cause = cause
        self.path = path
        self.hint = hint


@contextmanager
def within(*path: str | int) -> Iterator[None]:
    """Place the faults that a section's own checks raise."""
    try:
        yield
    except Fault as fault:
        raise Fault(fault.cause, path=path + fault.path, hint=fault.hint) from None


def suggest(name: str, known: Iterable[str]) -> str:
    """A hint for a name that is not among `known`."""
    names = list(known)
    if close := get_close_matches(name, names, n=1):
        return f"did you mean {close[0]!r}?"
    if not names:
        return "there are none"
    return "choose from " + ", ".join(names[:12]) + (", ..." if len(names) > 12 else "")


def require_known(name: str, known: Collection[str], kind: str, path: Place) -> None:
    if name not in known:
        raise Fault(f"there is no {kind} named {name!r}", path=path, hint=suggest(name, known))


def _node_name(name: str) -> str:
    if not (name.isascii() and name[0].isalpha() and all(c.isalnum() or c in "_-." for c in name)):
        raise Fault(
            f"{name!r} cannot name a host or switch",
            hint="start with a letter, then use letters, digits, '_', '-' or '.'",
        )
    return name


def _label(text: str) -> str:
    if not text.isprintable():
        raise Fault(f"the name {text!r} holds a control character", hint="use printable text")
    return text


NodeName = Annotated[str, StringConstraints(min_length=1, max_length=64), AfterValidator(_node_name)]
Label = Annotated[str, StringConstraints(min_length=1, max_length=200), AfterValidator(_label)]
