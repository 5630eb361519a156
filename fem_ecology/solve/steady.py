"""Finds the steady state to which a guess leads, or failing that one near the guess."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from itertools import product
from typing import NamedTuple

import numpy as np

from fem_ecology.errors import InputError, SolverError
from fem_ecology.fem.assembled import Assembled
from fem_ecology.fem.checks import check_coefficients
from fem_ecology.fem.equations import Equations
from fem_ecology.fem.partition import Floats
from fem_ecology.fem.space import Space
from fem_ecology.models.model import Model
from fem_ecology.scenario.scenario import Scenario
from fem_ecology.solve import options
from fem_ecology.solve.approach import Course, follow
from fem_ecology.solve.conserved import Conserved
from fem_ecology.solve.newton import Newton
from fem_ecology.solve.returns import Flags, has_openings, with_returns, with_seeds, without_strays
from fem_ecology.solve.stability import rightmost

_FAINTEST = 1e-30  # a fainter start is raised to this, or its growth would use up the time steps
_COLONISTS = (
    "A species is all but absent from some ground that it reaches and on which it can increase, so a long "
    "run may end elsewhere. Start it there too, or, if it cycles, `continue` from calmer parameters."
)
_UNSETTLED = (
    "The densities swing, and the level of {} was still shifting when the time steps ended, so a long run "
    'may end elsewhere. `run` it, and ask again with start = {{ run = "DIR" }}.'
)


type _Attempts = list[tuple[Callable[[Floats], Floats | None], Floats]]  # methods, and where each starts


class Found(NamedTuple):
    """A steady state, with what is needed to study it."""

    operator: Assembled
    state: Floats
    conserved: Conserved
    doubts: tuple[str, ...] = ()  # to be told if it proves unstable


def require_autonomous(equations: Equations) -> None:
    """Refuse equations that change in time."""
    names = frozenset().union(*(expr.names for expr in equations.expressions))
    if changing := sorted(names & equations.coefficients.temporal):
        raise InputError(
            f"the equations change in time, through '{changing[0]}', so they have no steady state. "
            "Give the changing parameters fixed values. For seasons or a moving habitat, use `persist`."
        )


def find_steady(
    scenario: Scenario, model: Model, space: Space, guess: Floats, nearest: bool = False
) -> Found:
    """A steady state of `model`, with the scenario's solver options. Collective.

    Explicit steps are so cheap that they go first: they end in the basin that the guess belongs to, which
    Newton's method need not. With `nearest` only Newton's method is used, which also finds saddles.
    """
    equations = Equations(model, space)
    require_autonomous(equations)
    check_coefficients(equations, 0.0, 0.0)
    operator, guess = Assembled(equations), guess.copy()
    highest = space.maxima(guess)
    faint = (highest > 0) & (highest < _FAINTEST)
    guess[faint] = guess[faint] / highest[faint, None] * _FAINTEST
    equations.hold(0.0, guess)
    newton, unforced = Newton(operator, guess), Scenario(model, space.landscape, solver=scenario.solver)
    attempts: _Attempts = [(newton.solve, guess)]
    reached = guess > 0  # a species may have no way to other ground
    advice = "Start nearer to the state that you expect, or leave out --nearest."
    if not nearest:
        advice = (
            "There may be none, as beyond a fold or with unchecked growth: `run` shows what happens. "
            'Otherwise start from the end of a run, with start = { run = "DIR" }, or `continue` from easier '
            "parameters."
        )
        if course := follow(unforced, newton, guess):
            reached |= course.last + course.mean > 0
            centres = (_levelled(newton, course.mean, reached), course.mean)
            around: _Attempts = [*product(newton.per_head, centres), (newton.solve, course.mean)]
            onward: _Attempts = [(newton.relax, course.last)]
            attempts = attempts + around + onward if course.swings else onward + attempts + around
        else:
            attempts.append((newton.relax, guess))

    # The centre of a cycle holds every species that takes part. A state that lacks one is a last resort.
    wanted = (
        space.maxima(course.mean) > 1e-6 * newton.usual if not nearest and course and course.swings else False
    )
    fallback = None
    with options.users(scenario.solver.petsc):
        for method, start in attempts:
            try:
                state = method(start)
            except SolverError as error:
                state, advice = None, str(error)
            if state is not None and not (wanted & (space.maxima(state) == 0)).any():
                if not nearest:
                    state = without_strays(space, state, reached)
                # Whether a species could invade the centre of a cycle says nothing of the cycle.
                if not nearest and np.sum(wanted) < 2:
                    state = _after_returns(unforced, newton, state, reached)
                elif not nearest and course:
                    state = _without_doomed(newton, state, course, reached)
                doubts = () if nearest else tuple(_doubts(newton, state, course, reached))
                return Found(operator, state, newton.conserved, doubts)
            fallback = state if fallback is None else fallback
    if fallback is None:
        raise SolverError(f"No steady state without negative densities was found. {advice}")
    lacking = ", ".join(np.array(equations.names)[wanted & (space.maxima(fallback) == 0)])
    doubt = (
        f"From this start the densities swing, and no steady state was found at their centre. This one lacks "
        f"{lacking}, so a run may never come near it. `continue` from calmer parameters may find the centre."
    )
    return Found(operator, fallback, newton.conserved, (doubt,))


def _levelled(newton: Newton, state: Floats, reached: Flags) -> Floats:
    """Each species spread evenly over the ground that it reaches. Closed islands keep their own amounts."""
    conserved, space, ground = newton.conserved, newton.space, reached.astype(float)
    if not len(conserved.weights):
        return (space.integrals(state) / space.integrals(ground).clip(1e-300))[:, None] * reached
    levels = conserved.by_island(state) / conserved.by_island(ground).clip(1e-300)
    return np.asarray(levels[conserved.island].T * reached)


def _doubts(newton: Newton, state: Floats, course: Course | None, reached: Flags) -> Iterator[str]:
    """Why a run may not come to the state, or circle it."""
    if has_openings(newton, state, reached):
        yield _COLONISTS
    if course and (trending := course.trending() & (newton.space.maxima(state) > 0)).any():
        yield _UNSETTLED.format(", ".join(np.array(newton.operator.equations.names)[trending]))


def _after_returns(scenario: Scenario, newton: Newton, state: Floats, reached: Flags) -> Floats:
    """The state with the lost species that would return. Their first outbreak may tip the others."""
    if (richer := with_returns(newton, state, reached)) is state:
        return state
    with suppress(SolverError):
        course = follow(scenario, newton, with_seeds(newton, state, richer))
        if course and (tipped := _other_rest(newton, richer, course.last, reached)) is not None:
            return tipped
    return richer


def _without_doomed(newton: Newton, centre: Floats, course: Course, reached: Flags) -> Floats:
    """The centre of some swings, unless an outbreak has left a species too scarce to recover."""
    space, equations, last = newton.space, newton.operator.equations, course.last

    def declines(index: int, others: Floats) -> bool:
        state = np.vstack([others[:index], last[index], others[index + 1 :]])
        rise, fall = space.maxima(np.array([1, -1])[:, None] * equations.reactions(0.0, state)[index])
        return bool(rise <= 0 < fall)

    def is_fated(rest: Floats) -> bool:
        lost = np.flatnonzero((space.maxima(rest) == 0) & (space.maxima(centre) > 0)).tolist()
        return bool(lost) and all(declines(index, rest) for index in lost)

    scarce = space.maxima(last) < space.maxima(centre) / 2
    doomed = np.array([is_scarce and declines(index, centre) for index, is_scarce in enumerate(scarce)])
    # One that takes part in a cycle is scarce only now and then, and one that lives on it has not fallen.
    mean = space.maxima(course.mean)
    gone = doomed & (mean < space.maxima(centre) / 100) & (space.maxima(last) < mean / 1000)
    with suppress(SolverError):
        if gone.any() and (rest := newton.solve(centre * ~gone[:, None])) is not None and is_fated(rest):
            return rest
        if (
            doomed.any()
            and (rest := _other_rest(newton, centre, last, reached)) is not None
            and is_fated(rest)
        ):
            return rest
    return centre


def _other_rest(newton: Newton, known: Floats, start: Floats, reached: Flags) -> Floats | None:
    """The stable state to which implicit steps lead from a start, if it is not the known one."""
    if (settled := newton.relax(start)) is None:
        return None
    state = with_returns(newton, without_strays(newton.space, settled, reached), reached)
    differs = newton.space.maxima(np.abs(state - known)) > 1e-3 * newton.space.maxima(known)
    is_other = differs.any() and not rightmost(newton.operator, 0.0, state, newton.conserved, 1).unstable
    return state if is_other else None
