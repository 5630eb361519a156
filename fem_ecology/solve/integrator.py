"""Carries a scenario's state through time, in memory: the choice of method, events, and pulses."""

import time
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import asdict
from functools import cached_property
from typing import Any

import numpy as np

from fem_ecology.errors import SolverError, at
from fem_ecology.fem.assembled import Assembled
from fem_ecology.fem.checks import check_coefficients
from fem_ecology.fem.compiled import Compiled
from fem_ecology.fem.compiler import INSTALL, NoCompiler
from fem_ecology.fem.equations import Equations
from fem_ecology.fem.fields import nodal
from fem_ecology.fem.formulas import run_warnings
from fem_ecology.fem.mixing import mixing_warnings
from fem_ecology.fem.partition import Floats
from fem_ecology.fem.smearing import drift_warnings
from fem_ecology.fem.space import Space
from fem_ecology.parallel import PETSc
from fem_ecology.scenario.parameters import require_cover
from fem_ecology.scenario.scenario import Scenario
from fem_ecology.scenario.solver import IMPLICIT_METHODS
from fem_ecology.solve import fading, options
from fem_ecology.solve.explicit import Explicit
from fem_ecology.solve.failures import jumpy_mover, stall
from fem_ecology.solve.implicit import Petsc
from fem_ecology.solve.stepper import SEEN, Record, Stepper
from fem_ecology.solve.windows import Windows

# Implicit steps are cheaper than explicit ones that take more stages than this.
_IMPLICIT_COST = {"compiled": 700, "assembled": 60}
_WORTH_TURNING = 1000  # implicit steps. There is no way back, and the rest of the run may be busier
_STEPS_WATCHED = 4096
_HOPELESS_STEPS = 1e8
_FRESH_LOOKS = 32  # stops after which all remnants count again. Noise then costs steps for a while
_JUDGE_EVERY = 100  # stages. Judging the drift costs up to 32
# The options that mean something only to PETSc's own steppers.
_PETSC_CONTROL = ("ts_type", "ts_atol", "ts_adapt_", "ts_rk_", "ts_ssp_")
# What slopes, waves and noise are made of. They cannot confine a species to one place.
_EVEN = {"number", "symbol", "add", "sub", "neg", "mul", "div", "sin", "cos", "random"}


def wants_one_band(scenario: Scenario) -> bool:
    """Whether it is plain beforehand that there will be no invasion to share out. See `Partition`."""
    model = scenario.model
    starts = [model.expand(species.initial) for species in model.species.values()]
    even = all(start.ops <= _EVEN and start.names <= {"x", "y", *model.constants} for start in starts)
    varied = any(start.names & {"x", "y"} or "random" in start.ops for start in starts)
    all_over = even and varied and scenario.start is None
    return all_over or scenario.solver.method in IMPLICIT_METHODS or not _allows_skipping(scenario)


def _allows_skipping(scenario: Scenario) -> bool:
    # A later event could make a region grow from the far tail that skipping leaves out.
    return scenario.solver.skip_resting and not scenario.events


