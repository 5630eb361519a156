"""Switches in the reactions that turn at a time of their own in each place, such as a growing season's.

Read at a few moments of a slice, they would make the growth rate a staircase in the number of slices.
"""

from collections.abc import Callable, Iterable
from itertools import compress
from typing import Any, NamedTuple

import numpy as np

from fem_ecology.analysis.rarity.block import Block
from fem_ecology.fem.equations import Equations
from fem_ecology.fem.partition import Floats, Ints
from fem_ecology.models.evaluate import evaluate
from fem_ecology.models.expression import COMPARISONS, ZERO, Expr, call, in_habitat, walk
from fem_ecology.solve.magnus import Magnus

_PARTS = 4  # of a slice, at whose ends the switches are read first
_GAUSS = Magnus(2).shares
_HALVINGS = 18  # of a part in which one turns
_INSIDE = 1e-9  # of a slice, since the data may jump at its ends

# The symbols at some nodes, at a share of a slice, or each at its own.
type Values = Callable[[Ints, Floats], dict[str, Any]]


class Moment(NamedTuple):
    """A time, and the densities then."""

    t: float
    state: Floats


class Switches:
    """Those in the slopes among the rare species of a `block`. The `cycling` species change.

    `may_be_brief` says that one of those may pass a threshold unseen, between two moments of a long slice.
    `are_others` says that movement or a boundary has such switches too. Only many slices can place those.
    """

    def __init__(self, equations: Equations, block: Block, cycling: list[str]) -> None:
        self._equations, self._count, coefficients = equations, len(block.slopes), equations.coefficients
        self._slopes = {
            name: [in_habitat(one, name) for row in block.slopes for one in row]
            for name in equations.space.node_shares
        }
        slopes = [one for row in self._slopes.values() for one in row]
        self._read = frozenset().union(*(one.names for one in slopes))
        jumps = _tests(slopes, {*cycling, *coefficients.temporal})
        tests = [*jumps, *_kinks(slopes, {*cycling, *coefficients.changing_rasters})]
        self._tests = [test for test in tests if not coefficients.is_uniform(test)]
        self.may_be_brief = bool(cycling) and not all(map(coefficients.is_uniform, jumps))
        rare = compress(equations.model.species.values(), block.rows)
        laws = (expr for one in rare for key, expr in one.expressions() if key not in ("initial", "reaction"))
        self.are_others = bool(
            _tests(map(equations.model.expand, laws), {*cycling, *coefficients.changing_rasters})
        )

    def __bool__(self) -> bool:
        return bool(self._tests)

    def corrections(self, moments: list[Moment], shares: Floats) -> Floats:
        """For moments at some shares of a slice, what the slopes lack of their mean over that half of it.

        Shaped (moment, node, reaction, species), and zero at nodes where no switch turns.
        """
        values, size = self._between(moments, shares), self._equations.space.n_owned
        found, ends = np.zeros((len(shares), size, self._count**2)), np.linspace(0, 1, _PARTS + 1)
        with np.errstate(all="ignore"):
            states = np.array([self._states(values, np.arange(size), end) for end in ends])
            turning = np.flatnonzero((states != states[0]).any(axis=(0, 1)))
            for half, starts in enumerate(ends[:-1].reshape(2, -1) if len(turning) else ()):
                sums = self._integrals(values, turning.repeat(len(starts)), np.tile(starts, len(turning)))
                for index in np.flatnonzero(shares.round() == half):
                    sampled = self._at(values, turning, shares[index])
                    found[index, turning] = 2 * sums[turning] - sampled
        return np.nan_to_num(found, posinf=0, neginf=0).reshape(len(shares), size, self._count, self._count)

    def _between(self, moments: list[Moment], known: Floats) -> Values:
        """Maps are linear in time within a slice. Residents are taken to be so between the moments."""
        equations, coefficients = self._equations, self._equations.coefficients
        each = [
            coefficients.at_slots(slice(equations.space.n_owned), t)[0] | equations.densities(state)
            for t, state in moments
        ]
        maps = {name: np.array([one[name] for one in each]) for name in self._read if np.ndim(each[0][name])}
        rises = {name: np.diff(one, axis=0) / np.diff(known)[:, None] for name, one in maps.items()}
        start, pace = moments[0].t, (moments[-1].t - moments[0].t) / (known[-1] - known[0])

        def values(nodes: Ints, shares: Floats) -> dict[str, Any]:
            shares = shares.clip(_INSIDE, 1 - _INSIDE)
            last = np.searchsorted(known[1:-1], shares)
            way, places = shares - known[last], last * equations.space.n_owned + nodes
            found = {name: one.take(places) + way * rises[name].take(places) for name, one in maps.items()}
            found |= {name: found[name].clip(0) for name in equations.names if name in found}
            return found | coefficients.scalars(start + (shares - known[0]) * pace)

        return values

    def _integrals(self, values: Values, nodes: Ints, starts: Floats) -> Floats:
        """By node, those of the slopes over some parts. A part in which a switch turns is halved."""
        sums, width = np.zeros((self._equations.space.n_owned, self._count**2)), 1 / _PARTS
        before, after = (self._states(values, nodes, starts + side) for side in (0, width))
        for left in reversed(range(_HALVINGS)):
            turns = (before != after).any(axis=0) & (left > 0)
            calm, since = nodes[~turns], starts[~turns]
            for where in _GAUSS:
                np.add.at(sums, calm, width / 2 * self._at(values, calm, since + where * width))
            if not turns.any():
                break
            nodes, starts, width = nodes[turns], starts[turns], width / 2
            middle = self._states(values, nodes, starts + width)
            before, after = np.hstack([before[:, turns], middle]), np.hstack([middle, after[:, turns]])
            nodes, starts = np.tile(nodes, 2), np.append(starts, starts + width)
        return sums

    def _states(self, values: Values, nodes: Ints, shares: Any) -> Any:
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


def _kinks(exprs: Iterable[Expr], names: set[str]) -> list[Expr]:
    """Comparisons that turn at the kinks which read some of these names, as in a sum of degree-days."""
    parts = dict.fromkeys(part for expr in exprs for part in walk(expr) if part.names & names)
    sides = ((*part.args, ZERO)[:2] for part in parts if part.op in ("min", "max", "abs"))
    return [call("lt", *both) for both in sides]
