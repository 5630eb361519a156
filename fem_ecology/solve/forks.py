"""The branch points met so far, and the ways on from them that are still to be followed."""

from typing import NamedTuple

import numpy as np

from fem_ecology.solve.arclength import Curve, Pair
from fem_ecology.solve.crossings import Station
from fem_ecology.solve.segment import STRAIGHT

_SAME = 1e-3  # the distance within which two points are one


class Way(NamedTuple):
    """A branch that leaves a fork. One that is `switched` to crosses the branch that led there."""

    fork: Station
    heading: Pair
    switched: bool


class Forks:
    """The first `switches` branch points are to be left both ways. Collective."""

    def __init__(self, curve: Curve, switches: int) -> None:
        self._curve, self._switches = curve, switches
        self.waiting: list[Way] = []
        self._left: list[Pair] = []
        self._beside: list[Pair] = []  # the present branch has yet to get clear of these

    def set_out(self, start: Pair) -> None:
        """Begin a branch."""
        self._left, self._beside = [], self._left + self._beside
        self.move_to(start)

    def move_to(self, place: Pair) -> None:
        """Note a state of the present branch. A close pair of branch points is no return to the first."""
        beside, self._beside = self._beside, []
        for fork in beside:
            (self._beside if self._curve.distance(place, fork) < 2 * _SAME else self._left).append(fork)

    def is_known(self, place: Pair) -> bool:
        """Whether a branch that comes here has come back to a fork."""
        return any(self._curve.distance(place, fork) < _SAME for fork in self._left)

    def add_loss(self, loss: Station) -> None:
        """Plan to follow, both ways, the branch without a species that is lost."""
        if not self.is_known(loss.point.at):
            self._beside.append(loss.point.at)
            self.waiting += [Way(loss, loss.point.tangent.times(way), False) for way in (1, -1)]

    def add_crossing(self, station: Station) -> bool:
        """Plan to follow the other branch through a branch point. False if this point was left before."""
        curve, (place, tangent) = self._curve, station.point
        if self.is_known(place):
            # The way on from here that this branch came by needs no second journey.
            self.waiting = [
                way
                for way in self.waiting
                if curve.distance(place, way.fork.point.at) > _SAME
                or curve.dot(curve.unit(way.heading), curve.unit(tangent)) > -STRAIGHT
            ]
            return False
        if self._switches > 0:
            self._switches -= 1
            self._beside.append(place)
            headings = [tangent.times(-1)] if station.is_corner else self._across(station)
            self.waiting += [Way(station, heading, True) for heading in headings]
        return True

    def _across(self, station: Station) -> list[Pair]:
        curve, space, tangent = self._curve, self._curve.space, station.point.tangent
        mode = Pair(station.spectrum.modes[station.crossing], 0.0)
        across = curve.unit(mode.plus(-curve.dot(mode, tangent), tangent))
        # The sign of an eigenvector is chance, so one that does not depend on the ranks is chosen.
        lean = space.integrals(across.state * np.exp(-space.part.owned / len(space.mesh.points)))
        sign = np.sign(lean[np.argmax(np.abs(lean))]) or 1
        return [across.times(sign), across.times(-sign)]
