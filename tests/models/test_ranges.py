"""The bounds on an expression hold its values."""

import math
import random

import numpy as np
import pytest

from fem_ecology.models.evaluate import evaluate
from fem_ecology.models.expression import FUNCTIONS, call, number, symbol
from fem_ecology.models.ranges import range_of

RANGES = {"a": (0.0, math.inf), "b": (-2.0, 3.0), "c": (0.5, 2.0), "d": (-4.0, -1.0)}
a, b, c, d = map(symbol, RANGES)
OPS = {op: counts[0] for op, counts in FUNCTIONS.items() if op not in ("random", "box", "disc")}
OPS |= dict.fromkeys(("add", "sub", "mul", "div", "pow", "lt"), 2) | {"neg": 1}


def drawn(rng, depth):
    if not depth:
        return rng.choice([a, b, c, d, *map(number, (-1, 0, 0.5, 2, 3))])
    op = rng.choice(list(OPS))
    return call(op, *(drawn(rng, rng.randrange(depth)) for _ in range(OPS[op])))


def test_values_lie_within_the_bounds():
    rng, points = random.Random(0), np.random.default_rng(0)
    values = {name: points.uniform(low, min(high, 5), 200) for name, (low, high) in RANGES.items()}
    for _ in range(2000):
        expr = drawn(rng, 3)
        low, high = range_of(expr, RANGES)
        found = np.atleast_1d(evaluate(expr, values))
        found = found[np.isfinite(found)]
        slack = 1e-12 * np.abs(found)
        assert np.all((low <= found + slack) & (found - slack <= high)), expr


@pytest.mark.parametrize(
    ("expr", "bounds"),
    [
        (1 + 0.5 * call("sin", a), (0.5, 1.5)),
        (b**2, (0, 9)),
        (c / (1 + a), (0, 2)),
        (c / d, (-2, -0.125)),
        (0 * a - b, (-3, 2)),
        (call("max", 0, b), (0, 3)),
        (call("exp", -a), (0, 1)),
    ],
)
def test_bounds_are_tight_where_each_symbol_stands_once(expr, bounds):
    assert range_of(expr, RANGES) == bounds
