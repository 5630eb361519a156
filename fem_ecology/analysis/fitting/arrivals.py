"""Which rows of a file of arrivals count, and why their times may be too late."""

from collections import defaultdict

import numpy as np

from fem_ecology.analysis.fitting.observations import Observations

_COARSE = 0.02  # of the time to the last arrival
_LULL = 3  # mean gaps between arrivals. By chance, longer gaps would fill a fifth of the time


def sifted(data: Observations, visits: np.ndarray | None) -> tuple[Observations, list[str]]:
    """The rows that count, and notes. `visits` holds each row's cell in the column of time."""
    notes = []
    if visits is not None and not (kept := _one_a_site(data, visits)).all():
        notes.append(
            f"Repeated visits are left out: {np.sum(~kept)} rows. A place counts once, by its first arrival "
            "or else its last visit, so traps side by side need places of their own."
        )
        data = data.only(kept)
    elif visits is not None and (revisited := _revisited(data, visits)):
        notes.append(
            f"Places with rows of several times: {revisited}. Each row counts, as of traps side by side. If "
            "they are visits to one site, keep only its first arrival, or else its last visit."
        )
    if gap := _between_surveys(data):
        notes.append(
            f"The arrivals bunch at times that lie {gap:.3g} apart, and are taken as exact. If each stands "
            "for a year, or the time since the last survey, estimates can be off severalfold. Give the "
            "middle of that span, unless you have, or give the surveys as presences."
        )
    return data, notes


def _between_surveys(data: Observations) -> float:
    """The usual gap between bunches of arrivals, if these are coarse and hold many places. Or 0."""
    arrived = ~data.censored
    times, places = np.unique(data.times[arrived]), len(np.unique(data.places[arrived], axis=0))
    gaps, span = np.diff(times), np.ptp(times)
    is_long = gaps > _COARSE * times[-1]
    is_lull = is_long & (gaps > _LULL * span / places)  # between field seasons that last for months
    for ends, share, fewest in ((is_long, 0.95, 1), (is_lull, 0.55, 3)):
        if fewest <= ends.sum() < places / 2 and gaps[ends].sum() > share * span:
            return float(np.median(np.diff(times[np.append(True, ends)])))
    return 0.0


def _one_a_site(data: Observations, visits: np.ndarray) -> np.ndarray:
    """Which rows to keep. In a log of visits, a place has one arrival however often it was searched.

    A log shows a place empty before its arrival, or repeats that arrival. Traps side by side do neither.
    """
    sites, kept = defaultdict(list), np.zeros(len(data), bool)
    for row, site in enumerate(np.column_stack([data.places, data.species]).tolist()):
        sites[tuple(site)].append(row)
    logged = []
    for rows in map(np.array, sites.values()):
        times, empty = data.times[rows], data.censored[rows]
        kept[rows[times.argmax() if empty.all() else np.where(empty, np.inf, times).argmin()]] = True
        if len(rows) > 1 and not empty.all():
            repeats = not np.ptp(times[~empty]) and len({*visits[rows[~empty]]} - {""}) > 1
            logged.append(repeats or (times[empty] < times[~empty].min()).any())
    return kept | (sum(logged) <= len(logged) / 3)


def _revisited(data: Observations, visits: np.ndarray) -> int:
    """How many places were searched at more than one time."""
    times = defaultdict(set)
    for site, visit in zip(np.column_stack([data.places, data.species]).tolist(), visits, strict=True):
        times[tuple(site)].add(visit)
    return sum(len(one - {""}) > 1 for one in times.values())
