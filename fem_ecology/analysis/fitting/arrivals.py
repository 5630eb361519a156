"""Which rows of a file of arrivals count, and why they may bias a fit."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from fem_ecology.analysis.fitting.observations import Observations

_COARSE = 0.02  # of the time to the last arrival
_LULL = 3  # mean gaps between arrivals. By chance, longer gaps would fill a fifth of the time


class Visits(NamedTuple):
    """Each row's cell in the column of time, and that as a time t; NaN if it is none."""

    cells: np.ndarray
    times: np.ndarray


def sifted(
    data: Observations, visits: Visits | None, absences: np.ndarray | None, gap: float | None
) -> tuple[Observations, list[str]]:
    """The rows that count, each arrival with its span, and notes.

    `absences` is the column `last_absent`, with NaN where it is empty. `gap` is the time between surveys.
    """
    notes, kept = [], np.ones(len(data), bool)
    if absences is not None:
        complaint = "the last absence, at t = {}, comes after the arrival. Check the order of the columns."
        data.refuse(absences > data.values, absences, complaint)
    if visits and not (kept := _one_a_site(data, visits.cells)).all():
        notes.append(
            f"Repeated visits are left out: {np.sum(~kept)} rows. A place counts once, by its first arrival "
            "or else its last visit, so traps side by side need places of their own."
        )
        if absences is None and _are_found_at_visits(data, visits.times, kept):
            absences = _last_empty_visits(data, visits.times)
            notes[-1] += " Each arrival is taken to lie between the last empty visit and the find."
    elif visits and (revisited := _revisited(data, visits.cells)):
        notes.append(
            f"Places with rows of several times: {revisited}. Each row counts, as of traps side by side. If "
            "they are visits to one site, keep only its first arrival, or else its last visit."
        )
    if absences is not None or gap:
        since = data.values - (gap or np.inf)
        since = since if absences is None else np.where(np.isnan(absences), since, absences)
        since[since < 0] = -np.inf  # a run knows nothing of the time before it
        data = replace(data, last_absent=np.where(data.censored, data.values, since))
    return data.only(kept), notes


def doubts(data: Observations, fitted: np.ndarray, end: float) -> Iterator[str]:
    """Why these arrivals may bias a fit, whose runs went as far as `end`."""
    arrived, exact = ~data.censored, data.exact
    are_exact = exact.sum() > data.spanned.sum()
    if are_exact and (gap := _between_surveys(data) or _between_seasons(data.values[exact], fitted[exact])):
        yield (
            f"The arrivals bunch at times that lie {gap:.3g} apart, and are taken as exact. If each is the "
            "time of the survey that first found the species, estimates can be off severalfold. Then give "
            f"--survey-gap {gap:.3g}, or a column last_absent."
        )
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


def _between_surveys(data: Observations) -> float:
    """The usual gap between the times of arrival, if these are coarse and many places share them. Or 0."""
    times, places = np.unique(data.times[data.exact]), np.unique(data.places[data.exact], axis=0)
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


def _one_a_site(data: Observations, visits: np.ndarray) -> np.ndarray:
    """Which rows to keep. In a log of visits, a place has one arrival however often it was searched.

    A log shows a place empty before its arrival, or repeats that arrival. Traps side by side do neither.
    """
    logged, kept = [], np.zeros(len(data), bool)
    for rows in _sites(data):
        times, empty = data.times[rows], data.censored[rows]
        kept[rows[times.argmax() if empty.all() else np.where(empty, np.inf, times).argmin()]] = True
        if len(rows) > 1 and not empty.all():
            repeats = not np.ptp(times[~empty]) and len({*visits[rows[~empty]]} - {""}) > 1
            logged.append(repeats or (times[empty] < times[~empty].min()).any())
    return kept | (sum(logged) <= len(logged) / 3)


def _revisited(data: Observations, visits: np.ndarray) -> int:
    """How many places were searched at more than one time."""
    return sum(len({*visits[rows]} - {""}) > 1 for rows in _sites(data))


def _are_found_at_visits(data: Observations, visits: np.ndarray, kept: np.ndarray) -> bool:
    """Whether the arrivals in a log are the times of its visits, and not known by other means."""
    found = np.isnan(visits) & np.isin(data.values, visits)
    for rows in _sites(data):
        found[rows] |= np.isin(data.values[rows], visits[rows])
    return bool(found[kept & ~data.censored].mean() > 0.5)


def _last_empty_visits(data: Observations, visits: np.ndarray) -> np.ndarray:
    """For each row, the last visit to its place before the first arrival there; NaN if there was none."""
    last = np.empty(len(data))
    for rows in _sites(data):
        first = data.values[rows][~data.censored[rows]].min(initial=np.inf)
        last[rows] = max(visits[rows][visits[rows] < first], default=np.nan)
    return last


def _sites(data: Observations) -> list[np.ndarray]:
    """The rows of each place and species."""
    sites = defaultdict(list)
    for row, site in enumerate(np.column_stack([data.places, data.species]).tolist()):
        sites[tuple(site)].append(row)
    return [*map(np.array, sites.values())]
