"""Where a comparison on a raster is not made pixel by pixel, and that matters."""

from collections.abc import Iterable, Iterator, Mapping
from itertools import islice, product

import numpy as np

from fem_ecology.fem.equations import Equations
from fem_ecology.fem.grain import grain_of
from fem_ecology.fem.grounds import AXES, SWITCHES
from fem_ecology.fem.unevenness import NOTABLE, grains, is_grainy
from fem_ecology.models.evaluate import evaluate, without_indicators
from fem_ecology.models.expression import (
    COMPARISONS,
    ONE,
    Expr,
    in_habitat,
    number,
    rewrite,
    substitute,
    walk,
)
from fem_ecology.models.model import terms_of

_ACROSS = (0.5, 0.1, 0.9, 0.3, 0.7)  # of the way from one corner of the landscape to the other


def comparison_warnings(equations: Equations, events: Iterable[Mapping[str, Expr]]) -> Iterator[str]:
    """At most one for each raster. Collective."""
    model, coefficients, told = equations.model, equations.coefficients, set()
    settings = [(name, one.initial) for name, one in model.species.items()]
    settings += dict.fromkeys(pair for event in events for pair in event.items() if pair[0] in model.species)
    values = [(name, model.expand(value)) for name, value in settings]
    yield from _of_changing_rasters(equations, [*terms_of(model), *(value for _, value in values)])
    starts = [value for name, value in values if name in coefficients.sessile]
    at_mean = {part for expr in (*equations.expressions, *starts) for part in walk(expr)}
    parts = [*dict.fromkeys(part for expr in (*terms_of(model), *starts) for part in walk(expr))]
    for part in parts:
        variants = _with_fixed_thresholds(equations, part) if part.op in COMPARISONS else []
        if not variants or not (name := coefficients.only_raster(variants[0])) or name in told:
            continue
        variants = [one for one in variants if coefficients.only_raster(one) == name]
        is_gauged = part in coefficients.gauged and part not in at_mean
        local = (_in_one_zone(part, habitat) for habitat in equations.space.cell_shares)
        is_averaged = is_gauged or part in at_mean or not all(map(coefficients.only_raster, local))
        if is_averaged and any(_is_blurred(equations, one, name, is_gauged) for one in variants):
            told.add(name)
            advice = "Give class codes as landscape.cover, or multiply by a raster of 0 and 1."
            advice = advice if variants == [part] else "Give it a constant threshold, or use smaller cells."
            yield (
                f"{part} is applied to means of pixels, which differ within a cell, so it may be far off. "
                + advice
            )
        elif _meets_another_map(equations, part, parts) and any(
            _is_blurred(equations, v, name) for v in variants
        ):
            told.add(name)
            yield (
                f"{part} is combined with another map that differs within cells, as if they were unrelated "
                "there. If they go together, it may be far off: combine them into one raster."
            )


def _of_changing_rasters(equations: Equations, exprs: list[Expr]) -> Iterator[str]:
    """They make no zones. Each is judged on its first date."""
    constants = equations.model.constants.keys()
    for name in equations.coefficients.changing_rasters:
        parts = dict.fromkeys(part for expr in exprs for part in walk(expr) if part.op in COMPARISONS)
        own = (part for part in parts if part.names - constants == {name} and "habitat" not in part.ops)
        for part in islice((part for part in own if _is_blurred(equations, part, name)), 1):
            if is_grainy(equations.space, grain_of(equations.space, equations.coefficients.source(name))):
                yield (
                    f"{part} is applied to means of pixels, which differ within a cell, so it may be far "
                    "off. Give maps of 0 and 1 in its place, or use smaller cells."
                )


def _with_fixed_thresholds(equations: Equations, comparison: Expr) -> list[Expr]:
    """As it reads at the start, in each habitat, and at some places across the landscape."""
    space, scalars = equations.space, equations.coefficients.scalars(0.0)
    low, high = np.array(space.mesh.bounds)
    found = []
    for habitat, share in product(space.cell_shares, _ACROSS):
        values = scalars | dict(zip("xy", low + share * (high - low), strict=False))
        varying = (comparison.names & values.keys()) - equations.model.constants.keys()
        local = without_indicators(equations.coefficients.located(in_habitat(comparison, habitat)))
        found.append(substitute(local, {name: number(values[name]) for name in varying}))
    return [*dict.fromkeys(found)]


def _in_one_zone(comparison: Expr, habitat: str) -> Expr:
    """In one habitat, and without the switches of place in its threshold, which zones take care of."""

    def decided(part: Expr) -> Expr:
        return ONE if part.op in SWITCHES and part.names & AXES and "t" not in part.names else part

    return Expr(comparison.op, tuple(rewrite(in_habitat(side, habitat), decided) for side in comparison.args))


def _is_blurred(equations: Equations, comparison: Expr, name: str, is_gauged: bool = False) -> bool:
    """Whether the pixels answer otherwise than their mean, or than the few values that stand for them."""
    space, coefficients = equations.space, equations.coefficients
    true = coefficients.pixel_means(comparison, name)[0]
    first = next(iter(coefficients.rasters[name].times), 0.0)
    seen = evaluate(comparison, coefficients.values(first, "cells"))
    if is_gauged:
        grain = grain_of(space, coefficients.source(name))
        pixels = {**equations.model.constants, name: grain.values["cells"]}
        seen = (grain.weights["cells"] * evaluate(comparison, pixels)).sum(axis=0)
    share, error = space.mean_of(true), space.mean_of(np.abs(seen - true))
    is_lost = error > max(0.7 * share, 1e-3)  # rare ground that no cell shows
    if is_lost or error > np.clip(2 * NOTABLE * share, NOTABLE / 10, NOTABLE):
        return True
    excess = np.abs(seen - true) - 2 * NOTABLE  # a small reserve counts for little in the whole
    return any(space.mean_of(excess * inside) > 0 for inside in space.cell_shares.values())


def _meets_another_map(equations: Equations, comparison: Expr, parts: list[Expr]) -> bool:
    """Whether some part joins it with land cover or a grainy raster, other than by adding them."""
    has_cover, others = bool(equations.space.landscape.cover), set[str]()
    if has_cover and "habitat" in comparison.ops:
        return True
    for part in (one for one in parts if one.op not in ("add", "sub") and comparison.names <= one.names):
        holders = [index for index, arg in enumerate(part.args) if comparison in walk(arg)]
        beside = [arg for index, arg in enumerate(part.args) if holders and holders != [index]]
        if has_cover and holders and (part.op == "habitat" or any("habitat" in arg.ops for arg in beside)):
            return True
        others.update(*(arg.names - comparison.names for arg in beside))
    return any(is_grainy(equations.space, one) for one in grains(equations, frozenset(others)).values())
