"""Finds the totals that a model conserves."""

from collections.abc import Sequence
from copy import copy

import numpy as np

from fem_ecology.fem.assembled import Assembled
from fem_ecology.fem.islands import islands
from fem_ecology.fem.partition import Floats
from fem_ecology.parallel import MPI


class Conserved:
    """The weighted totals that the equations cannot change, on each island. Each makes J singular.

    They are found by trying states. With several operators and times, they are those that all conserve.
    `number` gives how many there are, if that is known.
    """

    def __init__(self, operators: Sequence[tuple[Assembled, float]], scales: Floats, number: int = 0) -> None:
        self.space = space = operators[0][0].space
        count, draws = len(scales), np.random.default_rng(0)
        net, gross = [], np.zeros(count)
        for operator, t in operators:
            for levels in draws.uniform(0.1, 1, (count + 3, count, 1)):
                ripple = 1 + np.sin(space.part.owned * levels * 0.1) / 2
                rates = np.nan_to_num(operator.rate(t, scales[:, None] * levels * ripple))
                net.append(space.integrals(rates))
                gross += space.integrals(np.abs(rates))
        gross = np.where(gross > 0, gross, 1)
        _, sizes, directions = np.linalg.svd(np.array(net) / gross)
        # A species that never changes has a total of its own, like any other.
        self.weights: Floats = (directions[-number:] if number else directions[sizes < 1e-14]) / gross
        self.weights /= np.abs(self.weights).max(axis=1, keepdims=True)
        self._factors: Floats | None = None  # by total, species and node, if states are rescaled
        if len(self.weights):
            self._n_islands, self.island = islands(space.part)

    def __bool__(self) -> bool:
        return bool(len(self.weights))

    def seen_through(self, balance: Floats) -> "Conserved":
        """The same totals, up to a factor, for states that have been divided by exp(balance). Collective."""
        made, counted = copy(self), np.abs(self.weights[..., None]) > 1e-10
        logarithms = np.where(counted, balance, -np.inf)
        made._factors = self.weights[..., None] * np.exp(
            logarithms - self.space.maxima(logarithms)[:, None, None]
        )
        return made

    def sources(self) -> Floats:
        """For each total, a state that adds to it."""
        return self.weights[..., None] if self._factors is None else self._factors

    def totals(self, state: Floats) -> Floats:
        """By island, then by conserved quantity."""
        return self.by_island(
            self.weights @ state if self._factors is None else (self._factors * state).sum(1)
        )

    def by_island(self, rows: Floats) -> Floats:
        """The integrals of some fields, by island and then by field."""
        amounts = rows * self.space.mass
        sums = np.array([np.bincount(self.island, row, self._n_islands) for row in amounts], dtype=float)
        self.space.comm.Allreduce(MPI.IN_PLACE, sums, MPI.SUM)
        return sums.T
