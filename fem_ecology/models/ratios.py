"""Ratios of densities, such as the N/P of predators that share their prey, where the divisor is near zero."""

import math
from collections.abc import Callable, Collection

from fem_ecology.models.calculus import SPECK, at_pole, from_above
from fem_ecology.models.expression import COMPARISONS, Expr, call, rewrite, walk

_SATURATING = ("exp", "tanh", "min", "max", *COMPARISONS)
# Beyond these, exp(x) and 1/exp(x) are as good as zero, and tanh(x) is one.
_UNDERFLOW, _HUGE, _FLAT = -750, 300, 40


def with_unsigned_divisors(
    expr: Expr, species: Collection[str], never_negative: Callable[[Expr], bool]
) -> Expr:
    """The same at valid densities. But if P dips below zero in a step, P*min(1, N/P) does not become N."""

    def unsigned(divisor: Expr) -> Expr:
        if divisor.op == "abs" or divisor.names.isdisjoint(species):
            return divisor
        if never_negative(divisor):
            return abs(divisor)
        is_product = divisor.op in ("mul", "div", "neg")
        return Expr(divisor.op, tuple(map(unsigned, divisor.args))) if is_product else divisor

    def guarded(part: Expr) -> Expr:
        return part.args[0] / unsigned(part.args[1]) if part.op == "div" else part

    return rewrite(expr, lambda part: rewrite(part, guarded) if part.op in _SATURATING else part)


def with_finite_slope(expr: Expr, by: str, species: Collection[str]) -> Expr:
    """An expression to take the slope of, `by` one species. At a pole it is finite, and the limit if any.

    What has levelled off is chosen by `where`, which drops an infinite slope. Zero times that would be NaN.
    """

    def capped(divisor: Expr, op: str) -> Expr:
        if divisor.op in ("add", "sub", "mul", "abs"):
            return Expr(divisor.op, tuple(capped(arg, op) for arg in divisor.args))
        if divisor.op == op == "pow" and may_overflow(divisor):
            return _at_most(divisor, math.exp(_HUGE))
        return call("exp", _at_most(divisor.args[0], _HUGE)) if divisor.op == op == "exp" else divisor

    def may_overflow(expr: Expr) -> bool:
        return any(part.op == "div" and not part.args[1].names.isdisjoint(species) for part in walk(expr))

    def bounded(part: Expr) -> Expr:
        if part.names.isdisjoint(species):
            return part
        match part.op, part.args:
            case "div", (above, below):
                if sum(one.op == "exp" for one in walk(part)) == 1:  # or another might make up for it
                    below = capped(below, "exp")
                if not may_overflow(above):  # Hill's 1/(1 + (K/u)^n)
                    below = capped(below, "pow")
                return above / call("where", abs(below) < SPECK, SPECK, below)
            case "log" | "sqrt" | "pow", (x, *power) if (test := at_pole(part)) is not None:
                return call(part.op, call("where", test, SPECK, x), *power)
            case "exp", (x,):
                return call("exp", _at_least(x, _UNDERFLOW))
            case "tanh", (x,):
                return call("tanh", _at_least(_at_most(x, _FLAT), -_FLAT))
        return part

    return rewrite(from_above(expr, by), bounded)


def _at_most(value: Expr, limit: Expr | float) -> Expr:
    return call("where", value > limit, limit, value)


def _at_least(value: Expr, limit: Expr | float) -> Expr:
    return call("where", value < limit, limit, value)
