"""Spreads a study's runs over the cores of this machine, or over the ranks under `mpirun`.

The leader makes runs too, and between its time steps it hands out work. So no core only waits, and a short
study is over before any worker has been started.
"""

import os
import time
from collections import deque
from collections.abc import Callable, Sequence
from contextlib import suppress
from multiprocessing.connection import Connection
from typing import Any

from threadpoolctl import threadpool_limits

from fem_ecology.analysis.studies.bench import Bench
from fem_ecology.analysis.studies.links import NAP, ChildLink, Link, RankLink
from fem_ecology.errors import InputError, Interrupted, SolverError, at
from fem_ecology.landscape.limits import BYTES_PER_NODE, available_memory
from fem_ecology.parallel import EXPECTED, MPI, all_or_abort, noting_signals, world
from fem_ecology.scenario.values import whole

type Job = Callable[[Bench, Any], Any]

_HIRE_AFTER = 1.0  # seconds of work, which is about what a worker takes to start
_WORKER_BYTES = 200e6
_STEPS_BETWEEN_VOTES = 8
_LOST = "The process that made this run died, perhaps for lack of memory. Try fewer jobs."


def lead[T](study: Callable[["Crew"], T], jobs: int | None) -> T:
    """Carry out a study on rank 0 while the others work for it. All get its answer, or its error."""
    with at("jobs"):
        jobs = None if jobs is None else whole(jobs, least=1)
    line = world.Dup()
    outcome: Any = None
    # As in the workers: idle threads of BLAS would spin on the cores that those need.
    threads = None if "OMP_NUM_THREADS" in os.environ else 1
    with threadpool_limits(threads), noting_signals() as signals, all_or_abort(world):
        if world.rank:
            _serve(RankLink(line, 0), signals)
            line.send(None, 0)
        else:
            crew = Crew([RankLink(line, rank) for rank in range(1, world.size)], jobs, signals)
            try:
                outcome = study(crew)
            except (*EXPECTED, Interrupted) as error:
                outcome = error
            finally:
                crew.dismiss()
    line.Free()
    if world.size > 1:
        stopped = (outcome.signal, str(outcome)) if isinstance(outcome, Interrupted) else None
        stopped, outcome = world.bcast((stopped, None if stopped else outcome))
        outcome = Interrupted(*stopped) if stopped else outcome
    if isinstance(outcome, BaseException):
        raise outcome
    return outcome


