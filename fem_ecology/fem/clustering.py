"""Species that gather in some pixels of a raster, by preference or by ecological diffusion."""

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np

from fem_ecology.fem.coefficients import Coefficients
from fem_ecology.fem.grain import grain_of
from fem_ecology.fem.partition import Floats
from fem_ecology.models.evaluate import evaluate
from fem_ecology.models.expression import COMPARISONS, ONE, ZERO, Expr, call, rewrite, substitute, symbol

_LEAST = 1e-30  # of the mean density: at none, a ratio of densities would have no value
_NUDGE = 1e-9
_ZERO_SIDE = 2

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
        exprs = [_Mean(coefficients, name, gathering.keys(), sides, expr)() for expr in exprs]
    return exprs


@dataclass(frozen=True, eq=False)
class _Mean:
    """Term by term. One without a species that gathers keeps the mean pixel, as it would with none about."""

    coefficients: Coefficients
    raster: str
    gathering: Collection[str]
    sides: list[Side]
    expr: Expr

    def __call__(self) -> Expr:
        return self._times(ONE, self.expr)

    @cached_property
    def _times(self) -> Callable[[Expr, Expr], Expr]:
        return cache(self._mean_times)  # an expression may hold one part many times

    @cached_property
    def _at(self) -> Callable[[Expr, int], Expr]:
        return cache(self._at_side)

    @cached_property
    def _has_other_maps(self) -> bool:
        return "habitat" in self.expr.ops or bool(self.expr.names & self.coefficients.spatial - {self.raster})

    def _mean_times(self, factor: Expr, part: Expr) -> Expr:
        """The mean of a product, whose `factor` has no species that gathers."""
        term = part if factor == ONE else factor * part
        if self._is_plain(part):
            return term
        if part.op in ("add", "sub", "neg", "habitat"):
            return Expr(part.op, tuple(self._times(factor, arg) for arg in part.args), part.label)
        if part.op in ("mul", "div"):
            living, plain = (
                part.args[::-1] if part.op == "mul" and self._is_plain(part.args[0]) else part.args
            )
            if self._is_plain(plain) and self.raster in plain.names:
                return self._times(Expr(part.op, (factor, plain)), living)
            if self._is_plain(plain):
                return Expr(part.op, (self._times(factor, living), plain))
        term = _masked(term, self.raster)
        first, *others = (share * self._at(term, index) for index, (share, _) in enumerate(self.sides))
        return sum(others, first)

    def _at_side(self, part: Expr, side: int) -> Expr:
        species = self.coefficients.species
        if part.op == "div" and part.args[1].names.isdisjoint(species):
            top, bottom = part.args
            if self._is_plain(top) and not top.names.isdisjoint(species):  # another's crowding, as in V/K
                return part
            # Another map may mask these pixels, but it is not known where in the cell.
            if side == _ZERO_SIDE and self._has_other_maps and self._vanishes(bottom):
                return self._at(top, side) / bottom
        if not part.args:
            return substitute(part, self.sides[side][1])
        return Expr(part.op, tuple(self._at(arg, side) for arg in part.args), part.label)

    def _is_plain(self, part: Expr) -> bool:
        return part.names.isdisjoint(self.gathering)

    def _vanishes(self, divisor: Expr) -> bool:
        """Whether it is next to nothing where the raster is zero."""
        anywhere = rewrite(divisor, lambda part: sum(part.args, ZERO) if part.op == "habitat" else part)
        values = dict.fromkeys(anywhere.names, 1.0) | dict(self.coefficients.model.constants)
        at_zero, at_one = (abs(evaluate(anywhere, values | {self.raster: pixel})) for pixel in (0, 1))
        return bool(at_zero < 0.02 * at_one)


def _masked(term: Expr, raster: str) -> Expr:
    """A product such as (K > 0) u (1 − u/K) is zero where its mask is, though the rest has no value there."""
    pending, masked = [term], term
    while pending:
        part = pending.pop()
        pending += part.args if part.op == "mul" else part.args[:1] if part.op in ("div", "neg") else ()
        if part.op in COMPARISONS and raster in part.names:
            masked = call("where", part, masked, 0)
    return masked


def _sides(coefficients: Coefficients, name: str, gathering: Mapping[str, Expr]) -> list[Side]:
    grain = grain_of(coefficients.space, coefficients.source(name))
    middle = coefficients.rasters[name].at(0.0, "nodes")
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

    return [side(index, word) for index, word in enumerate(("low", "high", "zero")[: len(pixels)])]
