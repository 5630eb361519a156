"""Whether small populations grow at one rate, whatever their proportions."""

from collections.abc import Iterator
from itertools import compress
from typing import Any

import numpy as np

from fem_ecology.fem.equations import Equations
from fem_ecology.fem.partition import Floats
from fem_ecology.models.calculus import at_poles, has_kink_in
from fem_ecology.models.expression import COMPARISONS, ZERO, walk

_TRACE = 1e-30
_FAINT_TRACE = 1e-200  # its twentieth root is still negligible, but its square underflows


def has_slopes(equations: Equations, t: float, state: Floats, among: Any = True) -> bool:
    """Whether the slopes `among` some species have one limit, however those absent tend to zero. Collective.

    The Jacobian is finite where a divisor is zero, but stands for nothing if they do not: N*P/(N + P) has a
    limit where one species is absent, and none where both are. Species not `among` them vanish first.
    """
    parts = [part for equation in equations.each for part in walk(equation.reaction)]
    counted = np.reshape(among, (-1, 1)) & (equations.free > 0)
    if any(part.op in COMPARISONS for part in parts) and _jumps(equations, t, state, counted & (state == 0)):
        return False
    if not (poles := at_poles(parts, equations.names)):
        return True
    at_zero = equations.at_nodes(poles, t, state).any(axis=0) & counted.any(axis=0)
    if not equations.space.maxima([at_zero])[0] > 0:
        return True
    divisors = at_poles((part for part in parts if part.op == "div"), equations.names) or [ZERO]

    def agree_with(trace: float) -> bool:
        nearby = [*_with_traces(state, np.where(counted, trace, 1e-20 * trace) * at_zero)]
        underflows = [equations.at_nodes(divisors, t, one)[:, at_zero].any() for one in nearby]
        if equations.space.maxima([underflows])[0] > 0:
            return False
        return _agree(equations, t, [state, *nearby], counted & at_zero)

    return agree_with(_TRACE) or (equations.has_steep_roots and agree_with(_FAINT_TRACE))


def grow_as_one(equations: Equations, t: float, state: Floats, rare: Any) -> bool:
    """Whether `rare` species have one growth rate. With births of min(M, F) they have none. Collective."""
    names = [*compress(equations.names, rare)]
    if len(names) > 1 and has_kink_in((equation.reaction for equation in equations.each), names):
        counted = rare[:, None] & (equations.free > 0)
        trace = _FAINT_TRACE if equations.has_steep_roots else _TRACE
        if not _agree(equations, t, [state, *_with_traces(state, trace * counted)], counted):
            return False
    return has_slopes(equations, t, state, rare)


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


def _agree(equations: Equations, t: float, states: list[Floats], counted: Any) -> bool:
    absent = states[0] == 0  # what these do to those present changes no eigenvalue
    matter = counted & counted[:, None] & (absent[:, None] | ~absent)
    first, *others = (equations.reaction_slopes(t, one) * matter for one in states)
    slack = 1e-8 * np.abs(first).max(axis=(0, 1)) + 1e-15
    return not equations.space.maxima([[(np.abs(one - first) > slack).any() for one in others]])[0]
