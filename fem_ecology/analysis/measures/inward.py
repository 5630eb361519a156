"""A front that closes in on the empty land, or opens it up, and so is measured from within that land."""

from dataclasses import replace

import numpy as np

from fem_ecology.analysis.measures.census import Census
from fem_ecology.analysis.measures.regime import gather_evidence, verdict
from fem_ecology.analysis.measures.speeds import Speeds, latest_speeds
from fem_ecology.analysis.measures.spread import Spread
from fem_ecology.analysis.measures.threshold import Levels

_ALSO = 0.1  # land that changes one way, over the other


def inward_front(spread: Spread, levels: Levels) -> tuple[Spread, Speeds] | None:
    """The course of that land and how fast the range gains on it, if its edge is smooth and moves."""
    if not levels.lows[-1] < spread.level < levels.peaks[-1]:
        return None
    empty, depths = spread.of_empty_land(), Levels(-levels.peaks, -levels.lows)
    evidence = gather_evidence(empty, depths, Census(empty, depths))
    speeds = latest_speeds(empty) if verdict(evidence, dying=False)[0] == "smooth_front" else None
    if not speeds or speeds.advance < spread.surface.cell_size or speeds.between[1] < spread.times[-1]:
        return None
    if any(speeds.between[0] < at for at in spread.releases):  # its leap would count
        return None
    if _is_trough(spread, *speeds.between, is_closing=speeds.typical < 0):
        return None
    return empty, replace(speeds, by_sector=-speeds.by_sector)


def _is_trough(spread: Spread, then: float, now: float, is_closing: bool) -> bool:
    """A front sweeps land that has long been as it is. Waves both give and take land, and soon again."""
    times = spread.times[np.abs(spread.times - (2 * then - now)).argmin() :]
    if spread.setting.rhythms:  # winter takes land too
        times = np.array([times[0], then, now])
    areas = np.zeros(6)
    for piece in spread.surface.pieces():
        states = (spread.occupied(piece, t) != is_closing for t in times)  # not yet swept
        last = first = settled = unswept = next(states)
        for t, state in zip(times[1:], states, strict=True):
            if t <= then:
                first, settled, unswept = state, settled & state, state
            else:
                areas[:2] += piece.weights @ (last & ~state), piece.weights @ (state & ~last)
                unswept = unswept & state
            last = state
        areas[2:] += [piece.weights @ nodes for nodes in (first & ~last, settled & ~last, last, unswept)]
    forth, back, swept, swept_settled, ahead, untouched = areas
    is_passing_by = is_closing and untouched < ahead / 2
    return bool(is_passing_by or (back > _ALSO * forth and swept_settled < swept / 2))
