"""The order of nodes and cells, chosen so that a node's neighbours lie in runs close to it in memory."""

from dataclasses import replace

import numpy as np

from fem_ecology.landscape.chunks import chunks_of
from fem_ecology.landscape.mesh import ROW_HEIGHT, Mesh

STRIP_COLUMNS = 1024
"""Three rows of a strip this wide stay in the processor's cache."""


def in_rows(mesh: Mesh, row_height: float | None = None, a_row: float = 0.0) -> Mesh:
    """Sort nodes by vertical strip, row and x, and cells by lowest node. One row lies at y = `a_row`."""
    order = np.argsort(_node_keys(mesh, row_height or ROW_HEIGHT * mesh.cell_size, a_row), kind="stable")
    points = mesh.points[order]
    new_number = np.empty(len(order), np.int32)
    new_number[order] = np.arange(len(order), dtype=np.int32)
    del order
    chunks = list(chunks_of(mesh.cells))
    lowest = np.concatenate([np.minimum.reduce(new_number[mesh.cells[chunk].T]) for chunk in chunks])
    cell_order = np.argsort(lowest, kind="stable")
    del lowest
    cells = np.empty(mesh.cells.shape, np.int32)
    for chunk in chunks:
        cells[chunk] = new_number[mesh.cells[cell_order[chunk]]]
    return replace(
        mesh,
        points=points,
        cells=cells,
        cell_habitat=mesh.cell_habitat[cell_order],
        facets=new_number[mesh.facets],
        periodic=new_number[mesh.periodic],
    )


def _node_keys(mesh: Mesh, row_height: float, a_row: float) -> np.ndarray:
    x = mesh.points[:, 0]
    if mesh.dimension == 1:
        return x
    across = (x - x.min()) / (np.ptp(x) * (1 + 1e-6))
    strips = max(1, round(np.ptp(x) / mesh.cell_size / STRIP_COLUMNS))
    row = np.rint((mesh.points[:, 1] - a_row) / row_height)
    return np.floor(across * strips) * (np.ptp(row) + 1) + row + across
