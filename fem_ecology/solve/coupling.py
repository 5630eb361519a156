"""How the matrix of an implicit step ties nodes and species together, which decides how it is solved."""

from dataclasses import dataclass

import numpy as np

from fem_ecology.fem.equations import Equations
from fem_ecology.fem.partition import Floats
from fem_ecology.models.expression import ONE

# A step times the rate at which one species feeds, or harms, another.
_FAST_GAIN, _FAST_HARM = 5.0, 1.0


@dataclass(frozen=True)
class Coupling:
    """What `Multigrid` must know.

    Attributes:
        joint_sizes: The species' orders of magnitude, if one feeds another so fast that they move as one.
        only_exchange: Whether, besides that, they hardly act on each other.
        one_way: Whether an unknown may act on another far more than that acts on it. So it is with drift,
            with preference, and between joined species wherever one is absent.
    """

    joint_sizes: Floats | None
    only_exchange: bool
    one_way: bool


def coupling(equations: Equations, changes: Floats | None, sizes: Floats) -> Coupling:
    """`changes` are the reactions' slopes times the step, if the matrix holds them. Collective."""
    biased = any(one.movement.drifts or one.movement.crowding != ONE for one in equations.each)
    if changes is None:
        return Coupling(None, False, biased)
    gains = changes * sizes[:, None] / sizes[:, None, None] * ~np.eye(len(sizes), dtype=bool)[..., None]
    gain, harm = equations.space.maxima([gains, -gains]).tolist()
    if gain <= _FAST_GAIN:
        return Coupling(None, False, biased)
    steered = any(
        not expr.names.isdisjoint({*equations.names} - {name})
        for name, equation in zip(equations.names, equations.each, strict=True)
        for expr in equation.movement.expressions
    )
    return Coupling(sizes, harm <= _FAST_HARM and not steered, True)
