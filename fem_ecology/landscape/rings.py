"""Closed lines, redrawn with edges of about one cell. A ring is (n, 2) points whose last is its first."""

from bisect import bisect
from collections.abc import Callable
from itertools import pairwise
from typing import Any

import numpy as np
import shapely

from fem_ecology.landscape.plan import polygons_of
from fem_ecology.landscape.sizes import SizeAt, distances_along, points_along, stations

ROUND_UP = 0.3
"""A line gets one more edge once it is within this many cells of holding it: short edges cost time steps."""
SHORTEST = 0.75
"""Of a cell: no edge is left shorter."""
_WIGGLE = 0.12
_CORNER = np.radians(35)
_CORNER_OF_LONG_SIDES = np.radians(5)


def map_rings(shape: Any, redraw: Callable[[np.ndarray], np.ndarray]) -> Any:
    """A valid MultiPolygon from redrawn rings, which have the inside on their left."""
    polygons = []
    for polygon in shapely.get_parts(shapely.orient_polygons(shape)):
        shell, *holes = (redraw(shapely.get_coordinates(ring)) for ring in shapely.get_rings(polygon))
        if len(shell) > 3:
            polygons.append(shapely.Polygon(shell, [hole for hole in holes if len(hole) > 3]))
    return polygons_of(shapely.make_valid(shapely.MultiPolygon(polygons), method="structure"))


def resampled(ring: np.ndarray, size: SizeAt) -> np.ndarray:
    """Points of a ring: its corners, and even steps between them."""
    ring = ring[np.append(True, np.diff(distances_along(ring)) > 0)]
    tolerance = _WIGGLE * size(ring).min()
    kept = _outstanding(ring, tolerance)
    start = kept[np.argmax(_turns(ring[kept]))]
    ring = np.vstack([ring[start:-1], ring[: start + 1]])
    kept = _outstanding(ring, tolerance)
    # Steps are measured on the smooth line, since wiggles would shorten them, and taken on the true one.
    smooth = ring[kept]
    along_smooth, along_ring = distances_along(smooth), distances_along(ring)
    corners = _corners(smooth, _turns(ring)[kept[:-1]], size)
    marks = [
        along_smooth[first] + stations(smooth[first : last + 1], size, round_up=ROUND_UP)[:-1]
        for first, last in pairwise(corners)
    ]
    points = points_along(ring, along_ring, np.interp(np.concatenate(marks), along_smooth, along_ring[kept]))
    return np.vstack([points, points[:1]])


def without_short_edges(line: np.ndarray, shortest: SizeAt) -> np.ndarray:
    """Drop the less salient end of each short edge. An open line keeps its ends."""
    closed = (line[0] == line[-1]).all()
    while len(line) > 2:
        shortness = np.diff(distances_along(line)) / shortest((line[1:] + line[:-1]) / 2)
        short = np.flatnonzero(shortness < 1)
        if not len(short):
            break
        count = len(line) - closed
        before = line[:count] - np.roll(line[:count], 1, 0)
        after = np.roll(line[:count], -1, 0) - line[:count]
        salience = np.abs(_cross(before, after))
        if not closed:
            salience[[0, -1]] = np.inf
        dropped: set[int] = set()
        for edge in short[np.argsort(shortness[short], kind="stable")]:
            if dropped.isdisjoint((edge + step) % count for step in (-1, 0, 1, 2)):
                dropped.add(min(edge, (edge + 1) % count, key=lambda end: salience[end]))
        line = np.delete(line[:count], list(dropped), axis=0)
        line = np.vstack([line, line[:1]]) if closed else line
    return line


def offset(ring: np.ndarray, distance: Any) -> np.ndarray:
    """Move each point of a ring to its right, which is outwards. `distance` may be one for each point."""
    chords = np.roll(ring[:-1], -1, axis=0) - np.roll(ring[:-1], 1, axis=0)
    normals = chords[:, ::-1] * [1, -1] / np.linalg.norm(chords, axis=1, keepdims=True)
    moved = ring[:-1] + normals * np.reshape(distance, (-1, 1))
    return np.vstack([moved, moved[:1]])


def signed_area(ring: np.ndarray) -> float:
    """Positive for an anticlockwise ring."""
    return float(_cross(ring[:-1] - ring[0], ring[1:] - ring[0]).sum() / 2)


def closest_on_segment(point: np.ndarray, start: np.ndarray, end: np.ndarray) -> np.ndarray:
    """The foot of a point on a segment, or of many points on as many segments."""
    along = end - start
    share = ((point - start) * along).sum(axis=-1, keepdims=True) / (along**2).sum(axis=-1, keepdims=True)
    return start + along * np.clip(share, 0, 1)


def _outstanding(ring: np.ndarray, tolerance: float) -> np.ndarray:
    """The indices of the points that Douglas and Peucker's method keeps. They ride along as heights."""
    line = shapely.LineString(np.column_stack([ring, np.arange(len(ring))]))
    kept = shapely.get_coordinates(line.simplify(tolerance, preserve_topology=False), include_z=True)[:, 2]
    if len(kept) < 4:
        return np.arange(len(ring))
    return np.unique(np.concatenate([[0, len(ring) - 1], kept]).astype(int))


def _corners(smooth: np.ndarray, true_turns: np.ndarray, size: SizeAt) -> list[int]:
    """Indices of the sharpest turns that are a cell apart, and of both ends."""
    along, turns, local = distances_along(smooth), _turns(smooth), size(smooth[:-1])
    sides = np.diff(along)
    between_long_sides = np.minimum(sides, np.roll(sides, 1)) > 2 * local
    sharp = np.flatnonzero((turns > _CORNER) | (between_long_sides & (true_turns > _CORNER_OF_LONG_SIDES)))
    corners = [0, len(smooth) - 1]
    for index in sharp[np.argsort(-turns[sharp], kind="stable")]:
        place = bisect(corners, index)
        gap = min(along[index] - along[corners[place - 1]], along[corners[place]] - along[index])
        if gap > 0.9 * local[index]:
            corners.insert(place, index)
    return corners


def _turns(ring: np.ndarray) -> np.ndarray:
    after = np.diff(ring, axis=0)
    before = np.roll(after, 1, axis=0)
    return np.abs(np.arctan2(_cross(before, after), (before * after).sum(axis=1)))


def _cross(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    return first[:, 0] * second[:, 1] - first[:, 1] * second[:, 0]
