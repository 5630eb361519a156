"""Why some arrivals may bias a fit."""

from collections.abc import Iterator

import numpy as np

from fem_ecology.analysis.fitting.observations import Observations

_COARSE = 0.02  # of the time to the last arrival
_LULL = 3  # mean gaps between arrivals. By chance, longer gaps would fill a fifth of the time
_UNLIKE = 1.5  # one gap over another


def doubts(data: Observations, fitted: np.ndarray, end: float) -> Iterator[str]:
    """Why these arrivals may bias a fit, whose runs went as far as `end`."""
    arrived = ~data.censored
    each = (arrived & (data.species == species) for species in np.unique(data.species[arrived]))
    yield from dict.fromkeys(doubt for rows in each for doubt in _of_bunching(data.only(rows), fitted[rows]))
    if missed := np.sum(arrived & (fitted > end)):
        yield (
            f"The fitted model has not reached {missed} of the invaded places by t = {end:g}, "
            "so their fitted times are only guesses, which bias the fit. Check the threshold, and that "
            "any series or raster lasts well beyond the surveys."
        )
    later = fitted[arrived & (data.values > 0)].min(initial=np.inf)
    if (early := arrived & (data.values == 0) & (fitted > later)).any():
        yield (
            f"{early.sum()} arrivals are at t = 0 but outside the starting range, the first on line "
            f"{data.lines[early][0]}. If 0 means never, leave it empty, and give the last survey's time as t."
        )


def _of_bunching(found: Observations, fitted: np.ndarray) -> Iterator[str]:
    spans = (found.values - found.last_absent)[np.isfinite(found.last_absent)]
    if not len(spans) or not np.allclose(spans, spans[0], atol=0):  # each has been given its own
        return
    gap = _between_surveys(found) or _between_seasons(found.values, fitted)
    if gap and not spans[0]:
        yield (
            f"The arrivals bunch at times that lie {gap:.3g} apart, and are taken as exact, so estimates can "
            f"be off severalfold. If each is the survey that first found it, give --survey-gap {gap:.3g}, "
            "or a column last_absent. If each is the calendar year in which it came, also give an origin "
            "one year earlier."
        )
    elif gap and not 1 / _UNLIKE < gap / spans[0] < _UNLIKE:
        yield (
            f"The arrivals bunch at times that lie {gap:.3g} apart, but each is taken to lie within "
            f"{spans[0]:.3g}. Check that this is the time between two surveys of a place, in the unit of t."
        )


def _between_surveys(data: Observations) -> float:
    """The usual gap between the times of arrival, if these are coarse and many places share them. Or 0."""
    times, places = np.unique(data.times), np.unique(data.places, axis=0)
    long = (gaps := np.diff(times))[gaps > _COARSE * times[-1]]  # a survey may take some days
    is_coarse = 0 < len(long) < len(places) / 2 and long.sum() > 0.95 * gaps.sum()
    return float(np.median(long)) if is_coarse else 0.0


def _between_seasons(seen: np.ndarray, fitted: np.ndarray) -> float:
    """The same for surveys that last for months. Rings or clusters of sites bunch the fitted times too."""
    (share, gap), (by_design, _) = _lulls(seen), _lulls(fitted)
    return gap if share > max(0.55, by_design + 0.25) else 0.0


def _lulls(times: np.ndarray) -> tuple[float, float]:
    """The share of the time that passes in long gaps, and how far apart these begin if there are several."""
    gaps = np.diff(times := np.sort(times))
    is_long = gaps > _LULL * np.ptp(times) / len(times)
    apart = float(np.median(np.diff(times[:-1][is_long]))) if is_long.sum() >= 3 else 0.0
    return gaps[is_long].sum() / (np.ptp(times) or 1), apart
