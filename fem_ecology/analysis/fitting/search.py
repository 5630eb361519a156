"""Finds the most likely values: Fisher scoring inside SciPy's trust-region reflective method."""

import math
from contextlib import suppress

import numpy as np
from scipy.optimize import least_squares

from fem_ecology.analysis.fitting.objective import Local, Objective
from fem_ecology.analysis.fitting.unknowns import Unknown
from fem_ecology.analysis.studies.design import sobol
from fem_ecology.errors import SolverError

_MOST_TRIES = 80
_NEAR, _THERE = 2.0, 0.002  # the loss that is left to gain; the second is 0.06 standard errors
_RIVAL = 2.0  # an optimum whose loss is within this of the best is as good, as far as the data tell
_LEAP = 4.0  # a gain in the loss that is seldom chance
_FAR = 100
_DRAWS = 6
_CALIBRATIONS = 5
_JUMPS = " With seasons, arrivals jump from one year to the next: give presences instead."
_AROUND = math.log(10)  # further starts lie within this of the first, unless there are bounds


def best_of(objective: Objective, starts: int) -> tuple[Local, list[str]]:
    """The best optimum from the scenario's own values and further starts, and warnings about the others."""
    objective.calibrate(np.zeros(len(objective.unknowns)))
    best, warnings = _compare_starts(objective, starts)
    if objective.is_luck(best):
        raise SolverError(
            f"The fit at {described(objective, best.z)} means nothing: runs at nearly the same values differ "
            "widely, and their mean fits better. The run is chaotic, or far from the data. Fit the early "
            "observations only (--hold-out-after), or try another start."
        )
    return best, warnings


def _compare_starts(objective: Objective, starts: int) -> tuple[Local, list[str]]:
    found, failures, first = [], [], objective.unknowns
    for share in [None, *sobol(starts - 1, len(first))]:
        objective.use(first)
        try:
            found.append((optimum(objective, _start(objective, share)), objective.unknowns))
        except SolverError as error:
            failures.append(error)
    if not found:
        raise failures[0]
    best, unknowns = min(found, key=lambda end: end[0].terms.loss)
    objective.use(unknowns)
    ends = [  # each search has left its own coordinates
        (local.terms.loss, np.array([a.coordinate(b.value(z)) for a, b, z in each]))
        for local, own in found
        for each in [zip(unknowns, own, local.z, strict=True)]
    ]
    elsewhere = [(loss, z) for loss, z in ends if (z - best.z) @ best.information @ (z - best.z) > 4 * _RIVAL]
    warnings = [
        f"Other values fit about as well: {described(objective, z)}. The intervals do not allow for that."
        for loss, z in elsewhere
        if loss < best.terms.loss + _RIVAL
    ]
    if starts > 1 and len(found) - len(elsewhere) == 1:
        warnings.append(f"Only one of {starts} starts reached this optimum, so a better one may exist.")
    return best, warnings[:2]


def _start(objective: Objective, share: list[float] | None) -> np.ndarray:
    """The first start, or one at a share of each range.

    A factor of 10 would take a northing off the map, so it is drawn in until the observations respond.
    """
    zooms = np.array([one.zoom for one in objective.unknowns])
    if share is None:
        return np.zeros(len(zooms))
    bounded = np.array([one.high - one.low < math.inf for one in objective.unknowns])
    for power in np.linspace(1, 0, _DRAWS) if (zooms[~bounded] > 1).any() else [1]:
        reaches = np.where(bounded, math.inf, _AROUND * zooms**power)
        start = np.array([*map(_drawn, objective.unknowns, reaches, share)])
        with suppress(SolverError):
            if objective.loss(start) < math.inf and not _is_stranded(objective.local(start, False)):
                break
    return start


def _drawn(one: Unknown, reach: float, share: float) -> float:
    low, high = np.clip([*map(one.straight, one.limits)], -reach, reach)
    return one.bent(low + (high - low) * share)


def _is_stranded(local: Local) -> bool:
    return bool(np.diag(local.information).max() < 0.1)


