"""Follows branches of steady states, past the loss of species, and switches at branch points."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field

import numpy as np

from fem_ecology.errors import SolverError
from fem_ecology.solve import losses
from fem_ecology.solve.arclength import Curve, Pair, Point
from fem_ecology.solve.crossings import Crossings, Station
from fem_ecology.solve.forks import Forks, Way
from fem_ecology.solve.segment import STRAIGHT, NotLocated, Segment

_FIRST_STEP, _LONGEST_STEP, _SHORTEST_STEP = 0.01, 0.05, 1e-7
_HOP = 1e-4  # of the range
_MOST_BRANCHES = 24
_SWITCHING_STEPS, _LEAVING_STEPS = _FIRST_STEP / 4.0 ** np.arange(4), _FIRST_STEP / 10.0 ** np.arange(3)[::-1]
_CLEAR = 100  # times a spectrum's rounding


@dataclass
class Tracer:
    """Hands each station to `report` with the number of its branch. Collective.

    Branches end at the `limits` of the parameter. The first `switches` branch points are followed both ways.
    """

    curve: Curve
    limits: tuple[float, float]
    modes: int
    most_steps: int
    switches: int
    report: Callable[[int, Station], None]
    endings: list[str] = field(default_factory=list)  # why each branch ended
    troubles: dict[int, str] = field(default_factory=dict)  # by branch, an error that ended it

    def __post_init__(self) -> None:
        self._forks = Forks(self.curve, self.switches)
        self._crossings = Crossings(self.curve, self.modes, self._forks.is_known)

    def trace(self, start: Pair, direction: float) -> None:
        """Follow the branch through a steady state, and then those that it leads to."""
        along = Pair(self.curve.along.state, direction * self.curve.span)
        if (point := self.curve.correct(start, along)) is None:
            raise SolverError(
                "The first steady state is singular. Start from another value of the parameter."
            )
        self._follow([self._crossings.station(point)])
        widest, asked = self.limits, [start.value, start.value + along.value]
        while self._forks.waiting and len(self.endings) < _MOST_BRANCHES:
            way = self._forks.waiting.pop(0)
            near = [*asked, *(way.fork.point.at.value + self.curve.span * np.array([-0.05, 0.05]))]
            self.limits = widest if way.switched else (max(widest[0], min(near)), min(widest[1], max(near)))
            if first := self._leave(way):
                self._follow([way.fork._replace(kind=""), first])

    def _leave(self, way: Way) -> Station | None:
        """The first state of a branch that leaves a fork, if it is in range and has no negative density.

        No bifurcation is seen on the way to it. So a branch that merely lacks a species starts close by.
        """
        curve, fork, found = self.curve, way.fork.point.at, None
        for step in _SWITCHING_STEPS if way.switched else _LEAVING_STEPS:
            if not way.switched and (limit := self._limit(Point(fork, way.heading), step)) is not None:
                step = (limit - fork.value) / way.heading.value / 2
            if step < _SHORTEST_STEP:
                break
            point = curve.correct(guess := fork.plus(step, way.heading), way.heading)
            if not point or curve.distance(point.at, guess) > 5 * _FIRST_STEP:
                continue
            if losses.negative(curve, point).any():
                break
            if self.limits[0] <= point.at.value <= self.limits[1]:
                found = self._crossings.station(point)
                if way.switched or not found.spectrum.free_modes(_CLEAR):
                    break
        return found

    def _follow(self, first: list[Station]) -> None:
        number, here, step = len(self.endings), first[-1], _FIRST_STEP
        for station in first:
            self.report(number, station)
        self._forks.set_out(here.point.at)
        was_free, is_unsigned, has_moved = False, True, False
        for count in range(self.most_steps):
            self.curve.widen(here.point.at.state)
            here = here._replace(point=Point(here.point.at, self.curve.unit(here.point.tangent)))
            free = here.spectrum.free_modes()
            self.curve.pin(free if was_free else [], here.point.tangent)  # a bifurcation's is free but once
            try:
                passed, step, ending = self._advance(here, step)
            except SolverError as error:  # what was found so far still stands
                passed, ending, self.troubles[number] = [], "stalled", str(error)
            # An eigenvalue that began too near zero to tell crosses nothing when its sign comes to light.
            is_unsigned &= bool(free) and len(first) == 1
            if is_unsigned and passed and len(passed[-1].spectrum.free_modes()) < len(free) and was_free:
                passed = [one for one in passed[:-1] if one.kind != "branch"] + passed[-1:]
            was_free = bool(free)
            if count and passed and not ending and (last := self._closing(first[-1], here, passed)):
                passed, ending = last, "closed" if has_moved else "stalled"  # as a pattern slid round a ring
            has_moved |= abs(here.point.at.value - first[-1].point.at.value) > 1e-9 * self.curve.span
            for station in passed:
                self.report(number, station)
                self._forks.move_to(station.point.at)
                if station is passed[-1] and ending == "lost":
                    self._forks.add_loss(station)
                elif station.kind == "branch" and not self._forks.add_crossing(station):
                    ending = "joined"
                    break
            if ending:
                break
            here = passed[-1]
        self.curve.unpin()
        self.endings.append(ending or "steps")

    def _closing(self, first: Station, here: Station, passed: list[Station]) -> list[Station]:
        """The stations of a step up to the first of its branch, if it has come round to that."""
        segment = Segment(self.curve, here.point, passed[-1].point)
        if not segment.passes(first.point):
            return []
        end = segment.share(first.point.at)
        return [*(one for one in passed[:-1] if segment.share(one.point.at) < end), first]

    def _advance(self, start: Station, step: float) -> tuple[list[Station], float, str]:
        """The stations of one step, the length of the next, and why the branch ends there if it does."""
        curve, here, ending = self.curve, start.point, "stalled"
        while step > _SHORTEST_STEP:
            guess, normal, limit = here.at.plus(step, here.tangent), here.tangent, self._limit(here, step)
            if limit is not None:
                landing = here.at.plus((limit - here.at.value) / here.tangent.value, here.tangent)
                guess, normal = Pair(landing.state, limit), Pair(curve.along.state, here.tangent.value)
            ahead = curve.correct(guess, normal, stride=step)
            step /= 2
            if ahead and limit is not None:
                ahead = Point(Pair(ahead.at.state, limit), ahead.tangent)
            if not ahead or (turn := curve.dot(ahead.tangent, here.tangent)) < STRAIGHT:
                continue
            if curve.distance(ahead.at, guess) > step / 2 or losses.has_slipped(curve, here, guess, ahead):
                continue
            if (
                here.at.value > self.limits[0] > ahead.at.value
                or here.at.value < self.limits[1] < ahead.at.value
            ):
                continue
            following = min(step * (3 if turn > 0.995 else 2), _LONGEST_STEP)
            reached = "" if limit is None else "limit"
            with suppress(NotLocated):
                if losses.negative_in_places(curve, ahead):
                    if passed := self._past_local_loss(start, ahead):
                        return passed, following, reached
                elif not losses.negative_despite_arrivals(curve, ahead):
                    passed, reached = self._passed(start, ahead, reached)
                    return passed, following, reached
                ending = "negative"
        with suppress(NotLocated):  # a kink at zero density lets no step pass below it
            if (bare := self._extinction(here, losses.fading(curve, here))) is not None:
                return [self._crossings.station(bare)._replace(kind="branch")], step, "lost"
        if ending == "stalled" and (beyond := self._past_corner(start)) is not None:
            return [beyond], _FIRST_STEP, ""
        return [], step, ending

    def _past_corner(self, here: Station) -> Station | None:
        """The state just beyond a kink, such as a `min` that turns everywhere at once, if as stable."""
        curve, (state, value) = self.curve, here.point.at
        onward = Pair(curve.along.state, np.copysign(curve.span, here.point.tangent.value))
        ahead = curve.correct(Pair(state, value + _HOP * onward.value), onward, slack=100 * _HOP, stride=0)
        if ahead is None or not self.limits[0] < ahead.at.value < self.limits[1]:
            return None
        if curve.distance(ahead.at, here.point.at) > 100 * _HOP or losses.negative_in_places(curve, ahead):
            return None
        there = self._crossings.station(ahead)
        is_alike = (
            there.spectrum.unstable == here.spectrum.unstable and not losses.negative(curve, ahead).any()
        )
        return there if is_alike else None

    def _limit(self, here: Point, step: float) -> float | None:
        """The limit that a step would pass, or nearly reach."""
        limit = max(self.limits) if here.tangent.value > 0 else min(self.limits)
        past = here.at.value + 1.1 * step * here.tangent.value - limit
        return limit if past * here.tangent.value > 0 else None

    def _passed(self, here: Station, ahead: Point, ending: str) -> tuple[list[Station], str]:
        """The stations of one step, in order: its bifurcations and its end."""
        space, last = self.curve.space, []
        if (lost := losses.negative(self.curve, ahead)).any():
            # A species dies out. The way on is the branch without it.
            species = int(np.argmax(lost))
            segment = Segment(self.curve, here.point, ahead)
            where = segment.root(lambda point: space.integrals(point.at.state)[species], exact=False)
            end = segment.between(where)
            ahead = segment.at(0.9 * where)
            # A total of zero may be one patch's deficit against another's remnant. Or two species may
            # die out one after the other.
            uneven = space.maxima(np.abs(end.state)) > 1e-3 * space.maxima(here.point.at.state)
            if uneven[lost].any() or losses.vanished(self.curve, here.point, ahead).any():
                raise NotLocated
            end = self.curve.without(end, lost[:, None])
            if (bare := self.curve.correct(end, self.curve.along)) is None:
                return [self._crossings.station(ahead)], "negative"
            last, ending = [self._crossings.station(bare)._replace(kind="branch")], "lost"
        elif (
            bare := self._extinction(here.point, losses.vanished(self.curve, here.point, ahead))
        ) is not None:
            return [self._crossings.station(bare)._replace(kind="branch")], "lost"
        there = self._crossings.station(ahead)
        if not ending:  # a range may end right on a bifurcation
            there = there._replace(spectrum=there.spectrum.after(here.spectrum))
        return [*self._crossings.between(here, there), there, *last], ending

    def _past_local_loss(self, here: Station, sunk: Point) -> list[Station]:
        """The stations of a step in which some patches empty and others last, if that is all that happens."""
        curve = self.curve
        ahead = losses.with_places_emptied(curve, sunk)
        if ahead is None or ahead.tangent.value * here.point.tangent.value <= 0:
            return []
        if curve.distance(ahead.at, sunk.at) > 2 * curve.distance(here.point.at, sunk.at):
            return []
        if losses.vanished(curve, here.point, ahead).any():  # a shorter step will find its last place
            return []
        if (there := self._crossings.station(ahead)).spectrum.unstable != here.spectrum.unstable:
            return []
        # Where a patch empties, this branch crosses the one without it, unless the others send it much.
        back = ahead.at.plus((here.point.at.value - ahead.at.value) / ahead.tangent.value, ahead.tangent)
        onward = Pair(self.curve.along.state, ahead.tangent.value)
        emptied = self.curve.correct(back, onward) if losses.nodes_below_zero(self.curve, sunk) > 1 else None
        if (
            emptied
            and (before := self._crossings.station(emptied)).spectrum.unstable == there.spectrum.unstable + 1
        ):
            with suppress(NotLocated):
                crossings = self._crossings.between(before, there, sharpness=1e-4)
                return [*(one._replace(is_corner=True) for one in crossings), there]
        return [there]

    def _extinction(self, here: Point, lost: losses.Which) -> Point | None:
        """The nearest point on the branch without some species at which they start to grow when rare."""
        curve, (state, value) = self.curve, here.at
        onward = Pair(curve.along.state, np.copysign(curve.span, here.tangent.value))
        for reach in (1e-4, 1e-3, 1e-2, 0.1, 0.5) if lost.any() else ():
            values = np.clip(value + reach * onward.value * np.array([-1, 1]), *self.limits)
            first, last = (
                curve.correct(curve.without(Pair(state, one), lost[:, None]), onward) for one in values
            )
            if first is None or last is None:
                break
            for one in self._crossings.between(self._crossings.station(first), self._crossings.station(last)):
                sizes = curve.space.maxima(np.abs(one.spectrum.modes[one.crossing])) / curve.scales
                if one.kind == "branch" and sizes[lost].max() > 1e-6 * sizes.max():
                    return one.point
        return None
