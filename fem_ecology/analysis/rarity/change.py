"""Recognises the two ways of changing in time that have a growth rate: seasons, and a habitat that moves."""

from typing import Any

import numpy as np

from fem_ecology.fem.equations import Equations
from fem_ecology.fem.partition import Floats
from fem_ecology.models.calculus import derivative
from fem_ecology.models.evaluate import evaluate
from fem_ecology.models.expression import ZERO, Expr, in_habitat, substitute, symbol, walk
from fem_ecology.models.model import Model

_MOST_CYCLES = 24  # of the slowest sine, in one period
_SAMPLE = np.arange(1, 24) * 0.6180339887 % 1


def period_of(equations: Equations) -> float | None:
    """The shortest common period of the sines and cosines of time, if the equations repeat with it."""
    waves = [part.args[0] for part in _parts(equations) if part.op in ("sin", "cos")]
    frequencies = [abs(rate) for wave in waves if (rate := _constant_slope(equations, wave, "t"))]
    periods: Any = 2 * np.pi / min(frequencies) * np.arange(1, _MOST_CYCLES + 1) if frequencies else []
    used = frozenset().union(*(expr.names for expr in equations.expressions))
    if used & equations.coefficients.temporal != {"t"}:  # data need not repeat
        return None
    return next((float(period) for period in periods if repeats(equations, period)), None)


def repeats(equations: Equations, period: float) -> bool:
    """Whether the equations are the same a period later, as far as their formulas tell. Collective."""
    data = equations.coefficients.temporal - {"t"}
    exprs = [expr for expr in equations.expressions if "t" in expr.names and expr.names.isdisjoint(data)]
    return all(_agree(equations, exprs, t, {"t": t + period}) for t in period * _SAMPLE)


def shift_of(equations: Equations) -> Floats | None:
    """The velocity at which everything that varies in space moves along, if there is one. Collective."""
    space, exprs = equations.space, equations.expressions
    used = frozenset().union(*(expr.names for expr in exprs))
    fixed_maps = any("habitat" in expr.ops for expr in exprs) or used & equations.coefficients.rasters.keys()
    if fixed_maps or used & equations.coefficients.temporal != {"t"}:
        return None
    # Each part such as x − c t asks that ∂/∂t + velocity · ∇ of it be zero.
    axes = "xy"[: space.dimension]
    slopes = [[_constant_slope(equations, part, name) for name in (*axes, "t")] for part in _parts(equations)]
    rows = np.array([row for row in slopes if None not in row and any(row[:-1]) and row[-1]], dtype=float)
    rows = rows.reshape(-1, len(axes) + 1)
    velocity = np.linalg.lstsq(rows[:, :-1], -rows[:, -1])[0]
    crossing = np.ptp(space.mesh.points, axis=0).max() / (np.abs(velocity).max() or 1)
    for t in crossing * _SAMPLE[:5]:
        moved = dict(zip(axes, (space.points + velocity * t).T, strict=True))
        if not _agree(equations, exprs, 0.0, {"t": t, **moved}):
            return None
    return velocity


def moving_with(model: Model, velocity: Floats) -> Model:
    """The model as seen from a frame that moves at that velocity, and is where the landscape is at t = 0."""
    start = {"t": ZERO}
    species = {}
    for name, one in model.species.items():
        own = one.velocity or [ZERO] * len(velocity)
        seen = one.replace(
            velocity=[v - float(c) for v, c in zip(own, velocity, strict=True)],
            boundary={"all": {"outflow": True}} | one.to_table(lambda expr: expr).get("boundary", {}),
        )
        species[name] = (seen if velocity.any() else one).map(lambda expr: substitute(expr, start))
    parameters = {k: substitute(v, start) if isinstance(v, Expr) else v for k, v in model.parameters.items()}
    return Model(species, parameters, model.name)


def _parts(equations: Equations) -> list[Expr]:
    parts = (part for expr in equations.expressions for part in walk(expr))
    return [part for part in dict.fromkeys(parts) if "t" in part.names]


def _constant_slope(equations: Equations, expr: Expr, name: str) -> float | None:
    slope, constants = derivative(expr, name), equations.model.constants
    is_constant = slope.names <= constants.keys() and "habitat" not in slope.ops
    return float(evaluate(slope, constants)) if is_constant else None


def _agree(equations: Equations, exprs: list[Expr], t: float, changes: dict[str, Any]) -> bool:
    """Whether expressions at time `t` keep their values when some symbols change."""
    values = equations.coefficients.values(t)
    values |= {name: 0.31 + 0.17 * index for index, name in enumerate(equations.names)}
    gaps, sizes = [], []
    for expr in [
        symbol("x") * 0,
        *(in_habitat(e, name) for e in exprs for name in equations.space.cell_shares),
    ]:
        before, after = (np.nan_to_num(evaluate(expr, given)) for given in (values, values | changes))
        gaps.append(np.abs(after - before))
        sizes.append(np.abs(before))
    return bool((equations.space.maxima(gaps) <= 1e-7 * equations.space.maxima(sizes) + 1e-12).all())
