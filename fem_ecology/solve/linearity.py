"""Whether small populations grow at one rate, whatever their proportions."""

from collections.abc import Iterator
from itertools import compress
from typing import Any

import numpy as np

from fem_ecology.fem.equations import Equations
from fem_ecology.fem.partition import Floats
from fem_ecology.models.calculus import SPECK, has_kink_among
from fem_ecology.models.expression import walk


def has_slopes(equations: Equations, t: float, state: Floats, among: Any = True) -> bool:
    """Whether the slopes `among` some species have one limit, however those absent tend to zero. Collective.

    The Jacobian is finite where a divisor is zero, but stands for nothing if they do not: N*P/(N + P) has a
    limit where one species is absent, and none where both are. Species not `among` them vanish first.
    """
    parts = (part for equation in equations.each for part in walk(equation.reaction))
    divisors = dict.fromkeys(part.args[1] for part in parts if part.op == "div")
    if not (tests := [abs(one) < SPECK for one in divisors if one.names & {*equations.names}]):
        return True
    counted = np.reshape(among, (-1, 1)) & (equations.free > 0)
    at_zero = equations.at_nodes(tests, t, state).any(axis=0) & counted.any(axis=0)
    if not equations.space.maxima([at_zero])[0] > 0:
        return True
    nearby = [*_with_traces(state, np.where(counted, 1e-30, 1e-50) * at_zero)]
    underflows = [equations.at_nodes(tests, t, one)[:, at_zero].any() for one in nearby]
    if equations.space.maxima([underflows])[0] > 0:
        return False
    return _agree(equations, t, [state, *nearby], counted & at_zero)


def grow_as_one(equations: Equations, t: float, state: Floats, rare: Any) -> bool:
    """Whether `rare` species have one growth rate. With births of min(M, F) they have none. Collective."""
    if has_kink_among((equation.reaction for equation in equations.each), [*compress(equations.names, rare)]):
        counted = rare[:, None] & (equations.free > 0)
        if not _agree(equations, t, [state, *_with_traces(state, 1e-30 * counted)], counted):
            return False
    return has_slopes(equations, t, state, rare)


def _with_traces(state: Floats, traces: Floats) -> Iterator[Floats]:
    """Each species in turn is the least rare."""
    for first in range(len(state)):
        yield np.maximum(state, traces * np.roll(np.geomspace(1, 1e-8, len(state)), first)[:, None])


def _agree(equations: Equations, t: float, states: list[Floats], counted: Any) -> bool:
    first, *others = (equations.reaction_slopes(t, one) * (counted & counted[:, None]) for one in states)
    slack = 1e-8 * np.abs(first).max(axis=(0, 1)) + 1e-15
    return not equations.space.maxima([[(np.abs(one - first) > slack).any() for one in others]])[0]
