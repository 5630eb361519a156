"""The order of nodes and cells, chosen so that a node's neighbours lie in runs close to it in memory."""

from collections.abc import Iterator
from dataclasses import replace
from functools import reduce

import numpy as np

from fem_ecology.landscape.chunks import argsorted, chunks_of, joined, taken, zeros
from fem_ecology.landscape.mesh import ROW_HEIGHT, Mesh

STRIP_COLUMNS = 1024
"""Three rows of a strip this wide stay in the processor's cache."""


def in_rows(mesh: Mesh, row_height: float | None = None, a_row: float = 0.0) -> Mesh:
    """Sort nodes by vertical strip, row and x, and cells by lowest node. One row lies at y = `a_row`."""
    order = argsorted(joined(_node_keys(mesh, row_height or ROW_HEIGHT * mesh.cell_size, a_row)))
    new_number = zeros(len(order), np.int32)
    for chunk in chunks_of(order):
        new_number[order[chunk]] = np.arange(chunk.start, chunk.stop)
    cells = joined(new_number.take(mesh.cells[chunk]) for chunk in chunks_of(mesh.cells))
    cell_order = argsorted(joined(reduce(np.minimum, cells[chunk].T) for chunk in chunks_of(cells)))
    return replace(
        mesh,
        points=taken(mesh.points, order),
        cells=taken(cells, cell_order),
        cell_habitat=taken(mesh.cell_habitat, cell_order),
        facets=taken(new_number, mesh.facets),
        periodic=new_number[mesh.periodic],
    )


def _node_keys(mesh: Mesh, row_height: float, a_row: float) -> Iterator[np.ndarray]:
    if mesh.dimension == 1:
        yield from (mesh.points[chunk, 0] for chunk in chunks_of(mesh.points))
        return
    (left, right), heights = mesh.bounds.T
    strips = max(1, round((right - left) / mesh.cell_size / STRIP_COLUMNS))
    rows = np.ptp(np.rint((heights - a_row) / row_height)) + 1
    for chunk in chunks_of(mesh.points):
        x, y = mesh.points[chunk].T
        across = (x - left) / ((right - left) * (1 + 1e-6))
        yield np.floor(across * strips) * rows + np.rint((y - a_row) / row_height) + across
