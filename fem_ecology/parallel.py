"""Starts MPI and PETSc safely, and keeps ranks in step when something goes wrong."""

import os
import signal
import sys
import time
import traceback
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from types import TracebackType
from typing import Any

from fem_ecology.errors import InputError, Interrupted, SolverError
from fem_ecology.progress import warn

# isort: split
import petsc4py
from mpi4py import MPI


def await_all(patience: float = 20.0) -> None:
    """A barrier that explains itself if some rank has not come after so many seconds."""
    arrival, deadline = MPI.COMM_WORLD.Ibarrier(), time.monotonic() + patience
    while not arrival.Test():
        if time.monotonic() > deadline:
            warn("still waiting for the other ranks. Under mpirun, every rank must make the same call.")
            deadline = float("inf")
        time.sleep(1e-3)


await_all()
petsc4py.init(["fem-ecology", "-no_signal_handler"])  # PETSc's own would take over Ctrl-C and SIGTERM

from petsc4py import PETSc as _PETSc  # noqa: E402

PETSc: Any = _PETSc  # its type stubs do not match the library
type Comm = MPI.Intracomm

world = MPI.COMM_WORLD
EXPECTED = (InputError, SolverError, OSError, MemoryError)
_STOP_SIGNALS = (signal.SIGINT, signal.SIGTERM, signal.SIGUSR1)
_ECHO = 1.0  # seconds within which one signal may arrive again, passed on by a launcher
_failed = world.Dup()
_on_one_machine = world.size > 1 and world.allreduce(
    sys.platform == "linux" and os.environ.get("MPI_LOCALNRANKS") == str(world.size), MPI.LAND
)
affinities: list[set[int]] = world.allgather(os.sched_getaffinity(0)) if _on_one_machine else []
"""The cores that each rank may use, if all are on one Linux machine."""
crowded = _on_one_machine and world.size > len(set().union(*affinities))
if crowded and os.sched_getscheduler(0) == os.SCHED_OTHER:
    with suppress(OSError):  # so that a rank which is woken does not push aside the one that woke it
        os.sched_setscheduler(0, os.SCHED_BATCH, os.sched_param(0))


@contextmanager
def together(comm: Comm) -> Iterator[None]:
    """Raise on every rank an expected error that any rank meets. The block must not communicate."""
    met: BaseException | None = None
    try:
        yield
    except EXPECTED as error:
        met = error
    if comm.size > 1 and comm.allreduce(met is not None, MPI.LOR):
        first = next(error for error in comm.allgather(met) if error is not None)
        raise first
    if met is not None:
        raise met


def on_root[T](comm: Comm, function: Callable[[], T]) -> T:
    """Run a function on rank 0 alone, and give all ranks its value or its error."""
    with together(comm):
        value = function() if comm.rank == 0 else None
    shared: T = comm.bcast(value)
    return shared


def free_dropped(comm: Any) -> None:
    """Destroy the PETSc objects that every rank has dropped. Collective.

    On several ranks they wait for this, holding their memory and some of MPI's 2,048 communicators.
    """
    if comm.size > 1:
        PETSc.garbage_cleanup(comm)


@contextmanager
def all_or_abort(comm: Comm) -> Iterator[None]:
    """Let an error pass if every rank has one. A rank that fails alone ends the job, which would hang."""
    try:
        yield
    except BaseException as error:
        if comm.size > 1 and not _all_failed(error):
            abort(error)
        raise


@contextmanager
def noting_signals(may_insist: bool = True) -> Iterator[list[int]]:
    """Collect the signals that ask us to stop, so that the work can end at a safe point.

    A second Ctrl-C does not wait for one, if the user `may_insist`.
    """
    received: list[int] = []
    first_at = 0.0

    def note(number: int, _: object) -> None:
        nonlocal first_at
        first_at = first_at or time.monotonic()
        if may_insist and number == signal.SIGINT and time.monotonic() > first_at + _ECHO:
            raise Interrupted(number)
        received.append(number)

    try:
        earlier = {number: signal.signal(number, note) for number in _STOP_SIGNALS}
    except ValueError:  # not the main thread
        earlier = {}
    try:
        yield received
    finally:
        for number, handler in earlier.items():
            signal.signal(number, signal.SIG_DFL if handler is None else handler)


def patience_after(error: BaseException | None) -> float:
    """How many seconds a failed rank waits for the others to fail with it.

    Those that wait for it inside MPI never hear a Ctrl-C, and the user has asked to stop.
    """
    return 3.0 if isinstance(error, KeyboardInterrupt) else 15.0


def _all_failed(error: BaseException) -> bool:
    arrival, deadline = _failed.Ibarrier(), time.monotonic() + patience_after(error)
    while not (arrived := arrival.Test()) and time.monotonic() < deadline:
        time.sleep(0.002)
    return arrived


def abort(error: BaseException) -> None:
    """End the job, because this rank alone has failed."""
    is_asked = isinstance(error, KeyboardInterrupt)
    words = (
        ["Interrupted."]
        if is_asked
        else [f"Rank {world.rank} failed alone:", *traceback.format_exception(error)]
    )
    print(*words, file=sys.stderr, flush=True)
    time.sleep(0.1)  # lets the launcher pass the message on
    world.Abort(128 + signal.SIGINT if is_asked else 1)


def _end_script(kind: type[BaseException], error: BaseException, trace: TracebackType | None) -> None:
    if not _all_failed(error):
        abort(error)
    if isinstance(error, KeyboardInterrupt):  # Python would end by the signal, which mpirun takes for a crash
        kind, error = Interrupted, Interrupted(signal.SIGINT)
    if world.rank == 0:
        expected = isinstance(error, InputError | SolverError | Interrupted)
        sys.__excepthook__(
            kind, error.with_traceback(None) if expected else error, None if expected else trace
        )
    if isinstance(error, InputError | Interrupted):
        sys.exit(128 + error.signal if isinstance(error, Interrupted) else 2)


if world.size > 1 and sys.excepthook is sys.__excepthook__:
    sys.excepthook = _end_script
