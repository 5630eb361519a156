"""Where a formula of place changes too much within a cell to be read at the nodes. All here is collective."""

import math
from collections.abc import Iterator, Mapping
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from fem_ecology.fem.coefficients import Coefficients
from fem_ecology.fem.grounds import AXES, SWITCHES
from fem_ecology.fem.partition import Floats
from fem_ecology.fem.space import Space
from fem_ecology.landscape.chunks import chunks_of
from fem_ecology.models.evaluate import evaluate
from fem_ecology.models.expression import (
    COMPARISONS,
    INDICATORS,
    ONE,
    ZERO,
    Expr,
    call,
    number,
    rewrite,
    substitute,
)
from fem_ecology.scenario.scenario import Scenario

_LEAST_SAMPLES = 20_000  # in all; every cell has one at least
_MISSED = 0.5  # of a feature's integral. A Gaussian fails where its standard deviation is under 0.4 cells.
_FAINT = 1e-6  # such as the tail of a release that lies off the landscape
_SLIGHT = 0.005  # of the whole formula, at every place
_MOMENTS = 0.146, 0.528, 0.854  # of a span, out of step with any season
_MOST_SPANS = 6  # between events; the longest are read
_LINEAR = "add", "sub", "neg", "mul"
_UNKNOWN = "habitat", "random"
_KEPT = 256  # verdicts, for the later runs of a study
_SHOWN = 60  # characters
_STRIDES = np.array([0.7548776662, 0.5698402910])  # spread points evenly over a square


def run_warnings(scenario: Scenario, space: Space) -> list[str]:
    """For a whole run, at most one a key: its starts, its releases, and its equations between events."""
    species, end = scenario.model.species, scenario.until or 0.0
    events = [(index, one) for index, one in enumerate(scenario.events, 1) if one.at <= end]
    changes = sorted({0.0, end, *(one.at for _, one in events if one.set.keys() - species.keys())})
    spans = sorted(pairwise(changes), key=lambda span: span[0] - span[1])[:_MOST_SPANS]
    first = Coefficients(scenario.model, space)
    found: dict[str, str] = {}

    def in_force(t: float) -> Coefficients:
        return first if (model := scenario.model_at(t)) is scenario.model else Coefficients(model, space)

    for span in sorted(spans):
        found |= equation_warnings(in_force(span[0]), *span)
    for name in () if scenario.start else species:
        found |= _warning(first, f"species.{name}.initial", species[name].initial, 0.0, 0.0)
    for name in species:
        releases = {one.set[name]: (index, one.at) for index, one in reversed(events) if name in one.set}
        each = (
            _warning(in_force(t), f"events.{i}.set.{name}", one, t, t) for one, (i, t) in releases.items()
        )
        found |= next(filter(None, each), {})
    return [*found.values()]


def equation_warnings(coefficients: Coefficients, start: float, end: float) -> dict[str, str]:
    """By key, those for reactions and movement between two times."""
    found: dict[str, str] = {}
    for name, species in coefficients.model.species.items():
        for key, expr in species.expressions():
            if key != "initial" and not key.startswith("boundary"):
                found |= _warning(coefficients, f"species.{name}.{key}", expr, start, end)
    return found


def _warning(coefficients: Coefficients, key: str, expr: Expr, start: float, end: float) -> dict[str, str]:
    """That for the first feature which is missed at most of the moments between two times."""
    times = {start + share * (end - start) for share in _MOMENTS}
    scalars = [coefficients.scalars(t) for t in sorted(times)]
    # Zones clip the comparisons of reactions, starts and events exactly.
    is_zoned = key.endswith((".reaction", ".initial")) or key.startswith("events.")
    reader = _Reader(AXES | scalars[0].keys(), coefficients.model.constants, is_zoned)
    expr = _within(coefficients.located(expr), coefficients.model.constants, start, end)
    for feature in dict.fromkeys(reader.features(expr, ONE)):
        places = [*filter(None, (_verdict(coefficients.space, feature, one) for one in scalars))]
        if 2 * len(places) > len(times):
            text = str(feature.formula)
            return {
                key: f"{key}: {text[:_SHOWN]}{'...' * (len(text) > _SHOWN)} changes within a cell, most near "
                f"{places[0]}, so the mesh misses or magnifies it. Use smaller cells there, or give narrow "
                f"ground as {'a box or a disc' if is_zoned else 'a habitat'}."
            }
    return {}


def _within(expr: Expr, constants: Mapping[str, float], start: float, end: float) -> Expr:
    """Without the comparisons of time that come out the same throughout a span."""

    def settled(part: Expr) -> Expr:
        if part.op == "where" and part.args[0] in (ONE, ZERO):
            return part.args[1 if part.args[0] == ONE else 2]
        if (
            part.op in COMPARISONS
            and part.names - constants.keys() == {"t"}
            and part.ops.isdisjoint(_UNKNOWN)
        ):
            holds = evaluate(part, {**constants, "t": np.linspace(start, end, _LEAST_SAMPLES)})
            return ONE if holds.all() else part if holds.any() else ZERO
        return part

    return rewrite(expr, settled) if expr.names & AXES else expr


