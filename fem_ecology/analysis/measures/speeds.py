"""The speed of a front, and the two saved times between which it is best measured."""

from bisect import bisect_left
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from fem_ecology.analysis.measures import endings
from fem_ecology.analysis.measures.leaps import leaps
from fem_ecology.analysis.measures.spread import Spread
from fem_ecology.analysis.measures.trail import Trail
from fem_ecology.analysis.measures.winding import Way, cuts_bends, open_windows, way_of

_STANDING, _CREEPING, _END_ON = 0.01, 0.1, 0.99  # of the greatest speed
_LATELY = 0.6  # of the time since the first range
_CORNERED = 0.75  # of the way to the edge
_THINNED, _WHOLE = 0.8, 0.95  # of the front that was then in view
_SHORT_CUT, _ONE_BEND = 1.04, 1.25  # the way round the bends, over the straight line


@dataclass(frozen=True)
class Speeds:
    """The speed of the front in each sector, NaN where it has none, between two saved times."""

    by_sector: np.ndarray
    between: tuple[float, float]
    is_passing: bool = False  # the range has moved off the origin, which sees its flanks aslant
    is_long: bool = False  # and has gained no patch, whose leap would pass for a head
    is_winding: bool = False  # one speed was taken along the front's way, for all sectors
    wobble: float = 0.0  # then, how far it ran ahead of its mean pace and fell behind it
    earlier: "Speeds | None" = None  # then, those from when the origin last saw it well
    arms: tuple[float, float] | None = None  # then, those of its slower and faster parts, if they differ
    cuts_bends: bool = False  # the front went round them between two frames

    @cached_property
    def moving(self) -> np.ndarray:
        """The sectors in which the front is not at rest."""
        return self._at_least(_STANDING)

    @property
    def is_banked(self) -> bool:
        """Between banks, most directions show a front at rest, and those beside the head see it aslant."""
        fast = self._at_least(_CREEPING) if self.is_long else self.moving
        return bool(2 * fast.sum() <= np.isfinite(self.by_sector).sum())

    @property
    def is_narrow(self) -> bool:
        """Whether the front moves in few directions."""
        return bool(self.is_banked or 3 * np.isfinite(self.by_sector).sum() <= len(self.by_sector))

    @cached_property
    def telling(self) -> np.ndarray:
        """The sectors that give the speed of the whole."""
        return self._at_least(_END_ON if self.is_passing or self.is_banked else _STANDING)

    @cached_property
    def typical(self) -> float:
        return float(np.median(self.by_sector[self.telling]))

    @property
    def anisotropy(self) -> float | None:
        known = np.isfinite(self.by_sector)
        is_seen = known.sum() > 1 and not (self.is_passing or self.is_winding)
        is_open = is_seen and (self.moving & (self.by_sector > 0))[known].all()
        return float(self.by_sector[known].max() / self.by_sector[known].min()) if is_open else None

    @property
    def advance(self) -> float:
        return abs(self.typical) * (self.between[1] - self.between[0])

    def _at_least(self, share: float) -> np.ndarray:
        return np.asarray(np.abs(self.by_sector) >= share * np.nanmax(np.abs(self.by_sector)))


def latest_speeds(spread: Spread) -> Speeds | None:
    """Those of the last frame, or from before the front left the landscape or a release overtook it."""
    if not spread.patches[-1] and not spread.fronts[-1].left.any():
        return None
    jumps, ended = leaps(spread), endings.stopped(spread)
    windows = _Windows(spread, jumps, ended)
    if not windows.latest and ended.any():
        windows = _Windows(spread, jumps, ended := np.zeros_like(ended))
    if not windows.latest and jumps.any():
        windows = _Windows(spread, 0 * jumps, ended)
    if spread.has_lapped:
        return _of_last_lap(spread) or windows.latest
    return (
        _along_bends(spread, windows.latest, endings.head_has_arrived(spread, ended))
        or windows.before_filling()
    )


def is_corridor(spread: Spread, speeds: Speeds) -> bool:
    """Whether the range is long, and its front at rest in most directions."""
    rests = (speeds.earlier or speeds).is_banked or speeds.advance < spread.surface.cell_size
    return rests and endings.is_long(spread, -1)


def is_longer_way(own: Speeds, inward: Speeds) -> bool:
    """Whether a narrow front, as seen from the empty land at much the same time, has its bends cut."""
    is_recent = own.between[1] > np.mean(inward.between)
    return bool(is_recent and own.is_narrow and own.typical > _SHORT_CUT * inward.typical > 0)


