"""Terms that switch with the ground, as by x < 7 or depth > 30, averaged over the zones around each node."""

from collections.abc import Callable, Mapping, Sequence
from functools import cache, reduce
from operator import add

import numpy as np

from fem_ecology.fem.coefficients import Coefficients
from fem_ecology.fem.grounds import AXES, SWITCHES, Flags, Ground, Pixels, Places, depends_only_on
from fem_ecology.fem.partition import Floats
from fem_ecology.fem.patch import Patch
from fem_ecology.models.expression import (
    COMPARISONS,
    INDICATORS,
    ONE,
    ZERO,
    Expr,
    call,
    in_habitat,
    rewrite,
    substitute,
    symbol,
    walk,
)
from fem_ecology.models.terms import decided, factors, outermost, product, replaced

_MOST_ZONES = 40  # of one term, which is written out once for each
_MOST_OPERATIONS = 5000
_SUMS = ("add", "sub", "neg", "habitat")


class Zoning:
    """Rewrites expressions as their means. The methods are collective.

    What does not move has its own fate at each node, and what gathers in a zone is not spread evenly over
    those of a node. A mean would spoil both. So their kind of condition is then left to the nodes, and that
    in all species, which may trade with them.

    Args:
        coefficients: What gives the symbols their values.
        by_species: The reactions, or all the densities that are set at once.
        attractions: What species gather by, other than the pixels of one raster.

    Attributes:
        maps: The values at the nodes of the symbols that the means bring in.
    """

    def __init__(
        self, coefficients: Coefficients, by_species: Mapping[str, Expr], attractions: Sequence[Expr] = ()
    ) -> None:
        self._coefficients, self._attractions = coefficients, [*map(coefficients.located, attractions)]
        self._pointwise = [
            coefficients.located(by_species[name]) for name in coefficients.sessile if name in by_species
        ]
        self.maps: dict[str, Floats] = {}
        self._shapes: dict[str, Patch] = {}
        self._folded: set[str] = set()

    def compares_places(self, exprs: Sequence[Expr]) -> bool:
        """Whether they have a comparison of x or y."""
        return any(one.op not in INDICATORS for one in self._conditions(exprs, AXES))

    def by_place(self, exprs: list[Expr]) -> list[Expr]:
        """Over comparisons of x and y, boxes and discs."""
        conditions = self._conditions(exprs, AXES)
        if self._needs_only_shares(exprs) or not self._needs_only_shares(self._pointwise):
            return exprs
        if self._conditions(self._attractions, AXES):
            return exprs
        return self._means(Places(self._coefficients, conditions), conditions, exprs)

    def by_pixel(self, exprs: list[Expr]) -> list[Expr]:
        """Over comparisons on each fixed raster."""
        coefficients = self._coefficients
        used = map(symbol, sorted(frozenset().union(*(expr.names for expr in exprs))))
        for name in filter(None, map(coefficients.only_raster, used)):
            tested, pointwise = (
                [_tested(expr, name, (*coefficients.space.cell_shares,)) for expr in group]
                for group in (exprs, self._pointwise + self._attractions)
            )
            conditions = self._conditions(tested, frozenset([name]))
            if conditions and not self._conditions(pointwise, frozenset([name])):
                pixels = Pixels(coefficients, conditions, name)
                exprs = self._means(pixels, conditions, tested)
                if pixels.holds:  # the mean pixel must be that of the zones' means
                    self.maps[f"all of {name}"] = pixels.overall()
                    mean = {symbol(name): symbol(f"all of {name}")}
                    exprs = [replaced(expr, mean, conditions) for expr in exprs]
        return exprs

    def by_habitat(self, expr: Expr) -> Expr:
        """With each zone's share of each habitat around a node, for an edge that both follow."""
        tables = {}
        for name in sorted(expr.names & self._shapes.keys()) if "habitat" in expr.ops else ():
            tables[name], maps = self._shapes[name].by_habitat(self._coefficients.space, name)
            self.maps |= maps
        return substitute(expr, tables)

    def add_maps(self) -> None:
        """Give the coefficients what the means need."""
        for name, at_nodes in self.maps.items():
            if name in self._shapes:
                self._coefficients.add_shape(name, self._shapes[name])
            else:
                self._coefficients.add_map(name, None, at_nodes)
        self._coefficients.folded |= self._folded

    def _needs_only_shares(self, exprs: Sequence[Expr]) -> bool:
        """Whether each box or disc's own share is enough for their means."""
        shapes = self._conditions(exprs, AXES)
        return not shapes or (not self.compares_places(exprs) and all(_is_linear(f, shapes) for f in exprs))

    def _conditions(self, exprs: Sequence[Expr], names: frozenset[str]) -> list[Expr]:
        def is_condition(part: Expr) -> bool:
            return part.op in SWITCHES and depends_only_on(self._coefficients, names, part)

        return outermost(exprs, names, is_condition)

    def _means(self, ground: Ground, conditions: list[Expr], exprs: list[Expr]) -> list[Expr]:
        self._folded.update(*(condition.names for condition in conditions))
        # Species that trade a term must give it one value, whether or not it stands behind a switch.
        loose: list[Expr] = []
        _by_term(ground, exprs, lambda term: term, loose.append)
        kept = {bend for term in loose if ground.is_rough for bend in _bends(term, ground.names)}
        return _by_term(ground, exprs, lambda term: self._summed(ground, term, kept), lambda _: None)

    def _summed(self, ground: Ground, term: Expr, kept: set[Expr]) -> Expr:
        space, zones = self._coefficients.space, self._zones(ground, term)
        if len(zones) > _MOST_ZONES or sum(local.size for local, _ in zones.values()) > _MOST_OPERATIONS:
            return term
        means = []
        for name, (local, chosen) in zones.items():
            if name not in self.maps:
                self._shapes[name] = ground.share(chosen)
                self.maps[name] = self._shapes[name].at_nodes(space)
            profiles = {
                one: f"{one} in {name}" for one in outermost([local], ground.names, ground.is_profile)
            }
            for part, label in profiles.items():
                if label not in self.maps:
                    self.maps[label] = ground.profile(part, chosen, self.maps[name])
                    self._folded |= part.names
            inside = replaced(local, {part: symbol(label) for part, label in profiles.items()}, kept)
            # Outside its zone a term need not be finite.
            means.append(call("where", symbol(name) > 0, symbol(name) * inside, 0))
        return reduce(add, means or [ZERO])

    def _zones(self, ground: Ground, term: Expr) -> dict[str, tuple[Expr, Flags]]:
        """By a name for each zone in which a term is not zero: how it reads there, and the pieces."""
        conditions = _switches(ground, term)
        # A raster's means within zones are alike for all terms only if the zones are.
        if ground.is_rough and replaced(term, dict.fromkeys(conditions, ONE)).names & ground.names:
            conditions = [*ground.holds]
        packed = np.ascontiguousarray(np.packbits([ground.holds[one] for one in conditions], axis=0).T)
        seen, kind_of = np.unique(packed.view(f"V{packed.shape[1]}").ravel(), return_inverse=True)
        own = [one.tobytes() for one in seen]
        groups: dict[tuple[Expr, bytes], list[bytes]] = {}
        for kind in sorted(set().union(*self._coefficients.space.comm.allgather(own))):
            truths = np.unpackbits(np.frombuffer(kind, np.uint8))
            known = {one: ONE if holds else ZERO for one, holds in zip(conditions, truths, strict=False)}
            if (local := rewrite(replaced(term, known), decided)) != ZERO:
                groups.setdefault((local, kind if local.names & ground.names else b""), []).append(kind)
                if len(groups) > _MOST_ZONES:
                    break
        numbers = [[*ground.holds].index(one) for one in conditions]
        return {
            f"zone {kinds} of conditions {numbers} on {sorted(ground.names)}": (
                local,
                np.array([one in kinds for one in own], bool)[kind_of],
            )
            for (local, _), kinds in groups.items()
        }