class _Feature(NamedTuple):
    formula: Expr
    guard: Expr  # zero where the formula is not used
    whole: Expr  # the largest formula of place alone that it is a part of


class _Reader(NamedTuple):
    """Finds the parts that depend on place alone, and their terms: a gradient may dwarf a spike upon it."""

    known: frozenset[str]
    constants: Mapping[str, float]
    is_zoned: bool

    def features(self, expr: Expr, guard: Expr, whole: Expr | None = None) -> Iterator[_Feature]:
        op, args = expr.op, expr.args
        varying = [arg for arg in args if arg.names & AXES]
        if not varying or self._is_nil(expr):
            return
        is_scaled = len(varying) == 1 and (op in _LINEAR or (op == "div" and varying[0] is args[0]))
        is_read = self._is_known(expr) and expr.ops.isdisjoint(SWITCHES if self.is_zoned else INDICATORS)
        if whole is None and is_read and self._is_fixed(expr):
            whole = expr
        if is_read and not is_scaled:
            yield _Feature(expr, guard, expr if whole is None else whole)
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


def _verdict(space: Space, feature: _Feature, scalars: Mapping[str, float]) -> str | None:
    formula, guard, whole = feature
    without = rewrite(whole, lambda part: ZERO if part == formula else part)
    matters = call("gt", call("abs", whole - without), _SLIGHT * call("abs", whole))
    numbers = {name: number(scalars[name]) for part in feature for name in part.names - AXES}
    fixed = tuple(substitute(part, numbers) for part in (formula, guard, matters))
    known: dict[tuple[Expr, ...], str | None] = space.reusable.setdefault("narrow formulas", {})
    if fixed not in known:
        if len(known) > _KEPT:
            known.clear()
        known[fixed] = _where_missed(space, *fixed)
    return known[fixed]


def _where_missed(space: Space, formula: Expr, guard: Expr, matters: Expr) -> str | None:
    """The place of its greatest error, if the nodes get much of it wrong and it `matters` anywhere."""
    part, count = space.part, 1 + _LEAST_SAMPLES // len(space.mesh.cells)

    def at(points: Floats, expr: Expr = formula) -> Floats:
        place = dict(zip("xy", np.moveaxis(points, -1, 0), strict=False))
        found = evaluate(expr, place)
        return np.where(np.isfinite(found) & (evaluate(guard, place) != 0), found, np.nan)

    def sampled() -> Iterator[tuple[slice, Floats, Floats, Floats]]:
        for chunk in chunks_of(part.cells, count):
            corners = part.points[part.cells[chunk]]
            weights = _scattered(part.cell_ids[chunk], count, space.dimension)
            yield chunk, corners, weights, np.einsum("csk,ckd->csd", weights, corners)

    jumps, ends = not formula.ops.isdisjoint(SWITCHES), []
    at_vertices, (errors, sums, used) = np.empty(len(part.points)), np.zeros((3, len(part.cells)))
    for chunk in () if jumps else chunks_of(part.points):
        at_vertices[chunk] = at(part.points[chunk])
    for chunk, corners, weights, samples in sampled():
        nodal = at(_just_inside(corners)) if jumps else at_vertices[part.cells[chunk]]
        true = at(samples)
        error = np.abs(true - np.einsum("csk,ck->cs", weights, nodal))
        errors[chunk], sums[chunk], used[chunk] = np.nan_to_num([error, true, np.isfinite(true)]).mean(axis=2)
        ends += [_ends(true), _ends(nodal)]
    below, above = space.maxima(np.reshape(ends, (-1, 2)).T)
    total, share = space.mean_of(sums), space.mean_of(used)
    if not share or above + below <= _FAINT * max(1, abs(total / share)):
        return None
    size = min(total + share * below, share * above - total)  # of a spike or a notch, over the landscape
    if space.mean_of(errors) <= _MISSED * abs(size):
        return None
    telling = [
        (at(points, matters) > 0).any() for _, corners, _, inner in sampled() for points in (corners, inner)
    ]
    if not space.maxima(np.array([[0.0, *telling]]))[0]:
        return None
    return space.locate((space.lump(errors) / space.mass)[None])[2]


def _just_inside(corners: Floats) -> Floats:
    """So that a jump along an edge belongs to neither cell."""
    return np.asarray(corners + 1e-6 * (corners.mean(axis=1, keepdims=True) - corners))


def _scattered(cells: np.ndarray, count: int, dimension: int) -> Floats:
    """Barycentric weights by cell, sample and corner. Were all cells alike, a road could slip past."""
    numbers = cells.astype(float)[:, None] * count + np.arange(count)
    steps = (0.5 + numbers * _STRIDES[:dimension, None, None]) % 1
    low, high = steps.min(axis=0), steps.max(axis=0)
    return np.stack([low, *[high - low] * (dimension - 1), 1 - high], axis=-1)


def _ends(values: Floats) -> list[float]:
    """Minus the least, and the greatest, of those that are numbers."""
    return [np.fmax.reduce(side, axis=None, initial=-np.inf) for side in (-values, values)]
