"""How much a coefficient varies within cells, by class or by pixel. All here is collective."""

import math
from itertools import product

import numpy as np

from fem_ecology.fem.equations import Equations
from fem_ecology.fem.grain import Grain, grain_of
from fem_ecology.fem.space import Space
from fem_ecology.models.evaluate import evaluate
from fem_ecology.models.expression import Expr, in_habitat
from fem_ecology.models.sources import Raster

NOTABLE = 0.1
_BARRIER = 0.02  # of the mean conductance in a cell
_FEW_CELLS = 4


def is_grainy(space: Space, grain: Grain) -> bool:
    """Whether much of a raster's variance lies within cells."""
    values, weights = grain.values["cells"], grain.weights["cells"]
    means = (weights * values).sum(axis=0)
    within = space.mean_of((weights * (values - means) ** 2).sum(axis=0))
    return within > NOTABLE * space.mean_of((means - space.mean_of(means)) ** 2) + 1e-12 * space.mean_of(
        means**2
    )


def is_uneven(equations: Equations, expr: Expr, by_class: bool = False) -> bool:
    """Whether its `unevenness` is worth a warning."""
    return unevenness(equations, expr, by_class) > NOTABLE


def unevenness(equations: Equations, expr: Expr, by_class: bool) -> float:
    """By what share its harmonic mean within a cell falls short of its plain mean, over the landscape."""
    space, coefficients = equations.space, equations.coefficients
    by_class = by_class and bool(space.landscape.cover) and "habitat" in expr.ops
    maps = grains(equations, expr.names, changing=True)
    if not (by_class or maps):
        return 0.0
    values = coefficients.values(0.0, "cells") | dict.fromkeys(equations.names, 1.0)
    ratio = np.ones(len(space.part.cells))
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
        return space.mean_of(np.nan_to_num(1 - 1 / ratio).clip(0, 1))


def shortfall(equations: Equations, expr: Expr) -> float:
    """For an expression of one raster: the same for its total, leaving out the pixels where it is zero."""
    ((name, grain),) = grains(equations, expr.names).items()
    levels = evaluate(expr, {**equations.model.constants, name: grain.values["cells"]})
    is_counted = np.isfinite(levels) & (levels > 1e-6 * np.nanmax(levels, axis=0))
    weights, levels = grain.weights["cells"] * is_counted, np.where(is_counted, levels, 1)
    harmonic = weights.sum(axis=0) ** 2 / (weights / levels).sum(axis=0).clip(1e-300)
    plain = equations.space.mean_of((weights * levels).sum(axis=0))
    return 1 - equations.space.mean_of(harmonic) / plain if plain else 0.0


def grains(equations: Equations, used: frozenset[str], changing: bool = False) -> dict[str, Grain]:
    """Those of the fixed rasters among some symbols, and perhaps of the `changing` ones too."""
    names = sorted(used if changing else used - equations.coefficients.temporal)
    sources = {name: equations.model.parameters.get(name) for name in names}
    return {name: grain_of(equations.space, one) for name, one in sources.items() if isinstance(one, Raster)}


def has_thin_barrier(equations: Equations, conductance: Expr) -> bool:
    """Whether more than a few cells hold a bit of barrier, far from any cell that it fills."""
    space, coefficients = equations.space, equations.coefficients
    shapes = coefficients.shapes(conductance)
    by_class = space.landscape.cover and "habitat" in conductance.ops
    maps = grains(equations, conductance.names)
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
    return bool(leaking > max(_FEW_CELLS * (space.dimension - 1), NOTABLE * edge))
