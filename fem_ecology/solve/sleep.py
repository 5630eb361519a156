"""When the explicit stepper lets what rests sleep, and its way back if that proves to have been wrong.

Sleep cuts off the faintest densities. That does no harm until a species can grow where it is so faint.
Waking then cannot bring its tail back, so the run is repeated from where sleep began, with none.
"""

from dataclasses import asdict, dataclass, field
from typing import Any

import numpy as np

from fem_ecology.fem import resting
from fem_ecology.fem.compiled import Compiled
from fem_ecology.fem.partition import Floats
from fem_ecology.solve.stepper import Record
from fem_ecology.solve.tails import tails_of

_NEXT_TRY = 16  # steps, and then each power of two: a sharp start needs time to grow its tails
_OF_THE_STATE = ("t", "dt", "projected_mass", "projected_share", "highest", "peak", "faded", "lost")


@dataclass
class Notes:
    """What sleep remembers, in JSON's types."""

    rest: list[float] | None = None  # while anything may sleep
    fed: list[bool] = field(default_factory=list)  # see `Tails`
    before: dict[str, Any] = field(default_factory=dict)  # the record when sleep began, if it may be needed
    given_up: bool = False


class Sleep:
    """That of one compiled operator. All methods are collective."""

    def __init__(self, operator: Compiled, record: Record, tolerance: float) -> None:
        self._operator, self._record, self.notes = operator, record, Notes()
        # Below this share of a species' peak, a cut errs by more than the steps may.
        self._faint = resting.SLACK / min(tolerance, 0.01)
        self._first: Floats | None = None  # the state when sleep began

    def start(self) -> None:
        """Wake everything, for a new state."""
        self.notes, self._first = Notes(), None
        resting.wake_all(self._operator)

    def rows(self) -> list[Floats]:
        """What a checkpoint needs besides the notes and the state."""
        rows = [] if self.notes.rest is None else [resting.wakefulness(self._operator)]
        return rows if self._first is None else [*rows, *self._first]

    def restore(self, notes: Notes, rows: Floats) -> None:
        """Go on from a checkpoint. Its state must be loaded."""
        self.notes = notes
        notes.fed = notes.fed or [False] * len(self._record.highest)
        if notes.rest is not None:
            resting.restore(self._operator, np.array(notes.rest), rows[0])
        self._first = rows[notes.rest is not None :].copy() if notes.before else None

    def tend(self, age: int, state: Floats) -> None:
        """Before a step: try to begin, if that is due."""
        operator, notes = self._operator, self.notes
        is_due = age == 0 or (age >= _NEXT_TRY and age.bit_count() == 1)
        if notes.rest is None and is_due and not notes.given_up:
            self._try(state.copy())
        if notes.rest is not None:
            operator.slack[:] = [resting.SLACK * top for top in self._record.highest]
            self._set_faint(notes.fed)

    def watch(self) -> None:
        """Just after a survey: wake everything if a species could grow from its tail."""
        notes = self.notes
        if notes.rest is not None and self._is_stranded(np.array(notes.rest), notes.fed):
            self.give_up()

    def give_up(self) -> None:
        """Wake everything for good."""
        self.notes.rest, self.notes.given_up = None, True
        resting.wake_all(self._operator)

    @property
    def has_way_back(self) -> bool:
        """Whether tails have been cut that others could rouse."""
        return self._first is not None

    def way_back(self) -> Floats:
        """Set the record to when sleep began, and give the state then."""
        assert self._first is not None
        record, first = self._record, self._first
        vars(record).update(self.notes.before, reached=record.t)
        self.notes.before, self._first = {}, None
        return first

    def _try(self, state: Floats) -> None:
        operator, record = self._operator, self._record
        if (rest := resting.stable_rest(operator, record.t, state)) is None:
            return
        if (tails := tails_of(operator.equations, rest)).hidden:
            return
        self._set_faint(fed := tails.fed.tolist())
        operator.stiffness(record.t, 0)
        if self._is_stranded(rest, fed):
            return
        resting.put_to_sleep(operator, state, rest)
        self.notes = Notes(rest.tolist(), fed)
        if tails.rousable:
            self.notes.before = {
                name: value for name, value in asdict(record).items() if name in _OF_THE_STATE
            }
            self._first = state

    def _set_faint(self, fed: list[bool]) -> None:
        """What a cut took may outlast the rest in a refuge, or be missing from a species that it feeds."""
        self._operator.faint[:] = np.where(fed, np.inf, self._faint * np.array(self._record.peak))

    def _is_stranded(self, rest: Floats, fed: list[bool]) -> bool:
        may_appear = (np.array(self._record.highest) > 0) | np.array(fed)
        return bool(np.any((self._operator.unseeded > 0) & (rest == 0) & may_appear))
