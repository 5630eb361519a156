"""Which nodes each rank owns, and how it learns the values of its neighbours' nodes."""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from fem_ecology.fem.exchange import Forest, SharedForest, exchange
from fem_ecology.landscape.mesh import Mesh
from fem_ecology.parallel import Comm

type Floats = NDArray[np.float64]
type Ints = NDArray[np.integer]

_ROWS_PER_BAND = 32
_MOST_BANDS_PER_RANK = 8  # more would share an invasion out better, but each border costs at every stage


class Partition:
    """One rank's part of a mesh.

    Mesh nodes are numbered row by row, so a run of them is a band. Bands are dealt to the ranks in turn,
    which shares out an invasion wherever it starts. But each border adds ghosts and slows linear solvers,
    so where nothing is skipped each rank has `one_band`. A rank holds every cell that touches one of its
    nodes, so assembly needs no messages.

    Values live in *slots*: first the `n_owned` nodes, then the ghosts. A periodic copy of a node is a
    vertex of its own, but shares the slot of its original.
    """

    def __init__(self, mesh: Mesh, comm: Comm, *, one_band: bool = False) -> None:
        self.mesh, self.comm = mesh, comm
        pairs = np.asarray(mesh.periodic, dtype=np.int64).reshape(-1, 2)
        self._copies, self._originals = pairs[np.argsort(pairs[:, 0])].T
        n_nodes = len(mesh.points)
        row = min(1.1 * n_nodes**0.5, 1024) if mesh.points.shape[1] == 2 else n_nodes
        most = 1 if one_band else _MOST_BANDS_PER_RANK
        turns = int(np.clip(n_nodes / (comm.size * _ROWS_PER_BAND * row), 1, most))
        self._band_size = -(-n_nodes // (comm.size * turns))
        self._edges = np.minimum(np.arange(comm.size * turns + 1) * self._band_size, n_nodes)

        mine = np.concatenate([self._band(b) for b in range(comm.rank, comm.size * turns, comm.size)])
        self.owned = mine[self.original(mine) == mine]
        self.n_owned = len(self.owned)
        self.cell_ids = self._touching_cells()
        corners = np.asarray(mesh.cells[self.cell_ids])
        self.vertices = _distinct(corners.ravel()).astype(np.int64)
        self.cells = np.searchsorted(self.vertices, corners).astype(np.int32)
        self.points: Floats = np.asarray(mesh.points[self.vertices])
        own_copies = self._copies[self._owner(self._copies) == comm.rank]
        needed = self.original(np.concatenate([self.vertices, own_copies]))
        self.ghosts = np.unique(needed[self._owner(needed) != comm.rank])
        self.n_slots = self.n_owned + len(self.ghosts)
        self.slot_of_vertex = self.slot(self.vertices)
        self._halos: dict[int, Forest | SharedForest] = {}

    def original(self, nodes: Ints) -> Ints:
        """The nodes, with each periodic copy replaced by its original."""
        if not len(self._copies):
            return nodes
        near = np.minimum(np.searchsorted(self._copies, nodes), len(self._copies) - 1)
        return np.where(self._copies[near] == nodes, self._originals[near], nodes)

    def slot(self, nodes: Ints) -> Ints:
        """The slots of mesh nodes that this rank holds."""
        nodes = self.original(nodes)
        as_ghost = self.n_owned + np.searchsorted(self.ghosts, nodes)
        as_owned = np.searchsorted(self.owned, nodes)
        return np.where(self._owner(nodes) == self.comm.rank, as_owned, as_ghost).astype(np.int32)

    def owns(self, nodes: Ints) -> NDArray[np.bool_]:
        """Which of some mesh nodes are this rank's."""
        return np.asarray(self._owner(self.original(nodes)) == self.comm.rank)

    def owned_slots(self, nodes: Ints) -> Ints:
        """The slots of those among some mesh nodes that this rank owns."""
        return self.slot(nodes[self.owns(nodes)])

    def ghost_homes(self) -> tuple[Ints, Ints]:
        """For each ghost, the rank that owns it and its slot there."""
        starts = self._edges - np.searchsorted(self._copies, self._edges)
        sizes = np.diff(starts).reshape(-1, self.comm.size)
        earlier = (np.cumsum(sizes, axis=0) - sizes).ravel()
        band = self.ghosts // self._band_size
        within = self.ghosts - np.searchsorted(self._copies, self.ghosts) - starts[band]
        return band % self.comm.size, earlier[band] + within

    def with_ghosts(self, values: Floats) -> Floats:
        """Rows of owned values, extended to all slots. Collective."""
        if self.comm.size == 1:
            return values
        if len(values) not in self._halos:
            self._halos[len(values)] = self._halo(len(values))
        extended = np.empty((len(values), self.n_slots))
        extended[:, : self.n_owned] = values
        self._halos[len(values)].begin(extended)
        self._halos[len(values)].end(extended)
        return extended

    def numbering(self) -> Ints:
        """For each slot, its node's number in PETSc's vectors, which list rank after rank. Collective."""
        first = self.comm.exscan(self.n_owned) or 0
        return self.with_ghosts(first + np.arange(self.n_owned, dtype=float)[None])[0].astype(np.int64)

    def blocks(self, values: Floats) -> Iterator[tuple[int, Floats]]:
        """Pass rows of owned values to rank 0 band by band, in mesh order. Every rank must exhaust this."""
        comm, slots = self.comm, self.with_ghosts(values)
        for band, first in enumerate(self._edges[:-1]):
            nodes, owner = self._band(band), band % comm.size
            if len(nodes) and comm.rank in (0, owner):
                mine = comm.rank == owner
                block = (
                    np.take(slots, self.slot(nodes), axis=1) if mine else np.empty((len(values), len(nodes)))
                )
                if comm.rank != 0:
                    comm.Ssend(block, 0)
                    continue
                if not mine:
                    comm.Recv(block, owner)
                yield int(first), block

    def _halo(self, rows: int) -> Forest | SharedForest:
        """What fills the ghosts in so many rows of slots. Collective."""
        ranks, slots = self.ghost_homes()
        strides, row = np.array(self.comm.allgather(self.n_slots)), np.arange(rows)[:, None]
        here, there = row * self.n_slots + self.n_owned + np.arange(len(ranks)), row * strides[ranks] + slots
        return exchange(self.comm, rows * self.n_slots, here.ravel(), np.tile(ranks, rows), there.ravel())

    def _band(self, band: int) -> Ints:
        return np.arange(self._edges[band], self._edges[band + 1])

    def _owner(self, nodes: Ints) -> Ints:
        return nodes // self._band_size % self.comm.size

    def _touching_cells(self) -> Ints:
        bands = list(pairwise(self._edges))[self.comm.rank :: self.comm.size]
        return _distinct(np.concatenate([self.mesh.cells_touching(*band) for band in bands]))


def _distinct(numbers: Ints) -> Ints:
    """`np.unique`, which takes many times as long by hashing."""
    ascending = np.sort(numbers)
    return np.append(ascending[:1], ascending[1:][ascending[1:] != ascending[:-1]])
