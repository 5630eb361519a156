"""What all time steppers share: a PETSc TS, the choice of step lengths, and a record of the work done."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from fem_ecology.fem.equations import Equations
from fem_ecology.fem.partition import Floats
from fem_ecology.solve.failures import breakdown, make_positive, refuse_negative_diffusion
from fem_ecology.solve.remnants import Change, Remnants
from fem_ecology.solve.troughs import Troughs

_RUNGS_PER_DOUBLING = 16
_RARE = 0.1  # below this share of a species' highest density, its error counts absolutely
_FORGOTTEN = 1e-8  # but not against less than this share of the highest that it has ever had; see `Troughs`
SEEN = 10  # error control sees a density of this many tolerances
SHORTEST_START = 1e-12  # of the time, for the first step after an event
_INSTANT = 1e-11  # of the time


@dataclass
class Record:
    """What stepping remembers besides the state, in JSON's types. The two let it go on bit for bit."""

    t: float = 0.0
    reached: float = 0.0  # the time from which the steps have gone back, if they have: see `Sleep`
    redone: float = 0.0  # in a checkpoint, where they stand; its `t` is never before a saved frame
    dt: float = 0.0
    method: str = ""
    steps: int = 0
    rejected_steps: int = 0
    stages: int = 0
    krylov_iterations: int = 0
    linear_solves: int = 0
    awake_stages: float = 0.0
    projected_mass: float = 0.0
    projected_share: float = 0.0  # of the species that it cost most, counted as if at its peak
    events_fired: int = 0
    highest: list[float] = field(default_factory=list)
    peak: list[float] = field(default_factory=list)
    faded: dict[str, bool] = field(default_factory=dict)  # see `fading`: whether each has declined since
    lost: dict[str, float] = field(default_factory=dict)  # and when it could have come back
    falling_rows: int = 0  # in a checkpoint, after the state: see `Remnants`
    own: dict[str, Any] = field(default_factory=dict)  # one stepper's


class Stepper(ABC):
    """Takes steps under error control in the maximum norm. All methods are collective."""

    ts: Any
    operator: Any
    _remnants: Remnants
    _steps_as_given = False

    def __init__(self, equations: Equations, record: Record, tolerance: float) -> None:
        self.equations, self.space, self.record, self.tolerance = (
            equations,
            equations.space,
            record,
            tolerance,
        )
        self._window, self._troughs = (0.0, 0.0), Troughs(equations)
        self._autonomous = equations.coefficients.is_autonomous(*equations.expressions)

    @property
    @abstractmethod
    def state(self) -> Floats:
        """A view of the present densities."""

    @abstractmethod
    def start(self, state: Floats) -> None:
        """Go on from a new state."""

    @abstractmethod
    def step(self, stop: float, most: int = 1) -> None:
        """Take one step, or a burst of up to `most`, which ends at `stop` or before."""

    def snapshot(self) -> Floats:
        """The rows of nodal values that a checkpoint needs."""
        self.record.falling_rows = len(self._remnants.falling)
        rows = [*self._remnants.falling, *self._own_rows()]
        return np.vstack([self.state, *rows]) if rows else self.state

    def restore(self, snapshot: Floats) -> None:
        """Go on from a snapshot, which belongs with the record."""
        state, rows = np.split(snapshot, [len(self.equations.names)])
        falling, own = np.split(rows, [self.record.falling_rows])
        self._restore(state, own)
        self._remnants.falling[:] = falling if len(falling) == len(self._remnants.falling) else True

    def expect_change(self) -> None:
        """The equations change now, so a remnant that was rising may fall."""
        self._remnants.falling[:] = True

    def _own_rows(self) -> list[Floats]:
        return []

    @abstractmethod
    def _restore(self, state: Floats, own_rows: Floats) -> None:
        """Go on from a state, and what `_own_rows` gave."""

    def _may_return(self, has_events: bool) -> list[int]:
        """The species that a trough in one place matters to. What rules a lone one may never change."""
        can_turn = has_events or len(self.equations.names) > 1 or not self._autonomous
        return self._troughs.exponential if can_turn else []

    def _change(self, dt: float, before: Floats, troughs: Troughs | None = None) -> Change:
        """The step that has just been taken."""
        highest, deepest = np.array([self.record.highest, Troughs.deepest(self.record.peak)])
        return Change(dt, before, self.state, highest, self._seen_above(troughs), deepest)

    def _note_highest(self, highest: Floats) -> None:
        record = self.record
        record.highest = [max(top, 0.0) for top in highest.tolist()]  # an undershoot is raised to zero
        record.peak = [*map(max, record.highest, record.peak or [top or 0.1 for top in record.highest])]

    def _floors(self, dt: float = math.inf, troughs: Troughs | None = None) -> Floats:
        """Errors are measured against |u| + this. A species rare everywhere keeps relative accuracy.

        No step can keep that across a source that switches on, so in the very shortest it is waived.
        """
        record = self.record
        waived = 1e-3 if dt < _INSTANT * record.t else 0.0
        least = [_FORGOTTEN * peak for peak in record.peak]
        if troughs:
            least = troughs.lowered(least, record.highest, record.peak)
        return np.array(
            [
                1e200 if now < waived * peak else _RARE * max(now, low)
                for now, peak, low in zip(record.highest, record.peak, least, strict=True)
            ]
        )

    def _seen_above(self, troughs: Troughs | None = None) -> Floats:
        return SEEN * self.tolerance * self._floors(troughs=troughs)

    def _growth_reach(self, order: int) -> float:
        """The most that a step times a rate of growth per head may be, for a method of this order."""
        return (7 if order > 2 else 4) * math.cbrt(self.tolerance)

    def _off_zero(self, state: Floats) -> Floats:
        """A state within the tolerance of this one, at which roots have finite slopes."""
        return np.maximum(state, self.tolerance * self._floors()[:, None])

    def _plan(self, wanted: float, stop: float) -> float:
        """The length of the next step.

        Lengths come from a fixed ladder, so that rounding, which differs with the number of ranks, does not
        change the sequence of steps.
        """
        t, left = self.record.t, stop - self.record.t
        if not wanted > max(2e-15 * abs(t), 1e-200):
            raise breakdown(self.equations, t, self.state)
        rung = math.floor(_RUNGS_PER_DOUBLING * math.log2(min(wanted, 4 * left)) - 1 / math.e) + 1 / math.e
        dt = wanted if self._steps_as_given else 2 ** (rung / _RUNGS_PER_DOUBLING)
        dt = left if dt >= left * (1 - 1e-9) else min(dt, left / 2)
        margin = min(1e-13 * abs(t + dt) + 1e-300, dt / 4)
        self._window = (t + margin, t + dt - margin)
        return float(dt)

    def _within_step(self, t: float) -> float:
        """A stage's time, moved just inside the step: what jumps at its end belongs to the next."""
        return min(max(t, self._window[0]), self._window[1])

    def _finish(self, dt: float, stop: float, state: Floats, lowest: float) -> None:
        record = self.record
        record.t = stop if dt >= stop - record.t else record.t + dt
        record.steps += 1
        if not self.equations.holds_still:
            self.equations.hold(self._window[1], state)
        if lowest < 0:
            doubt = min(SEEN * self.tolerance, 0.01)
            moved, shares = make_positive(self.equations, record.t, dt, state, record.highest, doubt)
            record.projected_mass += moved
            record.projected_share += float(np.max(shares * np.divide(record.highest, record.peak)))
        if self.equations.crowded_diffusions:
            refuse_negative_diffusion(self.equations, record.t, state)
