"""The weak form of every model, in UFL.

For each test function φ,  ∫ ∂u/∂t φ dx = movement + reaction.

The left side and the reaction use vertex quadrature (mass lumping), which keeps densities from going
negative ahead of a front. A cell may hold several habitats, each with its share.
"""

from collections.abc import Sequence
from typing import Any

import ufl
from ufl import dot, grad

from fem_ecology.fem.laws import Movement
from fem_ecology.fem.symbols import Symbols
from fem_ecology.models.expression import Expr

STEADY_PECLET = {1: 2, 2: 3**0.5}  # by dimension, the highest |v| h / D that makes no wiggles


def reaction(symbols: Symbols, reactions: Sequence[Expr], w: Sequence[Any], φ: Sequence[Any]) -> ufl.Form:
    """∫ f(u) φ dx, for all species."""
    return sum(
        symbols.unless_held(i, here.weighted(here(f))) * φ[i] * symbols.dx_lumped
        for i, f in enumerate(reactions)
        for here in symbols.at_nodes(w, [f])
    )


def movement(symbols: Symbols, law: Movement, own: Any, φ: Any, w: Sequence[Any] = ()) -> ufl.Form:
    """∫ flux · ∇φ dx − ∫ outward flux φ ds, for the species whose unknown is `own`.

    `w` holds the unknowns of all species, and then the `nodal_cues`.
    """
    form = 0
    for here in symbols.in_cells(w, law.expressions):
        D, k = here(law.diffusion), here(law.crowding)
        v = here.vector(law.velocity) + sum(
            (here(χ) * here.gradient(cue, law) for cue, χ in law.taxis), symbols.still
        )
        is_upwinded = law.is_carried and not symbols.equations.coefficients.is_fixed(*law.expressions)
        raised = _upwinded(D, v, symbols.mesh) if is_upwinded else D
        u = k * own
        if law.potential is None:
            flux = -raised * k * grad(own) + v * u
        else:
            flux = -k * here.gradient(law.potential, law) - (raised - D) * k * grad(own) + v * u
        form += here.weighted(dot(flux, grad(φ))) * symbols.dx

        for ds, (kind, rate) in symbols.open_sides(law):
            speed = ufl.max_value(dot(v, symbols.normal), 0) if kind == "outflow" else here.at_nodes(rate)
            form -= here.weighted(speed * u * φ) * ds
    return form


def _upwinded(D: Any, v: Any, mesh: Any) -> Any:
    """The least diffusion at which drift makes no wiggles. Fixed matrices are upwinded edge by edge."""
    dimension = len(v)
    needed = ufl.sqrt(dot(v, v) + 1e-300) * ufl.CellDiameter(mesh) / STEADY_PECLET[dimension]
    if not D.ufl_shape:
        return ufl.max_value(D, needed)
    return D + ufl.max_value(needed - ufl.min_value(D[0, 0], D[1, 1]), 0) * ufl.Identity(dimension)
