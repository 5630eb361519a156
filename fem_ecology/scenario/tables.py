"""CSV files as spreadsheets and people write them. What is ambiguous is refused, never guessed."""

import csv
import io
import re
import unicodedata
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from datetime import date
from decimal import Decimal
from itertools import compress, islice
from pathlib import Path

import numpy as np

from fem_ecology.errors import InputError, at, suggestion
from fem_ecology.scenario import dates, numerals
from fem_ecology.text import read_text

_DELIMITERS = ",;\t| "
_ROWS_SEARCHED = 200  # for the header, below titles and notes
_SPREADSHEET_ERROR = re.compile(r"#+|#[^\sa-z]+[!?]|#N/?[ADV]")
_MISSING = {"", "na", "n/a", "#n/a", "nan", "null", "none", "nd", "-", "--", ".", "?"}

Row = tuple[int, list[str]]  # a line number and the cells that begin on it


@dataclass(frozen=True)
class Table:
    """The rows below a header. Columns are found whatever their letter case and spacing."""

    path: Path
    columns: list[str]
    lines: list[int]
    rows: list[list[str]]
    delimiter: str

    def has(self, column: str) -> bool:
        """Whether there is such a column."""
        return _key(column) in map(_key, self.columns)

    def index(self, column: str) -> int:
        """The position of a column."""
        # Case decides only between columns such as N and n.
        found = [i for i, name in enumerate(self.columns) if name == column]
        found = found or [i for i, name in enumerate(self.columns) if _key(name) == _key(column)]
        if not found:
            raise InputError(
                f"{self.path}: no column '{column}'. {suggestion(column, filter(None, self.columns))}"
            )
        if len(found) > 1:
            raise InputError(f"{self.path}: {len(found)} columns are called '{column}'. Rename all but one.")
        return found[0]

    def texts(self, column: str) -> list[str]:
        """The cells of a column, without surrounding spaces."""
        index = self.index(column)
        return [row[index] for row in self.rows]

    def filled(self, column: str) -> np.ndarray:
        """Which rows have a value in a column."""
        return np.array([cell.casefold() not in _MISSING for cell in self.texts(column)], dtype=bool)

    def only(self, kept: np.ndarray) -> "Table":
        """Some of the rows."""
        return replace(self, lines=[*compress(self.lines, kept)], rows=[*compress(self.rows, kept)])

    def numbers(self, column: str, allow_missing: bool = False) -> np.ndarray:
        """A column as finite numbers. With `allow_missing`, an empty cell or NA becomes NaN."""
        cells = self.texts(column)
        marks = numerals.decimal_marks(cells) or numerals.decimal_marks(c for row in self.rows for c in row)
        mark = next(iter(marks)) if len(marks) == 1 else None
        usual = "," if self.delimiter == ";" else "."
        values = np.full(len(cells), np.nan)
        for i, cell in enumerate(cells):
            with at(self.place(i, column)):
                if cell.casefold() not in _MISSING:
                    values[i] = numerals.read(cell, mark, usual if not marks else None)
                elif not allow_missing:
                    raise InputError(f"the value is missing ('{cell}'). Fill it in, or delete the row.")
        return values

    def times(
        self, column: str, origin: date | str | float | None = None, unit: str | None = None
    ) -> np.ndarray:
        """A column as model time: numbers less `origin`, or dates in `unit`s since the date `origin`."""
        cells = self.texts(column)
        if isinstance(origin, date | str):
            start, length = dates.origin(origin), dates.unit_length(unit)
            day_first = dates.day_comes_first(cells)
            values = np.empty(len(cells))
            for i, cell in enumerate(cells):
                with at(self.place(i, column)):
                    values[i] = (dates.read(cell, day_first, start.year) - start) / length
            return values
        if unit is not None or dates.looks_like_date(cells[0]):
            raise InputError(
                f"{self.place(0, column)}: to read '{cells[0]}' as a date, give the date at which t = 0 and "
                'the unit of t, such as origin = "2024-01-31" and unit = "day". Numbers need no unit.'
            )
        if not origin:
            return self.numbers(column)
        # In binary, 2014.3 less 2014 would come just before an event at 0.3.
        return np.array([float(Decimal(str(year)) - Decimal(str(origin))) for year in self.numbers(column)])

    def legible(self, column: str, as_dates: bool) -> np.ndarray:
        """Which rows hold a date, or else a number, in a column."""
        cells = self.texts(column)
        day_first = dates.day_comes_first(cells)

        def is_date(cell: str) -> bool:
            try:
                return bool(dates.read(cell, day_first, 2000))
            except InputError:
                return False

        known = {cell: is_date(cell) if as_dates else numerals.is_number(cell) for cell in {*cells}}
        return np.array([known[cell] for cell in cells], bool) & self.filled(column)

    def place(self, row: int, column: str) -> str:
        """Where a cell is, for messages."""
        return f"{self.path}, line {self.lines[row]}, column '{column}'"


