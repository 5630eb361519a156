"""Writing a run folder. One process does it, from blocks of nodes that are streamed to it."""

from __future__ import annotations

import os
import platform
import sys
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from fem_ecology import __version__
from fem_ecology.errors import InputError, SolverError
from fem_ecology.results import checkpoint, folder, frames, inputs, lock, stored_mesh
from fem_ecology.results.checkpoint import Blocks
from fem_ecology.results.result import Result
from fem_ecology.results.resuming import scenario_checksum

if TYPE_CHECKING:
    from fem_ecology.landscape.mesh import Mesh
    from fem_ecology.scenario.scenario import Scenario

_PACKAGES = ("dolfinx", "ufl", "petsc4py", "slepc4py", "mpi4py", "numpy", "h5py")
_RESERVE_BYTES = 1 << 16  # given back at the end, so that run.json can tell of a full disk
_GO_ON = (
    "The frames saved so far are intact. Make room or move the folder, then continue with "
    "`fem-ecology resume`."
)


class RunWriter:
    """An open run folder, locked against other runs. Make one with `create` or `reopen`."""

    def __init__(self, path: Path, held: lock.Lock, info: dict[str, Any], totals: np.ndarray) -> None:
        self.path, self.info, self._lock = path, info, held
        self._frames = frames.Frames(path, info, totals.tolist())
        with folder.replacing(folder.inside(path, folder.RESERVE)) as draft:
            draft.write_bytes(os.urandom(_RESERVE_BYTES))
        self._publish()

    @staticmethod
    def refuse_existing(path: str | Path, overwrite: bool) -> None:
        """Raise if a run could not go into this folder. Cheap, so it can come before meshing."""
        path = Path(os.path.expanduser(path))
        with _refusing_unwritable(path):
            if lock.is_held(path):
                raise lock.in_use(path)
            _earlier_inputs(path, overwrite)

    @classmethod
    def create(cls, path: str | Path, scenario: Scenario, mesh: Mesh, overwrite: bool = False) -> Self:
        """Start a run folder. With `overwrite`, what an earlier run wrote there goes, and nothing else."""
        path = Path(os.path.expanduser(path)).absolute()
        info = _first_info(scenario, mesh)
        cls.refuse_existing(path, overwrite)
        with _refusing_unwritable(path):
            path.mkdir(parents=True, exist_ok=True)
            held = lock.Lock(path)
        with _releasing_on_failure(held):
            with _reporting_disk_errors(path, "Make room, or choose another folder."):
                _set_up(path, info, scenario, mesh, overwrite)
            with _reporting_disk_errors(path):
                folder.inside(path, folder.MESH).parent.mkdir(exist_ok=True)
                stored_mesh.write_mesh(path, mesh)
                return cls(path, held, info, np.empty(0))

    @classmethod
    def reopen(cls, path: str | Path, scenario: Scenario, t: float | None, mesh: Mesh | None = None) -> Self:
        """Go on from time `t`, dropping all that was saved after it; None drops everything.

        `scenario` is the folder's own, perhaps with a later end. The `mesh` is stored anew if `t` is None.
        """
        path = Path(path).absolute()
        folder.read_info(path)
        with _refusing_unwritable(path):
            held = lock.Lock(path)
        with _releasing_on_failure(held), _reporting_disk_errors(path):
            run, last = Result(path), -np.inf if t is None else t
            info = run.info | {"status": "running", "t": t or 0.0, "until": scenario.until, "error": None}
            text = scenario.to_toml(rename=lambda file: os.path.relpath(file.resolve(), path.resolve()))
            info |= {"scenario_checksum": scenario_checksum(text), "title": scenario.title or info["title"]}
            folder.write_info(path, info)  # first, so that it never says "finished" of a later end
            folder.write_text(path, folder.SCENARIO, text)
            checkpoint.drop_checkpoints(path, after=last)
            folder.inside(path, folder.MESH).parent.mkdir(exist_ok=True)
            totals = frames.read_totals(path, info)[: np.count_nonzero(run.times <= last)]
            writer = cls(path, held, info, totals)
            for file in folder.frame_files(path, first=len(totals)):
                file.unlink()
            if mesh is not None and t is None:
                stored_mesh.write_mesh(path, mesh)
                writer.update(**stored_mesh.describe(mesh))
            return writer

    @property
    def last_saved(self) -> float | None:
        """The time of the newest frame."""
        return self._frames.rows[-1][0] if self._frames.rows else None

    def write_habitats(self, blocks: Blocks) -> None:
        """Store each habitat's share of the area around each node."""
        with self._streaming(blocks) as stream:
            file = folder.inside(self.path, folder.HABITATS)
            frames.write_fields(file, stream, len(self.info["habitats"]), self.info["nodes"])

    def write_frame(self, t: float, blocks: Blocks, totals: Mapping[str, tuple[float, float, float]]) -> None:
        """Save the densities at one time, with each species' integral, minimum and maximum."""
        with self._streaming(blocks) as stream:
            self._frames.add([t, *(value for name in self.info["species"] for value in totals[name])], stream)
            self.info["t"] = t
            if self._frames.listing_is_due:
                self._publish()

    def write_checkpoint(self, state: dict[str, Any], blocks: Blocks) -> None:
        """Save what `resume` needs. `state` holds JSON values, among them the time "t"."""
        with self._streaming(blocks) as stream:
            self.info["t"] = state["t"]
            self._publish()
            self._frames.sync()
            checkpoint.write_checkpoint(self.path, state, stream, self.info["nodes"], len(self._frames.rows))

    def update(self, **fields: Any) -> None:
        """Set fields of run.json."""
        self.info.update(fields)
        with _reporting_disk_errors(self.path):
            folder.write_info(self.path, self.info)

    def close(self, status: str, error: object = None) -> None:
        """Record how the run ended, and unlock the folder."""
        try:
            with _reporting_disk_errors(self.path):
                folder.inside(self.path, folder.RESERVE).unlink(missing_ok=True)
                self._frames.write_lists()
            self.update(status=status, error=None if error is None else str(error))
        except SolverError as failure:
            with suppress(SolverError):
                self.update(status="failed", error=str(error or failure))
            if status != "failed":  # otherwise the caller is about to raise the first cause
                raise
        finally:
            self._lock.release()

    def _publish(self) -> None:
        self._frames.write_lists()
        self.update()

    @contextmanager
    def _streaming(self, blocks: Blocks) -> Iterator[Blocks]:
        stream = iter(blocks)
        try:
            with _reporting_disk_errors(self.path):
                yield frames.whole(stream, self.info["nodes"])
        except (SolverError, InputError):
            for _ in stream:  # the other ranks are still sending, and would wait for ever
                pass
            raise


