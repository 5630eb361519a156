"""The cycle that seasonal residents settle into. Collective."""

import numpy as np

from fem_ecology.errors import SolverError
from fem_ecology.fem.partition import Floats
from fem_ecology.fem.space import Space
from fem_ecology.scenario.scenario import Scenario
from fem_ecology.solve.integrator import Integrator

_MOST_PERIODS = 2000
_PATIENCE = 30  # periods before any leap
# The most that a leap may change the pace of a drift, its direction, and a density, as shares of each.
_SLOWING, _TURN, _STRIDE = 0.3, 0.02, 0.3


def periodic_state(residents: Scenario, space: Space, state: Floats) -> Floats:
    """Step through the period again and again, until it ends as it began."""
    peaks, earlier = space.maxima(state), None
    for count in range(_MOST_PERIODS):
        before = state
        state = Integrator(residents, space).start(before).advance(residents.require_until()).copy()
        change, highest = state - before, space.maxima(state)
        peaks = np.maximum(peaks, highest)
        if (space.maxima(np.abs(change)) <= 1e-6 * highest + 1e-12 * peaks).all():
            return state
        scales = (highest + 1e-12 * peaks + np.finfo(float).tiny)[:, None]
        leap = 0.0
        if earlier is not None and count > _PATIENCE:
            leap = _periods_to_leap(space, state / scales, change / scales, earlier / scales)
        state, earlier = ((state + leap * change).clip(0), None) if leap > 2 else (state, change)
    raise SolverError(
        f"The residents do not repeat themselves after {_MOST_PERIODS} periods. If their cycle takes "
        "several, give that multiple with --period. If they are slow, start from the end of a long run."
    )


def _periods_to_leap(space: Space, state: Floats, change: Floats, earlier: Floats) -> float:
    """For how many a slow drift can be carried on in a straight line, and so still end where a run would."""
    square, product, square_before = (
        space.integrals(a * b).sum() for a, b in ((change, change), (change, earlier), (earlier, earlier))
    )
    ratio = product / square_before
    turn = np.sqrt(space.integrals((change - ratio * earlier) ** 2).sum() / square)
    stride = space.maxima(np.abs(change) / (state + 1e-9)).max()
    return float(1 / max(abs(1 - ratio) / _SLOWING, turn / _TURN, stride / _STRIDE))
