"""Where it matters that the habitats or pixels within a cell are taken to be well mixed."""

from collections.abc import Iterable, Iterator, Mapping

import numpy as np

from fem_ecology.fem.attraction import attraction_warnings
from fem_ecology.fem.comparisons import comparison_warnings
from fem_ecology.fem.equations import Equations
from fem_ecology.fem.laws import Equation
from fem_ecology.fem.unevenness import (
    NOTABLE,
    grains,
    has_thin_barrier,
    is_grainy,
    is_uneven,
    shortfall,
    unevenness,
)
from fem_ecology.models.calculus import derivative
from fem_ecology.models.expression import COMPARISONS, ONE, ZERO, Expr, call, in_habitat, substitute, walk


def mixing_warnings(equations: Equations, events: Iterable[Mapping[str, Expr]] = ()) -> Iterator[str]:
    """What to tell a user whose map is finer than the cells. Collective."""
    yield from comparison_warnings(equations, events)
    yield from attraction_warnings(equations)
    for name, equation in zip(equations.names, equations.each, strict=True):
        conductance = equation.movement.least_diffusion * equation.movement.crowding
        if name in equations.clustering and equations.model.species[name].movement != "ecological":
            conductance = equation.movement.least_diffusion * equations.clustering[name]
        if has_thin_barrier(equations, conductance):
            yield (
                f"Some ground that bars '{name}' is thinner than a cell. Scattered bits do no harm, but a "
                "road or a fence leaks far too much. Draw it as a habitat, whose edges the cells follow."
            )
        if _is_stuck_in_a_mixture(equations, name, equation):
            yield (
                f"'{name}' does not move, but has one density for all the habitats or pixels around a node, "
                "as if it moved freely among them. In a habitat only a few cells wide it may be far off, or "
                "die out. Use smaller cells there."
            )
        if (excess := unevenness(equations, conductance, by_class=True)) > NOTABLE:
            yield (
                f"A cell takes the mean diffusion of '{name}' over its classes or pixels. Ground that is "
                "slow or shunned holds a population back more than that: the true value may be up to "
                f"{excess:.0%} lower. Smaller cells lessen that."
            )
        if (excess := _unseen_crowding(equations, name)) > NOTABLE:
            yield (
                f"'{name}' has the mean capacity of a cell's pixels. Moving evenly over them, it would be "
                f"crowded in the poor ones, and up to {excess:.0%} fewer. Use smaller cells, or give it a "
                "preference if it avoids those pixels."
            )
        if (excess := _overkill(equations, name, equation)) > NOTABLE:
            yield (
                f"Some ground kills '{name}' within less than a cell. It takes up to half a cell too much "
                f"along its edge, where {excess:.0%} of the cells with growth lie. Use smaller cells, or "
                "draw it as a habitat, whose edges the cells follow."
            )
        if _gathers_unseen(equations, name, equation):
            yield (
                f"'{name}' would gather in some pixels of each cell, but is taken to be spread evenly. Its "
                "growth may be far off. Use cells as small as the pixels, or let it gather by a preference "
                "from one raster or land cover, and give its reaction no other map."
            )


def _is_stuck_in_a_mixture(equations: Equations, name: str, equation: Equation) -> bool:
    space = equations.space
    if name not in equations.coefficients.sessile:
        return False
    met = equations.model.expand(equations.model.species[name].reaction).names
    for other, crowding in equations.clustering.items():
        if other in met and is_uneven(equations, crowding):
            return True
    if len({derivative(in_habitat(equation.reaction, one), name) for one in space.cell_shares}) < 2:
        return False
    shares = np.array([*space.node_shares.values()])[:, : space.n_owned]
    return bool((space.integrals(shares * (1 - shares)) > NOTABLE * space.integrals(shares)).any())


