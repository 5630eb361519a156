"""Fields on a mesh as images. The mesh is searched once; each image then costs one sparse product."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any, Self

import contourpy
import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.image import AxesImage
from matplotlib.ticker import MaxNLocator

from fem_ecology.landscape.chunks import extremes
from fem_ecology.results.result import Result, read_habitats
from fem_ecology.results.sampling import Locator, interpolation_matrix
from fem_ecology.results.stored_mesh import read_bare_mesh, read_cell_habitat, read_points
from fem_ecology.views import borders
from fem_ecology.views.style import INK, axis_label

_THINNEST = 8  # a landscape longer than this many widths is stretched, so that it can be seen


class MapPainter:
    """Draws nodal fields of one triangle mesh, about `pixels` along its longer side."""

    def __init__(
        self,
        points: np.ndarray,
        cells: np.ndarray,
        unit: str | None = None,
        habitats: Mapping[str, np.ndarray] | None = None,
        pixels: int = 900,
        cell_habitat: np.ndarray | None = None,
    ) -> None:
        self._cell_habitat = (
            np.broadcast_to(np.int16(0), len(cells)) if cell_habitat is None else cell_habitat
        )
        self._points, self._cells, self._unit, self._habitats = points, cells, unit, habitats or {}
        low, high = extremes(points)
        span = high - low
        self.extent = (low[0], low[0] + span[0], low[1], low[1] + span[1])
        self._true_shape = span[1] / span[0]
        self.shape = map_shape(points)
        counts = np.ceil(pixels * np.array([1, self.shape]) / max(1, self.shape))
        self._x, self._y = (low[k] + (np.arange(counts[k]) + 0.5) * span[k] / counts[k] for k in (0, 1))
        self._matrix = interpolation_matrix(points, cells, self._centres, outside="nan")
        self._margin = 0.02 if np.isnan(self._matrix.data).any() else 0.0  # a rectangle fills its frame

    @classmethod
    def of(cls, result: Result, pixels: int = 900) -> Self:
        """The painter of a run, whose mesh stays on disk."""
        mesh = read_bare_mesh(result.path, result.info)
        shares, of_cells = read_habitats(result, mapped=True), read_cell_habitat(result.path, result.info)
        return cls(mesh.points, mesh.cells, result.unit, shares, pixels, of_cells)

    def image(self, values: np.ndarray) -> np.ndarray:
        """The values at the pixels, bottom row first; NaN off the landscape."""
        return (self._matrix @ values).reshape(len(self._y), len(self._x))

    @property
    def land(self) -> np.ndarray:
        """An image that is zero on the landscape."""
        return 0 * self._matrix.sum(axis=1).reshape(len(self._y), len(self._x))

    def draw(self, axes: Axes, values: np.ndarray, **options: Any) -> AxesImage:
        """A whole map of nodal values, with coast, habitat edges and labels. Options go to `imshow`."""
        image = self.show(axes, self.image(values), **options)
        self.decorate(axes)
        return image

    def show(self, axes: Axes, image: np.ndarray, **options: Any) -> AxesImage:
        """Only the pixels."""
        return axes.imshow(image, extent=self.extent, origin="lower", **options)

    def decorate(self, axes: Axes, habitat_edges: bool = True) -> None:
        """The coast, the edges of habitats and the labels."""
        if habitat_edges and self._habitat_edges:
            # White under black shows on any colour. A mosaic of land cover gets finer lines.
            steps = np.concatenate([np.diff(line, axis=0) for line in self._habitat_edges])
            length = np.nansum(
                np.abs(steps) / np.ptp(np.reshape(self.extent, (2, 2)), axis=1) * [1, self.shape]
            ) / (1 + self.shape)
            width = float(np.clip(1.5 / np.sqrt(length), 0.12, 0.5))
            for colour, thickness in (("#FFFFFFB0", 2.4 * width), (INK, width)):
                lines = LineCollection(
                    self._habitat_edges, colors=colour, linewidths=thickness, capstyle="round"
                )
                axes.add_collection(lines, autolim=False)
        axes.plot(*self._coast, color=INK, linewidth=0.5, solid_capstyle="round")
        left, right, bottom, top = self.extent
        dx, dy = self._margin * (right - left), self._margin * (top - bottom)
        axes.set(xlim=(left - dx, right + dx), ylim=(bottom - dy, top + dy))
        axes.set_aspect(self.shape / self._true_shape)
        axes.set(xlabel=axis_label("x", self._unit), ylabel=axis_label("y", self._unit))
        axes.xaxis.set_major_locator(MaxNLocator("auto", steps=[1, 2, 5, 10], min_n_ticks=2))
        axes.yaxis.set_major_locator(MaxNLocator("auto", steps=[1, 2, 5, 10], min_n_ticks=2))
        axes.ticklabel_format(useOffset=False, scilimits=(-4, 5), useMathText=True)
        axes.tick_params(labelsize=8, length=2.5)

    def habitat_image(self) -> np.ndarray:
        """The number of the habitat at each pixel: that of its cell, or else of the commonest land cover."""
        cells = Locator(self._points, self._cells).locate(self._centres)[0]
        image = self._cell_habitat[cells].reshape(len(self._y), len(self._x))
        if self._has_cover:
            image = np.where(image, image, np.argmax([*map(self.image, self._habitats.values())], axis=0))
        return np.asarray(self.land + image)

    @property
    def _centres(self) -> np.ndarray:
        return np.stack(np.meshgrid(self._x, self._y), axis=-1).reshape(-1, 2)

    @cached_property
    def _has_cover(self) -> bool:
        return borders.has_cover(self._cell_habitat, len(self._habitats))

    @cached_property
    def _coast(self) -> np.ndarray:
        return borders.as_one_line(borders.coast(self._points, self._cells)).T

    @cached_property
    def _habitat_edges(self) -> list[Any]:
        """A road narrower than a cell has no node with half of it, so shapes are traced along their cells."""
        drawn = borders.borders(self._points, self._cells, self._cell_habitat)
        covering = [*self._habitats.values()][1:] if self._has_cover else []
        images = (np.ma.masked_invalid(self._sharp(share)) for share in covering)
        traced = [
            line for z in images for line in contourpy.contour_generator(self._x, self._y, z).lines(0.5)
        ]
        return traced + [borders.as_one_line(drawn)] * bool(len(drawn))

    def _sharp(self, share: np.ndarray) -> np.ndarray:
        """An image of a share that passes a half at the edges of cells that are wholly in or out."""
        corners, weights = share[self._matrix.indices].reshape(-1, 3), self._matrix.data.reshape(-1, 3)
        lean = (weights * (corners > 1 - 1e-9) - weights * (corners < 1e-9)).sum(axis=1)
        image = self.image(share)
        return np.where(lean == 0, image.ravel(), (1 + lean) / 2).reshape(image.shape)


def map_shape(points: np.ndarray) -> float:
    """The height of a map of these points, as a multiple of its width."""
    width, height = np.ptp(extremes(points), axis=0)
    return float(np.clip(height / width, 1 / _THINNEST, _THINNEST))


def shape_of(result: Result) -> float:
    """`map_shape` of a run."""
    return map_shape(read_points(result.path, result.info, mapped=True))


def panel_size(shape: float, widest: float, tallest: float) -> tuple[float, float]:
    """The largest map of this shape that fits."""
    width = min(widest, tallest / shape)
    return width, width * shape
