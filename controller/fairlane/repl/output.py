"""Results and help, laid out for a terminal. Every string goes in as `Text`, so none is read as markup."""

from collections.abc import Iterable
from typing import Any

from pydantic import BaseModel
from rich import box
from rich.console import Group, RenderableType
from rich.table import Column, Table
from rich.text import Text

from fairlane.model.loader import dump_network
from fairlane.model.network import Network
from fairlane.repl.signatures import Signature
from fairlane.views import cell, cells, grid

_STYLES = {
    **dict.fromkeys(["down", "drop", "declined", "lost", "overloaded"], "red"),
    **dict.fromkeys(["suspect", "silent"], "yellow"),
    "-": "dim",
}


def render(result: Any) -> RenderableType:
    if result is None:
        return Text("ok")
    if isinstance(result, Network):
        return Text(dump_network(result).rstrip())
    if isinstance(result, BaseModel):
        return _record(result)
    if _is_table(result):
        return _table(result)
    return Text(cell(result) or "(none)")


def _is_table(value: object) -> bool:
    return isinstance(value, list) and bool(value) and isinstance(value[0], BaseModel)


def _table(items: list[BaseModel]) -> Table:
    view = grid(items)
    columns = [
        Column(Text(name), justify="right" if numeric else "left", overflow="fold")
        for name, numeric in zip(view.columns, view.numeric, strict=True)
    ]
    table = Table(*columns, box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
    for row in view.rows:
        table.add_row(*(Text(text, _STYLES.get(text, "")) for text in row))
    return table


def _record(item: BaseModel) -> RenderableType:
    pairs = []
    tables: list[RenderableType] = []
    for name, text in cells(item).items():
        value, label = getattr(item, name), name.replace("_", " ")
        if _is_table(value):
            tables += [Text(), _table(value)]
        elif isinstance(value, list) and any(" " in str(each) for each in value):
            pairs.append((label, "\n".join(map(cell, value))))
        elif text:
            pairs.append((label, text))
    return Group(_pairs(pairs), *tables) if pairs or tables else Text("(none)")


def _pairs(pairs: Iterable[tuple[str, str]]) -> Table:
    table = Table.grid(Column(style="bold", no_wrap=True), Column(overflow="fold"), padding=(0, 2))
    for label, text in pairs:
        table.add_row(Text(label), Text(text))
    return table


def overview(groups: Iterable[Iterable[Signature]]) -> RenderableType:
    pairs = [
        pair
        for group in groups
        for pair in [*((each.name, each.summary.split(". ")[0].rstrip(".")) for each in group), ("", "")]
    ]
    return Group(_pairs(pairs), Text("`help COMMAND` gives its arguments and an example. Tab completes."))


def manual(signature: Signature) -> RenderableType:
    parts: list[RenderableType] = [Text(signature.usage, "bold"), Text(), Text(signature.description)]
    options = [(f"  {key}=", argument.explanation) for key, argument in signature.options]
    parts += [Text(), _pairs(options)] if options else []
    parts += [Text(), *(Text(f"Example: {example}") for example in signature.examples)]
    return Group(*parts)
