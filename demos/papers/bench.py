"""What a row is, and what it may use."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import fem_ecology as fe
from papers import pictures
from papers.runs import cpu_seconds, kept_run, run_folder


@dataclass(frozen=True)
class Finding:
    """What was measured, how, and whether that bears the claim out."""

    measured: str
    settings: str
    agrees: bool


class Bench:
    """Makes the runs and the picture of one row, and counts what its runs cost."""

    def __init__(self, out: Path, name: str) -> None:
        self._out, self.picture = out, out / "pictures" / f"{name}.png"
        self._cost_before: dict[Path, float] = {}

    def run(self, scenario: Any) -> Any:
        """The result of a scenario, which is solved only if no row has done so yet."""
        out = run_folder(scenario, self._out / "runs")
        self._cost_before.setdefault(out, cpu_seconds(out))
        return kept_run(scenario, out)

    @property
    def runs(self) -> dict[str, float]:
        """The CPU time of each run that this row has used."""
        return {out.name: cpu_seconds(out) for out in self._cost_before}

    @property
    def earlier_seconds(self) -> float:
        """The CPU time that this row's runs had taken before it began."""
        return sum(self._cost_before.values())

    def plot(self, subject: Any, **options: Any) -> None:
        """Make the product's own picture of something this row's."""
        pictures.save(fe.plot(subject, **options), self.picture)

    def compare(self, results: Mapping[str, Any], species: str) -> None:
        """Make the last frames of several runs, by their titles, this row's picture."""
        pictures.save(pictures.side_by_side(results, species), self.picture)


@dataclass(frozen=True)
class Row:
    """One claim and its test."""

    name: str
    claim: str
    test: Callable[[Bench], Finding]


class Section:
    """The rows of one model."""

    def __init__(self, title: str) -> None:
        self.title, self.rows = title, list[Row]()

    def add(self, name: str, claim: str, test: Callable[[Bench], Finding]) -> None:
        self.rows.append(Row(name, claim, test))

    def row(self, name: str, claim: str) -> Callable[[Callable[[Bench], Finding]], None]:
        """`add`, as a decorator."""
        return lambda test: self.add(name, claim, test)
