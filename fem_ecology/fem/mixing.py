"""Where it matters that the habitats within a cell, or around a node, are taken to be well mixed."""

from collections.abc import Iterator
from itertools import product

import numpy as np

from fem_ecology.fem.equations import Equations
from fem_ecology.fem.partition import Floats
from fem_ecology.fem.space import Space
from fem_ecology.models.calculus import derivative
from fem_ecology.models.evaluate import evaluate
from fem_ecology.models.expression import ONE, ZERO, Expr, in_habitat
from fem_ecology.models.sources import Raster
from fem_ecology.parallel import together

_NOTABLE = 0.1
_BARRIER = 0.02  # of the mean conductance in a cell
_FEW_CELLS = 4


def mixing_warnings(equations: Equations) -> Iterator[str]:
    """What to tell a user whose map is finer than the cells. Collective."""
    space, coefficients = equations.space, equations.coefficients
    for name, equation in zip(equations.names, equations.each, strict=True):
        if _has_thin_barrier(equations, equation.movement.least_diffusion * equation.movement.crowding):
            yield (
                f"Some ground that bars '{name}' is thinner than a cell. Scattered bits do no harm, but a "
                "road or a fence leaks far too much. Draw it as a habitat, whose edges the cells follow."
            )
    if len(space.cell_shares) == 1:
        return

    def mean(in_cells: np.ndarray) -> float:
        return float(space.integrals(np.array([space.lump(in_cells) / space.mass]))[0] / space.mesh.area)

    shares = np.array([*space.node_shares.values()])[:, : space.n_owned]
    mixed = (space.integrals(shares * (1 - shares)) > _NOTABLE * space.integrals(shares)).any()
    for name, equation in zip(equations.names, equations.each, strict=True):
        law, D = equation.movement, equation.movement.least_diffusion
        slopes = {derivative(in_habitat(equation.reaction, habitat), name) for habitat in space.cell_shares}
        still = equation.pace == ZERO or coefficients.model.constants.get(equation.pace.label) == 0
        if mixed and still and len(slopes) > 1:
            yield (
                f"'{name}' does not move, but has one density for all the habitats around a node, as if it "
                "moved freely among them. In a habitat only a few cells wide it may be far off, or die out. "
                "Use smaller cells there."
            )
        if space.landscape.cover and "habitat" in D.ops and law.crowding == ONE and coefficients.is_fixed(D):
            values = coefficients.values(0.0, "cells")
            along, across = (coefficients.mixed(e, values, space.cell_shares) for e in (D, 1 / D))
            with np.errstate(all="ignore"):
                excess = mean(np.nan_to_num(1 - 1 / (along * across)))
            if excess > _NOTABLE:
                yield (
                    f"A cell takes the mean diffusion of '{name}' over its land-cover classes. Slow ground "
                    f"holds a population back more than that: the true value may be up to {excess:.0%} "
                    "lower. Smaller cells lessen that."
                )


def _has_thin_barrier(equations: Equations, conductance: Expr) -> bool:
    """Whether more than a few cells hold a bit of barrier, far from any cell that it fills."""
    space, coefficients = equations.space, equations.coefficients
    shapes = coefficients.shapes(conductance)
    by_class = space.landscape.cover and "habitat" in conductance.ops
    maps = {
        n: s
        for n, s in equations.model.parameters.items()
        if isinstance(s, Raster) and n in conductance.names
    }
    if not (shapes or by_class or maps) or not coefficients.is_fixed(conductance):
        return False
    values = coefficients.values(0.0, "cells")
    mean = least = coefficients.mixed(conductance, values, space.cell_shares)
    sides = [{name: way(values[name].round(6))} for name in shapes for way in (np.floor, np.ceil)]
    sides += [{name: row} for name, source in maps.items() for row in _extremes(space, source)]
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


def _extremes(space: Space, raster: Raster) -> Floats:
    """For each cell, its lowest and highest pixels if they stand out in the land around. Collective."""
    from fem_ecology.landscape.rasters import recoded_means

    def outliers(pixels: Floats) -> Iterator[Floats]:
        low, high = np.fmin.reduce(pixels, axis=None), np.fmax.reduce(pixels, axis=None)
        for end in (low, high):
            is_near = np.abs(pixels - end) <= 1e-3 * (high - low)
            yield from (1.0 * is_near, np.where(is_near, pixels, 0))

    known = space.reusable.setdefault("extremes", {})
    if raster not in known:
        with together(space.comm):
            found = recoded_means(
                raster, space.landscape.projection, space.part.points[space.part.cells], outliers
            )
        shares, sums = found[::2], found[1::2]
        known[raster] = np.where(
            shares > 1e-4, sums / shares.clip(1e-4), space.raster(raster).at(0.0, "cells")
        )
    return np.asarray(known[raster])
