"""Windows between two thresholds on a density or on a map that changes, as in `1200 < warmth < 1300`.

No one knows beforehand when they open, and error control cannot see one that a step passes over.
"""

from functools import cached_property
from itertools import combinations

import numpy as np

from fem_ecology.fem.equations import Equations
from fem_ecology.fem.partition import Floats, Ints
from fem_ecology.models.expression import COMPARISONS, walk

_LOOKOUTS = 200  # nodes
_NUDGE = 1e-4  # of a step


class Windows:
    """Those in the reactions, watched at some scattered nodes. All methods are collective."""

    def __init__(self, equations: Equations) -> None:
        self._equations = equations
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

    def __bool__(self) -> bool:
        return bool(self._gaps)

    @cached_property
    def _slots(self) -> Ints:
        space = self._equations.space
        return np.flatnonzero(space.part.owned % (1 + len(space.mesh.points) // _LOOKOUTS) == 0)

    def next_middle(self, t: float, dt: float, state: Floats) -> float:
        """How long it takes, as the reactions now go, until some node is in the middle of a window ahead."""
        equations, slots, nudge = self._equations, self._slots, _NUDGE * dt
        later = state.copy()
        later[:, slots] += nudge * equations.at_nodes(
            [one.reaction for one in equations.each], t, state, slots
        )
        now, then = (
            equations.at_nodes(self._gaps, *when, slots) for when in ((t, state), (t + nudge, later))
        )
        with np.errstate(all="ignore"):
            waits = (nudge * now / (now - then)).reshape(len(self._gaps) // 2, 2, len(slots))
            middles = np.where((waits > 0).all(axis=1), waits.mean(axis=1), np.inf)
        return float(-equations.space.maxima([-middles])[0])
