"""Where a comparison on a raster is not made pixel by pixel, and that matters."""

from collections.abc import Iterator

import numpy as np

from fem_ecology.fem.equations import Equations
from fem_ecology.fem.grain import grain_of
from fem_ecology.fem.unevenness import NOTABLE, grains, is_grainy
from fem_ecology.models.evaluate import evaluate
from fem_ecology.models.expression import COMPARISONS, Expr, in_habitat, number, substitute, walk
from fem_ecology.models.model import terms_of


def comparison_warnings(equations: Equations) -> Iterator[str]:
    """At most one for each raster. Collective."""
    model, coefficients, told = equations.model, equations.coefficients, set()
    starts = [model.expand(model.species[name].initial) for name in coefficients.sessile]
    at_mean = {part for expr in (*equations.expressions, *starts) for part in walk(expr)}
    parts = [*dict.fromkeys(part for expr in (*terms_of(model), *starts) for part in walk(expr))]
    for part in parts:
        if part.op not in COMPARISONS:
            continue
        fixed = _with_a_fixed_threshold(equations, part)
        if not (name := coefficients.only_raster(fixed)) or name in told:
            continue
        is_gauged = part in coefficients.gauged and part not in at_mean
        if (fixed != part or part in at_mean or is_gauged) and _is_blurred(equations, fixed, name, is_gauged):
            told.add(name)
            advice = "Give class codes as landscape.cover, or multiply by a raster of 0 and 1."
            advice = advice if fixed == part else "Give it a constant threshold, or use smaller cells."
            yield (
                f"{part} is applied to means of pixels, which differ within a cell, so it may be far off. "
                + advice
            )
        elif _meets_another_map(equations, part, parts) and _is_blurred(equations, fixed, name):
            told.add(name)
            yield (
                f"{part} is combined with another map that differs within cells, as if they were unrelated "
                "there. If they go together, it may be far off: combine them into one raster."
            )


def _with_a_fixed_threshold(equations: Equations, comparison: Expr) -> Expr:
    """As it reads at the start, in the middle of the landscape and in one habitat."""
    space, coefficients = equations.space, equations.coefficients
    values = coefficients.scalars(0.0) | dict(zip("xy", np.mean(space.mesh.bounds, axis=0), strict=False))
    varying = (comparison.names & values.keys()) - equations.model.constants.keys()
    habitat = next(iter(space.cell_shares))
    return substitute(in_habitat(comparison, habitat), {name: number(values[name]) for name in varying})


def _is_blurred(equations: Equations, comparison: Expr, name: str, is_gauged: bool = False) -> bool:
    """Whether the pixels answer otherwise than their mean, or than the few values that stand for them."""
    space, coefficients = equations.space, equations.coefficients
    true = coefficients.pixel_means(comparison, name)[0]
    seen = evaluate(comparison, coefficients.values(0.0, "cells"))
    if is_gauged:
        grain = grain_of(space, coefficients.source(name))
        pixels = {**equations.model.constants, name: grain.values["cells"]}
        seen = (grain.weights["cells"] * evaluate(comparison, pixels)).sum(axis=0)
    share, error = space.mean_of(true), space.mean_of(np.abs(seen - true))
    is_lost = error > max(0.7 * share, 1e-3)  # rare ground that no cell shows
    return bool(is_lost or error > np.clip(2 * NOTABLE * share, NOTABLE / 10, NOTABLE))


def _meets_another_map(equations: Equations, comparison: Expr, parts: list[Expr]) -> bool:
    """Whether some part joins it with land cover or a grainy raster, other than by adding them."""
    has_cover, others = bool(equations.space.landscape.cover), set[str]()
    for part in (one for one in parts if one.op not in ("add", "sub") and comparison.names <= one.names):
        holders = [index for index, arg in enumerate(part.args) if comparison in walk(arg)]
        beside = [arg for index, arg in enumerate(part.args) if holders and holders != [index]]
        if has_cover and holders and (part.op == "habitat" or any("habitat" in arg.ops for arg in beside)):
            return True
        others.update(*(arg.names - comparison.names for arg in beside))
    return any(is_grainy(equations.space, one) for one in grains(equations, frozenset(others)).values())