def _by_term(
    ground: Ground, exprs: list[Expr], summed: Callable[[Expr], Expr], passed: Callable[[Expr], None]
) -> list[Expr]:
    """With the smallest terms that switch `summed`. The others are shown to `passed`."""

    def varies(part: Expr) -> bool:
        return bool(part.names & ground.names)

    @cache  # an expression may hold one part many times
    def mean(part: Expr) -> Expr:
        if not _switches(ground, part):
            passed(part)
            return part
        if part.op in _SUMS or (part.op == "where" and not varies(part.args[0])):
            return Expr(part.op, tuple(map(mean, part.args)), part.label)
        # Factors that are the same in all zones stay outside, so that the rest can be worked out once.
        above, below = ([one for one in side if varies(one)] for side in factors(part))
        others = [[one for one in side if not varies(one)] for side in factors(part)]
        term = product(above, below)
        inner = mean(term) if term != part and len(above) == 1 and not below else summed(term)
        return product([inner, *others[0]], others[1])

    return [*map(mean, exprs)]


def _switches(ground: Ground, part: Expr) -> list[Expr]:
    return outermost([part], ground.names, ground.holds.__contains__)


def _bends(term: Expr, names: frozenset[str]) -> list[Expr]:
    """The functions of these symbols in a term, and the divisors that have them."""
    parts = [part for part in walk(term) if part.args and part.op not in (*_SUMS, "mul", "where")]
    return [bend for part in parts if (bend := part.args[1] if part.op == "div" else part).names & names]


def _tested(expr: Expr, name: str, habitats: tuple[str, ...]) -> Expr:
    """With where(mask, a, b) as where(mask != 0, a, b), and a comparison made in each habitat."""

    def tested(part: Expr) -> Expr:
        is_bare = part.op == "where" and part.args[0] == symbol(name)
        if part.op in COMPARISONS and name in part.names and "habitat" in part.ops:
            return Expr("habitat", tuple(in_habitat(part, one) for one in habitats), habitats)
        return call("where", call("ne", part.args[0], 0), *part.args[1:]) if is_bare else part

    return rewrite(expr, tested)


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
