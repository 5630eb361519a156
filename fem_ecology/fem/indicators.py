"""Boxes and discs that stay put, clipped exactly against the cells."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from fem_ecology.fem.partition import Floats
from fem_ecology.fem.patch import Patch, corner_parts
from fem_ecology.fem.space import Space
from fem_ecology.models.expression import Expr


class Indicator:
    """A box or a disc with known measurements."""

    def __init__(self, expr: Expr, numbers: list[float]) -> None:
        self.expr, self.round = expr, expr.op == "disc"
        self.centre, self.reach = np.split(np.array(numbers), [2 if len(numbers) > 2 else 1])
        self.has_area = bool(np.isfinite(numbers).all() and self.reach.min() > 0)

    def distance(self, points: Floats) -> Floats:
        """At most the distance to the edge, and negative inside."""
        apart = np.abs(points - self.centre)
        return np.asarray(np.hypot(*apart.T) - self.reach if self.round else (apart - self.reach).max(axis=1))

    def cuts(self, space: Space) -> NDArray[np.bool_]:
        """Which cells its edge may cross."""
        part, middles = space.part, space.centroids
        radii = [np.linalg.norm(part.points[corner] - middles, axis=1) for corner in part.cells.T]
        # An edge that passes through a node counts, or that node would be wholly inside.
        return np.asarray(np.abs(self.distance(middles)) < (1 + 1e-9) * np.max(radii, axis=0))

    def polygon(self, cell_size: float) -> Any:
        """Its outline. On a transect it is a strip."""
        import shapely

        centre = np.append(self.centre, 0)[:2]
        if not self.round:
            reach = np.append(self.reach, 2.0)[:2]
            return shapely.box(*(centre - reach), *(centre + reach))
        sides = 4 * int(np.clip(8 * np.sqrt(self.reach[0] / cell_size), 16, 512))
        same_area = np.sqrt(2 * np.pi / sides / np.sin(2 * np.pi / sides))
        return shapely.Point(*centre).buffer(self.reach[0] * same_area, quad_segs=sides // 4)

    def along(self, space: Space, side: str) -> Floats:
        """At all slots, the share that it holds of a side's length around each node. Collective."""
        mesh, part = space.mesh, space.part
        facets = np.asarray(mesh.facets)[mesh.boundaries[side]]
        nodes, others = facets.ravel(), facets[:, ::-1].ravel()
        starts = np.asarray(mesh.points[nodes]) - self.centre
        halves = (mesh.points[others] - mesh.points[nodes]) / 2
        lengths = np.linalg.norm(halves, axis=1) if space.dimension == 2 else np.ones(len(nodes))
        inside, mine = self._share_of(starts, halves) * self.has_area, part.owns(nodes)
        held, whole = (
            np.bincount(part.slot(nodes[mine]), one[mine], part.n_owned)
            for one in (inside * lengths, lengths)
        )
        return np.asarray(part.with_ghosts((held / np.where(whole > 0, whole, 1))[None])[0])

    def _share_of(self, starts: Floats, steps: Floats) -> Floats:
        """How much of each segment lies inside or on the edge. `starts` count from the centre."""
        reach = self.reach * (1 + 1e-12) + 1e-12 * np.abs(self.centre).max()
        with np.errstate(all="ignore"):
            if self.round:  # along its own line, a segment meets a band as wide as the chord
                length = np.linalg.norm(steps, axis=1, keepdims=True)
                ahead = (starts * steps).sum(axis=1, keepdims=True) / length
                aside = (starts**2).sum(axis=1, keepdims=True) - ahead**2
                starts, steps, reach = ahead, length, np.sqrt(np.maximum(reach**2 - aside, 0))
            starts, steps = starts[:, : reach.shape[-1]], steps[:, : reach.shape[-1]]
            first, last = np.sort([(-reach - starts) / steps, (reach - starts) / steps], axis=0)
        return np.nan_to_num(last.min(axis=1).clip(0, 1) - first.max(axis=1).clip(0, 1)).clip(0)

    def patch(self, space: Space) -> Patch:
        """The shares of the cells that lie inside."""
        import shapely

        if not self.has_area:
            return Patch.uncut(space, np.zeros(len(space.centroids)))
        shares, cut = (self.distance(space.centroids) <= 0).astype(float), np.flatnonzero(self.cuts(space))
        parts = polygons(corner_parts(space.part.points[space.part.cells[cut]]))
        inside = shapely.area(shapely.intersection(parts, self.polygon(space.mesh.cell_size)))
        at_corners = np.minimum(inside / shapely.area(parts), 1)
        shares[cut] = at_corners.mean(axis=1)
        return Patch(shares, cut, at_corners)


def polygons(corners: Floats) -> Any:
    """Cells, or their parts. On a transect they are of height 1."""
    import shapely

    if corners.shape[-1] == 2:
        return shapely.polygons(corners)
    return shapely.box(corners[..., 0, 0], 0, corners[..., 1, 0], 1)
