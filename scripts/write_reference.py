"""Rewrites the parts of docs/ that follow from the code. With --check, only lists those that are stale."""

import json
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any, get_args, get_origin

import typer
from pydantic import BaseModel
from pydantic.fields import FieldInfo

from fairlane.cli import build_app
from fairlane.model.network import Network
from fairlane.model.schema import network_schema
from fairlane.model.units import unit_of
from fairlane.model.validation import alternatives
from fairlane.repl.interpreter import GROUPS
from fairlane.repl.signatures import Argument

DOCS = Path(__file__).parents[1] / "docs"
MARKER = "<!-- `make docs` writes the rest of this page from the code. -->\n"


def row(*cells: str) -> str:
    return "| " + " | ".join(" ".join(cell.split()).replace("|", "\\|") for cell in cells) + " |"


def heading(*cells: str) -> str:
    return f"{row(*cells)}\n|{'---|' * len(cells)}"


def models_in(annotation: Any, place: str) -> Iterator[tuple[type[BaseModel], str]]:
    for option in alternatives(annotation):
        if isinstance(option, type) and issubclass(option, BaseModel):
            yield option, place
        elif get_origin(option) is dict:
            yield from models_in(get_args(option)[1], f"{place}.NAME")
        elif get_origin(option) in (tuple, list):
            yield from models_in(get_args(option)[0], f"{place}[]")


def default_of(field: FieldInfo) -> str:
    value, unit = field.default, unit_of(field.rebuild_annotation())
    if field.is_required():
        return "required"
    if not isinstance(value, str | int | float | tuple) or value in ((), (None, None)):
        return ""
    if isinstance(value, tuple):
        return f"`{', '.join(map(str, value))}`"
    return f"`{unit.format(value) if unit else str(value).lower()}`"


def sections(model: type[BaseModel], place: str, seen: dict[type, str]) -> Iterator[str]:
    yield f"\n### {f'`{place}`' if place else 'The top level'}\n\n{heading('key', 'default', 'meaning')}"
    inner = []
    for name, field in model.model_fields.items():
        name = field.alias or name
        meaning = Argument((name,), field.rebuild_annotation(), False, field.description or "").explanation
        for part, where in models_in(field.annotation, f"{place}.{name}".lstrip(".")):
            if part not in seen:
                seen[part] = where
                inner.append((part, where))
            anchor = "".join(letter for letter in seen[part].lower() if letter.isalnum() or letter == "_")
            meaning += f" See [`{seen[part]}`](#{anchor})."
        yield row(f"`{name}`", default_of(field), meaning)
    for part, where in inner:
        yield from sections(part, where, seen)


def commands() -> Iterator[str]:
    yield f"\n## REPL commands\n\n{heading('command', 'what it does', 'example')}"
    for signature in (signature for group in GROUPS for signature in group):
        examples = "<br>".join(f"`{example}`" for example in signature.examples if example != signature.name)
        yield row(f"`{signature.usage}`", signature.description, examples)
    yield "\n## The `fairlane` command"
    group: Any = typer.main.get_command(build_app())
    for name, command in group.commands.items():
        arguments = [each.metavar for each in command.params if each.param_type_name == "argument"]
        yield f"\n### `{' '.join(['fairlane', name, *arguments])}`\n\n{command.help}"
        if options := [each for each in command.params if each.param_type_name == "option"]:
            yield f"\n{heading('option', 'meaning')}"
            yield from (row(f"`{', '.join(each.opts)}`", each.help or "") for each in options)


def main() -> int:
    wanted = {DOCS / "network.schema.json": json.dumps(network_schema(), indent=2) + "\n"}
    for name, lines in {"network-file.md": sections(Network, "", {}), "commands.md": commands()}.items():
        prose = (DOCS / name).read_text().partition(MARKER)[0]
        wanted[DOCS / name] = prose + MARKER + "\n".join(lines) + "\n"
    stale = [path for path, text in wanted.items() if path.read_text() != text]
    if "--check" in sys.argv:
        print(*(f"{path.name} is stale: run `make docs`" for path in stale), sep="\n")
        return bool(stale)
    for path in stale:
        path.write_text(wanted[path])
    return 0


if __name__ == "__main__":
    sys.exit(main())
