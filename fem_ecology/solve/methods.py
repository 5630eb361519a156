"""The explicit Runge-Kutta methods, as the stages that an operator takes."""

import math
from functools import lru_cache
from typing import NamedTuple

from fem_ecology.fem.operator import Scheme, Stage

# The four-stage, third-order strong-stability-preserving method, with a second-order estimate.
SSP = Scheme(
    Stage(time=0, source=0, target=1, slope=1 / 2),
    Stage(time=1 / 2, source=1, target=2, slope=1 / 2),
    Stage(time=1, source=2, target=1, slope=1 / 6, terms=((2 / 3, 0),)),
    Stage(time=1 / 2, source=1, target=2, slope=1 / 2, terms=((1 / 2, 0),), error_slope=1 / 4),
)
# Ketcheson's nine-stage method of the same kind. Its stages would miss a switch in a step's last sixth,
# so the estimate adds one at the end. On linear equations both estimates begin with the same term, so that
# either can tell how long a step of the other may be.
LONG_SSP = Scheme(
    Stage(time=0, source=0, target=3, slope=1 / 6),
    Stage(time=1 / 6, source=3, target=1, slope=1 / 6),
    Stage(time=2 / 6, source=1, target=2, slope=1 / 6),
    Stage(time=3 / 6, source=2, target=1, slope=1 / 6),
    Stage(time=4 / 6, source=1, target=2, slope=1 / 6),
    Stage(time=5 / 6, source=2, target=1, slope=1 / 15, terms=((3 / 5, 3),)),
    Stage(time=3 / 6, source=1, target=2, slope=1 / 6),
    Stage(time=4 / 6, source=2, target=1, slope=1 / 6),
    Stage(time=5 / 6, source=1, target=2, slope=1 / 6),
    Stage(time=1, source=2, target=3, slope=0, terms=((1 / 2, 0), (-9, 1)), error_slope=-1),
)


class Positive(NamedTuple):
    """An SSP method, and how far it goes."""

    scheme: Scheme
    cost: float  # of a step, in stages; finding the error weighs more among few
    reach: float  # it keeps densities positive in steps this many times as long as Euler's method does
    stable: float  # up to dt × radius = this, a step more than halves the roughest modes


POSITIVE = Positive(SSP, 4.5, 2.0, 4.8), Positive(LONG_SSP, 10.0, 6.0, 12.9)
_USUAL_DAMPING = 2 / 13


class Chebyshev:
    """Methods of any degree, for steps in which a density may fall by the factor exp(-`decline`).

    The roughest modes must fall faster, or ripples of rounding would outlast a population in its trough.
    """

    def __init__(self, decline: float) -> None:
        self._damping = min(max(4 * decline, _USUAL_DAMPING), 3.0)
        q = math.sqrt(2 * self._damping)
        self._reach = 1.99 * (q / math.tanh(q) - 1) / q**2  # dt × radius may be this × (degree² − 1)

    def degree(self, dt: float, radius: float) -> int:
        """The least that makes a step stable. It takes one stage more, for the error estimate."""
        return max(2, math.ceil(math.sqrt(1 + dt * radius / self._reach)))

    def longest(self, degree: int, radius: float) -> float:
        """The longest stable step."""
        return self._reach * (degree**2 - 1) / radius

    def scheme(self, degree: int) -> Scheme:
        """The stages of one method."""
        return _chebyshev(degree, self._damping)


@lru_cache(maxsize=64)
def _chebyshev(s: int, damping: float) -> Scheme:
    """The second-order Runge-Kutta-Chebyshev method (RKC) of Sommeijer, Shampine and Verwer, of degree s.

    The first stage stands in for F at the start, so that every register holds a state.
    """
    w0 = 1 + damping / s**2
    T, dT, ddT = [1.0, w0], [0.0, 1.0], [0.0, 0.0]
    for _ in range(s - 1):
        ddT.append(2 * w0 * ddT[-1] - ddT[-2] + 4 * dT[-1])
        dT.append(2 * w0 * dT[-1] - dT[-2] + 2 * T[-1])
        T.append(2 * w0 * T[-1] - T[-2])
    w1 = dT[s] / ddT[s]
    b = [ddT[max(j, 2)] / dT[max(j, 2)] ** 2 for j in range(s + 1)]
    first = b[1] * w1

    held_in = [0, 1, *(2 + j % 2 for j in range(s))]
    stages = [Stage(0, 0, 1, first)]
    for j in range(2, s + 1):
        on_newer, on_older, slope = 2 * b[j] * w0 / b[j - 1], -b[j] / b[j - 2], 2 * b[j] * w1 / b[j - 1]
        on_first = -(1 - b[j - 1] * T[j - 1]) * slope / first
        terms = (on_older, held_in[j - 2]), (1 - on_newer - on_older - on_first, 0), (on_first, 1)
        time = first if j == 2 else w1 * ddT[j - 1] / dT[j - 1]
        stages.append(Stage(time, held_in[j - 1], held_in[j], slope, terms))
    estimate = (0.8 - 0.4 / first, 0), (0.4 / first, 1)
    return Scheme(*stages, Stage(1, held_in[s], held_in[s + 1], 0, estimate, error_slope=0.4))