def read_table(path: str | Path, expected: Iterable[str] = ()) -> Table:
    """Read a CSV file. `expected` are names that its header may hold: they tell it from title rows."""
    path, keys = Path(path), set(map(_key, expected))
    text = read_text(path)
    with at(path):
        delimiter = max(_DELIMITERS, key=lambda delimiter: _find_header(text, delimiter, keys)[0])
        _, position = _find_header(text, delimiter, keys)
        found = list(islice(_rows(text, delimiter), position, None))
        if len(found) < 2:
            raise InputError(
                "it holds no table. It needs a row of column names, and rows of values below it."
            )
        (_, columns), *body = found
        if any(map(numerals.is_number, columns)) and keys.isdisjoint(map(_key, columns)):
            raise InputError(f"line {found[0][0]} holds values. Put a row of column names above it.")
        columns[0] = columns[0].lstrip("# ")
        body = [(line, cells) for line, cells in body if cells != columns and not _is_comment(cells)]
        if not body:
            raise InputError("it has column names but no values. Add rows below them.")
        for line, cells in body:
            if any(cells[len(columns) :]):
                raise InputError(
                    f"line {line} has {len(cells)} values, but there are {len(columns)} column names. "
                    f"Name every column, and put quotes around any value that holds a '{delimiter}'."
                )
            if delimiter == " " and len(cells) < len(columns):
                raise InputError(
                    f"line {line} lacks a value. Write NA for it, or separate columns with commas."
                )
            cells += [""] * (len(columns) - len(cells))
    return Table(path, columns, [line for line, _ in body], [cells for _, cells in body], delimiter)


def _is_comment(cells: list[str]) -> bool:
    """A row whose first value has become #DIV/0!, #N/A or ##### is none, and must not vanish."""
    return cells[0].startswith("#") and not (any(cells[1:]) and _SPREADSHEET_ERROR.fullmatch(cells[0]))


def _key(name: str) -> str:
    return re.sub(r"[\s_-]+", "", unicodedata.normalize("NFKC", name).casefold()).lstrip("#")


def _rows(text: str, delimiter: str, strict: bool = True) -> Iterator[Row]:
    """The rows that are not blank."""
    lines: Iterable[str] = io.StringIO(text)
    if delimiter == " ":
        lines = (line.strip() for line in lines)
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    line = 1
    try:
        for row in reader:
            cells = [cell.strip() for cell in row]
            # A quote left open swallows the rows below it, which would vanish without a word.
            if strict and reader.line_num > line and any(_holds_rows(c, delimiter, len(row)) for c in cells):
                raise csv.Error
            if any(cells):
                yield line, cells
            line = reader.line_num + 1
    except csv.Error:
        if strict:
            raise InputError(
                f"line {line} opens a quote that does not close. Close it or remove it."
            ) from None


def _holds_rows(cell: str, delimiter: str, width: int) -> bool:
    return any(
        line.count(delimiter) >= width - 1 and any(numerals.is_number(part) for part in line.split(delimiter))
        for line in cell.split("\n")[1:]
    )


def _find_header(text: str, delimiter: str, keys: set[str]) -> tuple[tuple[int, ...], int]:
    """How well the best candidate for the header fits with this delimiter, and which row it is."""
    rows = [cells for _, cells in islice(_rows(text, delimiter, strict=False), _ROWS_SEARCHED)]

    def fit(i: int) -> tuple[int, ...]:
        names = [cell for cell in rows[i] if cell]
        is_words = len(names) > 1 and not any(map(numerals.is_number, names))
        below = rows[i + 1 : i + 6]
        heads_numbers = any(len(row) == len(rows[i]) and any(map(numerals.is_number, row)) for row in below)
        matches = len(keys.intersection(map(_key, names)))
        # A title in prose may hold the expected words, but has no numbers in step below it.
        fits = matches * heads_numbers, is_words and heads_numbers, matches, heads_numbers
        return *fits, len(names) * is_words, any(map(numerals.is_number, below[0] if below else []))

    position = max(range(len(rows)), key=fit, default=0)
    return (fit(position)[:4] if rows else ()), position
