"""`export`: a run as GeoTIFF, NetCDF or CSV, for a GIS, R or a spreadsheet."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fem_ecology.errors import InputError, SolverError, at, launched_rank, refuse_unknown
from fem_ecology.progress import warn
from fem_ecology.results import folder
from fem_ecology.results.export_formats import Content, write_csv, write_geotiff, write_netcdf
from fem_ecology.results.outputs import Written, checked_file, writing
from fem_ecology.results.pixels import Tile
from fem_ecology.results.result import Result, open, read_field
from fem_ecology.scenario.values import real
from fem_ecology.views.choices import Names, chosen_species

_WRITERS: dict[str, Callable[[Content, Path, Any], float | None]] = {
    "tif": write_geotiff,
    "tiff": write_geotiff,
    "nc": write_netcdf,
    "csv": write_csv,
}
_SIDE_FILES = (".ovr", ".aux.xml")  # a GIS would show the old map's pyramids and statistics for the new one

type Times = float | Sequence[float] | str | None


@dataclass(frozen=True, repr=False)
class Export(Written):
    """What `export` wrote. It can be used as a path."""

    variables: tuple[str, ...]
    times: tuple[float, ...]
    pixel_size: float | None
    crs: str | None
    thresholds: dict[str, float]  # of arrival

    def to_dict(self) -> dict[str, Any]:
        """What --json prints."""
        return vars(self) | super().to_dict() | {"variables": [*self.variables], "times": [*self.times]}

    def __repr__(self) -> str:
        text = f"Wrote {self.path}: {', '.join(self.variables)}"
        if len(self.times) > 1:
            text += f" at {len(self.times)} times from {self.times[0]:g} to {self.times[-1]:g}"
        elif self.times:
            text += f" at t = {self.times[0]:g}"
        if self.thresholds:
            text += f", above {', '.join(f'{level:.4g}' for level in self.thresholds.values())}"
        return text + (f", in pixels of size {self.pixel_size:g}." if self.pixel_size else ".")


def export(
    result: Result | str | Path,
    out: str | Path | None = None,
    *,
    kind: str = "density",
    species: Names = None,
    times: Times = None,
    threshold: float | None = None,
    pixel_size: float | None = None,
    fields: Mapping[str, ArrayLike] | None = None,
) -> Export | None:
    """Write a run as GeoTIFF, CF NetCDF or CSV. Under `mpirun` only rank 0 does, and the others get None.

    Args:
        result: A result or its folder.
        out: A .tif, .nc or .csv file; by default KIND.nc in the run folder.
        kind: "density", or "arrival" for the time at which each place first passed `threshold`.
        species: A name or several; by default all.
        times: Saved times, or "all". By default NetCDF gets all frames, and the others the last.
        threshold: The density that counts as arrival; by default the one that `measure` chooses.
        pixel_size: In the landscape's unit; by default about the cell size.
        fields: Named arrays with a value for each node, to write in place of the species.
    """
    if launched_rank() != 0:
        return None
    run = open(result)
    refuse_unknown([kind], ("density", "arrival"), "kind")
    path, ending = checked_file(out or run.path / f"{kind}.nc", tuple(_WRITERS))
    if path.resolve() in {(run.path / name).resolve() for name in (folder.TOTALS, *run.info["inputs"])}:
        raise InputError(f"{path} is part of the run itself. Choose another name.")
    if ending == "csv" and pixel_size is not None:
        raise InputError("a CSV file has a row for each node, so it takes no pixel size.")
    if kind == "density" and threshold is not None:
        raise InputError("--threshold goes with --kind arrival.")
    levels: dict[str, float] = {}
    if fields is not None:
        if kind != "density" or species is not None or times is not None:
            raise InputError("`fields` take the place of the species. Leave out kind, species and times.")
        content = _given(run, fields)
    elif kind == "arrival":
        if times is not None:
            raise InputError("an arrival map covers the whole run, so leave out --times.")
        content = _arrivals(run, levels := _levels(run, species, threshold))
    else:
        shown = _chosen_times(run, "all" if times is None and ending == "nc" else times)
        content = Content(run, tuple(chosen_species(run, species)), shown, partial(_densities, run))
    try:
        with writing(path.absolute()) as draft:
            draft.touch()  # GDAL and NetCDF would not say why they cannot
            pixel_size = _WRITERS[ending](content, draft, pixel_size)
        for side in _SIDE_FILES * (ending != "csv"):
            Path(f"{path}{side}").unlink(missing_ok=True)
    except (OSError, RuntimeError) as error:
        raise SolverError(f"{path} could not be written ({error}). Is the disk full?") from None
    return Export(path, content.names, content.times, pixel_size, run.crs, levels)


def _chosen_times(result: Result, times: Times) -> tuple[float, ...]:
    if isinstance(times, str) and times == "all":
        return tuple(result.times.tolist())
    try:
        wanted = [] if times is None else np.array(times, dtype=float).ravel().tolist()
    except (TypeError, ValueError):
        raise InputError(f'times: expected saved times or "all", not {times!r}.') from None
    return tuple(result.times[sorted({*map(result.index, wanted)} or {result.index()})].tolist())


def _densities(result: Result, species: str, t: float | None, nodes: np.ndarray) -> np.ndarray:
    return read_field(result, species, t, mapped=True)[nodes]


def _levels(result: Result, species: Names, threshold: float | None) -> dict[str, float]:
    from fem_ecology.analysis.measures.threshold import default_threshold

    names = chosen_species(result, species)
    result.index()  # refuses a run without frames
    with at("threshold"):
        return {
            name: default_threshold(result, name) if threshold is None else real(threshold) for name in names
        }


def _arrivals(result: Result, levels: dict[str, float]) -> Content:
    from fem_ecology.analysis.measures.arrival import arrival_doubts, first_crossing
    from fem_ecology.scenario.setting import releases_of

    names = {f"arrival_{name}": name for name in levels}
    for name, level in levels.items():
        for doubt in arrival_doubts(partial(read_field, result, name, mapped=True), result.times, level):
            warn(f"{name}: {doubt}")

    def arrival(field: str, _: float | None, nodes: np.ndarray, placed: Callable = np.asarray) -> np.ndarray:
        name = names[field]
        frames = ((t, placed(_densities(result, name, t, nodes))) for t in result.times)
        return first_crossing(frames, levels[name], releases_of(result.scenario, name))

    def on_tile(field: str, tile: Tile) -> np.ndarray:
        """From the densities, since a pixel may be reached though a corner of its cell never is."""
        return tile.laid_out(arrival(field, None, tile.nodes, tile.at_pixels))

    meanings = {
        field: f"time at which {name} first exceeded {levels[name]:.6g}" for field, name in names.items()
    }
    return Content(result, tuple(names), (), arrival, on_tile, meanings)


def _given(result: Result, fields: Mapping[str, ArrayLike]) -> Content:
    nodes = result.info["nodes"]
    arrays = {name: np.asarray(values, dtype=float) for name, values in fields.items()}
    if not arrays:
        raise InputError('`fields` is empty. Give names and arrays, as in {"arrival": times}.')
    for name, values in arrays.items():
        if not str(name).isidentifier() or name in ("x", "y", "t"):
            raise InputError(f"a field cannot be called '{name}'. Use one word other than x, y and t.")
        if values.shape != (nodes,):
            raise InputError(f"'{name}' needs a value for each of {nodes} nodes, not {values.shape}.")
    return Content(result, tuple(arrays), (), lambda name, _, nodes: arrays[name][nodes])
