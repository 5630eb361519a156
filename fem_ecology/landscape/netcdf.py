"""NetCDF variables as grids."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import netCDF4
import numpy as np

from fem_ecology.errors import InputError, refuse_unknown
from fem_ecology.landscape.decimals import unpacked
from fem_ecology.landscape.grid import Grid
from fem_ecology.landscape.local_files import HDF5_SIGNATURE, first_bytes
from fem_ecology.landscape.netcdf_axes import Axis, find_axis, maps_in, system_of
from fem_ecology.landscape.overlaps import Window
from fem_ecology.landscape.projection import parse_crs

_COPY_VALUES = 2_000_000
_CHUNK = 128


@contextmanager
def open_netcdf(path: Path) -> Iterator[Any]:
    """Open a NetCDF file that keeps all its data in itself."""
    try:
        if first_bytes(path).startswith(HDF5_SIGNATURE):
            _refuse_links(path)
        dataset = netCDF4.Dataset(path.resolve())
    except OSError:
        raise InputError("it is not a readable NetCDF file. Download or save it again.") from None
    with dataset:
        # The classic format reads a missing tail as zeros.
        needed = sum(v.size * np.dtype(v.dtype).itemsize for v in dataset.variables.values())
        if dataset.data_model.startswith("NETCDF3") and path.stat().st_size < needed:
            raise InputError("it is cut short. Download or save it again.")
        yield dataset


def _refuse_links(path: Path) -> None:
    import h5py

    with h5py.File(path, "r") as file:

        def leads_outside(name: str, link: Any) -> bool | None:
            if not isinstance(link, h5py.HardLink):
                return isinstance(link, h5py.ExternalLink) or None
            item = file[name]
            return (isinstance(item, h5py.Dataset) and bool(item.external or item.is_virtual)) or None

        if file.visititems_links(leads_outside):
            raise InputError("it takes data from other files. Save it as one self-contained NetCDF file.")


def choose_variable(dataset: Any, name: str | None) -> Any:
    """The named map, or the only one."""
    maps = maps_in(dataset)
    if not maps:
        raise InputError(
            "it holds no variable on a grid with one-dimensional coordinates x and y, or lon and lat. "
            "Regrid a curvilinear or unstructured grid first."
        )
    if name is None and len(maps) > 1:
        raise InputError(f'it holds {", ".join(maps)}. Choose one, as in variable = "{next(iter(maps))}".')
    refuse_unknown([name] if name else [], maps, "variable")
    return maps[name or next(iter(maps))]


class NetcdfGrid(Grid):
    """Layers run along time or one other axis. With both, such as time and depth, `level` picks the depth."""

    def __init__(self, dataset: Any, variable: Any, level: int = 1) -> None:
        self._variable, self._level = variable, level - 1
        x, y, self._time = (find_axis(dataset, variable, role) for role in "xyt")
        self.crs, self._unit = system_of(dataset, variable, x)
        self.x = Axis(x, is_longitude=self.crs is not None and parse_crs(self.crs).is_geographic)
        self.y = None if y is None else Axis(y)
        if self.y and self.y.dimension == self.x.dimension:
            raise InputError(
                f"'{variable.name}' is a list of points, not a grid. Interpolate it to a grid first."
            )
        self.shape = (len(self.y.centres) if self.y else 1, len(self.x.centres))
        self.middle = float(self.x.edges[[0, -1]].mean())
        self.set_period(self.x.step)

        self.plane = [axis.dimension for axis in (self.y, self.x) if axis]
        sizes = dict(zip(variable.dimensions, variable.shape, strict=True))
        others = [name for name, size in sizes.items() if name not in self.plane and size != 1]
        if self._time is not None and self._time.dimensions[0] not in others:
            self._time = None
        self._along = self._time.dimensions[0] if self._time is not None else next(iter(others), None)
        self.layers = sizes[self._along] if self._along else 1
        levels = [name for name in others if name != self._along]
        if len(levels) > 1 or (self.y is None and self.crs is not None):
            raise InputError(
                f"'{variable.name}' has the axes {', '.join(sizes)}. Keep x, y, time and one more at most."
            )
        self.level_axis = next(iter(levels), None)
        if self.level_axis and not 1 <= level <= sizes[self.level_axis]:
            raise InputError(f"band must be from 1 to {sizes[self.level_axis]}, along '{self.level_axis}'.")

    def to_pixels(self, x: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        if self.y is None:
            raise InputError(f"'{self._variable.name}' has no y axis, so it suits only an `interval`.")
        return self.to_columns(x), self.y.to_pixels(y / self._unit)

    def to_columns(self, x: np.ndarray) -> np.ndarray:
        return self.x.to_pixels(x / self._unit)

    def read_inside(self, layers: range, rows: slice, columns: slice) -> np.ma.MaskedArray:
        names = self._variable.dimensions
        wanted = dict(zip(self.plane[::-1], (columns, rows), strict=False))
        wanted[self._along] = slice(layers.start, layers.stop)
        wanted[self.level_axis] = slice(self._level, self._level + 1)
        try:
            with warnings.catch_warnings():
                # GDAL writes a valid_range that bytes cannot hold.
                warnings.filterwarnings("ignore", "WARNING: valid_range")
                values = self._variable[tuple(wanted.get(name, slice(0, 1)) for name in names)]
        except RuntimeError:
            raise InputError("it is damaged or cut short. Download or save it again.") from None
        order = [index for index, name in enumerate(names) if name not in self.plane]
        order += [names.index(name) for name in self.plane]
        return self._as_written(values).transpose(order).reshape(len(layers), rows.stop - rows.start, -1)

    def _as_written(self, values: Any) -> np.ma.MaskedArray:
        """The library unpacks in the precision of the scale, and an offset magnifies its rounding."""
        values, variable = np.ma.asarray(values), self._variable
        if np.dtype(variable.dtype).kind == "f" or values.dtype.kind != "f":
            return np.ma.asarray(values)
        scale, offset = float(getattr(variable, "scale_factor", 1)), float(getattr(variable, "add_offset", 0))
        counts = np.rint((values.data.astype(float) - offset) / (scale or 1))
        return np.ma.array(unpacked(counts, scale, offset), mask=values.mask)

    def extent(self) -> str:
        return ", ".join(
            f"{axis.name} = {axis.edges.min():.7g} to {axis.edges.max():.7g}"
            for axis in (self.x, self.y)
            if axis
        )

    def own_times(self) -> np.ndarray | None:
        if self._time is None:
            return None
        times = np.ma.filled(self._time[:].astype(float), np.nan)
        if not len(times) or not (np.diff(times) > 0).all():
            raise InputError(f"its axis '{self._time.name}' does not rise steadily. Give `times`.")
        units = str(getattr(self._time, "units", ""))
        is_calendar = " since " in units or self._time.name.lower() not in ("t", "time")
        if is_calendar and abs(times[0]) > times[1] - times[0]:
            start = f"{times[0]:.7g} {units}".strip()
            raise InputError(
                f"its axis '{self._time.name}' starts at {start}, far from the model's t = 0. "
                f"Give the model time of each of its {len(times)} maps, as in times = [0, 1, ...]."
            )
        return np.asarray(times)


def copy_netcdf(dataset: Any, windows: list[tuple[NetcdfGrid, Window]], target: Path) -> None:
    """Write a file with every variable as stored, but of each map only a window, and no-data elsewhere."""
    dataset.set_auto_maskandscale(False)
    with netCDF4.Dataset(target.resolve(), "w") as copy:
        copy.setncatts(dataset.__dict__)
        for name, dimension in dataset.dimensions.items():
            copy.createDimension(name, len(dimension))
        planes = {frozenset(grid.plane): (grid, window) for grid, window in windows}
        for name, variable in dataset.variables.items():
            if variable.ndim and np.dtype(variable.dtype).kind not in "iuf":
                continue
            axes, attributes = variable.dimensions, dict(variable.__dict__)
            alike = (one for plane, one in planes.items() if len(plane) == 2 and plane <= set(axes))
            parts: list[dict[str, slice]] = [{}]
            chunks = None
            if cropped := next(alike, None):
                grid, window = cropped
                parts = [dict(zip(grid.plane, part, strict=True)) for part, _ in grid.parts(window)]
                sizes = zip(axes, variable.shape, strict=True)
                chunks = [min(size, _CHUNK) if axis in grid.plane else 1 for axis, size in sizes]
            fill = attributes.pop("_FillValue", None)
            new = copy.createVariable(
                name, variable.dtype, axes, zlib=True, complevel=1, chunksizes=chunks, fill_value=fill
            )
            new.setncatts(attributes)
            new.set_auto_maskandscale(False)
            for part in parts if variable.ndim and variable.size else ():
                spans = zip(axes, variable.shape, strict=True)
                _copy_values(variable, new, [part.get(axis, slice(0, size)) for axis, size in spans])


def _copy_values(source: Any, target: Any, spans: list[slice]) -> None:
    """Copy in slabs along the first axis, so that memory holds one slab."""
    first, *others = spans
    slab = max(1, _COPY_VALUES // int(np.prod([span.stop - span.start for span in others])))
    for start in range(first.start, first.stop, slab):
        part = (slice(start, min(start + slab, first.stop)), *others)
        target[part] = source[part]
