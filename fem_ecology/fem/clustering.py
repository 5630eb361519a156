"""Species that gather in some pixels of a raster, by preference or by ecological diffusion."""

from collections.abc import Mapping

import numpy as np

from fem_ecology.fem.coefficients import Coefficients
from fem_ecology.fem.grain import grain_of
from fem_ecology.fem.partition import Floats
from fem_ecology.models.evaluate import evaluate
from fem_ecology.models.expression import Expr, substitute, symbol

_LEAST = 1e-6  # of the mean density: at none, a ratio of densities would have no value


def with_mean_over_pixels(coefficients: Coefficients, crowding: Expr) -> Expr:
    """A preference from one raster as its mean over each cell; any other as it is. Collective."""
    if not (name := coefficients.only_raster(crowding)):
        return crowding
    levels, weights = _levels(coefficients, crowding, name, "cells")
    return coefficients.add_map(coefficients.label(crowding, name), (weights * levels).sum(axis=0))


def over_pixels(coefficients: Coefficients, crowdings: Mapping[str, Expr], exprs: list[Expr]) -> list[Expr]:
    """The means around each node of some expressions of densities. Collective.

    Args:
        coefficients: It gains the maps that the means need.
        crowdings: By species, what its density is in proportion to: an expression of one raster.
        exprs: In terms of the mean densities. So are the results.
    """
    for name in dict.fromkeys(filter(None, map(coefficients.only_raster, crowdings.values()))):
        grain, sides = grain_of(coefficients.space, coefficients.source(name)), list[dict[str, Expr]]()
        ratios = {}
        for species, crowding in crowdings.items():
            if name in crowding.names:
                levels, weights = _levels(coefficients, crowding, name, "nodes")
                ratios[species] = (levels / (weights * levels).sum(axis=0).clip(1e-300)).clip(_LEAST)
        for side, word in enumerate(("low", "high")):
            sides.append({name: coefficients.add_map(f"{word} {name}", None, grain.values["nodes"][side])})
            for species, ratio in ratios.items():
                gathered = coefficients.add_map(f"{species} at {word} {name}", None, ratio[side])
                sides[side][species] = gathered * symbol(species)
        low, high = (
            coefficients.add_map(f"share of {word} {name}", None, share)
            for word, share in zip(("low", "high"), grain.weights["nodes"], strict=True)
        )
        exprs = [
            e
            if e.names.isdisjoint(sides[0])
            else low * substitute(e, sides[0]) + high * substitute(e, sides[1])
            for e in exprs
        ]
    return exprs


def _levels(coefficients: Coefficients, crowding: Expr, name: str, where: str) -> tuple[Floats, Floats]:
    """Its values at the two pixels, and their weights. Where either is unsound, that of the mean pixel."""
    grain, constants = grain_of(coefficients.space, coefficients.source(name)), coefficients.model.constants
    levels, plain = (
        evaluate(crowding, {**constants, name: pixels})
        for pixels in (grain.values[where], coefficients.rasters[name].at(0.0, where))
    )
    return np.where((np.isfinite(levels) & (levels >= 0)).all(axis=0), levels, plain), grain.weights[where]
