"""Whether small populations grow at one rate, whatever their proportions."""

from typing import Any

import numpy as np

from fem_ecology.fem.equations import Equations
from fem_ecology.fem.partition import Floats
from fem_ecology.models.expression import call, walk


def has_slopes(equations: Equations, t: float, state: Floats, among: Any = True) -> bool:
    """Whether the slopes `among` some species have one limit, however those absent tend to zero. Collective.

    The Jacobian is finite where a divisor is zero, but stands for nothing if they do not: N*P/(N + P) has a
    limit where one species is absent, and none where both are.
    """
    parts = (part for equation in equations.each for part in walk(equation.reaction))
    divisors = dict.fromkeys(part.args[1] for part in parts if part.op == "div")
    if not (tests := [call("eq", one, 0) for one in divisors if not one.names.isdisjoint(equations.names)]):
        return True
    counted = np.reshape(among, (-1, 1)) & (equations.free > 0)
    doubtful = equations.at_nodes(tests, t, state).any(axis=0) & counted & counted[:, None]
    if not equations.space.maxima([doubtful])[0] > 0:
        return True
    slopes, differs = equations.reaction_slopes(t, state), False
    for first in range(len(state)):  # each species in turn is the least rare
        traces = np.roll(np.geomspace(1e-50, 1e-70, len(state)), first)[:, None]
        nearby = equations.reaction_slopes(t, np.where(counted & (state == 0), traces, state))
        differs |= not np.allclose(nearby[doubtful], slopes[doubtful], rtol=1e-6, atol=1e-15)
    return not equations.space.maxima([[differs]])[0] > 0
