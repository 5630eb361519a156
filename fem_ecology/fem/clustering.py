"""Species that gather in some pixels of a raster, by preference or by ecological diffusion."""

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass
from functools import cache, cached_property, reduce
from operator import add

import numpy as np

from fem_ecology.fem.coefficients import Coefficients
from fem_ecology.fem.grain import grain_of
from fem_ecology.fem.partition import Floats
from fem_ecology.models.evaluate import evaluate
from fem_ecology.models.expression import (
    COMPARISONS,
    ONE,
    ZERO,
    Expr,
    call,
    rewrite,
    substitute,
    symbol,
    walk,
)
from fem_ecology.models.terms import summands

_LEAST = 1e-30  # of the mean density: at none, a ratio of densities would have no value
_NUDGE = 1e-9
_ZERO_SIDE = 2
_GUARD = 1e-5  # of a capacity: what only keeps a divisor from zero
_MOSTLY = 0.8  # two maps of the same ponds need not agree along their edges

type Side = tuple[Expr, dict[str, Expr]]  # its share, and the raster and the densities there


def with_mean_over_pixels(coefficients: Coefficients, crowding: Expr) -> Expr:
    """A preference from one raster as its mean over each cell; any other as it is. Collective."""
    if not (name := coefficients.only_raster(crowding)):
        return crowding
    means, unsound = coefficients.pixel_means(crowding, name)
    plain = evaluate(crowding, coefficients.values(0.0, "cells"))
    label = coefficients.label(crowding, name)
    return coefficients.add_map(label, np.where((unsound > 1e-6) & ~(means > 0), plain, means))


def over_pixels(
    coefficients: Coefficients,
    crowdings: Mapping[str, Expr],
    exprs: Mapping[str, Expr],
) -> list[Expr]:
    """The means around each node of some expressions of densities. Collective.

    Args:
        coefficients: It gains the maps that the means need.
        crowdings: By species, what its density is in proportion to: an expression of one raster.
        exprs: By the species that each changes, in terms of the mean densities. So are the results.
    """
    brakes = _brakes(exprs, frozenset(coefficients.species), coefficients.sessile)
    for name in dict.fromkeys(filter(None, map(coefficients.only_raster, crowdings.values()))):
        gathering = {species: k for species, k in crowdings.items() if name in k.names}
        sides = _sides(coefficients, name, gathering)
        exprs = {
            own: _Mean(coefficients, name, gathering.keys(), sides, brakes, expr)()
            for own, expr in exprs.items()
        }
    return [*exprs.values()]


def _brakes(exprs: Mapping[str, Expr], species: frozenset[str], sessile: Collection[str]) -> dict[Expr, bool]:
    """The parts such as 1 − V/K by which a species crowds itself, and whether that species is sessile."""
    return {
        part: own in sessile
        for own, expr in exprs.items()
        for part in walk(expr)
        if part.op == "sub" and part.args[0] == ONE and part.args[1].op == "div"
        if part.names & species == {own} and own not in part.args[1].args[1].names
    }


