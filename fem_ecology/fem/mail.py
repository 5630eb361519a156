"""Lays out what mail.c passes between ranks at every stage of the compiled operator.

Ghosts travel in pieces, so that those which sleep cost next to nothing. Ranks on one Linux machine read each
other's pieces in shared memory. Otherwise a PETSc star forest carries them.
"""

import ctypes
from typing import Any

import numpy as np

from fem_ecology.fem.exchange import Forest, shared_memory
from fem_ecology.fem.partition import Floats, Ints, Partition
from fem_ecology.parallel import MPI, Comm, PETSc

_PIECE = 64  # nodes at most
_LINE = 8  # doubles in a cache line


class _Mail(ctypes.Structure):
    _fields_ = (
        *((name, ctypes.c_int64) for name in ("n_sent", "n_taken", "n_neighbours", "rank", "size")),
        *((name, ctypes.c_void_p) for name in ("sent", "taken", "first_reader", "readers", "neighbours")),
        ("boxes", ctypes.c_void_p * 2),
        *((name, ctypes.c_uint64) for name in ("round", "vote")),
        *((name, ctypes.c_void_p) for name in ("bells", "ballots", "cores")),
        *((name, ctypes.c_void_p) for name in ("begin", "end", "reduce", "forest", "comm")),
        *((name, ctypes.c_void_p) for name in ("real", "replace", "max")),
        ("failed", ctypes.c_int64),
    )


class Mail:
    """The `Mail` of mail.c, for registers that hold the ghosts from `first_ghost` on. Collective.

    `ghost_readers` has a row of a ghost and a slice for each slice that reads a ghost.
    """

    def __init__(self, part: Partition, species: int, first_ghost: int, ghost_readers: Ints) -> None:
        comm, (homes, slots) = part.comm, part.ghost_homes()
        goes_on = (np.diff(homes, prepend=-1) == 0) & (np.diff(slots, prepend=-1) == 1) & (slots % _PIECE > 0)
        firsts = np.flatnonzero(~goes_on)
        homes, counts = homes[firsts], np.diff(firsts, append=len(slots))
        wanted = np.column_stack([slots[firsts], counts])
        asked = comm.alltoall([wanted[homes == rank] for rank in range(comm.size)])
        sent = np.concatenate(asked)
        outbox = _places(sent[:, 1], species)
        there = np.empty(len(homes), np.int64)  # where each piece lies in its sender's outbox
        there[np.argsort(homes, kind="stable")] = np.concatenate(
            comm.alltoall(np.split(outbox[:-1], np.cumsum([len(one) for one in asked[:-1]])))
        )
        neighbours = np.union1d(homes, np.flatnonzero([len(one) for one in asked]))

        self._mail = _Mail(len(sent), len(homes), len(neighbours), comm.rank, comm.size)
        self._kept: list[Any] = []
        starts = np.cumsum([0, *comm.allgather(outbox[-1])])
        if self._share_memory(comm, starts[-1], 3 + species, len(neighbours)):
            outbox, inbox = outbox + starts[comm.rank], there + starts[homes]
        else:
            inbox = outbox[-1] + _places(counts, species)
            self._use_petsc(comm, inbox, homes, there)

        piece_of = np.cumsum(~goes_on) - 1
        pieces, readers = np.unique([piece_of[ghost_readers[:, 0]], ghost_readers[:, 1]], axis=1)
        for name, array in {
            "sent": np.column_stack([sent, outbox[:-1]]),
            "taken": np.column_stack([first_ghost + firsts, counts, inbox[: len(counts)]]),
            "first_reader": np.searchsorted(pieces, np.arange(len(counts) + 1)),
            "readers": readers,
            "neighbours": neighbours,
        }.items():
            setattr(self._mail, name, self._address(np.ascontiguousarray(array, dtype=np.int64)))
        self.pointer = ctypes.pointer(self._mail)

    def check(self) -> None:
        """Raise if PETSc or MPI has reported an error to the kernel."""
        if self._mail.failed:
            raise PETSc.Error(self._mail.failed)

    def _share_memory(self, comm: Comm, box: int, ballot: int, n_neighbours: int) -> bool:
        sizes = [2 * (comm.size + 1) * _LINE, 2 * box, 2 * comm.size * ballot, comm.size]
        if (memory := shared_memory(comm, sum(sizes))) is None:
            return False
        bells, boxes, ballots, cores = np.split(memory, np.cumsum(sizes[:-1]))
        expected = bells.view(np.uint32).reshape(2, comm.size + 1, -1)[..., 0]
        expected[:, comm.rank], expected[:, -1] = n_neighbours, comm.size
        comm.Barrier()
        self._mail.boxes[:] = [self._address(side) for side in np.split(boxes, 2)]
        self._mail.bells, self._mail.ballots, self._mail.cores = map(self._address, (bells, ballots, cores))
        return True

    def _use_petsc(self, comm: Comm, inbox: Ints, homes: Ints, there: Ints) -> None:
        here, lengths = np.arange(inbox[0], inbox[-1]), np.diff(inbox)
        roots = np.repeat(homes, lengths), here + np.repeat(there - inbox[:-1], lengths)
        forest, mail = Forest(comm, int(inbox[0]), here, *roots), self._mail
        self._kept += [forest, comm]
        mail.boxes[:] = [self._address(np.zeros(inbox[-1]))] * 2
        mail.begin, mail.end = _function(PETSc, "PetscSFBcastBegin"), _function(PETSc, "PetscSFBcastEnd")
        mail.reduce = _function(MPI, "MPI_Allreduce")
        mail.forest, mail.comm = forest.handle, comm.handle
        mail.real, mail.replace, mail.max = MPI.DOUBLE.handle, MPI.REPLACE.handle, MPI.MAX.handle

    def _address(self, array: Floats | Ints) -> int:
        self._kept.append(array)
        return array.ctypes.data


def _places(counts: Ints, species: int) -> Ints:
    """Where pieces of so many nodes start in a box, and where the last ends. None shares a cache line."""
    return np.append(0, np.cumsum(-(-(1 + species * counts) // _LINE) * _LINE))


def _function(module: Any, name: str) -> int | None:
    """The address of a function in the library that an extension module is linked with."""
    return ctypes.cast(ctypes.CDLL(module.__file__)[name], ctypes.c_void_p).value
