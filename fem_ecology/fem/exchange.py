"""The two things that ranks tell each other from Python at every step: ghost values, and maxima.

Both go through PETSc and MPI, unless the ranks outnumber the cores of a single machine. MPI waits by polling
and napping, which then costs half a millisecond each time. So they pass values through shared memory
instead, and sleep on semaphores while they wait. The compiled operator has `mail.py` for its stages.
"""

import ctypes
import mmap
import os
import secrets
from collections.abc import Iterable
from contextlib import suppress
from functools import cache
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from fem_ecology.parallel import MPI, Comm, PETSc, crowded, world

type Floats = NDArray[np.float64]
type Ints = NDArray[np.integer]

_SEMAPHORE = 64  # bytes; more than a sem_t takes
_MOST_MAXIMA = 512
_MEMORY = Path("/dev/shm")


def exchange(comm: Comm, size: int, here: Ints, ranks: Ints, there: Ints) -> "Forest | SharedForest":
    """What fills the places `here` in a flat array from the places `there` in the arrays of `ranks`."""
    return SharedForest(here, ranks, there) if _takes_turns(comm) else Forest(comm, size, here, ranks, there)


def agree_on_maxima(comm: Comm, values: Floats) -> None:
    """Replace an array by its greatest values on any rank."""
    if _takes_turns(comm) and values.size <= _MOST_MAXIMA:
        _turns().maxima(values)
    else:
        comm.Allreduce(MPI.IN_PLACE, values, MPI.MAX)


def count_all(comm: Comm, own: int) -> int:
    """The sum of a count over the ranks, by way of maxima, which are quick on crowded cores too."""
    counts = np.zeros(comm.size)
    counts[comm.rank] = own
    agree_on_maxima(comm, counts)
    return int(counts.sum())


def shared_memory(comm: Comm, size: int) -> Floats | None:
    """Zeros that all ranks see, if they are on one Linux machine. Collective.

    Unlike a window of MPI's, which all ranks must free together, it goes when the last of them drops it.
    """
    path, memory = None, None
    if comm.rank == 0:
        with suppress(OSError), (made := _MEMORY / f"fem-ecology-{secrets.token_hex(16)}").open("xb") as file:
            try:
                os.fchmod(file.fileno(), 0o600)
                os.posix_fallocate(file.fileno(), 0, 8 * size)  # or a full folder would end us with SIGBUS
                path = made
            finally:
                if path is None:
                    made.unlink()
    if (path := comm.bcast(path)) is None:
        return None
    with suppress(OSError), path.open("r+b") as file:
        memory = np.frombuffer(mmap.mmap(file.fileno(), 8 * size))
    all_see_it = comm.allreduce(memory is not None, MPI.LAND)
    if comm.rank == 0:
        path.unlink()
    return memory if all_see_it else None


class Forest:
    """PETSc's star forest."""

    def __init__(self, comm: Comm, size: int, here: Ints, ranks: Ints, there: Ints) -> None:
        self._forest = PETSc.SF().create(comm)
        roots = np.column_stack([ranks, there]).ravel()
        self._forest.setGraph(size, here.astype(PETSc.IntType), roots.astype(PETSc.IntType))
        self.handle: int = self._forest.handle

    def begin(self, array: Floats) -> None:
        """Start to fill the array."""
        self._forest.bcastBegin(MPI.DOUBLE, array, array, MPI.REPLACE)

    def end(self, array: Floats) -> None:
        """Wait until it is filled."""
        self._forest.bcastEnd(MPI.DOUBLE, array, array, MPI.REPLACE)


class SharedForest:
    """The same through shared memory. Two exchanges must not overlap."""

    def __init__(self, here: Ints, ranks: Ints, there: Ints) -> None:
        wanted = world.alltoall([there[ranks == rank] for rank in range(world.size)])
        self._given = np.concatenate(wanted)
        firsts = world.alltoall(np.cumsum([0, *map(len, wanted[:-1])]).tolist())
        self._taken = [(int(rank), firsts[rank], here[ranks == rank]) for rank in np.unique(ranks)]
        self._turns = _turns()
        self._turns.make_room(
            len(self._given), {*ranks.tolist(), *(r for r, w in enumerate(wanted) if len(w))}
        )

    def begin(self, array: Floats) -> None:
        """See `Forest`."""
        self._turns.offer(array.take(self._given))

    def end(self, array: Floats) -> None:
        """See `Forest`."""
        offers, flat = self._turns.offers(), array.reshape(-1)
        for rank, first, places in self._taken:
            flat[places] = offers[rank, first : first + len(places)]


class _Turns:
    """A semaphore from each rank to each other, and boards on which each has a row.

    A board has two sides, used in turn: no rank gets two rounds ahead of one that it waits for.
    """

    def __init__(self) -> None:
        self._rank, self._others = world.rank, range(1, world.size)
        self._libc = ctypes.CDLL(None)
        self._kept, bells = _shared((world.size, world.size, _SEMAPHORE // 8))
        self._bells = [[ctypes.c_void_p(bell.ctypes.data) for bell in row] for row in bells]
        for bell in self._bells[self._rank]:
            self._libc.sem_init(bell, 1, 0)
        self._also_kept, self._maxima = _shared((2, world.size, _MOST_MAXIMA))
        self._window, self._offers = _shared((2, world.size, 1))
        self._neighbours: list[int] = []
        world.Barrier()

    def make_room(self, count: int, neighbours: set[int]) -> None:
        self._neighbours = sorted({*self._neighbours, *neighbours})
        if (count := world.allreduce(count, MPI.MAX)) > self._offers.shape[2]:
            self._window.Free()
            self._window, self._offers = _shared((2, world.size, count))

    def offer(self, values: Floats) -> None:
        self._offers = self._offers[::-1]
        self._offers[0, self._rank, : len(values)] = values
        self._ring(self._neighbours)

    def offers(self) -> Floats:
        self._wait(self._neighbours)
        return np.asarray(self._offers[0])

    def maxima(self, values: Floats) -> None:
        self._maxima = self._maxima[::-1]
        board = self._maxima[0, :, : len(values)]
        board[self._rank] = values
        if self._rank:
            self._ring([0])
            self._wait([0])
        else:
            self._wait(self._others)
            self._ring(self._others)
        board.max(axis=0, out=values)

    def _ring(self, ranks: Iterable[int]) -> None:
        for rank in ranks:
            self._libc.sem_post(self._bells[rank][self._rank])

    def _wait(self, ranks: Iterable[int]) -> None:
        for rank in ranks:
            while self._libc.sem_wait(self._bells[self._rank][rank]):  # a signal broke in
                pass


def _shared(shape: tuple[int, ...]) -> tuple[MPI.Win, Floats]:
    window = MPI.Win.Allocate_shared(8 * int(np.prod(shape)) * (world.rank == 0), comm=world)
    return window, np.ndarray(shape, float, window.Shared_query(0)[0])


def _takes_turns(comm: Comm) -> bool:
    return crowded and comm == world


@cache
def _turns() -> _Turns:
    return _Turns()
