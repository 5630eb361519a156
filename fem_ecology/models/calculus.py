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
_PAIRS = 64**2  # of species whose slopes are remembered
_KINKS = ("min", "max", "abs", *COMPARISONS)


@lru_cache(maxsize=_PAIRS)  # every run of a study asks for the same ones
def derivative(expr: Expr, name: str) -> Expr:
    """The partial derivative by a symbol. Jumps count for nothing."""
    slopes: dict[Expr, Expr] = {}
    for part in walk(expr):
        slopes[part] = _rule(part, [slopes[arg] for arg in part.args]) if name in part.names else ZERO
    return slopes[expr]


def slope_by_density(expr: Expr, name: str) -> Expr:
    """The derivative by a density. At zero it is that of a small population, whatever kink lies there."""
    return derivative(from_above(expr, name), name)


@lru_cache(maxsize=_PAIRS)
def from_above(expr: Expr, name: str) -> Expr:
    """With each side of a kink or switch chosen as if the symbol were higher by a speck.

    A guard that supplies a limit, as in where(u > 0, log(1 + u)/u, 1), keeps its side.
    """
    raised = symbol(name) + SPECK

    def chosen(part: Expr) -> Expr:
        if name not in part.names:
            return part
        if part.op == "where":
            return guarded(*part.args)
        if part.op not in _KINKS:
            return part
        a, b = part.args if part.op != "abs" else (part.args[0], -part.args[0])
        comparison = {"min": "lt", "max": "gt", "abs": "ge"}.get(part.op, part.op)
        test = substitute(call(comparison, a, b), {name: raised})
        return test if part.op in COMPARISONS else call("where", test, a, b)

    def guarded(test: Expr, a: Expr, b: Expr) -> Expr:
        poles = at_poles(walk(a + b), [name]) if name in test.names and ZERO not in (a, b) else []
        if poles:
            plain = rewrite(test, lambda part: symbol(name) if part == raised else part)
            is_limit = sum(poles, ZERO) * call("ne", call("where", plain, a, b), 0)
            test = call("where", is_limit, plain, test)
        return call("where", test, a, b)

    return rewrite(expr, chosen)


def at_pole(part: Expr) -> Expr | None:
    """For a quotient, logarithm or root, the test of whether it has no slope."""
    match part.op, part.args:
        case ("div", (_, a)) | ("log" | "sqrt", (a,)):
            return abs(a) < SPECK
        case "pow", (a, power) if power.op != "number":
            return (abs(a) < SPECK) * (power < 1)
        case "pow", (a, power) if power.label < 1:
            return abs(a) < SPECK
    return None


def at_poles(parts: Iterable[Expr], names: Collection[str]) -> list[Expr]:
    """Those tests, where they depend on some of these symbols."""
    tests = dict.fromkeys(map(at_pole, parts))
    return [test for test in tests if test is not None and not test.names.isdisjoint(names)]


def has_kink_in(exprs: Iterable[Expr], names: Collection[str]) -> bool:
    """Whether some kink or switch depends on one of these symbols."""
    parts = (part for expr in exprs for part in walk(expr))
    return any(part.op in _KINKS and not part.names.isdisjoint(names) for part in parts)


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
