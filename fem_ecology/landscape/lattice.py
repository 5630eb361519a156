"""The part of an equilateral lattice that lies inside a shape."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import shapely

from fem_ecology.landscape.chunks import chunks_of
from fem_ecology.landscape.mesh import ROW_HEIGHT

_ROW = 1 << 32
"""A node's key is row * _ROW + column. Columns lean right: x = column + row / 2, in cells."""
_AROUND = np.array([1 - _ROW, 1, _ROW, _ROW - 1, -1, -_ROW])
"""The steps to a node's neighbours, anticlockwise from the one below and to the right."""


@dataclass(frozen=True)
class Lattice:
    """Runs of nodes along level rows. Only their ends are held, so its size is that of its edge."""

    ends: np.ndarray
    """Ascending keys: that of the first node of a run, the one after its last, and so on."""
    spacing: float
    origin: np.ndarray
    first: int
    """The number of its first node."""

    def __len__(self) -> int:
        return int(self._before[-1])

    def points(self) -> Iterator[np.ndarray]:
        """The places of its nodes, a chunk at a time."""
        return (self.places(self._keys(chunk)) for chunk in chunks_of(self))

    def cells(self) -> Iterator[np.ndarray]:
        """Its triangles, a chunk at a time: those that point up, and then those that point down."""
        for steps in (_AROUND[1:3], _AROUND[2:4]):
            for chunk in chunks_of(self):
                second, third = self.numbers(self._keys(chunk) + steps[:, None])
                nodes = self.first + np.arange(chunk.start, chunk.stop, dtype=np.int32)
                yield np.column_stack([nodes, second, third]).compress((second >= 0) & (third >= 0), axis=0)

    def rim(self) -> np.ndarray:
        """The keys of the edges that have a triangle on their left only."""
        keys = self.outermost()
        cells, edges = self.cells_around(keys), []
        for side in (1, 2, 3):
            edge, right, left = np.column_stack([keys, keys + _AROUND[side]]), cells[side - 1], cells[side]
            edges += [edge[left & ~right], edge[right & ~left, ::-1]]
        return np.vstack(edges)

    def outermost(self) -> np.ndarray:
        """The keys of the nodes that lack a neighbour."""
        # A node has all six if it lies in the runs, and in each of six shifted copies of them.
        ends = (self.ends - np.append(_AROUND, 0)[:, None]).ravel()
        order = np.argsort(ends, kind="stable")
        depth = np.cumsum(1 - 2 * (order % 2))
        ends = ends[order]
        spans = np.flatnonzero((depth[:-1] < 7) & (self.numbers(ends[:-1]) >= 0))
        return _ranges(ends[spans], ends[spans + 1])

    def cells_around(self, keys: np.ndarray) -> np.ndarray:
        """For each of the six directions, whether these nodes have a triangle on its left."""
        present = self.numbers(keys + _AROUND[:, None]) >= 0
        return present & np.roll(present, -1, axis=0)

    def numbers(self, keys: np.ndarray) -> np.ndarray:
        """The numbers of the nodes with these keys; -1 where there is none."""
        passed = np.searchsorted(self.ends, keys, side="right")
        return np.where(passed & 1, self.first + keys - self._shifts[passed >> 1], -1).astype(np.int32)

    def places(self, keys: np.ndarray) -> np.ndarray:
        """The x and y of these keys, along a new last axis."""
        row = (keys + _ROW // 2) // _ROW
        return np.stack([keys - row * _ROW + row / 2, row * ROW_HEIGHT], axis=-1) * self.spacing + self.origin

    def _keys(self, chunk: slice) -> np.ndarray:
        nodes = np.arange(chunk.start, chunk.stop)
        return nodes + self._shifts[np.searchsorted(self._before, nodes, side="right") - 1]

    @cached_property
    def _before(self) -> np.ndarray:
        """How many nodes come before each run, and how many there are in all."""
        return np.append(0, np.cumsum(self.ends[1::2] - self.ends[::2]))

    @cached_property
    def _shifts(self) -> np.ndarray:
        """For each run, a node's key less the count of nodes before it."""
        return np.append(self.ends[::2], 0) - self._before


def lattice_in(shape: Any, spacing: float, origin: np.ndarray, first: int) -> Lattice:
    """The lattice with level rows and a node at `origin`, less the nodes that are in no triangle."""
    inside = Lattice(_crossings(shape, spacing, origin), spacing, origin, first)
    keys = inside.outermost()
    lone = keys[~inside.cells_around(keys).any(axis=0)]
    return Lattice(np.sort(np.concatenate([inside.ends, lone, lone + 1])), spacing, origin, first)


def _crossings(shape: Any, spacing: float, origin: np.ndarray) -> np.ndarray:
    """Each row is inside from its first crossing of the shape's edge to its second, and so on."""
    corners, ring = shapely.get_coordinates(shapely.get_rings(shapely.get_parts(shape)), return_index=True)
    x, y = ((corners - origin) / [spacing, spacing * ROW_HEIGHT]).T
    edges = np.flatnonzero(ring[1:] == ring[:-1])
    low, high = np.sort(np.ceil([y[edges], y[edges + 1]]).astype(np.int64), axis=0)
    rows, edge = _ranges(low, high), np.repeat(edges, high - low)
    crossings = x[edge] + (rows - y[edge]) / (y[edge + 1] - y[edge]) * (x[edge + 1] - x[edge])
    return np.sort(rows * _ROW + np.ceil(crossings - rows / 2).astype(np.int64))


def _ranges(starts: np.ndarray, stops: np.ndarray) -> np.ndarray:
    counts = stops - starts
    joined = np.repeat(stops - np.cumsum(counts), counts)
    joined += np.arange(len(joined))
    return joined
