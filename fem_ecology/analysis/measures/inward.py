"""A front that closes in on the empty land, or opens it up, and so is measured from within that land."""

from dataclasses import replace

from fem_ecology.analysis.measures.census import Census
from fem_ecology.analysis.measures.regime import gather_evidence, verdict
from fem_ecology.analysis.measures.speeds import Speeds, latest_speeds
from fem_ecology.analysis.measures.spread import Spread
from fem_ecology.analysis.measures.threshold import Levels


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
    return empty, replace(speeds, by_sector=-speeds.by_sector)
