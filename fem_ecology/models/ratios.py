"""Ratios of densities, such as the N/P of predators that share their prey, where the divisor is near zero."""

from collections.abc import Callable, Collection

from fem_ecology.models.expression import COMPARISONS, Expr, call, rewrite

_SATURATING = ("exp", "tanh", "min", "max", *COMPARISONS)
_LEAST_DIVISOR = 1e-100  # the slope of a ratio's square divides by its cube
_UNDERFLOW, _HUGE = -750, 300  # as powers of e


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


def with_finite_slopes(expr: Expr, species: Collection[str]) -> Expr:
    """An expression to take slopes of. Where a divisor is zero, they are their limits as it tends to zero."""

    def bounded(part: Expr) -> Expr:
        if part.op not in ("div", "exp") or part.names.isdisjoint(species):
            return part
        last = part.args[-1]
        if part.op == "div":
            return part.args[0] / (last + _LEAST_DIVISOR)
        # Not `min` and `max`, whose slopes in UFL multiply that of the side not taken by zero.
        return call(
            "exp", call("where", last < _UNDERFLOW, _UNDERFLOW, call("where", last > _HUGE, _HUGE, last))
        )

    return rewrite(expr, bounded)
