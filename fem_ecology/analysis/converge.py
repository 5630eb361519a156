"""`converge`: which figures of a run survive finer cells and steps."""

import math
from collections.abc import Iterator, Mapping
from contextlib import nullcontext
from dataclasses import asdict, dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from fem_ecology.analysis.drawn import Drawn
from fem_ecology.analysis.studies.crew import Crew, lead, or_raise
from fem_ecology.analysis.studies.folder import StudyFolder
from fem_ecology.analysis.studies.richardson import Accuracy, compared, extrapolated
from fem_ecology.analysis.studies.trials import NUDGE, Outcome, Trial, parting, run_trial, tighter
from fem_ecology.collective import collective
from fem_ecology.errors import InputError, SolverError, at, refuse_unknown
from fem_ecology.formatting import aligned
from fem_ecology.landscape.limits import refuse_too_many
from fem_ecology.models.expression import COMPARISONS, walk
from fem_ecology.progress import Progress
from fem_ecology.scenario import values
from fem_ecology.scenario.files import load
from fem_ecology.scenario.scenario import Scenario

_SENSITIVE = 50 * NUDGE
_LEAST = {"speed": -math.inf, "anisotropy": 1.0}  # otherwise zero
_ENSEMBLE = 5  # disturbed runs, besides the given one
_FORESIGHT = 4  # how far below the finest cells an order is trusted


@dataclass(frozen=True, repr=False)
class Convergence(Drawn):
    """What refining a run did to its figures.

    Attributes:
        figures: An `Accuracy` for each figure of each species.
        runs: For each: `cell_size`, `tolerance`, `nodes`, `steps`, `disturbed`, and `regimes` by species.
        cell_sizes: Those of `Accuracy.by_cells`.
        regime_changes: A sentence for each species whose regime was not the same in all runs.
        statistical: Whether the run is chaotic or random, so that statistics were compared.
        accuracy: The relative error up to which a figure is "trusted".
        thresholds: The density above which each species occupies a place.
    """

    figures: list[Accuracy]
    runs: list[dict[str, Any]]
    cell_sizes: list[float]
    regime_changes: list[str]
    statistical: bool
    accuracy: float
    thresholds: dict[str, float]
    notes: list[str]

    @property
    def trusted(self) -> bool:
        """Whether every figure and every regime stood."""
        return not self.regime_changes and all(figure.verdict == "trusted" for figure in self.figures)

    def to_dict(self) -> dict[str, Any]:
        """What --json prints."""
        return {"trusted": self.trusted, **asdict(self)}

    def __repr__(self) -> str:
        def text(value: float | None, form: str) -> str:
            return "-" if value is None else format(value, form)

        forms = {"value": ".6g", "error": ".2g", "best": ".6g", "order": ".1f"}
        rows = [
            (f"{f.species} {f.figure}", *(text(getattr(f, k), form) for k, form in forms.items()), f.verdict)
            for f in self.figures
        ]
        sizes = ", ".join(f"{size:.3g}" for size in self.cell_sizes)
        regimes = ", ".join(f"{name} {regime}" for name, regime in self.runs[0]["regimes"].items())
        levels = ", ".join(f"{name} > {level:.4g}" for name, level in self.thresholds.items())
        return "\n".join([
            f"{len(self.runs)} runs, at cell sizes {sizes}. Trusted means within {100 * self.accuracy:g}%.",
            *aligned([("figure", *forms, "verdict"), *rows]),
            f"Occupied means {levels}.",
            *(self.regime_changes or [f"The regime is the same in every run: {regimes}."]),
            *self.notes,
        ])  # fmt: skip


