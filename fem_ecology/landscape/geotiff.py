"""GeoTIFF files as grids."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
import rasterio
import rasterio.windows

from fem_ecology.errors import InputError
from fem_ecology.landscape.decimals import as_decimals, unpacked
from fem_ecology.landscape.grid import Grid
from fem_ecology.landscape.local_files import TIFF_SIGNATURES, first_bytes, isolated, side_files
from fem_ecology.landscape.overlaps import Window
from fem_ecology.landscape.projection import is_on_earth, show_gdal_the_database

_TILE = 256


@contextmanager
def open_geotiff(path: Path) -> Iterator["GeoTiff"]:
    """Open a GeoTIFF with the side files that may hold its position, its no-data value or its mask."""
    sides = side_files(path, (".tfw", f"{path.suffix}.aux.xml", f"{path.suffix}.msk"))
    files = {".tif": path} | {ending.replace(path.suffix, ".tif"): file for ending, file in sides.items()}
    if ".tif.msk" in files and not first_bytes(files[".tif.msk"]).startswith(TIFF_SIGNATURES):
        raise InputError(f"its mask {files['.tif.msk'].name} is not a TIFF file. Remove that.")
    with isolated(files) as stem, gdal_settings(), warnings.catch_warnings():
        warnings.simplefilter("ignore", rasterio.errors.NotGeoreferencedWarning)
        try:
            dataset = rasterio.open(stem.with_suffix(".tif"), driver="GTiff")
        except rasterio.errors.RasterioIOError:
            raise InputError("it is not a readable GeoTIFF. Download or save it again.") from None
        with dataset:
            yield GeoTiff(dataset)


class GeoTiff(Grid):
    """Each band is a layer."""

    def __init__(self, dataset: Any) -> None:
        if dataset.transform.is_identity or dataset.transform.is_degenerate:
            raise InputError(
                "it does not say where its pixels lie. Georeference it, and save it as a GeoTIFF."
            )
        self._dataset = dataset
        self.shape, self.layers = dataset.shape, dataset.count
        wkt = dataset.crs.to_wkt(version="WKT2_2019") if dataset.crs else None
        self.crs = wkt if wkt and is_on_earth(wkt) else None
        self.middle = (dataset.bounds.left + dataset.bounds.right) / 2
        self.set_period(dataset.transform.a)

    def to_pixels(self, x: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        origin, inverse = self._dataset.transform, ~self._dataset.transform
        x, y = x - origin.c, y - origin.f
        return inverse.a * x + inverse.b * y, inverse.d * x + inverse.e * y

    def read_inside(self, layers: range, rows: slice, columns: slice) -> np.ma.MaskedArray:
        scales, offsets = np.array([self._dataset.scales, self._dataset.offsets])[:, layers, None, None]
        stored: np.ma.MaskedArray = self._stored(layers, rows, columns)
        if (scales == 1).all() and not offsets.any():
            return stored  # in its own precision
        if stored.dtype.kind == "f":
            return np.ma.array(as_decimals(stored.data) * scales + offsets, mask=stored.mask)
        bands = zip(stored.data, scales.ravel(), offsets.ravel(), strict=True)
        return np.ma.array([unpacked(*band) for band in bands], mask=stored.mask)

    def _stored(self, layers: range, rows: slice, columns: slice) -> Any:
        window = rasterio.windows.Window.from_slices(rows, columns)
        try:
            return self._dataset.read([layer + 1 for layer in layers], window=window, masked=True)
        except rasterio.errors.RasterioIOError:
            raise InputError("it is damaged or cut short. Download or save it again.") from None

    def extent(self) -> str:
        left, bottom, right, top = self._dataset.bounds
        return f"x = {left:.7g} to {right:.7g}, y = {bottom:.7g} to {top:.7g}"

    def copy(self, window: Window, target: Path) -> None:
        """Write a sparse file with a window of every band, as stored, and no-data elsewhere."""
        source = self._dataset
        masked = any(rasterio.enums.MaskFlags.per_dataset in flags for flags in source.mask_flag_enums)
        keys = ("driver", "dtype", "nodata", "count", "crs", "height", "width", "transform")
        keep = {key: source.profile[key] for key in keys}
        with rasterio.open(target.resolve(), "w", sparse_ok=True, **keep, **tiled_layout()) as copy:
            copy.scales, copy.offsets = source.scales, source.offsets
            step = _TILE * max(1, 16 // source.count)
            for (rows, columns), _ in self.parts(window):
                for part in product(_in_tiles(rows, _TILE), _in_tiles(columns, step)):
                    stored = self._stored(range(source.count), *part)
                    place = rasterio.windows.Window.from_slices(*part)
                    copy.write(stored.data, window=place)
                    if masked or source.nodata is None:
                        copy.write_mask(~np.ma.getmaskarray(stored)[0], window=place)


def _in_tiles(span: slice, step: int) -> list[slice]:
    """Cut at the multiples of `step`, so that no tile is written twice."""
    starts = range(span.start // step * step, span.stop, step)
    return [slice(max(start, span.start), min(start + step, span.stop)) for start in starts]


def gdal_settings() -> Any:
    """The context in which GeoTIFFs are read and written."""
    show_gdal_the_database()
    return rasterio.Env(GDAL_CACHEMAX=64 * 1024**2)  # in place of 5% of the memory, on every rank


def tiled_layout() -> dict[str, Any]:
    """Creation options for a compressed file that can be read by window."""
    return {
        "tiled": True,
        "blockxsize": _TILE,
        "blockysize": _TILE,
        "compress": "deflate",
        "zlevel": 3,
        "interleave": "band",
        "bigtiff": "if_safer",
    }
