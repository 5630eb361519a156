"""Fronts that have come to the end of the landscape, though they are still seen. By frame and sector."""

import numpy as np

from fem_ecology.analysis.measures.spread import Spread

_ARRIVED = 0.85  # of the way to the end
_SETTLED = 0.05  # a change of area
_TAIL = 0.1  # of the level


def arrived_in_patches(spread: Spread) -> np.ndarray:
    """A front of many patches seldom touches the boundary just when a frame is saved."""
    broken = np.array(spread.patches)[:, None] >= spread.patches[spread.first] + 2
    return np.logical_or.accumulate(broken & (spread.distances > _ARRIVED * spread.compass.room))


def stopped(spread: Spread) -> np.ndarray:
    """The end of the landscape has stopped the front, or the head whose bank it is."""
    held = held_at_edge(spread)
    return np.asarray(held | _only_banks(spread, head_has_arrived(spread, held))[:, None])


def head_has_arrived(spread: Spread, held: np.ndarray | None = None) -> np.ndarray:
    """For each frame, whether the front has reached the end in the sector in which it goes furthest."""
    head = _head_sector(spread)
    left = np.array([front.left[head] for front in spread.fronts])
    return np.logical_or.accumulate(left if held is None else left | held[:, head])


def heads(spread: Spread) -> np.ndarray:
    """For each frame, in a column, the distance of the furthest front, until it leaves the landscape."""
    gone = [front.left[spread.compass.room.argmax()] for front in spread.fronts]
    gone |= _only_banks(spread, head_has_arrived(spread))
    return np.where(gone, np.nan, np.fmax.reduce(spread.distances, axis=1))[:, None]


def _head_sector(spread: Spread) -> int:
    return int(np.nan_to_num(spread.distances).max(axis=0).argmax())


def _only_banks(spread: Spread, arrived: np.ndarray) -> np.ndarray:
    """Those frames, if the range was long then, has changed little since, and has no other end that moves."""
    areas, frame, angles = np.array(spread.areas)[arrived], int(arrived.argmax()), spread.compass.angles
    is_full = frame > spread.first and is_long(spread, frame - 1) and np.ptp(areas) < _SETTLED * areas[0]
    behind = np.cos(np.radians(angles - angles[_head_sector(spread)])) < 0
    moved = np.abs(spread.distances[-1] - spread.distances[spread.recent])[behind]
    return np.asarray(arrived & (is_full and not (moved > spread.surface.cell_size).any()))


def held_at_edge(spread: Spread) -> np.ndarray:
    """A hostile edge stops a front just short of itself. Not if the range has shrunk since."""
    distances, times = spread.distances, spread.times
    room, cell = spread.compass.room, spread.surface.cell_size
    has_shrunk = spread.areas[-1] <= (1 - _SETTLED) * max(spread.areas)
    if not spread.setting.has_open_edges or has_shrunk or _began_everywhere(spread):
        return np.zeros(distances.shape, bool)
    final, furthest = distances[-1], np.fmax.accumulate(distances)
    gap, is_near = (room - final).clip(0), (final > _ARRIVED * room) & (final > furthest[-1] - cell)
    near = is_near & (furthest > final - gap - cell)
    on_the_way = np.diff(times)[:, None] * (~near & np.isfinite(furthest))[:-1]
    if not (is_near.any() and on_the_way.any()):
        return np.zeros_like(near)
    gains, travel_time = np.nan_to_num(np.diff(furthest, axis=0)), on_the_way.sum(axis=0)
    last_pace = gains[-1] / (times[-1] - times[-2])
    has_slowed = last_pace * travel_time < gains.sum(axis=0, where=on_the_way > 0) / 2
    # A species that was everywhere from the start rises above the level almost at once.
    has_travelled = travel_time > times[spread.first] - times[0]
    # At the limit of a habitat the density fades out. At a hostile edge it falls in a line.
    meets_edge = spread.reach_above(_TAIL * spread.level) > room - gap / 4 - 2 * cell
    return np.asarray(near & has_slowed & has_travelled & meets_edge)


def _began_everywhere(spread: Spread) -> bool:
    """And grew past the level on much of the land at once, so that no front travelled."""
    if not spread.first or spread.releases or spread.areas[spread.first] < spread.areas[-1] / 2:
        return False
    start = spread.field_at(spread.times[0])
    peak = max(piece.of(start).max() for piece in spread.surface.pieces())
    return bool(peak > 0 and spread.area_above(peak / 2, spread.times[0]) > _ARRIVED * spread.surface.area)


def is_long(spread: Spread, frame: int) -> bool:
    """Whether the front is far further off in some direction than in most."""
    distances = spread.distances[frame][spread.fronts[frame].present]
    return bool(len(distances) and distances.max() > 2 * np.median(distances))
