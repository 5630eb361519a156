"""Whether small populations grow at one rate, whatever their proportions."""

from typing import Any

import numpy as np

from fem_ecology.fem.equations import Equations
from fem_ecology.fem.partition import Floats
from fem_ecology.models.expression import walk
from fem_ecology.models.ratios import LEAST_DIVISOR


def has_slopes(equations: Equations, t: float, state: Floats, among: Any = True) -> bool:
    """Whether the slopes `among` some species have one limit, however those absent tend to zero. Collective.

    The Jacobian is finite where a divisor is zero, but stands for nothing if they do not: N*P/(N + P) has a
    limit where one species is absent, and none where both are.
    """
    parts = (part for equation in equations.each for part in walk(equation.reaction))
    divisors = dict.fromkeys(part.args[1] for part in parts if part.op == "div")
    if not (tests := [abs(one) < LEAST_DIVISOR for one in divisors if one.names & {*equations.names}]):
        return True
    counted = np.reshape(among, (-1, 1)) & (equations.free > 0)
    at_zero = equations.at_nodes(tests, t, state).any(axis=0) & counted.any(axis=0)
    if not equations.space.maxima([at_zero])[0] > 0:
        return True
    block = at_zero & counted & counted[:, None]
    slopes, faults = equations.reaction_slopes(t, state) * block, []
    slack = 1e-8 * np.abs(slopes).max(axis=(0, 1)) + 1e-15
    # The others vanish first. Within either group, each species in turn is the least rare.
    for first in range(len(state)):
        traces = np.roll(np.geomspace(1, 1e-8, len(state)), first)[:, None] * np.where(counted, 1e-30, 1e-50)
        nearby = np.maximum(state, traces * at_zero)
        faults.append((np.abs(equations.reaction_slopes(t, nearby) * block - slopes) > slack).any())
        faults.append(equations.at_nodes(tests, t, nearby)[:, at_zero].any())  # too high a power to tell
    return not equations.space.maxima([faults])[0] > 0
