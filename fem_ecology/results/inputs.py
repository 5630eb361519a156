"""Copies of a scenario's input files, which let a run folder be moved and run again."""

from __future__ import annotations

import hashlib
import itertools
import shutil
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from fem_ecology.landscape.chunks import chunks_of
from fem_ecology.landscape.outlines import companions
from fem_ecology.results import folder
from fem_ecology.results.frames import Frames
from fem_ecology.results.result import Result, read_field
from fem_ecology.text import require_file

if TYPE_CHECKING:
    from fem_ecology.landscape.mesh import Mesh
    from fem_ecology.scenario.scenario import Scenario

_WHOLE_RASTER_BYTES = 32_000_000  # of a larger one, only the part under the landscape is copied


@contextmanager
def staged(path: Path, scenario: Scenario, mesh: Mesh, old: Sequence[str]) -> Iterator[tuple[str, list[str]]]:
    """Copy the inputs aside; give the scenario's text and the names under which `install` will put them.

    They may be part of the run that is being replaced, whose own copies are listed in `old`, so nothing
    is removed until all are safe.
    """
    stage, home = folder.inside(path, folder.STAGE), folder.inside(path, folder.INPUTS)
    shutil.rmtree(stage, ignore_errors=True)
    (stage / folder.INPUTS).mkdir(parents=True)
    try:
        sources = _sources(scenario)
        # What lies among the inputs already stays as it is, since the user's scenario names it there.
        names = {source: source.name for source in sources if source.parent == home.resolve()}
        kept = [name for name in old if any(_belongs(name, own) for own in names.values())]
        present = (file.relative_to(path) for file in home.rglob("*") if not file.is_dir())
        staying = {file.parts[1] for file in present if file.as_posix() in kept or file.as_posix() not in old}
        for source in sources:
            if source not in names:
                names[source] = _unused("start" if source.is_dir() else source.name, staying, names.values())
                _copy(source, stage / folder.INPUTS / names[source], scenario, mesh)
        copies = [file.relative_to(stage).as_posix() for file in stage.rglob("*") if file.is_file()]
        text = scenario.to_toml(rename=lambda source: f"{folder.INPUTS}/{names[_absolute(source)]}")
        yield text, sorted(kept + copies)
    finally:
        shutil.rmtree(stage, ignore_errors=True)


def install(path: Path, new: Sequence[str], old: Sequence[str]) -> None:
    """Move the staged copies into place, and remove what is left of an earlier run's."""
    for name in new:
        target = folder.inside(path, name)
        if (copy := path / folder.STAGE / name).exists():
            target.parent.mkdir(parents=True, exist_ok=True)
            copy.replace(target)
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


def _belongs(listed: str, source: str) -> bool:
    """Whether a file that run.json lists is this input, one of its side files, or inside it."""
    return listed.startswith((f"{folder.INPUTS}/{Path(source).stem}.", f"{folder.INPUTS}/{source}/"))


def _unused(name: str, staying: Iterable[str], given: Iterable[str]) -> str:
    """A name that no other input has in any letter case, and whose side files displace nothing that stays."""
    stem, suffix = Path(name).stem, Path(name).suffix
    stems, names = {Path(other).stem.lower() for other in staying}, {other.lower() for other in given}
    choices = itertools.chain([stem], (f"{stem}-{number}" for number in itertools.count(2)))
    return next(c + suffix for c in choices if c.lower() not in stems and (c + suffix).lower() not in names)


def _copy(source: Path, target: Path, scenario: Scenario, mesh: Mesh) -> None:
    if source.is_dir():
        _copy_frame(Result(source), scenario.start.t if scenario.start else None, target)
        return
    from fem_ecology.landscape import outlines, rasters

    require_file(source)
    if source.suffix.lower() in rasters.RASTER_SUFFIXES and not _is_small_and_alone(source):
        landscape = scenario.require_landscape()
        # The margin serves a later run with other cells, whose coast is simplified differently.
        low, high = mesh.bounds
        margin = 0.02 * (high - low) + 2 * mesh.cell_size
        bounds = np.array([low - margin, high + margin])
        if landscape.scale != 1:  # land cover is scaled with the mesh, and parameters are not
            corners = np.vstack([bounds, bounds / landscape.scale])
            bounds = np.array([corners.min(axis=0), corners.max(axis=0)])
        rasters.crop(source, landscape.unscaled.projection, bounds.ravel().tolist(), target)
        return
    shutil.copyfile(source, target)
    for side_file in outlines.companions(source):
        shutil.copyfile(side_file, target.with_name(target.stem + side_file.name[len(source.stem) :]))


def _is_small_and_alone(raster: Path) -> bool:
    """Whether a plain copy will do. Cropping also takes in what side files say."""
    sides = (raster.stem.lower() + ".tfw", raster.name.lower() + ".")
    alone = not any(file.name.lower().startswith(sides) for file in raster.parent.iterdir())
    return alone and raster.stat().st_size <= _WHOLE_RASTER_BYTES


def _copy_frame(run: Result, t: float | None, target: Path) -> None:
    """Make a run folder that holds only the frame which a scenario starts from."""
    row = run.totals.iloc[run.index(t)].tolist()
    info = run.info | {"status": "finished", "t": row[0], "inputs": [], "habitats": []}
    (target / folder.MESH).parent.mkdir(parents=True)
    shutil.copyfile(folder.inside(run.path, folder.MESH), target / folder.MESH)
    frames = Frames(target, info)
    fields = [read_field(run, name, t, mapped=True) for name in run.species]
    chunks = chunks_of(range(info["nodes"]))
    frames.add(row, ((chunk.start, np.array([field[chunk] for field in fields])) for chunk in chunks))
    frames.write_lists()
    folder.write_info(target, info)


def digest(path: Path) -> str:
    """What tells an input file with its companions, or a run folder, from any other."""
    found = hashlib.sha256()
    for file in [path / folder.TOTALS] if path.is_dir() else sorted({path, *companions(path)}):
        with file.open("rb") as stream:
            found.update(hashlib.file_digest(stream, "sha256").digest())
    return found.hexdigest()
