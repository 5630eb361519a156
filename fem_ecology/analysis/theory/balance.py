"""Each rate as gains less losses.

In logarithms, the ratio of the two is nearly linear over many decades of density and has no units. So
Newton's method finds its zeros from far away, and one tolerance serves at every scale.
"""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from fem_ecology.models.evaluate import NUMPY, Table
from fem_ecology.models.expression import Expr
from fem_ecology.models.kinetics import Kinetics
from fem_ecology.models.program import Program

type Split = tuple[Any, Any, Any]  # a value, and two non-negative parts whose difference it is


def split(value: Any) -> Split:
    return value, np.maximum(value, 0.0), np.maximum(-value, 0.0)


def _times(a: Split, b: Split) -> Split:
    return a[0] * b[0], _dot((a[1], b[1]), (a[2], b[2])), _dot((a[1], b[2]), (a[2], b[1]))


def _dot(*pairs: tuple[Any, Any]) -> Any:
    """A sum of products. Most factors have no losses at all, and cost nothing."""
    terms = [x * y for x, y in pairs if not any(isinstance(z, float) and z == 0 for z in (x, y))]
    return sum(terms[1:], terms[0]) if terms else 0.0


def _choose(condition: Any, a: Split, b: Split) -> Split:
    value, gain, loss = (np.where(condition, first, second) for first, second in zip(a, b, strict=True))
    return value, gain, loss


def _whole(op: str) -> Callable[..., Split]:
    return lambda *args: split(NUMPY[op](*(arg[0] for arg in args)))


def _keeping_zeros(op: str) -> Callable[..., Split]:
    """For a function that is zero where its argument is: it takes over the balance of that argument."""

    def apply(a: Split, *exponent: Split) -> Split:
        value = NUMPY[op](a[0], *(part[0] for part in exponent))
        vanishes = (a[0] != 0) & (exponent[0][0] > 0 if exponent else True)
        return _choose(vanishes, _times(a, split(value / a[0])), split(value))

    return apply


GAINS_AND_LOSSES: Table = {
    **{op: _whole(op) for op in NUMPY},
    **{op: _keeping_zeros(op) for op in ("pow", "sqrt", "abs", "tanh")},
    "add": lambda a, b: (a[0] + b[0], a[1] + b[1], a[2] + b[2]),
    "sub": lambda a, b: (a[0] - b[0], a[1] + b[2], a[2] + b[1]),
    "neg": lambda a: (-a[0], a[2], a[1]),
    "mul": _times,
    "div": lambda a, b: _times(a, split(1 / b[0])),
    "log": lambda a: (np.log(a[0]), np.log1p(a[0]), np.log1p(1 / a[0])),
    "sin": lambda a: (np.sin(a[0]), 2 + np.sin(a[0]), 2.0),
    "cos": lambda a: (np.cos(a[0]), 2 + np.cos(a[0]), 2.0),
    "min": lambda a, b: _choose(a[0] < b[0], a, b),
    "max": lambda a, b: _choose(a[0] > b[0], a, b),
    "where": lambda condition, a, b: _choose(condition[0], a, b),
}


class Balance:
    """The gains and the losses of some expressions of a model's densities."""

    def __init__(self, kinetics: Kinetics, exprs: Sequence[Expr], free: Sequence[float] = ()) -> None:
        self._program = Program(exprs, kinetics.inputs, kinetics.values, GAINS_AND_LOSSES, split)
        self._free = [split(np.float64(value)) for value in free]

    def __call__(self, state: np.ndarray) -> np.ndarray:
        """Gains and losses, shaped (2, expression, ...), for a non-negative state."""
        with np.errstate(all="ignore"):
            values = self._program(*((density, density, 0.0) for density in state), *self._free)
        parts = np.empty((2, len(values), *state.shape[1:]))
        for row, (_, gain, loss) in enumerate(values):
            parts[0, row], parts[1, row] = gain, loss
        return parts
