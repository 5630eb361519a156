"""Rates that the error estimates of PETSc's steppers do not see, and that must limit a step. Collective."""

import numpy as np

from fem_ecology.fem.assembled import Assembled
from fem_ecology.fem.equations import Equations
from fem_ecology.fem.partition import Floats

_SAMPLE, _REGION = 200, 0.1  # nodes, and the least share of them that counts as a region
_FAINTEST_GROWTH = 1e-3  # of an eigenvalue's size
_AT_REST = 1e-14  # so near an unstable state, rounding may keep it there for ever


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


def instability(
    operator: Assembled, t: float, state: Floats, slopes: Floats, rare_below: Floats, slight: float
) -> float:
    """The rate at which a region leaves an unstable state. A long step would damp a small start away from it.

    Movement can steady such a state, so only places count where it is below a `slight` share of that rate.
    """
    equations, space = operator.equations, operator.space
    counted = (state >= rare_below[:, None]) & (state > 0) & (equations.free > 0)
    among = np.nan_to_num(slopes * counted * counted[:, None], posinf=0, neginf=0)
    sampled = space.sample(among.reshape(len(state) ** 2, -1), _SAMPLE)
    roots = np.linalg.eigvals(sampled.T.reshape(-1, len(state), len(state)))
    rates = (np.abs(roots) * (roots.real > _FAINTEST_GROWTH * np.abs(roots))).max(axis=1)
    if not np.quantile(rates, 1 - _REGION, method="lower"):
        return 0.0
    with np.errstate(all="ignore"):
        movement = operator.rate(t, state, "movement")
        changes = movement, movement + equations.reactions(t, state)
        moving, changing = (np.where(counted, np.abs(one) / state, 0).max(axis=0) for one in changes)
    moving, changing = space.sample(np.array([moving, changing]), _SAMPLE)
    leaves = (moving < slight * rates) & (changing > _AT_REST * rates)
    return float(np.quantile(rates * leaves, 1 - _REGION, method="lower"))
