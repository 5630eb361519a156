"""Parameters and land cover from GeoTIFF and NetCDF files, averaged over cells."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

import numpy as np

from fem_ecology.errors import InputError, at
from fem_ecology.landscape.averaging import NEAREST_REACH, Recode, average
from fem_ecology.landscape.grid import Grid, Placement
from fem_ecology.landscape.limits import available_memory
from fem_ecology.landscape.local_files import NETCDF_SIGNATURES, TIFF_SIGNATURES, first_bytes
from fem_ecology.landscape.overlaps import Window
from fem_ecology.landscape.projection import Projection, metres_in_unit_of
from fem_ecology.models.sources import Raster

RASTER_SUFFIXES = (".tif", ".tiff", ".nc", ".nc4", ".cdf")
_MEMORY_SHARE = 0.5


def cell_means(
    raster: Raster, projection: Projection | None, corners: np.ndarray
) -> tuple[np.ndarray | None, np.ndarray]:
    """A raster's times, or None if it has none, and its mean over each cell (times or 1, cells).

    `corners` has the shape (cells, dimension + 1, dimension). Other cells change a mean only by rounding.
    """
    with at(raster.path), _open(raster) as grid:
        layers, times = _layers(raster, grid)
        _refuse_too_many(len(layers), len(corners))
        means = average(Placement(grid, projection), layers, corners, raster.fill, lambda pixels: [pixels])
    return times, means[:, 0]


def recoded_means(
    raster: Raster, projection: Projection | None, corners: np.ndarray, recode: Recode
) -> np.ndarray:
    """The cell means of the maps that `recode` makes of a raster's pixels, at its first time."""
    with at(raster.path), _open(raster) as grid:
        layers = _layers(raster, grid)[0][:1]
        return np.asarray(average(Placement(grid, projection), layers, corners, raster.fill, recode)[0])


def pixels_at(
    raster: Raster, projection: Projection | None, places: np.ndarray, cells: np.ndarray
) -> np.ndarray:
    """A fixed raster at some places, given the corners of their cells. A gap takes the nearest value."""
    corners = 0.999 * places[:, None] + 0.001 * cells
    filled = replace(raster, fill="nearest") if raster.fill is None else raster
    return np.asarray(recoded_means(filled, projection, corners, lambda pixels: [pixels])[0])


def raster_times(raster: Raster) -> np.ndarray | None:
    """The times of its maps, if it changes."""
    with at(raster.path), _open(raster) as grid:
        times = _layers(raster, grid)[1]
    return times if times is not None and len(times) > 1 else None


def metres_in_coordinates(raster: Raster) -> float | None:
    """The length of the unit in which it is read on a landscape with no place on Earth, if it has one."""
    with at(raster.path), _open(raster) as grid:
        return metres_in_unit_of(grid.crs) if grid.crs and not grid.in_degrees else None


def class_shares(
    path: str | Path,
    classes: Mapping[str, Sequence[float]],
    projection: Projection | None,
    corners: np.ndarray,
    fill: float | str | None = None,
) -> np.ndarray:
    """The share of each cell's valid pixels that has one of each class's codes (cells, classes)."""

    def members(pixels: np.ndarray) -> Iterator[np.ndarray]:
        return (np.isin(pixels, codes) for codes in classes.values())

    with at(path), _open(Raster(Path(path), fill=fill)) as grid:
        if grid.layers > 1:
            raise InputError(f"it holds {grid.layers} maps. Save the one of land cover in a file of its own.")
        return np.asarray(average(Placement(grid, projection), range(1), corners, fill, members)[0].T)


def crop(
    path: str | Path, projection: Projection | None, bounds: Sequence[float], target: str | Path
) -> None:
    """Copy the part of a raster that a landscape can use, with all its bands and variables.

    The copy keeps the whole grid, with no-data elsewhere, which takes no room. A moved origin would change
    the last digits of the cell means, and a resumed run must read the very same numbers.
    `bounds` is (x_min, y_min, x_max, y_max), or (x_min, x_max) on a transect.
    """
    path, target = Path(path), Path(target)
    with at(path):
        if _is_geotiff(path):
            from fem_ecology.landscape.geotiff import open_geotiff

            with open_geotiff(path) as grid:
                grid.copy(_window_used(Placement(grid, projection), bounds), target)
            return
        from fem_ecology.landscape.netcdf import NetcdfGrid, copy_netcdf, open_netcdf
        from fem_ecology.landscape.netcdf_axes import maps_in

        with open_netcdf(path) as dataset:
            windows, faults = [], []
            for variable in maps_in(dataset).values():
                try:
                    one = NetcdfGrid(dataset, variable)
                    windows.append((one, _window_used(Placement(one, projection), bounds)))
                except InputError as fault:  # perhaps in a variable that the scenario does not use
                    faults.append(fault)
            if faults and not windows:
                raise faults[0]
            copy_netcdf(dataset, windows, target)


