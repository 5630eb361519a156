"""Turning the edges that break the Delaunay rule, a chunk at a time. Sides are numbered as in `edges`."""

from collections.abc import Iterator

import numpy as np

from fem_ecology.landscape.chunks import argsorted, chunks_of, joined, numbers, zeros
from fem_ecology.landscape.edges import cotangents, edge_keys, sides

_ROUNDS = 100


def flip_to_delaunay(points: np.ndarray, cells: np.ndarray, group: np.ndarray) -> int:
    """Turn, in place, the edges within a group of cells whose stiffness entries are positive. Count them."""
    twin, flips = twins(cells), 0
    cotangent = joined(cotangents(points, cells[chunk]) for chunk in chunks_of(cells))
    for _ in range(_ROUNDS):
        bad = joined(_is_bad(cotangent, twin, group, chunk) for chunk in chunks_of(twin))
        # A cell takes part in one flip at a time.
        claim, before = zeros(len(cells), np.int64), flips
        for pairs in _pairs(bad, twin):
            np.maximum.at(claim, pairs // 3, pairs[:, :1])
        for pairs in _pairs(bad, twin):
            free = pairs[(claim[pairs // 3] == pairs[:, :1]).all(axis=1)]
            _flip(cells, twin, *free.T)
            changed = free.ravel() // 3
            cotangent.reshape(-1, 3)[changed] = cotangents(points, cells[changed]).reshape(-1, 3)
            flips += len(free)
        if flips == before:
            break
    return flips


def twins(cells: np.ndarray) -> np.ndarray:
    """For each side, the other side of its edge; on the boundary, itself."""
    keys = joined(edge_keys(sides(cells[chunk])) for chunk in chunks_of(cells))
    order, twin = argsorted(keys), joined(numbers(len(keys)))
    for chunk in chunks_of(order):
        some = order[chunk.start : chunk.stop + 1]
        same = np.flatnonzero(np.diff(keys[some]) == 0)
        twin[some[same]], twin[some[same + 1]] = some[same + 1], some[same]
    return twin


def _is_bad(cotangent: np.ndarray, twin: np.ndarray, group: np.ndarray, chunk: slice) -> np.ndarray:
    """Only the lower side of an edge is marked."""
    bad = cotangent[chunk] + cotangent.take(twin[chunk]) < -1e-9
    one = chunk.start + np.flatnonzero(bad)
    bad[one - chunk.start] = (one < twin[one]) & (group[one // 3] == group[twin[one] // 3])
    return bad


def _pairs(marked: np.ndarray, twin: np.ndarray) -> Iterator[np.ndarray]:
    for chunk in chunks_of(marked):
        if len(one := chunk.start + np.flatnonzero(marked[chunk])):
            yield np.column_stack([one, twin[one]])


def _flip(cells: np.ndarray, twin: np.ndarray, one: np.ndarray, other: np.ndarray) -> None:
    def after(side: np.ndarray, steps: int) -> np.ndarray:
        return side - side % 3 + (side + steps) % 3

    apex, start, end, opposite = (cells.flat[at] for at in (one, after(one, 1), after(one, 2), other))
    cells[one // 3] = np.column_stack([apex, start, opposite])
    cells[other // 3] = np.column_stack([apex, opposite, end])
    first, second = one - one % 3, other - other % 3
    old = np.concatenate([after(other, 1), after(one, 2), after(other, 2), after(one, 1)])
    new = np.concatenate([first, first + 2, second, second + 1])
    # The four outer sides tell their twins before they move, since those may be moving too.
    twin[twin[old]] = new
    twin[new] = twin[old]
    twin[first + 1], twin[second + 2] = second + 2, first + 1
