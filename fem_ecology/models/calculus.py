"""Derivatives of expressions."""

from functools import lru_cache

from fem_ecology.models.expression import ONE, ZERO, Expr, call, number, walk


@lru_cache(maxsize=512)  # every run of a study asks for the same ones
def derivative(expr: Expr, name: str) -> Expr:
    """The partial derivative by a symbol. Jumps count for nothing."""
    slopes: dict[Expr, Expr] = {}
    for part in walk(expr):
        slopes[part] = _rule(part, [slopes[arg] for arg in part.args]) if name in part.names else ZERO
    return slopes[expr]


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
