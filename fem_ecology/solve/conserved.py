"""Finds the totals that a model conserves."""

from collections.abc import Sequence
from copy import copy
from typing import Any

import numpy as np

from fem_ecology.fem.assembled import Assembled
from fem_ecology.fem.islands import islands
from fem_ecology.fem.partition import Floats, Ints
from fem_ecology.parallel import MPI

_NONE = 1e-9  # a smaller share in a total is rounding


class Conserved:
    """The weighted totals that the equations cannot change, on each island. Each makes J singular.

    They are found by trying states. With several operators and times, they are those that all conserve.
    `number` gives how many there are, if that is known. Ground that their species cannot cross parts islands
    too. Totals of species that never move are kept at every node: those are `local`, and the rest `weights`.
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
        found = directions[-number:] if number else directions[sizes < 1e-14]
        self.count, self.local = len(found), found[:0]
        self._factors: Floats | None = None  # by total, species and node, if states are rescaled
        self._balance: Floats = np.zeros((count, 1))
        if self.count:
            links = _links(operators, scales[:, None] * levels * ripple)
            moves = space.maxima(np.array([[float(one.size)] for one in links])) > 0
            mixes, sizes, _ = np.linalg.svd(found * moves)
            if (is_local := sizes < _NONE).any():
                mixed = mixes.T @ found
                found, self.local = mixed[~is_local], (mixed * (np.abs(mixed) > _NONE))[is_local] / gross
        self.weights: Floats = found / gross
        if len(self.local):  # so that adding to one kind of total leaves the other alone
            self.weights -= self.weights @ np.linalg.pinv(self.local) @ self.local
        self.weights /= np.abs(self.weights).max(axis=1, keepdims=True)
        if len(found):
            counted = np.flatnonzero(np.abs(found).max(axis=0) > _NONE)
            self.n_islands, self.island = islands(space.part, np.hstack([links[one] for one in counted]))

    def __bool__(self) -> bool:
        return bool(self.count)

    def local_parts(self, counts: Floats) -> Floats:
        """By node, or for all alike, the matrix that takes the part of a state that local totals see.

        The part goes to the species whose `counts` are not 0.
        """
        logarithms = np.where(self.local.T[:, None] != 0, self._balance[..., None], -np.inf)
        weights = self.local.T[:, None] * np.exp(logarithms - logarithms.max(axis=0))
        weights = weights.transpose(1, 2, 0)
        weights = weights / np.abs(weights).max(axis=2, keepdims=True).clip(1e-300)
        return np.asarray(np.linalg.pinv(weights * np.transpose(counts)) @ weights)

    def seen_through(self, balance: Floats) -> "Conserved":
        """The same totals, up to a factor, for states that have been divided by exp(balance). Collective."""
        made, counted = copy(self), np.abs(self.weights[..., None]) > 1e-10
        logarithms = np.where(counted, balance, -np.inf)
        made._balance = balance
        made._factors = self.weights[..., None] * np.exp(
            logarithms - self.space.maxima(logarithms)[:, None, None]
        )
        return made

    def restored(self, state: Floats, start: Floats) -> Floats:
        """The state with the totals of `start`, made up by the species that are there. Collective."""
        if len(self.local):
            sources = self.local * np.abs(state).T[:, None]  # by node, total and species
            lacking = (self.local @ (start - state)).T[:, None]
            state = state + (lacking @ np.linalg.pinv(sources @ self.local.T) @ sources)[:, 0].T
        if len(self.weights):
            in_local = self.local.any(axis=0)[:, None]
            state = Filler(self, self.sources() * np.abs(state) * ~in_local)(state, self.totals(start))
        return state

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
        sums = np.array([np.bincount(self.island, row, self.n_islands) for row in amounts], dtype=float)
        self.space.comm.Allreduce(MPI.IN_PLACE, sums, MPI.SUM)
        return sums.T


class Filler:
    """Sets the conserved totals of a state, island by island, by adding multiples of some other states."""

    def __init__(self, conserved: Conserved, states: Floats) -> None:
        self._conserved, self._states = conserved, states
        amounts = np.stack([conserved.totals(one) for one in states], axis=-1)
        self._inverses = np.linalg.pinv(amounts) if np.isfinite(amounts).all() else None

    def __call__(self, state: Floats, totals: Any) -> Floats:
        if self._inverses is None:
            return state
        excess = self._conserved.totals(state) - totals
        shares = (self._inverses @ excess[..., None])[self._conserved.island, :, 0]
        return np.asarray(state - np.einsum("nk,ksn->sn", shares, self._states))


def _links(operators: Sequence[tuple[Assembled, float]], state: Floats) -> list[Ints]:
    """For each species, the pairs of slots between which it can move, in two rows."""
    part, count = operators[0][0].space.part, len(state)
    numbers = part.numbering()
    found: list[list[Any]] = [[] for _ in state]
    order = np.argsort(numbers, kind="stable")
    for operator, t in operators:
        starts, columns, values = operator.jacobian(t, state).getValuesCSR()
        nodes, species = np.divmod(np.repeat(np.arange(len(starts) - 1), np.diff(starts)), count)
        others = order[np.searchsorted(numbers, columns // count, sorter=order)]
        for index, equation in enumerate(operator.equations.each):
            names = frozenset().union(*(expr.names for expr in equation.movement.expressions))
            may_start = not names.isdisjoint(operator.equations.names)  # at other densities
            kept = (species == index) & (nodes != others) & ((values != 0) | may_start)
            found[index].append([nodes[kept], others[kept]])
    return [np.hstack(pairs) for pairs in found]
