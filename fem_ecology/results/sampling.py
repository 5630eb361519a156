"""Values between the nodes, by the linear interpolation that defines the solution."""

from collections.abc import Iterator, Mapping
from contextlib import suppress
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse import csr_array

from fem_ecology.errors import InputError, refuse_unknown
from fem_ecology.landscape.chunks import chunks_of, extremes
from fem_ecology.landscape.projection import Projection
from fem_ecology.scenario.values import headers

_SLACK = 1e-8  # of a cell's size: a place on the coast is inside, whatever the rounding
_SHORE = 1.5  # cells


def interpolation_matrix(
    points: np.ndarray, cells: np.ndarray, places: ArrayLike, outside: str = "error"
) -> csr_array:
    """The matrix that takes values at the nodes to values at `places`.

    A place outside the mesh raises ("error"), takes its nearest node's value ("nearest") or gives "nan".
    """
    return Locator(points, cells).matrix(places, outside)


class Locator:
    """Finds places in a mesh, which it reads a chunk at a time. It learns which chunks lie where."""

    def __init__(self, points: np.ndarray, cells: np.ndarray) -> None:
        self._points, self._cells = points, cells
        self._bounds = extremes(points)
        self._boxes: dict[int, np.ndarray] = {}

    def matrix(self, places: ArrayLike, outside: str = "error") -> csr_array:
        """As `interpolation_matrix`."""
        refuse_unknown([outside], ("error", "nearest", "nan"), "choice for outside")
        points, cells = self._points, self._cells
        where = as_places(places, points.shape[1])
        cell, weights = self.locate(where)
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
                nodes[lost] = self.nearest(where[lost])[:, None]
                weights[lost] = np.eye(cells.shape[1])[0]
        starts = np.arange(0, nodes.size + 1, cells.shape[1])
        return csr_array((weights.ravel(), nodes.ravel(), starts), shape=(len(where), len(points)))

    def lost(self, places: np.ndarray, cell_size: float) -> np.ndarray:
        """Which places lie further outside than the mesh's coast can be from the true one."""
        if (lost := self.locate(places)[0] < 0).any():
            lost[lost] = self.nearest(places[lost], _SHORE * cell_size) < 0
        return np.asarray(lost)

    def nearest(self, places: np.ndarray, within: float = np.inf) -> np.ndarray:
        """The node nearest to each place; -1 if there is none within that distance."""
        from scipy.spatial import KDTree

        node, gap = np.full(len(places), -1), np.full(len(places), within, dtype=float)
        for chunk in chunks_of(self._points):
            points = self._points[chunk]
            to_box = np.linalg.norm(places - places.clip(*extremes(points)), axis=1)
            if len(near := np.flatnonzero(to_box <= gap)):
                distance, found = KDTree(points).query(places[near])
                closer = distance <= gap[near]
                node[near[closer]], gap[near[closer]] = chunk.start + found[closer], distance[closer]
        return node

    def locate(self, places: np.ndarray) -> tuple[np.ndarray, ...]:
        """For each place, its cell (-1 for none) and its barycentric coordinates there."""
        if self._points.shape[1] == 1:
            return _locate_on_line(self._points, self._cells, places)
        cell, weights = np.full(len(places), -1), np.zeros((len(places), 3))
        for triangle, place, x, y in self._candidates(places) if len(places) else ():
            x, y = x - places[place, 0], y - places[place, 1]
            areas = x[[1, 2, 0]] * y[[2, 0, 1]] - x[[2, 0, 1]] * y[[1, 2, 0]]
            with np.errstate(invalid="ignore", divide="ignore"):
                shares = areas / areas.sum(axis=0)
            within = shares.min(axis=0) >= -_SLACK
            cell[place[within]] = triangle[within]
            weights[place[within]] = shares[:, within].T.clip(0, 1)
        return cell, weights

    def _candidates(self, places: np.ndarray) -> Iterator[tuple[np.ndarray, ...]]:
        """Batches of (triangle, a place in its bounding box, its corners' x, their y).

        The places are sorted by horizontal band and then by x, so those in a box form one range in each band.
        That costs one pass over the cells, and needs no search tree of the mesh.
        """
        low, span = self._bounds[0], np.ptp(self._bounds, axis=0)
        bands = int(np.clip(np.sqrt(min(len(places), len(self._cells) / 4) * span[1] / span[0]), 1, 1e5))

        def band(y: np.ndarray) -> np.ndarray:
            return ((y - low[1]) / span[1] * bands).clip(0, bands - 1).astype(np.int64)

        def key(bands: np.ndarray, x: np.ndarray) -> np.ndarray:
            return 2 * bands + ((x - low[0]) / span[0]).clip(-0.25, 1.25)

        keys = key(band(places[:, 1]), places[:, 0])
        order = np.argsort(keys, kind="stable")
        keys = keys[order]
        for first, x, y in self._cells_near(*extremes(places)):
            left, right, bottom, top = x.min(axis=0), x.max(axis=0), y.min(axis=0), y.max(axis=0)
            slack = _SLACK * (right - left + top - bottom)
            triangle, row = _ranges(band(bottom - slack), band(top + slack) + 1)
            owner, position = _ranges(
                np.searchsorted(keys, key(row, (left - slack)[triangle])),
                np.searchsorted(keys, key(row, (right + slack)[triangle]), side="right"),
            )
            triangle = triangle[owner]
            yield first + triangle, order[position], x[:, triangle], y[:, triangle]

    def _cells_near(self, low: np.ndarray, high: np.ndarray) -> Iterator[tuple[int, np.ndarray, np.ndarray]]:
        """For each chunk of cells that may reach into a box: its first cell, and its corners' x and y."""
        slack = 2 * _SLACK * np.ptp(self._bounds, axis=0).sum()
        for chunk in chunks_of(self._cells):
            box = self._boxes.get(chunk.start, self._bounds)
            if (box[0] - slack <= high).all() and (low <= box[1] + slack).all():
                corners = np.ascontiguousarray(self._cells[chunk].T)
                x, y = (axis[corners] for axis in self._points.T)
                self._boxes[chunk.start] = np.array([[x.min(), y.min()], [x.max(), y.max()]])
                yield chunk.start, x, y


