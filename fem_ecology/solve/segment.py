"""One step of a branch of steady states, within which to locate what happens."""

from collections.abc import Callable
from contextlib import suppress

from scipy.optimize import brentq

from fem_ecology.solve.arclength import Curve, Pair, Point

STRAIGHT = 0.97  # the least cosine of the turn in one step
_BESIDE = 1e-3  # of a step


class NotLocated(Exception):
    """Newton's method found no steady state within the step. A shorter one may do."""


class Segment:
    """The curve between two of its points, from 0 to 1."""

    def __init__(self, curve: Curve, first: Point, last: Point) -> None:
        self._curve, self._known = curve, {0.0: first, 1.0: last}
        self._chord, self._length = curve.unit(last.at.plus(-1, first.at)), curve.distance(first.at, last.at)

    def share(self, place: Pair) -> float:
        """How far along the chord a place lies."""
        return self._curve.dot(place.plus(-1, self._known[0.0].at), self._chord) / self._length

    def passes(self, point: Point) -> bool:
        """Whether the curve runs through a point of some branch, and in the same direction."""
        curve, where = self._curve, self.share(point.at)
        if not 0 < where <= 1 or curve.distance(self.between(where), point.at) > self._length / 4:
            return False
        with suppress(NotLocated):
            is_on = curve.distance(self.at(where).at, point.at) < _BESIDE * self._length
            return is_on and curve.dot(point.tangent, self._chord) > 0
        return False

    def between(self, where: float) -> Pair:
        """On the line between the nearest known points."""
        low, high = max(k for k in self._known if k <= where), min(k for k in self._known if k >= where)
        a, b = self._known[low].at, self._known[high].at
        return a.plus((where - low) / (high - low or 1), b.plus(-1, a))

    def at(self, where: float) -> Point:
        """On the curve."""
        if where not in self._known:
            point = self._curve.correct(self.between(where), self._chord) or self._bridged(where)
            # Where two branches cross the tangent is not defined, but the chord is near it.
            if abs(self._curve.dot(point.tangent, self._chord)) < STRAIGHT**2:
                point = Point(point.at, self._chord)
            self._known[where] = point
        return self._known[where]

    def _bridged(self, where: float) -> Point:
        """From the points on either side, since Newton's method may fail right on a branch point."""
        curve, gap = self._curve, min(_BESIDE, where, 1 - where)
        before, after = (curve.correct(self.between(where + side), self._chord) for side in (-gap, gap))
        if not (before and after) or curve.distance(before.at, after.at) > 3 * gap * self._length:
            raise NotLocated
        return Point(before.at.plus(1, after.at).times(0.5), self._chord)

    def root(self, test: Callable[[Point], float], exact: bool = True) -> float:
        """Where a function of the points changes sign.

        Unless `exact`, the last stretch is interpolated: near a crossing, Newton's method may stray.
        """
        if exact:
            return float(brentq(lambda where: test(self.at(where)), 0.0, 1.0, xtol=1e-6))
        low, high = 0.0, 1.0
        for _ in range(3):
            a, b = test(self.at(low)), test(self.at(high))
            root, gap = low + (high - low) * a / (a - b), (high - low) / 20
            trial = max(low, root - gap), min(high, root + gap)
            if test(self.at(trial[0])) > 0 > test(self.at(trial[1])):
                low, high = trial
        return root
