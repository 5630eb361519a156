"""`sweep`: many runs, one table, and the borders between their regimes."""

from __future__ import annotations

import time
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from os.path import commonprefix
from pathlib import Path
from typing import TYPE_CHECKING, Any

import fem_ecology
from fem_ecology.analysis.drawn import Drawn
from fem_ecology.analysis.studies import design
from fem_ecology.analysis.studies.bench import Bench
from fem_ecology.analysis.studies.crew import Crew, lead
from fem_ecology.analysis.studies.design import Axis, Point
from fem_ecology.analysis.studies.folder import StudyFolder
from fem_ecology.analysis.studies.journal import JOURNAL, Journal, fingerprint
from fem_ecology.analysis.studies.watch import watch
from fem_ecology.collective import collective
from fem_ecology.errors import InputError, Interrupted, SolverError, at, refuse_unknown
from fem_ecology.formatting import aligned
from fem_ecology.progress import Progress
from fem_ecology.scenario import values
from fem_ecology.scenario.files import load
from fem_ecology.scenario.overrides import is_by_habitat
from fem_ecology.scenario.parameters import declared_name
from fem_ecology.scenario.scenario import Scenario
from fem_ecology.start import start_warnings

if TYPE_CHECKING:
    import pandas

_MEASURES = ("regime", "speed", "front", "area", "patches", "wavelength", "threshold")
_SWING = ("trough", "crest")
_ACCOUNTS = ("steps", "step_seconds", "warnings")
_COLUMNS = ("run", "bisection", "status", "error", *_MEASURES, *_SWING, *_ACCOUNTS)
_MOST_BISECTIONS = 30
_TABLE_EVERY = 30.0  # seconds
_SHOWN = 12


@dataclass(frozen=True, repr=False)
class Sweep(Drawn):
    """The outcome of a sweep.

    Attributes:
        species: The one whose regime, speed and range were measured.
        axes: What was varied; each `key` is a column of the table.
        rows: The table, a row for each run.
        borders: Pairs of neighbouring runs in different regimes: their `points` and `regimes`.
        reused: How many of the rows an earlier attempt had finished.
        left_out: How many runs of earlier attempts this one did not ask for.
    """

    path: Path
    species: str
    axes: list[Axis]
    rows: list[dict[str, Any]]
    borders: list[dict[str, Any]]
    reused: int
    left_out: int

    def to_pandas(self) -> pandas.DataFrame:
        """The rows, as in sweep.csv."""
        import pandas

        return pandas.DataFrame(self.rows)

    def to_dict(self) -> dict[str, Any]:
        """What --json prints."""
        return vars(self) | {"path": str(self.path), "axes": [vars(axis) for axis in self.axes]}

    def __repr__(self) -> str:
        failed = [row for row in self.rows if row["status"] == "failed"]
        counts = Counter(row["regime"] or "failed" for row in self.rows)
        reused = f", {self.reused} of them from earlier" if self.reused else ""
        lines = [f"{len(self.rows)} runs{reused}. The regimes of {self.species}:"]
        lines += aligned((regime, str(count)) for regime, count in counts.most_common())
        if self.borders:
            lines.append(f"Borders{f', {_SHOWN} of {len(self.borders)}' * (len(self.borders) > _SHOWN)}:")
            lines += aligned((" | ".join(b["regimes"]), _span(*b["points"])) for b in self.borders[:_SHOWN])
        lines += [f"{len(failed)} failed. Run {row['run']}: {row['error']}" for row in failed[:1]]
        lines += _warning_lines(
            {row["run"]: row["warnings"] for row in self.rows if row["status"] != "failed"}
        )
        if swinging := sum(row["crest"] is not None for row in self.rows):
            lines.append(f"In {swinging} runs the total both rose and fell late on: see trough and crest.")
        levels = [row["threshold"] for row in self.rows if row["regime"] not in (None, "", "extinct")]
        if levels and max(levels) > 1.2 * min(levels):
            lines.append(
                f"Each run has its own threshold, from {min(levels):.3g} to {max(levels):.3g}. To compare "
                "their areas and fronts, give one with --threshold."
            )
        if self.left_out:
            lines.append(f"{self.left_out} earlier runs at other values are kept, but are not in this table.")
        return "\n".join([*lines, f"Wrote sweep.csv and sweep.png in {self.path}"])


