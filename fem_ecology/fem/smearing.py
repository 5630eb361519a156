"""Where cells are too large for a drift, as when diffusion is added to keep it free of wiggles."""

from collections.abc import Collection, Iterator
from typing import Any

import numpy as np

from fem_ecology.fem.attraction import clumping_warnings
from fem_ecology.fem.equations import Equations
from fem_ecology.fem.laws import Movement
from fem_ecology.fem.partition import Floats
from fem_ecology.fem.space import Space
from fem_ecology.fem.transport import transports
from fem_ecology.fem.weak_form import STEADY_PECLET
from fem_ecology.models.expression import Expr

_GOLDEN = 0.6180339887  # its multiples are out of step with any season
_MOST_SPELLS = 32  # each costs a pass over the cells
_STEEP = 0.4  # of the drift that makes wiggles. The ratio of densities across a cell is then 5% too high.


def drift_warnings(equations: Equations, t: float, state: Floats) -> Iterator[str]:
    """What to tell a user whose cells are too large for the drift. Collective."""
    yield from clumping_warnings(equations, t, state)
    for index, name in enumerate(equations.names):
        added, steep = smearing(equations, index, t, state)
        if added > 0.05:
            yield (
                f"To keep '{name}' free of wiggles, {added:.0%} of its exchange between nodes is added "
                "diffusion. Drift outruns diffusion across a cell, or many triangles are obtuse. Smaller "
                "cells add less."
            )
        elif equations.each[index].movement.taxis and steep > 0.25:
            yield (
                f"What '{name}' follows by taxis changes steeply within a cell, so it may gather too "
                "strongly. Use smaller cells, or a preference where the map jumps."
            )


def smearing(
    equations: Equations, index: int, t: float, state: Floats, spans: Floats | None = None
) -> tuple[float, float]:
    """The shares of a species' diffusive flux that are added, and that meet steep drift. Collective.

    Drift that changes is judged by these densities, under the currents of some times up to `t`: the
    middles of some `spans` that follow one another, if those are given.
    """
    law, fixed = equations.each[index].movement, transports(equations)[index]
    if fixed or not (law.is_carried and t):
        return fixed.smearing if fixed else 0.0, 0.0
    is_steady = equations.coefficients.is_autonomous(*law.expressions)
    spells = _spells(equations, t) if spans is None else (_middles(spans), spans)
    times, weights = ([t], [1.0]) if is_steady else spells
    u = equations.space.part.with_ghosts(state)
    with np.errstate(all="ignore"):
        added, steep, whole = np.dot(weights, [_fluxes(equations, law, time, u, index) for time in times])
    return added / (whole or 1), steep / (whole or 1)


def washout_warnings(
    equations: Equations, rare: Collection[str], spans: Floats | None = None
) -> Iterator[str]:
    """Short of wiggles, central differences still overstate the loss v²/4D to a current. Collective.

    One that changes is judged in the middles of some `spans` that follow one another.
    """
    laws = {name: one.movement for name, one in zip(equations.names, equations.each, strict=True)}
    is_even = all(
        one.names.isdisjoint(equations.coefficients.spatial) and "habitat" not in one.ops
        for one in equations.expressions
    )
    if is_even and not any(law.sides for law in laws.values()):  # there is nowhere worse to be carried to
        return
    for name in (name for name in rare if laws[name].velocity and name not in equations.crowded_diffusions):
        sums = np.zeros((2, len(equations.space.part.cells)))
        if spans is None or equations.coefficients.is_autonomous(*laws[name].expressions):
            sums, how = sums + _losses(equations, laws[name], 0.0), "about"
        else:
            how = "up to"  # a brief flood does not reach that loss
            for t, span in zip(_middles(spans), spans, strict=True):
                sums += span * _losses(equations, laws[name], t)
        excess, loss = sums
        if (mean := equations.space.mean_of(excess / np.where(loss > 0, loss, 1))) > 0.05:
            yield (
                f"On these cells, drift may wash '{name}' out {how} {mean:.0%} too fast. Halving them would "
                "leave under a quarter of that."
            )


