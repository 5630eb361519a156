"""A field with an edge that crosses cells, and its mean over the ground nearest each node."""

from dataclasses import dataclass

import numpy as np

from fem_ecology.fem.partition import Floats, Ints
from fem_ecology.fem.space import Space
from fem_ecology.models.expression import Expr, symbol

_ROUNDING = 1e-12


@dataclass(frozen=True)
class Patch:
    """Giving each corner its cell's mean would blur the edge, at many times the error.

    Attributes:
        in_cells: The mean over each cell.
        cut: The cells that the edge may cross.
        at_corners: For those, the mean over each corner's part. See `corner_parts`.
    """

    in_cells: Floats
    cut: Ints
    at_corners: Floats

    @classmethod
    def uncut(cls, space: Space, in_cells: Floats) -> "Patch":
        """A field that is even within each cell."""
        return cls(in_cells, np.zeros(0, int), np.zeros((0, space.dimension + 1)))

    def at_nodes(self, space: Space, within: Floats | None = None) -> Floats:
        """The mean around each slot's node, or in a habitat's share of that ground. Collective."""
        weights = np.ones(len(self.in_cells)) if within is None else within
        uncut = self.in_cells * weights
        uncut[self.cut] = 0
        slots = space.part.slot_of_vertex[space.part.cells[self.cut]]
        areas = (weights * space.cell_measures)[self.cut, None] / (space.dimension + 1)
        near = np.bincount(slots.ravel(), (areas * self.at_corners).ravel(), space.part.n_slots)
        means = (space.lump(uncut) + near[: space.n_owned]) / space.lump(weights).clip(1e-300)
        return np.asarray(space.part.with_ghosts(np.where(abs(means - 1) < _ROUNDING, 1, means)[None])[0])

    def by_habitat(self, space: Space, name: str) -> tuple[Expr, dict[str, Floats]]:
        """A table to stand for its symbol, and the maps in that: its share of each habitat. Collective."""
        maps = {f"{name} in {key}": self.at_nodes(space, share) for key, share in space.cell_shares.items()}
        return Expr("habitat", tuple(map(symbol, maps)), tuple(space.cell_shares)), maps


def corner_parts(corners: Floats) -> Floats:
    """Each corner's equal part of some cells, which reaches to the middles of the cell and of its sides.

    The result's axes are the cell, the corner, the points of the outline, and x and y.
    """
    middle = np.broadcast_to(corners.mean(axis=1, keepdims=True), corners.shape)
    after, before = ((corners + np.roll(corners, step, axis=1)) / 2 for step in (-1, 1))
    return np.stack([corners, middle] if corners.shape[1] == 2 else [corners, after, middle, before], axis=2)


def corner_simplices(corners: Floats) -> Floats:
    """Those parts in a row: as they are on a transect, and on a map each as two equal triangles."""
    halves = [[0, 1]] if corners.shape[1] == 2 else [[0, 1, 2], [0, 2, 3]]
    return corner_parts(corners)[:, :, halves].reshape(-1, *corners.shape[1:])
