"""Faint densities that must not be put to sleep. Collective.

A species that others make grow later may then spread from its tail, if that falls more gently with distance
than its own fronts do.
"""

import numpy as np

from fem_ecology.fem.equations import Equations
from fem_ecology.fem.partition import Floats, Ints
from fem_ecology.fem.resting import SLACK
from fem_ecology.fem.space import Space
from fem_ecology.models.calculus import slope_by_density
from fem_ecology.models.expression import ZERO, Expr, in_habitat
from fem_ecology.models.ranges import range_of
from fem_ecology.scenario.resolution import front_widths
from fem_ecology.scenario.scenario import Scenario

_GENTLE = 0.7  # of a front's steepness
_SAMPLES = 8000  # cells
_NEAR = 1e-6  # of the level at which a tail would be cut off


def may_be_cut(scenario: Scenario, equations: Equations, state: Floats, rest: Floats) -> bool:
    """Whether the faintest densities of the species that rest at zero can go without slowing a front."""
    space, names = equations.space, equations.names
    rare, cuts = np.flatnonzero(rest == 0).tolist(), SLACK * space.maxima(state)
    if _has_rousable_cycle(equations, rare):
        return False
    is_tailed = space.maxima((state > 0) & (state <= cuts[:, None])) > 0
    at_risk = [
        i for i in rare if is_tailed[i] and _feeds(equations, i, i) and _hangs_on_others(equations, [i])
    ]
    if not at_risk:
        return True
    widths, stride = front_widths(scenario), (len(space.mesh.cells) // _SAMPLES) | 1
    cells = np.flatnonzero(space.part.cell_ids % stride == 0)
    return not any(_is_gentle(space, cells, state[i], cuts[i], widths.get(names[i], 0.0)) for i in at_risk)


def _has_rousable_cycle(equations: Equations, rare: list[int]) -> bool:
    """Whether others could make stages grow that turn into each other. No stage's own slope shows that."""
    if len(rare) < 2:
        return False
    reaches = np.array([[i == j or _feeds(equations, i, j) for j in rare] for i in rare])
    for via in range(len(rare)):
        reaches |= reaches[:, [via]] & reaches[via]
    cycles = {tuple(np.array(rare)[row].tolist()) for row in reaches & reaches.T if row.sum() > 1}
    return any(_hangs_on_others(equations, [*cycle]) for cycle in sorted(cycles))


def _slope(equations: Equations, gainer: int, giver: int) -> Expr:
    return slope_by_density(equations.each[gainer].reaction, equations.names[giver])


def _feeds(equations: Equations, gainer: int, giver: int) -> bool:
    """Whether one species could add to another, or to itself, while both are rare."""
    if (slope := _slope(equations, gainer, giver)) == ZERO:
        return False
    ranges = equations.coefficients.ranges(slope.names)
    ranges |= {equations.names[index]: (0.0, 0.0) for index in (gainer, giver)}
    return any(not range_of(in_habitat(slope, one), ranges)[1] <= 0 for one in equations.space.node_shares)


def _hangs_on_others(equations: Equations, group: list[int]) -> bool:
    others = {name for index, name in enumerate(equations.names) if index not in group}
    return any(_slope(equations, i, j).names & others for i in group for j in group)


def _is_gentle(space: Space, cells: Ints, density: Floats, cut: float, width: float) -> bool:
    """Whether, in some cells, more of a tail is gentle than is steep just below its cut."""
    part = space.part
    slots = part.slot_of_vertex[part.cells[cells]]
    corners = part.with_ghosts(density[None])[0][slots]
    low, high = corners.min(axis=1), corners.max(axis=1)
    with np.errstate(all="ignore"):
        is_gentle = width * (np.log(high) - np.log(low)) < _GENTLE * space.edges_of(cells)
    votes = ((low > 0) & (high <= cut)) * np.where(is_gentle, 1, -1 * (high > _NEAR * cut))
    # A cell may lie on several ranks, but each of its corners on only one.
    return bool(space.comm.allreduce(int(votes @ (slots < space.n_owned).sum(axis=1))) > 0)
