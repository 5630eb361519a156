"""A front that closes in on the empty land, or opens it up, and so is measured from within that land."""

from dataclasses import replace

import numpy as np

from fem_ecology.analysis.measures.census import Census
from fem_ecology.analysis.measures.regime import gather_evidence, verdict
from fem_ecology.analysis.measures.speeds import Speeds, latest_speeds
from fem_ecology.analysis.measures.spread import Spread
from fem_ecology.analysis.measures.threshold import Levels

_ALSO = 0.1  # a gain of land, over the loss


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
    is_trough = _is_passing_by if speeds.typical < 0 else _opens_behind_a_wave
    if is_trough(spread, *speeds.between):
        return None
    return empty, replace(speeds, by_sector=-speeds.by_sector)


def _is_passing_by(spread: Spread, then: float, now: float) -> bool:
    """Land that a front closes in on was empty all along. A trough between two waves was not."""
    times, areas = spread.times[(spread.times >= then) & (spread.times <= now)], np.zeros(2)
    for piece in spread.surface.pieces():
        held = np.zeros(len(piece.nodes), bool)
        for t in times:
            held |= (last := piece.of(spread.field_at(t)) > spread.level)
        areas += piece.weights @ ~held, piece.weights @ ~last
    return bool(areas[0] < areas[1] / 2)


def _opens_behind_a_wave(spread: Spread, then: float, now: float) -> bool:
    """Whether the range gains land while it loses some, most of which it had only just gained."""
    before, areas = spread.times[np.abs(spread.times - (2 * then - now)).argmin()], np.zeros(3)
    for piece in spread.surface.pieces():
        old, held, last = (piece.of(spread.field_at(t)) > spread.level for t in (before, then, now))
        areas += [piece.weights @ nodes for nodes in (last & ~held, held & ~last, held & ~last & ~old)]
    gained, lost, passed = areas
    return bool(gained > _ALSO * lost and passed > lost / 2)