def _unseen_crowding(equations: Equations, name: str) -> float:
    """By what share the harmonic mean of a roaming species' capacity falls short of the plain mean."""
    if name in equations.clustering or name in equations.coefficients.sessile:
        return 0.0
    coefficients, reaction = equations.coefficients, equations.model.species[name].reaction
    quotients = [part.args for part in walk(equations.model.expand(reaction)) if part.op == "div"]
    capacities = [K for top, K in quotients if top.names.intersection(equations.names) == {name}]
    return max(
        (
            shortfall(equations, K)
            for K in capacities
            if coefficients.only_raster(K) and K.ops.isdisjoint(COMPARISONS)
        ),
        default=0.0,
    )


def _overkill(equations: Equations, name: str, equation: Equation) -> float:
    """Of the cells in which a lone, rare species grows, the share with a corner that it cannot cross."""
    space, coefficients, law = equations.space, equations.coefficients, equation.movement
    if coefficients.is_uniform(substitute(equation.reaction, dict.fromkeys(equations.names, ONE))):
        return 0.0
    if name in coefficients.sessile or "habitat" in law.crowding.ops:
        return 0.0
    index, corners = equations.names.index(name), space.part.slot_of_vertex[space.part.cells]
    growth = derivative(equations.differentiable_reactions[index][index], name)
    at_nodes = coefficients.values() | dict.fromkeys(equations.names, 0.0)
    in_cells = coefficients.values(0.0, "cells") | dict.fromkeys(equations.names, 1.0)
    maps = [in_cells[one] for one in sorted(growth.names & coefficients.spatial)]
    shares = [*maps, *(space.cell_shares.values() if "habitat" in growth.ops else ())]
    if not shares or not space.maxima(~(np.abs(one * (1 - one)) < 1e-6) for one in shares).any():
        return 0.0  # every edge lies between cells
    with np.errstate(all="ignore"):
        rates = coefficients.mixed(growth, at_nodes)[corners]
        if "habitat" in growth.ops and not space.landscape.cover:  # cells follow drawn edges
            for habitat, share in space.cell_shares.items():
                own = coefficients.mixed(in_habitat(growth, habitat), at_nodes)
                rates[share > 0.5] = own[corners[share > 0.5]]
        diffusion = coefficients.mixed(equation.pace * law.least_diffusion, in_cells, space.cell_shares)
    grows = rates.max(axis=1) > 0
    kills = -rates.min(axis=1) * space.cell_sizes.at(0.0, "cells") ** 2 > diffusion
    edge, whole = (space.mean_of(cells.astype(float)) for cells in (grows & kills & (diffusion > 0), grows))
    return edge / (whole or 1)


def _gathers_unseen(equations: Equations, name: str, equation: Equation) -> bool:
    """Whether densities differ much within cells, in a way that the reactions are not told of."""
    law, coefficients, species = equation.movement, equations.coefficients, equations.model.species[name]
    if equation.reaction == ZERO:
        return False
    pulls = [strength * cue for cue, strength in law.taxis if coefficients.is_fixed(strength, cue)]
    if pulls and is_uneven(equations, call("exp", sum(pulls, ZERO) / law.least_diffusion), by_class=True):
        return True
    if name not in equations.clustering:
        is_ecological = species.movement == "ecological" and law.crowding == ONE
        if is_uneven(equations, law.least_diffusion if is_ecological else equations.pixel_crowding[name]):
            return True
    # It may gather where another map, that of its reaction or of a partner, is high or low.
    crowding, reaction = (
        equations.clustering.get(name, law.crowding),
        equations.model.expand(species.reaction),
    )
    partners = [k for other, k in equations.clustering.items() if other in reaction.names]
    others = frozenset().union(reaction.names, *(k.names for k in partners)) - crowding.names
    if not is_uneven(equations, crowding, by_class=True):
        return False
    if name in equations.clustering and equations.space.landscape.cover and "habitat" in reaction.ops:
        return True
    return any(is_grainy(equations.space, grain) for grain in grains(equations, others).values())
