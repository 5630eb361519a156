"""The explicit stepper, a PETSc TS of type `python`. It picks among three methods as it goes."""

import math
import weakref
from dataclasses import asdict, dataclass, field
from typing import Any

import numpy as np

from fem_ecology.fem.compiled import Compiled
from fem_ecology.fem.exchange import count_all
from fem_ecology.fem.operator import Clock, Operator, Scheme, Verdict
from fem_ecology.fem.partition import Floats
from fem_ecology.parallel import PETSc, free_dropped
from fem_ecology.solve import fading, methods, remnants
from fem_ecology.solve.crawling import slow_change
from fem_ecology.solve.failures import ROUNDING
from fem_ecology.solve.sleep import Notes, Sleep
from fem_ecology.solve.stepper import SHORTEST_START, Record, Stepper

_HIGHEST_DEGREE = 1000  # rounding grows with its square
_CHEBYSHEV_COST = 1.5  # of a stage, which reads more registers, against one of the SSP methods
_SAFETY = 0.85  # the share that is taken of the step that would just meet the tolerance
_SURVEY_EVERY = 16
_LOOK_AGAIN = 1.5  # at the remnants, between surveys, once the steps are this many times as long
# A step's length is kept while the length wanted and the highest densities stay within these factors.
_SAME_STEP, _SAME_HIGHEST = (1.12, 0.95), 1.25
_TINY = 1e-9  # of the time; such steps may need other floors
_MOST_STAGES_IN_BURST = 64  # a step; those with more may call for an implicit method
_MOST_WORK_IN_BURST = 100_000_000  # a rank's nodes × stages, so that Ctrl-C is not kept waiting
_NEAR_ZERO = 1e-12  # of a species' highest density
_LOW = 1e-8  # of its peak. A species above this is far from fading


@dataclass
class _Memory:
    chebyshev: bool = False
    patience: int = 2  # calm steps before Chebyshev is tried; it doubles whenever that did not pay
    calm: int = 0
    growth: float = 0.0
    stiffness: list[float] = field(default_factory=list)
    age: int = 0
    unseen: float = 0.0  # the fastest change per head that `remnants` last found
    looked_at: float = 0.0  # and the length of that step
    usual_stages: float = 0.0
    sharp_radius: float = 0.0  # known only while steps may go beyond the reach that is sure to be positive


