"""Results as GeoTIFF, NetCDF or CSV, for a GIS, R or a spreadsheet."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fem_ecology.errors import InputError, SolverError, launched_rank, refuse_unknown
from fem_ecology.results import folder
from fem_ecology.results.export_formats import Content, write_csv, write_geotiff, write_netcdf
from fem_ecology.results.result import Result, open

_Writer = Callable[[Content, Path, Any], float | None]
_WRITERS: dict[str, _Writer] = {
    ".tif": write_geotiff,
    ".tiff": write_geotiff,
    ".nc": write_netcdf,
    ".csv": write_csv,
}


@dataclass(frozen=True)
class Export:
    """What `export` wrote."""

    path: Path
    variables: tuple[str, ...]
    times: tuple[float, ...]
    pixel_size: float | None
    crs: str | None

    def to_dict(self) -> dict[str, Any]:
        return vars(self) | {"path": str(self.path), "variables": [*self.variables], "times": [*self.times]}

    def __repr__(self) -> str:
        text = f"Wrote {self.path}: {', '.join(self.variables)}"
        if len(self.times) > 1:
            text += f" at {len(self.times)} times from {self.times[0]:g} to {self.times[-1]:g}"
        elif self.times:
            text += f" at t = {self.times[0]:g}"
        return text + (f", in pixels of size {self.pixel_size:g}." if self.pixel_size else ".")


def export(
    result: Result | str | Path,
    out: str | Path,
    *,
    species: str | Sequence[str] | None = None,
    t: float | Sequence[float] | str | None = None,
    pixel_size: float | None = None,
    fields: Mapping[str, ArrayLike] | None = None,
) -> Export | None:
    """Write a run as GeoTIFF (.tif), CF NetCDF (.nc) or CSV (.csv), according to the ending of `out`.

    `t` is one or more saved times, or "all". By default a NetCDF file gets all frames and the others the
    last. `pixel_size` is in the landscape's unit. `fields` are written in place of the densities: named
    arrays with a value for each node, such as arrival times.

    Under mpirun the first rank writes the file, and the others get None.
    """
    if launched_rank() != 0:
        return None
    result, out = open(result), Path(out).expanduser()
    if (writer := _WRITERS.get(out.suffix.lower())) is None:
        raise InputError(f"{out}: the name must end in .tif (GeoTIFF), .nc (NetCDF) or .csv.")
    _refuse_unfit_target(result, out)
    if writer is write_csv and pixel_size is not None:
        raise InputError("a CSV file has a row for each node, so it takes no pixel size.")
    if fields is None:
        times = _chosen_times(result, "all" if t is None and writer is write_netcdf else t)
        content = Content(result, _chosen_species(result, species), times, result.field)
    elif species is not None or t is not None:
        raise InputError("`fields` are written in place of the densities, so leave out `species` and `t`.")
    else:
        arrays = _nodal_arrays(result, fields)
        content = Content(result, tuple(arrays), (), lambda name, _: arrays[name])
    try:
        out.parent.mkdir(parents=True, exist_ok=True)
        with folder.replacing(out.absolute()) as draft:
            draft.touch()  # GDAL and NetCDF would not say why they cannot
            pixel_size = writer(content, draft, pixel_size)
    except (PermissionError, NotADirectoryError, FileExistsError) as error:
        raise InputError(f"{out} cannot be written: {error.strerror}. Choose another place.") from None
    except (OSError, RuntimeError) as error:
        raise SolverError(f"{out} could not be written ({error}). Is the disk full?") from None
    return Export(out, content.names, content.times, pixel_size, result.crs)


def _refuse_unfit_target(result: Result, out: Path) -> None:
    own = {(result.path / name).resolve() for name in (folder.TOTALS, *result.info["inputs"])}
    if out.resolve() in own:
        raise InputError(f"{out} is part of the run itself. Choose another name.")
    if out.exists() and not out.is_file():
        raise InputError(f"{out} exists and is not a file. Choose another name.")


def _chosen_species(result: Result, species: str | Sequence[str] | None) -> tuple[str, ...]:
    names = tuple(dict.fromkeys([species] if isinstance(species, str) else species or result.species))
    refuse_unknown(names, result.species, "species")
    return names


def _chosen_times(result: Result, t: float | Sequence[float] | str | None) -> tuple[float, ...]:
    last = result.index()
    if isinstance(t, str) and t == "all":
        return tuple(result.times.tolist())
    try:
        wanted = [] if t is None else np.array(t, dtype=float).ravel().tolist()
    except (TypeError, ValueError):
        raise InputError(f't must be saved times or "all", not {t!r}.') from None
    return tuple(result.times[sorted({result.index(time) for time in wanted} or {last})].tolist())


def _nodal_arrays(result: Result, fields: Mapping[str, ArrayLike]) -> dict[str, np.ndarray]:
    arrays = {name: np.asarray(values, dtype=float) for name, values in fields.items()}
    if not arrays:
        raise InputError('`fields` is empty. Give names and arrays, as in {"arrival": times}.')
    for name, values in arrays.items():
        if not str(name).isidentifier() or name in ("x", "y", "t"):
            raise InputError(f"a field cannot be called '{name}'. Use one word other than x, y and t.")
        if values.shape != (len(result.points),):
            raise InputError(
                f"'{name}' needs a value for each of {len(result.points)} nodes, not {values.shape}."
            )
    return arrays
