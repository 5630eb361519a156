"""How fast a species changes where it is too faint for error control, while it thrives elsewhere.

A long step misses such a change, yet how deep a remnant dips and how fast it grows decide when it returns.
All here is collective.
"""

from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from fem_ecology.fem.equations import Equations
from fem_ecology.fem.exchange import count_all
from fem_ecology.fem.partition import Floats
from fem_ecology.fem.space import Space

_FAINT = 0.01  # of a species' highest density
_RISE = 1 + 1e-6  # more than rounding gives
_PLUNGE = 0.2  # a step that leaves less than this has met noise, or a fall that it is too late to follow
_SAMPLE = 200  # nodes


@dataclass
class Change:
    """A step, and for each species the densities that it is judged by."""

    dt: float
    before: Floats
    after: Floats
    highest: Floats
    seen: Floats  # error control sees what is above this
    deepest: Floats  # and nothing is followed below this
    _known: dict[int, tuple[Floats, NDArray[np.bool_]]] = field(default_factory=dict)

    def factors(self, species: int) -> tuple[Floats, NDArray[np.bool_]]:
        """By how much it multiplied the density at each node, and where that is faint."""
        if species not in self._known:
            before, after, least = self.before[species], self.after[species], self.deepest[species]
            top = _FAINT * self.highest[species] * (self.highest[species] > self.seen[species])
            with np.errstate(all="ignore"):
                self._known[species] = after / before, (after < top) & (before > least) & (after > least)
        return self._known[species]


class Remnants:
    """Where some species have been falling ever since error control saw them.

    Long steps fill steep tails with noise, which declines too. But it also rises, and so drops out.
    `peaks_only` also leaves out the tails that a population drags behind it.
    """

    def __init__(self, space: Space, species: list[int], peaks_only: bool) -> None:
        self._space, self.species, self._peaks_only = space, species, peaks_only
        self.falling = np.ones((len(species), space.n_owned), dtype=bool)

    def decline(self, change: Change) -> float:
        """Their fastest decline per head in a step."""
        least = 1.0
        for index, falling in zip(self.species, self.falling, strict=True):
            factors, faint = change.factors(index)
            falling[:] = (change.after[index] > change.seen[index]) | (falling & ~(factors > _RISE))
            counted = falling & faint & (factors > _PLUNGE)
            if self._peaks_only:
                counted &= _RISE * change.after[index] >= self._space.highest_around(change.after[index])
            least = factors.min(where=counted, initial=least)
        return float(self._space.maxima([-np.log(least)])[0] / change.dt)


def growth(equations: Equations, t: float, change: Change, species: list[int]) -> float:
    """The fastest growth per head of these species where they are faint, unless it is only by arrivals."""
    if not species:
        return 0.0
    space = equations.space
    factors = np.ones(space.n_owned)
    for own, faint in map(change.factors, species):
        np.maximum(factors, own, out=factors, where=faint)
    slots = np.flatnonzero(factors > _RISE)
    if not (total := count_all(space.comm, len(slots))):
        return 0.0
    slots = slots[space.part.owned[slots] % (1 + total // _SAMPLE) == 0]
    rising = change.after[:, slots] > _RISE * change.before[:, slots]
    rising &= change.after[:, slots] < _FAINT * change.highest[:, None]
    # Species that turn into each other have rates per head far above their joint growth.
    among = equations.reaction_slopes(t, change.after, slots) * rising * rising[:, None]
    joint = np.linalg.eigvals(np.moveaxis(among, -1, 0)).real.max(axis=1)
    return max(0.0, float(space.maxima([np.minimum(joint, np.log(factors[slots]) / change.dt)])[0]))
