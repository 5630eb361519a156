"""Species that vanish together, such as the stages of a life cycle or of an infection."""

import math

import numpy as np

from fem_ecology.models.kinetics import Kinetics
from fem_ecology.models.vanishing import has_factor, without_cancellation


class Groups:
    """A group that nothing else feeds behaves alike however rare it is, so its errors must shrink with it.

    `sourceless` marks the species that are such a group on their own; `members` marks the rest.
    """

    def __init__(self, kinetics: Kinetics, sourceless: np.ndarray) -> None:
        self._kinetics, self._sourceless = kinetics, sourceless
        self._ranges = {name: (np.min(value), np.max(value)) for name, value in kinetics.values.items()}
        self._ranges |= dict.fromkeys(kinetics.species, (0.0, math.inf))
        self._known: dict[frozenset[int], frozenset[int]] = {}
        rows = range(len(sourceless))
        self.members = np.isin(rows, [*self._unfed(frozenset(rows))]) & ~sourceless

    def levels(self, sizes: np.ndarray) -> np.ndarray:
        """For each species, the greatest size in the rarest group that holds it; infinite if none does."""
        levels = np.where(self._sourceless, sizes, np.inf)
        order = np.argsort(sizes).tolist()
        for count in range(len(order) if self.members.any() else 0, 0, -1):
            group = [row for row in self._unfed(frozenset(order[:count])) if self.members[row]]
            levels[group] = sizes[order[count - 1]]
        return levels

    def _unfed(self, rows: frozenset[int]) -> frozenset[int]:
        """The largest group among these species."""
        if rows not in self._known:
            species, reactions = self._kinetics.species, self._kinetics.reactions
            names = [species[row] for row in rows]
            kept = frozenset(
                row
                for row in rows
                if self._sourceless[row]
                or has_factor(without_cancellation(reactions[row], species), names, self._ranges)
            )
            self._known[rows] = rows if kept == rows else self._unfed(kept)
        return self._known[rows]
