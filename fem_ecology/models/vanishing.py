"""How expressions vanish as densities do."""

import math
from collections.abc import Collection, Mapping

from fem_ecology.models.evaluate import evaluate
from fem_ecology.models.expression import ONE, Expr, call, number, rewrite
from fem_ecology.models.ranges import Range, range_of

# Where rounding and two terms of a series are equally wrong, by about 1e-11. No user would type this number.
_SMALL = number(2**-17)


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


def has_factor(expr: Expr, names: Collection[str], ranges: Mapping[str, Range]) -> bool:
    """Whether every term vanishes when these symbols all do, and at least as fast."""
    constants = {name: low for name, (low, high) in ranges.items() if low == high}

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
            case "min", args:  # the cap in min(u, K) is out of reach, unless it can be negative
                cap, capped = sorted(args, key=degree)
                return degree(capped if never_negative(cap) else cap)
            case "mul", args:
                return sum(map(degree, args))
            case "div", (above, below):
                return degree(above) - degree(below)
            case "sqrt", (base,):
                return degree(base) / 2
            case "pow", (base, exponent) if not (power := value(exponent)) <= 0:
                return degree(base) * (1 if math.isnan(power) else power)
            case "where", (test, series, whole) if test.op == "lt" and test.args[1] == _SMALL:
                return degree(series if degree(test.args[0]) > 0 else whole)
            case "where", (_, then, otherwise):
                return min(degree(then), degree(otherwise))
        return 0.0

    def never_negative(cap: Expr) -> bool:
        """Whether that is sure, leaving out losses that vanish with the symbols."""
        kept = rewrite(cap, lambda p: p.args[0] if p.op == "sub" and degree(p.args[1]) >= 1 else p)
        return range_of(kept, ranges)[0] >= 0

    return degree(expr) > 1 - 1e-9
