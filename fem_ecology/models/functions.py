"""The functions that a model written in Python may use."""

from functools import reduce

from fem_ecology.models.expression import Expr, call


def exp(value: Expr | float) -> Expr:
    """The exponential."""
    return call("exp", value)


def log(value: Expr | float) -> Expr:
    """The natural logarithm."""
    return call("log", value)


def sqrt(value: Expr | float) -> Expr:
    """The square root."""
    return call("sqrt", value)


def sin(value: Expr | float) -> Expr:
    """The sine of an angle in radians."""
    return call("sin", value)


def cos(value: Expr | float) -> Expr:
    """The cosine of an angle in radians."""
    return call("cos", value)


def tanh(value: Expr | float) -> Expr:
    """The hyperbolic tangent."""
    return call("tanh", value)


def min(first: Expr | float, second: Expr | float, *more: Expr | float) -> Expr:
    """The least of two or more values, place by place."""
    return reduce(lambda a, b: call("min", a, b), more, call("min", first, second))


def max(first: Expr | float, second: Expr | float, *more: Expr | float) -> Expr:
    """The greatest of two or more values, place by place."""
    return reduce(lambda a, b: call("max", a, b), more, call("max", first, second))


def where(condition: Expr, then: Expr | float, otherwise: Expr | float) -> Expr:
    """`then` where the condition holds, such as `u > 1`, and `otherwise` elsewhere."""
    return call("where", condition, then, otherwise)
