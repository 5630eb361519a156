"""Fronts that have come to the end of the landscape, though they are still seen. By frame and sector."""

import numpy as np

from fem_ecology.analysis.measures.spread import Spread

_ARRIVED = 0.85  # of the way to the end
_SETTLED = 0.05  # a change of area


def arrived_in_patches(spread: Spread) -> np.ndarray:
    """A front of many patches seldom touches the boundary just when a frame is saved."""
    broken = np.array(spread.patches)[:, None] >= spread.patches[spread.first] + 2
    return np.logical_or.accumulate(broken & (spread.distances > _ARRIVED * spread.compass.room))


def stopped(spread: Spread) -> np.ndarray:
    """The end of the landscape has stopped the front, or the head whose bank it is."""
    arrived = head_has_arrived(spread)
    areas, frame = np.array(spread.areas)[arrived], int(arrived.argmax())
    is_full = frame > spread.first and is_long(spread, frame - 1) and np.ptp(areas) < _SETTLED * areas[0]
    return np.asarray(_held_at_edge(spread) | (arrived & is_full)[:, None])


def head_has_arrived(spread: Spread) -> np.ndarray:
    """For each frame, whether the front has reached the end in the sector in which it goes furthest."""
    head = np.nan_to_num(spread.distances).max(axis=0).argmax()
    left = [front.left[head] for front in spread.fronts]
    return np.logical_or.accumulate(left | _held_at_edge(spread)[:, head])


def _held_at_edge(spread: Spread) -> np.ndarray:
    """A hostile edge stops a front just short of itself."""
    distances, room, cell = spread.distances, spread.compass.room, spread.surface.cell_size
    if not spread.setting.has_open_edges or len(distances) < spread.first + 3:
        return np.zeros(distances.shape, bool)
    final, furthest = distances[-1], np.fmax.accumulate(distances)
    is_near = (final > _ARRIVED * room) & (final > furthest[-1] - cell)
    near = is_near & (furthest > final - (room - final).clip(0) - cell)
    paces = np.nan_to_num(np.diff(furthest, axis=0)) / np.diff(spread.times)[:, None]
    on_the_way = ~near[:-1] & np.isfinite(furthest[:-1])
    usual = (paces * on_the_way).sum(axis=0) / on_the_way.sum(axis=0).clip(1)
    return np.asarray(near & (paces[-1] < usual / 2))


def heads(spread: Spread) -> np.ndarray:
    """For each frame, in a column, the distance of the furthest front, until it leaves the landscape."""
    left = np.array([front.left for front in spread.fronts])
    furthest = np.fmax.reduce(spread.distances, axis=1, keepdims=True)
    gone = (left & (np.fmax.accumulate(spread.distances) > furthest)).any(axis=1)
    return np.where((gone | left[:, spread.compass.room.argmax()])[:, None], np.nan, furthest)


def is_long(spread: Spread, frame: int) -> bool:
    """Whether the front is far further off in some direction than in most."""
    distances = spread.distances[frame][spread.fronts[frame].present]
    return bool(len(distances) and distances.max() > 2 * np.median(distances))
