"""Pseudo-arclength steps along a curve of steady states, which may turn back in the parameter."""

from typing import NamedTuple

import numpy as np

from fem_ecology.errors import InputError, SolverError
from fem_ecology.fem.partition import Floats
from fem_ecology.solve.family import Family
from fem_ecology.solve.newton import usual_densities
from fem_ecology.solve.resolvent import Conserved, Jacobian, Resolvent

_MOST_ITERATIONS = 9
_CONVERGED = 1e-8


class Pair(NamedTuple):
    """A state and a value of the parameter, or a direction in both."""

    state: Floats
    value: float

    def plus(self, times: float, other: "Pair") -> "Pair":
        """This, and a multiple of another."""
        return Pair(self.state + times * other.state, self.value + times * other.value)


class Point(NamedTuple):
    """A steady state on the curve, and the curve's direction there."""

    at: Pair
    tangent: Pair


class Curve:
    """Lengths count the parameter's whole range as 1, and likewise each species' scale. Collective."""

    def __init__(self, family: Family, state: Floats, end: float) -> None:
        self.family, self.space, self.span = family, family.space, abs(end - family.start)
        self._middle = (family.start + end) / 2
        self.scales = usual_densities(self.space.maxima(state))
        self.conserved = Conserved([family.operator(family.start), family.operator(end)], self.scales)
        self._area = self.space.integrals(np.ones_like(state))[0]
        self._free = family.operator(family.start)[0].equations.free
        self.along = Pair(np.zeros_like(state), self.span)  # the direction of the parameter alone

    def dot(self, a: Pair, b: Pair) -> float:
        """The inner product."""
        means = self.space.integrals(a.state * b.state * self._free) / self._area
        return float(np.mean(means / self.scales**2) + a.value * b.value / self.span**2)

    def unit(self, direction: Pair) -> Pair:
        """The direction with length 1."""
        length = np.sqrt(self.dot(direction, direction))
        return Pair(direction.state / length, direction.value / length)

    def widen(self, state: Floats) -> None:
        """Let the scales grow with the densities."""
        self.scales = np.maximum(self.scales, self.space.maxima(state))

    def correct(self, guess: Pair, normal: Pair) -> Point | None:
        """The steady state in the plane through `guess` at right angles to `normal`, if Newton finds it."""
        point, before = guess, np.inf
        for _ in range(_MOST_ITERATIONS):
            try:
                step, tangent = self._newton(point, normal)
            except (InputError, SolverError):  # the step has left the values for which the model makes sense
                return None
            point = point.plus(1, step)
            moves = self.space.maxima(np.nan_to_num(np.abs(step.state), nan=np.inf)) / self.scales
            size = max(moves.max(), abs(step.value) / self.span)
            if size < _CONVERGED or 0.5 * before < size < 100 * _CONVERGED:
                operator, t = self.family.operator(point.value)
                operator.equations.hold(t, point.state)
                point.state[self.space.maxima(np.abs(point.state)) < 1e-12 * self.scales] = 0
                return Point(point, self.unit(tangent))
            if not size < min(2 * before, 10):
                return None
            before = size
        return None

    def _newton(self, point: Pair, normal: Pair) -> tuple[Pair, Pair]:
        """Newton's step within the plane, by bordering, and the tangent on the side of `normal`."""

        def rate(value: float) -> Floats:
            operator, t = self.family.operator(value)
            operator.equations.hold(t, point.state)
            return operator.rate(t, point.state)

        nudge = np.copysign(1e-7 * self.span, self._middle - point.value)
        with np.errstate(all="ignore"):
            beside, here = rate(point.value + nudge), rate(point.value)
            solve = Resolvent(Jacobian(*self.family.operator(point.value), point.state), self.conserved)
            still, tangent = Pair(solve(here), 0.0), Pair(solve((beside - here) / nudge), 1.0)
            slope = np.float64(self.dot(normal, tangent))
            step = still.plus(-self.dot(normal, still) / slope, tangent)
        return step, Pair(np.sign(slope) * tangent.state, float(np.sign(slope)))
