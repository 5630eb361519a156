"""A mesh that is looked at piece by piece, so that neither it nor a frame is ever in memory whole."""

from collections.abc import Iterator

import numpy as np

from fem_ecology.analysis.measures.piece import Piece, once
from fem_ecology.landscape.chunks import chunks_of, extremes

_ALWAYS_KEPT = 1 << 18  # cells


class Surface:
    """A mesh of intervals or triangles. `twins` are the pairs (copy, original) of a periodic one.

    Its pieces are made anew for each pass, unless it is small or asked to `keep` them.
    """

    def __init__(
        self, points: np.ndarray, cells: np.ndarray, twins: np.ndarray | None = None, keep: bool = False
    ) -> None:
        self._points, self._cells = points, cells
        self.nodes, self.dimension = points.shape
        self.lower, upper = extremes(points)
        self.extent = upper - self.lower
        twins = np.empty((0, 2), int) if twins is None else np.asarray(twins)
        self._twins = twins[np.argsort(twins[:, 0])]
        jumps = np.abs(points[twins[:, 0]] - points[twins[:, 1]]) > self.extent / 2
        self.periodic = np.flatnonzero(jumps.any(axis=0)).tolist()
        self._kept = [*self._cut()] if keep or len(cells) <= _ALWAYS_KEPT else None
        self.area, self._joints = self._survey()
        typical = self.area / len(cells)
        self.cell_size = typical if self.dimension == 1 else float(np.sqrt(typical * 4 / np.sqrt(3)))

    def pieces(self) -> Iterator[Piece]:
        """Always the same ones, in the same order."""
        for piece, joints in zip(self._kept or self._cut(), self._joints, strict=True):
            piece.rim, piece.seam, piece.repeated = joints
            yield piece

    def offsets(self, places: np.ndarray, origin: np.ndarray) -> np.ndarray:
        """The shortest way from `origin` to each place, across periodic sides too."""
        offsets = places - origin
        for axis in self.periodic:
            offsets[..., axis] -= self.extent[axis] * np.round(offsets[..., axis] / self.extent[axis])
        return offsets

    def moments(self, piece: Piece, inside: np.ndarray) -> np.ndarray:
        """The area of the nodes in a mask, and then what `centre` needs. They add up over the pieces."""
        return self.moments_of(piece.points.compress(inside, axis=0), piece.weights[inside])

    def moments_of(self, points: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """The same of any weighted points."""
        found = np.append(weights.sum(), weights @ points).astype(complex)
        for axis in self.periodic:
            turns = (points[:, axis] - self.lower[axis]) / self.extent[axis]
            found[1 + axis] = weights @ np.exp(2j * np.pi * turns)
        return found

    def centre(self, moments: np.ndarray) -> np.ndarray:
        """The centre of an area; of none, the middle of the landscape."""
        if not moments[0]:
            return np.asarray(self.lower + self.extent / 2)
        centre = moments[1:].real / moments[0].real
        for axis in self.periodic:
            centre[axis] = (
                self.lower[axis] + np.angle(moments[1 + axis]) / (2 * np.pi) % 1 * self.extent[axis]
            )
        return np.asarray(centre)

    def contour(self, field: np.ndarray, level: float, floor: np.ndarray | None = None) -> np.ndarray:
        """The level line as segments, shaped (segment, end, axis). In 1D both ends are the same point.

        With another field as `floor`, it is that of the greater of the two.
        """

        def of(piece: Piece) -> np.ndarray:
            return piece.of(field) if floor is None else np.maximum(piece.of(field), piece.of(floor))

        return np.concatenate([piece.cuts_of(of(piece), level).segments for piece in self.pieces()])

    def ways(self, places: np.ndarray, contour: np.ndarray) -> np.ndarray:
        """From each place to the nearest point of a level line; NaN from a place that is NaN."""
        found, least = np.full_like(places, np.nan), np.full(len(places), np.inf)
        for chunk in chunks_of(contour, len(places)):
            starts, ends = contour[chunk].swapaxes(0, 1)
            spans = ends - starts
            lengths = np.maximum((spans**2).sum(axis=1), np.finfo(float).tiny)
            ways = self.offsets(starts, places[:, None])
            along = np.clip(-np.einsum("sca,ca->sc", ways, spans), 0, lengths) / lengths
            ways += along[..., None] * spans
            gaps = np.einsum("sca,sca->sc", ways, ways)
            nearest = np.arange(len(places)), gaps.argmin(axis=1)
            nearer = gaps[nearest] < least
            found[nearer], least[nearer] = ways[nearest][nearer], gaps[nearest][nearer]
        return found

    def are_off(self, places: np.ndarray) -> np.ndarray:
        """Which places lie more than about a cell off the mesh."""
        from scipy.spatial import KDTree

        if self.periodic:
            places = self.lower + self.extent / 2 + self.offsets(places, self.lower + self.extent / 2)
        off = np.ones(len(places), bool)
        for piece in self.pieces():
            reach = 1.5 * np.sqrt(piece.cell_areas.max())
            off &= np.isinf(KDTree(piece.points).query(places, distance_upper_bound=reach)[0])
        return off

    def _cut(self) -> Iterator[Piece]:
        return (Piece(self._points, self._cells[chunk], self._twins) for chunk in chunks_of(self._cells))

    def _survey(self) -> tuple[float, list[tuple[np.ndarray, ...]]]:
        """The area, and how each piece joins the rest. Periodic sides are not part of the boundary."""
        area, outlines, borders = 0.0, [], []
        for piece in self._kept or self._cut():
            area += float(piece.cell_areas.sum())
            outlines.append(piece.outline())
            outer = np.flatnonzero(np.isin(piece.places, np.divmod(outlines[-1], 2**32)))
            borders.append(np.array([outer, piece.places[outer], piece.nodes[outer]], np.int32))
        rim = np.ravel(np.divmod(once(np.sort(np.concatenate(outlines))), 2**32))
        unshared = once(np.sort(np.concatenate([np.unique(border[1]) for border in borders])))
        outer, places, nodes = np.hstack(borders)
        repeated = np.ones(len(nodes), bool)
        repeated[np.unique(nodes, return_index=True)[1]] = False
        kinds = np.array([np.isin(places, rim), ~np.isin(places, unshared), repeated])
        ends = np.cumsum([border.shape[1] for border in borders])[:-1]
        each = zip(np.split(outer, ends), np.split(kinds, ends, axis=1), strict=True)
        return area, [tuple(some[kind] for kind in masks) for some, masks in each]
