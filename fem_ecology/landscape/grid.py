"""What every raster format comes down to: layers of pixels, and where the pixels lie."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from fem_ecology.errors import InputError
from fem_ecology.landscape.decimals import as_decimals
from fem_ecology.landscape.overlaps import Window
from fem_ecology.landscape.projection import Projection, convert, parse_crs

# Programs mark missing data with numbers such as -3.4e38, and do not always say so in the file.
_LARGEST_VALUE = 1e30
_USUAL_MARKS = (-9999, -32767, -32768, -99999)
_BLOCK_VALUES = 2_000_000


class Grid(ABC):
    """An open raster. Pixel (row, column) covers the unit square from (column, row) in pixel coordinates."""

    shape: tuple[int, int]  # rows, columns
    layers: int
    crs: str | None
    period: int | None = None  # the columns in 360 degrees, if the map goes all the way round
    middle: float  # the x half-way across
    level_axis: str | None = None  # an axis besides that of the layers, along which `band` chooses

    @abstractmethod
    def to_pixels(self, x: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The column and row, with fractions, of points in the raster's own coordinates."""

    @abstractmethod
    def read_inside(self, layers: range, rows: slice, columns: slice) -> np.ma.MaskedArray:
        """Unpacked values (layers, rows, columns) from within the map, with no-data masked."""

    @abstractmethod
    def extent(self) -> str:
        """The coordinates that the raster spans, for messages."""

    def to_columns(self, x: np.ndarray) -> np.ndarray:
        """The columns of points along a transect."""
        return self.to_pixels(x, np.zeros_like(x))[0]

    def own_times(self) -> np.ndarray | None:
        """The model times of the layers, if the file gives them."""
        return None

    @property
    def in_degrees(self) -> bool:
        return self.crs is not None and parse_crs(self.crs).is_geographic

    def set_period(self, pixel_width: float) -> None:
        """Let columns wrap around if they span the globe."""
        columns = round(360 / abs(pixel_width)) if self.in_degrees and pixel_width else 0
        self.period = columns if 0 < columns <= self.shape[1] else None

    def read(self, layers: range, window: Window) -> Iterator[np.ndarray]:
        """The window in each layer, with NaN for no-data and beyond the map."""
        step = max(1, _BLOCK_VALUES // window.size)
        for first in range(0, len(layers), step):
            some = layers[first : first + step]
            block = np.full((len(some), *window.shape), np.nan)
            for source, target in self.parts(window):
                pixels = self.read_inside(some, *source)
                block[:, *target] = np.where(np.ma.getmaskarray(pixels), np.nan, as_decimals(pixels.data))
            block[(np.abs(block) > _LARGEST_VALUE) | np.isin(block, _USUAL_MARKS)] = np.nan
            yield from block

    def parts(self, window: Window) -> Iterator[tuple[tuple[slice, slice], tuple[slice, slice]]]:
        """The (rows, columns) of the map that a window shows, and where in the window they go."""
        rows, columns = window.rows, window.columns
        top, bottom = max(rows.start, 0), min(rows.stop, self.shape[0])
        width = self.period or self.shape[1]
        turns = range(columns[0] // width, columns[-1] // width + 1) if self.period else [0]
        for turn in turns:
            start = columns.start - turn * width
            left, right = max(start, 0), min(start + len(columns), width)
            if top < bottom and left < right:
                yield (
                    (slice(top, bottom), slice(left, right)),
                    (slice(top - rows.start, bottom - rows.start), slice(left - start, right - start)),
                )


@dataclass(frozen=True)
class Placement:
    """How a landscape lies on a raster."""

    grid: Grid
    projection: Projection | None

    def __post_init__(self) -> None:
        if self.projection is None and self.grid.in_degrees:
            raise InputError(
                "it is in longitude and latitude, but the landscape has no place on Earth. "
                "Use an `outline` for the landscape, or give its mesh a `crs`."
            )
        if self.projection is not None and self.grid.crs is None:
            raise InputError(
                "it has no coordinate system, so it cannot be laid on this landscape. "
                "Save it with one: a GeoTIFF's CRS, or a NetCDF file's lon and lat or grid_mapping."
            )

    def coordinates(self, shapes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The raster's own x and y of shapes (k, corners, 2). No shape is torn at the date line."""
        if self.projection is None or self.grid.crs is None:
            return shapes[..., 0], shapes[..., 1]
        # Six cells share a corner, and projecting is the slow part.
        points, index = np.unique(shapes[..., 0] + 1j * shapes[..., 1], return_inverse=True)
        x, y = (axis[index] for axis in convert(self.projection.wkt, self.grid.crs, points.real, points.imag))
        # What has no place in the raster's system is put far outside it.
        lost = ~np.isfinite(x + y).all(axis=1)
        x[lost] = y[lost] = 1e9
        if self.grid.in_degrees:
            x -= 360 * np.round((x - x[:, :1]) / 360)
            x -= 360 * np.round(((x.min(axis=1) + x.max(axis=1))[:, None] / 2 - self.grid.middle) / 360)
        return x, y

    def pixels(self, shapes: np.ndarray) -> np.ndarray:
        """Shapes (k, corners, 2) as columns and rows."""
        return np.stack(self.grid.to_pixels(*self.coordinates(shapes)), axis=-1)

    def from_transect(self, x: np.ndarray, across: np.ndarray | float) -> np.ndarray:
        """Points of a transect as columns and rows, `across` of the way over the raster's only row."""
        if self.grid.shape[0] != 1:
            raise InputError(
                f"it has {self.grid.shape[0]} rows, and a transect needs a raster with one row, "
                "or a NetCDF variable along x."
            )
        return np.stack(np.broadcast_arrays(self.grid.to_columns(x), across), axis=-1)
