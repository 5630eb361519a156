"""Notices explicit steps that fast reactions keep tiny while little happens.

Chebyshev's method cannot lengthen them if the fast rates are complex, as in a cycle of three stages.
"""

from contextlib import suppress

import numpy as np

from fem_ecology.fem.equations import Equations
from fem_ecology.fem.partition import Floats
from fem_ecology.solve import unseen


def slow_change(
    equations: Equations, t: float, state: Floats, before: Floats, dt: float, span: float
) -> Floats:
    """How far the state would move in a long `span`, judging by its last step, of length `dt`. Collective.

    It is infinite unless the reactions held that step back. Their jitter at the edge of stability is
    damped as a step of backward Euler would damp it.
    """
    slopes = np.nan_to_num(equations.reaction_slopes(t, state), posinf=0, neginf=0)
    if dt * unseen.reaction_radius(equations, t, state, slopes) >= 1:
        damping = np.eye(len(state)) - span * np.moveaxis(slopes, -1, 0)
        with suppress(np.linalg.LinAlgError):
            return np.linalg.solve(damping, (state - before).T[..., None])[..., 0].T * (span / dt)
    return np.full_like(state, np.inf)
