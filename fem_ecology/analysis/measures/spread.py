"""The course of an invasion: its range, patches and front from frame to frame."""

from collections.abc import Callable, Sequence
from typing import cast

import numpy as np

from fem_ecology.analysis.measures.fronts import Compass, Front
from fem_ecology.analysis.measures.piece import Piece
from fem_ecology.analysis.measures.regions import Regions
from fem_ecology.analysis.measures.surface import Surface
from fem_ecology.scenario.setting import BALANCED, Setting

FieldAt = Callable[[float], np.ndarray]
NODE_BUDGET = 6_000_000  # frames times nodes that are looked at; longer runs are thinned
LEAST_FRAMES, MOST_FRAMES = 9, 201
_MOVED, _MOVING = 0.25, 0.05  # shares of a range on new ground: since any time, and of late
_STACKED = 1 << 19  # frames times nodes that are looked at at once


class Spread:
    """The frames of a species, a piece of the mesh at a time. Fields may be mapped from disk.

    The frames from `recent` on, the last quarter of the run, say whether anything still changes. With
    seasons, that span is made whole years if the frames allow: `spans_years`.
    """

    def __init__(
        self,
        surface: Surface,
        times: np.ndarray,
        field_at: FieldAt,
        level: float,
        origin: np.ndarray | None = None,
        setting: Setting | None = None,
    ) -> None:
        self.surface, self.field_at, self.level = surface, field_at, level
        self.setting, self.origin_given = setting or Setting(), origin
        self.all_times, self.times = times, thinned(times, surface.nodes, self.setting)
        self.first, start, end = self._first_and_last_range()
        self.releases = [at for at in self.setting.releases if at > self.times[self.first]]  # further ones
        self.recent, self.spans_years = self._start_of_recent()
        shrinking = 0 < end[0].real < start[0].real
        if origin is None:
            origin = surface.centre(self._former_range(end) if shrinking else start)
        self.compass = compass = Compass(surface, origin, len(self.times))

        areas, regions = np.zeros(len(self.times)), Regions()
        first_reach, self.reach = np.full((2, compass.count), -np.inf)  # of the occupied nodes
        for piece in surface.pieces():
            step = max(1, _STACKED // len(piece.nodes))
            for index in range(0, len(self.times), step):
                fields = np.array([piece.of(field_at(t)) for t in self.times[index : index + step]])
                above = fields > level
                cuts = piece.cuts(fields, above, level)
                whole = np.einsum("fn,n->f", above, piece.weights)
                areas[index : index + step] += whole + np.bincount(cuts.frames, cuts.excess, len(above))
                regions.add(piece, above, index)
                compass.look(piece, index, above, cuts)
                if index <= self.first < index + step:
                    first_reach = np.maximum(first_reach, compass.reach(piece, above[self.first - index]))
            self.reach = np.maximum(self.reach, compass.reach(piece, above[-1]))
        self.areas: list[float] = areas.clip(0, surface.area).tolist()
        self.patches = regions.patches(len(self.times))
        spent = np.zeros((len(self.times), compass.count), bool)
        if self.patches[self.first] > 2:  # a pattern that arises all over has no front
            spent[self.first :] = np.isfinite(compass.room) & (first_reach > 0.8 * compass.room)
        past_seam = compass.seam_reached(self.first)
        self.has_reached_seam = bool(past_seam[-1])
        self.has_lapped = self.has_reached_seam and self._moves_off()
        spent[past_seam & self.has_lapped] = True  # from then on, the origin would see it from behind
        self.fronts: list[Front] = compass.fronts(spent, for_good=not shrinking)
        self.distances = np.array([front.distances for front in self.fronts])

    def _moves_off(self) -> bool:
        """Whether the range is one patch throughout, which at some time lies aside, off its first ground."""
        patches, is_small = np.array(self.patches), 2 * np.array(self.areas) < self.surface.area
        is_aside = (patches == 1) & is_small & (2 * self.compass.sectors_seen <= self.compass.count)
        if patches.max() != 1 or not is_aside[self.first + 1 :].any():
            return False
        frames = np.flatnonzero(is_aside)
        kept = np.zeros(len(frames))  # a release beside an edge grows to one side too, but keeps its ground
        for piece in self.surface.pieces():
            weights = piece.weights * self.occupied(piece, self.times[self.first])
            kept += [weights @ self.occupied(piece, t) for t in self.times[frames]]
        return bool((2 * kept < np.minimum(np.array(self.areas)[frames], self.areas[self.first])).any())

    def _first_and_last_range(self) -> tuple[int, np.ndarray, np.ndarray]:
        """The first frame with a range, and the moments of that range and of the last frame's."""
        surface, first = self.surface, len(self.times)
        start = end = np.zeros(1 + surface.dimension, complex)
        for piece in surface.pieces():
            end = end + surface.moments(piece, self.occupied(piece, self.times[-1]))
            for index, t in enumerate(self.times[: first + 1]):
                if (above := self.occupied(piece, t)).any():
                    first, start = index, start * (index == first) + surface.moments(piece, above)
                    break
        return first % len(self.times), start, end

    def _start_of_recent(self) -> tuple[int, bool]:
        times, last = self.times, len(self.times) - 1
        start = int(self.window_starts(np.array([last]))[0])
        if not self.setting.rhythms or start == last:
            return start, False
        start = self.setting.in_season(times, start, last, np.arange(self.first, last))
        return start, bool(self.setting.imbalance(times[-1:] - times[start], times[-1])[0] <= BALANCED)

    def _former_range(self, end: np.ndarray) -> np.ndarray:
        """The moments of the first range that the last has moved on from. Failing any, those of the last."""
        surface, beyond = self.surface, np.zeros(len(self.times))
        for piece in surface.pieces():
            weights = piece.weights * self.occupied(piece, self.times[-1])
            for index, t in enumerate(self.times):
                beyond[index] += weights[~self.occupied(piece, t)].sum()
        if beyond[self.recent] < _MOVING * end[0].real:  # then it is the rear that tells
            return end
        for t in self.times[beyond > _MOVED * end[0].real]:
            field = self.field_at(t)
            former = sum(
                (surface.moments(one, one.of(field) > self.level) for one in surface.pieces()), 0 * end
            )
            if former[0]:
                return former
        return end

    def occupied(self, piece: Piece, t: float) -> np.ndarray:
        """Which nodes of a piece are above the level."""
        return np.asarray(piece.of(self.field_at(t)) > self.level)

    def area_above(self, level: float, t: float) -> float:
        """That of the nodes which exceed some other level."""
        field = self.field_at(t)
        return sum(float(piece.weights @ (piece.of(field) > level)) for piece in self.surface.pieces())

    def reach_above(self, level: float) -> np.ndarray:
        """In each sector, the distance of the furthest node that exceeds some other level in the end."""
        field, pieces = self.field_at(self.times[-1]), self.surface.pieces()
        return np.asarray(np.max([self.compass.reach(one, one.of(field) > level) for one in pieces], axis=0))

    @property
    def telling(self) -> np.ndarray:
        """Which frames are recent, but not of a season in which the range is under half the last."""
        least = self.areas[-1] / 2 if self.spans_years else 0
        return (np.arange(len(self.areas)) >= self.recent) & (np.array(self.areas) >= least)

    @property
    def can_be_broken(self) -> bool:
        """Whether habitats or further releases can make separate patches."""
        return self.setting.uneven or bool(self.releases)

    def at_level(self, level: float, times: Sequence[float]) -> "Spread":
        """The course of another level over some of the frames, from the same origin."""
        return Spread(self.surface, np.array(times), self.field_at, level, self.compass.origin, self.setting)

    def of_empty_land(self) -> "Spread":
        """The course of the land at which the species is below the level."""

        def negated(t: float) -> np.ndarray:
            return cast(np.ndarray, _Negated(self.field_at(t)))

        return Spread(self.surface, self.all_times, negated, -self.level, self.origin_given, self.setting)

    def window_starts(self, lasts: np.ndarray) -> np.ndarray:
        """The earlier frame nearest to three quarters of the way from the first sighting to each of some."""
        targets = self.times[lasts] - (self.times[lasts] - self.times[self.first]) / 4
        nearest = np.argmin(np.abs(self.times - targets[:, None]), axis=1)
        return np.asarray(np.maximum(np.minimum(nearest, lasts - 1), self.first))


class _Negated:
    """A field of which `Piece.of` still reads only its part."""

    def __init__(self, field: np.ndarray) -> None:
        self._field = field

    def __getitem__(self, nodes: slice | np.ndarray) -> np.ndarray:
        return np.asarray(-self._field[nodes])

    take = __getitem__


def thinned(times: np.ndarray, nodes: int, setting: Setting) -> np.ndarray:
    """The saved times that are looked at on a mesh of this size. One lies whole seasons before the last."""
    count = min(len(times), MOST_FRAMES, max(LEAST_FRAMES, NODE_BUDGET // nodes))
    kept = np.unique(np.rint(np.linspace(0, len(times) - 1, count)).astype(int))
    if setting.rhythms and len(kept) < len(times):
        start = min(int(np.searchsorted(times, 0.75 * times[-1])), len(times) - 2)
        start = setting.in_season(times, start, len(times) - 1, np.arange(len(times) - 1))
        kept[1 + np.argmin(np.abs(kept[1:-1] - start))] = start
    return np.asarray(times)[kept]
