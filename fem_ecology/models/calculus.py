"""Derivatives of expressions."""

from collections.abc import Collection, Iterable
from functools import lru_cache

from fem_ecology.models.expression import (
    COMPARISONS,
    ONE,
    ZERO,
    Expr,
    call,
    number,
    rewrite,
    substitute,
    symbol,
    walk,
)

SPECK = 1e-290  # as good as zero, yet safely above underflow
_KINKS = ("min", "max", "abs", *COMPARISONS)


@lru_cache(maxsize=512)  # every run of a study asks for the same ones
def derivative(expr: Expr, name: str) -> Expr:
    """The partial derivative by a symbol. Jumps count for nothing."""
    slopes: dict[Expr, Expr] = {}
    for part in walk(expr):
        slopes[part] = _rule(part, [slopes[arg] for arg in part.args]) if name in part.names else ZERO
    return slopes[expr]


def slope_by_density(expr: Expr, name: str) -> Expr:
    """The derivative by a density. At zero it is that of a small population, whatever kink lies there."""
    return derivative(from_above(expr, name), name)


@lru_cache(maxsize=512)
def from_above(expr: Expr, name: str) -> Expr:
    """With each side of a kink or switch chosen as if the symbol were higher by a speck."""
    raised = {name: symbol(name) + SPECK}

    def chosen(part: Expr) -> Expr:
        if part.op not in _KINKS or name not in part.names:
            return part
        a, b = part.args if part.op != "abs" else (part.args[0], -part.args[0])
        comparison = {"min": "lt", "max": "gt", "abs": "ge"}.get(part.op, part.op)
        test = substitute(call(comparison, a, b), raised)
        return test if part.op in COMPARISONS else call("where", test, a, b)

    return rewrite(expr, chosen)


def has_kink_among(exprs: Iterable[Expr], names: Collection[str]) -> bool:
    """Whether two of these symbols meet in a kink or switch, so that slopes may hang on their proportions."""
    parts = (part for expr in exprs for part in walk(expr))
    return any(part.op in _KINKS and len(part.names.intersection(names)) > 1 for part in parts)


def _rule(f: Expr, slopes: list[Expr]) -> Expr:
    match f.op, f.args, slopes:
        case "symbol", _, _:
            return ONE
        case "habitat", _, _:
            return Expr("habitat", tuple(slopes), f.label)
        case "where", (condition, _, _), (_, da, db):
            return call("where", condition, da, db)
        case "add", _, (da, db):
            return _plus(da, db)
        case "sub", _, (da, db):
            return _plus(da, -db)
        case "mul", (a, b), (da, db):
            return _plus(_times(da, b), _times(a, db))
        case "div", (_, b), (da, db):
            return _plus(da, -_times(f, db)) / b
        case "pow", (a, b), (da, db):
            lower = number(b.label - 1) if b.op == "number" else b - 1
            power = a if lower == ONE else a**lower
            return _plus(_times(_times(b, power), da), _times(f * call("log", a), db))
        case "min", (a, b), (da, db):
            return call("where", a < b, da, db)
        case "max", (a, b), (da, db):
            return call("where", a >= b, da, db)
        case op, (a,), (da,):
            return _times(_outer(op, f, a), da)
    return ZERO


def _outer(op: str, f: Expr, a: Expr) -> Expr:
    return {
        "neg": number(-1),
        "exp": f,
        "log": 1 / a,
        "sqrt": 0.5 / f,
        "abs": call("where", a >= 0, 1, -1),
        "sin": call("cos", a),
        "cos": -call("sin", a),
        "tanh": 1 - f**2,
    }[op]


def _plus(a: Expr, b: Expr) -> Expr:
    return b if a == ZERO else a if b == ZERO else a + b


def _times(a: Expr, b: Expr) -> Expr:
    return ZERO if ZERO in (a, b) else b if a == ONE else a if b == ONE else a * b