@collective
def converge(
    scenario: Scenario | str | Path,
    out: str | Path | None = None,
    *,
    species: str | None = None,
    threshold: float | None = None,
    levels: int = 3,
    factor: float = 2,
    accuracy: float = 0.01,
    jobs: int | None = None,
    overwrite: bool = False,
    progress: bool = True,
) -> Convergence:
    """Repeat a run with finer cells and steps, and estimate the error of each of its figures.

    Under `mpirun`, call it on every rank; each run is then divided among them.

    Args:
        scenario: A `Scenario`, a TOML file, a run folder, or the name of a shipped scenario.
        out: A folder for the table and the picture.
        species: The one to measure; by default all.
        threshold: The density above which a place is occupied, as for `measure`.
        levels: How many cell sizes to try, the scenario's own included.
        factor: How many times smaller the cells are at each level.
        accuracy: The relative error up to which a figure is trusted.
        jobs: How many runs to make at once; by default one on each core.
        overwrite: Whether the files of an earlier study in that folder may be replaced.
        progress: Whether to show progress on standard error.
    """

    def study(crew: Crew) -> Convergence:
        base = load(scenario)
        end, names = base.require_until(), [species] if species else [*base.model.species]
        with at(base.origin), at("until"):
            values.real(end, above=0)
        with at("species"):
            refuse_unknown(names, base.model.species, "species")
        with at("threshold"):
            level = None if threshold is None else values.real(threshold)
        with at("accuracy"):
            if values.real(accuracy, above=0) >= 1:
                raise InputError("this is a share. For 1%, give 0.01.")
        nodes = _finest_nodes(base, levels, factor)
        crew.expect(nodes)
        with StudyFolder(out, "converge") if out is not None else nullcontext() as folder:
            if folder and not overwrite:
                folder.refuse_existing()
            job, thresholds = partial(run_trial, base, nodes), dict.fromkeys(names, level)
            found = _Ladder(crew, job, thresholds, base, int(levels), factor, progress).judge(accuracy)
            if folder:
                folder.write_table([_row(figure, found.cell_sizes) for figure in found.figures])
                folder.write_record(found.to_dict())
                folder.write_picture(found)
        return found

    return lead(study, jobs)


