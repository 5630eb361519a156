"""How far the estimates would move if the model were solved exactly, from one finer run."""

import math
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from fem_ecology.analysis.fitting.objective import Local, Objective
from fem_ecology.analysis.fitting.placing import sites_at
from fem_ecology.analysis.fitting.predictions import Predictor
from fem_ecology.analysis.studies.crew import or_raise
from fem_ecology.analysis.studies.trials import tighter
from fem_ecology.errors import InputError, SolverError
from fem_ecology.formatting import with_interval
from fem_ecology.models.evaluate import evaluate
from fem_ecology.models.expression import INDICATORS, walk
from fem_ecology.scenario.scenario import Scenario

_FINER = 1.5
_LARGE = 50_000  # nodes, from which a coarser run is tried first, since it is far quicker
_FEW_CELLS = 3
_HARMLESS = 0.3  # of a shift that matters
_SHARE = 1 / 3  # of the way to an interval's end; a 95% interval that is off by this much holds 90%
_TOGETHER = 2.0  # standard errors, in any combination of the unknowns
_JOINTLY = "Each moves little, but the data fix a combination of them more closely than that. "


def solver_doubts(
    objective: Objective, best: Local, intervals: np.ndarray, given: Predictor, run: Callable[..., list]
) -> Iterator[str]:
    """A warning if the error of cells and steps matters beside the `intervals`, which are in coordinates."""

    def shift_by(factor: float) -> tuple[np.ndarray, float]:
        task = objective.changes(best.z), math.inf, objective.reluctance
        objective.runs += 1
        (other,) = or_raise(run(_refined(given, factor), [task]))
        shift = _shift(objective, best, other, 1 / (1 - factor**-2))  # the error falls with the square
        return shift, _excess(best, shift, intervals)

    scenario = given.scenario
    is_file = scenario.require_landscape().keeps_cells  # whose edges can only be cut, into whole parts
    is_smooth = not (
        scenario.require_landscape().kind == "mesh"
        or _has_small_shapes(scenario.set(objective.changes(best.z)))
    )
    with suppress(InputError, SolverError):
        if given.sites.matrix.shape[1] > _LARGE and is_smooth and shift_by(1 / _FINER)[1] < _HARMLESS:
            return
    try:
        shift, excess = shift_by(factor := 2 if is_file else _FINER)
    except (InputError, SolverError, OSError) as error:
        yield f"The estimates could not be checked on cells {factor:g} times smaller: {error}"
        return
    if excess <= 1:
        return
    moved = ", ".join(
        f"{one.key} = {with_interval(one.value(z), one.value(low), one.value(high), 3)[0]}"
        for one, z, (low, high) in zip(objective.unknowns, best.z + shift, intervals, strict=True)
    )
    is_joint = bool(_shares(best, shift, intervals).max() <= _SHARE)
    needed = math.ceil(1.3 * math.sqrt(excess))
    yield (
        f"The solver's error matters, and the intervals leave it out: a finer run points to about {moved}. "
        f"{_JOINTLY * is_joint}Fit again with cells {needed} times smaller, and solver.tolerance = "
        f"{tighter(scenario.solver.tolerance, needed**2):.1g}."
    )


def _has_small_shapes(scenario: Scenario) -> bool:
    """The error of a release within a few cells hangs on where it falls, so a coarser run says little."""
    model, least = scenario.model, _FEW_CELLS * (scenario.require_landscape().cell_size or 0)
    exprs = [expr for _, expr in model.expressions()] + [
        v for one in scenario.events for v in one.set.values()
    ]
    shapes = [part for expr in exprs for part in walk(model.expand(expr)) if part.op in INDICATORS]
    sizes = [size for part in shapes for size in part.args[-2 if len(part.args) == 4 else -1 :]]
    return any(
        size.names <= model.constants.keys() and evaluate(size, model.constants) < least for size in sizes
    )


def _refined(given: Predictor, factor: float) -> Predictor:
    landscape, solver = given.scenario.require_landscape().refined(factor), given.scenario.solver
    scenario = replace(
        given.scenario,
        landscape=landscape,
        solver=replace(solver, tolerance=tighter(solver.tolerance, factor**2)),  # both errors then fall alike
    )
    return Predictor(scenario, given.data, sites_at(given.data.places, landscape), given.threshold, given.end)


def _shift(objective: Objective, best: Local, other: Any, onwards: float) -> np.ndarray:
    """The step that would undo the change in the predictions, carried so many times as far."""
    (given,) = objective.predictions([best.z])
    change = onwards * (objective.link(best.z, other) - objective.link(best.z, given))
    pulled = replace(best, terms=replace(best.terms, slopes=best.terms.weights * change))
    return pulled.scoring_step(objective.lows, objective.highs)[0]


def _shares(best: Local, shift: np.ndarray, intervals: np.ndarray) -> np.ndarray:
    """How much of the way to the end of its interval each estimate is shifted."""
    room = np.abs(np.where(shift > 0, intervals[:, 1], intervals[:, 0]) - best.z)
    return np.asarray(np.abs(shift) / np.where(room > 0, room, np.inf))


def _excess(best: Local, shift: np.ndarray, intervals: np.ndarray) -> float:
    """A shift, over the largest that does not matter."""
    shares = _shares(best, shift, intervals)
    return float(max(shares.max() / _SHARE, math.sqrt(max(shift @ best.information @ shift, 0)) / _TOGETHER))