@collective
def sweep(
    scenario: Scenario | str | Path,
    vary: Mapping[str, Any] | Sequence[str],
    out: str | Path,
    *,
    samples: int | None = None,
    seeds: int | None = None,
    bisect: int = 0,
    species: str | None = None,
    threshold: float | None = None,
    jobs: int | None = None,
    overwrite: bool = False,
    progress: bool = True,
) -> Sweep:
    """Run a scenario at many values of its keys. The same call continues a sweep that was stopped.

    Under `mpirun`, call it on every rank.

    Args:
        scenario: A `Scenario`, a TOML file, or the name of a shipped scenario.
        vary: For each key, as in `Scenario.set`, a list of values or a text: the grid "0:1:11", the grid in
            equal ratios "0.1:10:5:log", or a range to sample, "0:1" or "0.1:10:log".
        out: The folder for the table and the regime map.
        samples: How many Sobol points to draw from the ranges.
        seeds: How many seeds to run at each point, counting up from the scenario's.
        bisect: How often to halve the gap between neighbours in different regimes.
        species: The one to measure; by default the first.
        threshold: The density above which a place is occupied, as for `measure`.
        jobs: How many runs to make at once; by default one on each core. Under `mpirun`, each rank makes one.
        overwrite: Whether to discard an earlier sweep in that folder.
        progress: Whether to show progress on standard error.
    """

    def study(crew: Crew) -> Sweep:
        base = load(scenario)
        base.require_until()
        axes, variants = _checked_axes(base, design.read_axes(vary), seeds)
        points = design.points_of(axes, samples)
        with at("species"):
            refuse_unknown([name := species or next(iter(base.model.species))], base.model.species, "species")
        with at("threshold"):
            level = None if threshold is None else values.real(threshold)
        with at("bisect"):
            if values.whole(bisect, least=0) > _MOST_BISECTIONS:
                raise InputError(
                    f"each round halves the gap, so {_MOST_BISECTIONS} is the most that can help."
                )
            if bisect and not any(axis.continuous for axis in axes):
                raise InputError("there is nothing between these values. Vary a number.")
        crew.expect(base.require_landscape().estimate_nodes())
        identity = fingerprint(base, variants) | {
            "varied keys": sorted(axis.key for axis in axes),
            "species": name,
            "threshold": level,
            "version of fem-ecology": fem_ecology.__version__,
        }
        with StudyFolder(out, "sweep", [JOURNAL]) as folder:
            if overwrite:
                folder.clear()
            journal = Journal(folder, identity)
            campaign = _Campaign(crew, folder, journal, base, name, level, progress)
            found = campaign.carry_out(axes, points, int(bisect))
            folder.write_record({"study": journal.study, "status": "finished", "borders": found.borders})
            folder.write_picture(found)
        return found

    return lead(study, jobs)


class _Campaign:
    """The rounds of one sweep: its points, and then each bisection."""

    def __init__(
        self, crew: Crew, folder: StudyFolder, journal: Journal, scenario: Scenario, species: str,
        threshold: float | None, progress: bool,
    ) -> None:  # fmt: skip
        self._crew, self._folder, self._journal = crew, folder, journal
        self._species, self._progress = species, progress
        self._job = partial(_one_run, scenario, species, threshold)
        sizes = [f"{figure}.{name}" for name in scenario.model.species for figure in ("total", "max")]
        self._columns = ["status", *_MEASURES, *sizes, *_SWING, *_ACCOUNTS, "error"]
        self._asked: dict[str, tuple[Point, int]] = {}
        self._reused, self._written = 0, time.monotonic()

    def carry_out(self, axes: list[Axis], points: list[Point], bisections: int) -> Sweep:
        try:
            self._run(points, 0)
            pairs = [*filter(self._differ, design.neighbours(axes, points))]
            for depth in range(1, bisections + 1):
                middles = [design.midpoint(axes, *pair) for pair in pairs]
                self._run(middles, depth)
                pairs = [
                    half
                    for pair, middle in zip(pairs, middles, strict=True)
                    for half in self._halves(pair, middle)
                ]
        except Interrupted as stop:
            message = (
                f"Stopped after {len(self._rows())} runs. Repeat the command, without --overwrite, to go on."
            )
            raise Interrupted(stop.signal, message) from None
        finally:
            self._folder.write_table(rows := self._rows())
        if all(row["status"] == "failed" for row in rows):
            raise SolverError(f"Every run failed. The first: {rows[0]['error']}")
        borders = [{"points": [*pair], "regimes": [*map(self._regime, pair)]} for pair in pairs]
        left_out = self._journal.earlier - self._reused
        return Sweep(self._folder.path, self._species, axes, rows, borders, self._reused, left_out)

    def _run(self, points: list[Point], depth: int) -> None:
        new = {repr(point): (point, depth) for point in points if repr(point) not in self._asked}
        self._asked |= new
        due = [point for point, _ in new.values() if self._journal.get(point) is None]
        self._reused += len(new) - len(due)
        count = iter(range(1, len(due) + 1))

        def done(index: int, answer: Any) -> None:
            failed = isinstance(answer, Exception)
            self._journal.add(due[index], {"status": "failed", "error": str(answer)} if failed else answer)
            bar.update(next(count))
            if time.monotonic() > self._written + _TABLE_EVERY:
                self._folder.write_table(self._rows())
                self._written = time.monotonic()

        with Progress(f"Bisection {depth}" if depth else "Runs", len(due), enabled=self._progress) as bar:
            self._crew.map(self._job, due, done)

    def _rows(self) -> list[dict[str, Any]]:
        return [
            {
                "run": number,
                **point,
                "bisection": depth,
                **{name: outcome.get(name) for name in self._columns},
            }
            for number, (point, depth) in enumerate(self._asked.values(), 1)
            if (outcome := self._journal.get(point))
        ]

    def _regime(self, point: Point) -> str | None:
        return (self._journal.get(point) or {}).get("regime")

    def _differ(self, pair: tuple[Point, Point]) -> bool:
        first, second = map(self._regime, pair)
        return bool(first and second and first != second)

    def _halves(self, pair: tuple[Point, Point], middle: Point) -> Iterator[tuple[Point, Point]]:
        """Both halves hold a border if a third regime lies in the middle. A failed run narrows nothing."""
        yield from filter(
            self._differ, [(pair[0], middle), (middle, pair[1])] if self._regime(middle) else [pair]
        )


