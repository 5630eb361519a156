"""With more ranks than cores, a small mesh is solved by one rank on each core while the others sleep.

Ranks that share a core must be woken in turn for every stage, which on a small mesh outlasts the stage.
"""

import os
import sys
import time
from collections.abc import Callable
from contextlib import suppress
from functools import cache

from fem_ecology.errors import InputError, Interrupted
from fem_ecology.fem.exchange import Floats, shared_memory
from fem_ecology.landscape.landscape import Landscape
from fem_ecology.parallel import (
    EXPECTED,
    MPI,
    Comm,
    abort,
    affinities,
    crowded,
    noting_signals,
    on_root,
    patience_after,
    world,
)

ALL_RANKS = "FEM_ECOLOGY_ALL_RANKS"
NODES_A_RANK = 20_000  # from here on, all of them work
_NAP = 0.005  # seconds


def on_enough_ranks(landscape: Landscape, work: Callable[[Comm], object], announce: bool) -> None:
    """Call `work` with the ranks that are to do it. All ranks wait for its end, and share its error."""
    if not (crowded and on_root(world, lambda: _is_small(landscape)) and (shift := _shift())):
        work(world)
        return
    if announce and world.rank == 0:
        print(
            f"The mesh is small and the ranks outnumber the cores, so {len(shift.sleepers)} of the "
            f"{world.size} will sleep. {ALL_RANKS}=1 makes them all work.",
            file=sys.stderr,
            flush=True,
        )
    shift.carry_out(work)


def sleeping_beside(comm: Comm) -> int:
    """How many ranks wait for these."""
    return len(shift.sleepers) if (shift := _shift_of(comm)) else 0


def sleepers_signals(comm: Comm) -> list[int]:
    """A signal to stop that one of those has received."""
    return [int(shift.signal[0])] if (shift := _shift_of(comm)) and shift.signal[0] else []


def working_ranks(cores_of_ranks: list[set[int]]) -> list[int]:
    """The first that each bring a core. A launcher may have bound several to the same one."""
    ranks: list[int] = []
    cores: set[int] = set()
    for rank, own in enumerate(cores_of_ranks):
        if len(cores | own) > len(ranks):
            ranks.append(rank)
            cores |= own
    return ranks


class _Shift:
    """The ranks that work and those that sleep. `signal` is in memory that they share."""

    def __init__(self, signal: Floats) -> None:
        self.signal, self.sleepers = signal, sorted({*range(world.size)} - {*working_ranks(affinities)})
        self.workers = MPI.Intracomm(world.Split(MPI.UNDEFINED if world.rank in self.sleepers else 0))
        self._line = world.Dup()

    def carry_out(self, work: Callable[[Comm], object]) -> None:
        failure: BaseException | None = None
        try:
            if world.rank not in self.sleepers:
                work(self.workers)
        except BaseException as error:
            failure = error
        with noting_signals(may_insist=False) as signals:
            self._await_all(failure, signals)
            self.signal[0] = 0
            endings = self._line.allgather((_sendable(failure), signals[:1]))
        failures = [failure, *(theirs for theirs, _ in endings)]
        failures += [Interrupted(late[0]) for _, late in endings if late]
        if first := next(filter(None, failures), None):
            raise first

    def _await_all(self, failure: BaseException | None, signals: list[int]) -> None:
        arrival, deadline = self._line.Ibarrier(), time.monotonic() + patience_after(failure)
        while not arrival.Test():
            if failure and time.monotonic() > deadline:
                abort(failure)
            if signals:
                self.signal[0] = signals[0]
            time.sleep(_NAP)


def _sendable(error: BaseException | None) -> BaseException | None:
    is_known = error is None or isinstance(error, (*EXPECTED, KeyboardInterrupt))
    return error if is_known else RuntimeError(f"rank {world.rank} failed: {error!r}")


@cache
def _shift() -> _Shift | None:
    signal = shared_memory(world, 1)
    return None if signal is None else _Shift(signal)


def _shift_of(comm: Comm) -> _Shift | None:
    shift = _shift() if _shift.cache_info().currsize else None  # making one is collective
    return shift if shift and comm == shift.workers else None


def _is_small(landscape: Landscape) -> bool:
    if os.environ.get(ALL_RANKS, "") in ("", "0"):
        with suppress(InputError):  # meshing will tell of it
            return landscape.estimate_nodes() < NODES_A_RANK * world.size
    return False
