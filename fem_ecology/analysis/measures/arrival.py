"""When a species first reaches each place."""

from collections.abc import Callable, Iterable
from functools import partial

import numpy as np

from fem_ecology.analysis.measures.threshold import default_threshold
from fem_ecology.errors import at
from fem_ecology.landscape.chunks import chunks_of, joined
from fem_ecology.results.result import Result, read_field
from fem_ecology.scenario.values import real


def arrival_time(result: Result, species: str, threshold: float | None = None) -> np.ndarray:
    """For each node, the time at which the species first exceeds the threshold; NaN where it never does."""
    result.index()  # refuses a run without frames
    with at("threshold"):
        level = default_threshold(result, species) if threshold is None else real(threshold)
    return arrival_map(partial(read_field, result, species, mapped=True), result.times, level)


def arrival_map(field_at: Callable[[float], np.ndarray], times: np.ndarray, level: float) -> np.ndarray:
    """`first_crossing` at every node, a chunk at a time. The map lies on disk."""

    def part(chunk: slice) -> np.ndarray:
        return first_crossing(((t, field_at(t)[chunk]) for t in times), level)

    return joined(map(part, chunks_of(field_at(times[0]))))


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
