"""Species that can keep relative accuracy however far they dwindle, such as the stages of a life cycle."""

from collections.abc import Iterator, Sequence

import numpy as np

from fem_ecology.fem.equations import Equations
from fem_ecology.models.expression import Expr
from fem_ecology.models.vanishing import has_factor

_DEEPEST = 1e-100  # of the peak. A population that dies out pays in steps for each power of ten
_LEAST = 1e-250  # safely above underflow


class Troughs:
    """A group that nothing else feeds behaves alike however rare it is, so its errors can shrink with it."""

    def __init__(self, equations: Equations) -> None:
        self._names, self._ranges, each = equations.names, equations.ranges, equations.each
        self._reactions = {
            name: equation.reaction
            for name, equation in zip(self._names, each, strict=True)
            if all(has_factor(value, (), self._ranges) for _, value in equation.held)
        }
        # The limit on decline per head follows the others, at less cost.
        self.watched = [
            i for i, own in enumerate(equations.proportional) if each[i].movement.sides or not own
        ]
        self._groups: dict[frozenset[str], frozenset[str]] = {}
        # Where no source reaches them, these fall or grow no faster than exponentially.
        self.exponential = [
            i
            for i, equation in enumerate(each)
            if all(
                has_factor(term, self._names, self._ranges) for term in _terms(equation.reaction, self._names)
            )
        ]

    def lowered(self, floors: list[float], highest: Sequence[float], peak: Sequence[float]) -> list[float]:
        """Each floor times the greatest share of its peak that the species or a feeder still has."""
        if all(highest[i] >= floors[i] for i in self.watched):
            return floors
        shares, lowered, deepest = np.divide(highest, peak), floors.copy(), self.deepest(peak)
        for level in sorted(shares.tolist(), reverse=True):
            group = self._unfed(frozenset(self._names[i] for i in np.flatnonzero(shares <= level)))
            for i in (i for i in self.watched if self._names[i] in group):
                lowered[i] = min(floors[i], max(floors[i] * level, deepest[i]))
        return lowered

    @staticmethod
    def deepest(peak: Sequence[float]) -> list[float]:
        """For each species, the density below which nothing is followed."""
        return [max(one * _DEEPEST, _LEAST) for one in peak]

    def _unfed(self, names: frozenset[str]) -> frozenset[str]:
        """The largest group of these species that no other species, source or boundary adds to."""
        if names not in self._groups:
            closed = names & self._reactions.keys()
            kept = frozenset(
                name for name in closed if has_factor(self._reactions[name], names, self._ranges)
            )
            self._groups[names] = names if kept == names else self._unfed(kept)
        return self._groups[names]


def _terms(reaction: Expr, species: Sequence[str]) -> Iterator[Expr]:
    """Those that hold a density."""
    if reaction.op in ("add", "sub", "neg", "habitat"):
        for term in reaction.args:
            yield from _terms(term, species)
    elif not reaction.names.isdisjoint(species):
        yield reaction
