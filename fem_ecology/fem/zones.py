"""Terms that switch with the ground, as by x < 7 or depth > 30, averaged over the zones around each node."""

from collections.abc import Callable, Sequence
from functools import cache, reduce
from operator import add, mul, truediv

import numpy as np

from fem_ecology.fem.coefficients import Coefficients
from fem_ecology.fem.grounds import AXES, SWITCHES, Ground, Pixels, Places, depends_only_on
from fem_ecology.fem.partition import Floats
from fem_ecology.fem.patch import Patch
from fem_ecology.models.evaluate import evaluate
from fem_ecology.models.expression import INDICATORS, ONE, ZERO, Expr, call, rewrite, symbol, walk

_MOST_ZONES = 40  # of one term, which is written out once for each
_MOST_OPERATIONS = 5000
_SUMS = ("add", "sub", "neg", "habitat")


class Zoning:
    """Rewrites expressions as their means. The methods are collective.

    Attributes:
        maps: The values at the nodes of the symbols that the means bring in.
    """

    def __init__(self, coefficients: Coefficients) -> None:
        self._coefficients = coefficients
        self.maps: dict[str, Floats] = {}
        self._shapes: dict[str, Patch] = {}
        self._folded: set[str] = set()

    def by_place(self, exprs: list[Expr], pointwise: Sequence[Expr] = ()) -> list[Expr]:
        """Over comparisons of x and y, boxes and discs, unless any is in `pointwise` too."""
        conditions = self._conditions(exprs, AXES)
        if not conditions or self._conditions(pointwise, AXES):
            return exprs
        if all(one.op in INDICATORS for one in conditions) and all(_is_linear(f, conditions) for f in exprs):
            return exprs  # each shape's own share is all that they need
        return self._means(Places(self._coefficients, conditions), exprs)

    def by_pixel(self, exprs: list[Expr], pointwise: Sequence[Expr] = ()) -> list[Expr]:
        """The same over comparisons on each fixed raster."""
        coefficients = self._coefficients
        used = map(symbol, sorted(frozenset().union(*(expr.names for expr in exprs))))
        for name in filter(None, map(coefficients.only_raster, used)):
            names, tested = frozenset([name]), [self._tested(expr, name) for expr in [*exprs, *pointwise]]
            conditions = self._conditions(tested[: len(exprs)], names)
            if conditions and not self._conditions(tested[len(exprs) :], names):
                exprs = self._means(Pixels(coefficients, conditions, name), tested[: len(exprs)])
        return exprs

    def add_maps(self) -> None:
        """Give the coefficients what the means need."""
        for name, at_nodes in self.maps.items():
            if name in self._shapes:
                self._coefficients.add_shape(name, self._shapes[name])
            else:
                self._coefficients.add_map(name, None, at_nodes)
        self._coefficients.folded |= self._folded

    def _conditions(self, exprs: Sequence[Expr], names: frozenset[str]) -> list[Expr]:
        def is_condition(part: Expr) -> bool:
            return part.op in SWITCHES and depends_only_on(self._coefficients, names, part)

        return _outermost(exprs, names, is_condition)

    def _tested(self, expr: Expr, name: str) -> Expr:
        """With where(mask, a, b) as where(mask != 0, a, b)."""

        def tested(part: Expr) -> Expr:
            is_bare = part.op == "where" and part.args[0] == symbol(name)
            return call("where", call("ne", part.args[0], 0), *part.args[1:]) if is_bare else part

        return rewrite(expr, tested)

    def _means(self, ground: Ground, exprs: list[Expr]) -> list[Expr]:
        def switches(part: Expr) -> list[Expr]:
            return _outermost([part], ground.names, ground.holds.__contains__)

        def varies(part: Expr) -> bool:
            return bool(part.names & ground.names)

        @cache  # an expression may hold one part many times
        def mean(part: Expr) -> Expr:
            if not switches(part):
                return part
            if part.op in _SUMS or (part.op == "where" and not varies(part.args[0])):
                return Expr(part.op, tuple(map(mean, part.args)), part.label)
            # Factors that are the same in all zones stay outside, so that the rest can be worked out once.
            above, below = ([one for one in side if varies(one)] for side in _factors(part))
            others = [[one for one in side if not varies(one)] for side in _factors(part)]
            term = _product(above, below)
            is_lone = term != part and len(above) == 1 and not below
            inner = mean(term) if is_lone else self._summed(ground, term, switches(term))
            return _product([inner, *others[0]], others[1])

        self._folded.update(*(condition.names for condition in ground.holds))
        return [*map(mean, exprs)]

    def _summed(self, ground: Ground, term: Expr, conditions: list[Expr]) -> Expr:
        space, truths = self._coefficients.space, np.array([ground.holds[one] for one in conditions]).T
        packed = np.ascontiguousarray(np.packbits(truths, axis=1))
        firsts = np.unique(packed.view(f"V{packed.shape[1]}"), return_index=True)[1]
        zones = sorted(set().union(*space.comm.allgather({*map(tuple, truths[firsts].tolist())})))
        if len(zones) > _MOST_ZONES or len(zones) * term.size > _MOST_OPERATIONS:
            return term
        means = []
        for zone in zones:
            known = {one: ONE if holds else ZERO for one, holds in zip(conditions, zone, strict=True)}
            if (local := rewrite(_replaced(term, known), _decided)) == ZERO:
                continue
            name, chosen = f"zone {known}", (truths == zone).all(axis=1)
            if name not in self.maps:
                share = ground.share(chosen)
                self.maps[name] = share.at_nodes(space)
                self._shapes |= {name: share} if ground.names == AXES else {}
            profiles = {
                one: f"{one} in {name}" for one in _outermost([local], ground.names, ground.is_profile)
            }
            for part, label in profiles.items():
                if label not in self.maps:
                    self.maps[label] = ground.profile(part, chosen, self.maps[name])
                    self._folded |= part.names
            local = _replaced(local, {part: symbol(label) for part, label in profiles.items()})
            # Outside its zone a term need not be finite.
            means.append(call("where", symbol(name) > 0, symbol(name) * local, 0))
        return reduce(add, means or [ZERO])


