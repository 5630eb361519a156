"""Runs a scenario into a folder, and continues one that was stopped."""

import shlex
import time
from collections.abc import Iterator
from contextlib import AbstractContextManager, nullcontext
from dataclasses import asdict
from functools import partial
from pathlib import Path

from fem_ecology.collective import collective
from fem_ecology.errors import InputError, Interrupted, SolverError, at
from fem_ecology.fem.compiler import CompilerFailed
from fem_ecology.fem.space import Space
from fem_ecology.landscape.limits import bytes_per_node, refuse_too_many
from fem_ecology.landscape.mesh import Mesh
from fem_ecology.parallel import MPI, Comm, all_or_abort, noting_signals, on_root, together, world
from fem_ecology.progress import Progress
from fem_ecology.recording import Recorder
from fem_ecology.results.checkpoint import Checkpoint
from fem_ecology.results.folder import CHECKPOINTS, damaged
from fem_ecology.results.result import Result
from fem_ecology.results.resuming import last_checkpoint, refuse_unready
from fem_ecology.results.stored_mesh import read_mesh
from fem_ecology.results.writer import RunWriter
from fem_ecology.scenario.files import load
from fem_ecology.scenario.resolution import RUNS
from fem_ecology.scenario.scenario import Scenario
from fem_ecology.scenario.setting import sparse_frames_warning
from fem_ecology.solve.integrator import Integrator, wants_one_band
from fem_ecology.solve.stepper import Record
from fem_ecology.start import start_warnings, started
from fem_ecology.surplus import on_enough_ranks, sleepers_signals

_MOST_UNASKED = 500  # frames


@collective
def run(
    scenario: Scenario | str | Path, out: str | Path, *, overwrite: bool = False, progress: bool = True
) -> Result:
    """Solve a scenario, and write its frames, totals and checkpoints into a folder.

    Under `mpirun`, call it on every rank. Ctrl-C, SIGTERM and SIGUSR1 stop it at a checkpoint.

    Args:
        scenario: A `Scenario`, a TOML file, or the name of a shipped scenario.
        out: The run folder.
        overwrite: Whether an earlier run in that folder may be replaced.
        progress: Whether to show progress on standard error.
    """
    began = time.perf_counter()
    with all_or_abort(world):
        with together(world):
            scenario = load(scenario)
            scenario.require_until()
            scenario.require_landscape()
        on_root(world, lambda: RunWriter.refuse_existing(out, overwrite))
        begin = partial(_run_anew, scenario, out, overwrite, progress, began)
        on_enough_ranks(scenario.require_landscape(), begin, progress)
        return Result(out)


def _run_anew(
    scenario: Scenario, out: str | Path, overwrite: bool, progress: bool, began: float, comm: Comm
) -> None:
    space = _space_for(scenario, comm)
    clock = _Clock(began)
    with _naming(scenario):  # all that can be wrong with the input shows here, before the folder is touched
        integrator = started(scenario, space)
    with (
        noting_signals() as signals,
        Recorder(space, lambda: RunWriter.create(out, scenario, space.mesh, overwrite)) as folder,
    ):
        _begin(integrator, folder)
        _carry_on(integrator, folder, clock, signals, progress, Path(out))
    _pass_on(signals, space)


@collective
def resume(result: Result | str | Path, *, until: float | None = None, progress: bool = True) -> Result:
    """Continue a run from its last checkpoint, on any number of ranks.

    Args:
        result: A result or its folder.
        until: A new end, to extend the run.
        progress: Whether to show progress on standard error.
    """
    began = time.perf_counter()
    with all_or_abort(world):
        with together(world):
            earlier = Result(result._folder if isinstance(result, Result) else result)
            refuse_unready(earlier)
            scenario = _ending_at(earlier.scenario, until)
        if earlier.status == "finished" and scenario.until == earlier.info.get("until"):
            return earlier
        go_on = partial(_run_further, earlier, scenario, progress, began)
        on_enough_ranks(scenario.require_landscape(), go_on, progress)
        return Result(earlier.path)


def _run_further(earlier: Result, scenario: Scenario, progress: bool, began: float, comm: Comm) -> None:
    with together(comm):
        saved = last_checkpoint(earlier)
        t = saved.state["t"] if saved else None
        if scenario.require_until() < (t or 0):
            raise InputError(f"{earlier.path} has already reached t = {t!r}. Give a later end.")
        mesh = read_mesh(earlier.path, earlier.info) if saved else None
    space = _space_for(scenario, comm, mesh)
    clock = _Clock(began, earlier.info.get("seconds"))
    with _naming(scenario):
        integrator = Integrator(scenario, space) if saved else started(scenario, space)
    if saved:
        _restore(integrator, saved, earlier.path)
    with (
        noting_signals() as signals,
        Recorder(space, lambda: RunWriter.reopen(earlier.path, scenario, t, space.mesh)) as folder,
    ):
        if saved:
            _warn_beforehand(integrator, folder)  # a later end may need finer cells
        else:
            _begin(integrator, folder)
        _carry_on(integrator, folder, clock, signals, progress, earlier.path)
    _pass_on(signals, space)


def _space_for(scenario: Scenario, comm: Comm, mesh: Mesh | None = None) -> Space:
    landscape = scenario.require_landscape()
    with _naming(scenario):
        space = Space(landscape, comm, mesh, one_band=wants_one_band(scenario))
        here = comm.Split_type(MPI.COMM_TYPE_SHARED)
        nodes = here.allreduce(space.n_owned)
        here.Free()
        with together(comm), at("landscape"):  # the mesh fits, but many species or their matrices may not
            refuse_too_many(nodes, bytes_per_node(len(scenario.model.species), scenario.solver.method))
    return space


