"""Turns an expression into values: NumPy's, or those of any other system."""

import operator
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from fem_ecology.errors import InputError
from fem_ecology.models.expression import COMPARISONS, INDICATORS, Expr, call, rewrite, symbol, walk

type Table = Mapping[str, Callable[..., Any]]

ARITHMETIC: Table = {
    **{op: getattr(operator, op) for op in ("add", "sub", "mul", "pow", "neg")},
    "div": operator.truediv,
}


def _as_number(comparison: Callable[[Any, Any], Any]) -> Callable[[Any, Any], Any]:
    return lambda a, b: 1.0 * comparison(a, b)


NUMPY: Table = {
    **ARITHMETIC,
    **{op: _as_number(getattr(operator, op)) for op in COMPARISONS},
    **{op: getattr(np, op) for op in ("exp", "log", "sqrt", "abs", "sin", "cos", "tanh", "where")},
    "min": np.minimum,
    "max": np.maximum,
}

_MISPLACED = {
    "random": "random() may only stand in a start or an event.",
    "habitat": "a table by habitat needs a habitat to be read in.",
    **dict.fromkeys(("easting", "northing"), "lonlat() needs a landscape that lies on the map."),
}


def fold(expr: Expr, leaf: Callable[[Expr], Any], table: Table) -> Any:
    """Apply `table[op]` to each part's arguments. `leaf` gives the value of any part not in the table."""
    values: dict[Expr, Any] = {}
    for part in walk(expr):
        values[part] = table[part.op](*(values[arg] for arg in part.args)) if part.op in table else leaf(part)
    return values[expr]


def evaluate(expr: Expr, values: Mapping[str, Any]) -> Any:
    """The value for given numbers or arrays of its symbols. Invalid arithmetic gives NaN or infinity."""

    def leaf(part: Expr) -> Any:
        if part.op == "number":
            return np.float64(part.label)
        if part.op != "symbol":
            raise InputError(_MISPLACED[part.op])
        if part.label not in values:
            raise InputError(f"'{part.label}' has no value here.")
        return np.asarray(values[part.label], dtype=float)

    with np.errstate(all="ignore"):
        return fold(without_indicators(expr), leaf, NUMPY)


def without_indicators(expr: Expr, blur: Expr | None = None) -> Expr:
    """Write `box` and `disc` in x and y. With `blur`, their edges become ramps of that width.

    A shape too small for nodes that far apart to sample is then widened, and lowered to keep its integral.
    """

    def ramp(z: Expr) -> Expr:
        return call("max", 0, call("min", 1, 0.5 + z / blur))

    def band(distance: Expr, reach: Expr, least: float) -> Expr:
        if blur is None:
            return distance <= reach
        wide = call("max", reach, least * blur)
        return call("max", reach, 0) / wide * ramp(wide - distance)

    def disc(distance: Expr, radius: Expr) -> Expr:
        if blur is None:
            return distance <= radius
        wide = call("max", radius, 1.2 * blur)
        # The ramp gains more area outside the rim than it loses inside.
        return (call("max", radius, 0) / wide) ** 2 * ramp(call("sqrt", wide**2 - blur**2 / 12) - distance)

    def spell(part: Expr) -> Expr:
        if part.op not in INDICATORS:
            return part
        x, y = symbol("x"), symbol("y")
        if part.op == "disc":
            x0, y0, radius = part.args
            return disc(call("sqrt", (x - x0) ** 2 + (y - y0) ** 2), radius)
        if len(part.args) == 2:
            return band(abs(x - part.args[0]), part.args[1], 0.5)
        x0, y0, half_width, half_height = part.args
        return band(abs(x - x0), half_width, 1.25) * band(abs(y - y0), half_height, 1.25)

    return expr if expr.ops.isdisjoint(INDICATORS) else rewrite(expr, spell)
