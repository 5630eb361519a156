"""Refuses coefficients that make no sense on this landscape, before any solving."""

from typing import Any

import numpy as np

from fem_ecology.errors import InputError, at
from fem_ecology.fem.equations import Equations
from fem_ecology.fem.space import place
from fem_ecology.models.evaluate import evaluate
from fem_ecology.models.expression import Expr, call, in_habitat
from fem_ecology.parallel import together

_TIMES_TRIED = 48


def check_coefficients(equations: Equations, start: float, end: float) -> None:
    """Look at every cell, and at a sample of times between two. Collective."""
    prepared = equations.coefficients.prepared
    # The golden ratio keeps the sample out of step with any season.
    times = start + (end - start) * np.append([0, 1], np.arange(1, _TIMES_TRIED) * 0.6180339887 % 1)
    with together(equations.space.comm):
        for name, species in equations.model.species.items():
            for key, expr in species.expressions():
                if key not in ("initial", "reaction"):
                    directed = key == "diffusion" and not isinstance(species.diffusion, Expr)
                    signed = directed or key == "velocity" or key.startswith("taxis")
                    dividing = key == "preference" or (
                        key == "diffusion" and species.movement == "ecological"
                    )
                    with at(f"species.{name}.{key}"):
                        _check(
                            equations, prepared(expr), times, -np.inf if signed else 1e-300 if dividing else 0
                        )
            if not isinstance(species.diffusion, Expr):
                (xx, xy), (_, yy) = species.diffusion
                least = (xx + yy) * (0.5 + 1e-12) - call("sqrt", (xx - yy) ** 2 / 4 + xy**2)
                with at(f"species.{name}.diffusion, in its slowest direction"):
                    _check(equations, prepared(least), times, 0)


def _check(equations: Equations, expr: Expr, times: Any, least: float) -> None:
    coefficients, space = equations.coefficients, equations.space
    if not expr.names.isdisjoint(equations.names):
        return
    for t in times[:1] if coefficients.is_autonomous(expr) else times:
        values = coefficients.scalars(t) if coefficients.is_uniform(expr) else coefficients.values(t, "cells")
        for habitat, share in space.cell_shares.items():
            value = evaluate(in_habitat(expr, habitat), values)
            good = np.isfinite(value) & (value >= least)
            if not good.all() and (wrong := np.flatnonzero(~good & (share > 0))).size:
                found = np.broadcast_to(value, share.shape)[wrong[0]]
                where = "" if coefficients.is_uniform(expr) else f" at {place(space.centroids[wrong[0]])}"
                when = "" if coefficients.is_autonomous(expr) else f" when t = {t:.6g}"
                need = (
                    "a finite number" if not np.isfinite(found) else "above zero" if least else "zero or more"
                )
                raise InputError(
                    f"it is {'negative, ' * bool(found < 0)}{found:.6g}{where}{when}. Make it {need}."
                )
