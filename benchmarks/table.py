"""Rows of results, and the Markdown that shows them."""

import operator
from collections.abc import Iterable, Sequence

_HOLDS = {"≥": operator.ge, "≤": operator.le}


def row(what: str, value: float, unit: str = "×", target: str | None = None, note: str = "", **data) -> dict:
    """One figure. `target` is like "≥ 20", and `data` keeps what the figure was made from."""
    met = None if target is None else bool(_HOLDS[target[0]](value, float(target[1:])))
    return {
        "what": what,
        "value": value,
        "unit": unit,
        "target": target,
        "met": met,
        "note": note,
        "data": data,
    }


def figure(value: float) -> str:
    """Three significant digits, without an exponent for large values."""
    return f"{value:,.0f}" if value >= 1000 else f"{value:.3g}"


def markdown(header: Sequence[str], lines: Iterable[Sequence[str]]) -> str:
    return "\n".join(f"| {' | '.join(cells)} |" for cells in (header, ["---"] * len(header), *lines))


def summary(rows: Iterable[dict]) -> str:
    def cells(row):
        unit = row["unit"] if row["unit"] in ("×", "%") else f" {row['unit']}"
        target = row["target"] + unit if row["target"] else ""
        met = {True: "yes", False: "**no**", None: ""}[row["met"]]
        return row["what"], figure(row["value"]) + unit, target, met, row["note"]

    return markdown(("Measure", "Result", "Target", "Met", "From"), map(cells, rows))
