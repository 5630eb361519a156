"""Some cells of a mesh, and the geometry of piecewise linear fields on them."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

_BITS = 1 << np.arange(8, dtype=np.uint8)


@dataclass(frozen=True)
class Cuts:
    """The cells that a level line crosses, in a stack of frames."""

    frames: np.ndarray
    cells: np.ndarray
    inner: np.ndarray  # a corner above the level
    outer: np.ndarray  # and one that is not
    segments: np.ndarray  # of the line, shaped (cell, end, axis); in 1D both ends are the same point
    excess: np.ndarray  # the area above the level, less the weights that the cell gives its corners above


class Piece:
    """Intervals or triangles, with their nodes numbered afresh. `twins` are sorted pairs (copy, original).

    Sums over `weights` add up over the pieces of a mesh, since each piece counts only its own cells.
    """

    rim: np.ndarray  # its nodes on the boundary of the mesh
    seam: np.ndarray  # those that other pieces have too
    repeated: np.ndarray  # those that an earlier piece has

    def __init__(self, points: np.ndarray, cells: np.ndarray, twins: np.ndarray) -> None:
        # One contiguous array for each corner: several times faster to gather from than the columns.
        self.nodes, self.corners = _renumbered(np.ascontiguousarray(cells.T))
        self.points = np.array(points.take(self.nodes, axis=0), float, order="F")  # and one for each axis
        self.places = self.nodes  # a periodic copy is the same place as its original
        if len(twins):
            near = np.searchsorted(twins[:, 0], self.nodes).clip(max=len(twins) - 1)
            self.places = np.where(twins[near, 0] == self.nodes, twins[near, 1], self.nodes)
        first, *others = self.corners
        sides = [[axis[corner] - axis[first] for axis in self.points.T] for corner in others]
        twice = 2 * sides[0][0] if len(sides) == 1 else sides[0][0] * sides[1][1] - sides[0][1] * sides[1][0]
        self.cell_areas = np.abs(twice) / 2
        self.kept: dict[str, Any] = {}  # what others have worked out for it

    def of(self, field: np.ndarray) -> np.ndarray:
        """Its part of a field on the whole mesh, which is read no further."""
        first, last = self.nodes[0], self.nodes[-1]
        return field[first : last + 1] if last - first < len(self.nodes) else field.take(self.nodes)

    @cached_property
    def weights(self) -> np.ndarray:
        """The area that belongs to each node."""
        shares = (np.bincount(corner, self.cell_areas, len(self.nodes)) for corner in self.corners)
        return np.asarray(sum(shares)) / len(self.corners)

    def edges(self, names: np.ndarray) -> np.ndarray:
        """`edges_of` its cells, with other names for the nodes."""
        return edges_of(names[self.corners])

    def outline(self) -> np.ndarray:
        """The `edges` between places that only one of its cells has. In 1D, from an end to itself."""
        if len(self.corners) == 2:
            return once(np.sort(self.places[self.corners].ravel()).astype(np.int64) * (2**32 + 1))
        return once(self.edges(self.places))

    def cuts(self, fields: np.ndarray, above: np.ndarray, level: float) -> Cuts:
        """For frames, shaped (frame, node), and where they exceed the level."""
        frames, cells = self._crossed(above)
        firsts, size = frames * fields.shape[1], len(self.corners)
        sides = above.take(firsts + self.corners.take(cells, axis=1)).view(np.int8)
        count = sum(sides[1:], sides[0])
        # The corner that is alone on its side of the level holds a small copy of the cell.
        lone_is_above = count == 1
        position = sum(number * (side == lone_is_above) for number, side in enumerate(sides[1:], 1))
        turned = position * self.corners.shape[1] + cells + self.corners.shape[1] * np.arange(size)[:, None]
        lone, *rest = self.corners.take(turned, mode="wrap")  # round each cell, from its lone corner
        peak = fields.take(firsts + lone)
        shares = [(level - peak) / (fields.take(firsts + other) - peak) for other in rest]
        segments = np.empty((size - 1, len(cells), 2))  # axis first: NumPy is slow along rows of two
        for axis, ends in zip(self.points.T, segments, strict=True):
            tip = axis.take(lone)
            for end in (0, -1):
                ends[:, end] = tip + shares[end] * (axis.take(rest[end]) - tip)
        small = math.prod(shares)
        return Cuts(
            frames,
            cells,
            np.where(lone_is_above, lone, rest[0]),
            np.where(lone_is_above, rest[0], lone),
            segments.transpose(1, 2, 0),
            self.cell_areas[cells] * (np.where(lone_is_above, small, 1 - small) - count / size),
        )

    def cuts_of(self, field: np.ndarray, level: float) -> Cuts:
        """For one frame."""
        return self.cuts(field[None], field[None] > level, level)

    def _crossed(self, above: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The pairs of a frame and a cell whose corners differ, in that order."""
        bits = _packed(above)  # so that eight frames are searched at once
        first, *others = (bits.take(corner, axis=1) for corner in self.corners)
        mixed = (first ^ others[0]) | (first ^ others[-1])
        cells = np.flatnonzero(mixed.any(axis=0))
        unpacked = mixed.take(cells, axis=1)[:, None] & _BITS[: len(above), None]
        frames, which = np.divmod(np.flatnonzero(unpacked > 0), max(len(cells), 1))
        return frames, cells[which]


def edges_of(corners: np.ndarray) -> np.ndarray:
    """The edges of each cell, sorted, as the lower of their ends × 2³² + the higher."""
    starts = corners.astype(np.int64, copy=False)
    starts, ends = (starts[:1], starts[1:]) if len(starts) == 2 else (starts, starts[[1, 2, 0]])
    return np.sort((np.minimum(starts, ends) << 32 | np.maximum(starts, ends)).ravel())


def once(ascending: np.ndarray) -> np.ndarray:
    """Those of some sorted numbers that occur only once."""
    new = np.ones(len(ascending) + 1, bool)
    new[1:-1] = ascending[1:] != ascending[:-1]
    return ascending[new[1:] & new[:-1]]


def _renumbered(corners: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The nodes that are used, and the corners as indices into those."""
    lowest = corners.min()
    if corners.max() - lowest > 16 * corners.size:
        nodes, inverse = np.unique(corners, return_inverse=True)
        return nodes, inverse.reshape(corners.shape)
    used = np.bincount((corners := corners - lowest).ravel()) > 0
    return lowest + np.flatnonzero(used), (np.cumsum(used) - 1)[corners]


def _packed(above: np.ndarray) -> np.ndarray:
    """`np.packbits` along the frames, at which that is slow."""
    bits = np.zeros((-(-len(above) // 8), above.shape[1]), np.uint8)
    for bit in range(min(8, len(above))):
        rows = above[bit::8].view(np.uint8)
        bits[: len(rows)] |= rows * _BITS[bit]
    return bits
