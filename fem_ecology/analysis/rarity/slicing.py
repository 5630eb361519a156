"""Where the slices of a year must end. A slice reads the equations only inside, and could miss a pulse."""

from collections.abc import Iterable, Sequence

import numpy as np

from fem_ecology.fem.equations import Equations
from fem_ecology.fem.partition import Floats
from fem_ecology.models.expression import COMPARISONS, INDICATORS, walk
from fem_ecology.models.pulses import Curve, curve_of

_BENDS = ("exp", "tanh", "div", "pow")
_JUMPS = (*COMPARISONS, *INDICATORS)  # those that turn in time are followed node by node
_LOOKOUTS, _SAMPLES, _MOST_HALVINGS = 20, 1 << 14, 16
_BRIEF = 1 / 128  # of the year. Anything longer is found by halving all slices
_SHARES = np.array([1e-6, 0.5 - 12**-0.5, 0.5, 0.5 + 12**-0.5, 1 - 1e-6])  # a jump at an end is not inside
_SIMPSON_LESS_GAUSS = np.array([1, -3, 4, -3, 1]) / 6


def first_edges(equations: Equations, period: float, courses: Sequence[Curve] = ()) -> Floats:
    """From 0 to the period. `courses` are those of residents. Collective."""
    coefficients, (clocks, travelling) = equations.coefficients, equations.changing_parts()
    edges = np.union1d([0, period], equations.pulses(period))
    edges = _flanked(edges, (curve_of(part, coefficients.scalars) for part in clocks if part.args))
    jumps = {part for part in travelling if part.op in _JUMPS}
    bends = [part for part in travelling if part.op in _BENDS and jumps.isdisjoint(walk(part))]
    read = frozenset().union(*(part.names for part in bends))
    places = coefficients.at_places(read, _LOOKOUTS) if bends else []
    for curves in (courses, [curve_of(part, values_at) for part in bends for values_at in places]):
        finer = _flanked(edges, curves)
        is_new = ~np.isin(finer[1:], edges) | ~np.isin(finer[:-1], edges)
        if (np.diff(finer)[is_new] < _BRIEF * period).any():
            edges = finer
    return edges


def _flanked(edges: Floats, curves: Iterable[Curve]) -> Floats:
    """With the spans halved until two points inside each tell the mean of every curve."""
    times = edges[-1] * (np.arange(_SAMPLES) + 0.5) / _SAMPLES
    for curve in curves:
        whole = _finite(curve(times))
        for _ in range(_MOST_HALVINGS):
            spans = np.diff(edges)
            seen = _finite(curve(edges[:-1] + spans * _SHARES[:, None]))
            both = np.append(whole, seen)
            size = np.ptp(both) + 1e-6 * np.abs(both).max()
            is_steep = np.abs(_SIMPSON_LESS_GAUSS @ seen) > 0.01 * size
            within = np.searchsorted(edges, times) - 1
            beyond = np.maximum(whole - seen.max(axis=0)[within], seen.min(axis=0)[within] - whole)
            is_steep[within[beyond > 0.2 * size]] = True
            if not (is_steep := is_steep & (spans > 1e-7 * edges[-1])).any():
                break
            edges = np.union1d(edges, (edges[:-1] + spans / 2)[is_steep])
    return edges


def _finite(values: Floats) -> Floats:
    return np.nan_to_num(values, posinf=0, neginf=0).clip(-1e300, 1e300)
