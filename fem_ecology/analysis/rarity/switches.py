"""Switches in the reactions that turn at a time of their own in each place, such as a growing season's.

Read at two moments of a slice, they would make the growth rate a staircase in the number of slices.
"""

from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import numpy as np

from fem_ecology.fem.equations import Equations
from fem_ecology.fem.partition import Floats, Ints
from fem_ecology.models.evaluate import evaluate
from fem_ecology.models.expression import COMPARISONS, Expr, in_habitat, walk
from fem_ecology.solve.floquet import GAUSS

_PARTS = 4  # of a slice, at whose ends the switches are read first
_HALVINGS = 18  # of a part in which one turns
_INSIDE = 1e-9  # of a slice, since the data may jump at its ends

# The symbols at some nodes, each at a share of a slice.
type Values = Callable[[Ints, Floats], dict[str, Any]]


class Moment(NamedTuple):
    """A time, and the densities then."""

    t: float
    state: Floats


class Switches:
    """Those in the slopes among the rare species, which are in some `rows`. The `cycling` species change.

    `are_others` says that movement or a boundary has such switches too. Only many slices can place those.
    """

    def __init__(self, equations: Equations, rows: Any, cycling: list[str]) -> None:
        self._equations, self._count, coefficients = equations, int(rows.sum()), equations.coefficients
        slopes = [one for one, kept in zip(equations.slopes, np.outer(rows, rows).flat, strict=True) if kept]
        self._slopes = {
            name: [in_habitat(one, name) for one in slopes] for name in equations.space.node_shares
        }
        tests = _tests(
            (one for row in self._slopes.values() for one in row), {*cycling, *coefficients.temporal}
        )
        self._tests = [test for test in tests if not coefficients.is_uniform(test)]
        rare = (one for one, kept in zip(equations.model.species.values(), rows, strict=True) if kept)
        laws = (expr for one in rare for key, expr in one.expressions() if key not in ("initial", "reaction"))
        self.are_others = bool(
            _tests(map(equations.model.expand, laws), {*cycling, *coefficients.changing_rasters})
        )

    def __bool__(self) -> bool:
        return bool(self._tests)

    def corrections(self, first: Moment, second: Moment) -> Floats:
        """For the Gauss points of a slice, what the slopes lack of their mean over that half of it.

        Shaped (half, node, reaction, species), and zero at nodes where no switch turns.
        """
        values, size = self._between(first, second), self._equations.space.n_owned
        found, ends = np.zeros((2, size, self._count**2)), np.linspace(0, 1, _PARTS + 1)
        with np.errstate(all="ignore"):
            states = np.array([self._states(values, np.arange(size), np.full(size, end)) for end in ends])
            turning = np.flatnonzero((states != states[0]).any(axis=(0, 1)))
            for half, where in enumerate(GAUSS if len(turning) else ()):
                starts = ends[:-1].reshape(2, -1)[half]
                sums = self._integrals(values, turning.repeat(len(starts)), np.tile(starts, len(turning)))
                sampled = self._at(values, turning, np.full(len(turning), where))
                found[half, turning] = 2 * sums[turning] - sampled
        return np.nan_to_num(found, posinf=0, neginf=0).reshape(2, size, self._count, self._count)

    def _between(self, first: Moment, second: Moment) -> Values:
        """Maps are linear in time within a slice, and residents are taken to be."""
        equations, coefficients = self._equations, self._equations.coefficients
        early, late = (
            coefficients.at_slots(slice(equations.space.n_owned), t)[0]
            | dict(zip(equations.names, state, strict=True))
            for t, state in (first, second)
        )

        def values(nodes: Ints, shares: Floats) -> dict[str, Any]:
            way = (shares.clip(_INSIDE, 1 - _INSIDE) - GAUSS[0]) / (GAUSS[1] - GAUSS[0])
            found = {
                k: one[nodes] + way * (late[k][nodes] - one[nodes])
                for k, one in early.items()
                if np.ndim(one)
            }
            found |= {name: found[name].clip(0) for name in equations.names}
            return found | coefficients.scalars(first.t + way * (second.t - first.t))

        return values

    def _integrals(self, values: Values, nodes: Ints, starts: Floats) -> Floats:
        """By node, those of the slopes over some parts. A part in which a switch turns is halved."""
        sums, width = np.zeros((self._equations.space.n_owned, self._count**2)), 1 / _PARTS
        for left in reversed(range(_HALVINGS)):
            before, after = (self._states(values, nodes, starts + side) for side in (0, width))
            turns = (before != after).any(axis=0) & (left > 0)
            calm, since = nodes[~turns], starts[~turns]
            for where in GAUSS:
                np.add.at(sums, calm, width / 2 * self._at(values, calm, since + where * width))
            if not turns.any():
                break
            width /= 2
            nodes, starts = nodes[turns].repeat(2), np.ravel(starts[turns, None] + [0, width])
        return sums

    def _states(self, values: Values, nodes: Ints, shares: Floats) -> Any:
        given = values(nodes, shares)
        return np.array(
            [np.broadcast_to(evaluate(test, given), len(nodes)) for test in self._tests], dtype=bool
        )

    def _at(self, values: Values, nodes: Ints, shares: Floats) -> Floats:
        given, total = values(nodes, shares), np.zeros((self._count**2, len(nodes)))
        for habitat, slopes in self._slopes.items():
            share = self._equations.space.node_shares[habitat][nodes]
            total += [np.where(share > 0, share * evaluate(one, given), 0) for one in slopes]
        return total.T


def _tests(exprs: Iterable[Expr], names: set[str]) -> list[Expr]:
    """The comparisons that read some of these names."""
    parts = dict.fromkeys(part for expr in exprs for part in walk(expr))
    return [part for part in parts if part.op in COMPARISONS and part.names & names]
