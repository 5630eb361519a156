"""When a species first reaches each place."""

from collections.abc import Callable, Iterable, Sequence
from functools import partial

import numpy as np

from fem_ecology.analysis.measures.threshold import default_threshold
from fem_ecology.errors import at
from fem_ecology.landscape.chunks import chunks_of, joined
from fem_ecology.progress import warn
from fem_ecology.results.result import Result, read_field
from fem_ecology.scenario.setting import releases_of
from fem_ecology.scenario.values import real

_EMPTY = 1e-12  # of the level: a front is far from such a place
_SUDDEN = 0.5  # of the nodes
_PAIRS = 16  # of frames that are compared


def arrival_time(result: Result, species: str, threshold: float | None = None) -> np.ndarray:
    """For each node, the time at which the species first exceeds the threshold; NaN where it never does."""
    result.index()  # refuses a run without frames
    with at("threshold"):
        level = default_threshold(result, species) if threshold is None else real(threshold)
    return arrival_map(
        partial(read_field, result, species, mapped=True),
        result.times,
        level,
        releases_of(result.scenario, species),
    )


def arrival_map(
    field_at: Callable[[float], np.ndarray], times: np.ndarray, level: float, releases: Sequence[float]
) -> np.ndarray:
    """`first_crossing` at every node, a chunk at a time. The map lies on disk."""
    for message in arrival_doubts(field_at, times, level):
        warn(message)

    def part(chunk: slice) -> np.ndarray:
        return first_crossing(((t, field_at(t)[chunk]) for t in times), level, releases)

    return joined(map(part, chunks_of(field_at(times[0]))))


def arrival_doubts(field_at: Callable[[float], np.ndarray], times: np.ndarray, level: float) -> list[str]:
    """Why the frames are too few for times of arrival."""
    return [*_missed(field_at, times, level), *_sudden(field_at, times, level)]


def _sudden(field_at: Callable[[float], np.ndarray], times: np.ndarray, level: float) -> list[str]:
    reached, nodes = np.zeros(len(times), int), field_at(times[0])
    for chunk in chunks_of(nodes):
        so_far = np.zeros(len(nodes[chunk]), bool)
        for index, t in enumerate(times):
            reached[index] += np.count_nonzero(so_far := so_far | (field_at(t)[chunk] > level))
    return [
        "Most of the landscape is reached between two frames, so even the order of arrivals there may be "
        "wrong. Use a smaller save_every."
    ] * bool(np.diff(reached).max(initial=0) > _SUDDEN * len(nodes))


def _missed(field_at: Callable[[float], np.ndarray], times: np.ndarray, level: float) -> list[str]:
    """What to tell a user whose wave moves further than its own width from frame to frame."""
    leaps = 0
    for index in np.unique(np.geomspace(1, len(times), _PAIRS).astype(int))[:-1]:
        before, after = field_at(times[index - 1]), field_at(times[index])
        counts = np.zeros(3, int)
        for chunk in chunks_of(before):
            was, now = before[chunk] > level, after[chunk] > level
            counts += was.sum(), now.sum(), (was & now).sum()
        leaps += counts[2] < 0.01 * counts[:2].min()
    return [
        "The range moves by more than its own width between frames, so places that it passed may show a late "
        "arrival, or none. Use a smaller save_every, or a lower threshold."
    ] * bool(leaps > 1)


def first_crossing(
    frames: Iterable[tuple[float, np.ndarray]], level: float, releases: Sequence[float] = ()
) -> np.ndarray:
    """The first time above `level` at each place, interpolated linearly between (time, values) frames.

    A place that was empty in the frame before a release is taken to have stayed so until then.
    """
    remaining = iter(frames)
    then, before = next(remaining)
    arrival = np.where(before > level, float(then), np.nan)
    for now, field in remaining:
        new = np.flatnonzero((field > level) & np.isnan(arrival))
        release = min((at for at in releases if then < at <= now), default=then)
        since = np.where(before[new] <= _EMPTY * level, release, then)
        arrival[new] = since + (now - since) * (level - before[new]) / (field[new] - before[new])
        then, before = now, field
    return arrival
