"""What one species obeys, in the one shape that both operators read."""

from dataclasses import dataclass

import numpy as np

from fem_ecology.fem.coefficients import Coefficients
from fem_ecology.fem.partition import Ints
from fem_ecology.models.expression import ONE, Expr, call
from fem_ecology.models.species import Boundary, Species, Tensor


@dataclass(frozen=True)
class Movement:
    """The flux −D k ∇w + v u of a density u = k w, where w is continuous across habitat edges.

    Preference sets k. So does ecological diffusion, since ∆(D u) is this flux with k = 1/D. If D then
    changes otherwise than by a common factor, −k ∇(D w) takes the place of the first term.
    """

    diffusion: Expr | Tensor
    crowding: Expr  # k
    velocity: tuple[Expr, ...]
    taxis: tuple[tuple[Expr, Expr], ...]  # what attracts, and how strongly
    sides: tuple[tuple[str, Boundary], ...]
    potential: Expr | None = None  # that D w

    @property
    def is_carried(self) -> bool:
        """Whether there is a velocity or taxis."""
        return bool(self.velocity or self.taxis)

    @property
    def drifts(self) -> bool:
        """Whether anything but the gradient of w moves the species."""
        return self.is_carried or self.potential is not None

    @property
    def cues(self) -> list[Expr]:
        """The other formulas whose gradients move it."""
        return [cue for cue, _ in self.taxis] + ([] if self.potential is None else [self.potential])

    @property
    def least_diffusion(self) -> Expr:
        """D, or the lesser of its values along the two axes."""
        D = self.diffusion
        return D if isinstance(D, Expr) else call("min", D[0][0], D[1][1])

    @property
    def expressions(self) -> list[Expr]:
        """All that the flux depends on."""
        rows = [[self.diffusion]] if isinstance(self.diffusion, Expr) else self.diffusion
        leaks = [amount for _, (kind, amount) in self.sides if kind != "value"]
        return [e for group in (*rows, [self.crowding], self.velocity, *self.taxis, leaks) for e in group]


@dataclass(frozen=True)
class Equation:
    """∂u/∂t = pace × movement + reaction. Species that differ only in pace share one matrix."""

    pace: Expr
    movement: Movement
    reaction: Expr
    held: tuple[tuple[Ints, Expr], ...]  # owned slots with a fixed value, and that value


def prepared_species(coefficients: Coefficients, species: Species) -> Species:
    """With its expressions as the equations use them, and no start. Collective."""
    sides = {
        side: {kind: coefficients.prepared(amount, side) if kind != "outflow" else True}
        for side, (kind, amount) in species.boundary.items()
    }
    return species.replace(initial=0, boundary={}).map(coefficients.prepared).replace(boundary=sides)


def factor_and_shape(coefficients: Coefficients, diffusion: Expr) -> tuple[Expr, Expr]:
    """A factor that is the same everywhere, and the rest. A fixed rest is not negative. Collective."""
    factor, shape = _split(coefficients, diffusion)
    if shape == ONE or not coefficients.is_fixed(shape):
        return factor, shape
    space = coefficients.space
    with np.errstate(all="ignore"):
        values = coefficients.mixed(shape, coefficients.values(0.0, "cells"), space.cell_shares)
    above, below = space.maxima([values > 0, values < 0])
    return (-factor, -shape) if below > 0 >= above else (factor, shape)  # as with a depth below sea level


def _split(coefficients: Coefficients, diffusion: Expr) -> tuple[Expr, Expr]:
    if coefficients.is_uniform(diffusion):
        return diffusion, ONE
    if diffusion.op not in ("mul", "div"):
        return ONE, diffusion
    pairs = zip(*(_split(coefficients, arg) for arg in diffusion.args), strict=True)
    factor, shape = (a if b == ONE else Expr(diffusion.op, (a, b)) for a, b in pairs)
    return factor, shape