class Crew:
    """The leader's view of the workers."""

    def __init__(self, ranks: list[Link], jobs: int | None, signals: list[int]) -> None:
        self.bench, self._all_ranks = Bench(MPI.COMM_SELF, self._attend), _shared_bench(signals)
        self._links, self._idle, self._signals = [*ranks], list[Link](), signals
        self._jobs, self._vacancies = jobs, 0 if ranks else (jobs or _cores()) - 1
        self._busy: dict[Link, int] = {}
        self._briefed: dict[Link, Job] = {}
        self._waiting: deque[tuple[int, Any]] = deque()
        self._job: Any = None
        self._done: Callable[[int, Any], None] = lambda index, answer: None
        self._began, self._next_look = time.monotonic(), 0.0

    def expect(self, nodes: int) -> None:
        """Start no more workers than memory holds with meshes of this size, unless the user chose."""
        if self._jobs is None:
            room = int(available_memory() / (_WORKER_BYTES + nodes * BYTES_PER_NODE))
            self._vacancies = max(0, min(self._vacancies, room - 1))

    def map(
        self,
        job: Job,
        tasks: Sequence[Any],
        done: Callable[[int, Any], None] = lambda index, answer: None,
        *,
        split: bool = False,
    ) -> list[Any]:
        """The answer of `job(bench, task)` to each task, or its error. `done` hears of each at once.

        With `split`, under `mpirun`, the runs are made in turn and each is divided among all the ranks.
        """
        answers: list[Any] = [None] * len(tasks)

        def note(index: int, answer: Any) -> None:
            answers[index] = answer
            done(index, answer)

        self._job, self._done, self._waiting = job, note, deque(enumerate(tasks))
        try:
            while self._waiting or self._busy:
                if self._waiting:
                    index, task = self._waiting.popleft()
                    note(index, self._split(task) if split and world.size > 1 else self._own(task))
                else:
                    time.sleep(NAP)
                    self._attend()
        except _Abandoned as stop:
            raise stop.args[0] from None
        return answers

    def dismiss(self) -> None:
        """End the workers, also in the middle of a run."""
        while self._links:
            self._links.pop().close()

    def _own(self, task: Any) -> Any:
        self._next_look = 0.0
        self._attend()
        return _attempt(self._job, self.bench, task)

    def _split(self, task: Any) -> Any:
        for link in self._links:
            self._assign(link, task, split=True)
        return _attempt(self._job, self._all_ranks, task)

    def _assign(self, link: Link, task: Any, split: bool = False) -> None:
        link.send((None if self._briefed.get(link) is self._job else self._job, task, split))
        self._briefed[link] = self._job

    def _attend(self) -> None:
        if (now := time.monotonic()) < self._next_look:
            return
        self._next_look = now + 2 * NAP
        if self._signals:
            raise _Abandoned(Interrupted(self._signals[0]))
        try:
            for link in [link for link in self._links if link.poll()]:
                self._hear(link)
            while self._idle and self._waiting:
                link, (index, task) = self._idle.pop(), self._waiting.popleft()
                self._busy[link] = index
                with suppress(OSError):  # its death shows at the next look
                    self._assign(link, task)
            starting = len(self._links) - len(self._busy)
            if self._vacancies and len(self._waiting) > starting and now > self._began + _HIRE_AFTER:
                self._links.append(ChildLink())
                self._vacancies -= 1
        except Exception as error:
            raise _Abandoned(error) from None

    def _hear(self, link: Link) -> None:
        try:
            answer = link.recv()
            self._idle.append(link)
        except (EOFError, OSError):
            answer = SolverError(_LOST)
            self._links.remove(link)
            self._idle = [other for other in self._idle if other is not link]
            self._vacancies += link in self._busy
            link.close()
        if link in self._busy:
            self._done(self._busy.pop(link), answer)


def or_raise(answers: list[Any]) -> list[Any]:
    """The answers of `Crew.map`, for work that cannot go on without every one."""
    for answer in answers:
        if isinstance(answer, Exception):
            raise answer
    return answers


def serve_parent(descriptor: int) -> None:
    """The whole life of a worker that a leader has started."""
    with suppress(EOFError, OSError):
        _serve(Connection(descriptor), [])


class _Abandoned(BaseException):
    """Ends a run for a cause outside it, so it must not be taken for a failure of that run."""


def _serve(link: Link, signals: list[int]) -> None:
    next_look = 0.0

    def attend() -> None:
        nonlocal next_look
        if (now := time.monotonic()) > next_look:
            next_look = now + 0.1
            if link.poll():  # only a dismissal comes during a run
                raise _Abandoned

    alone, all_ranks = Bench(MPI.COMM_SELF, attend), _shared_bench(signals)
    job: Any = None
    link.send("ready")
    while (message := link.recv()) is not None:
        new_job, task, split = message
        job = new_job or job
        with suppress(_Abandoned):
            answer = _attempt(job, all_ranks if split else alone, task)
            if not split:
                link.send(answer)


def _attempt(job: Job, bench: Bench, task: Any) -> Any:
    try:
        with all_or_abort(bench.comm):
            return job(bench, task)
    except (InputError, SolverError, OSError) as error:
        return error.with_traceback(None)  # which would keep the run's arrays alive
    except MemoryError:
        return SolverError("Out of memory. Use larger cells, or fewer jobs.")
    except Exception as error:  # one strange run must not cost the hundreds beside it
        return SolverError(f"The run met an internal error: {type(error).__name__}: {error}")


def _shared_bench(signals: list[int]) -> Bench:
    """A bench on all ranks, which must agree on when to stop."""
    steps = 0

    def attend() -> None:
        nonlocal steps
        steps += 1
        if steps % _STEPS_BETWEEN_VOTES == 0 and (signal := world.allreduce(max([0, *signals]), MPI.MAX)):
            raise _Abandoned(Interrupted(signal))

    return Bench(world, attend)


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
