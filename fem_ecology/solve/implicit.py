"""PETSc's own steppers, on the assembled form. The implicit ones solve with SNES."""

import weakref
from collections.abc import Callable
from typing import Any

import numpy as np

from fem_ecology.errors import SolverError
from fem_ecology.fem.assembled import Assembled
from fem_ecology.fem.partition import Floats
from fem_ecology.parallel import PETSc, free_dropped
from fem_ecology.solve import fading, unseen
from fem_ecology.solve.coupling import Coupling, coupling
from fem_ecology.solve.failures import breakdown
from fem_ecology.solve.linear import NEGLIGIBLE, configure
from fem_ecology.solve.options import defaults
from fem_ecology.solve.prospects import Prospects
from fem_ecology.solve.remnants import Remnants
from fem_ecology.solve.stepper import SEEN, SHORTEST_START, Record, Stepper

# Both carry nothing from step to step but the state, so a checkpoint restarts them exactly.
_SCHEMES = {
    "imex": {"ts_type": "arkimex", "ts_arkimex_type": "3"},
    "implicit": {"ts_type": "rosw", "ts_rosw_type": "ra34pw2"},
    "explicit": {"ts_type": "rk"},
}
_CONTROL = {
    "ts_adapt_wnormtype": "infinity",
    "ts_max_snes_failures": -1,
    "ts_max_step_rejections": 60,
    # Left to keep a Jacobian for a step, PETSc keeps it for ever once a stage has failed. `_causes` keeps it.
    "ts_rosw_recompute_jacobian": True,
}
_IMEX_REACH = 2.0  # a step times the reactions' rate. Near the limit of stability, 3.7, errors go unseen
_LEAST_STEP = 1e-9  # of the time, for a remnant: a fixed quota takes it through zero
_MOST_TRIES = 20  # of a step that ends in NaN


