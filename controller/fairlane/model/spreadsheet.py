"""Tables of text, as spreadsheets and people save them.

    columns = [Column("name", aliases=("subscriber",)), Column("weight", required=False)]
    for row in read_sheet(path, columns):
        print(row.text("name"), row.number("weight", default=1.0))

The header is the first row that names every required column, so a title may stand above it. It also
settles the separator. Whatever could be read in two ways is refused, with its row and column.
"""

import csv
import difflib
import math
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import islice
from pathlib import Path

from fairlane.model.errors import InputError
from fairlane.model.text import read_text

MAX_ROWS = 1_000_000
HEADER_WITHIN_ROWS = 50
SEPARATORS = ",;\t|"

_PLAIN_NUMBER = re.compile(r"\d{1,99}(?:\.(?:\d\d?|\d{4,}))?", re.A)  # most cells; three decimals need care
_EXPONENT = r"(?:[eE][+-]?\d+)?"
_NUMBER_WITH_MARK = {
    ".": re.compile(rf"[+-]?(?:(?:\d+|[1-9]\d{{0,2}}(?:[, ']\d{{3}})+)(?:\.\d*)?|\.\d+){_EXPONENT}", re.A),
    ",": re.compile(rf"[+-]?(?:(?:\d+|[1-9]\d{{0,2}}(?:[. ']\d{{3}})+)(?:,\d*)?|,\d+){_EXPONENT}", re.A),
}
_TYPOGRAPHY = str.maketrans({"\u00a0": " ", "\u202f": " ", "\u2009": " ", "\u2019": "'", "\u2212": "-"})
_LINE = re.compile(r"[^\r\n]*(?:\r\n?|\n)|[^\r\n]+")


@dataclass(frozen=True)
class Column:
    """A column to look for. Headers match whatever their case, spacing and punctuation."""

    name: str
    aliases: tuple[str, ...] = ()
    required: bool = True


@dataclass(frozen=True, slots=True)
class Row:
    """One row of data. Cells are trimmed, and those that a short row lacks are empty."""

    sheet: "Sheet"
    line: int
    cells: list[str]

    def text(self, column: str, default: str | None = None) -> str:
        """The cell. An empty one is refused unless there is a default."""
        position = self.sheet.positions.get(column, len(self.cells))
        if position < len(self.cells) and self.cells[position]:
            return self.cells[position]
        if default is None:
            raise self.error(column, "the value is missing")
        return default

    def items(self, column: str) -> list[str]:
        """The parts of a cell that holds a list, such as "10.0.0.1, 10.0.0.2"."""
        return re.findall(r"[^,;|\s]+", self.text(column, ""))

    def number(self, column: str, default: float | None = None) -> float:
        """A finite number, with a decimal point or comma and any grouping of thousands."""
        cell = self.text(column, None if default is None else "")
        if not cell and default is not None:
            return default
        if _PLAIN_NUMBER.fullmatch(cell):
            return float(cell)
        readings = _readings(cell)
        if len(set(readings.values())) > 1:
            mark = self.sheet.decimal_mark
            if mark is None:
                raise self.error(
                    column,
                    f"{cell!r} could mean {readings['.']:g} or {readings[',']:g}",
                    hint="write it without a thousands separator, or with one more decimal",
                )
            return readings[mark]
        value = next(iter(readings.values()), math.nan)
        if not math.isfinite(value):
            raise self.error(column, f"{cell[:40]!r} is not a finite number")
        return value

    def error(self, column: str, cause: str, *, hint: str | None = None) -> InputError:
        """An error to raise about one of this row's cells."""
        header = self.sheet.headers.get(column, column)
        return InputError(
            f"row {self.line}, column {header}: {cause}", file=self.sheet.file, line=self.line, hint=hint
        )


