"""Where it matters that the habitats or pixels within a cell are taken to be well mixed."""

import math
from collections.abc import Iterator
from itertools import product

import numpy as np

from fem_ecology.fem.equations import Equation, Equations
from fem_ecology.fem.grain import Grain, grain_of
from fem_ecology.models.calculus import derivative
from fem_ecology.models.evaluate import evaluate
from fem_ecology.models.expression import ZERO, Expr, call, in_habitat
from fem_ecology.models.sources import Raster

_NOTABLE = 0.1
_BARRIER = 0.02  # of the mean conductance in a cell
_FEW_CELLS = 4


def mixing_warnings(equations: Equations) -> Iterator[str]:
    """What to tell a user whose map is finer than the cells. Collective."""
    for name, equation in zip(equations.names, equations.each, strict=True):
        conductance = equation.movement.least_diffusion * equation.movement.crowding
        if name in equations.clustering and equations.model.species[name].movement != "ecological":
            conductance = equation.movement.least_diffusion * equations.clustering[name]
        if _has_thin_barrier(equations, conductance):
            yield (
                f"Some ground that bars '{name}' is thinner than a cell. Scattered bits do no harm, but a "
                "road or a fence leaks far too much. Draw it as a habitat, whose edges the cells follow."
            )
        if _is_stuck_in_a_mixture(equations, name, equation):
            yield (
                f"'{name}' does not move, but has one density for all the habitats around a node, as if it "
                "moved freely among them. In a habitat only a few cells wide it may be far off, or die out. "
                "Use smaller cells there."
            )
        if (excess := _unevenness(equations, conductance, by_class=True)) > _NOTABLE:
            yield (
                f"A cell takes the mean diffusion of '{name}' over its classes or pixels. Ground that is "
                "slow or shunned holds a population back more than that: the true value may be up to "
                f"{excess:.0%} lower. Smaller cells lessen that."
            )
        if _gathers_unseen(equations, name, equation):
            yield (
                f"'{name}' would gather in some pixels of each cell, but is taken to be spread evenly. Its "
                "growth may be far off. Use cells as small as the pixels, or let it gather by a preference "
                "from one raster or land cover, and give its reaction no other map."
            )


def _is_stuck_in_a_mixture(equations: Equations, name: str, equation: Equation) -> bool:
    space = equations.space
    still = equation.pace == ZERO or equations.model.constants.get(equation.pace.label) == 0
    if (
        not still
        or len({derivative(in_habitat(equation.reaction, one), name) for one in space.cell_shares}) < 2
    ):
        return False
    shares = np.array([*space.node_shares.values()])[:, : space.n_owned]
    return bool((space.integrals(shares * (1 - shares)) > _NOTABLE * space.integrals(shares)).any())


def _gathers_unseen(equations: Equations, name: str, equation: Equation) -> bool:
    """Whether densities differ much within cells, in a way that the reactions are not told of."""
    law, coefficients, species = equation.movement, equations.coefficients, equations.model.species[name]
    if equation.reaction == ZERO:
        return False
    pulls = [strength * cue for cue, strength in law.taxis if coefficients.is_fixed(strength, cue)]
    if (
        pulls
        and _unevenness(equations, call("exp", sum(pulls, ZERO) / law.least_diffusion), by_class=True)
        > _NOTABLE
    ):
        return True
    crowding = equations.clustering.get(name, law.crowding)
    if name in equations.clustering:
        others = equations.model.expand(species.reaction).names - crowding.names
        has_classes = equations.space.landscape.cover and "habitat" in equation.reaction.ops
        if not (
            has_classes
            or any(
                isinstance(equations.model.parameters.get(n), Raster) for n in others - coefficients.temporal
            )
        ):
            return False
    return _unevenness(equations, crowding, by_class=False) > _NOTABLE


def _unevenness(equations: Equations, expr: Expr, by_class: bool) -> float:
    """By what share its harmonic mean within a cell falls short of its plain mean, over the landscape."""
    space, coefficients = equations.space, equations.coefficients
    by_class = by_class and bool(space.landscape.cover) and "habitat" in expr.ops
    maps = _rasters(equations, expr)
    if not (by_class or maps) or not coefficients.is_fixed(expr):
        return 0.0
    values, ratio = coefficients.values(0.0, "cells"), np.ones(len(space.part.cells))
    with np.errstate(all="ignore"):
        if by_class:
            ratio *= math.prod(coefficients.mixed(e, values, space.cell_shares) for e in (expr, 1 / expr))
        for name, grain in maps.items():
            levels = np.array(
                [
                    coefficients.mixed(expr, values | {name: row}, space.cell_shares)
                    for row in grain.values["cells"]
                ]
            )
            ratio *= (grain.weights["cells"] * levels).sum(axis=0) * (grain.weights["cells"] / levels).sum(
                axis=0
            )
        shortfall = np.nan_to_num(1 - 1 / ratio).clip(0, 1)
    return float(space.integrals(np.array([space.lump(shortfall) / space.mass]))[0] / space.mesh.area)


def _rasters(equations: Equations, expr: Expr) -> dict[str, Grain]:
    names = sorted(expr.names - equations.coefficients.temporal)
    sources = {name: equations.model.parameters.get(name) for name in names}
    return {name: grain_of(equations.space, one) for name, one in sources.items() if isinstance(one, Raster)}


def _has_thin_barrier(equations: Equations, conductance: Expr) -> bool:
    """Whether more than a few cells hold a bit of barrier, far from any cell that it fills."""
    space, coefficients = equations.space, equations.coefficients
    shapes = coefficients.shapes(conductance)
    by_class = space.landscape.cover and "habitat" in conductance.ops
    maps = _rasters(equations, conductance)
    if not (shapes or by_class or maps) or not coefficients.is_fixed(conductance):
        return False
    values = coefficients.values(0.0, "cells")
    mean = least = coefficients.mixed(conductance, values, space.cell_shares)
    sides = [{name: way(values[name].round(6))} for name in shapes for way in (np.floor, np.ceil)]
    sides += [{name: row} for name, grain in maps.items() for row in grain.extremes]
    for side, (habitat, share) in product([{}, *sides], space.cell_shares.items()):
        there = evaluate(in_habitat(conductance, habitat), values | side)
        least = np.fmin(least, np.where(share > 1e-6, there, np.inf))
    partly = least < _BARRIER * mean
    barrier = space.maxima([np.where(partly, least, -np.inf)])[0]
    near_filled = (mean <= 2 * barrier) & ~partly
    for _ in range(2):
        nodes = space.part.with_ghosts(space.lump(1.0 * near_filled)[None])[0]
        near_filled = nodes[space.part.slot_of_vertex[space.part.cells]].any(axis=1)
    own = space.part.slot_of_vertex[space.part.cells[:, 0]] < space.n_owned
    leaking, edge = (space.comm.allreduce(int(np.sum(own & partly & far))) for far in (~near_filled, True))
    return bool(leaking > max(_FEW_CELLS * (space.dimension - 1), _NOTABLE * edge))