def _one_run(
    base: Scenario, species: str, threshold: float | None, bench: Bench, point: Point
) -> dict[str, Any]:
    scenario = base.set(point)
    integrator, ground = bench.start(scenario)
    run = watch(bench, integrator, ground, [species])
    measured = run.measure(species, threshold)
    swing = None if measured.regime == "extinct" else run.swing(species)
    warnings = [*start_warnings(scenario, ground.space.mesh), *integrator.warnings(), *measured.notes]
    return {
        "status": "finished",
        **{name: getattr(measured, name) for name in _MEASURES},
        **{f"total.{name}": float(total) for name, total in zip(run.names, run.totals[-1], strict=True)},
        **{f"max.{name}": float(peak) for name, peak in zip(run.names, run.peaks[-1], strict=True)},
        **dict(zip(_SWING, swing or (None, None), strict=True)),
        "steps": integrator.record.steps,
        "step_seconds": integrator.seconds["step"],
        "warnings": " ".join(warnings),
    }


def _checked_axes(
    scenario: Scenario, given: list[Axis], seeds: int | None
) -> tuple[list[Axis], list[tuple[Point, Scenario]]]:
    """The axes under their columns' names, and the scenarios of those values that could name a file."""
    if seeds is not None:
        with at("seeds"):
            count = min(values.whole(seeds, least=1), design.MOST_RUNS + 1)
        given = [*given, Axis("seed", tuple(range(scenario.seed, scenario.seed + count)))]
    axes: dict[str, Axis] = {}
    variants = []
    for axis in given:
        name = declared_name(scenario.model, axis.key.removeprefix("parameters."))
        key = axis.key if name not in scenario.model.parameters else name
        if key in _COLUMNS or (key != axis.key and key in ("until", "seed", "start")):
            key = f"parameters.{key}"
        if key in axes:
            raise InputError(f"{key} is varied twice. Give all its values at once.")
        axes[key] = replace(axis, key=key)
        # A bad value is a failed row, but a key that takes none of its values is a mistake.
        taken = []
        for value in axis.values:
            with suppress(InputError):
                taken.append(({key: value}, scenario.set({axis.key: value})))
            if taken and not isinstance(value, str | list | dict):
                break
        variants += taken or [({key: axis.values[0]}, scenario.set({axis.key: axis.values[0]}))]
        whole = axis.key.removeprefix("parameters.")
        has_parts = any(one.key.removeprefix("parameters.").startswith(f"{whole}.") for one in given)
        is_plain = not all(isinstance(value, Mapping) for value in axis.values)
        if is_plain and not has_parts and is_by_habitat(scenario.model, axis.key):
            raise InputError(
                f"{axis.key}: it differs between habitats. Name one, as in {axis.key}.default. To vary it in "
                f"all alike, first give it one value, as in --set {axis.key}=1."
            )
    if "seed" in axes and not any(one.draws_at_random() for _, one in (({}, scenario), *variants)):
        raise InputError(
            "seeds: nothing here is random(), so every seed would give the same run. Leave them out."
        )
    return [*axes.values()], variants


def _warning_lines(by_run: Mapping[int, str]) -> list[str]:
    """What every run is told, as of its coast, comes apart so that it hides nothing."""
    shared = commonprefix([f"{text} " for text in by_run.values()])
    shared = shared[: shared.rfind(". ") + 1]
    own = {run: rest for run, text in by_run.items() if (rest := text.removeprefix(shared).strip())}
    return [f"In every run: {shared}"] * bool(shared) + [
        f"{len(own)} have {'further ' * bool(shared)}warnings. Run {run}: {own[run]}" for run in [*own][:1]
    ]


def _span(first: Point, second: Point) -> str:
    def text(value: Any) -> str:
        return f"{value:.6g}" if isinstance(value, float) else str(value)

    return ", ".join(
        f"{key} = {text(value)}" + f" to {text(second[key])}" * (value != second[key])
        for key, value in first.items()
    )
