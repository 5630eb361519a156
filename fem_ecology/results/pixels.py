"""A regular grid laid over a mesh, for the formats that know nothing of meshes."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import product

import numpy as np
from scipy.sparse import csr_array

from fem_ecology.errors import InputError
from fem_ecology.landscape.mesh import Mesh
from fem_ecology.results.sampling import Locator

MAX_PIXELS = 50_000_000
TILE = 512
"""The side of a tile. It is a multiple of that of a file's own blocks, so that none is compressed twice."""
_DEFAULT_PIXELS = (40_000, 10_000_000)  # at least, so that a coast shows, and at most


@dataclass(frozen=True)
class Tile:
    """Some rows and columns of pixels, and the `nodes` that their values come from."""

    rows: slice
    columns: slice
    nodes: np.ndarray
    _inside: np.ndarray
    _matrix: csr_array

    def image(self, values: np.ndarray) -> np.ndarray:
        """From a field's values at `nodes`, those at the pixels' centres; NaN outside the landscape."""
        return self.laid_out(self.at_pixels(values))

    def at_pixels(self, values: np.ndarray) -> np.ndarray:
        """The same for the pixels in the landscape alone, in a row and in double precision."""
        return np.asarray(self._matrix @ values)

    def laid_out(self, pixels: np.ndarray) -> np.ndarray:
        """The image of such a row."""
        image = np.full(self._inside.shape, np.nan, dtype=np.float32)
        image[self._inside] = pixels
        return image


class Pixels:
    """Square pixels from the north-west corner, with edges at whole multiples of their size.

    A transect is a single row.
    """

    def __init__(self, mesh: Mesh, size: float | None = None) -> None:
        self._mesh, self.size = mesh, _default_size(mesh) if size is None else size
        if not (isinstance(self.size, int | float | np.number) and 0 < self.size < np.inf):
            raise InputError(f"the pixel size must be a positive number, not {size!r}.")
        low = np.floor(mesh.bounds[0] / self.size + 1e-6)
        high = np.maximum(np.ceil(mesh.bounds[1] / self.size - 1e-6), low + 1)
        if not (count := np.prod(high - low)) <= MAX_PIXELS:
            raise InputError(
                f"a pixel size of {self.size:g} gives {count:.3g} pixels, and the limit is {MAX_PIXELS:,}. "
                f"Choose a larger one, such as {_default_size(mesh):g}."
            )
        centres = [(np.arange(start, stop) + 0.5) * self.size for start, stop in zip(low, high, strict=True)]
        self.x = centres[0]
        self.y = centres[1][::-1] if mesh.dimension == 2 else np.zeros(1)
        width = TILE * max(1, TILE // len(self.y))
        self._windows = list(product(_cut(len(self.y), TILE), _cut(len(self.x), width)))

    def __len__(self) -> int:
        return len(self._windows)

    def __iter__(self) -> Iterator[Tile]:
        mesh, on_land = self._mesh, False
        locator = Locator(mesh.points, mesh.cells)
        for rows, columns in self._windows:
            centres = np.stack(np.meshgrid(self.x[columns], self.y[rows]), axis=-1)
            matrix = locator.matrix(centres.reshape(-1, 2)[:, : mesh.dimension], "nan")
            inside = np.isfinite(matrix.sum(axis=1))
            matrix, on_land = matrix[np.flatnonzero(inside)], on_land or inside.any()
            nodes, used = np.unique(matrix.indices, return_inverse=True)
            matrix = csr_array((matrix.data, used, matrix.indptr), shape=(inside.sum(), len(nodes)))
            yield Tile(rows, columns, nodes, inside.reshape(centres.shape[:2]), matrix)
        if not on_land:
            raise InputError(
                f"with a pixel size of {self.size:g}, no pixel's centre lies in the landscape. "
                f"Choose a smaller one, such as {_default_size(mesh):g}."
            )


def _cut(length: int, step: int) -> list[slice]:
    return [slice(first, min(first + step, length)) for first in range(0, length, step)]


def _default_size(mesh: Mesh) -> float:
    """The round number (1, 2, 2.5 or 5 times a power of ten) at or below the spacing of the nodes."""
    box = float(np.ptp(mesh.bounds, axis=0).prod())
    wanted = len(mesh.cells) / mesh.dimension * box / mesh.area
    count = np.clip(wanted, _DEFAULT_PIXELS[0] if mesh.dimension == 2 else 1, _DEFAULT_PIXELS[1])
    size = (box / count) ** (1 / mesh.dimension) * (1 + 1e-9)
    power = int(np.floor(np.log10(size)))
    return max(choice for digits in (1, 2, 2.5, 5) if (choice := float(f"{digits}e{power}")) <= size)
