"""The connected parts of a landscape: found on each rank, and joined through the ghosts."""

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from fem_ecology.fem.partition import Ints, Partition


def islands(part: Partition, links: Ints | None = None) -> tuple[int, Ints]:
    """How many there are, and the one of each owned node. Collective.

    Nodes are joined by their cells, or else by `links`, two rows of slots.
    """
    cells, comm = part.slot_of_vertex[part.cells], part.comm
    first, second = (cells[:, :-1].ravel(), cells[:, 1:].ravel()) if links is None else links
    count, pieces = _components(first, second, part.n_slots)
    counts = comm.allgather(count)
    pieces = pieces + sum(counts[: comm.rank])
    at_home = part.with_ghosts(pieces[None, : part.n_owned].astype(float))[0].astype(int)
    joints = np.unique([pieces[part.n_owned :], at_home[part.n_owned :]], axis=1)
    first, second = np.hstack(comm.allgather(joints))
    count, joined = _components(first, second, sum(counts))
    return count, joined[pieces[: part.n_owned]]


def _components(first: Ints, second: Ints, size: int) -> tuple[int, Ints]:
    graph = coo_array((np.ones(len(first)), (first, second)), shape=(size, size))
    count, labels = connected_components(graph, directed=False)
    return int(count), labels
