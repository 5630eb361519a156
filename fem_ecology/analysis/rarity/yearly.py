"""The cycle that seasonal residents settle into. Collective."""

from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.interpolate import make_interp_spline

from fem_ecology.errors import SolverError
from fem_ecology.fem.partition import Floats
from fem_ecology.fem.space import Space
from fem_ecology.models.pulses import Curve
from fem_ecology.scenario.scenario import Scenario
from fem_ecology.solve.integrator import Integrator

_MOST_PERIODS = 2000
_PATIENCE = 200  # periods before any leap
_AT_REST, _ALIKE = 1e-6, 1e-4  # of a density: the change in a period, and between two ends
# The most that a leap may change the pace of a drift, its direction, and a density, as shares of each.
_SLOWING, _TURN, _STRIDE = 0.3, 0.02, 0.3


class _Settled(NamedTuple):
    state: Floats
    is_periodic: bool
    longest_leap: float


def periodic_state(residents: Scenario, space: Space, start: Floats) -> Floats:
    """Step through the period again and again, until it ends as it began.

    A slow drift is leapt along, unless shorter leaps end elsewhere, as for the final size of an epidemic.
    """
    peaks = space.maxima(start)
    early = _settle(residents, space, start, peaks, _PATIENCE, boldness=0)
    if early.is_periodic:
        return early.state
    go_on = partial(_settle, residents, space, early.state, peaks, _MOST_PERIODS - _PATIENCE)
    if (found := go_on(boldness=1)).is_periodic and found.longest_leap:
        shy = go_on(boldness=0.5)
        allowed = (_ALIKE + 3 * _AT_REST * found.longest_leap) * np.maximum(peaks, space.maxima(shy.state))
        is_sure = shy.is_periodic and (space.maxima(np.abs(shy.state - found.state)) <= allowed).all()
        found = shy if is_sure else go_on(boldness=0)
    if not found.is_periodic:
        raise SolverError(
            f"The residents do not repeat themselves after {_MOST_PERIODS} periods. If their cycle takes "
            "several, give that multiple with --period. If they are slow, start from the end of a long run."
        )
    return found.state


def courses(residents: Scenario, space: Space, first: Floats) -> list[Curve]:
    """Each species' total through one period."""
    integrator, rows = Integrator(residents, space).start(first), [[0.0, *space.integrals(first)]]
    for _ in integrator.steps(residents.require_until()):
        rows.append([integrator.t, *space.integrals(integrator.state)])
    times, *totals = np.transpose(rows)
    return [make_interp_spline(times, one, k=1) for one in totals if np.ptp(one) > 0.01 * one.max()]


def _settle(
    residents: Scenario, space: Space, state: Floats, peaks: Floats, periods: int, boldness: float
) -> _Settled:
    """Raises the `peaks` as it goes."""
    integrator, earlier, longest = Integrator(residents, space).start(state), None, 0.0
    for _ in range(periods):
        before = state
        state = integrator.again(before).advance(residents.require_until()).copy()
        change, highest = state - before, space.maxima(state)
        np.maximum(peaks, highest, out=peaks)
        if (space.maxima(np.abs(change)) <= _AT_REST * highest + 1e-12 * peaks).all():
            return _Settled(state, True, longest)
        scales, leap = (highest + 1e-12 * peaks + np.finfo(float).tiny)[:, None], 0.0
        if boldness and earlier is not None:
            leap = boldness * _periods_to_leap(space, state / scales, change / scales, earlier / scales)
        earlier = change
        if leap > 2:
            state, earlier, longest = (state + leap * change).clip(0), None, max(longest, leap)
    return _Settled(state, False, longest)


def _periods_to_leap(space: Space, state: Floats, change: Floats, earlier: Floats) -> float:
    """For how many a slow drift can be carried on in a straight line, and so still end where a run would."""
    square, product, square_before = (
        space.integrals(a * b).sum() for a, b in ((change, change), (change, earlier), (earlier, earlier))
    )
    ratio = product / square_before
    turn = np.sqrt(space.integrals((change - ratio * earlier) ** 2).sum() / square)
    stride = space.maxima(np.abs(change) / (state + 1e-9)).max()
    return float(1 / max(abs(1 - ratio) / _SLOWING, turn / _TURN, stride / _STRIDE))
