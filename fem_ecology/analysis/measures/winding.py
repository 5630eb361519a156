"""The speed of a front that has turned out of sight of its origin, as along a coast or a river."""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from fem_ecology.analysis.measures.spread import Spread

_FULL = 0.9  # of the land that there is to fill
_STRIDES, _POINTS = 6, 200
_STILL, _SLOW = 0.02, 0.2  # of a cell; of the advance of the faster parts


def open_windows(spread: Spread) -> Iterator[tuple[int, int]]:
    """Pairs of frames, the latest first, between which a plain invasion went on with room to spare."""
    areas, times, patches = np.array(spread.areas), spread.times, spread.patches
    if (np.diff(areas) < -1e-6 * areas[-1]).any():
        return
    # The range may fill all that it can reach, and that may be less than the landscape.
    lasts = np.searchsorted(areas, _FULL * np.array([spread.surface.area, areas[-1]]), side="right") - 1
    for last in dict.fromkeys(lasts[lasts > spread.first].tolist()):
        start = int(spread.window_starts(np.array([last]))[0])
        if spread.setting.rhythms:
            start = spread.setting.in_season(times, start, last, np.arange(spread.first, last))
        is_whole = spread.setting.uneven or patches[last] < patches[spread.first] + 2
        is_unaided = not any(times[start] < at <= times[last] for at in spread.releases)
        if areas[last] > 1.02 * areas[start] and is_whole and is_unaided:
            yield start, last


def advance_in_strides(spread: Spread, start: int, last: int) -> np.ndarray:
    """How far the moving part of the front has come, in the sectors where it ends; NaN in the others.

    The strides are short, so that they follow the bends.
    """
    surface, total, moved = spread.surface, 0.0, np.full(spread.compass.count, np.nan)
    frames = np.unique(np.linspace(start, last, _STRIDES + 1).round().astype(int))
    lines = (surface.contour(spread.field_at(t), spread.level) for t in spread.times[frames])
    for before, after in pairwise(lines):
        if not (len(before) and len(after)):
            return moved
        places = after[:: len(after) // _POINTS + 1].mean(axis=1)
        gaps = np.linalg.norm(surface.ways(places, before), axis=1)
        if (moving := gaps > _STILL * surface.cell_size).any():
            moving = gaps >= _SLOW * np.quantile(gaps[moving], 0.75)
            total += np.median(gaps[moving])
    moved[spread.compass.sectors_of(places[moving])] = total
    return moved
