"""Pseudo-arclength steps along a curve of steady states, which may turn back in the parameter."""

from typing import NamedTuple

import numpy as np

from fem_ecology.errors import InputError, SolverError
from fem_ecology.fem.partition import Floats
from fem_ecology.solve.conserved import Conserved
from fem_ecology.solve.family import Family
from fem_ecology.solve.newton import usual_densities
from fem_ecology.solve.resolvent import Jacobian, Resolvent

_MOST_ITERATIONS = 9
_CONVERGED = 1e-8


class Pair(NamedTuple):
    """A state and a value of the parameter, or a direction in both."""

    state: Floats
    value: float

    def plus(self, times: float, other: "Pair") -> "Pair":
        """This, and a multiple of another."""
        return Pair(self.state + times * other.state, self.value + times * other.value)

    def times(self, factor: float) -> "Pair":
        """A multiple of this."""
        return Pair(factor * self.state, factor * self.value)


class Point(NamedTuple):
    """A steady state on the curve, and the curve's direction there."""

    at: Pair
    tangent: Pair


class Curve:
    """Lengths count the parameter's whole range as 1, and likewise each species' scale. Collective.

    It passes through `state`, and keeps the conserved totals of `start`.
    """

    def __init__(self, family: Family, state: Floats, end: float, start: Floats) -> None:
        self.family, self.space, self.span = family, family.space, abs(end - family.start)
        self._middle = (family.start + end) / 2
        self.scales = usual_densities(self.space.maxima(state))
        self._start, self._first_scales = start, self.scales
        first, between = (
            family.operator(family.start + share * (end - family.start)) for share in (0, 0.382)
        )
        self._count = Conserved([between], self.scales).count
        if Conserved([first], self.scales).count > self._count:
            raise InputError(
                f"at {family.name} = {family.start:g} a total is conserved that other values let go, so no "
                f"one branch leads on from there. Start beside it, with {family.name} = "
                f"{family.start + 0.001 * (end - family.start):.6g}."
            )
        common = Conserved([first, between], self.scales)
        self._common = common if common.count == self._count else None
        self._area = self.space.integrals(np.ones_like(state))[0]
        self._free = family.operator(family.start)[0].equations.free
        self.along = Pair(np.zeros_like(state), self.span)  # the direction of the parameter alone
        self._pinned: list[Pair] = []

    def conserved(self, value: float) -> Conserved:
        """The totals that cannot change. Their weights may depend on the parameter."""
        if self._common is not None:
            return self._common
        return Conserved([self.family.operator(value)], self._first_scales, self._count)

    def without(self, point: Pair, lost: np.ndarray) -> Pair:
        """With zero where `lost` is true, and the conserved totals made up by the rest.

        Newton's method would make them up with the lost species, whose growth there is next to zero.
        """
        state = np.where(lost, 0, point.state)
        return Pair(self.conserved(point.value).restored(state, self._start), point.value)

    def dot(self, a: Pair, b: Pair) -> float:
        """The inner product."""
        means = self.space.integrals(a.state * b.state * self._free) / self._area
        return float(np.mean(means / self.scales**2) + a.value * b.value / self.span**2)

    def distance(self, a: Pair, b: Pair) -> float:
        """That between two points."""
        apart = a.plus(-1, b)
        return float(np.sqrt(self.dot(apart, apart)))

    def unit(self, direction: Pair) -> Pair:
        """The direction with length 1."""
        length = np.sqrt(self.dot(direction, direction))
        return Pair(direction.state / length, direction.value / length)

    def widen(self, state: Floats) -> None:
        """Let the scales grow with the densities."""
        self.scales = np.maximum(self.scales, self.space.maxima(state))

    def pin(self, modes: list[Floats], tangent: Pair) -> None:
        """Keep the next steps from drifting along neutral modes, unless the branch itself goes that way.

        Only rounding says where a bump lies that is far from any edge, so Newton's method would never rest.
        """
        basis: list[Pair] = []
        # The eigensolver may miss one of two like modes, so earlier pins stay until they are forced.
        for index, mode in enumerate([*modes, *(one.state for one in self._pinned)]):
            rest = self.unit(Pair(mode, 0.0))
            for one in basis:
                rest = rest.plus(-self.dot(one, rest), one)
            basis += [self.unit(rest)] if self.dot(rest, rest) > (1e-6 if index < len(modes) else 0.5) else []
        shares = np.array([[self.dot(one, tangent) for one in basis]])
        mixes = np.linalg.svd(shares)[2][1:] if np.linalg.norm(shares) > 0.1 else np.eye(len(basis))
        pins = (np.tensordot(mix, [one.state for one in basis], 1) for mix in mixes)
        self._pinned = [Pair(one, 0.0) for one in pins if self._only_moves(one)]

    def unpin(self) -> None:
        """Let every mode go."""
        self._pinned = []

    def _only_moves(self, mode: Floats) -> bool:
        """Whether a mode leaves the totals alone. One that does not may belong to a very slow species."""
        net, gross = (self.space.integrals(one) / self.scales for one in (mode, np.abs(mode)))
        return bool(np.abs(net).sum() < 0.1 * gross.sum())

    def correct(self, guess: Pair, normal: Pair, slack: float = 0.0, stride: float = 1.0) -> Point | None:
        """The steady state in the plane through `guess` at right angles to `normal`, if Newton finds it.

        Its steps may grow while they are under `slack`, as they do at a kink. A short `stride` from the last
        state says that a jump may be near.
        """
        point, before = guess, np.inf
        for _ in range(_MOST_ITERATIONS):
            try:
                step, tangent, is_forced = self._newton(point, normal, stride)
            except (InputError, SolverError):  # the step has left the values for which the model makes sense
                return None
            point = point.plus(1, step)
            moves = self.space.maxima(np.nan_to_num(np.abs(step.state), nan=np.inf)) / self.scales
            size = max(moves.max(), abs(step.value) / self.span)
            if size < _CONVERGED or 0.5 * before < size < 100 * _CONVERGED:
                if is_forced:  # this is no steady state until the pins are out
                    self.unpin()
                    return self.correct(point, normal, slack, stride)
                operator, t = self.family.operator(point.value)
                operator.equations.hold(t, point.state)
                point.state[self.space.maxima(np.abs(point.state)) < 1e-12 * self.scales] = 0
                return Point(point, self.unit(tangent))
            if not size < min(max(2 * before, slack), 10):
                return None
            before = size
        return None

    def _newton(self, point: Pair, normal: Pair, stride: float) -> tuple[Pair, Pair, bool]:
        """Newton's step by bordering, the tangent on the side of `normal`, and whether a pin is forced."""

        def rate(value: float) -> Floats:
            operator, t = self.family.operator(value)
            operator.equations.hold(t, point.state)
            return operator.rate(t, point.state)

        # A finer nudge's rounding would swamp the tangent where a bump is free to slide, far from any edge.
        nudge = max(1e-7 * self.span, min(3e-5, stride / 10) * min(abs(point.value), self.span))
        nudge = np.copysign(nudge, self._middle - point.value)
        with np.errstate(all="ignore"):
            beside, here = rate(point.value + nudge), rate(point.value)
            operators = [self.family.operator(point.value + shift) for shift in (0, nudge)]
            conserved = self.conserved(point.value)
            jacobian = Jacobian(*operators[0], point.state).sparing_the_rare(
                operators, point.state, conserved
            )
            solve = Resolvent(jacobian, conserved)
            still = Pair(solve(here, self._start - point.state), 0.0)
            tangent = Pair(solve((beside - here) / nudge, self._reweighing(conserved, point, nudge)), 1.0)
            gives = [Pair(solve(one.state), 0.0) for one in self._pinned]
            (still, loads), (tangent, pulls) = (self._held(one, gives) for one in (still, tangent))
            slope = np.float64(self.dot(normal, tangent))
            step = still.plus(-self.dot(normal, still) / slope, tangent)
            is_forced = bool((np.abs(loads + step.value * pulls) > jacobian.nudge).any())
        return step, Pair(np.sign(slope) * tangent.state, float(np.sign(slope))), is_forced

    def _held(self, direction: Pair, gives: list[Pair]) -> tuple[Pair, Floats]:
        """A solution under such loads on the pinned modes that they stay put, and those loads."""
        if not gives:
            return direction, np.zeros(0)
        table = np.nan_to_num([[self.dot(a, b) for b in (*gives, direction)] for a in self._pinned])
        loads = -np.linalg.pinv(table[:, :-1]) @ table[:, -1]
        for load, give in zip(loads, gives, strict=True):
            direction = direction.plus(load, give)
        return direction, loads

    def _reweighing(self, conserved: Conserved, point: Pair, nudge: float) -> Floats | None:
        """How fast the totals come to lack more of the start, if their weights change with the value."""
        if self._common is not None:
            return None
        other, change = self.conserved(point.value + nudge), np.zeros((len(self.scales),) * 2)
        for pair in ((conserved.weights, other.weights), (conserved.local, other.local)):
            here, beside = (np.linalg.pinv(weights) @ weights for weights in pair)
            change += here @ beside - here
        return np.asarray(change @ (self._start - point.state) / nudge)
