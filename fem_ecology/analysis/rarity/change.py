"""Recognises the two ways of changing in time that have a growth rate: seasons, and a habitat that moves.

Both are read from the formulas, since samples would miss a brief season or a late change.
"""

from collections.abc import Callable, Collection, Mapping, Sequence
from typing import Any

import numpy as np

from fem_ecology.analysis.rarity import banks
from fem_ecology.fem.equations import Equations
from fem_ecology.fem.partition import Floats
from fem_ecology.fem.space import Space
from fem_ecology.models.calculus import derivative
from fem_ecology.models.evaluate import evaluate
from fem_ecology.models.expression import (
    COMPARISONS,
    ZERO,
    Expr,
    in_habitat,
    number,
    rewrite,
    substitute,
    symbol,
    walk,
)
from fem_ecology.models.model import Model
from fem_ecology.models.species import Species

FAR = 100  # crossings of the landscape, after which a habitat that moves is long gone
_MOST_CYCLES = 24  # of the slowest sine, in one period
_SAMPLE = np.arange(1, 24) * 0.6180339887 % 1
_ARITHMETIC = ("symbol", "add", "sub", "neg", "mul", "div")


def period_of(equations: Equations, parts: Sequence[Expr] = ()) -> float | None:
    """The shortest common period of the sines and cosines of time, if time acts only through them.

    With `parts` of the equations, that of those alone.
    """
    exprs = [*parts] or _changing(equations)
    if _reads_data(equations, exprs) or not _only_waves(equations, exprs):  # data need not repeat
        return None
    rates = np.abs([rate for part in _parts(exprs) if (rate := _frequency(equations, part))])
    for period in 2 * np.pi / rates.min() * np.arange(1, _MOST_CYCLES + 1) if len(rates) else ():
        cycles = period * rates / (2 * np.pi)
        if np.allclose(cycles, cycles.round(), rtol=1e-7, atol=0):
            return float(period)
    return None


def is_season(equations: Equations, part: Expr) -> bool:
    """Whether a part of the equations depends on time alone, and only through waves and series."""
    changing = part.names - equations.model.constants.keys()
    is_of_time = changing <= {"t", *equations.coefficients.series} and "habitat" not in part.ops
    return bool(changing) and is_of_time and _only_waves(equations, [part])


def repeats(equations: Equations, period: float) -> bool:
    """Whether the equations are the same a period later, as far as their formulas tell. Collective."""
    exprs = _changing(equations)
    formulas = [expr for expr in exprs if not _reads_data(equations, [expr])]
    return _only_waves(equations, exprs) and all(
        _agree(equations, formulas, {"t": t}, {"t": t + period}) for t in period * _SAMPLE
    )


def is_waves(equations: Equations) -> bool:
    """Whether time acts only through sines and cosines, which may travel."""
    return _only_waves(equations, _changing(equations))


def shift_of(equations: Equations, seasons: Sequence[Mapping[str, float]] = ({},)) -> Floats | None:
    """The velocity at which everything that varies in space moves along, if there is one. Collective.

    It must do so in each of the `seasons`, which give some parameters other values.
    """
    space, exprs, changing = equations.space, equations.written, _changing(equations)
    if not changing:
        return np.zeros(space.dimension)
    used = frozenset().union(*(expr.names for expr in exprs))
    fixed_maps = any("habitat" in expr.ops for expr in exprs) or used & equations.coefficients.rasters.keys()
    if fixed_maps or _reads_data(equations, changing):
        return None
    if (rows := _travelling(equations)) is None:
        return None
    # Each row asks that ∂/∂t + velocity · ∇ of its part be zero.
    axes, velocity = "xy"[: space.dimension], np.linalg.lstsq(rows[:, :-1], -rows[:, -1])[0]
    # A band may be seen to move in many directions. Only one leaves a corridor's banks in place.
    if is_band(equations) and velocity.any() and (along := banks.corridor(space.mesh, velocity)) is not None:
        velocity = along * (velocity @ velocity) / (velocity @ along)
        velocity[np.abs(velocity) < 1e-9 * np.abs(velocity).max()] = 0
    crossing = np.ptp(space.mesh.points, axis=0).max() / (np.abs(velocity).max() or 1)
    places = space.points + 1e-3 * space.mesh.cell_size * _SAMPLE[: len(axes)]  # or rounding decides an edge

    def are_alike(exprs: list[Expr], t: float, others: Floats) -> bool:
        here = {"t": 0, **dict(zip(axes, places.T, strict=True))}
        there = {"t": t, **dict(zip(axes, others.T, strict=True))}
        return all(_agree(equations, exprs, {**one, **here}, {**one, **there}) for one in seasons)

    if are_alike(changing, 0, space.mesh.points[0]):
        return None  # what moves has yet to reach the landscape
    is_carried = all(are_alike(exprs, t, places + velocity * t) for t in crossing * _SAMPLE[:5])
    return velocity if is_carried else None


def crossing_time(space: Space, shift: Floats) -> float:
    """That in which a habitat moves over the whole landscape."""
    return float(np.ptp(space.mesh.points @ shift) / (shift @ shift))


def is_band(equations: Equations) -> bool:
    """Whether all that moves over a plane varies in one direction only."""
    rows = _travelling(equations) if equations.space.dimension == 2 else None
    return rows is not None and np.linalg.matrix_rank(rows[:, :-1], rtol=1e-9) == 1


def rests_from(equations: Equations, t: float) -> bool:
    """Whether the habitat no longer changes at a time long before or after its passing. Collective."""
    with np.errstate(all="ignore"):
        return all(_agree(equations, _changing(equations), {"t": t}, {"t": t * (1 + k)}) for k in _SAMPLE[:3])


