"""Bounds on the values that an expression can take, by interval arithmetic."""

import math
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from fem_ecology.models.evaluate import Table, fold
from fem_ecology.models.expression import COMPARISONS, Expr

type Range = tuple[float, float]

_ANY = (-math.inf, math.inf)


def range_of(expr: Expr, symbols: Mapping[str, Range]) -> Range:
    """Bounds that hold wherever the expression is defined. They may be wider than its values."""

    def leaf(part: Expr) -> Range:
        if part.op == "number":
            return part.label, part.label
        return symbols.get(part.label, _ANY) if part.op == "symbol" else _ANY

    with np.errstate(all="ignore"):
        low, high = fold(expr, leaf, _RULES)
    return float(low), float(high)


def _hull(*values: Any) -> Range:
    return _ANY if np.isnan(values).any() else (np.min(values), np.max(values))


def _rising(function: Callable[..., Any]) -> Callable[..., Range]:
    return lambda *args: _hull(*function(*np.array(args)))


def _wave(function: Callable[[float], Any]) -> Callable[[Range], Range]:
    return lambda a: _hull(function(a[0])) if a[0] == a[1] else (-1.0, 1.0)


def _size(a: Range) -> Range:
    return max(a[0], -a[1], 0.0), max(-a[0], a[1])


def _product(a: Range, b: Range) -> Range:
    return _hull(*(x * y if x and y else 0.0 for x in a for y in b))


def _quotient(a: Range, b: Range) -> Range:
    if b[0] >= 0:
        return _product(a, _hull(*np.divide(1, np.abs(b))))
    return _product(a, (1 / b[1], 1 / b[0])) if b[1] < 0 else _ANY


def _power(base: Range, exponent: Range) -> Range:
    if exponent[0] == exponent[1] and exponent[0] % 2 == 0:
        base = _size(base)
    return _hull(*np.power.outer(np.abs(base), exponent).flat) if base[0] >= 0 else _ANY


_RULES: Table = {
    "add": _rising(np.add),
    "sub": lambda a, b: _hull(a[0] - b[1], a[1] - b[0]),
    "neg": lambda a: (-a[1], -a[0]),
    "mul": _product,
    "div": _quotient,
    "pow": _power,
    "abs": _size,
    "min": _rising(np.minimum),
    "max": _rising(np.maximum),
    "exp": _rising(np.exp),
    "tanh": _rising(np.tanh),
    "log": _rising(lambda a: np.log(np.maximum(a, 0))),
    "sqrt": _rising(lambda a: np.sqrt(np.maximum(a, 0))),
    "sin": _wave(np.sin),
    "cos": _wave(np.cos),
    "where": lambda _, then, otherwise: _hull(then, otherwise),
    "habitat": _hull,
    **dict.fromkeys(COMPARISONS, lambda *_: (0.0, 1.0)),
}
