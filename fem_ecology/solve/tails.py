"""Starts whose faint tails must not be put to sleep. Collective.

A species that others make grow later may then spread from its tail, if that falls more gently with distance
than its own fronts do. Diffusion makes no such tail, so only a start can have one.
"""

import numpy as np

from fem_ecology.fem.equations import Equations
from fem_ecology.fem.partition import Floats
from fem_ecology.fem.resting import SLACK
from fem_ecology.fem.space import Space
from fem_ecology.models.calculus import slope_by_density
from fem_ecology.models.expression import in_habitat
from fem_ecology.models.ranges import range_of
from fem_ecology.scenario.resolution import front_widths
from fem_ecology.scenario.scenario import Scenario

_GENTLE = 0.7  # of a front's steepness
_SAMPLES = 20_000  # cells
_NEAR = 1e-6  # of the level at which a tail would be cut off


def has_telling_tails(scenario: Scenario, equations: Equations, state: Floats) -> bool:
    """Whether cutting off the faintest densities of a start could slow a front."""
    space, cuts = equations.space, SLACK * equations.space.maxima(state)
    tailed = np.flatnonzero(space.maxima((state > 0) & (state <= cuts[:, None])) > 0).tolist()
    at_risk = [index for index in tailed if _may_be_roused(equations, index)]
    widths = front_widths(scenario) if at_risk else {}
    return any(
        _is_gentle(space, state[index], cuts[index], widths.get(equations.names[index], 0.0))
        for index in at_risk
    )


def _may_be_roused(equations: Equations, index: int) -> bool:
    """Whether other species could make this one grow where it is rare."""
    name = equations.names[index]
    slope = slope_by_density(equations.each[index].reaction, name)
    if slope.names.isdisjoint({*equations.names} - {name}):
        return False
    ranges = equations.coefficients.ranges(slope.names) | {name: (0.0, 0.0)}
    return any(not range_of(in_habitat(slope, one), ranges)[1] <= 0 for one in equations.space.node_shares)


def _is_gentle(space: Space, density: Floats, cut: float, width: float) -> bool:
    """Whether more of a tail is gentle than is steep just below its cut."""
    part, stride = space.part, (len(space.mesh.cells) // _SAMPLES) | 1
    cells = np.flatnonzero(part.cell_ids % stride == 0)
    slots, measures = part.slot_of_vertex[part.cells[cells]], space.cell_measures[cells]
    corners = part.with_ghosts(density[None])[0][slots]
    low, high = corners.min(axis=1), corners.max(axis=1)
    sizes = measures if space.dimension == 1 else np.sqrt(measures * 4 / 3**0.5)
    with np.errstate(all="ignore"):
        is_gentle = width * (np.log(high) - np.log(low)) < _GENTLE * sizes
    votes = ((low > 0) & (high <= cut)) * np.where(is_gentle, 1, -1 * (high > _NEAR * cut))
    # A cell may lie on several ranks, but each of its corners on only one.
    return bool(space.comm.allreduce(int(votes @ (slots < space.n_owned).sum(axis=1))) > 0)
