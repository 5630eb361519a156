"""Two ways in which conditions divide the ground: by place, and by the pixels of a raster."""

from collections.abc import Iterator
from typing import NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from fem_ecology.fem.coefficients import Coefficients
from fem_ecology.fem.cutting import pieces_of, value_at
from fem_ecology.fem.partition import Floats, Ints
from fem_ecology.fem.patch import Patch, corner_simplices
from fem_ecology.landscape.chunks import chunks_of
from fem_ecology.models.evaluate import evaluate
from fem_ecology.models.expression import COMPARISONS, INDICATORS, Expr, symbol
from fem_ecology.parallel import together

AXES = frozenset("xy")
SWITCHES = (*COMPARISONS, *INDICATORS)
_TRACE = 1e-6  # a share of pixels that rounding could give
_MOST_KINDS = 64
_KEPT = 32  # kinds, for later events and runs

type Flags = NDArray[np.bool_]


class Ground(Protocol):
    """Pieces of a landscape, within which no condition changes. Making one and the means are collective.

    Attributes:
        names: The symbols that differ between pieces.
        holds: For each condition that holds anywhere, the pieces in which it does.
        is_rough: Whether a profile's mean may differ much between the zones around one node.
    """

    names: frozenset[str]
    is_rough: bool
    holds: dict[Expr, Flags]

    def share(self, chosen: Flags) -> Patch:
        """How much of the ground some pieces are."""

    def is_profile(self, part: Expr) -> bool:
        """Whether a part varies with the ground, and may make no sense outside a zone, as sqrt(7 − x)."""

    def profile(self, part: Expr, chosen: Flags, share: Floats) -> Floats:
        """Its mean within some pieces, which have this share around each node."""


def depends_only_on(coefficients: Coefficients, names: frozenset[str], part: Expr) -> bool:
    """Whether it has some of these symbols, and otherwise constants."""
    others = part.names - names - coefficients.model.constants.keys()
    return bool(part.names & names) and not others and part.ops.isdisjoint(("habitat", "random"))


class Places:
    """The ground as comparisons of x and y, boxes and discs divide it."""

    names, is_rough = AXES, False

    def __init__(self, coefficients: Coefficients, conditions: list[Expr]) -> None:
        self._coefficients, self._space = coefficients, coefficients.space
        self._pieces = pieces_of(self._space, conditions, coefficients.model.constants)
        # One that holds only along a line, as x <= 0 on a boundary does, is left to the nodes.
        rows = zip(conditions, self._pieces.holds, self._space.maxima(self._pieces.holds), strict=True)
        self.holds = {one: row for one, row, anywhere in rows if anywhere > 0}

    def share(self, chosen: Flags) -> Patch:
        return self._pieces.patch(self._space, chosen)

    def is_profile(self, part: Expr) -> bool:
        return part.ops.isdisjoint(SWITCHES) and depends_only_on(self._coefficients, AXES, part)

    def profile(self, part: Expr, chosen: Flags, share: Floats) -> Floats:
        space, constants = self._space, self._coefficients.model.constants
        inside = value_at(part, constants, self._pieces.points[chosen])
        own = value_at(part, constants, space.points)
        mean = self._pieces.patch(space, chosen, inside).at_nodes(space) / share.clip(1e-300)
        found = np.where((share == 1) & np.isfinite(own), own, mean)
        return np.where(share > 0, found, space.maxima([inside])[0])


class _ByKind(NamedTuple):
    """A `Patch` for each kind of pixel."""

    in_cells: Floats
    cut: Ints
    at_corners: Floats

    def of(self, chosen: Flags) -> Patch:
        return Patch(self.in_cells[chosen].sum(axis=0), self.cut, self.at_corners[chosen].sum(axis=0))