def as_places(places: Any, dimension: int, projection: Projection | None = None) -> np.ndarray:
    """Shaped (place, axis)."""
    if (degrees := _degrees(places)) is not None:
        if projection is None:
            raise InputError("this landscape is not on a map, so it has no longitude. Give x and y.")
        places = np.column_stack(projection.from_lonlat(*degrees))
    wanted = "numbers x" if dimension == 1 else "pairs (x, y)"
    if hasattr(places, "to_frame") and "x" in headers(row := places.to_frame().T):
        places = row
    columns, axes = headers(places), "xy"[:dimension]
    if columns.keys() >= {*axes}:
        places = places[[columns[axis] for axis in axes]]
    elif not all(map(str.isdecimal, columns)):
        raise InputError(
            f"places must be {wanted} in the landscape's own units, but the table has the columns "
            f"{', '.join(columns):.200}. Name them {' and '.join(axes)}"
            f"{', or lon and lat' if projection else ''}, or give an array."
        )
    try:
        where = np.asarray(places, dtype=float)
    except (TypeError, ValueError):
        raise InputError(f"places must be {wanted}.") from None
    if where.ndim < 2 and (dimension == 1 or where.size in (0, 2)):
        where = where.reshape(-1, dimension)
    if where.ndim != 2 or where.shape[1] != dimension or not np.isfinite(where).all():
        raise InputError(f"places must be finite {wanted}; got an array of shape {where.shape}.")
    return where


def _degrees(places: Any) -> np.ndarray | None:
    """The longitudes and latitudes of a data frame without x and y, or of `{"lon": ..., "lat": ...}`s."""
    if (columns := headers(places)).keys() >= {"lon", "lat"} and not columns.keys() >= {"x", "y"}:
        pairs = places[[columns["lon"], columns["lat"]]]
    else:
        rows = [places] if isinstance(places, Mapping) else places
        if not (isinstance(rows, list | tuple) and rows and all(isinstance(row, Mapping) for row in rows)):
            return None
        pairs = [(row.get("lon"), row.get("lat")) for row in rows]
    with suppress(TypeError, ValueError):
        if (degrees := np.asarray(pairs, dtype=float)).shape[1:] == (2,) and np.isfinite(degrees).all():
            return degrees.T
    raise InputError('each place needs a number for "lon" and one for "lat".')


def _locate_on_line(points: np.ndarray, cells: np.ndarray, places: np.ndarray) -> tuple[np.ndarray, ...]:
    ends, x = points[cells, 0], places[:, 0]
    starts = ends.min(axis=1) - _SLACK * np.ptp(ends, axis=1)
    order = np.argsort(starts)
    cell = order[np.maximum(np.searchsorted(starts[order], x, side="right") - 1, 0)]
    along = (x - ends[cell, 0]) / (ends[cell, 1] - ends[cell, 0])
    cell[(along < -_SLACK) | (along > 1 + _SLACK)] = -1
    along = along.clip(0, 1)
    return cell, np.column_stack([1 - along, along])


def _ranges(starts: np.ndarray, stops: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """All the integers in many ranges, each with the number of its range."""
    lengths = stops - starts
    owner = np.repeat(np.arange(len(starts)), lengths)
    return owner, np.arange(len(owner)) + (starts - lengths.cumsum() + lengths)[owner]