def _losses(equations: Equations, law: Movement, t: float) -> Floats:
    """In each cell, the excess loss and the true one, but for a factor."""
    space, coefficients, D = equations.space, equations.coefficients, law.diffusion
    values = coefficients.values(t, "cells") | dict.fromkeys(equations.names, 0.0)
    ratios = [v / (D if isinstance(D, Expr) else D[axis][axis]) for axis, v in enumerate(law.velocity)]
    with np.errstate(all="ignore"):
        steepness = np.linalg.norm(
            [coefficients.mixed(one, values, space.cell_shares) for one in ratios], axis=0
        )
        peclet = steepness * space.cell_sizes.at(0.0, "cells") / 2
        loss = np.where(np.isfinite(peclet), peclet**2, 0)
        return np.array([loss * np.where(peclet <= 1, 2 / (1 + np.sqrt(1 - peclet**2)) - 1, 0), loss])


def _middles(spans: Floats) -> Floats:
    return np.asarray(np.cumsum(spans) - spans / 2)


def _spells(equations: Equations, end: float) -> tuple[Any, Any]:
    """Some times up to `end`, and how long each stands for. A brief flood has its own."""
    edges = np.unique(np.concatenate([[0], end * (1 - np.arange(8) * _GOLDEN % 1), equations.pulses(end)]))
    starts, spans = edges[:-1], np.diff(edges)
    # Spells are drawn evenly from the briefest to the longest, so floods and lulls keep their shares.
    steps = np.arange(count := min(len(spans), _MOST_SPELLS))
    drawn = np.argsort(spans)[((steps + steps * _GOLDEN % 1) * len(spans) / count).astype(int)]
    # A tide is slack in the middle of each, so they are seen at all stages.
    return starts[drawn] + spans[drawn] * ((0.1 + steps * np.sqrt(2)) % 1), spans[drawn]


def _fluxes(equations: Equations, law: Movement, t: float, u: Floats, index: int) -> Floats:
    """The integrals of the diffusive flux: what is added, what meets steep drift, and the whole."""
    space, coefficients = equations.space, equations.coefficients
    corners = space.part.points[space.part.cells]
    at_nodes = coefficients.values(t) | dict(zip(equations.names, u, strict=True))
    means = u[:, space.part.slot_of_vertex[space.part.cells]].mean(axis=2)
    values = coefficients.values(t, "cells") | dict(zip(equations.names, means, strict=True))

    def in_cells(expr: Expr) -> Floats:
        return coefficients.mixed(expr, values, space.cell_shares)

    velocity = np.zeros((len(corners), space.dimension))
    for axis, component in enumerate(law.velocity):
        velocity[:, axis] = in_cells(component)
    for cue, strength in law.taxis:
        velocity += in_cells(strength)[:, None] * _gradient(space, coefficients.mixed(cue, at_nodes))
    diameter = np.linalg.norm(corners - np.roll(corners, 1, axis=1), axis=2).max(axis=1)
    needed = np.linalg.norm(velocity, axis=1) * diameter / STEADY_PECLET[space.dimension]
    own = in_cells(law.least_diffusion)
    slope = np.linalg.norm(_gradient(space, u[index]), axis=1)
    slope[slope * diameter < 1e-9 * means[index]] = 0  # rounding
    whole = slope * np.maximum(needed, own)
    fluxes = slope * np.maximum(needed - own, 0), whole * (needed > _STEEP * own), whole
    sound = np.where(np.isfinite(needed), fluxes, 0)  # a cue such as log(u) has no value on a hostile coast
    return space.integrals(np.array([space.lump(flux) / space.mass for flux in sound]))


def _gradient(space: Space, at_slots: Floats) -> Floats:
    corners, values = (
        space.part.points[space.part.cells],
        at_slots[space.part.slot_of_vertex[space.part.cells]],
    )
    rises = (values[:, 1:] - values[:, :1])[..., None]
    return np.asarray(np.linalg.solve(corners[:, 1:] - corners[:, :1], rises)[..., 0])