def _along_bends(spread: Spread, seen: Speeds | None, arrived: np.ndarray) -> Speeds | None:
    """The speed along the front's way, if the origin lost sight of it or sees it only by a short cut."""
    if not seen and spread.patches[spread.first] > 2:  # a pattern that arises all over
        return None
    plain = _along_way(spread, seen, arrived)
    may_wind = plain or not seen or seen.is_narrow or seen.is_passing
    if not may_wind or spread.surface.dimension == 1 or spread.setting.rhythms:
        return plain
    trail = Trail(spread)
    found = None if trail.is_range else _along_way(spread, seen, arrived, trail)
    # A front that retakes old ground leaves no new trail, which is then older or far slower.
    if not found or (plain and (found.between[1], 2 * found.typical) < (plain.between[1], plain.typical)):
        return plain
    has_turned_back = seen and seen.typical <= 0 and found.between[1] < seen.between[1]
    return plain if has_turned_back else found


def _along_way(
    spread: Spread, seen: Speeds | None, arrived: np.ndarray, trail: Trail | None = None
) -> Speeds | None:
    for frames, is_plain in open_windows(spread, arrived, trail):
        then, now = spread.times[frames[[0, -1]]].tolist()
        is_later = not seen or then >= seen.between[1]
        is_needed = is_later or (seen and seen.is_narrow and now > seen.between[0])
        way = way_of(spread, frames, trail) if is_needed else None
        if trail and is_later and way and way.is_head and _follows_habitat(spread, seen):
            return None  # its fastest point may be filling land to one side
        # A narrow front may lead a train of waves, or return after a loss. A wide one would be patchy.
        if way and (is_plain or way.is_narrow) and way.strides.sum() > spread.surface.cell_size:
            by_sector = np.full(spread.compass.count, np.nan)
            by_sector[way.sectors] = speed = way.strides.sum() / (now - then)
            lags = np.cumsum(way.strides) - speed * (spread.times[way.frames[1:]] - then)
            found = Speeds(by_sector, (then, now), is_winding=True, wobble=np.ptp(lags), earlier=seen)
            # A wave that turns out of a sector leaves it to the next, which looks like a retreat.
            is_train = trail and way.is_narrow and seen and _is_mixed(seen, speed)
            if seen and not (is_later or is_train or _is_short_cut(seen, speed, way)):
                return replace(seen, cuts_bends=True) if cuts_bends(spread.surface, way) else None
            arms = way.arms and (way.arms[0] / (now - then), way.arms[1] / (now - then))
            return replace(found, cuts_bends=cuts_bends(spread.surface, way), arms=arms)
    return None


def _follows_habitat(spread: Spread, seen: Speeds | None) -> bool:
    """Hostile banks, too, can take a range off its origin."""
    return bool(seen and seen.is_passing and spread.setting.uneven and not spread.setting.has_open_edges)


def _is_mixed(seen: Speeds, speed: float) -> bool:
    """Whether the fastest sector has about some speed, but retreats in others drag the median down."""
    slowest, fastest = np.nanmin(seen.by_sector), np.nanmax(seen.by_sector)
    return bool(slowest < 0 and _ONE_BEND * seen.typical < speed < _ONE_BEND * fastest < _ONE_BEND**2 * speed)


def _is_short_cut(seen: Speeds, speed: float, way: Way) -> bool:
    """The fastest point of a wide front may be a cusp, or lie in a side strip."""
    is_one_bend = seen.is_banked and speed < _ONE_BEND * seen.typical
    tells = not way.is_head or way.is_narrow or is_one_bend
    return bool(tells and not way.is_side_arm and speed > _SHORT_CUT * np.nanmax(np.abs(seen.by_sector)))