@dataclass(frozen=True, eq=False)
class _Mean:
    """Term by term. One without a species that gathers keeps the mean pixel, as it would with none about."""

    coefficients: Coefficients
    raster: str
    gathering: Collection[str]
    sides: list[Side]
    brakes: Mapping[Expr, bool]
    expr: Expr

    def __call__(self) -> Expr:
        return self._times(ONE, self.expr)

    @cached_property
    def _times(self) -> Callable[[Expr, Expr], Expr]:
        return cache(self._mean_times)  # an expression may hold one part many times

    @cached_property
    def _at(self) -> Callable[[Expr, int, bool], Expr]:
        return cache(self._at_side)

    @cached_property
    def _has_zeros_masked(self) -> bool:
        """Whether the expression has another raster that is zero where this one is, or habitats there."""
        coefficients, space = self.coefficients, self.coefficients.space

        def zeros_of(name: str) -> Floats:
            return grain_of(space, coefficients.source(name)).weights["nodes"][_ZERO_SIDE:].sum(axis=0)

        def lies_in(part: Floats, whole: Floats) -> bool:
            both, alone = space.integrals(np.array([np.minimum(part, whole), part])[:, : space.n_owned])
            return bool(both > _MOSTLY * alone)

        zeros, others = zeros_of(self.raster), sorted(self.expr.names - {self.raster})
        masks = [zeros_of(name) for name in others if coefficients.only_raster(symbol(name))]
        if "habitat" in self.expr.ops:
            masks.append(sum((s for s in space.node_shares.values() if lies_in(s, zeros)), 0 * zeros))
        return any(lies_in(zeros, mask) for mask in masks)

    def _mean_times(self, factor: Expr, part: Expr) -> Expr:
        """The mean of a product, whose `factor` has no species that gathers."""
        term = part if factor == ONE else factor * part
        if self._is_plain(part):
            return term
        if part.op in ("add", "sub", "neg", "habitat"):
            return Expr(part.op, tuple(self._times(factor, arg) for arg in part.args), part.label)
        if part.op == "where" and self._is_plain(part.args[0]):
            test, a, b = part.args
            if self.raster not in test.names:
                return call("where", test, self._times(factor, a), self._times(factor, b))
            if ZERO not in (a, b) and self._is_plain(a) != self._is_plain(b):  # the plain branch stands apart
                then, otherwise = call("where", test, a, 0), call("where", test, 0, b)
                return self._times(factor, then) + self._times(factor, otherwise)
            (a_apart, a_rest), (b_apart, b_rest) = map(self._apart, (a, b))
            if (a_apart, b_apart) != (ZERO, ZERO):  # and so do the terms of other species in a branch
                apart, rest = call("where", test, a_apart, b_apart), call("where", test, a_rest, b_rest)
                return self._times(factor, apart) + self._times(factor, rest)
        if part.op in ("mul", "div"):
            living, plain = (
                part.args[::-1] if part.op == "mul" and self._is_plain(part.args[0]) else part.args
            )
            if self._is_plain(plain) and self.raster in plain.names:
                return self._times(Expr(part.op, (factor, plain)), living)
            if self._is_plain(plain):
                return Expr(part.op, (self._times(factor, living), plain))
        self.coefficients.gauged.update(walk(term))
        term = _masked(term, self.raster)
        is_guarded = any(one.op in COMPARISONS and self.raster in one.names for one in walk(term))
        first, *others = (
            share * self._at(term, index, is_guarded) for index, (share, _) in enumerate(self.sides)
        )
        return sum(others, first)

    def _apart(self, part: Expr) -> tuple[Expr, Expr]:
        """Of a sum: the terms with species, but with neither the raster nor gatherers; and the others."""
        terms = summands(part)
        species = self.coefficients.species
        plain = [term for term in terms if self._is_plain(term) and self.raster not in term.names]
        apart = [term for term in plain if not term.names.isdisjoint(species)]
        rest = [term for term in terms if term not in apart]
        return (reduce(add, apart), reduce(add, rest or [ZERO])) if apart else (ZERO, part)

    def _at_side(self, part: Expr, side: int, is_guarded: bool) -> Expr:
        species = self.coefficients.species
        # Behind a guard, the mean pixel would count the zeros twice for a species that roams over them.
        if part in self.brakes and self._is_plain(part) and (self.brakes[part] or not is_guarded):
            return part
        if side == _ZERO_SIDE and part.op == "div" and part.args[1].names.isdisjoint(species):
            top, bottom = part.args
            if self._vanishes(bottom) and self._has_zeros_masked:  # but it is not known where in the cell
                return self._at(top, side, is_guarded) / bottom
        if not part.args:
            return substitute(part, self.sides[side][1])
        return Expr(part.op, tuple(self._at(arg, side, is_guarded) for arg in part.args), part.label)

    def _is_plain(self, part: Expr) -> bool:
        return part.names.isdisjoint(self.gathering)

    def _vanishes(self, divisor: Expr) -> bool:
        """Whether it is next to nothing where the raster is zero."""
        anywhere = rewrite(divisor, lambda part: sum(part.args, ZERO) if part.op == "habitat" else part)
        values = dict.fromkeys(anywhere.names, 1.0) | dict(self.coefficients.model.constants)
        at_zero, at_one = (abs(evaluate(anywhere, values | {self.raster: pixel})) for pixel in (0, 1))
        if not at_zero < _GUARD * at_one:
            return False
        self.coefficients.folded |= divisor.names
        return True


def _masked(term: Expr, raster: str) -> Expr:
    """A product such as (K > 0) u (1 − u/K) is zero where its mask is, though the rest has no value there."""

    def masks(part: Expr) -> list[Expr]:
        if part.op in ("mul", "div", "neg"):
            return [mask for arg in part.args[: 2 if part.op == "mul" else 1] for mask in masks(arg)]
        is_switch = part.op in COMPARISONS or (
            part.names == {raster} and not part.ops.isdisjoint(COMPARISONS)
        )
        return [part] if is_switch and raster in part.names else []

    @cache
    def visit(part: Expr, is_factor: bool = False) -> Expr:
        if raster not in part.names or not part.args:
            return part
        is_product = part.op in ("mul", "div", "neg")
        args = (visit(arg, is_product and (part.op == "mul" or not i)) for i, arg in enumerate(part.args))
        masked = Expr(part.op, tuple(args), part.label)
        for mask in masks(part) if is_product and not is_factor else ():
            masked = call("where", mask, masked, 0)
        return masked

    return visit(term)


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
