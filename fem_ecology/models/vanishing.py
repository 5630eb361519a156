"""How expressions vanish as densities do."""

import math
from collections.abc import Collection, Mapping

from fem_ecology.models.evaluate import evaluate
from fem_ecology.models.expression import ONE, Expr, call, number, rewrite

_SMALL = number(1e-5)  # where rounding and two terms of a series are equally wrong, by about 1e-11


def without_cancellation(expr: Expr, species: Collection[str]) -> Expr:
    """With a series for 1 − exp(x) and log(1 + x) near x = 0, where rounding would lose a rare species."""

    def mended(part: Expr) -> Expr:
        match part.op, part.args:
            case "sub", (a, b) if a == ONE and b.op == "exp":
                series = -(x := b.args[0]) * (1 + 0.5 * x)
            case "sub", (a, b) if b == ONE and a.op == "exp":
                series = (x := a.args[0]) * (1 + 0.5 * x)
            case "log", (a,) if a.op == "add" and ONE in a.args:
                series = (x := a.args[a.args[0] == ONE]) * (1 - 0.5 * x)
            case _:
                return part
        return part if x.names.isdisjoint(species) else call("where", abs(x) < _SMALL, series, part)

    return expr if expr.ops.isdisjoint(("exp", "log")) else rewrite(expr, mended)


def has_factor(expr: Expr, names: Collection[str], constants: Mapping[str, float]) -> bool:
    """Whether every term vanishes when these symbols all do, and at least as fast."""

    def value(part: Expr) -> float:
        if part.op in ("number", "symbol"):
            return float(part.label if part.op == "number" else constants.get(part.label, math.nan))
        known = "habitat" not in part.ops and part.names <= constants.keys()
        return float(evaluate(part, constants)) if known else math.nan

    def degree(part: Expr) -> float:
        """The lowest power of the symbols, taken together, in any term."""
        if not math.isnan(constant := value(part)):
            return 0.0 if constant else math.inf
        match part.op, part.args:
            case "symbol", _:
                return float(part.label in names)
            case "add" | "sub" | "neg" | "abs" | "tanh" | "sin" | "max" | "habitat", args:
                return min(map(degree, args))
            case "min", args:  # a cap such as min(u, K) is out of reach, but min(0, K) may be K
                least, most = sorted(map(degree, args))
                return most if most < math.inf else least
            case "mul", args:
                return sum(map(degree, args))
            case "div", (above, below):
                return degree(above) - degree(below)
            case "sqrt", (base,):
                return degree(base) / 2
            case "pow", (base, exponent) if not (power := value(exponent)) <= 0:
                return degree(base) * (1 if math.isnan(power) else power)
            case "where", (test, then, otherwise):
                near_zero = test.op == "lt" and test.args[1] == _SMALL and degree(test.args[0]) > 0
                return degree(then) if near_zero else min(degree(then), degree(otherwise))
        return 0.0

    return degree(expr) > 1 - 1e-9
