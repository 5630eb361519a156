"""Whether small populations grow at one rate, whatever their proportions."""

from collections.abc import Iterator
from itertools import compress
from typing import Any

import numpy as np

from fem_ecology.fem.equations import Equations
from fem_ecology.fem.partition import Floats
from fem_ecology.models.calculus import at_poles, derivative, has_kink_in
from fem_ecology.models.expression import COMPARISONS, ZERO, Expr, walk

_GUARD = 1e-6  # the most that a divisor is taken to be raised by, only to keep it from zero
_TRACE = 1e-30
_FAINT_TRACE = 1e-200  # its twentieth root is still negligible, but its square underflows


def has_slopes(equations: Equations, t: float, state: Floats) -> bool:
    """Whether the Jacobian is right for each absent species alone, unlike that of √u. Collective."""
    absent_somewhere = equations.space.maxima((state == 0) * equations.free) > 0
    return all(
        _has_limit(equations, t, state, alone, rows=np.ones_like(alone), others=0.0)
        for alone in np.eye(len(state), dtype=bool)[absent_somewhere]
    )


def grow_as_one(equations: Equations, t: float, state: Floats, rare: Any) -> bool:
    """Whether `rare` species have one growth rate, whatever their proportions. Collective.

    With births of min(M, F) or M*F/(M + F) they have none. Other species that are absent vanish first.
    """
    names = [*compress(equations.names, rare)]
    if len(names) > 1 and has_kink_in((equation.reaction for equation in equations.each), names):
        counted = rare[:, None] & (equations.free > 0)
        trace = _FAINT_TRACE if equations.has_steep_roots else _TRACE
        if not _agree(equations, t, [state, *_with_traces(state, trace * counted)], counted, counted):
            return False
    if _is_hidden_by_guard(equations, t, state, rare):
        return False
    return _has_limit(equations, t, state, rare, rows=rare, others=1e-20)


def may_invade_jointly(equations: Equations, t: float, state: Floats) -> bool:
    """Whether the absent species could do together what no eigenvalue shows. Collective."""
    absent = equations.space.maxima(state) == 0
    return bool(absent.sum() > 1 and not grow_as_one(equations, t, state, absent))


def _has_limit(equations: Equations, t: float, state: Floats, by: Any, rows: Any, others: float) -> bool:
    """Whether the slopes of some `rows` `by` some species, finite at a pole, are their limits there.

    `others` is the size of the other species' traces, against that of theirs.
    """
    parts = [part for equation in equations.each for part in walk(equation.reaction)]
    by, rows = (chosen[:, None] & (equations.free > 0) for chosen in (by, rows))
    if any(part.op in COMPARISONS for part in parts) and _jumps(equations, t, state, by & (state == 0)):
        return False
    if not (poles := at_poles(parts, equations.names)):
        return True
    is_tail = ((state != 0) & (state < _FAINT_TRACE)).any(axis=0)  # of a population that lives elsewhere
    at_zero = equations.at_nodes(poles, t, state).any(axis=0) & (by & (state == 0)).any(axis=0) & ~is_tail
    if not equations.space.maxima([at_zero])[0] > 0:
        return True
    divisors = at_poles((part for part in parts if part.op == "div"), equations.names) or [ZERO]

    def agree_with(trace: float) -> bool:
        traces = np.where(by, trace, others * trace) * at_zero
        nearby = [*_with_traces(state, traces)] if others else [np.maximum(state, traces)]
        everyone = np.maximum(nearby, 1e-20 * trace * at_zero)
        underflows = [equations.at_nodes(divisors, t, one)[:, at_zero].any() for one in everyone]
        if equations.space.maxima([underflows])[0] > 0:
            return False
        return _agree(equations, t, [state, *nearby], rows & at_zero, by)

    return agree_with(_TRACE) or (equations.has_steep_roots and agree_with(_FAINT_TRACE))


def _is_hidden_by_guard(equations: Equations, t: float, state: Floats, rare: Any) -> bool:
    """Whether growth rises once densities outweigh a guard, such as the 1e-12 in M*F/(M + F + 1e-12)."""
    names, counted = [*compress(equations.names, rare)], rare[:, None] & (equations.free > 0)
    parts = (part for equation in equations.each for part in walk(equation.reaction) if part.op == "div")
    if not (quotients := [part for part in parts if not part.args[1].names.isdisjoint(names)]):
        return False

    def highest(exprs: list[Expr]) -> Floats:
        return equations.space.maxima(np.abs(equations.at_nodes(exprs, t, state)))

    # With a slope of its own above the line, it is a true half-saturation.
    guards = [
        size
        for size, one in zip(highest([one.args[1] for one in quotients]), quotients, strict=True)
        if size <= _GUARD and not highest([derivative(one.args[0], name) for name in names]).any()
    ]
    if not (guard := max(guards, default=0)):
        return False
    beneath, above = (
        equations.reaction_slopes(t, one) * (counted[:, None] & counted)
        for one in (state, np.maximum(state, 100 * guard * counted))
    )
    gain, size = equations.space.maxima([above - beneath, np.abs(beneath)])
    return bool(gain > 0.01 * size)


def _jumps(equations: Equations, t: float, state: Floats, absent: Any) -> bool:
    """Whether the least trace of a species makes its rate jump, as under a harvest of h*(u > 0)."""
    if not equations.space.maxima([absent])[0] > 0:
        return False
    change = equations.reactions(t, state + _FAINT_TRACE * absent) - equations.reactions(t, state)
    return bool(equations.space.maxima([(np.abs(change) > _TRACE) & absent])[0] > 0)


def _with_traces(state: Floats, traces: Floats) -> Iterator[Floats]:
    """Each species in turn is the least rare."""
    for first in range(len(state)):
        yield np.maximum(state, traces * np.roll(np.geomspace(1, 1e-8, len(state)), first)[:, None])


def _agree(equations: Equations, t: float, states: list[Floats], rows: Any, columns: Any) -> bool:
    absent = states[0] == 0  # what these do to those present changes no eigenvalue
    matter = rows[:, None] & columns & (absent[:, None] | ~absent)
    first, *others = (equations.reaction_slopes(t, one) * matter for one in states)
    slack = 1e-8 * np.abs(first).max(axis=(0, 1)) + 1e-15
    return not equations.space.maxima([[(np.abs(one - first) > slack).any() for one in others]])[0]
