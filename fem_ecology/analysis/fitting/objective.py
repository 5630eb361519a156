"""The loss as a function of the unknowns' coordinates, and its local shape, from runs."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.optimize import lsq_linear

from fem_ecology.analysis.fitting.likelihoods import Likelihood, Terms
from fem_ecology.analysis.fitting.predictions import Prediction
from fem_ecology.analysis.fitting.unknowns import SURVEY, Unknown
from fem_ecology.analysis.studies.crew import or_raise
from fem_ecology.errors import InputError, SolverError

# Adaptive time steps make a run slightly rough in its parameters, so differences must not be tiny.
_DIFFERENCE = 5e-3
_SLIGHT = 2 * _DIFFERENCE  # a relative change of the predictions
_FAINT, _NONE = _SLIGHT / 20, _SLIGHT / 1e4
_ZOOMS = [4**power for power in range(2, 10)]
_SLOWEST = 30  # times the steps of the best run so far
_REMEMBERED = 64
_FEW_STAGES = 11  # a step; such runs are close to a change of method
_RELUCTANCE = 4.0  # moves that change well beyond them


@dataclass(frozen=True)
class Local:
    """The loss around a point. `jacobian` holds the slope of each observation's link in each coordinate."""

    z: np.ndarray
    terms: Terms
    jacobian: np.ndarray

    @property
    def gradient(self) -> np.ndarray:
        return np.asarray(self.terms.slopes @ self.jacobian)

    @property
    def information(self) -> np.ndarray:
        """Fisher's: the curvature that the loss is expected to have."""
        return np.asarray(self.jacobian.T @ (self.terms.weights[:, None] * self.jacobian))

    @property
    def covariance(self) -> np.ndarray:
        """The inverse of the information, kept finite where that is singular."""
        sizes, directions = np.linalg.eigh(self.information)
        return np.asarray(directions / np.maximum(sizes, max(1e-6, 1e-13 * sizes[-1])) @ directions.T)

    @property
    def damping(self) -> float:
        """A curvature to add, since along a flat valley the slope is only noise.

        It is less where everything is flat, as far from the data, so that a faint slope is still followed.
        """
        return float(np.clip(np.diag(self.information).max(), 1e-12, 1))

    def scoring_step(self, lows: np.ndarray, highs: np.ndarray) -> tuple[np.ndarray, float]:
        """The damped step to the optimum within bounds, and the loss that it would gain."""
        curvature = self.information + np.diag(self.damping + 1e-6 * np.diag(self.information))
        root, bounds = np.linalg.cholesky(curvature), (lows - self.z, highs - self.z)
        step = lsq_linear(root.T, -np.linalg.solve(root, self.gradient), bounds, method="bvls").x
        return step, float(-self.gradient @ step - step @ curvature @ step / 2)