class Petsc(Stepper):
    """`imex` takes movement implicitly and reactions explicitly. `implicit` takes both implicitly."""

    def __init__(
        self, operator: Assembled, record: Record, tolerance: float, has_events: bool, method: str
    ) -> None:
        super().__init__(operator.equations, record, tolerance)
        self.operator, self._prospects = operator, Prospects(operator)
        self._remnants = Remnants(self.space, self._may_return(has_events), peaks_only=True)
        self._solution, self._floor_vector = operator.vector(), operator.vector()
        self.ts = ts = PETSc.TS().create(self.space.comm)
        ts.setSolution(self._solution)
        ts.setExactFinalTime(PETSc.TS.ExactFinalTime.STEPOVER)
        ts.setMaxTime(PETSc.INFINITY)
        ts.setErrorIfStepFails(False)
        self._part = "all"
        with defaults(_SCHEMES[method] | _CONTROL):
            kind = PETSc.Options().getString("ts_type")
            if kind in ("rk", "ssp", "euler"):
                ts.setRHSFunction(_weakly(self._explicit), operator.vector(), args=("all",))
            else:
                split = method == "imex" and kind == "arkimex"
                self._part = "movement" if split else "all"
                ts.setIFunction(_weakly(self._residual), operator.vector())
                ts.setIJacobian(_weakly(self._jacobian), operator.matrix(self._part))
                if split:
                    ts.setRHSFunction(_weakly(self._explicit), operator.vector(), args=("reaction",))
                snes = ts.getSNES()
                snes.setType("ksponly" if kind == "rosw" or (split and self._is_linear()) else "newtonls")
                snes.setTolerances(rtol=1e-9, atol=NEGLIGIBLE, stol=1e-12, max_it=12)
                configure(snes.getKSP(), self.space, _weakly(self._coupling))
            ts.setFromOptions()
        self._assembled_for: tuple[float, ...] | None = None
        self._steps_as_given = any(PETSc.Options().hasName(name) for name in ("ts_dt", "ts_time_step"))
        self._own_floors = not PETSc.Options().hasName("ts_atol")

    @property
    def state(self) -> Floats:
        """See `Stepper`."""
        return self._state

    def start(self, state: Floats) -> None:
        """See `Stepper`."""
        self._note_highest(self.space.maxima(state))
        self._restore(state, state[:0])
        self.expect_change()
        highest = np.array(self.record.highest)  # which explicit steps or an event may have left too low
        fading.update(self.equations.names, self.record, highest > 0, highest < self._seen_above(), False)

    def _restore(self, state: Floats, own_rows: Floats) -> None:
        self._state = np.array(state)
        self.ts.restartStep()

    def step(self, stop: float, most: int = 1) -> None:
        """See `Stepper`."""
        ts, record, operator = self.ts, self.record, self.operator
        if not record.dt:
            speed = self.space.maxima(np.abs(operator.rate(record.t, self._state))) / self._floors()
            record.dt = min(1e-2 / max(float(np.nanmax(speed, initial=0)), 1e-300), 1e-3 * (stop - record.t))
            record.dt = max(record.dt, SHORTEST_START * record.t)  # an emptied species allows none at all
        if not self._steps_as_given:
            self._plan(record.dt, stop)
            times = self._window[:1] if self._autonomous else self._window  # growth may begin within it
            record.dt = min(record.dt, *map(self._longest_step, times))
        for _ in range(_MOST_TRIES):
            dt = self._plan(record.dt, stop)
            state = self._try(dt)
            taken = dt if ts.getTime() == record.t + dt else ts.getTime() - record.t
            depth, *highest = self.space.maxima([np.nan_to_num(-state, nan=np.inf), *state])
            if np.isfinite([depth, *highest]).all():
                break
            # PETSc's maximum norm overlooks NaN, as from a stage that strays under a root.
            record.dt, record.rejected_steps = taken / 4, record.rejected_steps + 1
            ts.restartStep()
        else:
            raise breakdown(self.equations, record.t, self._state)
        # A step that was cut short to land on a stop is no reason for short steps after it.
        record.dt = max(ts.getTimeStep(), record.dt if ts.getTimeStep() >= taken == dt else 0.0)
        self._state, earlier, before = state, self._state, np.array(record.highest)
        self._note_highest(np.array(highest))
        self._finish(taken, stop, state, -depth)
        self._watch_fading(before)
        if not self._steps_as_given and (decline := self._remnants.decline(self._change(taken, earlier))):
            record.dt = min(record.dt, max(self._growth_reach(order=3) / decline, _LEAST_STEP * record.t))

    def _watch_fading(self, before: Floats) -> None:
        names, record, levels = self.equations.names, self.record, self._seen_above()
        faded = fading.update(names, record, before >= levels, np.array(record.highest) < levels, True)
        if faded.any():
            t, state = self._window[1], self._off_zero(self._state)
            fading.note_prospects(record, self._prospects.could_grow(t, state, faded, levels))

    def _longest_step(self, t: float) -> float:
        equations, state, slopes = self.equations, self._state, self._slopes(t)
        rare_below = self._seen_above()
        growth = max(
            unseen.rare_growth(self.operator, t, state, slopes, rare_below),
            unseen.instability(self.operator, t, state, slopes, rare_below, SEEN * self.tolerance),
        )
        pace = growth / self._growth_reach(order=3)
        if self._part == "movement":
            pace = max(pace, unseen.reaction_radius(equations, t, state, slopes) / _IMEX_REACH)
        return 1 / max(pace, 1e-300)

    def _slopes(self, t: float) -> Floats:
        return self.equations.reaction_slopes(t, self._differentiable(self._state))

    def _differentiable(self, state: Floats) -> Floats:
        """A state close to this one, at which slopes are finite."""
        return self._off_zero(state) if self.equations.has_steep_roots else state

    def _coupling(self) -> Coupling:
        changes = self.ts.getTimeStep() * self._slopes(self._window[0]) if self._part == "all" else None
        return coupling(self.equations, changes, np.maximum(self._floors(), NEGLIGIBLE))

    def _try(self, dt: float) -> Floats:
        """The state after the step that PETSc accepts, of this length or less."""
        ts, record, operator = self.ts, self.record, self.operator
        free_dropped(self.space.comm)
        operator.view(self._solution.array)[:] = self._state
        if self._own_floors:
            operator.view(self._floor_vector.array)[:] = self.tolerance * self._floors(dt)[:, None]
            ts.setTolerances(rtol=self.tolerance, atol=self._floor_vector)
        ts.setTime(record.t)
        ts.setTimeStep(dt)
        before = ts.getStepRejections(), ts.getKSPIterations(), ts.getSNESIterations()
        ts.step()
        if ts.getConvergedReason() < 0:
            self._blame_the_linear_solver()
            raise breakdown(self.equations, record.t, self._state)
        record.rejected_steps += ts.getStepRejections() - before[0]
        record.krylov_iterations += ts.getKSPIterations() - before[1]
        record.linear_solves += ts.getSNESIterations() - before[2]
        return np.array(operator.view(self._solution.array_r), order="C")

    def _blame_the_linear_solver(self) -> None:
        reasons = PETSc.KSP.ConvergedReason
        if self.ts.getSNES().getKSP().getConvergedReason() == reasons.DIVERGED_MAX_IT:
            raise SolverError(
                f"The linear solver does not converge at t = {self.record.t:.6g}, however short the step. "
                'Try a direct one: solver.petsc = { pc_type = "lu", pc_factor_mat_solver_type = "mumps" }.'
            )

    def _is_linear(self) -> bool:
        names = self.equations.names
        return all(e.names.isdisjoint(names) for one in self.equations.each for e in one.movement.expressions)

    def _rate(self, t: float, u: Any, part: str) -> Floats:
        self.record.stages += 1
        self.record.awake_stages += 1
        with np.errstate(all="ignore"):
            return np.asarray(self.operator.rate(self._within_step(t), self.operator.view(u.array_r), part))

    def _explicit(self, _: Any, t: float, u: Any, out: Any, part: str) -> None:
        self.operator.view(out.array)[:] = self._rate(t, u, part)

    def _residual(self, _: Any, t: float, u: Any, u_dot: Any, out: Any) -> None:
        self.operator.view(out.array)[:] = self.operator.view(u_dot.array_r) - self._rate(t, u, self._part)

    def _causes(self, t: float, shift: float) -> tuple[float, ...] | None:
        """All that the matrix depends on, unless that includes the state of the present stage."""
        if self.ts.getType() == "rosw":  # every stage takes the Jacobian of the step's start
            return shift, self.record.steps
        if self._part != "movement" or not self._is_linear():
            return None
        steady = self.equations.coefficients.is_autonomous(
            *(e for one in self.equations.each for e in (one.pace, *one.movement.expressions))
        )
        return shift, 0.0 if steady else t

    def _jacobian(self, _: Any, t: float, u: Any, u_dot: Any, shift: float, free: Any, matrix: Any) -> None:
        t = self._within_step(t)
        if (causes := self._causes(t, shift)) and causes == self._assembled_for:
            return  # an untouched matrix keeps its preconditioner
        self._assembled_for = causes
        state = self._differentiable(self.operator.view(u.array_r))
        self.operator.jacobian(t, state, self._part, into=matrix)
        matrix.scale(-1.0)
        matrix.shift(shift)
        if free != matrix:
            free.assemble()


def _weakly[T](method: Callable[..., T]) -> Callable[..., T]:
    """Python's collector cannot see through PETSc, so a TS that held its stepper would never be freed."""
    reference: Any = weakref.WeakMethod(method)
    return lambda *args: reference()(*args)
