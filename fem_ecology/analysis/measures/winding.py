"""The speed of a front that has turned out of sight of its origin, as along a coast or a river."""

from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from fem_ecology.analysis.measures.leaps import leaps
from fem_ecology.analysis.measures.spread import Spread
from fem_ecology.analysis.measures.surface import Surface
from fem_ecology.analysis.measures.trail import Trail
from fem_ecology.scenario.setting import BALANCED

_FULL = 0.9  # of the land that there is to fill
_STRIDES, _POINTS = 6, 200
_STILL = 0.02  # of a cell
_OVERLAND = 0.05  # of a way
_UNLIKE = 1.5  # one advance over another
_SLOW = 0.2  # of the advance of the faster parts


def open_windows(
    spread: Spread, arrived: np.ndarray, trail: Trail | None = None
) -> Iterator[tuple[np.ndarray, bool]]:
    """Runs of frames, the latest first, over which an invasion went on with room to spare.

    Each comes with whether it was plain: the range had not broken up, and had never been much larger.
    `arrived` says for each frame whether the furthest point has come to the end of the landscape. With a
    `trail`, it is that which must grow, and not the range.
    """
    times, setting = spread.times, spread.setting
    areas = trail.areas if trail else np.array(spread.areas)
    widest, leapt = np.maximum.accumulate(areas), leaps(spread).sum(axis=1)
    # The range may fill all that it can reach, and that may be less than the landscape.
    lasts = np.searchsorted(widest, _FULL * np.array([spread.surface.area, widest[-1]]), side="right") - 1
    if setting.rhythms:  # in winter there may be no range
        lasts = np.searchsorted(widest, widest[lasts.clip(0)])
    for last in dict.fromkeys(lasts[lasts > spread.first].tolist()):
        start = int(spread.window_starts(np.array([last]))[0])
        frames = np.arange(start, last)
        if setting.rhythms:
            start = setting.in_season(times, start, last, np.arange(spread.first, last))
            frames = np.arange(start + 1, last)
            frames = frames[setting.imbalance(times[last] - times[frames], times[-1]) <= BALANCED]
        frames = np.union1d(frames, [start, last])
        grows = (np.diff(areas[frames]) > 0).all() and areas[last] > 1.02 * areas[start]
        lasts_on = bool(setting.rhythms) or areas[-1] > _FULL * areas[last]
        is_unaided = not any(times[start] < at <= times[last] for at in spread.releases)
        is_unaided &= leapt[start] == leapt[last]
        paces = np.diff(areas[frames]) / np.diff(times[frames])
        has_halted = paces[-1] < paces.mean() / 2 and arrived[last]
        is_whole = setting.is_shaped or spread.patches[last] < spread.patches[spread.first] + 2
        if grows and lasts_on and (trail or is_whole) and is_unaided and not has_halted:
            yield frames, bool(is_whole and areas[last] > _FULL * widest[last])


class Way(NamedTuple):
    """How far the front has come from frame to frame, and the sectors in which it ends."""

    frames: np.ndarray
    strides: np.ndarray
    sectors: np.ndarray
    width: float  # of the moving line
    path: np.ndarray  # of its fastest point
    is_head: bool = False  # only its fastest point was followed
    is_side_arm: bool = False  # that point may be one, which runs fast until it has caught up
    arms: tuple[float, float] | None = None  # how far its slower and its faster parts came, if they differ

    @property
    def is_narrow(self) -> bool:
        return bool(self.width < self.strides.sum())


class _Traces(NamedTuple):
    """Places on a level line, each followed back from line to line."""

    paths: np.ndarray  # by line, from the last, and place
    strides: np.ndarray  # by stride and place
    moving: np.ndarray


def way_of(spread: Spread, frames: np.ndarray, trail: Trail | None = None) -> Way | None:
    """That of the front over some frames, or of the edge of a trail, if it moves.

    A stride is straight, so one that is long beside the front's width may cut a bend.
    """

    def in_strides(count: int) -> Way | None:
        chosen = np.unique(np.linspace(0, len(frames) - 1, count + 1).round().astype(int))
        return _way_through(spread, frames[chosen], trail)

    way = in_strides(_STRIDES)
    while way and len(way.frames) < len(frames):
        is_coarse = way.strides.mean() > way.width / 2 or cuts_bends(spread.surface, way)
        if not (is_coarse and (finer := in_strides(2 * len(way.strides)))):
            break
        way = finer
    return way