class Objective:
    """`run` gives the `Prediction`, or the error, of each of some tasks. None is made twice in a row."""

    def __init__(
        self, unknowns: Sequence[Unknown], likelihood: Likelihood, run: Callable[[list], list]
    ) -> None:
        self.likelihood, self._run = likelihood, run
        self.use(unknowns)
        self.runs, self.last_failure = 0, ""
        self._known: dict[tuple, Any] = {}
        self._best, self._most_steps = math.inf, math.inf
        self.reluctance, self._smoothed = 1.0, False

    def use(self, unknowns: Sequence[Unknown]) -> None:
        """Let points be in the coordinates of these."""
        self.unknowns = unknowns
        self.lows, self.highs = np.transpose([unknown.limits for unknown in unknowns])

    def values(self, z: np.ndarray) -> dict[str, float]:
        """Each key's value at a point."""
        return {unknown.key: unknown.value(x) for unknown, x in zip(self.unknowns, z, strict=True)}

    def changes(self, z: np.ndarray) -> dict[str, float]:
        """Those of the values that belong to the scenario."""
        return {key: value for key, value in self.values(z).items() if key not in SURVEY}

    def calibrate(self, z: np.ndarray) -> np.ndarray | None:
        """Fit each coordinate to the runs at a point, if it is far too long, as a northing's is, or short.

        It returns that point in the new coordinates, or None if they all stay.
        """
        before, z = self.unknowns, self._forget_far_starts(z)
        fitting = {}
        for index, old in enumerate(self.unknowns):
            new = old.moved_to(z[index], self._zoom(z, index))
            # An outgrown scale would squeeze the stretch around zero, where an interval may end.
            outgrown = old.low < 0 < old.high and old.size(z[index]) > 4 * (old.scale or math.inf)
            if outgrown or not new.slope(0) / 4 <= old.slope(z[index]) <= 4 * new.slope(0):
                fitting[index] = new
        z = self._start_at(z, fitting)
        return None if [*self.unknowns] == [*before] else z

    def _start_at(self, z: np.ndarray, changed: dict[int, Unknown]) -> np.ndarray:
        """A point, once some unknowns are replaced by ones that start there."""
        self.use([changed.get(index, one) for index, one in enumerate(self.unknowns)])
        return np.array([0.0 if index in changed else x for index, x in enumerate(z)])

    def _forget_far_starts(self, z: np.ndarray) -> np.ndarray:
        """Go by a value's own size if the data tell it from zero. Otherwise its start is the better guide."""
        before = self.unknowns
        far = {index: new for index, one in enumerate(before) if (new := one.afresh(z[index]))}
        if far:
            try:
                variances = np.diag(self.local(self._start_at(z, far), True).covariance)
            except SolverError:
                variances = np.full(len(z), np.inf)
            self.use(before)
            far = {index: new for index, new in far.items() if variances[index] < 0.25}
        return self._start_at(z, far)

    def _zoom(self, z: np.ndarray, index: int) -> float:
        """By what factor the usual difference reaches too far to give a slope; under 1 if it falls short."""
        one, point = self.unknowns[index], z.copy()
        only_negative = (one.low, one.high) == (-math.inf, 0)
        way = -1 if only_negative or one.nudged(z[index], _DIFFERENCE) > self.highs[index] else 1

        def change(factor: float) -> Any:
            point[index] = one.nudged(z[index], way * _DIFFERENCE / factor)
            before, after = self.predictions([z, point])
            if isinstance(before, Exception) or isinstance(after, Exception):
                return np.inf
            return (after.values - before.values) / (np.linalg.norm(before.values) or np.inf)

        if (size := np.linalg.norm(change(1))) < _FAINT and one.scale and one.key not in SURVEY:
            # Such as a drift that starts near zero. It is lengthened until the runs respond.
            if not one.roomy:
                return _while_linear(change)
            least, factor = one.size(z[index]) / one.roomy, 1.0
            while factor > 4 * least and size < _FAINT:
                size = np.linalg.norm(change(longer := max(factor / 16, least)))
                factor = longer if size <= _SLIGHT else factor
            return factor if size > _NONE else 1
        if size <= _SLIGHT:
            return 1
        if size < 10 * _SLIGHT and np.linalg.norm(change(1) - 4 * change(4)) < 0.3 * size:  # still linear
            return 1
        return next((factor for factor in _ZOOMS if np.linalg.norm(change(factor)) <= _SLIGHT), 1)

    def is_luck(self, best: Local) -> bool:
        """Whether an optimum is a mere ripple, such as chaos leaves everywhere in the loss."""
        (centre,) = or_raise(self.predictions([best.z]))
        for index, one in enumerate(self.unknowns):
            points = np.tile(best.z, (4, 1))
            points[:, index] = [one.nudged(best.z[index], way * _DIFFERENCE) for way in (1, -1, 0.5, -0.5)]
            points = points.clip(self.lows, self.highs)
            runs = [run for run in self.predictions([*points[:2]]) if isinstance(run, Prediction)]
            gaps = [np.linalg.norm(run.values - centre.values) for run in runs]
            if max(gaps, default=0) > 10 * _SLIGHT * np.linalg.norm(centre.values):
                runs += [run for run in self.predictions([*points[2:]]) if isinstance(run, Prediction)]
                mean = replace(centre, values=np.mean([run.values for run in (centre, *runs)], axis=0))
                if self.likelihood.terms(self.link(best.z, mean)).loss < best.terms.loss - 2:
                    return True
        return False

    def smooth_around(self, z: np.ndarray) -> None:
        """Keep the runs near a point from changing their method, at which the loss would jump. Acts once."""
        if not self._smoothed and self.changes(z) and isinstance(run := self.predictions([z])[0], Prediction):
            self._smoothed = True
            if run.stages <= _FEW_STAGES * run.steps:
                self.reluctance, self._known = _RELUCTANCE, {}

    def predictions(self, points: Sequence[np.ndarray]) -> list[Prediction | Exception]:
        """The outcome of the run at each point."""
        labels = [tuple(self.changes(z).items()) for z in points]
        found = {label: self._known.pop(label, None) for label in dict.fromkeys(labels)}
        due = [label for label, answer in found.items() if answer is None]
        tasks = [(dict(label), self._most_steps, self.reluctance) for label in due]
        found |= zip(due, self._run(tasks), strict=True)
        self.runs += len(due)
        self._known = dict([*self._known.items()][-_REMEMBERED:]) | found
        for error in found.values():
            if isinstance(error, InputError | SolverError):
                self.last_failure = f" A run that failed said: {error}"
            elif isinstance(error, Exception):
                raise error
        return [found[label] for label in labels]

    def terms(self, points: Sequence[np.ndarray]) -> list[Terms | None]:
        """The likelihood's terms at each point; None where the run fails."""
        return [
            None if isinstance(run, Exception) else self.likelihood.terms(self.link(z, run))
            for z, run in zip(points, self.predictions(points), strict=True)
        ]

    def loss(self, z: np.ndarray) -> float:
        """The loss at a point; infinite if the run fails."""
        if isinstance(run := self.predictions([z])[0], Exception):
            return math.inf
        if (loss := self.likelihood.terms(self.link(z, run)).loss) < self._best:
            self._best, self._most_steps = loss, _SLOWEST * max(run.steps, 100)
        return loss

    def local(self, z: np.ndarray, central: bool, free: np.ndarray | None = None) -> Local:
        """By differences in the `free` coordinates. They are one-sided at a bound or beside a failed run."""
        indices = np.arange(len(z)) if free is None else np.flatnonzero(free)
        nudges = np.diag(np.where(z + _DIFFERENCE <= self.highs, _DIFFERENCE, -_DIFFERENCE))[indices]
        points = [z, *(z + nudges), *np.clip(z - nudges * central, self.lows, self.highs)]
        runs = self.predictions(points)
        middle, *sides = (
            (z, runs[0]) if isinstance(run, Exception) else (point, run)
            for point, run in zip(points, runs, strict=True)
        )
        slopes = []
        for index, ahead, behind in zip(indices, sides, sides[len(indices) :], strict=False):
            if not (gap := ahead[0][index] - behind[0][index]):
                if not central:
                    return self.local(z, True, free)
                key, value = [*self.values(z).items()][index]
                raise SolverError(
                    f"Runs fail on both sides of {key} = {value:.6g}. Give it bounds, or another start."
                    f"{self.last_failure}"
                )
            slopes.append((self.link(*ahead) - self.link(*behind)) / gap)
        return Local(z.copy(), self.likelihood.terms(self.link(*middle)), np.column_stack(slopes))

    def link(self, z: np.ndarray, run: Any) -> np.ndarray:
        """The likelihood's link for each observation, given the run at a point."""
        return self.likelihood.link(run.values, self.likelihood.data.effort, self.values(z))


def _while_linear(change: Callable[[float], Any]) -> float:
    """The zoom for a faint value without bounds to go by. It is lengthened only as far as its slope holds."""
    factor, near = 1.0, change(1)
    while 0 < (size := np.linalg.norm(near)) < _FAINT:
        far = change(factor / 16)
        if not np.linalg.norm(far / 16 - near) < 0.03 * size:
            break
        factor, near = factor / 16, far
    return factor
