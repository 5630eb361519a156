"""How far the estimates would move if the model were solved exactly, from one finer run."""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from fem_ecology.analysis.fitting.objective import Local, Objective
from fem_ecology.analysis.fitting.placing import sites_at
from fem_ecology.analysis.fitting.predictions import Prediction, Predictor
from fem_ecology.errors import InputError
from fem_ecology.formatting import with_interval

_FINER = 1.5
_LEAST_TOLERANCE = 1e-10
_SHARE = 1 / 3  # of the way to an interval's end; a 95% interval that is off by this much holds 90%
_TOGETHER = 2.0  # standard errors, in any combination of the unknowns


def solver_doubts(
    objective: Objective, best: Local, intervals: np.ndarray, given: Predictor, run: Callable[..., list]
) -> Iterator[str]:
    """A warning if the error of cells and steps matters beside the `intervals`, which are in coordinates."""
    scenario = given.scenario
    factor = 2 if scenario.require_landscape().kind == "mesh" else _FINER  # a file's edges are cut whole
    try:
        (finer,) = run(_refined(given, factor), [(objective.changes(best.z), math.inf, objective.reluctance)])
    except InputError as error:
        finer = error
    if not isinstance(finer, Prediction):
        yield f"The estimates could not be checked on cells {factor:g} times smaller: {finer}"
        return
    shift = _shift(objective, best, finer, 1 / (1 - factor**-2))  # the error falls with the square
    room = np.abs(np.where(shift > 0, intervals[:, 1], intervals[:, 0]) - best.z)
    shares = np.abs(shift) / np.where(room > 0, room, np.inf)
    together = math.sqrt(max(shift @ best.information @ shift, 0))
    if (excess := max(shares.max() / _SHARE, together / _TOGETHER)) <= 1:
        return
    moved = ", ".join(
        f"{one.key} = {with_interval(one.value(z), one.value(low), one.value(high), 3)[0]}"
        for one, z, (low, high) in zip(objective.unknowns, best.z + shift, intervals, strict=True)
    )
    needed = math.ceil(1.3 * math.sqrt(excess))
    yield (
        f"The solver's error matters, and the intervals leave it out: a finer run points to about {moved}. "
        f"Fit again with cells {needed} times smaller, and solver.tolerance = "
        f"{_tighter(scenario.solver.tolerance, needed):.1g}."
    )


def _refined(given: Predictor, factor: float) -> Predictor:
    landscape, solver = given.scenario.require_landscape().refined(factor), given.scenario.solver
    scenario = replace(
        given.scenario,
        landscape=landscape,
        solver=replace(solver, tolerance=_tighter(solver.tolerance, factor)),
    )
    return Predictor(scenario, given.data, sites_at(given.data.places, landscape), given.threshold, given.end)


def _tighter(tolerance: float, factor: float) -> float:
    """The tolerance under which the error in time falls as that of cells so many times smaller."""
    return max(tolerance / factor**2, min(tolerance, _LEAST_TOLERANCE))


def _shift(objective: Objective, best: Local, finer: Any, onwards: float) -> np.ndarray:
    """The step that would undo the change in the predictions, carried so many times as far."""
    (given,) = objective.predictions([best.z])
    change = onwards * (objective.link(best.z, finer) - objective.link(best.z, given))
    pulled = replace(best, terms=replace(best.terms, slopes=best.terms.weights * change))
    return pulled.scoring_step(objective.lows, objective.highs)[0]
