"""Species that gather in some pixels of a raster, by preference or by ecological diffusion."""

from collections.abc import Collection, Mapping
from functools import cache

import numpy as np

from fem_ecology.fem.coefficients import Coefficients
from fem_ecology.fem.grain import grain_of
from fem_ecology.fem.partition import Floats
from fem_ecology.models.evaluate import evaluate
from fem_ecology.models.expression import ONE, Expr, substitute, symbol

_LEAST = 1e-30  # of the mean density: at none, a ratio of densities would have no value
_NUDGE = 1e-9

type Side = tuple[Expr, dict[str, Expr]]  # its share, and the raster and the densities there


def with_mean_over_pixels(coefficients: Coefficients, crowding: Expr) -> Expr:
    """A preference from one raster as its mean over each cell; any other as it is. Collective."""
    if not (name := coefficients.only_raster(crowding)):
        return crowding
    means, unsound = coefficients.pixel_means(crowding, name)
    plain = evaluate(crowding, coefficients.values(0.0, "cells"))
    label = coefficients.label(crowding, name)
    return coefficients.add_map(label, np.where((unsound > 1e-6) & ~(means > 0), plain, means))


def over_pixels(coefficients: Coefficients, crowdings: Mapping[str, Expr], exprs: list[Expr]) -> list[Expr]:
    """The means around each node of some expressions of densities. Collective.

    Args:
        coefficients: It gains the maps that the means need.
        crowdings: By species, what its density is in proportion to: an expression of one raster.
        exprs: In terms of the mean densities. So are the results.
    """
    for name in dict.fromkeys(filter(None, map(coefficients.only_raster, crowdings.values()))):
        gathering = {species: k for species, k in crowdings.items() if name in k.names}
        sides = _sides(coefficients, name, gathering)
        exprs = [_mean(expr, sides, name, gathering.keys()) for expr in exprs]
    return exprs


def _mean(expr: Expr, sides: list[Side], raster: str, gathering: Collection[str]) -> Expr:
    """Term by term. One without a species that gathers keeps the mean pixel, as it would with none about."""

    def times(factor: Expr, part: Expr) -> Expr:
        return part if factor == ONE else factor * part

    @cache
    def mean(factor: Expr, part: Expr) -> Expr:
        if part.names.isdisjoint(gathering):
            return times(factor, part)
        if part.op in ("add", "sub", "neg", "habitat"):
            return Expr(part.op, tuple(mean(factor, arg) for arg in part.args), part.label)
        if part.op in ("mul", "div"):
            living, plain = part.args[
                :: -1 if part.op == "mul" and part.args[0].names.isdisjoint(gathering) else 1
            ]
            if plain.names.isdisjoint(gathering):
                if raster in plain.names:
                    return mean(times(factor, plain) if part.op == "mul" else factor / plain, living)
                return Expr(part.op, (mean(factor, living), plain))
        low, high = (share * substitute(times(factor, part), there) for share, there in sides)
        return low + high

    return mean(ONE, expr)


def _sides(coefficients: Coefficients, name: str, gathering: Mapping[str, Expr]) -> list[Side]:
    grain, middle = (
        grain_of(coefficients.space, coefficients.source(name)),
        coefficients.rasters[name].at(0.0, "nodes"),
    )
    pixels, shares = grain.values["nodes"], grain.weights["nodes"]

    def levels(crowding: Expr, values: Floats) -> Floats:
        return np.asarray(evaluate(crowding, {**coefficients.model.constants, name: values}))

    for crowding in gathering.values():  # where both a preference and a capacity are zero, take the limit
        nudged = pixels + _NUDGE * (middle - pixels)
        pixels = np.where((levels(crowding, pixels) == 0) & (levels(crowding, nudged) > 0), nudged, pixels)
    ratios = {}
    for species, crowding in gathering.items():
        found = levels(crowding, pixels)
        is_sound = (np.isfinite(found) & (found >= 0)).all(axis=0) & found.any(axis=0)
        found = np.where(is_sound, found, 1.0)
        ratios[species] = (found / (shares * found).sum(axis=0).clip(1e-300)).clip(_LEAST)

    def side(index: int, word: str) -> Side:
        def added(what: str, rows: Floats) -> Expr:
            return coefficients.add_map(f"{what} at {word} {name}", None, rows[index])

        densities = {species: added(species, ratio) * symbol(species) for species, ratio in ratios.items()}
        return added("the share", shares), {name: added("the pixel", pixels), **densities}

    return [side(0, "low"), side(1, "high")]