def _set_up(path: Path, info: dict[str, Any], scenario: Scenario, mesh: Mesh, overwrite: bool) -> None:
    """Put the scenario and its inputs in place. Until that is done, run.json disowns all other files."""
    old = _earlier_inputs(path, overwrite)  # again, now that no other run can come between
    with inputs.staged(path, scenario, mesh, old) as (text, info["inputs"]):
        folder.write_info(path, info | {"inputs": sorted({*old, *info["inputs"]})})
        for file in folder.output_files(path):
            if file.name != folder.SCENARIO:  # perhaps the very file being run, so it goes in one step
                file.unlink()
        folder.write_text(path, folder.SCENARIO, text)
        inputs.install(path, info["inputs"], old)
    info["scenario_checksum"] = scenario_checksum(text)
    folder.write_info(path, info)


def _first_info(scenario: Scenario, mesh: Mesh) -> dict[str, Any]:
    species = list(scenario.model.species)
    frames.columns(species)
    loaded = {name: getattr(sys.modules.get(name), "__version__", None) for name in _PACKAGES}
    versions = {"fem-ecology": __version__, "python": platform.python_version(), **loaded}
    return {
        "format": folder.FORMAT,
        "status": "running",
        "error": None,
        "scenario_checksum": None,
        "title": scenario.title or scenario.model.name,
        "species": species,
        "t": 0.0,
        "until": scenario.until,
        **stored_mesh.describe(mesh),
        "steps": 0,
        "ranks": 1,
        "sleeping_ranks": 0,
        "method": scenario.solver.method,
        "seconds": dict.fromkeys(("mesh", "compile", "step", "write", "total"), 0.0),
        "warnings": [],
        "versions": {name: version for name, version in versions.items() if version},
    }


def _earlier_inputs(path: Path, overwrite: bool) -> list[str]:
    """The inputs that an earlier run copied into a folder, which is refused unless it may be written."""
    if not path.exists():
        return []
    if not path.is_dir():
        raise InputError(f"{path} is a file. Name a folder for the run.")
    with suppress(InputError):
        overwrite = overwrite or not folder.is_set_up(folder.read_info(path))  # it holds no result
    if not overwrite and {file.name for file in path.iterdir()}.difference(folder.BEFORE_INFO):
        raise InputError(
            f"{path} exists and is not empty. Choose another folder, pass --overwrite (overwrite=True) to "
            "replace the run in it, or continue that run with `fem-ecology resume`."
        )
    outputs = folder.output_files(path)
    if (path / folder.INFO).exists():
        try:
            return list(folder.read_info(path)["inputs"])
        except InputError:
            # Our own run, with a damaged run.json, may go; another program's run.json may not.
            if not (path / folder.FRAMES).exists():
                outputs = [path / folder.INFO]
            else:
                return []
    if outputs:
        raise InputError(
            f"{outputs[0]} was not written by a run, and would be lost. Move it, or choose another folder."
        )
    return []


@contextmanager
def _releasing_on_failure(held: lock.Lock) -> Iterator[None]:
    try:
        yield
    except BaseException:
        held.release()
        raise


@contextmanager
def _refusing_unwritable(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(f"{path} cannot be written: {error.strerror}. Choose another folder.") from None


@contextmanager
def _reporting_disk_errors(path: Path, fix: str = _GO_ON) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise SolverError(f"Writing to {path} failed: {error.strerror or error}. {fix}") from None
