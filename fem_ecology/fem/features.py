"""The parts of a formula that depend on place alone, and where each is used."""

import math
from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np

from fem_ecology.fem.grounds import AXES, SWITCHES
from fem_ecology.models.evaluate import evaluate
from fem_ecology.models.expression import (
    COMPARISONS,
    INDICATORS,
    ONE,
    ZERO,
    Expr,
    rewrite,
)

_TIMES = 20_000  # at which a comparison of time is tried
_LINEAR = "add", "sub", "neg", "mul"
_UNKNOWN = "habitat", "random"


def within(expr: Expr, constants: Mapping[str, float], start: float, end: float) -> Expr:
    """Without the comparisons of time that come out the same throughout a span."""

    def settled(part: Expr) -> Expr:
        if part.op == "where" and part.args[0] in (ONE, ZERO):
            return part.args[1 if part.args[0] == ONE else 2]
        if (
            part.op in COMPARISONS
            and part.names - constants.keys() == {"t"}
            and part.ops.isdisjoint(_UNKNOWN)
        ):
            holds = evaluate(part, {**constants, "t": np.linspace(start, end, _TIMES)})
            return ONE if holds.all() else part if holds.any() else ZERO
        return part

    return rewrite(expr, settled) if expr.names & AXES else expr


class Feature(NamedTuple):
    formula: Expr
    guard: Expr  # zero where the formula is not used
    whole: Expr  # the largest formula of place alone that it is a part of


class Reader(NamedTuple):
    """Finds the parts that depend on place alone, and their terms: a gradient may dwarf a spike upon it."""

    known: frozenset[str]
    constants: Mapping[str, float]
    is_zoned: bool

    def features(self, expr: Expr, guard: Expr, whole: Expr | None = None) -> Iterator[Feature]:
        op, args = expr.op, expr.args
        varying = [arg for arg in args if arg.names & AXES]
        if not varying or self._is_nil(expr):
            return
        is_scaled = len(varying) == 1 and (op in _LINEAR or (op == "div" and varying[0] is args[0]))
        is_read = self._is_known(expr) and expr.ops.isdisjoint(SWITCHES if self.is_zoned else INDICATORS)
        if whole is None and is_read and self._is_fixed(expr):
            whole = expr
        if is_read and not is_scaled:
            yield Feature(expr, guard, expr if whole is None else whole)
        if op == "where":
            yield from self.features(args[0], guard, whole)
            is_spell = args[0].names.isdisjoint(AXES)
            sides = (args[0], 1 - args[0]) if self._is_switch(args[0]) else (ONE, ONE)
            for branch, side in zip(args[1:], sides, strict=True) if is_spell or not is_read else ():
                yield from self.features(branch, guard * side, whole)
        elif op == "div" and not is_read:
            yield from self.features(args[0], guard)
            yield from self.features(1 / args[1], guard) if self._is_smooth(args[1]) else ()
        elif is_scaled or op in ("add", "sub") or (op in (*_LINEAR, "habitat", "min", "max") and not is_read):
            for arg in varying:
                switches = [one for one in args if op == "mul" and one is not arg and self._is_switch(one)]
                yield from self.features(arg, math.prod(switches, start=guard), whole)

    def _is_known(self, expr: Expr) -> bool:
        return expr.names <= self.known and expr.ops.isdisjoint(_UNKNOWN)

    def _is_fixed(self, expr: Expr) -> bool:
        return self._is_known(expr) and expr.names - AXES <= self.constants.keys()

    def _is_smooth(self, expr: Expr) -> bool:
        return self._is_known(expr) and expr.ops.isdisjoint(SWITCHES)

    def _is_switch(self, expr: Expr) -> bool:
        is_joint = expr.op in ("mul", "min", "max") and all(map(self._is_switch, expr.args))
        is_spell = expr.names.isdisjoint(AXES) and not self._is_fixed(expr)  # which the moments may miss
        return self._is_known(expr) and (expr.op in SWITCHES or is_joint) and not is_spell

    def _is_nil(self, expr: Expr) -> bool:
        if self._is_fixed(expr) and expr.names.isdisjoint(AXES):
            return bool(evaluate(expr, self.constants) == 0)
        factors = expr.args if expr.op in ("mul", "neg") else expr.args[:1] if expr.op == "div" else ()
        return any(map(self._is_nil, factors))
