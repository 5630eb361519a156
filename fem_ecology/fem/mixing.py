"""Where it matters that the land-cover classes within a cell are taken to be well mixed."""

from collections.abc import Iterator

import numpy as np

from fem_ecology.fem.equations import Equations
from fem_ecology.models.calculus import derivative
from fem_ecology.models.expression import ONE, ZERO, in_habitat

_NOTABLE = 0.1


def mixing_warnings(equations: Equations) -> Iterator[str]:
    """What to tell a user whose land cover is finer than the cells. Collective."""
    space, coefficients = equations.space, equations.coefficients
    if not space.landscape.cover:
        return

    def mean(in_cells: np.ndarray) -> float:
        return float(space.integrals(np.array([space.lump(in_cells) / space.mass]))[0] / space.mesh.area)

    mixed = mean(1 - np.max([*space.cell_shares.values()], axis=0)) > _NOTABLE
    for name, equation in zip(equations.names, equations.each, strict=True):
        law, D = equation.movement, equation.movement.least_diffusion
        slopes = {derivative(in_habitat(equation.reaction, habitat), name) for habitat in space.cell_shares}
        still = equation.pace == ZERO or coefficients.model.constants.get(equation.pace.label) == 0
        if mixed and still and len(slopes) > 1:
            yield (
                f"'{name}' does not move, but has one density for all the land-cover classes in a cell, "
                "as if it moved freely among them. Its total may be far off. Use cells as small as the "
                "map's patches."
            )
        if "habitat" in D.ops and law.crowding == ONE and coefficients.is_fixed(D):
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