class Explicit(Stepper):
    """Steps by the SSP methods, which keep densities positive, or by Chebyshev's where those are too slow.

    While no density is near zero, SSP steps may be as long as is stable. One that then leaves a density
    negative is taken again, within the reach that is sure. Chebyshev's must be `reluctance` times as fast.
    If it `may_skip`, a step can go back in time: see `Sleep`.
    """

    def __init__(
        self,
        operator: Operator,
        record: Record,
        tolerance: float,
        has_events: bool,
        may_skip: bool,
        reluctance: float,
    ) -> None:
        super().__init__(operator.equations, record, tolerance)
        self._chebyshev = methods.Chebyshev(self._growth_reach(order=2) * bool(self._troughs.exponential))
        self._chebyshev_cost = reluctance * _CHEBYSHEV_COST
        self.operator, self._sleep = operator, None
        if may_skip and isinstance(operator, Compiled) and not self.equations.has_steep_roots:
            self._sleep = Sleep(operator, record, tolerance)
        self._registers, self._memory, self._stop = [0, 1, 2, 3], _Memory(), 0.0
        self._last_step, self._last_dt = 0, 0.0
        self._asleep = self._skipped = 0  # this rank's nodes that sleep, and the stages that it spared
        # The kernel limits what reactions do to the proportional species.
        watched, own = self._troughs.watched, self.equations.proportional
        returning = [i for i in self._may_return(has_events) if i in watched]
        self._remnants = remnants.Remnants(self.space, returning, peaks_only=False)
        self._staged = [i for i in self._troughs.exponential if not own[i]]
        self._failure: BaseException | None = None
        free_dropped(self.space.comm)
        self.ts = PETSc.TS().createPython(_Context(self), self.space.comm)
        self.ts.setMaxTime(PETSc.INFINITY)
        self.ts.setExactFinalTime(PETSc.TS.ExactFinalTime.STEPOVER)
        # The state lives in the operator. PETSc copies this vector at every step, so it is a token.
        self.ts.setSolution(PETSc.Vec().createMPI((1, None), comm=self.space.comm))

    @property
    def state(self) -> Floats:
        """See `Stepper`."""
        return np.asarray(self.operator.register(self._registers[0]))

    @property
    def usual_stages(self) -> float:
        """A running mean of the stages spent on a step, which tells how stiff the problem is."""
        return self._memory.usual_stages

    def start(self, state: Floats) -> None:
        """See `Stepper`."""
        before = self.record.highest
        self._note_highest(self.space.maxima(state))
        if before:
            self._watch_fading(before, by_event=True)
        if self._sleep:
            self._sleep.start()
        self._load(state)

    def expect_change(self) -> None:
        """See `Stepper`."""
        super().expect_change()
        self._memory.looked_at = 0.0

    def _own_rows(self) -> list[Floats]:
        self.count_skipped()
        self.record.own = asdict(self._memory) | asdict(self._sleep.notes if self._sleep else Notes())
        return self._sleep.rows() if self._sleep else []

    def _restore(self, state: Floats, own_rows: Floats) -> None:
        own = dict(self.record.own)
        notes = Notes(**{name: own.pop(name) for name in asdict(Notes()) if name in own})
        self._load(state)
        self._memory = _Memory(**own)
        if self._sleep:
            self._sleep.restore(notes, own_rows)
            self._count_sleepers()

    def stop_skipping(self) -> bool:
        """Says whether the next step will go back for tails that were cut."""
        if self._sleep:
            self._sleep.give_up()
        return bool(self._sleep and self._sleep.has_way_back)

    def _load(self, state: Floats) -> None:
        self._registers, self._memory, self._asleep = [0, 1, 2, 3], _Memory(), 0
        self.expect_change()
        self.operator.load(state)

    def step(self, stop: float, most: int = 1) -> None:
        """See `Stepper`."""
        if self._sleep and self._sleep.notes.given_up and self._sleep.has_way_back:
            self._load(self._sleep.way_back())
        self._stop, self._last_step, self._failure = stop, self.record.steps + most, None
        self.ts.step()
        if self._failure:
            raise self._failure
        if self.record.t == stop:
            self.count_skipped()

    def count_skipped(self) -> None:
        """Bring `record.awake_stages` up to date. Collective, and therefore seldom done."""
        if self._sleep:
            self.record.awake_stages -= count_all(self.space.comm, self._skipped) / len(
                self.space.mesh.points
            )
            self._skipped = 0

    def stages_until(self, end: float) -> float:
        """Just after a step: the work that is left at its pace."""
        return (end - self.record.t) / self._last_dt * self.usual_stages

    def crawls(self, stages: float) -> bool:
        """Just after a step: whether one implicit step could replace this many stages. Collective."""
        t, dt, state, operator = self.record.t, self._last_dt, self.state, self.operator
        span = dt * stages / self.usual_stages
        if t + span > self._stop or span * self._memory.growth > self._growth_reach(order=3):
            return False
        if isinstance(operator, Compiled):  # which can spare most runs the slower look
            operator.stiffness(t, self._registers[0])
            if dt * operator.reacting < 1:
                return False
        change = slow_change(self.equations, t, state, operator.register(self._registers[1]), dt, span)
        within_reach = np.abs(change) <= math.cbrt(self.tolerance) * (state + self._floors()[:, None])
        return not self.space.maxima([~within_reach])[0] > 0

    def _step(self) -> float:
        record, memory, began, spent = self.record, self._memory, self.record.t, 0
        before = record.highest
        if self._sleep:
            self._sleep.tend(memory.age, self.state)
        stale = memory.age % (_SURVEY_EVERY if self._autonomous else 2) == 0
        while True:
            if stale:
                self._survey()
            was_chebyshev = memory.chebyshev
            dt, scheme = self._choose()
            usual = self._usual_verdicts(dt)
            is_like_last = memory.chebyshev == was_chebyshev and not self._outgrows_look(dt)
            most = self._longest_burst(dt, scheme) if is_like_last else 1
            passed, verdict = self._try(dt, scheme, most, usual)
            for _ in range(passed):
                self._count(scheme, spent + len(scheme.stages))
                record.t, record.steps, spent = record.t + dt, record.steps + 1, 0
            memory.calm += passed if memory.calm else 0
            spent += len(scheme.stages)
            # Small densities need relative accuracy: how deep a population dips decides when it returns.
            overshoot = min(dt * verdict.growth / (1.5 * self._growth_per_step()), 1e9)
            error = max(verdict.error / self.tolerance, overshoot**3)
            change = _SAFETY / math.cbrt(max(error, 1e-9))
            if verdict.lowest < 0 and self._overreaches(dt, scheme):
                memory.sharp_radius, stale = 0.0, False
            elif error <= 1:
                break
            else:
                record.dt, stale = dt * max(change, 0.1), True
            record.rejected_steps += 1
            record.stages += len(scheme.stages)

        # A usual verdict leaves the next choice as this one was, so bursts do not change the steps.
        if self._steps_unattended(dt) < 2 or not verdict.lies_between(*usual):
            # A step that was cut short, and proved easy, says nothing against the length that was wanted.
            record.dt = dt * change if change < 4 else max(4 * dt, record.dt)
            memory.growth = verdict.growth
            self._note_highest(verdict.highest)
        self._count(scheme, spent)
        self._last_dt = dt
        self._finish(dt, self._stop, self.state, verdict.lowest)
        self._watch_fading(before)
        if self._outgrows_look(dt) or (memory.looked_at and memory.age % _SURVEY_EVERY == 0):
            self._look_at_remnants(dt)
        return record.t - began

    def _outgrows_look(self, dt: float) -> bool:
        return bool(self._remnants.species or self._staged) and dt > _LOOK_AGAIN * self._memory.looked_at

    def _look_at_remnants(self, dt: float) -> None:
        change = self._change(dt, self.operator.register(self._registers[1]), self._troughs)
        growth = remnants.growth(self.equations, self._window[1], change, self._staged)
        self._memory.unseen, self._memory.looked_at = max(self._remnants.decline(change), growth), dt

    def _watch_fading(self, before: list[float], by_event: bool = False) -> None:
        record, watched = self.record, self._troughs.watched
        low = (i for i in watched if min(before[i], record.highest[i]) < _LOW * record.peak[i])
        if all(before[i] == record.highest[i] for i in low):
            return
        levels, highest = self._seen_above(self._troughs), np.array(record.highest)
        hidden, fell = highest < levels, np.zeros(len(levels), dtype=bool)
        fell[watched] = ((np.array(before) > highest) & ((highest > 0) | (not by_event)))[watched]
        if not by_event:
            fading.note_returns(self.equations, record, self._window[1], self.state, hidden)
        fading.update(self.equations.names, record, fell, hidden, True)

    def _try(
        self, dt: float, scheme: Scheme, most: int, usual: tuple[Verdict, Verdict]
    ) -> tuple[int, Verdict]:
        """Take up to `most` equal steps. Returns how many passed, and the verdict on the next."""
        operator, floors = self.operator, self._floors(dt, self._troughs)
        if isinstance(operator, Compiled):
            operator.specks[:] = [ROUNDING * top for top in self.record.highest]
            if most > 1:
                return operator.burst(scheme, self._registers, dt, floors, most, usual)
        return 0, operator.step(scheme, self._registers, self._clock(dt), dt, floors)

    def _count(self, scheme: Scheme, spent: int) -> None:
        """Take the result of a step for the state. With its failed tries it took so many stages."""
        record, memory = self.record, self._memory
        self._registers.insert(0, self._registers.pop(scheme.stages[-1].target))
        memory.age += 1
        memory.usual_stages += (spent - memory.usual_stages) / 8
        record.stages += len(scheme.stages)
        record.awake_stages += spent
        self._skipped += self._asleep * spent

    def _usual_verdicts(self, dt: float) -> tuple[Verdict, Verdict]:
        """The verdicts between which a fresh choice would be much the same step again."""
        highest, (longer, shorter) = np.array(self.record.highest), _SAME_STEP
        error, growth = self.tolerance * _SAFETY**3, self._growth_per_step() / dt
        # Only what holds this step back can let the next be longer.
        if self._memory.growth > growth / longer:
            least = 0.0, growth / longer
        else:
            least = error / longer**3 if self.record.dt < longer * dt else 0.0, 0.0
        return (
            Verdict(*least, highest / _SAME_HIGHEST, 0.0),
            Verdict(error / shorter**3, growth / shorter, highest * _SAME_HIGHEST, 0.0),
        )

    def _steps_unattended(self, dt: float) -> int:
        """How many steps of this length can follow each other before the next survey or the stop."""
        if not self._autonomous or dt < _TINY * self._stop:
            return 1
        return min(
            _SURVEY_EVERY - self._memory.age % _SURVEY_EVERY, int((self._stop - self.record.t) / dt - 1.01)
        )

    def _longest_burst(self, dt: float, scheme: Scheme) -> int:
        memory, stages = self._memory, len(scheme.stages)
        if stages > _MOST_STAGES_IN_BURST:
            return 1
        return min(
            self._steps_unattended(dt),
            self._last_step - self.record.steps,
            memory.patience - memory.calm if memory.calm else _SURVEY_EVERY,
            _MOST_WORK_IN_BURST * self.space.comm.size // (len(self.space.mesh.points) * stages),
        )

    def _choose(self) -> tuple[float, Scheme]:
        """The length of the next try, and its method."""
        record, memory = self.record, self._memory
        emptying, radius, drifting = (max(rate, 1e-300) for rate in memory.stiffness)
        if not record.dt and not memory.age:
            record.dt = min(0.1 / radius, max(1e-3 * (self._stop - record.t), SHORTEST_START * record.t))
        wanted = min(record.dt, self._growth_per_step() / max(memory.growth, memory.unseen, 1e-300))
        # Chebyshev's method is stable only near the real axis, so drift limits it.
        stable = min(wanted, self._chebyshev.longest(_HIGHEST_DEGREE, radius), 1 / drifting)
        short, long = methods.POSITIVE
        # Among three species or more, a step that keeps densities positive need not be stable.
        emptying = max(emptying, radius * short.reach / short.stable)
        near, far = (max(one.reach / emptying, self._stable_step(one)) for one in methods.POSITIVE)
        kept, cost = min(wanted, near), short.cost
        if wanted * short.cost > near * long.cost:
            kept, cost = min(wanted, far), long.cost
        pays = self._chebyshev_cost * (self._chebyshev.degree(stable, radius) + 1) * kept < cost * stable
        if memory.chebyshev and not pays:
            memory.chebyshev, memory.patience = False, min(2 * memory.patience, 256)
        # Being of lower order, Chebyshev's method will want shorter steps than the others, and errs more.
        memory.calm = memory.calm + 1 if pays and wanted > 2 * far and not memory.chebyshev else 0
        memory.chebyshev |= memory.calm >= memory.patience

        dt = self._plan(stable if memory.chebyshev else kept, self._stop)
        if dt <= near:
            # The short method finds growth only in a step's middle, and would miss a surge after that.
            return dt, (long if self.equations.may_surge else short).scheme
        if memory.chebyshev:
            return dt, self._chebyshev.scheme(self._chebyshev.degree(dt, radius))
        return dt, long.scheme

    def _stable_step(self, method: methods.Positive) -> float:
        radius, drifting = self._memory.sharp_radius, max(self._memory.stiffness[2], 1e-300)
        return min(method.stable / radius, 1 / drifting) if radius else 0.0

    def _overreaches(self, dt: float, scheme: Scheme) -> bool:
        emptying = max(self._memory.stiffness[0], 1e-300)
        return any(scheme is one.scheme and dt > one.reach / emptying for one in methods.POSITIVE)

    def _clock(self, dt: float) -> Clock:
        return lambda fraction: self._within_step(self.record.t + fraction * dt)

    def _growth_per_step(self) -> float:
        return self._growth_reach(2 if self._memory.chebyshev else 3)

    def _survey(self) -> None:
        memory, operator = self._memory, self.operator
        if self.equations.has_steep_roots:
            operator.load(self._off_zero(state := self.state.copy()))
        memory.stiffness = [*operator.stiffness(self.record.t, self._registers[0])]
        if self.equations.has_steep_roots:
            operator.load(state)
        if self._sleep and self._sleep.notes.rest is not None:
            self._sleep.watch()
            self._count_sleepers()
        memory.sharp_radius = memory.stiffness[1] - operator.radius_excess() if self._may_overreach() else 0.0

    def _count_sleepers(self) -> None:
        awake = int(np.count_nonzero(self.operator.wakefulness)) * self.operator.lanes
        self._asleep = max(0, self.space.n_owned - awake)

    def _may_overreach(self) -> bool:
        """Whether being sure of positive densities holds the steps back, although none is near zero."""
        record, memory = self.record, self._memory
        due = memory.sharp_radius or memory.age % _SURVEY_EVERY == 0
        held_back = record.dt * memory.stiffness[0] > methods.POSITIVE[0].reach
        if not (due and held_back and isinstance(self.operator, Compiled)):
            return False
        least = _NEAR_ZERO * np.array(record.highest)
        if self._sleep and (rest := self._sleep.notes.rest) is not None and np.any(rest < least):
            return False  # which spares a pass over all that sleeps
        return not self.space.maxima([self.state.min(axis=1, initial=np.inf) < least])[0]


class _Context:
    """What PETSc calls."""

    def __init__(self, stepper: Explicit) -> None:
        self._stepper = weakref.proxy(stepper)

    def step(self, ts: Any) -> None:
        try:
            ts.setTimeStep(self._stepper._step())
            ts.setTime(self._stepper.record.t)
        except BaseException as error:
            self._stepper._failure = error
