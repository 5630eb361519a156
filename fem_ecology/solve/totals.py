"""Equations for the totals that fast reactions conserve, which multigrid can take one by one.

If u and v pair into w, adding w's equation to theirs cancels the pairing, and leaves u + w and v + w. Blocks
are by equation, species and node. Nothing pivots, so a species gets no rounding from one that does not act
on it.
"""

from collections.abc import Sequence

import numpy as np
from scipy.sparse import csr_array

from fem_ecology.fem.partition import Floats


def eliminate(blocks: Floats, pivot: int, among: Sequence[int]) -> None:
    """Work one species out of some other equations."""
    for row in among:
        blocks[row] -= blocks[row, pivot] / blocks[pivot, pivot] * blocks[pivot]


def transforms(rows: csr_array, first: int, size: int, fleeting: Sequence[int]) -> tuple[Floats, Floats]:
    """For a matrix's rows from the `first` on, the blocks to multiply it by, on the left and on the right.

    The left ones take the `fleeting` species out of the others' equations. The right ones make each total an
    unknown, in which faster movers weigh more, since that is what diffusion smooths.
    """
    entries, nodes = rows.tocoo(), rows.shape[0] // size
    node, column = entries.row // size, entries.col - first
    place = (entries.row % size * size + column % size) * np.int64(nodes) + node
    if_flat, own = (
        np.bincount(place, weights, size * size * nodes).reshape(size, size, nodes)
        for weights in (entries.data, entries.data * (node == column // size))
    )
    identity = np.broadcast_to(np.eye(size)[..., None], own.shape)
    order = [*fleeting, *(index for index in range(size) if index not in fleeting)]

    work = np.hstack([if_flat, own, identity])
    for count, pivot in enumerate(fleeting, 1):
        eliminate(work, pivot, order[count:])
    _, totals, left = np.split(work, 3, axis=1)

    work = np.hstack([totals / np.abs(totals).sum(axis=1, keepdims=True), identity])
    for pivot in order:
        eliminate(work, pivot, [row for row in order if row != pivot])
    return left, work[:, size:] / work.diagonal().T[:, None]
