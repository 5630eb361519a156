"""Cutting every cell of a mesh into equal smaller ones."""

from dataclasses import replace

import numpy as np

from fem_ecology.landscape.edges import edge_keys, sides
from fem_ecology.landscape.limits import refuse_too_many
from fem_ecology.landscape.mesh import Mesh


def subdivided(mesh: Mesh, parts: int) -> Mesh:
    """The same ground, habitats and boundaries, with every edge in `parts` pieces."""
    if parts == 1:
        return mesh
    refuse_too_many(len(mesh.points) * parts**mesh.dimension)
    keys = np.unique(edge_keys(mesh.cells if mesh.dimension == 1 else sides(mesh.cells)))
    low, high = mesh.points[keys >> 32, None], mesh.points[keys & 0xFFFFFFFF, None]
    on_edges = low + (high - low) * (np.arange(1, parts) / parts)[:, None]
    points = np.vstack([mesh.points, on_edges.reshape(-1, mesh.dimension)])

    def along(pairs: np.ndarray) -> np.ndarray:
        """The nodes from the first of each pair to the second."""
        inner = (
            len(mesh.points)
            + np.searchsorted(keys, edge_keys(pairs))[:, None] * (parts - 1)
            + np.arange(parts - 1)
        )
        return np.hstack(
            [pairs[:, :1], np.where(pairs[:, :1] < pairs[:, 1:], inner, inner[:, ::-1]), pairs[:, 1:]]
        )

    def pieces(pairs: np.ndarray) -> np.ndarray:
        nodes = along(pairs)
        return np.stack([nodes[:, :-1], nodes[:, 1:]], axis=2).reshape(-1, 2)

    finer = replace(
        mesh, cell_size=mesh.cell_size / parts, cell_habitat=mesh.cell_habitat.repeat(parts**mesh.dimension)
    )
    if mesh.dimension == 1:
        return replace(finer, points=points, cells=pieces(mesh.cells))

    # grid[cell, i, j] is i steps from corner 0 towards corner 1, and j towards corner 2.
    grid = np.zeros((len(mesh.cells), parts + 1, parts + 1), np.int32)
    steps = np.arange(parts + 1)
    grid[:, :, 0], grid[:, 0, :] = along(mesh.cells[:, [0, 1]]), along(mesh.cells[:, [0, 2]])
    grid[:, parts - steps, steps] = along(mesh.cells[:, [1, 2]])
    i, j = _steps_within(parts - 3) + 1
    grid[:, i, j] = len(points) + np.arange(len(grid) * len(i)).reshape(len(grid), len(i))
    inside = np.column_stack([parts - i - j, i, j]) / parts @ mesh.points[mesh.cells]
    i, j = _steps_within(parts - 1)
    upright = np.stack([grid[:, i, j], grid[:, i + 1, j], grid[:, i, j + 1]], axis=2)
    i, j = _steps_within(parts - 2)
    inverted = np.stack([grid[:, i + 1, j], grid[:, i + 1, j + 1], grid[:, i, j + 1]], axis=2)
    return replace(
        finer,
        points=np.vstack([points, inside.reshape(-1, 2)]),
        cells=np.hstack([upright, inverted]).reshape(-1, 3),
        facets=pieces(mesh.facets),
        boundaries={
            name: (old[:, None] * parts + steps[:-1]).ravel() for name, old in mesh.boundaries.items()
        },
    )


def _steps_within(total: int) -> np.ndarray:
    """All i, j >= 0 with i + j <= total."""
    steps = np.arange(total + 1)
    return np.array(np.nonzero(steps[:, None] + steps <= total))
