"""The part of an equilateral lattice that lies inside a shape."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import shapely

from fem_ecology.landscape.chunks import chunks_of
from fem_ecology.landscape.mesh import ROW_HEIGHT

_ROW = 1 << 32
"""A node's key is row * _ROW + column. Columns lean right: x = column + row / 2, in cells."""


@dataclass(frozen=True)
class Lattice:
    """Nodes, triangles, and the `rim`: edges with a triangle on their left only. Some nodes are unused."""

    points: np.ndarray
    cells: np.ndarray
    rim: np.ndarray


def lattice_in(shape: Any, spacing: float, origin: np.ndarray) -> Lattice:
    """The lattice with level rows and a node at `origin`. Empty space between parts costs nothing."""
    keys = _keys_inside(shape, spacing, origin)
    points = np.empty((len(keys), 2))
    cells, rim = [np.empty((0, 3), np.int32)], [np.empty((0, 2), np.int32)]
    for part in chunks_of(keys):
        chunk = keys[part]
        row = (chunk + _ROW // 2) // _ROW
        points[part] = np.column_stack([chunk - row * _ROW + row / 2, row * ROW_HEIGHT])
        node = np.arange(part.start, part.stop, dtype=np.int32)
        # Neighbours, anticlockwise from the one below and to the right; -1 where there is none.
        around = [_find(keys, chunk + step) for step in (1 - _ROW, 1, _ROW, _ROW - 1, -1)]
        for side in (1, 2, 3):
            edge = np.column_stack([node, around[side]])
            right, left = ((around[side] >= 0) & (around[side + turn] >= 0) for turn in (-1, 1))
            rim += [edge[left & ~right], edge[right & ~left, ::-1]]
            if side < 3:
                cells.append(np.column_stack([edge, around[side + 1]])[left])
    points *= spacing
    points += origin
    return Lattice(points, np.vstack(cells), np.vstack(rim))


def _find(keys: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    place = np.minimum(np.searchsorted(keys, wanted), len(keys) - 1)
    return np.where(keys[place] == wanted, place, -1).astype(np.int32)


def _keys_inside(shape: Any, spacing: float, origin: np.ndarray) -> np.ndarray:
    """Each row is inside from its first crossing of the shape's edge to its second, and so on."""
    corners, ring = shapely.get_coordinates(shapely.get_rings(shapely.get_parts(shape)), return_index=True)
    x, y = ((corners - origin) / [spacing, spacing * ROW_HEIGHT]).T
    edges = np.flatnonzero(ring[1:] == ring[:-1])
    low, high = np.sort(np.ceil([y[edges], y[edges + 1]]).astype(np.int64), axis=0)
    rows, edge = _ranges(low, high), np.repeat(edges, high - low)
    crossings = x[edge] + (rows - y[edge]) / (y[edge + 1] - y[edge]) * (x[edge + 1] - x[edge])
    keys = np.sort(rows * _ROW + np.ceil(crossings - rows / 2).astype(np.int64))
    return _ranges(keys[::2], keys[1::2])


def _ranges(starts: np.ndarray, stops: np.ndarray) -> np.ndarray:
    counts = stops - starts
    joined = np.repeat(stops - np.cumsum(counts), counts)
    joined += np.arange(len(joined))
    return joined
