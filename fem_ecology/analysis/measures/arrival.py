"""When a species first reaches each place."""

from __future__ import annotations

from collections.abc import Iterable
from typing import TYPE_CHECKING

import numpy as np

from fem_ecology.analysis.measures.threshold import default_threshold
from fem_ecology.errors import at
from fem_ecology.scenario.values import real

if TYPE_CHECKING:
    from fem_ecology.results.result import Result


def arrival_time(result: Result, species: str, threshold: float | None = None) -> np.ndarray:
    """For each node, the time at which the species first exceeds the threshold; NaN where it never does."""
    result.index()  # refuses a run without frames
    with at("threshold"):
        level = default_threshold(result, species) if threshold is None else real(threshold)
    return first_crossing(((t, result.field(species, t)) for t in result.times), level)


def first_crossing(frames: Iterable[tuple[float, np.ndarray]], level: float) -> np.ndarray:
    """The first time above `level` at each place, interpolated linearly between (time, values) frames."""
    remaining = iter(frames)
    then, before = next(remaining)
    arrival = np.where(before > level, float(then), np.nan)
    for now, field in remaining:
        new = np.flatnonzero((field > level) & np.isnan(arrival))
        arrival[new] = then + (now - then) * (level - before[new]) / (field[new] - before[new])
        then, before = now, field
    return arrival
