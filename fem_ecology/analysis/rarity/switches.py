"""Switches in the reactions that turn at a time of their own in each place, such as a growing season's.

Read at two moments of a slice, they would make the growth rate a staircase in the number of slices.
"""

from itertools import chain
from typing import Any, NamedTuple

import numpy as np

from fem_ecology.fem.equations import Equations
from fem_ecology.fem.partition import Floats
from fem_ecology.models.evaluate import evaluate
from fem_ecology.models.expression import Expr, in_habitat, rewrite, symbol, walk
from fem_ecology.solve.floquet import GAUSS

_ORDERS = {"gt": 1, "ge": 1, "lt": -1, "le": -1}


class Moment(NamedTuple):
    """A time, and the densities then."""

    t: float
    state: Floats


class Switches:
    """Those in the slopes among the rare species, which are in some `rows`. The `cycling` species change."""

    def __init__(self, equations: Equations, rows: Any, cycling: list[str]) -> None:
        self._equations, self._count = equations, int(rows.sum())
        self._changing = {*cycling, *equations.coefficients.temporal}
        self._tests: dict[Expr, str] = {}
        slopes = [one for one, kept in zip(equations.slopes, np.outer(rows, rows).flat, strict=True) if kept]
        self._slopes = {
            habitat: [rewrite(in_habitat(one, habitat), self._shared) for one in slopes]
            for habitat in equations.space.node_shares
        }
        rare = (one for one, kept in zip(equations.model.species.values(), rows, strict=True) if kept)
        laws = (expr for one in rare for key, expr in one.expressions() if key not in ("initial", "reaction"))
        left = [*map(equations.model.expand, laws), *chain.from_iterable(self._slopes.values())]
        unforeseen = {*cycling, *equations.coefficients.changing_rasters, *self._tests.values()}
        tests = (part for expr in left for part in walk(expr) if part.op in _ORDERS)
        # Such as those in movement, which only many slices can place.
        self.are_others = any(test.names & unforeseen for test in tests)

    def _shared(self, part: Expr) -> Expr:
        """With a symbol for each switch, which may lie between 0 and 1."""
        names = self._tests.values()
        if part.op == "where" and part.args[0].op == "symbol" and part.args[0].label in names:
            share, then, otherwise = part.args
            return share * then + (1 - share) * otherwise
        is_switch = part.op in _ORDERS and part.names & self._changing and part.names.isdisjoint(names)
        if is_switch and not self._equations.coefficients.is_uniform(part):
            return symbol(self._tests.setdefault(part, f"switch {len(names)}"))
        return part

    def __bool__(self) -> bool:
        return bool(self._tests)

    def corrections(self, first: Moment, second: Moment) -> list[Floats]:
        """For the Gauss points of a slice, what the slopes gain if each switch is its mean over that half.

        They are shaped (node, reaction, species). The two sides of a switch are taken to change evenly.
        """
        equations, slots = self._equations, slice(self._equations.space.n_owned)
        each = [
            equations.coefficients.at_slots(slots, t)[0] | dict(zip(equations.names, state, strict=True))
            for t, state in (first, second)
        ]
        with np.errstate(all="ignore"):
            truths = [{name: evaluate(test, one) for test, name in self._tests.items()} for one in each]
            shares = {name: _shares(test, each) for test, name in self._tests.items()}
            means = [
                {name: np.where(np.isnan(one[half]), truth[name], one[half]) for name, one in shares.items()}
                for half, truth in enumerate(truths)
            ]
            gains = [
                self._at_nodes(values | mean) - self._at_nodes(values | truth)
                for values, mean, truth in zip(each, means, truths, strict=True)
            ]
        return [np.nan_to_num(gain, posinf=0, neginf=0) for gain in gains]

    def _at_nodes(self, values: dict[str, Any]) -> Floats:
        space = self._equations.space
        total = np.zeros((self._count**2, space.n_owned))
        for habitat, slopes in self._slopes.items():
            share = space.node_shares[habitat][: space.n_owned]
            total += [np.where(share > 0, share * evaluate(one, values), 0) for one in slopes]
        return total.T.reshape(-1, self._count, self._count)


def _shares(test: Expr, each: list[dict[str, Any]]) -> list[Floats]:
    """Of each half of a slice, that in which a comparison holds; NaN where its gap stays at zero."""
    gap = _ORDERS[test.op] * (test.args[0] - test.args[1])
    before, after = (evaluate(gap, values) for values in each)
    rise = (after - before) / (GAUSS[1] - GAUSS[0])
    middles = (before + (where - GAUSS[0]) * rise for where in (0.25, 0.75))
    return [np.clip(0.5 + 2 * middle / np.abs(rise), 0, 1) for middle in middles]
