"""The time steps that carry a guess towards the steady state, or the cycle, that a run would reach."""

from typing import NamedTuple

import numpy as np

from fem_ecology.errors import SolverError
from fem_ecology.fem.partition import Floats
from fem_ecology.scenario.scenario import Scenario
from fem_ecology.solve.integrator import Integrator
from fem_ecology.solve.newton import Newton
from fem_ecology.solve.returns import Flags

# The work allowed. It is counted in stages, so that the answer depends on no clock.
_STAGES = {"compiled": 20_000, "assembled": 1_000}
_IMPLICIT_STEPS = 60
_LOOKS = 8  # at the state, each time that t doubles
_TREND = 1.2  # a factor on a total in that time


class Course(NamedTuple):
    """The last state, and how the densities behaved while t last doubled."""

    last: Floats
    mean: Floats
    swings: bool
    bands: tuple[Floats, ...] = ()  # the least and the greatest totals, for each doubling

    def trending(self) -> Flags:
        """The species whose troughs and crests have shifted the same way, unlike those of a cycle."""
        if not self.swings or len(self.bands) < 2:
            return np.zeros(len(self.last), bool)
        before, after = self.bands[-2:]
        return np.asarray((after > _TREND * before).all(axis=0) | (before > _TREND * after).all(axis=0))


def follow(scenario: Scenario, newton: Newton, guess: Floats) -> Course | None:
    """Step in time until little changes, or the work allowed is done. None if the run breaks down."""
    space = newton.space
    pace = (space.maxima(np.abs(newton.operator.rate(0.0, guess))) / newton.usual).max()
    if not 0 < pace < np.inf:
        return Course(guess, guess, False) if pace == 0 else None
    integrator, span = Integrator(scenario, space).start(guess), float(1 / pace)
    record, peaks, course = integrator.record, space.maxima(guess), Course(guess, guess, False)

    def exhausted() -> bool:
        if record.method != "explicit":
            return record.steps > _IMPLICIT_STEPS
        return record.stages > _STAGES[integrator.stepper.operator.name]

    while True:
        first, mean, path = (state := course.last), np.zeros_like(guess), np.zeros(len(guess))
        totals = [space.integrals(first)]
        for t in integrator.t + span * np.arange(1, _LOOKS + 1) / _LOOKS:
            try:
                for _ in integrator.steps(t):
                    if exhausted():
                        return course._replace(last=integrator.state.copy())
                    totals.append(space.integrals(integrator.state))
            except SolverError:
                return None
            path += space.integrals(np.abs(integrator.state - state))
            state = integrator.state.copy()
            mean += state / _LOOKS
        highest, change = space.maxima(state), space.maxima(np.abs(state - first))
        peaks = np.maximum(peaks, highest)
        gone = (np.maximum(highest, change) < 1e-9 * peaks) & (highest <= space.maxima(first))
        moving = (change > 0.01 * highest) & ~gone
        swings = (moving & (path > 2 * space.integrals(np.abs(state - first)))).any()
        band = np.array([np.min(totals, axis=0), np.max(totals, axis=0)])
        course, span = Course(state, mean, bool(swings), (*course.bands, band)), integrator.t
        # A small population that still grows will matter later, however little it changes now.
        gain = space.maxima(np.divide(state, first, out=np.ones_like(state), where=first > 1e-280))
        growing = gain > (1.0001 if record.steps < 200 else 1.1)
        if not (moving | growing).any() or integrator.t > newton.horizon:
            return course
