"""Values between the nodes, by the linear interpolation that defines the solution."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse import csr_array

from fem_ecology.errors import InputError, refuse_unknown

_SLACK = 1e-8  # of a cell's size: a place on the coast is inside, whatever the rounding
_CELLS_AT_ONCE = 1 << 15


def interpolation_matrix(
    points: np.ndarray, cells: np.ndarray, places: ArrayLike, outside: str = "error"
) -> csr_array:
    """The matrix that takes values at the nodes to values at `places`.

    A place outside the mesh raises ("error"), takes its nearest node's value ("nearest") or gives "nan".
    """
    refuse_unknown([outside], ("error", "nearest", "nan"), "choice for outside")
    where = _as_places(places, points.shape[1])
    locate = _locate_on_line if points.shape[1] == 1 else _locate_in_plane
    cell, weights = locate(points, cells, where)
    nodes = np.array(cells[cell], dtype=np.int64)
    if (lost := cell < 0).any():
        if outside == "error":
            first = ", ".join(f"{value:g}" for value in where[lost][0])
            raise InputError(
                f"{lost.sum()} of {len(where)} places lie outside the landscape, the first at ({first}). "
                "Check their units and order, or pass outside='nearest' or outside='nan'."
            )
        weights[lost] = np.nan
        if outside == "nearest":
            from scipy.spatial import KDTree

            nodes[lost] = KDTree(points).query(where[lost])[1][:, None]
            weights[lost] = np.eye(cells.shape[1])[0]
    starts = np.arange(0, nodes.size + 1, cells.shape[1])
    return csr_array((weights.ravel(), nodes.ravel(), starts), shape=(len(where), len(points)))


def _as_places(places: ArrayLike, dimension: int) -> np.ndarray:
    wanted = "numbers x" if dimension == 1 else "pairs (x, y)"
    try:
        where = np.asarray(places, dtype=float)
    except (TypeError, ValueError):
        raise InputError(f"places must be {wanted}.") from None
    if where.ndim < 2 and (dimension == 1 or where.size in (0, 2)):
        where = where.reshape(-1, dimension)
    if where.ndim != 2 or where.shape[1] != dimension or not np.isfinite(where).all():
        raise InputError(f"places must be finite {wanted}; got an array of shape {where.shape}.")
    return where


def _locate_on_line(points: np.ndarray, cells: np.ndarray, places: np.ndarray) -> tuple[np.ndarray, ...]:
    ends, x = points[cells, 0], places[:, 0]
    starts = ends.min(axis=1) - _SLACK * np.ptp(ends, axis=1)
    order = np.argsort(starts)
    cell = order[np.maximum(np.searchsorted(starts[order], x, side="right") - 1, 0)]
    along = (x - ends[cell, 0]) / (ends[cell, 1] - ends[cell, 0])
    cell[(along < -_SLACK) | (along > 1 + _SLACK)] = -1
    along = along.clip(0, 1)
    return cell, np.column_stack([1 - along, along])


def _locate_in_plane(points: np.ndarray, cells: np.ndarray, places: np.ndarray) -> tuple[np.ndarray, ...]:
    """For each place, its triangle (-1 for none) and its barycentric coordinates there."""
    cell, weights = np.full(len(places), -1), np.zeros((len(places), 3))
    for triangle, place, x, y in _candidates(points, cells, places):
        x, y = x - places[place, 0], y - places[place, 1]
        areas = x[[1, 2, 0]] * y[[2, 0, 1]] - x[[2, 0, 1]] * y[[1, 2, 0]]
        with np.errstate(invalid="ignore", divide="ignore"):
            shares = areas / areas.sum(axis=0)
        within = shares.min(axis=0) >= -_SLACK
        cell[place[within]] = triangle[within]
        weights[place[within]] = shares[:, within].T.clip(0, 1)
    return cell, weights


def _candidates(
    points: np.ndarray, cells: np.ndarray, places: np.ndarray
) -> Iterator[tuple[np.ndarray, ...]]:
    """Batches of (triangle, a place in its bounding box, its corners' x, their y).

    The places are sorted by horizontal band and then by x, so those in a box form one range in each band.
    That costs one pass over the cells, and needs no search tree of the mesh.
    """
    low, span = points.min(axis=0), np.ptp(points, axis=0)
    bands = int(np.clip(np.sqrt(min(len(places), len(cells) / 4) * span[1] / span[0]), 1, 1e5))

    def band(y: np.ndarray) -> np.ndarray:
        return ((y - low[1]) / span[1] * bands).clip(0, bands - 1).astype(np.int64)

    def key(bands: np.ndarray, x: np.ndarray) -> np.ndarray:
        return 2 * bands + ((x - low[0]) / span[0]).clip(-0.25, 1.25)

    keys = key(band(places[:, 1]), places[:, 0])
    order = np.argsort(keys, kind="stable")
    keys = keys[order]
    all_x, all_y = np.ascontiguousarray(points.T)
    for first in range(0, len(cells), _CELLS_AT_ONCE):
        corners = np.ascontiguousarray(cells[first : first + _CELLS_AT_ONCE].T)
        x, y = all_x[corners], all_y[corners]
        left, right, bottom, top = x.min(axis=0), x.max(axis=0), y.min(axis=0), y.max(axis=0)
        slack = _SLACK * (right - left + top - bottom)
        triangle, row = _ranges(band(bottom - slack), band(top + slack) + 1)
        owner, position = _ranges(
            np.searchsorted(keys, key(row, (left - slack)[triangle])),
            np.searchsorted(keys, key(row, (right + slack)[triangle]), side="right"),
        )
        triangle = triangle[owner]
        yield first + triangle, order[position], x[:, triangle], y[:, triangle]


def _ranges(starts: np.ndarray, stops: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """All the integers in many ranges, each with the number of its range."""
    lengths = stops - starts
    owner = np.repeat(np.arange(len(starts)), lengths)
    return owner, np.arange(len(owner)) + (starts - lengths.cumsum() + lengths)[owner]
