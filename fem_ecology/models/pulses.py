"""The times at which a step must end, so that no step passes over a short pulse.

They are the rows of series and rasters, the switches of comparisons, and the peaks and troughs of
everything that depends on time alone. A step that ends on a peak sees it in its error estimate.
"""

from collections.abc import Callable, Iterable, Mapping
from functools import partial
from typing import Any

import numpy as np

from fem_ecology.models.evaluate import evaluate
from fem_ecology.models.expression import COMPARISONS, Expr

type Floats = np.ndarray
type Curve = Callable[[Floats], Floats]
type ValuesAt = Callable[[Floats], Mapping[str, Any]]

_SAMPLES = 1 << 17
_TOUCH = 2.0**-24  # of the whole time. By rounding, an edge that just touches a place lingers nearly as long


def pulse_times(parts: Iterable[Expr], values_at: ValuesAt, rows: Iterable[Any], end: float) -> Floats:
    """The times between 0 and `end`, in order.

    `parts` are all the parts of the equations that depend on time alone, and `rows` the times of their data.
    """
    found = np.unique(np.concatenate([[0.0, end], *rows]).clip(0, end))
    grid, curve = _grid(end, _SAMPLES), partial(curve_of, values_at=values_at)

    for part in dict.fromkeys(part for part in parts if part.args):
        samples = np.union1d(grid, found)
        if part.op in (*COMPARISONS, "min", "max"):
            found = np.union1d(found, _roots(curve(part.args[0] - part.args[1]), samples))
        elif part.op in ("abs", "tanh"):
            found = np.union1d(found, _roots(curve(part.args[0]), samples))
        elif part.op not in ("neg", "exp", "log", "sqrt"):
            found = np.union1d(found, _turns(curve(part), samples, found))
    return np.asarray(found[1:-1])


def passing_times(parts: list[Expr], places: Iterable[ValuesAt], known: Floats, end: float) -> Floats:
    """The known times, and those at which a pulse that travels, such as a fire, passes some places.

    `parts` are those that depend on both place and time. Once a step has ended inside such a pulse, error
    control follows it.
    """
    samples = np.unique(np.concatenate([_grid(end, _SAMPLES // 16), known, [end]]))
    found, windows = [known[:0]], []
    has_rim = any(part.op in (*COMPARISONS, "min", "max") and {"x", "y"} <= part.names for part in parts)
    for values_at in places:
        passes = switches = known[:0]
        for part in dict.fromkeys(parts):
            if part.op in COMPARISONS:
                gap = curve_of(part.args[0] - part.args[1], values_at)
                switches = np.union1d(switches, _roots(gap, np.union1d(samples, passes)))
            elif part.op in ("abs", "tanh", "pow"):
                passes = np.union1d(
                    passes, _roots(curve_of(part.args[0], values_at), np.union1d(samples, passes))
                )
        if not has_rim:  # a shape with a rim may go by unfelt, so all its passes count
            passes = _brief(passes, parts, values_at, np.concatenate([[0], known, [end]]))
        found += [passes, switches]
        windows += sorted(gap for gap in np.diff(switches) if gap > _TOUCH * end)[:1]
    times = np.concatenate(found)
    if windows:  # one that opens at each place on a date of its own need not overlap with any other
        first, last = times.min() - np.ptp(times) / 2, times.max() + np.ptp(times) / 2
        spacing = 2.0 ** np.floor(np.log2(max(0.9 * np.median(windows), (last - first) / _SAMPLES)))
        times = np.append(times, spacing * np.arange(first // spacing, last / spacing))
    return np.union1d(known, times[(times > 0) & (times < end)])


def _brief(passes: Floats, parts: list[Expr], values_at: ValuesAt, known: Floats) -> Floats:
    """The passes that a step between known stops could miss: some part is high or low only close to them."""
    after = np.searchsorted(known, passes).clip(1, len(known) - 1)
    before, length = known[after - 1], known[after] - known[after - 1]
    near, across = passes + length * np.c_[[0, -0.25, 0.25]], before + length * np.c_[np.linspace(0, 1, 5)]
    brief = np.zeros(len(passes), dtype=bool)
    for part in dict.fromkeys(parts):
        values = np.nan_to_num(curve_of(part, values_at)(np.vstack([near, across])), posinf=0, neginf=0)
        brief |= np.abs(values[1:3] - values[0]).min(axis=0) > 0.6 * np.ptp(values, axis=0)
    return np.asarray(passes[brief])


def _grid(end: float, count: int) -> Floats:
    """A power of two as the spacing keeps the stops the same when a run is extended."""
    return np.arange(0, end, 2.0 ** np.ceil(np.log2(max(end, 1e-300) / count)))


def curve_of(expr: Expr, values_at: ValuesAt) -> Curve:
    return lambda t: np.broadcast_to(evaluate(expr, values_at(t)), t.shape)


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
