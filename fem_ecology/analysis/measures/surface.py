"""The geometry of a piecewise linear field: where it exceeds a level, and in how many pieces."""

from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components


class Surface:
    """A mesh of intervals or triangles. `twins` are the pairs (copy, original) of a periodic one."""

    def __init__(self, points: np.ndarray, cells: np.ndarray, twins: np.ndarray | None = None) -> None:
        self.points = np.asarray(points, dtype=float)
        self.dimension = self.points.shape[1]
        # One contiguous array for each corner: several times faster to gather from than the columns.
        self._corners = np.ascontiguousarray(np.asarray(cells).T)
        self.lower = np.array([axis.min() for axis in self.points.T])
        self.extent = np.array([axis.max() for axis in self.points.T]) - self.lower
        copies, originals = np.empty((2, 0), int) if twins is None else twins.T
        self._original = np.arange(len(self.points), dtype=np.int32)
        self._original[copies] = originals
        jumps = np.abs(self.points[copies] - self.points[originals]) > self.extent / 2
        self.periodic = np.flatnonzero(jumps.any(axis=0)).tolist()
        self._counted: tuple[np.ndarray, np.ndarray, np.ndarray] = np.empty(0), np.empty(0), np.empty(0)
        self.cell_areas = self._cell_areas()
        self.area = float(self.cell_areas.sum())
        typical = self.area / len(self.cell_areas)
        self.cell_size = typical if self.dimension == 1 else float(np.sqrt(typical * 4 / np.sqrt(3)))

    def _cell_areas(self) -> np.ndarray:
        first, *others = self._corners
        sides = [[axis[corner] - axis[first] for axis in self.points.T] for corner in others]
        if self.dimension == 1:
            return np.abs(sides[0][0])
        return np.abs(sides[0][0] * sides[1][1] - sides[0][1] * sides[1][0]) / 2

    @cached_property
    def weights(self) -> np.ndarray:
        """The area that belongs to each node."""
        shares = (np.bincount(corner, self.cell_areas, len(self.points)) for corner in self._corners)
        return np.asarray(sum(shares)) / len(self._corners)

    @cached_property
    def _edges(self) -> sparse.coo_array:
        """Every edge once, sorted by its lower node, with the number of cells that share it."""
        corners = self._original[self._corners]
        starts = corners[:1] if self.dimension == 1 else corners
        ends = corners[1:] if self.dimension == 1 else corners[[1, 2, 0]]
        pairs = np.minimum(starts, ends).ravel(), np.maximum(starts, ends).ravel()
        shape = (len(self.points),) * 2
        return sparse.csr_array((np.ones(starts.size, np.int8), pairs), shape=shape).tocoo()

    @cached_property
    def rim(self) -> np.ndarray:
        """The nodes on the boundary. Periodic sides are not part of it."""
        edges = self._edges
        if self.dimension == 1:
            return np.flatnonzero(np.bincount(np.concatenate([edges.row, edges.col])) == 1)
        outer = edges.data == 1
        return np.union1d(edges.row[outer], edges.col[outer])

    def offsets(self, places: np.ndarray, origin: np.ndarray) -> np.ndarray:
        """The shortest way from `origin` to each place, across periodic sides too."""
        offsets = places - origin
        for axis in self.periodic:
            offsets[..., axis] -= self.extent[axis] * np.round(offsets[..., axis] / self.extent[axis])
        return offsets

    def centre(self, inside: np.ndarray) -> np.ndarray:
        """The centre of area of the nodes in a mask."""
        points, weights = self.points[inside], self.weights[inside]
        centre = weights @ points / weights.sum()
        for axis in self.periodic:
            turn = 2 * np.pi / self.extent[axis]
            phase = np.angle(weights @ np.exp(1j * turn * (points[:, axis] - self.lower[axis])))
            centre[axis] = self.lower[axis] + phase / turn % self.extent[axis]
        return centre

    def _corners_above(self, above: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """How many each cell has, and the cells that are cut. A frame asks twice, so the answer is kept."""
        if not np.array_equal(above, self._counted[0]):
            count = np.asarray(sum(above.view(np.int8).take(corner) for corner in self._corners))
            self._counted = above, count, np.flatnonzero((count > 0) & (count < len(self._corners)))
        return self._counted[1:]

    def areas_above(self, field: np.ndarray, level: float) -> np.ndarray:
        """The exact area of each cell in which the field exceeds the level."""
        count, cut = self._corners_above(field > level)
        areas = self.cell_areas * (count == len(self._corners))
        values = np.sort(field[self._corners[:, cut]], axis=0) - level
        # The corner that is alone on its side of the level holds a small copy of the cell.
        lone_is_above = count[cut] == 1
        lone, *others = np.where(lone_is_above, values[::-1], values)
        share = np.prod([lone / (lone - other) for other in others], axis=0)
        areas[cut] = self.cell_areas[cut] * np.where(lone_is_above, share, 1 - share)
        return areas

    def contour(self, field: np.ndarray, level: float, where: np.ndarray | None = None) -> np.ndarray:
        """The level line as segments, shaped (segment, end, axis). In 1D both ends are the same point.

        With the mask `where`, only cells that have one of its nodes are looked at.
        """
        count, cut = self._corners_above(field > level)
        if where is not None:
            cut = cut[where[self._corners[:, cut]].any(axis=0)]
        corners = self._corners[:, cut]
        corners = np.take_along_axis(corners, np.argsort(field[corners], axis=0), axis=0)
        lone, *others = np.where(count[cut] == 1, corners[::-1], corners)
        ends = []
        for other in (others[0], others[-1]):
            share = (level - field[lone]) / (field[other] - field[lone])
            ends.append(self.points[lone] + share[:, None] * (self.points[other] - self.points[lone]))
        return np.stack(ends, axis=1)

    def regions(self, above: np.ndarray) -> np.ndarray:
        """A label for each node, from 0, that it shares with its connected patch or gap."""
        edges, nodes = self._edges, len(self.points)
        if len(edges.row) == nodes - 1 and np.all(edges.col == edges.row + 1):  # a plain transect
            return np.append(0, np.cumsum(above[1:] != above[:-1]))
        alike = above.take(edges.row) == above.take(edges.col)
        # An edge that leaves its region becomes a loop, so the sorted layout can be used as it is.
        links = sparse.csr_array(
            (np.ones(len(alike)), np.where(alike, edges.col, edges.row), self._row_starts), (nodes, nodes)
        )
        labels = connected_components(links, directed=False)[1][self._original]
        used = np.bincount(labels) > 0
        return (np.cumsum(used) - 1)[labels]

    @cached_property
    def _row_starts(self) -> np.ndarray:
        counts = np.bincount(self._edges.row, minlength=len(self.points))
        return np.concatenate([[0], np.cumsum(counts)]).astype(np.int32)

    def borders(self, regions: np.ndarray) -> np.ndarray:
        """The pairs of regions that touch, each pair once, shaped (pair, 2)."""
        first, second = regions[self._edges.row], regions[self._edges.col]
        differ = first != second
        first, second, count = first[differ], second[differ], regions.max() + 1
        codes = np.unique(np.minimum(first, second) * count + np.maximum(first, second))
        return np.column_stack(np.divmod(codes, count))

    def patch_areas(self, field: np.ndarray, level: float, regions: np.ndarray) -> np.ndarray:
        """The area of each patch above the level, largest first. `regions` are those of that level."""
        labels = np.where(field > level, regions, -1)
        of_cell = np.maximum.reduce([labels[corner] for corner in self._corners])
        areas = np.bincount(of_cell + 1, self.areas_above(field, level))[1:]
        return np.sort(areas[areas > 0])[::-1]


def count_patches(regions: np.ndarray, above: np.ndarray) -> int:
    """How many regions lie above the level."""
    return int(np.count_nonzero(np.bincount(regions[above])))
