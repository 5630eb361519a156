"""A regular grid laid over a result, for the formats that know nothing of meshes."""

import numpy as np

from fem_ecology.errors import InputError
from fem_ecology.results.result import Result
from fem_ecology.results.sampling import interpolation_matrix

MAX_PIXELS = 50_000_000
_DEFAULT_PIXELS = (40_000, 10_000_000)  # at least, so that a coast shows, and at most
_PIXELS_AT_ONCE = 500_000


class Pixels:
    """Square pixels from the north-west corner, with edges at whole multiples of their size.

    A transect is a single row.
    """

    def __init__(self, result: Result, size: float | None = None) -> None:
        self.size = _default_size(result) if size is None else size
        if not (isinstance(self.size, int | float | np.number) and 0 < self.size < np.inf):
            raise InputError(f"the pixel size must be a positive number, not {size!r}.")
        low = np.floor(result.points.min(axis=0) / self.size + 1e-6)
        high = np.maximum(np.ceil(result.points.max(axis=0) / self.size - 1e-6), low + 1)
        if not (count := np.prod(high - low)) <= MAX_PIXELS:
            raise InputError(
                f"a pixel size of {self.size:g} gives {count:.3g} pixels, and the limit is {MAX_PIXELS:,}. "
                f"Choose a larger one, such as {_default_size(result):g}."
            )
        centres = [(np.arange(start, stop) + 0.5) * self.size for start, stop in zip(low, high, strict=True)]
        self.x = centres[0]
        self.y = centres[1][::-1] if result.dimension == 2 else np.zeros(1)
        self._inside = np.zeros(len(self.y) * len(self.x), dtype=bool)
        self._blocks = []
        for first in range(0, len(self._inside), _PIXELS_AT_ONCE):
            index = np.arange(first, min(first + _PIXELS_AT_ONCE, len(self._inside)))
            places = np.column_stack([self.x[index % len(self.x)], self.y[index // len(self.x)]])
            matrix = interpolation_matrix(result.points, result.cells, places[:, : result.dimension], "nan")
            self._inside[index] = np.isfinite(matrix.sum(axis=1))
            self._blocks.append(matrix[np.flatnonzero(self._inside[index])])
        if not self._inside.any():
            raise InputError(
                f"with a pixel size of {self.size:g}, no pixel's centre lies in the landscape. "
                f"Choose a smaller one, such as {_default_size(result):g}."
            )

    def image(self, nodal: np.ndarray) -> np.ndarray:
        """A field's value at each pixel's centre (rows, columns); NaN outside the landscape."""
        image = np.full(len(self._inside), np.nan, dtype=np.float32)
        image[self._inside] = np.concatenate([block @ nodal for block in self._blocks])
        return image.reshape(len(self.y), len(self.x))


def _default_size(result: Result) -> float:
    """The round number (1, 2, 2.5 or 5 times a power of ten) at or below the spacing of the nodes."""
    box = float(np.ptp(result.points, axis=0).prod())
    wanted = len(result.cells) / result.dimension * box / result.weights.sum()
    count = np.clip(wanted, _DEFAULT_PIXELS[0] if result.dimension == 2 else 1, _DEFAULT_PIXELS[1])
    size = (box / count) ** (1 / result.dimension) * (1 + 1e-9)
    power = int(np.floor(np.log10(size)))
    return max(choice for digits in (1, 2, 2.5, 5) if (choice := float(f"{digits}e{power}")) <= size)
