"""The edges of a triangle mesh. Side `3 * cell + k` is the edge that faces corner k of that cell."""

import numpy as np


def sides(cells: np.ndarray) -> np.ndarray:
    """The two nodes of every side, in the direction in which its cell runs."""
    return cells[:, [1, 2, 2, 0, 0, 1]].reshape(-1, 2)


def edge_keys(pairs: np.ndarray) -> np.ndarray:
    """One number for each pair of nodes, whichever comes first."""
    first, last = pairs[:, 0], pairs[:, -1]
    return np.minimum(first, last).astype(np.int64) << 32 | np.maximum(first, last)


def shared_sides(cells: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The two sides that make each inner edge."""
    keys = edge_keys(sides(cells))
    order = np.argsort(keys, kind="stable")
    same = np.flatnonzero(np.diff(keys[order]) == 0)
    return order[same], order[same + 1]


def outer_sides(cells: np.ndarray) -> np.ndarray:
    """The nodes of the edges that belong to one cell only."""
    return np.delete(sides(cells), np.concatenate(shared_sides(cells)), axis=0)


def cotangents(points: np.ndarray, cells: np.ndarray) -> np.ndarray:
    """That of the angle facing each side. An edge's stiffness entry is minus half the sum over its sides."""
    places = points.take(cells, axis=0)
    corners = places[..., 0] + 1j * places[..., 1]
    turn = np.conj(np.roll(corners, -1, axis=1) - corners) * (np.roll(corners, 1, axis=1) - corners)
    return (turn.real / turn.imag).ravel()
