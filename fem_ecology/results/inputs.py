"""Copies of a scenario's input files, which let a run folder be moved and run again."""

from __future__ import annotations

import itertools
import shutil
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from fem_ecology.results import folder
from fem_ecology.results.frames import Frames
from fem_ecology.results.result import Result

if TYPE_CHECKING:
    from fem_ecology.landscape.mesh import Mesh
    from fem_ecology.scenario.scenario import Scenario

STAGE = ".inputs.draft"
_RASTERS = (".tif", ".tiff", ".nc", ".nc4", ".asc", ".img")


@contextmanager
def staged(path: Path, scenario: Scenario, mesh: Mesh, old: Sequence[str]) -> Iterator[tuple[str, list[str]]]:
    """Copy the inputs aside; give the scenario's text and the names under which `install` will put them.

    They may be part of the run that is being replaced, whose own copies are listed in `old`, so nothing
    is removed until all are safe.
    """
    stage, home = folder.inside(path, STAGE), folder.inside(path, folder.INPUTS)
    shutil.rmtree(stage, ignore_errors=True)
    (stage / folder.INPUTS).mkdir(parents=True)
    try:
        present = (file for file in home.rglob("*") if not file.is_dir() or file.is_symlink())
        foreign = (file.relative_to(path) for file in present if file.relative_to(path).as_posix() not in old)
        taken = {Path(name.parts[1]).stem.lower() for name in foreign}
        names = {}
        # An earlier run's copy keeps its name, since the user's scenario file refers to it by that name.
        for source in sorted(_sources(scenario), key=lambda source: source.parent != home.resolve()):
            name = "start" if source.is_dir() else source.name
            target = stage / folder.INPUTS / _unused(name, taken)
            _copy(source, target, scenario, mesh, whole=source.parent == home.resolve())
            names[source] = f"{folder.INPUTS}/{target.name}"
        files = sorted(file.relative_to(stage).as_posix() for file in stage.rglob("*") if file.is_file())
        yield scenario.to_toml(rename=lambda source: names[_absolute(source)]), files
    finally:
        shutil.rmtree(stage, ignore_errors=True)


def install(path: Path, new: Sequence[str], old: Sequence[str]) -> None:
    """Move the staged copies into place, and remove what is left of an earlier run's."""
    for name in new:
        target = folder.inside(path, name)
        target.parent.mkdir(parents=True, exist_ok=True)
        (path / STAGE / name).replace(target)
    for name in set(old) - set(new):
        if name.startswith(f"{folder.INPUTS}/") and (file := folder.inside(path, name)).is_file():
            file.unlink()
            with suppress(OSError):  # a folder that holds anything else stays
                for parent in Path(name).parents[:-1]:
                    (path / parent).rmdir()


def _sources(scenario: Scenario) -> list[Path]:
    found: dict[Path, str] = {}
    scenario.to_toml(rename=lambda source: found.setdefault(_absolute(source), ""))
    return list(found)


def _absolute(source: Path) -> Path:
    # A link keeps its own name, since the suffix tells the format and the side files lie beside it.
    return Path(source).absolute().parent.resolve() / Path(source).name


def _unused(name: str, taken: set[str]) -> str:
    """A name whose stem no other input has, in any letter case, so that side files cannot clash either."""
    stem, suffix = Path(name).stem, Path(name).suffix
    choices = itertools.chain([stem], (f"{stem}-{number}" for number in itertools.count(2)))
    stem = next(choice for choice in choices if choice.lower() not in taken)
    taken.add(stem.lower())
    return stem + suffix


def _copy(source: Path, target: Path, scenario: Scenario, mesh: Mesh, whole: bool) -> None:
    if source.is_dir():
        _copy_frame(Result(source), scenario.start.t if scenario.start else None, target)
    elif source.suffix.lower() in _RASTERS and not whole and scenario.landscape:
        from fem_ecology.landscape.rasters import crop

        # The margin serves a later run with other cells, whose coast is simplified differently.
        low, high = mesh.points.min(axis=0), mesh.points.max(axis=0)
        margin = 0.02 * (high - low) + 2 * mesh.cell_size
        crop(source, scenario.landscape.projection, (*(low - margin), *(high + margin)), target)
    else:
        shutil.copyfile(source, target)
        if source.suffix.lower() == ".shp":
            from fem_ecology.landscape.outlines import companions

            for side_file in companions(source):
                shutil.copyfile(side_file, target.with_name(target.stem + side_file.name[len(source.stem) :]))


def _copy_frame(run: Result, t: float | None, target: Path) -> None:
    """Make a run folder that holds only the frame which a scenario starts from."""
    row = run.totals.iloc[run.index(t)].tolist()
    info = run.info | {"status": "finished", "t": row[0], "inputs": [], "habitats": []}
    (target / folder.MESH).parent.mkdir(parents=True)
    shutil.copyfile(folder.inside(run.path, folder.MESH), target / folder.MESH)
    frames = Frames(target, info)
    frames.add(row, [(0, np.array([run.field(name, t) for name in run.species]))])
    frames.write_lists()
    folder.write_info(target, info)
