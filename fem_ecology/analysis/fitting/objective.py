"""The loss as a function of the unknowns' coordinates, and its local shape, from runs."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from fem_ecology.analysis.fitting.likelihoods import Likelihood, Terms
from fem_ecology.analysis.fitting.predictions import Prediction
from fem_ecology.analysis.fitting.unknowns import SURVEY, Unknown
from fem_ecology.errors import InputError, SolverError

# Adaptive time steps make a run slightly rough in its parameters, so differences must not be tiny.
_DIFFERENCE = 5e-3
_SLOWEST = 30  # times the steps of the best run so far
_REMEMBERED = 64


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


class Objective:
    """`run` gives the `Prediction`, or the error, of each of some tasks. None is made twice in a row."""

    def __init__(
        self, unknowns: Sequence[Unknown], likelihood: Likelihood, run: Callable[[list], list]
    ) -> None:
        self.unknowns, self.likelihood, self._run = unknowns, likelihood, run
        self.lows, self.highs = np.transpose([unknown.limits for unknown in unknowns])
        self.runs, self.last_failure = 0, ""
        self._known: dict[tuple, Any] = {}
        self._best, self._most_steps = math.inf, math.inf

    def values(self, z: np.ndarray) -> dict[str, float]:
        """Each key's value at a point."""
        return {unknown.key: unknown.value(x) for unknown, x in zip(self.unknowns, z, strict=True)}

    def changes(self, z: np.ndarray) -> dict[str, float]:
        """Those of the values that belong to the scenario."""
        return {key: value for key, value in self.values(z).items() if key not in SURVEY}

    def predictions(self, points: Sequence[np.ndarray]) -> list[Prediction | Exception]:
        """The outcome of the run at each point."""
        labels = [tuple(self.changes(z).items()) for z in points]
        found = {label: self._known.pop(label, None) for label in dict.fromkeys(labels)}
        due = [label for label, answer in found.items() if answer is None]
        found |= zip(due, self._run([(dict(label), self._most_steps) for label in due]), strict=True)
        self.runs += len(due)
        self._known = dict([*self._known.items()][-_REMEMBERED:]) | found
        for error in found.values():
            if isinstance(error, InputError | SolverError):
                self.last_failure = f" A run that failed said: {error}"
            elif isinstance(error, Exception):
                raise error
        return [found[label] for label in labels]

    def losses(self, points: Sequence[np.ndarray]) -> list[float]:
        """The loss at each point; infinite where the run fails."""
        losses = []
        for z, run in zip(points, self.predictions(points), strict=True):
            losses.append(
                math.inf if isinstance(run, Exception) else self.likelihood.terms(self._link(z, run)).loss
            )
            if isinstance(run, Prediction) and losses[-1] < self._best:
                self._best, self._most_steps = losses[-1], _SLOWEST * max(run.steps, 100)
        return losses

    def local(self, z: np.ndarray, central: bool) -> Local:
        """By differences, which are one-sided at a bound or beside a run that fails."""
        nudges = np.diag(np.where(z + _DIFFERENCE <= self.highs, _DIFFERENCE, -_DIFFERENCE))
        ahead, behind = z + nudges, np.clip(z - nudges * central, self.lows, self.highs)
        points = [z, *ahead, *behind]
        runs = self.predictions(points)
        known = [
            points[0] if isinstance(run, Exception) else point
            for point, run in zip(points, runs, strict=True)
        ]
        links = [
            self._link(point, runs[0] if point is z else run) for point, run in zip(known, runs, strict=True)
        ]
        slopes = []
        for index, unknown in enumerate(self.unknowns):
            first, second = 1 + index, 1 + index + len(z)
            if not (gap := known[first][index] - known[second][index]):
                if not central:
                    return self.local(z, central=True)
                raise SolverError(
                    f"Runs fail on both sides of {unknown.key} = {unknown.value(z[index]):.6g}. "
                    f"Give it bounds, or another start.{self.last_failure}"
                )
            slopes.append((links[first] - links[second]) / gap)
        return Local(z.copy(), self.likelihood.terms(links[0]), np.column_stack(slopes))

    def _link(self, z: np.ndarray, run: Any) -> np.ndarray:
        return self.likelihood.link(run.values, self.likelihood.data.effort, self.values(z))
