"""`fit`: the parameters under which some observations are most likely."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import nullcontext
from dataclasses import dataclass, replace
from datetime import date
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from fem_ecology.analysis.drawn import Drawn
from fem_ecology.analysis.fitting import arrivals
from fem_ecology.analysis.fitting.forecast import doubts, no_change, skill
from fem_ecology.analysis.fitting.likelihoods import Likelihood
from fem_ecology.analysis.fitting.objective import Objective
from fem_ecology.analysis.fitting.observations import Observations
from fem_ecology.analysis.fitting.placing import placed
from fem_ecology.analysis.fitting.predictions import Prediction, Predictor
from fem_ecology.analysis.fitting.reading import Origin, read_observations, read_time
from fem_ecology.analysis.fitting.refinement import solver_doubts
from fem_ecology.analysis.fitting.search import best_of
from fem_ecology.analysis.fitting.uncertainty import settled
from fem_ecology.analysis.fitting.unknowns import SURVEY, read_unknowns
from fem_ecology.analysis.studies.crew import Crew, lead, or_raise
from fem_ecology.analysis.studies.folder import StudyFolder
from fem_ecology.collective import collective
from fem_ecology.errors import InputError, at
from fem_ecology.formatting import aligned, with_interval
from fem_ecology.landscape.meshing import build_mesh
from fem_ecology.models.sources import Raster, Series
from fem_ecology.parallel import world
from fem_ecology.progress import Progress
from fem_ecology.results.folder import write_text
from fem_ecology.scenario import values
from fem_ecology.scenario.files import load
from fem_ecology.scenario.parameters import end_of
from fem_ecology.scenario.scenario import Scenario
from fem_ecology.start import start_warnings

if TYPE_CHECKING:
    import pandas

_ROWS, _SCENARIO = "fitted.csv", "fitted.toml"
_NODES_A_RANK = 5000  # with fewer, ranks do better to make a run each
_MISSED = 7  # zeros that are expected: chance gives none once in a thousand times
_SLIGHT = 0.01  # of the log-likelihood
_RUNS_AN_UNKNOWN = 16  # the usual, for the progress bar


@dataclass(frozen=True, repr=False)
class Fit(Drawn):
    """The estimates, and how far they can be trusted.

    Attributes:
        intervals: The 95% interval of each estimate.
        correlations: Between the estimates, in their order.
        kind: What was observed: "density", "count", "presence" or "arrival".
        columns: The header that was read for each role.
        scatter: For a normal or lognormal likelihood, the standard deviation of each species' errors.
        observations: How many were fitted.
        forecast: For the `observations` held out: the mean squared `error`, `naive_error` and `skill`.
        scenario: With the estimates in it.
        rows: For each observation: its line, place, time, and what was observed and fitted.
    """

    estimates: dict[str, float]
    intervals: dict[str, tuple[float, float]]
    correlations: list[list[float]]
    kind: str
    columns: dict[str, str]
    likelihood: str
    log_likelihood: float
    aic: float
    scatter: dict[str, float]
    observations: int
    runs: int
    forecast: dict[str, Any] | None
    warnings: list[str]
    scenario: Scenario
    rows: list[dict[str, Any]]

    def to_pandas(self) -> pandas.DataFrame:
        """The rows, as in fitted.csv."""
        import pandas

        return pandas.DataFrame(self.rows)

    def to_dict(self) -> dict[str, Any]:
        """What --json prints."""
        return {key: value for key, value in vars(self).items() if key not in ("scenario", "rows")}

    def __repr__(self) -> str:
        rows = [
            (key, *with_interval(value, *self.intervals[key], 5)) for key, value in self.estimates.items()
        ]
        read = (role if name == role else f"{name} as {role}" for role, name in self.columns.items())
        scatter = "".join(f", scatter of {name} {size:.3g}" for name, size in self.scatter.items())
        lines = [
            f"{self.observations} observations of {self.kind}, by the {self.likelihood} likelihood, "
            f"in {self.runs} runs:",
            *aligned([("", "estimate", "95% interval"), *rows]),
            f"Log-likelihood {self.log_likelihood:.2f}, AIC {self.aic:.2f}{scatter}.",
            f"Columns read: {', '.join(read)}.",
        ]
        if self.forecast:
            text = "On {observations} later observations the mean squared error is {error:.4g}; "
            lines.append((text + "that of 'no change' is {naive_error:.4g}.").format(**self.forecast))
        return "\n".join([*lines, *(f"Warning: {warning}" for warning in self.warnings)])


@collective
def fit(
    scenario: Scenario | str | Path,
    data: str | Path,
    estimate: Mapping[str, Any] | Sequence[str],
    out: str | Path | None = None,
    *,
    species: str | None = None,
    columns: Mapping[str, str] | None = None,
    origin: Origin = None,
    unit: str | None = None,
    likelihood: str | None = None,
    threshold: float | None = None,
    survey_gap: float | None = None,
    outside: str = "error",
    hold_out_after: date | str | float | None = None,
    starts: int = 1,
    jobs: int | None = None,
    overwrite: bool = False,
    progress: bool = True,
) -> Fit:
    """Estimate parameters from observations, by maximum likelihood. The scenario's own values are the start.

    Under `mpirun`, call it on every rank.

    Args:
        scenario: A `Scenario`, a TOML file, or the name of a shipped scenario.
        data: A CSV file of place, time, and density, count, presence or arrival.
        estimate: The keys to estimate, such as `["r", "D=0.1:10"]` or `{"r": None, "D": (0.1, 10)}`.
        out: A folder for the tables, the picture and the fitted scenario.
        species: The one that was observed, unless the file says. A model of one takes any name in the file.
        columns: The header of each role that has an unusual one, such as `{"t": "season"}`.
        origin: The year or date in the file at which t = 0.
        unit: For dates, the unit of t, such as "day".
        likelihood: For densities, "normal" or "lognormal".
        threshold: For arrivals, the density at which the species is noticed.
        survey_gap: For arrivals, the time t between surveys. Each came within that of being found.
        outside: What to do with places outside the landscape: "error", "skip" or "nearest".
        hold_out_after: A time t, or a year or date like the origin. Later observations are only forecast.
        starts: From how many points to search.
        jobs: How many runs to make at once; by default one on each core.
        overwrite: Whether the files of an earlier fit in that folder may be replaced.
        progress: Whether to show progress on standard error.
    """

    def study(crew: Crew) -> Fit:
        base = load(scenario)
        with at("starts"):
            count = values.whole(starts, least=1)
        seen, notes = read_observations(data, base, columns, species, origin, unit, survey_gap)
        unknowns, level = read_unknowns(estimate, base, seen), _threshold(seen, threshold)
        seen, sites, more_notes = placed(seen, base.require_landscape(), outside, "x" in (columns or {}))
        used = _used(seen, hold_out_after, origin, unit, len(unknowns))
        errors = Likelihood(seen.only(used), likelihood, base.solver.tolerance)
        crew.expect(nodes := sites.matrix.shape[1])
        split, usual = nodes >= _NODES_A_RANK * world.size, count * _RUNS_AN_UNKNOWN * len(unknowns)

        def run(predictor: Predictor, tasks: list) -> list:
            bar.update(objective.runs, total=max(usual, math.ceil(1.25 * objective.runs)))
            return crew.map(predictor, tasks, split=split)

        with (
            StudyFolder(out, "fit", [_ROWS, _SCENARIO]) if out is not None else nullcontext() as folder,
            Progress("Fitting, in runs", usual, enabled=progress) as bar,
        ):
            if folder and not overwrite:
                folder.refuse_existing()
            for end in _ends(base, errors.data):
                training = Predictor(base, errors.data, sites.only(used), level, end)
                objective = Objective(unknowns, errors, partial(run, training))
                (first,) = objective.predictions([np.zeros(len(unknowns))])
                if isinstance(first, Prediction):
                    break
            with at(base.origin):  # a mistake in the scenario is not a failure of the search
                or_raise([first])
            everything = Predictor(base, seen, sites, level, max(end, float(seen.times.max())))
            found = _fitted(objective, count, training, everything, used, run)
            found = replace(found, warnings=[*notes, *more_notes, *found.warnings])
            if folder:
                _write(folder, found)
        return found

    return lead(study, jobs)


def _ends(scenario: Scenario, data: Observations) -> list[float]:
    """How far the runs may go, the best first. A modelled arrival may be later than any that was seen."""
    last = float(data.times.max())
    if data.kind != "arrival":
        return [last]
    reach = 2 * last
    for source in (scenario.model.parameters[name] for name in scenario.used_parameters()):
        if isinstance(source, Raster):
            from fem_ecology.landscape.rasters import raster_times

            times = raster_times(source)
            reach = reach if times is None else min(reach, float(times[-1]))
        elif isinstance(source, Series):
            reach = min(reach, end_of(source.times, source.steps))
    return [reach] * (reach >= last) + [scenario.until or last]


def _fitted(
    objective: Objective,
    starts: int,
    training: Predictor,
    predictor: Predictor,
    used: np.ndarray,
    run: Callable[..., list],
) -> Fit:
    best, warnings = best_of(objective, starts)
    (best, doubt), errors, data = settled(objective, best), objective.likelihood, predictor.data
    estimates, scenario = objective.values(best.z), predictor.scenario.set(objective.changes(best.z))
    (last,) = or_raise(
        objective.predictions([best.z])
        if used.all()
        else run(predictor, [(objective.changes(best.z), np.inf, objective.reluctance)])
    )
    fitted, names = errors.fitted(errors.link(last.values, data.effort, estimates)), [*scenario.model.species]
    naive, forecast = None if used.all() else no_change(data, used), None
    if naive is not None:
        scored = ~used & np.isfinite(naive)
        forecast = skill(data.values[scored], fitted[scored], naive[scored]) if scored.any() else None
        warnings += doubts(data, used, naive)
    columns = {
        "line": data.lines,
        "species": np.array(names)[data.species],
        **dict(zip("xy", data.places.T, strict=False)),
        **({} if data.degrees is None else dict(zip(("lon", "lat"), data.degrees.T, strict=True))),
        **({"censored": data.censored} if data.kind == "arrival" else {"t": data.times}),
        **({"effort": data.effort} if np.ptp(data.effort) else {}),
        **(
            {"last_absent": np.where(data.last_absent < 0, np.nan, data.last_absent)}
            if data.spanned.any()
            else {}
        ),
        "observed": data.values,
        "fitted": fitted,
        **({} if naive is None else {"held_out": ~used, "naive": np.where(used, np.nan, naive)}),
    }
    if (unexpected := used & errors.is_impossible(data.values, fitted)).any():
        warnings.append(
            f"The fitted model has next to nothing at {unexpected.sum()} of the finds, the first on line "
            f"{data.lines[unexpected][0]}. That can distort the fit. Leave out any on a hostile coast; for "
            "those far ahead of the front, estimate survey.background."
        )
    if data.kind == "count" and data.values[used].all() and (zeros := np.exp(-fitted[used]).sum()) > _MISSED:
        warnings.append(
            f"No count is zero, though the fit expects about {zeros:.0f}. If the searches that found nothing "
            "are left out or blank, the estimates are biased: add them, with a count of 0."
        )
    if best.terms.loss > errors.constant_loss() + _SLIGHT:
        warnings.append("The fit is worse than a constant. Check the model and the units, or try --starts 8.")
    warnings += [*doubt.warnings, *_run_warnings(scenario, predictor, last)]
    if not scenario.draws_at_random():  # another mesh would draw other numbers
        warnings += solver_doubts(objective, best, doubt.intervals, training, run)
    return Fit(
        estimates=estimates,
        intervals={
            u.key: (u.value(low), u.value(high))
            for u, (low, high) in zip(objective.unknowns, doubt.intervals, strict=True)
        },
        correlations=doubt.correlations.tolist(),
        kind=data.kind,
        columns=data.columns,
        likelihood=errors.name,
        log_likelihood=-best.terms.loss,
        aic=2 * (best.terms.loss + len(estimates) + len(best.terms.scatter)),
        scatter={names[index]: size for index, size in best.terms.scatter.items()},
        observations=len(errors.data),
        runs=objective.runs + (naive is not None),
        forecast=forecast,
        warnings=warnings,
        scenario=scenario,
        rows=[
            dict(zip(columns, row, strict=True))
            for row in zip(*(c.tolist() for c in columns.values()), strict=True)
        ],
    )


def _run_warnings(scenario: Scenario, predictor: Predictor, run: Prediction) -> Iterator[str]:
    if predictor.data.kind == "arrival":
        yield from arrivals.doubts(predictor.data, run.values, predictor.end)
    if scenario.draws_at_random():
        yield "The run draws random numbers, and the fit is for this seed alone."
    yield from start_warnings(scenario, build_mesh(scenario.require_landscape()))
    yield from run.warnings


def _threshold(data: Observations, threshold: float | None) -> float:
    with at("threshold"):
        if data.kind == "arrival" and threshold is None:
            raise InputError("give the density at which the species is first noticed, as in --threshold 0.1.")
        if data.kind != "arrival" and threshold is not None:
            raise InputError(
                f"it applies to arrivals, and these are observations of {data.kind}. Leave it out."
            )
        return 0.0 if threshold is None else values.real(threshold, above=0)


def _used(
    data: Observations, hold_out_after: Origin, origin: Origin, unit: str | None, unknowns: int
) -> np.ndarray:
    used = np.ones(len(data), bool)
    if hold_out_after is not None:
        with at("hold_out_after"):
            if data.kind == "arrival":
                raise InputError(
                    "choosing arrivals by their time would bias the fit. Give presences instead."
                )
            used = data.times <= read_time(hold_out_after, origin, unit, data.times.max())
            if used.all():
                raise InputError(
                    f"the last observation is at t = {data.times.max():g}. Give an earlier time."
                )
    if (count := np.sum(used & ~data.censored)) <= unknowns + 1:
        raise InputError(
            f"{data.path}: {count} observations cannot fix {unknowns} unknowns. Add rows, or estimate less."
        )
    if data.kind == "presence" and data.values[used].all():
        raise InputError(
            f"{data.path}: there are no absences, so more is always likelier. Add the searches that found "
            "nothing, or give first arrivals."
        )
    if data.kind in ("count", "presence") and not data.values[used].any():
        raise InputError(f"{data.path}: nothing was ever found, so less is always likelier. Add the finds.")
    return used


def _write(folder: StudyFolder, found: Fit) -> None:
    rows = [
        {"key": key, "estimate": value, "low": found.intervals[key][0], "high": found.intervals[key][1]}
        for key, value in found.estimates.items()
    ]
    survey = [f"# Fitted with {key} = {value!r}\n" for key, value in found.estimates.items() if key in SURVEY]
    write_text(folder.path, _SCENARIO, "".join(survey) + found.scenario.to_toml())
    folder.write_table(rows)
    folder.write_table(found.rows, _ROWS)
    folder.write_record(found.to_dict())
    folder.write_picture(found)
