"""The course of an invasion: its range, patches and front from frame to frame."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from fem_ecology.analysis.measures.fronts import Compass, Front
from fem_ecology.analysis.measures.surface import Surface, count_patches

FieldAt = Callable[[float], np.ndarray]
NODE_BUDGET = 6_000_000  # frames times nodes that are looked at; longer runs are thinned
LEAST_FRAMES, MOST_FRAMES = 9, 201


@dataclass(frozen=True)
class Speeds:
    """The speed of the front in each sector, NaN where it has none, between two saved times."""

    by_sector: np.ndarray
    between: tuple[float, float]


class Spread:
    """One pass over the frames of a species, with one field in memory at a time.

    The frames from `recent` on, the last quarter of the run, say whether anything still changes.
    """

    def __init__(
        self,
        surface: Surface,
        times: np.ndarray,
        field_at: FieldAt,
        level: float,
        origin: np.ndarray | None = None,
    ) -> None:
        self.surface, self.field_at, self.level = surface, field_at, level
        self.all_times, self.times = times, thinned(times, len(surface.points))
        self.field = field_at(self.times[-1])
        self.above = self.field > level
        first, start = self._first_range()
        shrinking = 0 < surface.weights @ self.above < surface.weights @ start
        if origin is None:
            core = self.above if shrinking else start
            origin = surface.centre(core) if core.any() else surface.lower + surface.extent / 2
        self.compass = Compass(surface, origin)
        self.first = first
        self.recent = self._window_start(len(self.times) - 1)

        self.areas: list[float] = []
        self.patches: list[int] = []
        self.fronts: list[Front] = []
        self.held = np.ones_like(self.above)  # occupied in every recent frame
        spent = np.zeros(self.compass.count, bool)
        for index, t in enumerate(self.times):
            field = field_at(t)
            above = field > level
            self.regions = surface.regions(above)
            self.areas.append(float(surface.areas_above(field, level).sum()))
            self.patches.append(count_patches(self.regions, above))
            if index == first and self.patches[-1] > 2:  # a pattern that arises all over has no front
                spent = self.compass.sown(above)
            self.fronts.append(self.compass.front(field, level, spent))
            spent = spent if shrinking else self.fronts[-1].left
            if index >= self.recent:
                self.held &= above

    def _first_range(self) -> tuple[int, np.ndarray]:
        for index, t in enumerate(self.times):
            if (above := self.field_at(t) > self.level).any():
                return index, above
        return 0, self.above

    def _window_start(self, last: int) -> int:
        """The frame nearest to three quarters of the way from the first sighting to frame `last`."""
        if last <= self.first:
            return last
        target = self.times[last] - (self.times[last] - self.times[self.first]) / 4
        return self.first + int(np.argmin(np.abs(self.times[self.first : last] - target)))

    def speeds(self) -> Speeds | None:
        """The latest speeds: those of the last frame, or from before the front left the landscape."""
        if not self.above.any() and not self.fronts[-1].left.any():
            return None
        windows = [(self._window_start(last), last) for last in range(self.first + 1, len(self.times))]
        usable = self._usable_sectors()
        # The last corners of a landscape that is nearly full would give a poor sample.
        land = self.compass.room.clip(self.surface.cell_size) ** 2
        in_view = [land[usable[start] & usable[last]].sum() for start, last in windows]
        if not any(in_view):
            return None
        start, last = windows[np.flatnonzero(np.array(in_view) >= 0.4 * max(in_view))[-1]]
        if self.times[last] - self.times[self.first] < 0.05 * (self.times[-1] - self.times[self.first]):
            return None
        then, now = float(self.times[start]), float(self.times[last])
        contour = self.surface.contour(self.field_at(then), self.level)
        moved = self.compass.advance(self.fronts[last], self.fronts[start], contour)
        return Speeds(np.where(usable[last], moved / (now - then), np.nan), (then, now))

    def _usable_sectors(self) -> np.ndarray:
        """For each frame and sector, whether its front tells the speed.

        A front of many patches seldom touches the boundary just when a frame is saved. It has arrived, for
        good, once it is most of the way there.
        """
        distances = np.array([front.distances for front in self.fronts])
        broken = np.array(self.patches)[:, None] >= self.patches[self.first] + 2
        arrived = np.logical_or.accumulate(broken & (distances > 0.85 * self.compass.room))
        return np.isfinite(distances) & ~arrived


def thinned(times: np.ndarray, nodes: int) -> np.ndarray:
    """The saved times that are looked at on a mesh of this size."""
    count = min(len(times), MOST_FRAMES, max(LEAST_FRAMES, NODE_BUDGET // nodes))
    return np.asarray(times)[np.unique(np.rint(np.linspace(0, len(times) - 1, count)).astype(int))]
