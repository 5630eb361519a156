"""The writers behind `export`. Each holds one frame at a time, and returns the pixel size that it used."""

import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from fem_ecology import __version__
from fem_ecology.errors import InputError
from fem_ecology.landscape.projection import Projection, metres_in_unit_of, parse_crs
from fem_ecology.progress import Progress
from fem_ecology.results.pixels import Pixels
from fem_ecology.results.result import Result
from fem_ecology.text import csv_cell

_SOURCE = f"fem-ecology {__version__}"
_MAX_BANDS = 65_535


@dataclass(frozen=True)
class Content:
    """Named fields on a result's nodes. Without `times`, they hold for no time in particular."""

    result: Result
    names: tuple[str, ...]
    times: tuple[float, ...]
    field: Callable[[str, float | None], np.ndarray]

    def frames(self) -> Iterator[tuple[int, float | None]]:
        """The number and time of each frame, with a progress bar."""
        if len(self.times) <= 1:
            yield 0, self.times[0] if self.times else None
            return
        with Progress("Exporting", len(self.times)) as bar:
            for index, t in enumerate(self.times):
                yield index, t
                bar.update(index + 1)

    def unused(self, name: str) -> str:
        """`name`, changed if a species has taken it."""
        return self.unused(f"{name}_") if name in self.names else name


def write_geotiff(content: Content, path: Path, pixel_size: float | None) -> float:
    """A band for each field and time: all times of the first field, then those of the next."""
    import rasterio

    from fem_ecology.landscape.geotiff import gdal_settings, tiled_layout

    frames = len(content.times) or 1
    if frames * len(content.names) > _MAX_BANDS:
        raise InputError(f"a GeoTIFF holds at most {_MAX_BANDS:,} bands. Choose fewer times, or NetCDF.")
    pixels = Pixels(content.result, pixel_size)
    size, crs = pixels.size, content.result.crs
    profile = {
        "width": len(pixels.x),
        "height": len(pixels.y),
        "count": frames * len(content.names),
        "dtype": "float32",
        "nodata": np.nan,
        "crs": crs and rasterio.CRS.from_wkt(parse_crs(crs).to_wkt()),
        "transform": rasterio.Affine(size, 0, pixels.x[0] - size / 2, 0, -size, pixels.y[0] + size / 2),
    }
    with gdal_settings(), rasterio.open(path, "w", "GTiff", **profile, **tiled_layout()) as file:
        file.update_tags(TIFFTAG_SOFTWARE=_SOURCE)
        for index, t in content.frames():
            for order, name in enumerate(content.names):
                band = order * frames + index + 1
                file.write(pixels.image(content.field(name, t)), band)
                file.set_band_description(band, name if t is None else f"{name} at t = {t:.10g}")
    return size


def write_netcdf(content: Content, path: Path, pixel_size: float | None) -> float | None:
    """A variable (t, y, x) for each field. A transect keeps its own nodes, unless a pixel size is given."""
    import netCDF4

    result = content.result
    pixels = Pixels(result, pixel_size) if result.dimension == 2 or pixel_size is not None else None
    order = np.argsort(result.points[:, 0])
    axes = {"t": np.array(content.times)} if content.times else {}
    if pixels and result.dimension == 2:
        axes["y"] = pixels.y
    axes["x"] = pixels.x if pixels else result.points[order, 0]
    with netCDF4.Dataset(path, "w") as file:
        file.setncatts(
            {
                "Conventions": "CF-1.8",
                "title": result.info.get("title") or result.path.name,
                "source": _SOURCE,
            }
        )
        for axis, values in axes.items():
            file.createDimension(axis, len(values))
            file.createVariable(axis, "f8", (axis,))[:] = values
            file[axis].setncatts(_axis_attributes(axis, result))
        placing = {"grid_mapping": content.unused("crs")} if result.crs else {}
        if result.crs:
            file.createVariable(placing["grid_mapping"], "i4").setncatts(_grid_mapping(result.crs))
        chunks = [1 if axis == "t" else min(len(values), 512) for axis, values in axes.items()]
        for name in content.names:
            variable = file.createVariable(
                name,
                "f4" if pixels else "f8",
                tuple(axes),
                zlib=True,
                complevel=2,
                chunksizes=chunks,
                fill_value=np.nan,
            )
            variable.setncatts({"long_name": f"density of {name}" if content.times else name, **placing})
            variable.set_var_chunk_cache(size=4 * 1024**2)
        for index, t in content.frames():
            for name in content.names:
                nodal = content.field(name, t)
                file[name][index if content.times else ...] = pixels.image(nodal) if pixels else nodal[order]
    return pixels.size if pixels else None


def _axis_attributes(axis: str, result: Result) -> dict[str, str]:
    if axis == "t":  # CF's own time axis needs a calendar date, which a model does not have
        return {"long_name": "model time", "units": "1"}
    unit = result.unit or (f"{metres_in_unit_of(result.crs):.15g} m" if result.crs else "1")
    # GDAL takes an `axis` in km for a longitude, and moves a map by 360 km if its x lies between 180 and 360.
    marked = {"axis": axis.upper()} if unit in ("m", "1") else {}
    return {"long_name": axis, "standard_name": f"projection_{axis}_coordinate", "units": unit, **marked}


def _grid_mapping(crs: str) -> dict[str, Any]:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about parameters that only the WKT can hold
        return dict(parse_crs(crs).to_cf())


def write_csv(content: Content, path: Path, pixel_size: None = None) -> None:
    """A row for each time and node, with the area (on a transect, the length) that the node stands for."""
    import pandas

    result = content.result
    places = dict(zip("xy", result.points.T, strict=False))
    if result.crs:
        degrees = Projection(result.crs, result.unit).to_lonlat(*result.points.T)
        places |= zip(map(content.unused, ("lon", "lat")), degrees, strict=True)
    places[content.unused("area" if result.dimension == 2 else "length")] = result.weights
    with path.open("w", encoding="utf-8", newline="") as file:
        for index, t in content.frames():
            values = {csv_cell(name): content.field(name, t) for name in content.names}
            table = pandas.DataFrame(({} if t is None else {"t": t}) | places | values)
            table.to_csv(file, header=index == 0, index=False)
