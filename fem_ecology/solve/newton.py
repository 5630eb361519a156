"""Two ways to a steady state from near it: Newton's method by SNES, and pseudo-transient continuation."""

from collections.abc import Callable, Sequence
from functools import cached_property, partial
from typing import Any

import numpy as np

from fem_ecology.errors import SolverError
from fem_ecology.fem.assembled import Assembled
from fem_ecology.fem.partition import Floats
from fem_ecology.parallel import PETSc
from fem_ecology.solve.conserved import Conserved
from fem_ecology.solve.failures import breakdown
from fem_ecology.solve.resolvent import Jacobian, Resolvent, own_errors, use_as_solver

_CONVERGED = 1e-9  # Newton's step, relative to each species' highest density
_PSEUDO_STEPS = 300  # in a round
_MOST_ROUNDS = 10


class Newton:
    """Both keep densities from going negative, and conserved totals at those of `guess`. Collective."""

    def __init__(self, operator: Assembled, guess: Floats) -> None:
        self.operator, self.space, self._guess = operator, operator.space, guess
        self.usual = usual_densities(self.space.maxima(guess))
        self.conserved = Conserved([(operator, 0.0)], self.usual)

    @cached_property
    def horizon(self) -> float:
        """The longest time worth following. Later, endless growth would pass for rest."""
        try:
            return 1 / Jacobian(self.operator, 0.0, self._guess).nudge
        except SolverError:  # no derivative at zero density
            return 1 / Jacobian(self.operator, 0.0, self._guess + self.usual[:, None]).nudge

    def solve(self, state: Floats, per_head: Sequence[bool] = ()) -> Floats | None:
        """The steady state that Newton's method reaches, if it does.

        For the species marked in `per_head` it solves F/u = 0, and so is not drawn to states without them.
        """
        operator, state = self.operator, state.copy()
        operator.equations.hold(0.0, state)
        solution, sizes = operator.vector(state), [np.inf, np.inf]
        resolvents: list[Resolvent] = []

        def residual(_: Any, u: Any, out: Any) -> None:
            operator.view(out.array)[:] = operator.rate(0.0, operator.view(u.array_r))

        def linearise(_: Any, u: Any, *matrices: Any) -> None:
            # Factors serve for as long as they shrink the step quickly.
            if (
                not resolvents
                or (np.isfinite(sizes[-2]) and not sizes[-1] < 0.1 * sizes[-2])
                or sizes[-1] > 0.02
            ):
                resolvents.clear()
                densities = operator.view(u.array_r)
                jacobian = self._jacobian(densities)
                if per_head:
                    divided = np.array(per_head)[:, None] & (densities > 0)
                    growth = np.where(divided, operator.rate(0.0, densities) / densities, 0)
                    jacobian.matrix.setDiagonal(operator.vector(-growth), PETSc.InsertMode.ADD_VALUES)
                resolvents.append(Resolvent(jacobian, self.conserved))

        def step(rate: Any, back: Any) -> None:
            u = operator.view(solution.array_r)
            change = resolvents[0](operator.view(rate.array_r), self._guess - u)
            sizes.append(self._size(change, u))
            limits = (-0.7 * u, np.where(u > 0, 2 * u, np.inf)) if per_head else (-0.999 * u, None)
            operator.view(back.array)[:] = -np.clip(np.nan_to_num(change), *limits)

        def verdict(snes: Any, iteration: int, norms: tuple[float, ...]) -> int:
            reason = PETSc.SNES.ConvergedReason
            # Rounding can stop the step from shrinking, if the equations are ill-conditioned.
            if not norms[2] or sizes[-1] < _CONVERGED or 0.9 * sizes[-2] < sizes[-1] < 100 * _CONVERGED:
                return int(reason.CONVERGED_SNORM_RELATIVE)
            stuck = iteration > 12 and not sizes[-1] < 0.5 * max(sizes[-10:-5])
            return int(reason.DIVERGED_MAX_IT if stuck or iteration >= snes.max_it else reason.ITERATING)

        snes = PETSc.SNES().create(self.space.comm)
        snes.setFunction(residual, operator.vector())
        snes.setJacobian(linearise, operator.matrix())
        snes.setTolerances(max_it=60)
        snes.getLineSearch().setType("basic")
        snes.setFromOptions()
        snes.setConvergenceTest(verdict)
        use_as_solver(snes.getKSP(), step)
        with np.errstate(all="ignore"), own_errors():
            snes.solve(None, solution)
        converged = snes.getConvergedReason() > 0
        state = np.array(operator.view(solution.array_r), order="C")
        snes.destroy()
        resolvents.clear()
        state[self.space.maxima(state) < 1e-11 * self.usual] = 0
        if converged and per_head:  # steps per head are also tiny where a density is, however fast it grows
            checked = self.solve(state)
            return checked if checked is not None and self._size(checked - state, state) < 1e-5 else None
        return state if converged else None

    @property
    def per_head(self) -> list[Callable[[Floats], Floats | None]]:
        """Ways to `solve`: by head where that is natural, and then for stages that feed each other too."""
        natural = tuple(self.operator.equations.proportional)
        return [partial(self.solve, per_head=one) for one in dict.fromkeys([natural, (True,) * len(natural)])]

    def relax(self, state: Floats) -> Floats | None:
        """Follow the dynamics in ever longer implicit steps, and finish by Newton's method."""
        operator, dt, calm = self.operator, 0.0, 1e-2
        first, path = state, np.zeros(len(state))
        for count in range(_MOST_ROUNDS * _PSEUDO_STEPS):
            if count and not count % _PSEUDO_STEPS:
                if not self._is_crossing(first, state, path):
                    break
                first, path = state, np.zeros(len(state))
            rate = operator.rate(0.0, state)
            if (pace := self._size(rate, state)) == np.inf:
                raise breakdown(operator.equations, 0.0, state)
            dt = min(dt or 1 / max(pace, 1e-300), self.horizon)
            change = Resolvent(self._jacobian(state), self.conserved, 1 / dt)(rate, self._guess - state)
            size, scales = self._size(change, state), self._scales(state)
            # A step too long for a growing species sends it below zero, and to the wrong steady state.
            overshoot = self.space.maxima([-(state + change) / scales])[0]
            if not (size < 0.5 and overshoot < 1e-3):
                dt /= 4
                continue
            before, state = state, np.maximum(state + change, 0.1 * state)
            path += self.space.integrals(np.abs(state - before))
            if size < calm:
                if (found := self.solve(state)) is not None:
                    return found
                calm = size / 100
            dt *= float(np.clip(0.25 / max(size, 1e-3), 0.5, 10))
        return None

    def _is_crossing(self, first: Floats, last: Floats, path: Floats) -> bool:
        """Whether a front is crossing a long landscape: a total moves one way, but not with its peak."""
        gains = np.abs(self.space.integrals(last - first))
        is_direct = (path < 2 * gains) & (gains > 0.02 * self.space.integrals(np.maximum(first, last)))
        then, now = self.space.maxima(first), self.space.maxima(last)
        totals = self.space.integrals(first) * now, self.space.integrals(last) * then
        # In a mere decay, the total keeps its ratio to the peak.
        has_spread = np.abs(np.subtract(*totals)) > 0.02 * np.maximum(*totals)
        return bool((is_direct & has_spread & (now < 2 * then)).any())

    def _jacobian(self, state: Floats) -> Jacobian:
        return Jacobian(self.operator, 0.0, state).sparing_the_rare(
            [(self.operator, 0.0)], state, self.conserved
        )

    def _scales(self, state: Floats) -> Floats:
        return np.asarray(np.maximum(self.space.maxima(state), 1e-4 * self.usual)[:, None])

    def _size(self, change: Floats, state: Floats) -> float:
        return float(self.space.maxima([np.nan_to_num(np.abs(change) / self._scales(state), nan=np.inf)])[0])


def usual_densities(highest: Floats) -> Floats:
    """A scale for each species. One that is absent borrows the others'."""
    return np.where(highest > 0, highest, highest.max() or 1.0)