class _Windows:
    """One ends at each frame. In the `latest`, much of the front has neither `ended` nor jumped."""

    def __init__(self, spread: Spread, jumps: np.ndarray, ended: np.ndarray) -> None:
        self._spread, self._jumps, self._ended, first = spread, jumps, ended, spread.first
        self._seen = np.isfinite(spread.distances) & ~endings.arrived_in_patches(spread)
        self._lasts = np.arange(first + 1, len(spread.times))
        self._starts = spread.window_starts(self._lasts)
        # The last corners of a landscape that is nearly full would give a poor sample.
        self._in_view = in_view = self._in_both(self._starts, self._lasts)
        self.latest: Speeds | None = None
        if in_view.any():
            is_telling = in_view >= 0.4 * in_view.max()
            # A patch that moves away fills fewer sectors too, and has not left.
            is_inside = not (spread.fronts[-1].left & ~spread.fronts[first].left).any()
            is_telling[-1] |= in_view[-1] > 0 and is_inside and _is_passing(spread, -1)
            self._chosen = int(np.flatnonzero(is_telling)[-1])
            self.latest = self._speeds(self._chosen)

    def before_filling(self) -> Speeds | None:
        """The `latest`, or one a little earlier if the front has since met the edge in many directions.

        What is left of it then runs into corners, where it meets its own reflection and speeds up. On
        uneven land, an earlier window would be of other ground.
        """
        if not self.latest or self._spread.setting.uneven:
            return self.latest
        spread, in_view, chosen = self._spread, self._in_view, self._chosen
        ages = spread.times[self._lasts] - spread.times[spread.first]
        near = (ages >= _LATELY * ages[chosen]) & (ages <= ages[chosen])
        now, then = (spread.fronts[self._lasts[index]].left for index in (chosen, near.argmax()))
        distances, room = spread.distances[self._lasts[chosen]], spread.compass.room
        is_cornered = np.nansum(distances * room) > _CORNERED * (room[np.isfinite(distances)] ** 2).sum()
        if in_view[chosen] > _THINNED * in_view[near].max() or not (is_cornered and (now & ~then).any()):
            return self.latest
        return (
            self._speeds(np.flatnonzero(near & (in_view >= _WHOLE * in_view[near].max()))[-1]) or self.latest
        )

    def _in_both(self, starts: np.ndarray | int, lasts: np.ndarray | int) -> np.ndarray:
        """How much of the front can be timed between frames."""
        spread, jumps, usable = self._spread, self._jumps, self._seen & ~self._ended
        is_even = not (spread.setting.uneven or spread.setting.rhythms)  # or the front may leap by itself
        earlier = np.maximum(starts - is_even * (lasts - starts) // 2, 0)  # a young release is still slow
        weights = spread.compass.room.clip(spread.surface.cell_size) ** 2
        return np.asarray((usable[starts] & usable[lasts] & (jumps[earlier] == jumps[lasts])) @ weights)

    def _speeds(self, chosen: int) -> Speeds | None:
        spread, jumps, times, first = self._spread, self._jumps, self._spread.times, self._spread.first
        start, last = int(self._starts[chosen]), int(self._lasts[chosen])
        if times[last] - times[first] < 0.05 * (times[-1] - times[first]):
            return None
        if spread.setting.rhythms:
            others = np.arange(first, last)
            others = others[self._in_both(others, last) >= self._in_view[chosen] / 2]
            start = spread.setting.in_season(times, start, last, others)
        then, now = float(times[start]), float(times[last])
        moved = _moved(spread, start, last)
        by_sector = np.where(self._seen[last] & (jumps[start] == jumps[last]), moved / (now - then), np.nan)
        # A front that was stopped within the window has only a part of its speed. One at rest is a bank.
        fastest = np.fmax.reduce(by_sector)
        by_sector[self._ended[last] & (by_sector > _STANDING * fastest) & (by_sector < _END_ON * fastest)] = (
            np.nan
        )
        if not np.isfinite(by_sector).any():
            return None
        is_long = endings.is_long(spread, last) and bool(
            (np.diff(spread.patches[start : last + 1]) <= 0).all()
        )
        return Speeds(by_sector, (then, now), _is_passing(spread, last), is_long)


def _of_last_lap(spread: Spread) -> Speeds | None:
    """A patch that goes round a periodic landscape is timed from the last half lap."""

    def since(frame: int) -> Spread:
        return Spread(
            spread.surface, spread.times[frame:], spread.field_at, spread.level, None, spread.setting
        )

    frames = range(spread.first, len(spread.times) - 1)
    index = bisect_left(frames, True, key=lambda frame: not since(frame).has_reached_seam)
    if index == len(frames):
        return None
    lap = since(frames[index])
    found = _Windows(lap, *[np.zeros(lap.distances.shape, bool)] * 2).latest
    return found and replace(found, is_passing=True)


def _moved(spread: Spread, start: int, last: int) -> np.ndarray:
    """How far the front has advanced in each sector, between two frames."""

    def contour(frame: int) -> np.ndarray:
        return spread.surface.contour(spread.field_at(spread.times[frame]), spread.level)

    fronts, before = (spread.fronts[last], spread.fronts[start]), contour(start)
    moved = spread.compass.advance(*fronts, before)
    # The earlier front may have been that of a patch that has since died out.
    if (moved < -spread.surface.cell_size).any() and spread.patches[last] >= spread.patches[start]:
        retreat = spread.compass.long_retreat(*fronts, contour(last), before)
        moved = np.where(np.isnan(retreat), moved, -retreat)
    return moved


def _is_passing(spread: Spread, frame: int) -> bool:
    """Whether the range is one patch, and most directions from the origin miss it."""
    front, is_roomy = spread.fronts[frame], spread.compass.room > 2 * spread.surface.cell_size
    missing = is_roomy & ~front.present & ~front.left
    return bool(spread.patches[frame] == 1 and front.present.sum() <= missing.sum())