class Integrator:
    """A scenario at some time. All methods are collective.

    Call `start` or `restore`, then `advance`. Stepping beyond `scenario.until` is not guarded against pulses.
    For `reluctance`, see `Explicit`.
    """

    stepper: Stepper

    def __init__(self, scenario: Scenario, space: Space, reluctance: float = 1.0) -> None:
        self.scenario, self.space, self._reluctance = scenario, space, reluctance
        self.record = Record()
        self.seconds = {"compile": 0.0, "step": 0.0}
        self.equations = Equations(scenario.model, space)
        self._last_watched: tuple[float, int] | None = None
        self._earlier_drift: list[str] = []  # warnings about earlier densities, or equations
        self._drift_judged = -_JUDGE_EVERY  # at so many stages
        self._end = scenario.until or 0.0
        coefficients = self.equations.coefficients
        for name in coefficients.changing_rasters:
            with at(f"parameters.{name}"):
                require_cover(coefficients.rasters[name].times, self._end)
        for number, event in enumerate(scenario.events, 1):
            for name, value in event.set.items():
                with at(f"events.{number}.set.{name}"):
                    coefficients.check_names(value)

    @property
    def t(self) -> float:
        """The present time. It stands still while steps that have gone back catch up."""
        return max(self.record.t, self.record.reached)

    @property
    def state(self) -> Floats:
        """A view of the densities at owned nodes, good until the next step. Assign to change them."""
        return self.stepper.state

    @state.setter
    def state(self, state: Floats) -> None:
        state = np.array(state, dtype=float)
        self.equations.hold(self.t, state)
        self.stepper.start(state)

    def start(self, state: Floats) -> "Integrator":
        """Begin at t = 0, with any events of that time."""
        self._prepare(self.scenario.solver.method)
        self.state = state
        self._fire_events()
        return self

    def again(self, state: Floats) -> "Integrator":
        """Begin at t = 0 once more, with the stepper that is there. For scenarios without events."""
        vars(self.record).update(vars(Record(method=self.record.method)))
        self._last_watched, self.state = None, state
        return self

    def snapshot(self) -> tuple[dict[str, Any], Floats]:
        """What a checkpoint holds."""
        rows = self.stepper.snapshot()
        return asdict(self.record) | {"t": self.t, "redone": self.record.t}, rows

    def restore(self, record: dict[str, Any], rows: Floats) -> "Integrator":
        """Go on from a snapshot."""
        self.record = Record(**record)
        if self.record.redone < self.record.reached:
            self.record.t = self.record.redone
        if self.record.events_fired:
            self.equations = Equations(self.scenario.model_at(self.t), self.space)
        self._prepare(self.record.method)
        self.stepper.restore(rows)
        return self

    def advance(self, until: float) -> Floats:
        """Step to a time, and return the state then. Events of that time have fired."""
        for _ in self.steps(until, in_bursts=True):
            pass
        return self.state

    def steps(self, until: float, *, in_bursts: bool = False) -> Iterator[None]:
        """Step to a time, pausing after each step and again after events.

        `in_bursts` is quicker: it pauses after each burst of equal steps, and only once events have fired.
        The state is then sure to be that of the present time only at `until`.
        """
        record, events = self.record, self.scenario.events
        while record.t < until:
            ahead = self._stops[np.searchsorted(self._stops, record.t, side="right") :]
            stop = float(min([until, *ahead[:1], *(event.at for event in events[record.events_fired :][:1])]))
            with options.users(self.scenario.solver.petsc):
                while record.t < stop:
                    self._step(stop, in_bursts and not self._monitored)
                    if self._is_due():
                        if not in_bursts:
                            yield
                        self._fire_events()
                    if in_bursts or record.t > record.reached:
                        yield

    @property
    def steps_are_quick(self) -> bool:
        """Whether a step takes well under a second."""
        stepper = self.stepper
        nodes = len(self.space.mesh.points) / self.space.comm.size
        return (
            isinstance(stepper, Explicit)
            and stepper.operator.name == "compiled"
            and nodes * stepper.usual_stages < 2e7
        )

    def figures(self) -> dict[str, Any]:
        """What was done, as run.json tells it."""
        record = self.record
        kept = (
            "steps rejected_steps stages krylov_iterations linear_solves projected_mass events_fired method"
        )
        return {name: getattr(record, name) for name in kept.split()} | {
            "operator": self.stepper.operator.name,
            "ts_type": self.stepper.ts.getType(),
            "awake_share": record.awake_stages / record.stages if record.stages else 1.0,
        }

    @cached_property
    def narrow_formulas(self) -> list[str]:
        """The warnings about formulas of place that the cells are too large for."""
        return run_warnings(self.scenario, self.space)

    def judge_drift(self) -> None:
        """Remember it for `warnings` if the cells are too large for the drift now, as in a saved frame."""
        if not self._earlier_drift and self.record.stages >= self._drift_judged + _JUDGE_EVERY:
            self._drift_judged = self.record.stages
            found = drift_warnings(self.equations, self.t, self.state)
            self._earlier_drift = [f"At t = {self.t:g}: {message}" for message in found]

    def warnings(self) -> Iterator[str]:
        """What the user should know about the accuracy so far."""
        yield from [*drift_warnings(self.equations, self.t, self.state)] or self._earlier_drift
        if (
            isinstance(self.stepper, Explicit)
            and self.equations.can_compile
            and not isinstance(self.stepper.operator, Compiled)
        ):
            yield f"There is no C compiler, so this run takes the slower, assembled path. {INSTALL}"
        yield from mixing_warnings(self.equations, [event.set for event in self.scenario.events])
        yield from self.narrow_formulas
        yield from self.equations.coefficients.clock_warnings(self._end)
        yield from fading.warnings(self.record)
        # What is left of a population that has died out is too little to compare with.
        total = self.space.integrals(self.state + 1e-8 * np.array(self.record.peak)[:, None]).sum()
        tolerance = self.scenario.solver.tolerance
        if self.record.projected_mass > tolerance * total or self.record.projected_share > SEEN * tolerance:
            yield (
                "Densities went below zero, and were raised at the cost of the rest: see projected_mass in "
                "run.json. Smaller cells or a tighter tolerance lessen that."
            )
        unused = [name for name in self._given if not name.startswith("ts_")]
        if unused and self.stepper.ts.getType() in ("python", "rk", "ssp", "euler"):
            yield (
                f"Explicit steps solve no equations, so they ignore the PETSc options {', '.join(unused)}. "
                'Set solver.method = "implicit" to use them.'
            )

    def _step(self, stop: float, in_bursts: bool) -> None:
        stepper, record, began = self.stepper, self.record, time.perf_counter()
        if record.steps >= self._most_steps:
            raise SolverError(
                f"Stopped at t = {self.t:.6g} by the PETSc option ts_max_steps. Raise or remove it."
            )
        # Steps are reviewed at each power of two, and later at even intervals.
        review = min(1 << record.steps.bit_length(), (record.steps // _STEPS_WATCHED + 1) * _STEPS_WATCHED)
        if self._windows.exist:
            self._windows.note(record.t, stepper.state)
        stepper.step(stop, int(min(review, self._most_steps) - record.steps) if in_bursts else 1)
        if self._windows.exist:
            record.dt = self._windows.limit(record.t, record.dt, stepper.state, self._stops)
        if record.t == stop and stop in self._stops[:_FRESH_LOOKS]:
            stepper.expect_change()
        turns = self.scenario.solver.method == "auto" and self._implicit_would_pay(record.steps == review)
        if record.steps % _STEPS_WATCHED == 0 and not turns:
            self._refuse_stalling()
        if self._monitored:
            values, species = stepper.state.T.flatten(), len(stepper.state)
            solution = PETSc.Vec().createWithArray(values, (len(values), None), species, self.space.comm)
            stepper.ts.monitor(record.steps, record.t, solution)
        self.seconds["step"] += time.perf_counter() - began
        if turns and isinstance(stepper, Explicit) and not stepper.stop_skipping():
            stepper.count_skipped()
            state = self.state.copy()
            self._prepare("implicit")
            self.state = state

    def _implicit_would_pay(self, in_review: bool) -> bool:
        if not isinstance(stepper := self.stepper, Explicit):
            return False
        cost = _IMPLICIT_COST[stepper.operator.name]
        if stepper.usual_stages > cost:
            return True
        due = in_review and self.record.steps > cost
        return due and stepper.stages_until(self._end) > _WORTH_TURNING * cost and stepper.crawls(cost)

    def _refuse_stalling(self) -> None:
        record, before = self.record, self._last_watched
        self._last_watched = record.t, record.rejected_steps
        chatters = record.method != "explicit" and jumpy_mover(self.equations.model)
        if before and (chatters or record.rejected_steps - before[1] > _STEPS_WATCHED / 4):
            dt = (record.t - before[0]) / _STEPS_WATCHED
            if self._end - record.t > _HOPELESS_STEPS * dt >= 0:
                raise stall(self.equations, record.t, self.state, dt)

    def _prepare(self, method: str) -> None:
        """Make the stepper for the present equations."""
        solver, equations, began = self.scenario.solver, self.equations, time.perf_counter()
        method = "explicit" if method == "auto" else method
        next_event = [event.at for event in self.scenario.events if event.at > self.t][:1]
        check_coefficients(equations, self.t, min([max(self._end, self.t), *next_event]))
        self._stops, self._windows = equations.pulses(self._end), Windows(equations)
        with options.users(solver.petsc):
            database, self._given = PETSc.Options(), options.given()
            tolerance = database.getReal("ts_rtol", solver.tolerance)
            has_events = bool(self.scenario.events)
            if method != "explicit" or any(name.startswith(_PETSC_CONTROL) for name in self._given):
                self.stepper = Petsc(Assembled(equations), self.record, tolerance, has_events, method)
            else:
                operator = self._fastest_operator()
                skip = _allows_skipping(self.scenario)
                self.stepper = Explicit(operator, self.record, tolerance, has_events, skip, self._reluctance)
                self.stepper.ts.setFromOptions()
            first_step = database.getReal("ts_time_step", database.getReal("ts_dt", 0.0))
            self.record.dt = self.record.dt or first_step
            self._most_steps = database.getInt("ts_max_steps", 0) or np.inf
            self._monitored = any(name.startswith("ts_monitor") for name in self._given)
        self.record.method = method
        self.seconds["compile"] += time.perf_counter() - began

    def _fastest_operator(self) -> Compiled | Assembled:
        with suppress(NoCompiler):  # the forms of the other may be in the cache
            if self.equations.can_compile:
                return Compiled(self.equations)
        return Assembled(self.equations)

    def _is_due(self) -> bool:
        events, fired = self.scenario.events, self.record.events_fired
        return fired < len(events) and events[fired].at <= self.t

    def _fire_events(self) -> None:
        record = self.record
        while self._is_due():
            event = self.scenario.events[record.events_fired]
            record.events_fired += 1
            record.dt = 0.0
            coefficients, state = self.equations.coefficients, self.state.copy()
            before = self.equations.densities(state.copy())
            for index, name in enumerate(self.equations.names):
                if name in event.set:
                    seed = (self.scenario.seed, index, record.events_fired)
                    with at(f"events.{record.events_fired}.set.{name}"):
                        value = coefficients.model.expand(event.set[name])
                        (value,) = self.equations.over_pixels({name: value})
                        value = self.equations.by_habitat(value)
                        state[index] = nodal(coefficients, value, seed, record.t, before, event.set)
            if not event.set.keys() <= set(self.equations.names):
                if record.t and not self._earlier_drift:
                    self._earlier_drift = [*drift_warnings(self.equations, record.t, state)]
                self.equations = Equations(self.scenario.model_at(record.t), self.space)
                self._prepare(record.method)
            self.state = state
