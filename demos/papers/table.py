"""The findings so far, kept as one file a row, and the table made of them."""

import json
from collections.abc import Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Any

from papers.bench import Finding, Row, Section

FORMAT = 1
BEGIN, END = "<!-- begin: written by demos/reproduce.py -->", "<!-- end -->"


def keep(out: Path, row: Row, finding: Finding, seconds: float, runs: dict[str, float]) -> None:
    """Record a finished row. A kill leaves either all of it or none."""
    record = {"format": FORMAT, **asdict(finding), "agrees": bool(finding.agrees)}
    record |= {"cpu_seconds": seconds, "runs": runs}
    draft = _file(out, row).with_suffix(".draft")
    draft.parent.mkdir(parents=True, exist_ok=True)
    draft.write_text(json.dumps(record, indent=2), encoding="utf-8")
    draft.replace(_file(out, row))


def kept(out: Path, row: Row) -> dict[str, Any] | None:
    """The record of a row, if it is finished."""
    file = _file(out, row)
    record = json.loads(file.read_text(encoding="utf-8")) if file.exists() else {}
    return record if record.get("format") == FORMAT else None


def verdict(record: dict[str, Any] | None) -> str:
    return "not run" if record is None else "yes" if record["agrees"] else "no"


def tally(out: Path, sections: Sequence[Section]) -> str:
    """How many rows agree, and what they cost."""
    records = [kept(out, row) for section in sections for row in section.rows]
    yes, no, not_run = map([*map(verdict, records)].count, ("yes", "no", "not run"))
    return (
        f"Of {len(records)} rows, {yes} agree, {no} do not, and {not_run} were not run. "
        f"They took {_total_seconds([*filter(None, records)]) / 60:.0f} minutes of CPU time."
    )


def _total_seconds(records: Sequence[dict[str, Any]]) -> float:
    """A run that several rows share counts once."""
    runs = {name: seconds for record in records for name, seconds in record["runs"].items()}
    return sum(runs.values()) + sum(one["cpu_seconds"] - sum(one["runs"].values()) for one in records)


def markdown(out: Path, sections: Sequence[Section], pictures: str) -> str:
    """The table, in a part for each model with its pictures, which are linked in the folder `pictures`."""
    lines = [tally(out, sections)]
    for section in sections:
        lines += ["", f"### {section.title}", "", "| Row | Claim | Measured | Settings | Agrees | CPU s |"]
        lines += ["|---|---|---|---|---|--:|", *(_line(row, kept(out, row)) for row in section.rows)]
        for name in (row.name for row in section.rows if kept(out, row)):
            if (out / "pictures" / f"{name}.png").exists():
                lines += ["", f"`{name}`", "", f"![{name}]({pictures}/{name}.png)"]
    return "\n".join(lines) + "\n"


def spliced(page: str, table: str) -> str:
    """A page with the table in place of the one between its two marks."""
    before, rest = page.split(BEGIN)
    return f"{before}{BEGIN}\n\n{table}\n{END}{rest.split(END)[1]}"


def _line(row: Row, record: dict[str, Any] | None) -> str:
    cells = ["", "", verdict(record), ""]
    if record:
        cells = [
            record["measured"],
            record["settings"],
            f"**{verdict(record)}**",
            f"{record['cpu_seconds']:.0f}",
        ]
    return "| " + " | ".join([f"`{row.name}`", row.claim, *cells]) + " |"


def _file(out: Path, row: Row) -> Path:
    return out / "rows" / f"{row.name}.json"
