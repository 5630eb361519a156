"""How the matrix of an implicit step ties nodes and species together, which decides how it is solved."""

from dataclasses import dataclass

import numpy as np

from fem_ecology.fem.equations import Equations
from fem_ecology.fem.partition import Floats
from fem_ecology.models.expression import ONE, ZERO

# A step times the rate at which one species feeds, or harms, another.
_FAST_GAIN, _FAST_HARM = 5.0, 1.0
_FAST_WHIRL = 1.0  # the square of a pair's frequency, over the product of their dampings


@dataclass(frozen=True)
class Coupling:
    """What `Multigrid` must know.

    Attributes:
        units: A state that movement and fast exchange would leave about as it is, unless a flat one does.
        one_way: Whether an unknown may act on another far more than that acts on it. So it is with drift,
            with preference, and between joined species wherever one is absent.
        joined: Whether one species feeds another so fast that they move as one.
        only_exchange: Whether, besides that, they hardly act on each other.
        whirls: Whether a predator and its prey, or the like, would circle each other within the step.
    """

    units: Floats | None
    one_way: bool
    joined: bool = False
    only_exchange: bool = False
    whirls: bool = False


def coupling(equations: Equations, changes: Floats | None, sizes: Floats) -> Coupling:
    """`changes` are the reactions' slopes times the step, if the matrix holds them. Collective."""
    crowding = equations.crowding[:, : equations.space.n_owned]
    choosy = [index for index, one in enumerate(equations.each) if one.movement.crowding != ONE]
    gain = harm = whirl = 0.0
    if changes is not None:
        gains = changes * sizes[:, None] / sizes[:, None, None] * ~np.eye(len(sizes), dtype=bool)[..., None]
        damping = 1 + np.abs(changes.diagonal().T)
        whirling = -changes * changes.swapaxes(0, 1) / (damping * damping[:, None])
        gain, harm, whirl = equations.space.maxima([gains, -gains, whirling]).tolist()
    if (whirls := whirl > _FAST_WHIRL) or gain <= _FAST_GAIN:
        drifts = any(one.movement.drifts for one in equations.each)
        return Coupling(crowding if choosy else None, one_way=drifts or bool(choosy), whirls=whirls)
    if choosy:  # those that rest gather where those that roam do
        rests = [ZERO in (one.pace, one.movement.diffusion) for one in equations.each]
        crowding = np.where(np.array(rests)[:, None], crowding[choosy[0]], crowding)
    steered = any(
        not expr.names.isdisjoint({*equations.names} - {name})
        for name, equation in zip(equations.names, equations.each, strict=True)
        for expr in equation.movement.expressions
    )
    only_exchange = harm <= _FAST_HARM and not steered
    return Coupling(sizes[:, None] * crowding, one_way=True, joined=True, only_exchange=only_exchange)