def _outermost(exprs: Sequence[Expr], names: frozenset[str], is_wanted: Callable[[Expr], bool]) -> list[Expr]:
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


def _replaced(expr: Expr, known: dict[Expr, Expr]) -> Expr:
    """From the top down, since one known part may hold another."""

    @cache
    def visit(part: Expr) -> Expr:
        if part in known or not part.args:
            return known.get(part, part)
        return Expr(part.op, tuple(map(visit, part.args)), part.label)

    return visit(expr)


def _decided(part: Expr) -> Expr:
    """Without what a known condition turns off, which may have no value."""
    numbers = [
        float(evaluate(arg, {})) if not arg.names and arg.ops.isdisjoint(("habitat", "random")) else None
        for arg in part.args
    ]
    if part.op == "where" and numbers[0] is not None:
        return part.args[1 if numbers[0] else 2]
    return ZERO if 0 in (numbers if part.op == "mul" else numbers[:1] if part.op == "div" else ()) else part


def _factors(part: Expr) -> tuple[list[Expr], list[Expr]]:
    """What a product is multiplied by, and what it is divided by."""
    if part.op == "mul":
        (a, b), (c, d) = map(_factors, part.args)
        return a + c, b + d
    if part.op == "div":
        above, below = _factors(part.args[0])
        return above, [*below, part.args[1]]
    return [part], []


def _product(above: list[Expr], below: list[Expr]) -> Expr:
    return reduce(truediv, below, reduce(mul, above or [ONE]))


def _is_linear(expr: Expr, shapes: list[Expr]) -> bool:
    """Whether no term has a shape twice, two shapes, or a function of one."""
    degrees: dict[Expr, int] = {}
    for part in walk(expr):
        each = [degrees[arg] for arg in part.args] or [0]
        if part in shapes:
            degrees[part] = 1
        elif part.op in _SUMS:
            degrees[part] = max(each)
        elif part.op == "where" and (part.args[0] in shapes or not each[0]):
            degrees[part] = each[0] + max(each[1:])
        else:
            degrees[part] = (
                sum(each) if part.op == "mul" or (part.op == "div" and not each[1]) else 2 * any(each)
            )
    return degrees[expr] < 2
