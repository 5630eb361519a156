"""Explicit Runge-Kutta methods, each a few calls of an operator's fused stage.

Both step from register `r[0]`, leave it as it is, and return the register of the result with its verdict.
`clock` turns a fraction of the step into a time.
"""

import math
from collections.abc import Callable, Sequence
from functools import lru_cache

from fem_ecology.fem.operator import Operator, Verdict
from fem_ecology.fem.partition import Floats

type Clock = Callable[[float], float]

SSP_STAGES = 4
SSP_REACH = 2.0  # it keeps densities positive in steps this many times as long as Euler's method does
_CHEBYSHEV_REACH = 0.65  # s stages are stable up to dt × radius = this × (s² − 1)


def ssp(op: Operator, r: Sequence[int], clock: Clock, dt: float, floors: Floats) -> tuple[int, Verdict]:
    """The four-stage, third-order strong-stability-preserving method, with a second-order estimate."""
    op.stage(clock(0), r[0], r[1], dt / 2)
    op.stage(clock(0.5), r[1], r[2], dt / 2)
    op.stage(clock(1), r[2], r[1], dt / 6, [(2 / 3, r[0])])
    return r[2], op.last_stage(clock(0.5), r[1], r[2], dt / 2, (dt / 4, [(0.5, r[0])]), floors)


def chebyshev_stages(dt: float, radius: float) -> int:
    """How many stages make a step stable."""
    return max(2, math.ceil(math.sqrt(1 + dt * radius / _CHEBYSHEV_REACH)))


def chebyshev_reach(stages: int, radius: float) -> float:
    """The longest stable step of so many stages."""
    return _CHEBYSHEV_REACH * (stages**2 - 1) / radius


def chebyshev(
    op: Operator, r: Sequence[int], clock: Clock, dt: float, floors: Floats, stages: int
) -> tuple[int, Verdict]:
    """The second-order Runge-Kutta-Chebyshev method (RKC) of Sommeijer, Shampine and Verwer.

    The first stage stands in for F at the start, so that every register holds a state.
    """
    first, later = _chebyshev_weights(stages)
    op.stage(clock(0), r[0], r[1], first * dt)
    older, newer = r[0], r[1]
    for j, (time, slope, on_older, on_start, on_first) in enumerate(later):
        target = r[2 + j % 2]
        op.stage(
            clock(time), newer, target, slope * dt, [(on_older, older), (on_start, r[0]), (on_first, r[1])]
        )
        older, newer = newer, target
    spare = r[2] if newer == r[3] else r[3]
    estimate = 0.4 * dt, [(0.8 - 0.4 / first, r[0]), (0.4 / first, r[1])]
    return spare, op.last_stage(clock(1), newer, spare, 0.0, estimate, floors)


@lru_cache(maxsize=64)
def _chebyshev_weights(s: int) -> tuple[float, list[tuple[float, ...]]]:
    w0 = 1 + 2 / 13 / s**2
    T, dT, ddT = [1.0, w0], [0.0, 1.0], [0.0, 0.0]
    for _ in range(s - 1):
        ddT.append(2 * w0 * ddT[-1] - ddT[-2] + 4 * dT[-1])
        dT.append(2 * w0 * dT[-1] - dT[-2] + 2 * T[-1])
        T.append(2 * w0 * T[-1] - T[-2])
    w1 = dT[s] / ddT[s]
    b = [ddT[max(j, 2)] / dT[max(j, 2)] ** 2 for j in range(s + 1)]
    first = b[1] * w1
    later: list[tuple[float, ...]] = []
    for j in range(2, s + 1):
        on_newer, on_older, slope = 2 * b[j] * w0 / b[j - 1], -b[j] / b[j - 2], 2 * b[j] * w1 / b[j - 1]
        on_first = -(1 - b[j - 1] * T[j - 1]) * slope / first
        time = first if j == 2 else w1 * ddT[j - 1] / dT[j - 1]
        later.append((time, slope, on_older, 1 - on_newer - on_older - on_first, on_first))
    return first, later
