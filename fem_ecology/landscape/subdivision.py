"""Cutting every cell of a mesh into equal smaller ones, which are written to disk a chunk at a time."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from fem_ecology.landscape.chunks import argsorted, chunks_of, joined, numbers, taken
from fem_ecology.landscape.edges import edge_keys, sides
from fem_ecology.landscape.limits import machines_in_job, refuse_too_many
from fem_ecology.landscape.mesh import Mesh
from fem_ecology.landscape.ordering import in_rows

_UPRIGHT, _INVERTED = ([0, 1, 0], [0, 0, 1]), ([1, 1, 0], [0, 1, 1])
"""The steps in i and in j to the three corners of a new triangle."""


def subdivided(mesh: Mesh, parts: int) -> Mesh:
    """The same ground, habitats and boundaries, with every edge in `parts` pieces.

    The new cells are in rows, so that work on a chunk of them reads only what lies near it on disk.
    """
    if parts == 1:
        return mesh
    per_cell = parts**mesh.dimension
    refuse_too_many(len(mesh.points) * per_cell, machines=machines_in_job())
    cut = _Cut(mesh, parts)
    finer = replace(
        mesh,
        points=joined(cut.points()),
        cell_habitat=joined(mesh.cell_habitat[old] for old, _ in _each(len(mesh.cells), per_cell)),
        cell_size=mesh.cell_size / parts,
    )
    if mesh.dimension == 1:
        return in_rows(replace(finer, cells=joined(cut.segments(mesh.cells))))
    finer = replace(
        finer,
        cells=joined(cut.triangles()),
        facets=joined(cut.segments(mesh.facets)),
        boundaries={
            name: (old[:, None] * parts + np.arange(parts)).ravel() for name, old in mesh.boundaries.items()
        },
    )
    return in_rows(finer)


class _Cut:
    """Nodes are numbered by formula: the old ones, those on each old edge, and those inside each old cell.

    In an old triangle, node (i, j) is i steps from corner 0 towards corner 1, and j towards corner 2.
    """

    def __init__(self, mesh: Mesh, parts: int) -> None:
        self._mesh, self._parts, self._edges = mesh, parts, _edges(mesh)
        self._inside_each = (parts - 1) * (parts - 2) // 2 if mesh.dimension == 2 else 0

    def points(self) -> Iterator[np.ndarray]:
        points, cells, parts = self._mesh.points, self._mesh.cells, self._parts
        yield from (points[chunk] for chunk in chunks_of(points))
        for edge, step in _each(len(self._edges), parts - 1):
            low, high = points[self._edges[edge] >> 32], points[self._edges[edge] & 0xFFFFFFFF]
            yield low + (high - low) * ((step + 1) / parts)[:, None]
        for cell, rank in _each(len(cells), self._inside_each):
            i, j = _steps(rank, parts - 2) + 1
            yield np.einsum("kn,nkd->nd", np.array([parts - i - j, i, j]) / parts, points[cells[cell]])

    def segments(self, pairs: np.ndarray) -> Iterator[np.ndarray]:
        for old, step in _each(len(pairs), self._parts):
            yield np.column_stack([self._along(pairs[old], step), self._along(pairs[old], step + 1)])

    def triangles(self) -> Iterator[np.ndarray]:
        parts = self._parts
        upright = parts * (parts + 1) // 2
        for cell, rank in _each(len(self._mesh.cells), parts**2):
            corner = np.where(
                rank < upright,
                _steps(rank, parts)[:, None] + np.array(_UPRIGHT)[..., None],
                _steps(rank - upright, parts - 1)[:, None] + np.array(_INVERTED)[..., None],
            )
            yield np.column_stack([self._node(cell, i, j) for i, j in zip(*corner, strict=True)])

    def _node(self, cell: np.ndarray, i: np.ndarray, j: np.ndarray) -> np.ndarray:
        mesh, parts = self._mesh, self._parts
        first = len(mesh.points) + len(self._edges) * (parts - 1)
        node = first + cell * self._inside_each + _before(i - 1, parts - 2) + j - 1
        for on, ends, step in ((j == 0, [0, 1], i), (i == 0, [0, 2], j), (i + j == parts, [1, 2], j)):
            node[on] = self._along(mesh.cells[cell[on]][:, ends], step[on])
        return node.astype(np.int32)

    def _along(self, pairs: np.ndarray, step: np.ndarray) -> np.ndarray:
        """The node that lies so many steps from the first of each pair towards the second."""
        (start, end), parts = pairs.T, self._parts
        first = len(self._mesh.points) + np.searchsorted(self._edges, edge_keys(pairs)) * (parts - 1)
        inner = first + np.where(start < end, step, parts - step) - 1
        return np.select([step == 0, step == parts], [start, end], inner).astype(np.int32)


def _edges(mesh: Mesh) -> np.ndarray:
    """The key of each edge, ascending."""
    cells = (mesh.cells[chunk] for chunk in chunks_of(mesh.cells))
    keys = joined(edge_keys(some if mesh.dimension == 1 else sides(some)) for some in cells)
    keys = taken(keys, argsorted(keys))
    return joined(keys[at[(at == 0) | (keys[at] != keys[at - 1])]] for at in numbers(len(keys)))


def _each(old: int, new_in_each: int) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """For each new thing, its old one and its rank in that. One old cell may make many chunks."""
    return (np.divmod(some, new_in_each) for some in numbers(old * new_in_each))


def _before(i: np.ndarray, rows: int) -> np.ndarray:
    """The places before row i of a triangle whose rows hold `rows` places, one fewer, and so on."""
    return i * rows - i * (i - 1) // 2


def _steps(rank: np.ndarray, rows: int) -> np.ndarray:
    """The row, and the place in that row, of each rank in such a triangle."""
    i = np.searchsorted(_before(np.arange(rows), rows), rank, side="right") - 1
    return np.array([i, rank - _before(i, rows)])
