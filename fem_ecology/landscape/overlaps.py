"""Exact integrals of a pixel map over triangles.

A triangle is cut into level strips at its corners, at the edges of pixel rows, and wherever its sides pass
from one pixel column to the next. Within a strip, the integral along the row then varies linearly with
height, so its value half-way up is exact. With running sums along the rows, a triangle costs as much as its
perimeter in pixels, not its area.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

_MAX_WINDOW_PIXELS = 1_000_000
_MAX_STRIPS = 100_000


@dataclass(frozen=True)
class Window:
    """A block of pixels. It may reach beyond the map."""

    rows: range
    columns: range

    @classmethod
    def around(cls, points: np.ndarray, margin: int = 0) -> "Window":
        """The pixels under points given as (column, row) along the last axis."""
        columns, rows = (
            range(int(np.floor(axis.min())) - margin, int(np.floor(axis.max())) + margin + 1)
            for axis in (points[..., 0], points[..., 1])
        )
        return cls(rows, columns)

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.rows), len(self.columns)

    @property
    def size(self) -> int:
        return len(self.rows) * len(self.columns)

    @property
    def corner(self) -> np.ndarray:
        return np.array([self.columns.start, self.rows.start])


def neighbourhoods(shapes: np.ndarray) -> Iterator[np.ndarray]:
    """Indices of groups of shapes (k, corners, 2) that lie close enough to be read in one small window."""
    low, high = shapes.min(axis=1), shapes.max(axis=1)
    strips = (high - low) @ [2, 1] + 3
    waiting = [np.arange(len(shapes))] if len(shapes) else []
    while waiting:
        group = waiting.pop()
        extent = high[group].max(axis=0) - low[group].min(axis=0) + 2
        if len(group) == 1 or (extent.prod() <= _MAX_WINDOW_PIXELS and strips[group].sum() <= _MAX_STRIPS):
            yield group
        else:
            half = len(group) // 2
            order = np.argpartition(low[group, extent.argmax()], half)
            waiting += [group[order[half:]], group[order[:half]]]


class Overlaps:
    """How triangles, given by (column, row) corners, cover the pixels of a window."""

    def __init__(self, triangles: np.ndarray) -> None:
        self.window = Window.around(triangles)
        self._count = len(triangles)
        by_height = np.take_along_axis(triangles, triangles[:, :, 1].argsort(axis=1)[:, :, None], axis=1)
        x, y = by_height.transpose(2, 1, 0)
        self._owner, middle, self._height = _strips(x, y)

        def x_on_side(start: np.ndarray | int, end: np.ndarray | int) -> np.ndarray:
            x0, y0, x1, y1 = (axis[corner, self._owner] for corner in (start, end) for axis in (x, y))
            return np.asarray(x0 + (x1 - x0) * (middle - y0) / (y1 - y0))

        upper = (middle > y[1, self._owner]).astype(np.intp)
        long_side, short_side = x_on_side(0, 2), x_on_side(upper, upper + 1)
        ends = np.array([np.minimum(long_side, short_side), np.maximum(long_side, short_side)])
        first, last = np.clip(np.floor(ends), self.window.columns[0], self.window.columns[-1])
        row_start = (np.floor(middle) - self.window.rows.start) * len(self.window.columns)
        in_window = row_start + np.array([first, last]) - self.window.columns.start
        self._first, self._last = in_window.astype(np.intp)
        self._before_last = np.maximum(self._last - 1, self._first)
        self._first_share = np.minimum(first + 1, ends[1]) - ends[0]
        self._last_share = (ends[1] - last) * (last > first)
        self._areas = np.bincount(self._owner, self._height * (ends[1] - ends[0]), self._count)

    def means(self, pixels: np.ndarray) -> np.ndarray:
        """The mean over each triangle of finite values on the window."""
        values, running = pixels.ravel(), np.cumsum(pixels, axis=1, dtype=float).ravel()
        along_row = running[self._before_last] - running[self._first]
        along_row += self._first_share * values[self._first] + self._last_share * values[self._last]
        integrals = np.bincount(self._owner, self._height * along_row, self._count)
        return np.asarray(integrals / np.where(self._areas > 0, self._areas, 1))


def _strips(x: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The triangle, middle and height of every strip. Corners come in rising y."""
    owners, cuts = [np.tile(np.arange(y.shape[1]), 3)], [y.ravel()]
    owner, row_edge = _whole_numbers_between(y[0], y[2])
    owners.append(owner)
    cuts.append(row_edge)
    for start, end in ((0, 1), (1, 2), (0, 2)):
        owner, column_edge = _whole_numbers_between(
            np.minimum(x[start], x[end]), np.maximum(x[start], x[end])
        )
        x0, y0, x1, y1 = x[start, owner], y[start, owner], x[end, owner], y[end, owner]
        owners.append(owner)
        cuts.append(np.clip(y0 + (y1 - y0) * (column_edge - x0) / (x1 - x0), y0, y1))
    # Complex numbers sort by their real part first: by triangle, and then by height.
    keys = np.sort(np.concatenate(owners) + 1j * np.concatenate(cuts), kind="stable")
    owner, cut = keys.real.astype(np.intp), keys.imag
    middle = (cut[:-1] + cut[1:]) / 2
    is_strip = (owner[:-1] == owner[1:]) & (cut[:-1] < middle) & (middle < cut[1:])
    return owner[:-1][is_strip], middle[is_strip], np.diff(cut)[is_strip]


def _whole_numbers_between(low: np.ndarray, high: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Every whole number strictly between each pair, with the index of its pair."""
    first = np.floor(low) + 1
    counts = np.maximum(np.ceil(high) - first, 0).astype(np.intp)
    owner = np.repeat(np.arange(len(low)), counts)
    return owner, (first - np.cumsum(counts) + counts)[owner] + np.arange(len(owner))
