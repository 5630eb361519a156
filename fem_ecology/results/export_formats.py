"""The writers behind `export`. Each holds part of a frame at a time, and returns its pixel size."""

import warnings
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np

from fem_ecology import __version__
from fem_ecology.errors import InputError
from fem_ecology.landscape.chunks import chunks_of
from fem_ecology.landscape.mesh import Mesh, measures
from fem_ecology.landscape.projection import Projection, metres_in_unit_of, parse_crs
from fem_ecology.progress import Progress
from fem_ecology.results.pixels import TILE, Pixels, Tile
from fem_ecology.results.result import Result
from fem_ecology.results.stored_mesh import read_bare_mesh
from fem_ecology.text import csv_cell

_SOURCE = f"fem-ecology {__version__}"
_MAX_BANDS = 65_535


@dataclass(frozen=True)
class Content:
    """Named fields on a result's nodes. Without `times`, they hold for no time in particular."""

    result: Result
    names: tuple[str, ...]
    times: tuple[float, ...]
    values: Callable[[str, float | None, np.ndarray], np.ndarray]
    """Those of one field, at one time, at some nodes."""
    on_tile: Callable[[str, Tile], np.ndarray] | None = None
    """A field's pixels, if they do not follow from its values at the nodes."""
    meanings: Mapping[str, str] = field(default_factory=dict)

    @cached_property
    def mesh(self) -> Mesh:
        """The result's, which stays on disk."""
        return read_bare_mesh(self.result.path, self.result.info)

    @property
    def frames(self) -> tuple[float | None, ...]:
        """The time of each frame."""
        return self.times or (None,)

    def images(self, pixels: Pixels) -> Iterator[tuple[Tile, str, int, np.ndarray]]:
        """Each tile of each field, with the number of its frame. A tile is laid out once for all frames."""
        with Progress("Exporting", len(pixels) * len(self.frames)) as bar:
            for number, tile in enumerate(pixels):
                for index, t in enumerate(self.frames):
                    for name in self.names:
                        if self.on_tile:
                            yield tile, name, index, self.on_tile(name, tile)
                        else:
                            yield tile, name, index, tile.image(self.values(name, t, tile.nodes))
                    bar.update(number * len(self.frames) + index + 1)

    def unused(self, name: str) -> str:
        """`name`, changed if a species has taken it."""
        return self.unused(f"{name}_") if name in self.names else name


def write_geotiff(content: Content, path: Path, pixel_size: float | None) -> float:
    """A band for each field and time: all times of the first field, then those of the next."""
    import rasterio
    from rasterio.windows import Window

    from fem_ecology.landscape.geotiff import gdal_settings, tiled_layout

    frames = len(content.frames)
    if frames * len(content.names) > _MAX_BANDS:
        raise InputError(f"a GeoTIFF holds at most {_MAX_BANDS:,} bands. Choose fewer times, or NetCDF.")
    pixels = Pixels(content.mesh, pixel_size)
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
        for band, (name, t) in enumerate(product(content.names, content.frames), 1):
            file.set_band_description(band, name if t is None else f"{name} at t = {t:.10g}")
            if name in content.meanings:
                file.update_tags(band, long_name=content.meanings[name])
        for tile, name, index, image in content.images(pixels):
            band = content.names.index(name) * frames + index + 1
            file.write(image, band, window=Window.from_slices(tile.rows, tile.columns))
    return size


def write_netcdf(content: Content, path: Path, pixel_size: float | None) -> float | None:
    """A variable (t, y, x) for each field. A transect keeps its own nodes, unless a pixel size is given."""
    import netCDF4

    result = content.result
    pixels = Pixels(content.mesh, pixel_size) if result.dimension == 2 or pixel_size is not None else None
    axes = {"t": np.array(content.times)} if content.times else {}
    if pixels and result.dimension == 2:
        axes["y"] = pixels.y
    axes["x"] = pixels.x if pixels else np.sort(result.points[:, 0])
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
        chunks = [1 if axis == "t" else min(len(values), TILE) for axis, values in axes.items()]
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
            meaning = f"density of {name}" if content.times else content.meanings.get(name, name)
            variable.setncatts({"long_name": meaning, **placing})
            variable.set_var_chunk_cache(size=4 * 1024**2)
        if pixels:
            for tile, name, index, image in content.images(pixels):
                place = {"t": index, "y": tile.rows, "x": tile.columns}
                file[name][tuple(place[axis] for axis in axes)] = image
        else:
            order = np.argsort(result.points[:, 0])
            for name, (index, t) in product(content.names, enumerate(content.frames)):
                file[name][index if content.times else ...] = content.values(name, t, order)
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

    mesh = content.mesh
    rows = len(content.frames) * len(mesh.points)
    with path.open("w", encoding="utf-8", newline="") as file, Progress("Exporting", rows) as bar:
        for index, t in enumerate(content.frames):
            for chunk in chunks_of(mesh.points):
                table: dict[str, Any] = {} if t is None else {"t": t}
                table |= {content.unused(name): column for name, column in node_columns(mesh, chunk).items()}
                nodes = np.arange(chunk.start, chunk.stop)
                table |= {csv_cell(name): content.values(name, t, nodes) for name in content.names}
                pandas.DataFrame(table).to_csv(file, header=index == chunk.start == 0, index=False)
                bar.update(index * len(mesh.points) + chunk.stop)


def node_columns(mesh: Mesh, nodes: slice) -> dict[str, np.ndarray]:
    """Where some nodes lie, and how much of the landscape each stands for."""
    columns = dict(zip("xy", mesh.points[nodes].T, strict=False))
    if mesh.crs:
        columns["lon"], columns["lat"] = Projection(mesh.crs, mesh.unit).to_lonlat(*mesh.points[nodes].T)
    return columns | {"area" if mesh.dimension == 2 else "length": _weights(mesh, nodes)}


def _weights(mesh: Mesh, nodes: slice) -> np.ndarray:
    """`Result.weights` at some nodes."""
    cells, corners = mesh.cells[mesh.cells_touching(nodes.start, nodes.stop)], mesh.dimension + 1
    shares = (abs(measures(mesh.points, cells)) / corners).repeat(corners)
    among = ((nodes.start <= cells) & (cells < nodes.stop)).ravel()
    return np.bincount(cells.ravel()[among] - nodes.start, shares[among], nodes.stop - nodes.start)