def optimum(objective: Objective, start: np.ndarray) -> Local:
    """The optimum that a start leads to. It leaves the objective in coordinates that suit that place."""
    if objective.loss(start) == math.inf:
        raise SolverError(f"The run at {described(objective, start)} fails.{objective.last_failure}")
    local = _search(objective, start)
    for _ in range(_CALIBRATIONS):  # differences that suit a far start give false slopes near the data
        if (again := objective.calibrate(local.z)) is None:
            break
        local = _search(objective, again)
    where = described(objective, local.z)
    step, gain = local.scoring_step(objective.lows, objective.highs)
    if gain > 0.5 and np.abs(step).max() > 0.01:  # less is lost in the roughness of adaptive time steps
        raise SolverError(
            f"The fit did not converge in {objective.runs} runs; it stopped at {where}. Try another start "
            "(--set), bounds, --starts 8, fewer unknowns, or a smaller solver.tolerance. A chaotic run "
            f"cannot be fitted over a long time.{_JUMPS * (objective.likelihood.data.kind == 'arrival')}"
            f"{objective.last_failure}"
        )
    if _is_stranded(local):
        raise SolverError(
            f"The fit is stranded at {where}, where no observation responds to these values. Start where the "
            "run resembles the data (--set), or give bounds and --starts 8. Check the species and the units."
            + "".join(f" {hint}" for hint in kept_positive(objective, local))
        )
    return local


def _search(objective: Objective, start: np.ndarray) -> Local:
    """Descend by cheap differences, and finish by central ones."""
    near = _descend(objective, start, False, _NEAR).z
    objective.smooth_around(near)
    local = _descend(objective, near, True, _THERE)
    beyond = _leap(objective, local)
    return local if beyond is None else _descend(objective, beyond, True, _THERE)


def _leap(objective: Objective, local: Local) -> np.ndarray | None:
    """A far better point that damping hides, as when a value that adds to others starts far too small."""
    sizes = np.sqrt(np.diag(local.information))
    if not ((sizes > 0) & (sizes < 1)).any():
        return None
    sizes[sizes == 0] = np.inf
    curvature = local.information / np.outer(sizes, sizes) + 1e-6 * np.eye(len(sizes))
    step = -np.linalg.solve(curvature, local.gradient / sizes) / sizes
    for share in (1, 0.1) if -local.gradient @ step / 2 > _LEAP else ():
        each = zip(objective.unknowns, local.z, share * step, strict=True)
        point = np.array([one.coordinate(one.value(z) + one.slope(z) * move) for one, z, move in each])
        if objective.loss(point := point.clip(objective.lows, objective.highs)) < local.terms.loss - _RIVAL:
            return point
    return None


def kept_positive(objective: Objective, local: Local) -> list[str]:
    """Hints for the unknowns that have sunk to nothing, as one does that should be negative."""
    return [
        f"{one.key} has fallen far below its start, but is kept positive. If it may be negative, give "
        f"bounds, as in {one.key}={-10 * one.start:.3g}:{10 * one.start:.3g}."
        for one, z, variance in zip(objective.unknowns, local.z, np.diag(local.covariance), strict=True)
        if one.low == 0 and one.scale is None and z < one.zoom * math.log(1e-3) and variance > 1
    ]


def described(objective: Objective, z: np.ndarray) -> str:
    """A point, as messages name it."""
    return ", ".join(f"{key} = {value:.5g}" for key, value in objective.values(z).items())


class _Arrived(Exception):
    pass


def _descend(objective: Objective, start: np.ndarray, central: bool, enough: float) -> Local:
    """`least_squares` sees only the loss, gradient and curvature of its residuals, so any loss can be dressed
    as residuals: one whose square is the loss plus a constant, and zeros whose slopes give the curvature.
    """
    local = objective.local(start, central)
    offset = 1e3 * (abs(local.terms.loss) + 50 * len(local.jacobian))

    def residuals(moved: np.ndarray) -> np.ndarray:
        return np.append(math.sqrt(2 * (objective.loss(start + moved) + offset)), 0 * start)

    def slopes(moved: np.ndarray) -> np.ndarray:
        nonlocal local
        local = objective.local(start + moved, central)
        if local.scoring_step(objective.lows, objective.highs)[1] < enough:
            raise _Arrived
        sizes, directions = np.linalg.eigh(local.information)
        first = local.gradient / math.sqrt(2 * (local.terms.loss + offset))
        return np.vstack([first, (directions * np.sqrt(sizes.clip(0) + 1e-3 * local.damping)).T])

    # SciPy takes the first radius from the start's length, and moves a start that lies on a bound.
    room = np.maximum([start - objective.lows, objective.highs - start], 1e-9)
    room[room > _FAR] = np.inf  # SciPy stretches a coordinate by the root of its room
    bounds = -room[0], room[1]
    with suppress(_Arrived):
        least_squares(
            residuals, 0 * start, slopes, bounds, ftol=None, gtol=None, xtol=3e-3, max_nfev=_MOST_TRIES
        )
    return local
