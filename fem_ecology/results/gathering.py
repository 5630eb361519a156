"""A node holds the mean density over the habitats around it, but a place lies in one of them."""

from collections.abc import Mapping

import numpy as np

from fem_ecology.models.evaluate import evaluate
from fem_ecology.models.expression import INDICATORS, Expr, in_habitat, rewrite, symbol
from fem_ecology.models.model import Model


def crowding(model: Model, species: str) -> Expr | None:
    """What a species' density is in proportion to across a habitat's edge, if it jumps there."""
    one = model.species[species]
    is_ecological = one.movement == "ecological" and isinstance(one.diffusion, Expr)
    found = model.expand(one.preference / one.diffusion if is_ecological else one.preference)
    return found if "habitat" in found.ops else None


def gathering(
    model: Model, crowding: Expr, points: np.ndarray, around: Mapping[str, np.ndarray], own: np.ndarray
) -> np.ndarray:
    """The density in the habitats of some places, over the mean at a node near each.

    Args:
        model: It has the constants.
        crowding: The species'.
        points: Of the nodes.
        around: Each habitat's share around the nodes.
        own: Its share at the places, shaped (place, habitat).
    """
    crowding = rewrite(crowding, lambda part: symbol("a shape") if part.op in INDICATORS else part)
    known = dict(model.constants) | dict(zip("xy", points.T, strict=False))
    shares, ratios = np.column_stack([*around.values()]), []
    # Rasters and time are not read. They cancel if they are a common factor, and else the mean must do.
    for stand_in in (1.0, 0.6):
        values, levels = dict.fromkeys(crowding.names, stand_in) | known, np.zeros_like(shares)
        for column, name in enumerate(around):
            if shares[:, column].any():
                levels[:, column] = evaluate(in_habitat(crowding, name), values)
        with np.errstate(all="ignore"):
            ratios.append((own * levels).sum(axis=1) / (shares * levels).sum(axis=1))
    return np.where(np.isclose(ratios[0], ratios[1], rtol=1e-9, atol=0) & own.any(axis=1), ratios[0], 1.0)
