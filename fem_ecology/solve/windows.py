"""Windows between two thresholds on a density or on a map that changes, as in `1200 < warmth < 1300`.

No one knows beforehand when they open, and error control cannot see one that a step passes over.
"""

from functools import cached_property
from itertools import combinations

import numpy as np

from fem_ecology.fem.equations import Equations
from fem_ecology.fem.partition import Floats, Ints
from fem_ecology.models.expression import COMPARISONS, walk

_BRIEF = 1e-4  # of the time so far: shorter windows, and steps, are not worth a look
_UNWATCHED = 17  # steps
_LOOKOUTS = 200  # nodes
_NUDGE = 1e-4  # of a step


class Windows:
    """Those in the reactions, watched at some scattered nodes. All methods are collective."""

    def __init__(self, equations: Equations) -> None:
        self._equations = equations
        self._before: tuple[float, Floats] = 0.0, np.empty(0)
        moving = {*equations.names, *equations.coefficients.changing_rasters}
        parts = dict.fromkeys(part for one in equations.each for part in walk(one.reaction))
        sides = [part.args for part in parts if part.op in COMPARISONS and part.names & moving]
        # Two thresholds on the same thing, or one on its distance from a middle.
        self._gaps = [
            gap
            for one, other in combinations(sides, 2)
            if any(side in other and side.names & moving for side in one)
            for gap in (one[0] - one[1], other[0] - other[1])
        ] + [
            gap
            for pair in sides
            for side, reach in (pair, pair[::-1])
            if side.op == "abs" and side.names & moving
            for gap in (side.args[0] - reach, side.args[0] + reach)
        ]
        self.exist = bool(self._gaps)

    @cached_property
    def _slots(self) -> Ints:
        space = self._equations.space
        return np.flatnonzero(space.part.owned % (1 + len(space.mesh.points) // _LOOKOUTS) == 0)

    def note(self, t: float, state: Floats) -> None:
        """Before some steps, which `limit` will judge."""
        self._before = t, state[:, self._slots]

    def limit(self, t: float, dt: float, state: Floats, stops: Floats) -> float:
        """The next step, shortened as the last ones suggest. After a switch, a brief one comes first."""
        then, sample = self._before
        if not (t > then and dt > _BRIEF * t):
            return dt
        rates = (state[:, self._slots] - sample) / (t - then)
        return min(dt, self._longest_step(t, t - then, state, rates), 2 * _BRIEF * t if t in stops else dt)

    def _longest_step(self, t: float, dt: float, state: Floats, rates: Floats) -> float:
        """That with which some step ends in each window ahead, even if a burst of them goes unwatched."""
        equations, slots, nudge = self._equations, self._slots, _NUDGE * dt
        later = state.copy()
        later[:, slots] += nudge * rates
        now, then = (
            equations.at_nodes(self._gaps, t, state, slots),
            equations.at_nodes(self._gaps, t + nudge, later, slots),
        )
        with np.errstate(all="ignore"):
            waits = (nudge * now / (now - then)).reshape(len(self._gaps) // 2, 2, len(slots))
            opens, lasts = waits.min(axis=1), np.ptp(waits, axis=1)
            is_ahead = (opens > 0) & (lasts > _BRIEF * (t + opens))
            steps = np.where(is_ahead, np.maximum(0.7 * lasts, opens / _UNWATCHED), np.inf)
        return float(-equations.space.maxima([-steps])[0])
