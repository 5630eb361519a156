"""Writes an expression as the text that the parser reads back to the same tree."""

import math
from typing import Any

from fem_ecology.models.expression import Expr
from fem_ecology.models.parser import COMPARING, NEGATING, OPERATORS

_SIGNS = {op: (sign, binding) for sign, (op, binding) in OPERATORS.items()}
_ATOM = 9


def to_value(expr: Expr) -> Any:
    """The expression as a scenario file holds it: a number, a text, or a table by habitat."""
    if expr.op == "habitat":
        return {habitat: to_value(arg) for habitat, arg in zip(expr.label, expr.args, strict=True)}
    return expr.label if expr.op == "number" else to_text(expr)


def to_text(expr: Expr) -> str:
    """The expression with no more brackets than it needs."""
    match expr.op, expr.args:
        case "number", _:
            return "pi" if expr.label == math.pi else repr(expr.label).removesuffix(".0")
        case "symbol", _:
            return str(expr.label)
        case "habitat", choices:
            pairs = (f"{h} = {to_text(c)}" for h, c in zip(expr.label, choices, strict=True))
            return "{" + ", ".join(pairs) + "}"
        case "neg", (operand,):
            return "-" + _operand(operand, NEGATING + 1)
        case op, (left, right) if op in _SIGNS:
            sign, strength = _SIGNS[op]
            gap = " " if strength < 3 else ""
            first = _operand(left, strength + (op == "pow" or strength == COMPARING))
            return f"{first}{gap}{sign}{gap}{_operand(right, strength + (op != 'pow'))}"
        case "min" | "max" as op, (first, last) if first.op == op:
            return f"{to_text(first)[:-1]}, {to_text(last)})"
        case op, (place, _, *size) if place.op == "easting":
            return f"{op}({', '.join(map(to_text, [Expr('lonlat', place.args), *size]))})"
    return f"{expr.op}({', '.join(map(to_text, expr.args))})"


def binding(expr: Expr) -> int:
    """How tightly the outermost operation binds."""
    if expr.op == "neg" or (expr.op == "number" and expr.label < 0):
        return NEGATING
    return _SIGNS[expr.op][1] if expr.op in _SIGNS else _ATOM


def _operand(expr: Expr, least: int) -> str:
    return to_text(expr) if binding(expr) >= least else f"({to_text(expr)})"