def _restore(integrator: Integrator, saved: Checkpoint, path: Path) -> None:
    try:
        usual = asdict(Record())
        for name, value in saved.state.items():
            if not isinstance(value, int | float if isinstance(usual[name], float) else type(usual[name])):
                raise TypeError(f"'{name}' has the wrong type")
        integrator.restore(saved.state, saved.read(integrator.space.part.owned))
    except InputError:
        raise
    except (TypeError, ValueError, LookupError) as error:  # its checksum is right, but no run wrote it
        raise damaged(path / CHECKPOINTS[0], error) from None


def _pass_on(signals: list[int], space: Space) -> None:
    """A signal that came too late to stop this run must still stop the script that called it."""
    if (signal := space.maxima([signals[:1]])[0]) > 0:
        raise Interrupted(int(signal), "Stopped, just as the run had finished.")


def _begin(integrator: Integrator, folder: Recorder) -> None:
    _warn_beforehand(integrator, folder)
    folder.habitats()
    folder.frame(0.0, integrator.equations.names, integrator.state)


def _warn_beforehand(integrator: Integrator, folder: Recorder) -> None:
    scenario, space = integrator.scenario, integrator.space
    survey = integrator.equations.coefficients.survey(RUNS)

    def messages() -> list[str | None]:
        return [*start_warnings(scenario, space.mesh, survey), sparse_frames_warning(scenario, space.mesh)]

    for message in filter(None, on_root(space.comm, messages)):
        folder.warn(message)


def _carry_on(
    integrator: Integrator, folder: Recorder, clock: "_Clock", signals: list[int], progress: bool, path: Path
) -> None:
    scenario, space = integrator.scenario, integrator.space

    def take_stock(checkpoint: bool = True) -> None:
        if checkpoint:
            folder.checkpoint(*integrator.snapshot())
        for message in integrator.warnings():
            folder.warn(message)
        folder.note(**integrator.figures(), seconds=clock.seconds(**integrator.seconds, write=folder.seconds))

    def stopped(signal: int) -> Interrupted:
        command = f"fem-ecology resume {shlex.quote(str(path))}"
        return Interrupted(signal, f"Stopped at t = {integrator.t:g}. Continue with `{command}`.")

    take_stock(checkpoint=False)
    checkpointed, watched = time.monotonic(), integrator.record.steps
    with Progress("Solving", scenario.require_until(), enabled=progress and space.comm.rank == 0) as bar:
        try:
            for _ in _steps_and_frames(integrator, folder):
                # Ranks must agree on when to stop, but quick steps are not worth a message each.
                if integrator.record.steps - watched < (8 if integrator.steps_are_quick else 1):
                    continue
                heard = signals[:1] or sleepers_signals(space.comm)
                waited, signal = space.maxima([[time.monotonic() - checkpointed], heard])
                watched = integrator.record.steps
                bar.update(integrator.t)
                if signal > 0 or waited >= scenario.solver.checkpoint_every:
                    take_stock()
                    checkpointed = time.monotonic()
                if signal > 0:
                    raise stopped(int(signal))
        except (InputError, SolverError) as error:
            folder.remember(**integrator.figures())
            if signals and isinstance(error, CompilerFailed):  # the signal reached the compiler too
                raise stopped(signals[0]) from None
            raise
        bar.update(integrator.t)
    if not folder.has_frame(integrator.t):  # resumed with the checkpoint's own time for its end
        folder.frame(integrator.t, integrator.equations.names, integrator.advance(integrator.t))
    take_stock()


def _steps_and_frames(integrator: Integrator, folder: Recorder) -> Iterator[None]:
    """Pauses after each burst of steps, when the folder holds every frame up to the present."""
    times = integrator.scenario.save_times()
    # An earlier end such as 50/3 may differ from its frame's time by rounding.
    done = integrator.t * (1 + 1e-12 * folder.has_frame(integrator.t))
    with _naming(integrator.scenario):
        for t in times[(times > done) | (times == times[-1]) & (times > integrator.t)].tolist():
            for _ in integrator.steps(t, in_bursts=True):
                if integrator.t == t:
                    folder.frame(t, integrator.equations.names, integrator.state)
                    integrator.judge_drift()
                yield


def _ending_at(scenario: Scenario, until: float | None) -> Scenario:
    if until is None or until == scenario.until:
        return scenario
    times, later = scenario.save_times(), scenario.set({"until": until})
    # The spacing that was chosen for the first end goes on, unless that was a mere trial.
    if scenario.save_every is None and len(times) > 1 and later.require_until() <= _MOST_UNASKED * times[1]:
        return later.set({"save_every": float(times[1])})
    return later


def _naming(scenario: Scenario) -> AbstractContextManager[None]:
    return at(scenario.origin) if scenario.origin else nullcontext()


class _Clock:
    """The seconds of run.json. It is made when the mesh is ready."""

    def __init__(self, began: float, earlier: object = None) -> None:
        now = time.perf_counter()
        known = earlier.items() if isinstance(earlier, dict) else ()  # it was read from a file
        self._began, self._earlier = began, {k: v for k, v in known if isinstance(v, int | float)}
        self._meshing = now - self._began

    def seconds(self, **parts: float) -> dict[str, float]:
        parts = {"mesh": self._meshing, **parts, "total": time.perf_counter() - self._began}
        return {name: seconds + self._earlier.get(name, 0.0) for name, seconds in parts.items()}
