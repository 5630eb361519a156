"""The lines that cells must not cross: the coast, and habitat edges snapped to it and to each other."""

from collections import defaultdict
from itertools import pairwise
from typing import Any

import numpy as np
import shapely
from shapely.ops import substring

from fem_ecology.landscape.rings import ROUND_UP, SHORTEST, closest_on_segment, without_short_edges
from fem_ecology.landscape.sizes import Sizes, spread

SNAP = 0.6
"""Of a cell: an edge that comes this close to another line gives way to it."""


class Linework:
    """Straight segments that meet only at their ends."""

    def __init__(self, land: Any, sizes: Sizes, segments: np.ndarray | None = None) -> None:
        """Start from the coast, or from given `segments` that include it."""
        self._sizes = sizes
        self._free = land
        if segments is None:
            segments = np.vstack([_segments_of(shapely.get_coordinates(ring)) for ring in self._rings(land)])
        self._segments = segments

    def add_habitat(self, shape: Any) -> None:
        """Add the edges of a habitat, where no habitat added before hides them."""
        old = shapely.STRtree(shapely.linestrings(self._segments))
        junctions: dict[int, list[np.ndarray]] = defaultdict(list)
        shapely.prepare(self._free)
        lines = [line for ring in self._rings(shape) for line in self._snapped(ring, old, junctions)]
        for index, points in junctions.items():
            start, end = self._segments[index]
            lines.append(np.array([start, *sorted(points, key=lambda at: np.linalg.norm(at - start)), end]))
        self._segments = np.vstack([np.delete(self._segments, list(junctions), 0), *map(_segments_of, lines)])
        self._free = self._free.difference(shape)

    def edges(self) -> np.ndarray:
        """(n, 2, 2) ends of the segments, cut to the cell size."""
        noded = shapely.get_parts(shapely.node(shapely.multilinestrings(self._segments)))
        # The same direction gives opposite sides of a periodic rectangle the same nodes.
        segments = shapely.get_coordinates(shapely.normalize(noded)).reshape(-1, 2, 2)
        smallest = np.minimum(self._sizes(segments[:, 0]), self._sizes(segments.mean(axis=1)))
        long = np.linalg.norm(segments[:, 1] - segments[:, 0], axis=1) > (2 - ROUND_UP) * smallest
        cut = (_segments_of(spread(segment, self._sizes, ROUND_UP)) for segment in segments[long])
        return np.vstack([segments[~long], *cut])

    def _rings(self, shape: Any) -> np.ndarray:
        """Without the points along straight sides, so that junctions may lie anywhere on those."""
        return shapely.get_rings(shapely.get_parts(shape.simplify(1e-7 * self._sizes.coarse)))

    def _snapped(self, ring: Any, old: Any, junctions: dict[int, list[np.ndarray]]) -> list[np.ndarray]:
        """The stretches of a ring that are clear of the old lines, each extended to meet them."""
        points = shapely.get_coordinates(ring)
        size = self._sizes(points).min()
        shortest = min(SHORTEST * size, 0.99 * np.linalg.norm(np.diff(points, axis=0), axis=1).min())
        near = shapely.multilinestrings(old.geometries[old.query(ring, "dwithin", SNAP * size)])
        clear = shapely.line_merge(ring.difference(shapely.line_merge(near).buffer(SNAP * size, quad_segs=4)))
        crossings = shapely.get_coordinates(ring.intersection(near))
        stretches = [
            part
            for part in shapely.get_parts(clear)
            if self._free.contains(part.interpolate(0.5, normalized=True))
        ]
        lines = [shapely.get_coordinates(stretch) for stretch in stretches if stretch.is_closed]
        stretches = [stretch for stretch in stretches if not stretch.is_closed]
        ends = [end for stretch in stretches for end in shapely.get_coordinates(stretch)[[0, -1]]]
        aims = [_aim(end, ring, crossings, size) for end in ends]
        reaches = _reaches(np.array(ends), np.array(aims), size)
        for number, stretch in enumerate(stretches):
            first, last = (
                self._junction(aims[end], reaches[end], size, old, junctions)
                for end in (2 * number, 2 * number + 1)
            )
            head, tail = _trim(stretch, first, size), _trim(stretch.reverse(), last, size)
            middle = shapely.get_coordinates(substring(stretch, head, stretch.length - tail))
            line = shapely.LineString([first, *middle, last]).simplify(1e-7 * size, preserve_topology=False)
            line = without_short_edges(shapely.get_coordinates(line), lambda at: np.full(len(at), shortest))
            if len(line) > 3 or (first != last).any():
                lines.append(line)
        return lines

    def _junction(
        self, aim: np.ndarray, snap: float, size: float, old: Any, junctions: dict[int, list]
    ) -> np.ndarray:
        """The point of the old lines at which a new one ends: an old corner if one is near, or a new one."""
        index = int(old.nearest(shapely.Point(aim)))
        start, end = self._segments[index]
        point = closest_on_segment(aim, start, end)
        # The two edges of one narrow habitat must stay apart.
        for corners, reach in (((start, end), snap), (junctions.get(index, ()), size / 50)):
            nearest = min(corners, key=lambda corner: np.linalg.norm(corner - point), default=None)
            if nearest is not None and np.linalg.norm(nearest - point) < reach:
                return nearest
        junctions[index].append(point)
        for axis, period in enumerate(self._sizes.periods):
            if period and start[axis] == end[axis] and start[axis] in (0, period):
                opposite = point.copy()
                opposite[axis] = period - point[axis]
                junctions[int(old.nearest(shapely.Point(opposite)))].append(opposite)
        return point


def _trim(stretch: Any, junction: np.ndarray, size: float) -> float:
    """How much of a stretch's start to leave out, so that the edge from its junction is not short."""
    trims = size * np.array([0.4, 0.6, 0.9, 1.4])
    gaps = np.linalg.norm(shapely.get_coordinates(stretch.interpolate(trims)) - junction, axis=1)
    return min(trims[np.argmax(gaps > SHORTEST * size)], stretch.length / 2)


def _aim(end: np.ndarray, ring: Any, crossings: np.ndarray, size: float) -> np.ndarray:
    """Where the true edge crosses an old line, if it does so close to `end`."""
    close = crossings[np.linalg.norm(crossings - end, axis=1) < 1.2 * size]
    if len(close) < 2:
        return close[0] if len(close) else end
    # Along the ring, since the far side of a narrow habitat may be nearer.
    along = shapely.line_locate_point(shapely.LineString(ring), shapely.points([end, *close]))
    apart = np.abs(along[1:] - along[0])
    return close[np.minimum(apart, ring.length - apart).argmin()]


def _reaches(ends: np.ndarray, aims: np.ndarray, size: float) -> list[float]:
    """How far each end may move to an old corner. A fence would leak if both its sides took one."""
    reaches = []
    for end, aim in zip(ends, aims, strict=True):
        gaps = np.linalg.norm(aims - aim, axis=1)[np.linalg.norm(ends - end, axis=1) < 1.5 * SNAP * size]
        reaches.append(min([SNAP * size, *(0.45 * gaps[gaps > size / 50])]))
    return reaches


def _segments_of(line: np.ndarray) -> np.ndarray:
    return np.array(list(pairwise(line))).reshape(-1, 2, 2)