def cuts_bends(surface: Surface, way: Way) -> bool:
    """Whether the frames are so far apart that the strides of a narrow front leave the landscape."""
    if surface.dimension == 1 or not way.is_narrow or way.strides.mean() < 2 * surface.cell_size:
        return False
    places = np.linspace(way.path[:-1], way.path[1:], 12, endpoint=False).reshape(-1, 2)
    return bool(surface.are_off(places).mean() > _OVERLAND)


def _way_through(spread: Spread, frames: np.ndarray, trail: Trail | None) -> Way | None:
    surface = spread.surface
    if trail:
        edges = trail.lines(frames)
        lines, gains = edges[:-1], edges[1:]
    else:
        fields = [spread.field_at(t) for t in spread.times[frames]]
        lines = [surface.contour(field, spread.level) for field in fields[:-1]]
        # Ground that is lost, as in a dip behind the front, must not pass for a stride.
        gains = [surface.contour(field, spread.level, floor=before) for before, field in pairwise(fields)]
    if not all(map(len, lines + gains)):
        return None
    paths, strides, moving = _traced(surface, last := gains[-1].mean(axis=1), lines)
    if not moving.any():
        return None
    places, ways = paths[0], strides.sum(axis=0) * moving
    path = paths[:, ways.argmax()]
    length = np.linalg.norm(np.diff(gains[-1], axis=1), axis=2).sum()
    width = float(length * np.mean(strides[-1] >= _SLOW * strides[-1].max()))
    lags = spread.setting.has_open_edges or np.median(ways) < _SLOW * ways.max()
    # Where the line lags along banks, the head tells. But a new patch would pass for one.
    gains_no_patch = (np.diff(np.take(spread.patches, frames)) <= 0).all()
    if (lags and gains_no_patch) or (trail and trail.has_gaps(frames)):
        gaps = np.linalg.norm(surface.offsets(last, places[ways.argmax()]), axis=1)
        near = _traced(surface, last[gaps <= ways.max() / len(lines)], lines)
        head = near.strides.sum(axis=0).argmax()
        place, stride = near.paths[0, head, None], near.strides[-1, head]
        is_side_arm = _is_led(spread, int(frames[-1]), place, stride, lines[-1])
        sectors = spread.compass.sectors_of(place)
        return Way(frames, near.strides[:, head], sectors, width, path, is_head=True, is_side_arm=is_side_arm)
    # In one piece, the way back would hug the inside of every bend.
    medians = [_median_advance(surface, *pair) for pair in zip(lines, gains, strict=True)]
    slower, faster = np.quantile(ways[ways >= _SLOW * ways.max()], [0.25, 0.75]).tolist()
    arms = (slower, faster) if faster > _UNLIKE * slower else None
    return Way(frames, np.array(medians), spread.compass.sectors_of(places[moving]), width, path, arms=arms)


def _is_led(spread: Spread, frame: int, place: np.ndarray, stride: float, before: np.ndarray) -> bool:
    """Whether the range is broken, and its furthest point is well ahead of a place and on the move too."""
    surface, front, origin = spread.surface, spread.fronts[frame], spread.compass.origin
    if spread.patches[frame] <= spread.patches[spread.first] or not front.present.any():
        return False
    sector = np.nanargmax(front.distances)
    is_ahead = (
        front.distances[sector] > np.linalg.norm(surface.offsets(place, origin)) + 2 * surface.cell_size
    )
    return bool(
        is_ahead and np.linalg.norm(surface.ways(origin + front.offsets[sector, None], before)) > stride / 2
    )


def _median_advance(surface: Surface, before: np.ndarray, after: np.ndarray) -> float:
    """That of the part of the line that moves."""
    _, (gaps,), moving = _traced(surface, after.mean(axis=1), [before])
    return float(np.median(gaps[gaps >= _SLOW * np.quantile(gaps[moving], 0.75)])) if moving.any() else 0.0


def _traced(surface: Surface, places: np.ndarray, lines: list[np.ndarray]) -> _Traces:
    paths = [places[:: len(places) // _POINTS + 1]]
    for line in reversed(lines):
        paths.append(paths[-1] + surface.ways(paths[-1], line))
    lengths = np.linalg.norm(np.diff(paths, axis=0), axis=2)
    return _Traces(np.array(paths), lengths[::-1], lengths[0] > _STILL * surface.cell_size)
