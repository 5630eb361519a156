"""Rates that the error estimates of PETSc's steppers do not see, and that must limit a step. Collective."""

import numpy as np

from fem_ecology.fem.assembled import Assembled
from fem_ecology.fem.equations import Equations
from fem_ecology.fem.partition import Floats


def reaction_radius(equations: Equations, t: float, state: Floats, slopes: Floats) -> float:
    """Gershgorin's bound on the reactions' rates, in a form that units do not change.

    It leaves out held values and empty places, whose slopes may be steep but move nothing.
    """
    with np.errstate(all="ignore"):
        arriving = equations.reactions(t, state) > 0
        rates = np.nan_to_num(np.sqrt(np.abs(slopes * slopes.swapaxes(0, 1))), posinf=0)
    counted = equations.free * ((state != 0) | arriving)
    return float(equations.space.maxima([counted * (counted * rates).sum(axis=1)])[0])


def rare_growth(operator: Assembled, t: float, state: Floats, slopes: Floats, rare_below: Floats) -> float:
    """The fastest growth of a tiny population, such as one past a barrier. A long step would wipe it out."""
    equations, space = operator.equations, operator.space
    rare = (state > 0) & (state < rare_below[:, None]) & (equations.free > 0)
    if not space.maxima([rare])[0] > 0:
        return 0.0
    with np.errstate(all="ignore"):
        per_head = np.where(rare, operator.rate(t, state) / state, 0).max(axis=0)
    growing = per_head > 0
    # Species that turn into each other have rates per head far above their joint growth.
    among_rare = np.moveaxis((slopes * rare * rare[:, None])[..., growing], -1, 0)
    joint = np.linalg.eigvals(among_rare).real.max(axis=1)
    return max(0.0, float(space.maxima([np.minimum(per_head[growing], joint)])[0]))
