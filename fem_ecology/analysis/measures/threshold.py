"""The density above which a place counts as occupied."""

from __future__ import annotations

from dataclasses import dataclass, replace
from itertools import pairwise
from typing import TYPE_CHECKING

import numpy as np

from fem_ecology.results.stored_mesh import read_cells, read_points
from fem_ecology.scenario.setting import Setting

if TYPE_CHECKING:
    from fem_ecology.results.result import Result

FLAT = 0.02  # a field whose range is below this share of its peak is uniform
_LITTLE = 0.01  # of the highest density in the run
_FADED, _GONE = 0.5, 1e-6  # of the same
_NEAR = 0.1  # one year's summer or winter over another's, as sparse frames show them
_DEEPER = 1.5  # times as many frames, and as many powers of ten
RISE = 0.25  # low enough that a wake thinner than the crest of its front still counts as occupied


@dataclass(frozen=True)
class Levels:
    """The least and the greatest density of a species in every frame up to the one that is measured."""

    lows: np.ndarray
    peaks: np.ndarray
    is_wintering: bool = False  # it would be `dying`, but for the seasons

    @classmethod
    def of(cls, result: Result, species: str, t: float | None = None) -> Levels:
        _, lows, peaks = result.history(species)[:, : result.index(t) + 1]
        if not (levels := cls(lows, peaks)).may_be_lull:
            return levels
        mesh = (read(result.path, result.info, mapped=True) for read in (read_points, read_cells))
        times = result.times[: len(peaks)]
        return levels.in_seasons(times, Setting.of(result.scenario, times[-1], *mesh))

    def in_seasons(self, times: np.ndarray, setting: Setting) -> Levels:
        """Sparse frames may have missed the full depth of earlier winters."""
        if not (setting.rhythms and self.may_be_lull and (year := setting.year(times[-1]))):
            return self
        has_thriven = self.peaks[times > times[-1] - 2 * year].max() > _NEAR * self.peaks[times > year].max()
        winters = self.peaks[(times <= times[-1] - year) & (self.peaks > 0)]
        is_usual = self.peaks[-1] > _NEAR * winters.min(initial=np.inf)
        return replace(self, is_wintering=bool(has_thriven and is_usual and self.remnant > _GONE))

    @property
    def contrast(self) -> float:
        """The range of the last frame as a share of its greatest magnitude."""
        size = max(abs(self.lows[-1]), abs(self.peaks[-1]))
        return float((self.peaks[-1] - self.lows[-1]) / size) if size else 0.0

    @property
    def remnant(self) -> float:
        """The last peak as a share of the highest in the run."""
        highest = max(self.peaks.max(), -self.lows.min())
        return float(max(self.peaks[-1], -self.lows[-1]) / highest) if highest > 0 else 0.0

    @property
    def dying(self) -> bool:
        """Next to nothing is left, or little is left and it is still falling. A winter is no such thing."""
        falling = self.peaks[-1] < 0.9 * self.peaks[3 * (len(self.peaks) - 1) // 4]
        is_low = self.remnant < _GONE or (self.remnant < _LITTLE and falling and not self.is_wintering)
        return bool(is_low and self._recoveries() < 2)

    @property
    def may_be_lull(self) -> bool:
        """Whether a dying species has come back once, or twice risen tenfold from one frame to the next."""
        leaps = np.sum((self.peaks[:-1] > 0) & (self.peaks[1:] > 10 * self.peaks[:-1]))
        return self.dying and bool(leaps > 1 or self._recoveries())

    def _recoveries(self) -> int:
        """How often the species has come back from a spell about as long and as low as the present one."""
        high = np.flatnonzero(self.peaks >= _LITTLE * self.peaks.max())
        if not (len(high) and self.peaks[-1] > 0):
            return 0
        levels, present = self.peaks / self.peaks.max(), len(self.peaks) - high[-1]
        spells = [levels[before:after] for before, after in pairwise(high.tolist()) if after > before + 1]
        # Between outbreaks that do not fade, each lull may be longer and deeper than the last.
        is_lasting = levels[high[high >= 0.7 * high[-1]]].max() > _FADED
        slack = _DEEPER if is_lasting else 1
        return sum(slack * len(one) >= present and 0.9 * one.min() ** slack <= levels[-1] for one in spells)

    def threshold(self) -> float:
        """A quarter of the way from the background to the level that the species has reached."""
        background, low, peak = self.lows[0], self.lows[-1], self.peaks[-1]
        risen = background + RISE * (peak - background)
        if self.dying:
            return float(RISE * self.peaks.max())
        if self.contrast < FLAT:
            was_even = (self.peaks - self.lows <= FLAT * np.abs(self.peaks)).all()
            if was_even and peak > 0:
                return float(RISE * peak)
            has_risen = peak - background > FLAT * abs(peak)
            least = self.lows.min()
            return float(risen if has_risen else least + RISE * (self.peaks.max() - least))
        given_way = peak - background < 0.1 * (peak - low)  # as a resident does to an invader
        # A resident may have started higher in some habitats than in others.
        given_way |= peak - self.peaks[0] < 0.1 * (peak - low) and background > (low + peak) / 2
        # Once the background is gone everywhere, a pattern may ride on top, or an invader be filling in.
        is_filling = background < _LITTLE * self.peaks[0] and low > self.lows[:-1].max(initial=0) + FLAT * (
            peak - low
        )
        if given_way or (risen <= low and not is_filling):
            return float((low + peak) / 2)
        return float(risen)


def default_threshold(result: Result, species: str) -> float:
    """The threshold that `measure` uses when it is given none."""
    return Levels.of(result, species).threshold()
