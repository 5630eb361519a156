"""Takes expressions apart into terms, factors and outermost parts, and puts them together again."""

from collections.abc import Callable, Collection, Sequence
from functools import cache, reduce
from itertools import chain
from operator import mul, truediv

import numpy as np

from fem_ecology.models.evaluate import NUMPY, evaluate
from fem_ecology.models.expression import ONE, ZERO, Expr, number


def outermost(exprs: Sequence[Expr], names: frozenset[str], is_wanted: Callable[[Expr], bool]) -> list[Expr]:
    """The wanted parts that have some of these symbols, other than those within another."""
    found, pending, seen = [], [*exprs], set()
    while pending:
        if (part := pending.pop()) not in seen and part.names & names:
            seen.add(part)
            if is_wanted(part):
                found.append(part)
            else:
                pending += part.args
    return found


def replaced(expr: Expr, known: dict[Expr, Expr], kept: Collection[Expr] = ()) -> Expr:
    """From the top down, since one known part may hold another. A bare symbol is `kept` only as a divisor."""

    @cache
    def visit(part: Expr) -> Expr:
        if part in known or not part.args or part in kept:
            return known.get(part, part)
        if part.op == "div" and part.args[1] in kept:
            return visit(part.args[0]) / part.args[1]
        return Expr(part.op, tuple(map(visit, part.args)), part.label)

    return visit(expr)


def decided(part: Expr) -> Expr:
    """With numbers worked out, and without what a known condition turns off, which may have no value."""
    numbers = [arg.label if arg.op == "number" else None for arg in part.args]
    if part.op == "where" and numbers[0] is not None:
        return part.args[1 if numbers[0] else 2]
    if 0 in (numbers if part.op == "mul" else numbers[:1] if part.op == "div" else ()):
        return ZERO
    if part.op == "add" and 0 in numbers:
        return part.args[numbers[0] == 0]
    is_known = part.op in NUMPY and None not in numbers
    return number(value) if is_known and np.isfinite(value := evaluate(part, {})) else part


def summands(part: Expr) -> list[Expr]:
    """The terms of a sum, with their signs."""
    if part.op not in ("add", "sub", "neg"):
        return [part]
    *added, last = map(summands, part.args)
    return [*chain(*added), *(term if part.op == "add" else -term for term in last)]


def factors(part: Expr) -> tuple[list[Expr], list[Expr]]:
    """What a product is multiplied by, and what it is divided by."""
    if part.op == "mul":
        (a, b), (c, d) = map(factors, part.args)
        return a + c, b + d
    if part.op == "div":
        above, below = factors(part.args[0])
        return above, [*below, part.args[1]]
    return [part], []


def product(above: list[Expr], below: list[Expr]) -> Expr:
    """The reverse of `factors`."""
    return reduce(truediv, below, reduce(mul, above or [ONE]))
