"""The cell size wanted at each place, and nodes spaced by it along a line."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from fem_ecology.landscape.chunks import chunks_of

if TYPE_CHECKING:
    from shapely.geometry.base import BaseGeometry

GROWTH = 0.2
"""Away from a zone of finer cells, each cell is this much larger than the one before."""

GENEROSITY = 1.1
"""Cells outside the lattice are asked to be a little large, since the smallest one sets the time step."""

type SizeAt = Callable[[np.ndarray], np.ndarray]


@dataclass(frozen=True)
class Sizes:
    """Cells of size `coarse`, but for `zones` of a shape and a finer size. Call it with (n, 2) points."""

    coarse: float
    zones: tuple[tuple["BaseGeometry", float], ...] = ()
    periods: tuple[float, float] = (0.0, 0.0)
    """The width and height where they are periodic, so that opposite sides get the very same sizes."""

    def __call__(self, points: np.ndarray) -> np.ndarray:
        import shapely

        size = np.full(len(points), self.coarse)
        points = np.where(points == self.periods, 0.0, points)
        for (shape, fine), edge in zip(self.zones, self._edges, strict=True):
            distance, _ = edge.query(points, distance_upper_bound=self.reach(fine))
            distance[shapely.contains_xy(shape, points)] = 0
            size = np.minimum(size, fine + GROWTH * np.maximum(distance - fine, 0))
        return size

    def reach(self, fine: float) -> float:
        """How far from a zone of this size the cells are still finer than the rest."""
        return fine + (self.coarse - fine) / GROWTH

    @cached_property
    def _edges(self) -> list[Any]:
        import shapely
        from scipy.spatial import KDTree

        shapely.prepare([shape for shape, _ in self.zones])
        dense = (shape.simplify(fine / 10).segmentize(fine) for shape, fine in self.zones)
        return [KDTree(shapely.get_coordinates(shape)) for shape in dense]


def distances_along(line: np.ndarray) -> np.ndarray:
    """The length of a line from its start to each of its points."""
    return np.concatenate([[0], np.cumsum(np.linalg.norm(np.diff(line, axis=0), axis=1))])


def points_along(line: np.ndarray, marks: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    """Interpolate a line whose points carry increasing `marks`."""
    return np.column_stack([np.interp(wanted, marks, coordinate) for coordinate in line.T])


def stations(line: np.ndarray, size: SizeAt, least: int = 1, round_up: float = 0.5) -> np.ndarray:
    """Distances along a line, ends included, that cut it into pieces of the local size."""
    probes, count = np.hstack([*_counted(line, size)])
    pieces = max(least, int(count[-1] + round_up))
    return np.interp(np.linspace(0, count[-1], pieces + 1), count, probes)


def spread(line: np.ndarray, size: SizeAt, round_up: float = 0.5) -> np.ndarray:
    """Points along a line, ends included, spaced by the local size."""
    return points_along(line, distances_along(line), stations(line, size, round_up=round_up))


def spread_between(start: float, stop: float, size: SizeAt) -> Iterator[np.ndarray]:
    """`spread` along an interval, a chunk at a time, without the last node."""
    line = np.array([[start], [stop]])
    total = max(count[-1] for _, count in _counted(line, size))
    pieces, done = max(1, int(total + 0.5)), 0
    step = total / pieces
    for probes, count in _counted(line, size):
        first, done = done, min(math.ceil(count[-1] / step), pieces)
        yield start + np.interp(np.arange(first, done) * step, count, probes)


def _counted(line: np.ndarray, size: SizeAt) -> Iterator[np.ndarray]:
    """Two rows: distances along a line, at most half a cell apart, and the count of cells up to each.

    Each chunk starts where the last one ends.
    """
    along, before = distances_along(line), 0.0
    waiting = [along]
    while waiting:
        probes = waiting.pop()
        middles = (probes[1:] + probes[:-1]) / 2
        cells = np.diff(probes) / size(points_along(line, along, middles))
        if cells.max() <= 0.5:
            count = np.cumsum(np.append(before, cells))
            before = count[-1]
            yield np.array([probes, count])
        else:
            probes = np.sort(np.concatenate([probes, middles[cells > 0.5]]))
            waiting += [probes[some.start : some.stop + 1] for some in chunks_of(probes[1:])][::-1]
