"""Which species could come to grow from the faint densities that skipping cuts off. Collective."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from fem_ecology.fem.equations import Equations
from fem_ecology.fem.partition import Floats
from fem_ecology.models.calculus import slope_by_density
from fem_ecology.models.expression import ZERO, Expr, in_habitat
from fem_ecology.models.ranges import range_of


class Tails(NamedTuple):
    """What the equations say of the species that rest at zero."""

    fed: NDArray[np.bool_]  # by species: whether it can appear though there is none of it
    rousable: bool  # whether others could make one grow
    hidden: bool  # or make stages grow that turn into each other, which no stage's own slope shows


def tails_of(equations: Equations, rest: Floats) -> Tails:
    """Those of a resting state."""
    rare = np.flatnonzero(rest == 0).tolist()
    feeds = np.zeros((len(rest),) * 2, bool)
    for i in rare:
        feeds[i, rare] = [i != j and _feeds(equations, i, j) for j in rare]
    reaches = feeds.copy()
    for via in rare:
        reaches |= reaches[:, [via]] & reaches[via]
    cycles = sorted({tuple(np.flatnonzero(row).tolist()) for row in reaches & reaches.T if row.any()})
    return Tails(
        fed=np.array([i in rare and _is_fed(equations, i) for i in range(len(rest))]),
        rousable=any(_hangs_on_others(equations, [i]) for i in rare),
        hidden=any(_hangs_on_others(equations, [*cycle]) for cycle in cycles),
    )


def _slope(equations: Equations, gainer: int, giver: int) -> Expr:
    return slope_by_density(equations.each[gainer].reaction, equations.names[giver])


def _feeds(equations: Equations, gainer: int, giver: int) -> bool:
    """Whether one species could add to another while both are rare."""
    return _may_be_positive(equations, _slope(equations, gainer, giver), gainer, giver)


def _is_fed(equations: Equations, index: int) -> bool:
    return _may_be_positive(equations, equations.each[index].reaction, index)


def _may_be_positive(equations: Equations, expr: Expr, *absent: int) -> bool:
    if expr == ZERO:
        return False
    ranges = equations.coefficients.ranges(expr.names) | {equations.names[one]: (0.0, 0.0) for one in absent}
    return any(not range_of(in_habitat(expr, one), ranges)[1] <= 0 for one in equations.space.node_shares)


def _hangs_on_others(equations: Equations, group: list[int]) -> bool:
    others = {name for index, name in enumerate(equations.names) if index not in group}
    return any(_slope(equations, i, j).names & others for i in group for j in group)
