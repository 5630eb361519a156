"""Values as text: for JSON, for a spreadsheet, for the terminal and for a notebook."""

import base64
import csv
import html
import json
import math
import os
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, TextIO

from fem_ecology.text import csv_cell


def for_json(value: Any) -> Any:
    """A value in JSON's own types. JSON has no NaN or infinity, so those become null."""
    if hasattr(value, "tolist"):
        value = value.tolist()
    match value:
        case float():
            return value if math.isfinite(value) else None
        case complex():
            return for_json([value.real, value.imag])
        case Mapping():
            return {str(key): for_json(item) for key, item in value.items()}
        case list() | tuple():
            return [for_json(item) for item in value]
        case os.PathLike():
            return os.fspath(value)
    return value


def write_rows(file: TextIO, rows: Iterable[Iterable[Any]]) -> None:
    """Write CSV in which text stays text, and what does not exist is left empty."""
    csv.writer(file, lineterminator="\n").writerows(map(_cell, row) for row in rows)


def aligned(rows: Iterable[Sequence[str]]) -> list[str]:
    """The lines of an indented table."""
    rows = list(rows)
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return ["  " + "  ".join(map(str.ljust, row, widths)).rstrip() for row in rows]


def with_interval(value: float, low: float, high: float, digits: int) -> tuple[str, str]:
    """An estimate and its interval, in more than so many digits if the interval is too narrow to show."""
    if 0 < (ratio := abs(value) / (high - low or math.inf)) < math.inf:
        digits = min(max(digits, math.ceil(math.log10(ratio)) + 2), 12)
    return f"{value:.{digits}g}", f"{low:.{digits}g} to {high:.{digits}g}"


def for_notebook(summary: str, png: bytes | None) -> str:
    """A summary above its picture, in HTML. Offered the two apart, a notebook shows only the picture."""
    image = f'<img alt="" src="data:image/png;base64,{base64.b64encode(png).decode()}">' if png else ""
    return f'<pre style="white-space: pre-wrap">{html.escape(summary)}</pre>{image}'


def _cell(value: Any) -> Any:
    if isinstance(value, float):
        return None if math.isnan(value) else value
    if isinstance(value, list | dict):
        value = json.dumps(value, ensure_ascii=False)
    return csv_cell(value) if isinstance(value, str) else value
