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
    corners = (points[:, 0] + 1j * points[:, 1])[cells]
    turn = np.conj(np.roll(corners, -1, axis=1) - corners) * (np.roll(corners, 1, axis=1) - corners)
    return (turn.real / turn.imag).ravel()


def flip_to_delaunay(points: np.ndarray, cells: np.ndarray, group: np.ndarray) -> int:
    """Turn, in place, the edges within a group of cells whose stiffness entries are positive. Count them."""
    flips = 0
    for _ in range(100):
        one, other = shared_sides(cells)
        cotangent = cotangents(points, cells)
        bad = (cotangent[one] + cotangent[other] < -1e-9) & (group[one // 3] == group[other // 3])
        if not bad.any():
            break
        one, other = one[bad], other[bad]
        # A cell takes part in one flip at a time.
        claim = np.full(len(cells), -1)
        np.maximum.at(claim, one // 3, one)
        np.maximum.at(claim, other // 3, one)
        free = (claim[one // 3] == one) & (claim[other // 3] == one)
        one, other = one[free], other[free]
        apex, (start, end), opposite = cells.flat[one], sides(cells)[one].T, cells.flat[other]
        cells[one // 3] = np.column_stack([apex, start, opposite])
        cells[other // 3] = np.column_stack([apex, opposite, end])
        flips += len(one)
    return flips