class _Ladder:
    """The runs of the study. Cells are refined under the tightest tolerance, to keep the two errors apart."""

    def __init__(
        self, crew: Crew, job: Any, thresholds: Mapping[str, float | None], scenario: Scenario, levels: int,
        factor: float, progress: bool,
    ) -> None:  # fmt: skip
        self._crew, self._job, self._factor, self._progress = crew, partial(job, thresholds), factor, progress
        self._outcomes: dict[Trial, Outcome] = {}
        self._landscape = scenario.require_landscape()
        given = Trial(1.0, scenario.solver.tolerance)
        steps = [Trial(1.0, tighter(given.tolerance, 10**k)) for k in range(3)]
        cells = [replace(steps[-1], refinement=float(factor) ** k) for k in range(levels)]
        twins = [replace(given, disturbance=k) for k in range(1, _ENSEMBLE + 1)]

        with at(scenario.origin):  # the given run comes first, since it shows mistakes soonest
            (self.given,) = self._run([given], "The run as given")
        self._job = partial(job, self.given.thresholds)
        self._run([*reversed(cells), *steps, twins[0]], "Finer runs")
        self.by_steps, self.by_cells = ([self._outcomes[trial] for trial in kind] for kind in (steps, cells))
        self.parting = parting(self.given, self._outcomes[twins[0]])
        self.random, self._cuts = scenario.draws_at_random(), _cuts_by_density(scenario)
        self._is_continued = scenario.start is not None
        self.statistical = self.random or self.parting > _SENSITIVE
        self.ensemble = [self.given, *self._run(twins, "Disturbed runs")] if self.statistical else []

    def judge(self, accuracy: float) -> Convergence:
        figures = [*self._figures(accuracy)]
        # Cells that stop a front give the same on all levels. The edge of a niche settles at the usual order.
        settling = {one.species for one in figures if one.figure == "total" and (one.order or 0) > 1.2}
        stalled = self.by_cells[-1].stalled - settling
        figures = [
            replace(one, verdict="not converging")
            if self.by_cells[-1].is_blind or (one.species in stalled and one.figure != "max")
            else one
            for one in figures
        ]
        runs = [
            {"cell_size": run.cell_size, "tolerance": trial.tolerance, "nodes": run.nodes, "steps": run.steps,
             "disturbed": bool(trial.disturbance), "regimes": run.regimes}
            for trial, run in sorted(self._outcomes.items(), key=lambda item: item[0].rank)
        ]  # fmt: skip
        sizes, notes = [run.cell_size for run in self.by_cells], [*self._notes(figures, accuracy)]
        notes += [
            f"The front of {name} stands, but even the finest cells may be what stops it."
            for name in sorted(stalled)
        ]
        if self._landscape.keeps_cells and self._landscape.dimension == 2:
            notes += [
                "The file's cells were cut, so its curves kept their corners, and the errors leave that out. "
                "A .geo file with a cell_size is meshed anew at each level."
            ]
        if self._is_continued:
            notes += [
                "The earlier run that gives the start was not refined, so the errors leave its own out. "
                "`converge` that one too, or both as one scenario."
            ]
        if self._cuts:
            notes += [
                "An event compares a density with a level, node by node. Its edge jumps from mesh to mesh, "
                "so the errors may be many times too small. Repeat this with another --factor, such as 1.7."
            ]
        if unseen := self.by_cells[-1].warnings:
            notes += ["Even the finest run has warnings, whose effect the errors may leave out:"]
            notes += [f"  {warning}" for warning in unseen]
        changes, thresholds = [*self._regime_changes()], self.given.thresholds
        return Convergence(figures, runs, sizes, changes, self.statistical, accuracy, thresholds, notes)

    def _run(self, trials: list[Trial], label: str) -> list[Outcome]:
        due = [trial for trial in dict.fromkeys(trials) if trial not in self._outcomes]
        spent = []

        def done(index: int, answer: Any) -> None:
            trial = due[index]
            if isinstance(answer, SolverError):
                finer = f"cells {trial.refinement:g} times smaller and tolerance {trial.tolerance:g}"
                raise SolverError(f"With {finer}: {answer}")
            self._outcomes[trial] = or_raise([answer])[0]
            spent.append(trial.cost)
            bar.update(round(100 * sum(spent) / sum(trial.cost for trial in due)))

        with Progress(f"{label}, in %", 100, enabled=self._progress) as bar:
            self._crew.map(self._job, due, done, split=True)
        return [self._outcomes[trial] for trial in trials]

    def _figures(self, accuracy: float) -> Iterator[Accuracy]:
        def of(runs: list[Outcome]) -> list[Any]:
            return [(run.statistics if self.statistical else run.figures)[key] for run in runs]

        for key in self.given.statistics if self.statistical else self.given.figures:
            by_cells, others = of(self.by_cells), of(self.ensemble or self.by_steps)
            figure = Accuracy(*key, others[0], by_cells)
            if None not in by_cells + others:
                allowed = max(accuracy * self._size(figure), self._harmless_drift(figure))
                steps = [run.steps for run in self.by_steps]
                if self.statistical:
                    found = compared(by_cells, self._factor, others, allowed)
                else:
                    found = extrapolated(by_cells, self._factor, others, steps, allowed)
                best = max(found["best"], _LEAST.get(figure.figure, 0.0))
                yield replace(figure, **found | {"best": best})
            elif figure.value is not None or by_cells[-1] is not None:  # it exists in some runs only
                yield figure

    def _size(self, figure: Accuracy) -> float:
        """What the figure's error is judged against."""
        negligible = self.given.negligible.get((figure.species, figure.figure), 0.0)
        return max(abs(figure.by_cells[-1] or 0), negligible)

    def _harmless_drift(self, figure: Accuracy) -> float:
        """Patches that stand need only be seen to."""
        stands = figure.figure == "speed" and self.given.regimes[figure.species] == "stationary_patches"
        return self.given.negligible[figure.species, "speed"] if stands else 0.0

    def _regime_changes(self) -> Iterator[str]:
        for name, regime in self.given.regimes.items():
            by_chance = sorted({run.regimes[name] for run in self.ensemble})
            if len(by_chance) > 1:
                yield f"THE REGIME OF {name} IS A MATTER OF CHANCE: like runs gave {', '.join(by_chance)}."
            if any(run.regimes[name] != regime for run in self.by_cells):
                finer = ", ".join(f"{run.regimes[name]} at {run.cell_size:.3g}" for run in self.by_cells)
                yield (
                    f"THE REGIME OF {name} CHANGES UNDER REFINEMENT: {regime} as given; with finer steps, "
                    f"by cell size, {finer}. Do not rely on it; start again from the finest cells."
                )
            elif others := {run.regimes[name] for run in self.by_steps} - {regime}:
                yield (
                    f"THE REGIME OF {name} CHANGES UNDER REFINEMENT: {regime} as given and with the finest "
                    f"steps, but {others.pop()} with steps in between. It lies near a border: run for longer."
                )

    def _notes(self, figures: list[Accuracy], accuracy: float) -> Iterator[str]:
        poor, finest = [f for f in figures if f.verdict == "inaccurate"], self.by_cells[-1].cell_size
        keys = partial(self._landscape.how_to_shrink, self.given.cell_size)
        if self.statistical:
            cause = (
                "This run draws random numbers, which differ from mesh to mesh"
                if self.random
                else f"This run is chaotic, or near a tipping point: "
                f"a change of {NUDGE:.1%} at the start grew to {self.parting:.0%}"
            )
            yield (
                f"{cause}. So statistics are compared, not states: means over the second half of the run, "
                f"against their scatter in {len(self.ensemble)} like runs. 'Scattered' means that finer "
                "cells change a figure no more than chance does."
            )
            if poor:
                yield f"Cells or steps matter here. Try a smaller solver.tolerance, or {keys(finest)}."
            return
        if any((f.step_error or 0) > accuracy * max(self._size(f), abs(f.value or 0)) / 2 for f in poor):
            yield "The time steps matter here. Make solver.tolerance 100 times smaller."
        coarse = [f for f in poor if (f.cell_error or 0) > accuracy * self._size(f) / 2]
        shrink = [
            min(0.8 * accuracy * self._size(f) / f.cell_error, 0.8) ** (1 / min(f.order, 2))
            for f in coarse
            if f.cell_error and f.order and f.order > 0.5
        ]
        if (size := min(shrink, default=0) * self.given.cell_size) > finest / _FORESIGHT:
            yield f"About {keys(size)} should do for the figures that have an order."
        elif coarse:  # the order rises once the cells are small enough, as in a current
            yield f"These cells are too large to tell which size will do. Ask again from {keys(finest)}."


def _cuts_by_density(scenario: Scenario) -> bool:
    model, events = scenario.model, [one for one in scenario.events if one.at <= scenario.require_until()]
    changes = (event.set[name] for event in events for name in model.species if name in event.set)
    parts = (part for change in changes for part in walk(model.expand(change)))
    return any(part.op in COMPARISONS and part.names & model.species.keys() for part in parts)


def _finest_nodes(scenario: Scenario, levels: int, factor: float) -> int:
    landscape = scenario.require_landscape()
    with at("factor"):
        landscape.refined(values.real(factor, least=1.1))
    with at("levels"):
        halvings = (values.whole(levels, least=3) - 1) * landscape.dimension * math.log2(factor)
    nodes = landscape.estimate_nodes() * float(np.exp2(min(halvings, 200)))
    with at("the finest level is too fine, so lower --factor or --levels"):
        refuse_too_many(nodes)
    return int(nodes)


def _row(figure: Accuracy, cell_sizes: list[float]) -> dict[str, Any]:
    row = asdict(figure)
    by_cells = row.pop("by_cells")
    return row | {f"cell_size={size:.6g}": value for size, value in zip(cell_sizes, by_cells, strict=True)}
