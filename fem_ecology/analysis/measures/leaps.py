"""Where the outermost line passes to a further release, which is no advance of the front."""

import numpy as np

from fem_ecology.analysis.measures.spread import Spread


def leaps(spread: Spread) -> np.ndarray:
    """For each frame and sector, how often a further release has taken the lead so far.

    A small release may stay below the threshold for long, or show and then sink below it for a while.
    """
    times, found = spread.times, np.zeros(spread.distances.shape, int)
    if spread.releases:
        after, patches = times[1:] >= spread.releases[0], np.array(spread.patches)
        is_born = after & (patches[:-1] > 0) & (np.diff(patches) > 0)
        is_born |= np.diff(np.searchsorted(spread.releases, times, side="right")) > 0  # it may merge at once
        # With seasons, the range regains each spring what it had held.
        held = np.fmax.accumulate(spread.distances)
        before = held if spread.setting.rhythms else _last_seen(spread.distances)
        gains = np.nan_to_num(spread.distances[1:] - before[:-1]).clip(0)
        usual = np.array([_usual(sector) for sector in gains[spread.first :].T])
        usual = np.maximum(usual, gains[~after].max(axis=0, initial=0))  # such as that of a breeding season
        # As it grows, a patch takes the lead in the sectors beside its first.
        is_apart = np.logical_or.accumulate(is_born) & (np.maximum(patches[:-1], patches[1:]) > 1)
        found[1:] = (gains > 1.5 * usual + spread.surface.cell_size) & (is_born | is_apart)[:, None]
    return np.asarray(found.cumsum(axis=0))


def _usual(gains: np.ndarray) -> float:
    """A good stride, also for a front that is seen or moves in few of the frames."""
    strides = gains[gains > 0] if np.count_nonzero(gains) > 2 else [0.0]
    return float(max(np.quantile(gains, 0.75, method="lower"), np.quantile(strides, 0.5, method="lower")))


def _last_seen(distances: np.ndarray) -> np.ndarray:
    """Each NaN filled from the latest frame that has a value."""
    frames = np.maximum.accumulate(np.isfinite(distances) * np.arange(len(distances))[:, None])
    return np.take_along_axis(distances, frames, axis=0)
