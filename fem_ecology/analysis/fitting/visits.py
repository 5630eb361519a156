"""Which rows of a file of arrivals count, and between which two surveys each arrival lies."""

from collections import defaultdict
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from fem_ecology.analysis.fitting.observations import Observations
from fem_ecology.errors import InputError


class Visits(NamedTuple):
    """The column of time."""

    cells: np.ndarray
    times: np.ndarray  # NaN where a cell is empty or cannot be read
    slack: float  # times that are closer are one visit, as a date and an hour of that day are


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
        visits = None if "t" not in data.columns and _are_traps(data, absences) else visits
    if visits and not (kept := _one_a_site(data, visits.cells)).all():
        notes.append(
            f"Repeated visits are left out: {np.sum(~kept)} rows. A place counts once, by its first arrival "
            "or else its last visit, so traps side by side need places of their own."
        )
        if absences is not None:
            absences = np.fmax(absences, _last_empty_visits(data, visits))
        elif _are_found_at_visits(data, visits, kept):
            absences = _last_empty_visits(data, visits)
            notes[-1] += " An arrival there is taken to lie between the last empty visit and the find."
        else:
            fate = "lie within --survey-gap. If they are exact, leave that out" if gap else "be exact"
            notes[-1] += f" Most arrivals are not the times of visits. They are taken to {fate}."
    elif visits and (revisited := _revisited(data, visits.cells)):
        notes.append(
            f"Places with rows of several times: {revisited}. Each row counts, as of traps side by side. If "
            "they are visits to one site, keep only its first arrival, or else its last visit."
        )
    if absences is None and gap is None:
        return data.only(kept), notes
    data, known = data.only(kept), (np.full(len(data), np.nan) if absences is None else absences)[kept]
    data, ignored = _with_spans(data, known, gap)
    if ignored:
        notes.append("--survey-gap is not used where the file itself gives the last absences.")
    if absences is not None and (unbounded := np.isinf(data.last_absent) & (data.values > 0)).any():
        notes.append(
            f"Arrivals with no last absence may have come at any earlier time: {unbounded.sum()}, "
            f"the first on line {data.lines[unbounded][0]}."
        )
    return data, notes


def _with_spans(data: Observations, absences: np.ndarray, gap: float | None) -> tuple[Observations, bool]:
    """And whether the `gap` was ignored. It is for a species with no absences, or in a log with few."""
    if gap and gap > data.values.max():
        raise InputError(
            f"survey_gap: {gap:g} is longer than the records, which end at t = {data.values.max():g}. "
            "Give it in the unit of t."
        )
    since, ignored = np.where(data.censored, data.values, absences), False
    for species in np.unique(data.species[~data.censored]):
        arrived = (data.species == species) & ~data.censored
        share = np.isfinite(absences[arrived]).mean()
        if share > (0.5 if gap and "last_absent" not in data.columns else 0):
            ignored |= bool(gap)
        elif gap:
            arrived &= np.isnan(absences)
            # Before the first survey, the species may have been there for any time.
            found, surveys = data.values[arrived], data.values[data.species == species]
            first = surveys[surveys > gap / 2].min(initial=np.inf)  # the release was no survey
            since[arrived] = np.where(found < first + gap / 2, np.nan, found - gap)
        elif "last_absent" in data.columns:
            data.refuse(
                arrived,
                data.lines,
                "no arrival of this species has a last absence. Fill that in, with the arrival itself if it "
                "is exact, or give --survey-gap. If each place was surveyed once, give presences.",
            )
        else:  # beside the log of another species
            since[arrived] = data.values[arrived]
    since = np.where(since >= 0, since, -np.inf)  # a run knows no time before 0
    return replace(data, last_absent=since), ignored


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


def _are_traps(data: Observations, absences: np.ndarray) -> bool:
    """Whether the finds at some places have different last absences, as those of one log cannot."""
    spanned = ~data.censored & np.isfinite(absences)
    counts = np.array([len({*absences[rows[spanned[rows]]]}) for rows in _sites(data)])
    return bool(np.sum(counts > 1) > np.sum(counts > 0) / 10)


def _revisited(data: Observations, visits: np.ndarray) -> int:
    """How many places were searched at more than one time."""
    return sum(len({*visits[rows]} - {""}) > 1 for rows in _sites(data))


def _are_found_at_visits(data: Observations, visits: Visits, kept: np.ndarray) -> bool:
    """Whether the arrivals in a log are the times of its visits, and not known by other means."""
    found = np.isnan(visits.times) & np.isin(data.values, visits.times)
    for rows in _sites(data):
        found[rows] |= (np.abs(data.values[rows, None] - visits.times[rows]) <= visits.slack).any(axis=1)
    logged = np.isin(data.species, data.species[~kept]) & kept & ~data.censored
    return bool(2 * found[logged].sum() > logged.sum())


def _last_empty_visits(data: Observations, visits: Visits) -> np.ndarray:
    """For each row, the last visit to its place before the first arrival there; NaN if there was none."""
    last = np.empty(len(data))
    for rows in _sites(data):
        first, times = data.values[rows][~data.censored[rows]].min(initial=np.inf), visits.times[rows]
        last[rows] = max(times[times < first - visits.slack], default=np.nan)
    return last


def _sites(data: Observations) -> list[np.ndarray]:
    """The rows of each place and species."""
    sites = defaultdict(list)
    for row, site in enumerate(np.column_stack([data.places, data.species]).tolist()):
        sites[tuple(site)].append(row)
    return [*map(np.array, sites.values())]
