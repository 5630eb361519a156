"""The times at which a step must end, so that no step passes over a short pulse.

They are the rows of series and rasters, the switches of comparisons, and the peaks and troughs of
everything that depends on time alone. A step that ends on a peak sees it in its error estimate.
"""

from collections.abc import Callable

import numpy as np

from fem_ecology.fem.equations import Equations
from fem_ecology.fem.partition import Floats
from fem_ecology.models.evaluate import evaluate
from fem_ecology.models.expression import COMPARISONS, Expr, in_habitat, walk

type Curve = Callable[[Floats], Floats]

_SAMPLES = 1 << 17


def stops(equations: Equations, end: float) -> Floats:
    """The times between 0 and `end`, in order."""
    coefficients = equations.coefficients
    changing = [expr for expr in equations.expressions if not coefficients.is_autonomous(expr)]
    if not changing:
        return np.empty(0)
    used = frozenset().union(*(expr.names for expr in changing))
    rows = [data.times for name, data in (coefficients.series | coefficients.rasters).items() if name in used]
    found = np.unique(np.concatenate([[0.0, end], *rows]).clip(0, end))
    # A power of two as the spacing keeps the stops the same when a run is extended.
    grid = np.arange(0, end, 2.0 ** np.ceil(np.log2(max(end, 1e-300) / _SAMPLES)))

    def curve(expr: Expr) -> Curve:
        return lambda t: np.broadcast_to(evaluate(expr, coefficients.scalars(t)), t.shape)

    parts = (
        part
        for expr in changing
        for name in equations.space.cell_shares
        for part in walk(in_habitat(expr, name))
    )
    for part in dict.fromkeys(parts):
        if not part.args or not coefficients.is_uniform(part) or coefficients.is_autonomous(part):
            continue
        samples = np.union1d(grid, found)
        if part.op in (*COMPARISONS, "min", "max"):
            found = np.union1d(found, _roots(curve(part.args[0] - part.args[1]), samples))
        elif part.op in ("abs", "tanh"):
            found = np.union1d(found, _roots(curve(part.args[0]), samples))
        elif part.op not in ("neg", "exp", "log", "sqrt"):
            found = np.union1d(found, _turns(curve(part), samples, found))
    return np.asarray(found[1:-1])


def _roots(curve: Curve, samples: Floats) -> Floats:
    signs = np.nan_to_num(np.sign(curve(samples)))
    crossed = np.flatnonzero(signs[:-1] != signs[1:])
    low, high, sign = samples[crossed], samples[crossed + 1], signs[crossed]
    for _ in range(64 if len(crossed) else 0):
        middle = (low + high) / 2
        same = np.sign(curve(middle)) == sign
        low, high = np.where(same, middle, low), np.where(same, high, middle)
    return np.asarray(np.where(sign == 0, low, high))


def _turns(curve: Curve, samples: Floats, known: Floats) -> Floats:
    values = np.nan_to_num(curve(samples), posinf=0, neginf=0)
    rises = np.diff(values)
    moving = np.flatnonzero(np.abs(rises) > 1e-13 * np.abs(values[1:]))
    turned = np.flatnonzero(np.diff(np.sign(rises[moving])))
    low, high, sign = samples[moving[turned]], samples[moving[turned + 1] + 1], np.sign(rises[moving[turned]])
    # A known stop that is as extreme as its neighbours will do.
    fresh = np.ones(len(turned), dtype=bool)
    fresh[np.isin(samples[moving[turned] + 1], known)] = False
    low, high, sign = low[fresh], high[fresh], sign[fresh]
    for _ in range(70 if len(low) else 0):
        third = (high - low) / 3
        further = sign * curve(low + third) < sign * curve(high - third)
        low, high = np.where(further, low + third, low), np.where(further, high, high - third)
    return np.asarray((low + high) / 2)
