"""The ends of profile-likelihood intervals, at a few runs each.

An end starts where the curvature at the optimum puts it. After each run, the other unknowns are moved to
suit, and the end is moved to where the loss should have risen enough.
"""

import math
from contextlib import suppress

import numpy as np

from fem_ecology.analysis.fitting.likelihoods import Terms
from fem_ecology.analysis.fitting.objective import Local, Objective
from fem_ecology.errors import SolverError

FARTHEST = 4.0  # beyond the start and the estimate; an interval that reaches so far reaches its bound
_ROUNDS = 12
_CLEARLY = 1.0  # a fall in the loss
_BENT = 18  # three times as far as the parabola allows
_LEAP = 1.5  # the longest move of a coordinate from one try to the next


class Bettered(Exception):
    """A point was met that fits clearly better than the optimum."""

    def __init__(self, z: np.ndarray) -> None:
        self.z = z


def profile_ends(
    objective: Objective, best: Local, reach: float, count: int
) -> tuple[np.ndarray, np.ndarray]:
    """How far each interval reaches below and above, and which ends the search fell short of.

    `reach` is that in standard errors, for a parabola.
    """
    # Where the scatter is estimated, the loss is the logarithm of a sum of squares, and rises more slowly.
    wanted = (count * np.log1p(reach**2 / count) if best.terms.scatter else reach**2) / 2
    ends, is_lost, plausible = _trace(objective, best, best.covariance * reach**2, wanted)
    # A plausible point far outside the parabola lies in a bent valley, where other ends may reach further.
    strays = [
        (loss, z)
        for loss, z in plausible
        if loss < best.terms.loss + wanted and (z - best.z) @ best.information @ (z - best.z) > _BENT * wanted
    ]
    if strays and len(ends) > 1:
        with suppress(SolverError):
            other = objective.local(min(strays, key=lambda stray: stray[0])[1], central=False)
            left = max(best.terms.loss + wanted - other.terms.loss, 0.01)
            further, _, more = _trace(objective, other, 2 * left * other.covariance, left)
            ends, plausible = np.where(np.isinf(further), further, ends), plausible + more
    loss, z = min(plausible, key=lambda point: point[0])
    if loss < best.terms.loss - _CLEARLY:
        raise Bettered(z)
    offsets = np.array([z for _, z in plausible]) - best.z
    widest = np.column_stack(
        [np.minimum(ends[:, 0], offsets.min(axis=0)), np.maximum(ends[:, 1], offsets.max(axis=0))]
    )
    return widest, is_lost & np.isfinite(widest)


def _trace(
    objective: Objective, centre: Local, ellipse: np.ndarray, wanted: float
) -> tuple[np.ndarray, np.ndarray, list[tuple[float, np.ndarray]]]:
    """Each end's offset from a centre, whether it is lost, and the loss and place of the plausible points."""
    ends = [
        _End(objective, centre, wanted, index, side * ellipse[index] / radius)
        for index, radius in enumerate(np.sqrt(np.diag(ellipse)))
        for side in (-1, 1)
    ]
    plausible = [(centre.terms.loss, centre.z)]
    for _ in range(_ROUNDS):
        due = [end for end in ends if not end.settled]
        for end, terms in zip(due, objective.terms([end.point for end in due]), strict=True):
            if terms and terms.loss < centre.terms.loss + wanted:
                plausible.append((terms.loss, end.point))
            end.improve(terms)
            if end.found:
                plausible.append((centre.terms.loss + wanted, end.point))
    offsets, is_lost = zip(*((end.offset, end.is_lost) for end in ends), strict=True)
    return np.reshape(offsets, (-1, 2)), np.reshape(is_lost, (-1, 2)), plausible


class _End:
    """One end of one unknown's interval. `offset` is the answer so far; once `found`, `point` is there."""

    def __init__(
        self, objective: Objective, best: Local, wanted: float, index: int, move: np.ndarray
    ) -> None:
        self._objective, self._best, self._wanted, self._index = objective, best, wanted, index
        self.offset, self.settled, self.found = float(move[index]), False, False
        self._move = (move / max(1, abs(move[index]))).clip(-1, 1)  # a parabola says little about far places
        self._earlier: tuple[float, float] | None = None

    @property
    def is_lost(self) -> bool:
        """Whether the search ran out of tries."""
        return not self.settled

    @property
    def point(self) -> np.ndarray:
        """Where to try next."""
        z, index = self._best.z, self._index
        lows, highs = np.minimum(z, 0) - FARTHEST, np.maximum(z, 0) + FARTHEST
        room = (highs - z if self._move[index] > 0 else z - lows)[index]
        point = np.clip(z + self._move / max(1, abs(self._move[index]) / room), lows, highs)
        return np.asarray(np.clip(point, self._objective.lows, self._objective.highs))

    def improve(self, terms: Terms | None) -> None:
        """Learn from the run at `point`. If that failed, the answer stays as it is."""
        move = self.point - self._best.z
        offset, rise = move[self._index], terms.loss - self._best.terms.loss if terms else math.inf
        if rise < self._wanted and abs(offset) < 0.999 * abs(self._move[self._index]):  # it may go no further
            self.offset, self.settled = math.copysign(math.inf, self.offset), True
        elif terms is None or not offset:
            self.settled = True
        else:
            step, gain = self._suit_others(terms)
            stretch = 1.0
            if gain < 0.5 * self._wanted:  # or the rise is too uncertain to go by
                share = math.sqrt(max((rise - gain) / self._wanted, 1e-4))
                stretch = self._stretch(offset, share)
                self.offset = offset * stretch
                self.settled = self.found = abs(stretch - 1) < 0.08
            suited = move + step / max(1, np.abs(step).max())
            self._move = suited + (suited * (stretch - 1)).clip(-_LEAP, _LEAP)

    def _suit_others(self, terms: Terms) -> tuple[np.ndarray, float]:
        """The step of the other unknowns, and its gain. The slopes at the optimum do, unless it is long."""
        objective, point = self._objective, self.point
        others, step, gain = np.arange(len(point)) != self._index, np.zeros(len(point)), 0.0
        if others.any():
            bounds = objective.lows[others], objective.highs[others]
            slopes = self._best.jacobian[:, others]
            step[others], gain = Local(point[others], terms, slopes).scoring_step(*bounds)
            if gain > 0.1 * self._wanted:
                with suppress(SolverError):
                    slopes = objective.local(point, central=False, free=others).jacobian
                    step[others], gain = Local(point[others], terms, slopes).scoring_step(*bounds)
        return step, gain

    def _stretch(self, offset: float, share: float) -> float:
        """By the secant method, in logarithms. For a parabola the share is proportional to the offset."""
        now, power = (math.log(abs(offset)), math.log(share)), 1.0
        if self._earlier and abs(gap := now[0] - self._earlier[0]) > 1e-3:
            power = float(np.clip((now[1] - self._earlier[1]) / gap, 0.2, 3))
        self._earlier = now
        return float(np.clip(share ** (-1 / power), 0.4, 2.5))