class Sheet:
    """The rows below a header. `headers` gives each column that was found as the file spells it."""

    def __init__(self, text: str, columns: Sequence[Column], *, file: Path | str, comment: str = "#") -> None:
        self.file = file
        self._text = text
        self._comment = comment
        self.separator, self.header_line, header = self._find_header(columns)
        self.positions = self._locate(columns, header, self.header_line)
        self.headers = {name: header[position] for name, position in self.positions.items()}
        self.unused_headers = [cell for cell in header if cell and cell not in self.headers.values()]
        self.rows = self._read_rows(header)

    def __iter__(self) -> Iterator[Row]:
        return iter(self.rows)

    def __len__(self) -> int:
        return len(self.rows)

    @cached_property
    def decimal_mark(self) -> str | None:
        """What the file's other numbers say about one like 1,234. None if they say nothing, or disagree."""
        marks: set[str] = set()
        for row in self.rows:
            for column in self.positions:
                readings = _readings(row.text(column, ""))
                if len(readings) == 1:
                    marks.update(readings)
        if not marks and self.separator == ",":
            # Where the comma is a decimal mark, spreadsheets separate with semicolons.
            cells = (row.text(column, "") for row in self.rows for column in self.positions)
            return None if any("," in cell and _readings(cell) for cell in cells) else "."
        return marks.pop() if len(marks) == 1 else None

    def _records(self, separator: str, *, strict: bool) -> Iterator[tuple[int, list[str]]]:
        """Each record that is not blank or a comment, with the line on which it starts."""
        start = 0

        def lines() -> Iterator[str]:
            nonlocal start
            for number, match in enumerate(_LINE.finditer(self._text), 1):
                # Inside a quoted cell, a line that looks like a comment is part of the cell.
                if start or not match[0].lstrip().startswith(self._comment):
                    start = start or number
                    yield match[0]
            if start and strict:
                raise InputError("a quotation mark is never closed", file=self.file, line=start)

        try:
            for record in csv.reader(lines(), delimiter=separator, skipinitialspace=True):
                line, start = start, 0
                cells = [cell.strip() for cell in record]
                if any(cells):
                    yield line, cells
        except csv.Error as error:
            if strict:
                raise InputError(
                    f"this is not a table: {error}",
                    file=self.file,
                    line=start,
                    hint="look for a quotation mark that is never closed",
                ) from None

    def _find_header(self, columns: Sequence[Column]) -> tuple[str, int, list[str]]:
        required = [column for column in columns if column.required]
        candidates = []
        for separator in SEPARATORS:
            for line, cells in islice(self._records(separator, strict=False), HEADER_WITHIN_ROWS):
                keys = {_key(cell) for cell in cells}
                found = [column for column in columns if keys.intersection(_keys(column))]
                missing = [column.name for column in required if column not in found]
                candidates.append((len(missing), -len(found), line, separator, cells, missing))
        expected = "the columns are " + ", ".join(column.name for column in columns)
        if not candidates:
            raise InputError("the file is empty", file=self.file, hint=expected)
        _, found_count, line, separator, cells, missing = min(candidates, key=lambda each: each[:3])
        if not found_count:
            raise InputError("no row looks like the header", file=self.file, hint=expected)
        if missing:
            known = {key for column in columns for key in _keys(column)}
            unknown = {cell.lower(): cell for cell in cells if _key(cell) not in known}
            close = difflib.get_close_matches(missing[0], unknown, n=1)
            hint = f"is {unknown[close[0]]!r} meant to be {missing[0]}?" if close else expected
            raise InputError(f"the header lacks {', '.join(missing)}", file=self.file, line=line, hint=hint)
        return separator, line, cells

    def _locate(self, columns: Sequence[Column], header: list[str], line: int) -> dict[str, int]:
        """Where each column is. Its name wins over its aliases, and an earlier alias over a later one."""
        keys = [_key(cell) for cell in header]
        positions = {}
        for column in columns:
            key = next((key for key in _keys(column) if key in keys), None)
            if key is None:
                continue
            if keys.count(key) > 1:
                raise InputError(f"the header has {column.name} twice", file=self.file, line=line)
            positions[column.name] = keys.index(key)
        return positions

    def _read_rows(self, header: list[str]) -> list[Row]:
        width = max(position for position, cell in enumerate(header, 1) if cell)
        rows: list[Row] = []
        for line, cells in self._records(self.separator, strict=True):
            if line <= self.header_line or cells == header:  # joined files repeat their header
                continue
            if any(cells[width:]):
                raise InputError(
                    f"row {line} has more cells than the header's {width}",
                    file=self.file,
                    line=line,
                    hint=f"put quotation marks around a value that contains {self.separator!r}",
                )
            if len(rows) == MAX_ROWS:
                raise InputError(f"there are more than {MAX_ROWS:,} rows", file=self.file, line=line)
            rows.append(Row(self, line, cells))
        return rows


def read_sheet(path: Path, columns: Sequence[Column], *, comment: str = "#") -> Sheet:
    """Read a CSV or TSV file. Lines that start with `comment` are passed over."""
    return Sheet(read_text(path), columns, file=path, comment=comment)


def _key(header: str) -> str:
    return "".join(filter(str.isalnum, header.casefold()))


def _keys(column: Column) -> list[str]:
    return [_key(name) for name in (column.name, *column.aliases)]


def _readings(cell: str) -> dict[str, float]:
    """The cell's value under each decimal mark that makes a number of it."""
    cell = cell.translate(_TYPOGRAPHY)
    return {
        mark: float(re.sub(rf"[^\deE+\-{mark}]", "", cell).replace(mark, "."))
        for mark, pattern in _NUMBER_WITH_MARK.items()
        if pattern.fullmatch(cell)
    }
