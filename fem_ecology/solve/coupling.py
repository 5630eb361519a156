"""How the matrix of an implicit step ties nodes and species together, which decides how it is solved."""

from dataclasses import dataclass, replace

import numpy as np

from fem_ecology.fem.equations import Equations
from fem_ecology.fem.partition import Floats
from fem_ecology.fem.space import Space
from fem_ecology.models.expression import ONE, ZERO
from fem_ecology.solve.totals import eliminate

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
        fleeting: Species that are short-lived everywhere. With them worked out, no fast exchange is left.
        joined: Whether there are none such, yet one species feeds another so fast that they move as one.
        only_exchange: Whether, besides that, species hardly act on each other.
        whirls: Whether a predator and its prey, or the like, would circle each other within the step.
    """

    units: Floats | None
    one_way: bool
    fleeting: tuple[int, ...] = ()
    joined: bool = False
    only_exchange: bool = False
    whirls: bool = False


def coupling(equations: Equations, changes: Floats | None, sizes: Floats) -> Coupling:
    """`changes` are the reactions' slopes times the step, if the matrix holds them. Collective."""
    space = equations.space
    crowding = equations.crowding[:, : space.n_owned]
    choosy = [index for index, one in enumerate(equations.each) if one.movement.crowding != ONE]
    one_way = bool(choosy) or equations.drifts
    apart = Coupling(crowding if choosy else None, one_way)
    if changes is None:
        return apart
    damping = 1 + np.abs(changes.diagonal().T)
    if space.maxima([-changes * changes.swapaxes(0, 1) / (damping * damping[:, None])])[0] > _FAST_WHIRL:
        return replace(apart, whirls=True)
    blocks = np.eye(len(sizes))[..., None] - changes * sizes[:, None] / sizes[:, None, None]
    gain, harm = _gain_and_harm(space, blocks)
    if gain <= _FAST_GAIN:
        return apart
    if fleeting := _take_out_fleeting(space, blocks):
        _, harm = _gain_and_harm(space, blocks)
    if choosy:  # those that rest gather where those that roam do
        rests = [ZERO in (one.pace, one.movement.diffusion) for one in equations.each]
        crowding = np.where(np.array(rests)[:, None], crowding[choosy[0]], crowding)
    steered = any(
        not expr.names.isdisjoint({*equations.names} - {name})
        for name, equation in zip(equations.names, equations.each, strict=True)
        for expr in equation.movement.expressions
    )
    only_exchange = harm <= _FAST_HARM and not steered
    return Coupling(sizes[:, None] * crowding, one_way or not fleeting, fleeting, not fleeting, only_exchange)


def _gain_and_harm(space: Space, blocks: Floats) -> list[float]:
    harms = blocks * ~np.eye(len(blocks), dtype=bool)[..., None]
    return [*space.maxima([-harms, harms])]


def _take_out_fleeting(space: Space, blocks: Floats) -> tuple[int, ...]:
    """Eliminate the shortest-lived species until no fast gain is left. None count if that fails."""
    found: list[int] = []
    while _gain_and_harm(space, blocks)[0] > _FAST_GAIN:
        least_losses = -space.maxima(-blocks.diagonal().T)
        if not least_losses[pivot := int(least_losses.argmax())] > _FAST_GAIN:
            return ()
        found.append(pivot)
        eliminate(blocks, pivot, [row for row in range(len(blocks)) if row not in found])
        blocks[pivot] = blocks[:, pivot] = 0
    return tuple(found)
