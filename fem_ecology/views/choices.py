"""Which species, times and range of densities a picture shows."""

from collections.abc import Sequence

import numpy as np

from fem_ecology.errors import InputError, refuse_unknown
from fem_ecology.results.result import Result

type Names = str | Sequence[str] | None
type Times = float | Sequence[float] | np.ndarray | None
type Limits = Sequence[float] | None


def chosen_species(result: Result, species: Names) -> list[str]:
    """Those asked for, or all."""
    names = [species] if isinstance(species, str) else list(dict.fromkeys(species or result.species))
    refuse_unknown(names, result.species, "species")
    result.index()  # refuses a run that has no frame yet
    return names


def chosen_times(result: Result, times: Times, count: int) -> np.ndarray:
    """Those asked for, or `count` evenly spaced ones that end with the last."""
    if times is not None and np.size(times):
        return result.times[[result.index(t) for t in np.ravel(times)]]
    if len(result.times) <= count:
        return result.times
    stride = int((len(result.times) - 1) / count + 0.5)
    return result.times[::-stride][:count][::-1]


def at_most(times: np.ndarray, count: int) -> np.ndarray:
    """Evenly spaced ones from the first, and the last."""
    stride = max(1, -(-(len(times) - 1) // (count - 1)))
    return np.union1d(times[::stride], times[-1:])


def density_range(result: Result, species: str, times: np.ndarray, limits: Limits) -> tuple[float, float]:
    """The ends of one scale for all these frames, known from the totals without reading a frame."""
    if limits is not None:
        if np.shape(limits) != (2,) or not -np.inf < limits[0] < limits[1] < np.inf:
            raise InputError(f"limits: expected a lower and a higher density, such as 0 and 1, not {limits}.")
        return float(limits[0]), float(limits[1])
    lows, highs = _extremes(result, species, times)
    low, high = float(lows.min()), float(highs.max())
    # A dense introduction that is gone by the next frame would leave all the others dark.
    if result.dimension == 2 and len(times) > 6 and high > 2 * highs[1:].max() > 0.02 * high:
        high = float(highs[1:].max())
    if -1e-3 * high < low < 0.25 * high:
        low = 0.0
    if high - low <= 1e-9 * max(abs(low), abs(high)) or high - low < 1e-280:  # uniform, but for rounding
        return (min(low, 0.0), max(high, 0.0)) if abs(high) > 1e-280 else (0.0, 1.0)
    return low, high


def overflow(result: Result, species: str, times: np.ndarray, low: float, high: float) -> str:
    """Which ends of a colour bar need an arrow, because densities pass them."""
    lows, highs = _extremes(result, species, times)
    slack = 2e-3 * (high - low)
    below, above = int(lows.min() < low - slack), int(highs.max() > high + slack)
    return ("neither", "max", "min", "both")[2 * below + above]


def _extremes(result: Result, species: str, times: np.ndarray) -> np.ndarray:
    _, lows, highs = result.history(species)[:, np.isin(result.times, times)]
    return np.nan_to_num([lows, highs], posinf=0.0, neginf=0.0)
