"""Keeps a steady state's populations to the ground they can reach, and brings back any that were lost."""

from contextlib import suppress
from itertools import product

import numpy as np
from numpy.typing import NDArray

from fem_ecology.errors import SolverError
from fem_ecology.fem.partition import Floats
from fem_ecology.fem.space import Space
from fem_ecology.solve.newton import Newton
from fem_ecology.solve.stability import rightmost

_SEEDS = 1e-4, 0.1  # of its start. One that returns is rare, and stops at the lower of two stable levels
_SCARCE = 1e-6  # of its highest density

type Flags = NDArray[np.bool_]


def without_strays(space: Space, state: Floats, reached: Flags) -> Floats:
    """Without the traces that a solve leaves on other ground. A run would make populations of them."""
    is_trace = space.maxima(state * ~reached) < _SCARCE * space.maxima(state)
    return np.where(is_trace[:, None] & ~reached, 0, state)


def with_returns(newton: Newton, state: Floats, reached: Flags) -> Floats:
    """The state that has the lost species that would return, on ground that they have `reached`. Collective.

    One that lives elsewhere gets no help, for how colonists arrive may decide which state they come to.
    """
    space, methods = newton.space, (*newton.per_head, newton.relax)
    with suppress(SolverError):
        for _ in state:
            openings = _openings(newton, state, reached & (space.maxima(state) == 0)[:, None])
            lost = space.maxima(openings) > 0
            if not (lost.any() and (lost := _invaders(newton, state, lost)).any()):
                break
            groups = [lost, *np.diag(lost)[lost]] if lost.sum() > 1 else [lost]
            # A seed where it cannot increase may pass an Allee threshold, but Newton's method may need it.
            attempts = [*product(methods, [openings]), *product(newton.per_head, [reached])]
            seeds = [size * (newton.usual * group)[:, None] for group in groups for size in _SEEDS]
            found = (solve(state + seed * ground) for solve, ground in attempts for seed in seeds)
            richer = next((one for one in found if one is not None and space.maxima(one)[lost].any()), None)
            if richer is None:
                break
            state = richer
    return state


def with_seeds(newton: Newton, state: Floats, richer: Floats) -> Floats:
    """A state with a trace of each species that only the richer has, where it can increase. Collective."""
    returning = (newton.space.maxima(state) == 0)[:, None] & (richer > 0)
    return np.where(_openings(newton, state, returning), _SEEDS[0] * richer, state)


def has_openings(newton: Newton, state: Floats, reached: Flags) -> bool:
    """Whether a species is scarce on some ground where it could increase. Collective."""
    return bool(newton.space.maxima(_openings(newton, state, reached)).any())


def _openings(newton: Newton, state: Floats, reached: Flags) -> Flags:
    """By species, the nodes where it is scarce and the reactions let those that are scarce increase."""
    equations = newton.operator.equations
    scarce = (state <= _SCARCE * newton.space.maxima(state)[:, None]) & reached & (equations.free > 0)
    if (nodes := scarce.any(axis=0)).any():
        slopes = equations.reaction_slopes(0.0, state) * scarce * scarce[:, None]
        rates = np.linalg.eigvals(slopes.T[nodes]).real.max(axis=1)
        scarce[:, nodes] &= rates > 1e-12 * np.abs(slopes).max()
    return scarce


def _invaders(newton: Newton, state: Floats, lost: Flags) -> Flags:
    """The lost species that have a part in growing disturbances; none if one grows without any of them."""
    spectrum = rightmost(newton.operator, 0.0, state, newton.conserved, 3)
    sizes = [newton.space.maxima(np.abs(mode)) / newton.usual for mode in spectrum.modes[: spectrum.unstable]]
    parts = np.reshape([lost & (size > 1e-6 * size.max()) for size in sizes], (-1, len(lost))).astype(bool)
    return np.asarray(parts.any(axis=0) & parts.any(axis=1).all())