def _is_geotiff(path: Path) -> bool:
    start = first_bytes(path)
    if not start.startswith(TIFF_SIGNATURES + NETCDF_SIGNATURES):
        raise InputError("it is neither a GeoTIFF nor a NetCDF file. Save it as one of them from a GIS.")
    return start.startswith(TIFF_SIGNATURES)


@contextmanager
def _open(raster: Raster) -> Iterator[Grid]:
    is_number = isinstance(raster.fill, int | float) and np.isfinite(raster.fill)
    if not is_number and raster.fill not in (None, "nearest"):
        raise InputError(f'fill must be a number or "nearest", not {raster.fill!r}.')
    path = Path(raster.path)
    if _is_geotiff(path):
        from fem_ecology.landscape.geotiff import open_geotiff

        if raster.variable is not None:
            raise InputError("a GeoTIFF has bands, not variables. Write `band` in place of `variable`.")
        with open_geotiff(path) as grid:
            yield grid
    else:
        from fem_ecology.landscape.netcdf import NetcdfGrid, choose_variable, open_netcdf

        with open_netcdf(path) as dataset:
            yield NetcdfGrid(dataset, choose_variable(dataset, raster.variable), raster.band or 1)


def _layers(raster: Raster, grid: Grid) -> tuple[range, np.ndarray | None]:
    """The layers that a parameter uses, and their times."""
    if grid.level_axis and raster.band is None:
        raise InputError(f"it has several levels along '{grid.level_axis}'. Choose one, as in band = 1.")
    band = None if grid.level_axis else raster.band or (1 if grid.layers == 1 else None)
    if band is not None and not 1 <= band <= grid.layers:
        raise InputError(f"band must be from 1 to {grid.layers}, not {band}.")
    if raster.times is None:
        own_times = grid.own_times()
        if own_times is None:
            if band is None:
                raise InputError(
                    f"it holds {grid.layers} maps. Choose one, as in band = 1, or give the model time of "
                    "each, as in times = [0, 1, ...]."
                )
            return range(band - 1, band), None
        times = own_times
    else:
        times = np.array(raster.times, dtype=float)
        if len(times) != grid.layers or not (np.diff(times) > 0).all():
            raise InputError(f"it holds {grid.layers} maps, so `times` must be {grid.layers} rising numbers.")
    if band is not None and grid.layers > 1:
        raise InputError("each of its bands is the map at one time, and all are used. Remove `band`.")
    return range(grid.layers), times


def _refuse_too_many(layers: int, cells: int) -> None:
    needed, at_hand = 8 * layers * cells, available_memory()
    if needed > _MEMORY_SHARE * at_hand:
        raise InputError(
            f"{layers} maps on {cells:,} cells need {needed / 1e9:.3g} GB, and {at_hand / 1e9:.3g} GB is "
            "free. Keep fewer times in the file, or use larger cells."
        )


def _window_used(placement: Placement, bounds: Sequence[float]) -> Window:
    """The pixels under the bounds, and those that `fill = "nearest"` could reach from there."""
    grid = placement.grid
    low, high = np.reshape(bounds, (2, -1))
    if len(low) == 1:
        points = placement.from_transect(np.array([low[0], high[0]], dtype=float), 0.5)
    else:
        lattice = np.stack(np.meshgrid(*np.linspace(low, high, 201).T), axis=-1)
        points = placement.pixels(lattice.reshape(-1, 1, 2))[:, 0]
    if grid.period:  # go round the globe the short way
        points[:, 0] -= grid.period * np.round((points[:, 0] - points[len(points) // 2, 0]) / grid.period)
    under, window = Window.around(points), Window.around(points, NEAREST_REACH + 2)
    if not any(grid.parts(under)):
        raise InputError(
            f"it does not cover any of the landscape: it spans {grid.extent()} in its own units. "
            "Check that it is the right map, and the coordinate systems of both."
        )
    rows, columns = (
        range(max(wanted.start, 0), min(wanted.stop, size))
        for wanted, size in zip((window.rows, window.columns), grid.shape, strict=True)
    )
    if grid.period:
        columns = window.columns if len(window.columns) < grid.period else range(grid.shape[1])
    return Window(rows, columns)