class Pixels:
    """The ground as comparisons on one fixed raster divide it. A piece is all the pixels of one kind."""

    is_rough = True

    def __init__(self, coefficients: Coefficients, conditions: list[Expr], name: str) -> None:
        self._space, self.names, self._pixel = coefficients.space, frozenset([name]), symbol(name)
        known = self._space.reusable.setdefault("kinds of pixel", {})
        label = tuple(coefficients.label(condition, name) for condition in conditions)
        known[label] = known.pop(label, None) or _kinds(coefficients, conditions, name)
        truths, self._limits, self._shares, self._sums = known[label]
        while len(known) > 1 and sum(len(one[0]) + 1 for one in known.values()) > _KEPT:
            del known[next(iter(known))]
        self.holds = dict(zip(conditions, truths.T, strict=True)) if len(truths) else {}

    def share(self, chosen: Flags) -> Patch:
        return self._shares.of(chosen)

    def is_profile(self, part: Expr) -> bool:
        return part == self._pixel

    def profile(self, part: Expr, chosen: Flags, share: Floats) -> Floats:
        low, high = self._limits[chosen].min(), self._limits[chosen].max()
        sums = self._sums.of(chosen).at_nodes(self._space)
        return np.where(share > 0, (sums / share.clip(1e-300)).clip(low, high), high)

    def overall(self) -> Floats:
        """The mean of all the pixels around each node."""
        return self.profile(self._pixel, np.ones(len(self._limits), bool), np.ones(self._space.part.n_slots))


def _kinds(
    coefficients: Coefficients, conditions: list[Expr], name: str
) -> tuple[Flags, Floats, _ByKind, _ByKind]:
    """By kind: which conditions hold, the least and greatest pixels, and each cell's share and sum."""
    from fem_ecology.landscape.rasters import recoded_means

    space, limits = coefficients.space, dict[bytes, tuple[float, float]]()

    def truths(pixels: Floats) -> Flags:
        values = {**coefficients.model.constants, name: pixels}
        return np.stack([evaluate(condition, values) != 0 for condition in conditions], axis=-1)

    def survey(pixels: Floats) -> Iterator[Floats]:
        levels = np.unique(pixels[~np.isnan(pixels)])
        found = truths(levels)
        ends = np.flatnonzero(np.diff(found, axis=0).any(axis=1))
        for at in {0, *ends, *(ends + 1), len(levels) - 1} if len(levels) else ():
            note(found[at].tobytes(), levels[at], levels[at])
        yield from ()

    def note(kind: bytes, low: float, high: float) -> None:
        least, most = limits.get(kind, (low, high))
        limits[kind] = min(least, low), max(most, high)

    def maps(pixels: Floats) -> Iterator[Floats]:
        found = truths(pixels)
        for kind in kinds:
            inside = (found == kind).all(axis=-1)
            yield from (1.0 * inside, np.where(inside, pixels, 0))

    source, corners = coefficients.source(name), space.part.points[space.part.cells]
    with together(space.comm):
        recoded_means(source, space.landscape.projection, corners, survey)
    for seen in space.comm.allgather(limits.copy()):
        for kind, (low, high) in seen.items():
            note(kind, low, high)
    order = sorted(limits) if len(limits) <= _MOST_KINDS else []
    kinds = np.frombuffer(b"".join(order), dtype=bool).reshape(-1, len(conditions))

    def means(simplices: Floats) -> Floats:
        found = recoded_means(source, space.landscape.projection, simplices, maps)
        both = np.where(found[::2] > _TRACE, [found[::2], found[1::2]], 0)
        return np.asarray(both / both[0].sum(axis=0).clip(_TRACE))

    with together(space.comm):
        in_cells = means(corners)
        cut = np.flatnonzero((in_cells[0] > 0).sum(axis=0) > 1)
        at_corners = np.empty((2, len(kinds), len(cut), space.dimension + 1))
        for chunk in chunks_of(cut, 6):
            halves = means(corner_simplices(corners[cut[chunk]]))
            at_corners[:, :, chunk] = halves.reshape(*at_corners[:, :, chunk].shape, -1).mean(axis=-1)
    met = space.maxima(in_cells[0]) > 0
    ranges = np.array([limits[kind] for kind in order], dtype=float).reshape(-1, 2)
    shares, sums = (_ByKind(in_cells[i, met], cut, at_corners[i, met]) for i in (0, 1))
    return kinds[met], ranges[met], shares, sums
