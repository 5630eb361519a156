"""Where the front is in each direction, and how fast it moves."""

from dataclasses import dataclass

import numpy as np

from fem_ecology.analysis.measures.surface import Surface

SECTORS = 36


@dataclass(frozen=True)
class Front:
    """The outermost point of the level line in each sector: NaN where there is none, or it has left."""

    distances: np.ndarray
    offsets: np.ndarray
    left: np.ndarray  # sectors in which the range has reached the end of the landscape

    @property
    def present(self) -> np.ndarray:
        return np.isfinite(self.distances)


class Compass:
    """Directions from an origin: sectors of ten degrees, anticlockwise from +x; in 1D, right and left."""

    def __init__(self, surface: Surface, origin: np.ndarray) -> None:
        self.surface, self.origin = surface, origin
        self.count = 2 if surface.dimension == 1 else SECTORS
        self.angles = np.arange(self.count) * 360 / self.count
        offsets = surface.offsets(surface.points, origin)
        self.node_sectors, self.node_distances = self._polar(offsets)
        # On a periodic axis a front ends where it meets itself, half a period from the origin.
        seams = [
            np.flatnonzero(np.abs(offsets[:, axis]) > surface.extent[axis] / 2 - surface.cell_size)
            for axis in surface.periodic
        ]
        self._ends = np.concatenate([surface.rim, *seams])
        self.room = self._furthest(self._ends)

    def _polar(self, offsets: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        if self.surface.dimension == 1:
            return (offsets[:, 0] < 0).astype(int), np.abs(offsets[:, 0])
        x, y = offsets.T
        sectors = np.rint(np.arctan2(y, x) * self.count / (2 * np.pi)).astype(int) % self.count
        return sectors, np.sqrt(x * x + y * y)

    def _furthest(self, nodes: np.ndarray) -> np.ndarray:
        furthest = np.full(self.count, -np.inf)
        np.maximum.at(furthest, self.node_sectors[nodes], self.node_distances[nodes])
        return furthest

    def front(self, field: np.ndarray, level: float, spent: np.ndarray) -> Front:
        """The front of one frame. In the `spent` sectors it has already left, and what remains is wake."""
        line = self.surface.contour(field, level).reshape(-1, len(self.origin))
        offsets = self.surface.offsets(line, self.origin)
        sectors, distances = self._polar(offsets)
        furthest = np.full(self.count, -np.inf)
        np.maximum.at(furthest, sectors, distances)
        leading = distances == furthest[sectors]
        leaders = np.full((self.count, len(self.origin)), np.nan)
        leaders[sectors[leading]] = offsets[leading]

        margin = 1.5 * self.surface.cell_size
        ashore = self._furthest(self._ends[field[self._ends] > level])
        left = spent | (np.isfinite(self.room) & (ashore >= self.room - margin))
        gone = left | (ashore > furthest + margin) | np.isinf(furthest)
        leaders[gone] = np.nan
        return Front(np.where(gone, np.nan, furthest), leaders, left)

    def sown(self, above: np.ndarray) -> np.ndarray:
        """The sectors in which the occupied nodes reach most of the way to the end."""
        return np.isfinite(self.room) & (self._furthest(np.flatnonzero(above)) > 0.8 * self.room)

    def advance(self, front: Front, earlier: Front, earlier_contour: np.ndarray) -> np.ndarray:
        """How far the front has moved in each sector, across itself; negative where it has retreated.

        The distance to the earlier level line, unlike the gain in distance from the origin, is also right
        for a straight front and does not depend on where the origin is.
        """
        moved = np.full(self.count, np.nan)
        starts, spans = earlier_contour[:, 0], earlier_contour[:, 1] - earlier_contour[:, 0]
        lengths = np.maximum((spans**2).sum(axis=1), np.finfo(float).tiny)
        for sector in np.flatnonzero(front.present & earlier.present):
            ways = -self.surface.offsets(starts, self.origin + front.offsets[sector])
            along = np.clip((ways * spans).sum(axis=1), 0, lengths) / lengths
            gap = np.sqrt(((ways - along[:, None] * spans) ** 2).sum(axis=1).min())
            moved[sector] = np.copysign(gap, front.distances[sector] - earlier.distances[sector])
        return moved

    def ahead(self, front: Front, above: np.ndarray) -> np.ndarray:
        """The nodes that the front has yet to reach."""
        empty = np.bincount(self.node_sectors[above], minlength=self.count) == 0
        reach = np.where(front.present, front.distances, np.where(empty & ~front.left, 0, np.inf))
        return self.node_distances > reach[self.node_sectors]