def unmoved(model: Model, even: Collection[str]) -> set[str]:
    """Of the species that start `even`, those that stay the same all along the way, and so need no drift."""
    reads = {
        name: frozenset().union(*(model.expand(e).names for e in _laws(one)))
        for name, one in model.species.items()
    }
    moved = {"t"} | {
        name for name, one in model.species.items() if name not in even or one.velocity or one.boundary
    }
    for _ in reads:
        moved |= {name for name in reads if reads[name] & moved}
    return reads.keys() - moved


def moving_with(model: Model, velocity: Floats, t: float, but: Collection[str] = ()) -> Model:
    """The model as seen from a frame that moves at that velocity, and is where the landscape is at `t`."""
    start = {"t": number(t)}
    species = {}
    for name, one in model.species.items():
        own = one.velocity or [ZERO] * len(velocity)
        seen = one.replace(
            velocity=[v - float(c) for v, c in zip(own, velocity, strict=True)],
            boundary={"all": {"outflow": True}} | one.to_table(lambda expr: expr).get("boundary", {}),
        )
        species[name] = (seen if velocity.any() and name not in but else one).map(
            lambda expr: substitute(expr, start)
        )
    parameters = {k: substitute(v, start) if isinstance(v, Expr) else v for k, v in model.parameters.items()}
    return Model(species, parameters, model.name)


def _travelling(equations: Equations) -> Floats | None:
    """The slopes by place and by time of each part such as x − c t, if time acts only through those."""
    changing, names = _changing(equations), (*"xy"[: equations.space.dimension], "t")
    gaps = {one: one.args[0] - one.args[1] if one.op in COMPARISONS else one for one in _parts(changing)}
    slopes = {one: [_constant_slope(equations, gaps[one], name) for name in names] for one in gaps}
    travelling = {part: row for part, row in slopes.items() if None not in row and any(row[:-1])}
    if not travelling or not _only_through(travelling.__contains__, changing):
        return None
    outermost = set(changing)  # a partial sum, such as t − y in t − y − x, says nothing of the motion
    for part in reversed(gaps):
        outermost.update(part.args if part in outermost and part not in travelling else ())
    return np.array([row for part, row in travelling.items() if part in outermost], dtype=float)


def _laws(species: Species) -> list[Expr]:
    return [*map(symbol, species.taxis), *(expr for key, expr in species.expressions() if key != "initial")]


def _changing(equations: Equations) -> list[Expr]:
    """The expressions that depend on time in some habitat, without the terms that are turned off."""

    def pruned(part: Expr) -> Expr:
        if part.op == "where" and (condition := _constant(equations, part.args[0])) is not None:
            return part.args[1 if condition else 2]
        return ZERO if part.op == "mul" and any(_constant(equations, a) == 0 for a in part.args) else part

    local = (in_habitat(expr, name) for expr in equations.written for name in equations.space.cell_shares)
    exprs = (rewrite(expr, pruned) for expr in dict.fromkeys(local))
    return [expr for expr in exprs if not equations.coefficients.is_autonomous(expr)]


def _reads_data(equations: Equations, exprs: list[Expr]) -> bool:
    return any(expr.names & equations.coefficients.temporal - {"t"} for expr in exprs)


def _only_waves(equations: Equations, exprs: list[Expr]) -> bool:
    return _only_through(lambda part: _frequency(equations, part) is not None, exprs)


def _only_through(is_allowed: Callable[[Expr], bool], exprs: list[Expr]) -> bool:
    """Whether t appears nowhere but within the allowed parts."""
    stray: set[Expr] = set()
    for part in _parts(exprs):
        if (not part.args or not stray.isdisjoint(part.args)) and not is_allowed(part):
            stray.add(part)
    return stray.isdisjoint(exprs)


def _parts(exprs: list[Expr]) -> list[Expr]:
    parts = (part for expr in exprs for part in walk(expr))
    return [part for part in dict.fromkeys(parts) if "t" in part.names]


def _frequency(equations: Equations, part: Expr) -> float | None:
    """That of a sine or cosine of time, whose phase may itself swing."""
    if part.op not in ("sin", "cos"):
        return None

    def frozen(inner: Expr) -> Expr:
        return symbol("a wave") if "t" in inner.names and _frequency(equations, inner) is not None else inner

    return _constant_slope(equations, rewrite(part.args[0], frozen), "t")


def _constant_slope(equations: Equations, expr: Expr, name: str) -> float | None:
    is_smooth = all(part.op in _ARITHMETIC for part in walk(expr) if name in part.names)
    return _constant(equations, derivative(expr, name)) if is_smooth else None


def _constant(equations: Equations, expr: Expr) -> float | None:
    constants = equations.model.constants
    is_constant = expr.names <= constants.keys() and "habitat" not in expr.ops
    return float(evaluate(expr, constants)) if is_constant else None


def _agree(equations: Equations, exprs: list[Expr], first: dict[str, Any], second: dict[str, Any]) -> bool:
    """Whether expressions are the same at two times and places."""
    values = equations.coefficients.values(first["t"])
    values |= {name: 0.31 + 0.17 * index for index, name in enumerate(equations.names)}
    gaps, sizes = [], []
    for expr in [
        symbol("x") * 0,
        *(in_habitat(e, name) for e in exprs for name in equations.space.cell_shares),
    ]:
        before, after = (np.nan_to_num(evaluate(expr, values | given)) for given in (first, second))
        gaps.append(np.abs(after - before))
        sizes.append(np.abs(before))
    return bool((equations.space.maxima(gaps) <= 1e-7 * equations.space.maxima(sizes) + 1e-12).all())
