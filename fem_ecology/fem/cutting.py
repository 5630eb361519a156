"""Cuts cells along the edges of conditions on place, such as x < 7 or a disc."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fem_ecology.fem.partition import Floats, Ints
from fem_ecology.fem.patch import Patch, corner_simplices
from fem_ecology.fem.space import Space
from fem_ecology.landscape.chunks import chunks_of
from fem_ecology.models.evaluate import evaluate, without_indicators
from fem_ecology.models.expression import COMPARISONS, Expr, walk

_STRAY = 0.003  # cells by which a straight cut may miss a curved edge
_MOST_BENT = 0.03  # the same in widths of the piece, for an edge that turns within a cell
_MOST_HALVINGS = 12
_MOST_PIECES = 256  # that one simplex has left to refine
_SLIVER = 1e-9  # a share of a cell that rounding could give
_SIDES = {2: ([0], [1]), 3: ([0, 0, 1], [1, 2, 2])}  # by the number of corners
_CHILDREN = {2: [[0, 2], [2, 1]], 3: [[0, 3, 4], [3, 1, 5], [4, 5, 2], [3, 5, 4]]}  # of `_probes`


@dataclass(frozen=True)
class Pieces:
    """The parts of this rank's cells within which no condition changes.

    A cell that an edge crosses is also divided among its corners.

    Attributes:
        cells: The cell that each lies in.
        corners: The corner of that cell that it belongs to, or -1 if it is the whole cell.
        shares: How much of that cell or corner it is.
        points: A place inside it: its middle, where that is inside.
        holds: Whether each condition holds there, by condition and piece.
    """

    cells: Ints
    corners: Ints
    shares: Floats
    points: Floats
    holds: NDArray[np.bool_]

    def patch(self, space: Space, chosen: NDArray[np.bool_], values: Floats | float = 1.0) -> Patch:
        """The means of some values, which are zero but in the chosen pieces."""
        cells, corners, amounts = self.cells[chosen], self.corners[chosen], self.shares[chosen] * values
        in_cells, cut = np.zeros(len(space.part.cells)), np.unique(self.cells[self.corners >= 0])
        in_cells[cells[corners < 0]] = amounts[corners < 0]
        at_corners, is_cut = np.zeros((len(cut), space.dimension + 1)), corners >= 0
        np.add.at(at_corners, (np.searchsorted(cut, cells[is_cut]), corners[is_cut]), amounts[is_cut])
        in_cells[cut] = at_corners.mean(axis=1)
        return Patch(in_cells, cut, at_corners)


def value_at(expr: Expr, constants: Mapping[str, float], points: Floats) -> Floats:
    """An expression of place, for points whose last axis is x and y."""
    place = dict(zip("xy", np.moveaxis(points, -1, 0), strict=False))
    return np.broadcast_to(evaluate(expr, {**constants, **place}), points.shape[:-1])


def pieces_of(space: Space, conditions: Sequence[Expr], constants: Mapping[str, float]) -> Pieces:
    """Exact for straight edges."""

    def holds(points: Floats) -> NDArray[np.bool_]:
        return np.array([value_at(condition, constants, points) != 0 for condition in conditions])

    parts = (part for condition in conditions for part in walk(without_indicators(condition)))
    gaps = dict.fromkeys(part.args[0] - part.args[1] for part in parts if part.op in COMPARISONS)
    levels = [partial(value_at, gap, constants) for gap in gaps if gap.ops.isdisjoint(COMPARISONS)]
    found, count = [], space.dimension + 1
    for chunk in [*chunks_of(space.part.cells, 4)] or [slice(0, 0)]:
        whole, cells = space.part.points[space.part.cells[chunk]], np.arange(chunk.start, chunk.stop)
        probes = _probes(whole)
        near = [_survey(probes, level)[0] for level in levels]
        is_near, is_cut = np.any([np.zeros(len(cells), bool), *near], axis=0), np.zeros(len(cells), bool)
        crossing = [level for level, row in zip(levels, near, strict=True) if row.any()]
        is_cut[is_near] = np.bincount(_cut(whole[is_near], crossing)[1], minlength=is_near.sum()) > 1
        plain = cells[~is_cut]
        found.append((plain, np.full(len(plain), -1), np.ones(len(plain)), space.centroids[plain]))
        divided = corner_simplices(whole[is_cut])
        pieces, origins = _cut(divided, crossing)
        owners, shares, points = _joined(
            origins // space.dimension, _sizes(pieces), pieces.mean(axis=1), holds
        )
        found.append((cells[is_cut][owners // count], owners % count, shares, points))
    columns = [np.concatenate(column) for column in zip(*found, strict=True)]
    return Pieces(columns[0], columns[1], columns[2], columns[3], holds(columns[3]))


def _cut(corners: Floats, levels: Sequence[Callable[[Floats], Floats]]) -> tuple[Floats, Ints]:
    """Simplices cut wherever a level is zero, and the one that each piece came from."""
    owners: Ints = np.arange(len(corners))
    for level in levels:
        corners, owners = _split(*_refined(corners, owners, level), level)
    return corners, owners


def _probes(corners: Floats) -> Floats:
    """The corners of each simplex, and then the middles of its sides."""
    first, second = _SIDES[corners.shape[1]]
    return np.hstack([corners, (corners[:, first] + corners[:, second]) / 2])


def _survey(probes: Floats, level: Callable[[Floats], Floats]) -> tuple[NDArray[np.bool_], Floats]:
    """In which simplices a level may be zero, and how far from linear it is, for its range there."""
    count, values = probes.shape[2] + 1, np.ascontiguousarray(level(probes).T)
    first, second = _SIDES[count]
    with np.errstate(all="ignore"):
        bend = np.abs(values[count:] - (values[first] + values[second]) / 2).max(axis=0)
        low, high = values.min(axis=0), values.max(axis=0)
        return np.isfinite(bend) & (low < 3 * bend) & (high > -3 * bend), bend / (high - low)


def _refined(corners: Floats, owners: Ints, level: Callable[[Floats], Floats]) -> tuple[Floats, Ints]:
    """Pieces so small that the level is as good as linear in those where it may be zero."""
    children, done = _CHILDREN[corners.shape[1]], []
    for halvings in range(_MOST_HALVINGS):
        is_near, bend = _survey(points := _probes(corners), level)
        is_open = is_near & (bend > min(_MOST_BENT, _STRAY * 2**halvings))
        is_open[is_open] = np.bincount(owners[is_open])[owners[is_open]] <= _MOST_PIECES
        done.append((corners[~is_open], owners[~is_open]))
        corners = points[is_open][:, children].reshape(-1, *corners.shape[1:])
        if not len(owners := np.repeat(owners[is_open], len(children))):
            break
    return _stacked([*done, (corners, owners)])


def _split(corners: Floats, owners: Ints, level: Callable[[Floats], Floats]) -> tuple[Floats, Ints]:
    """Cuts each piece where the level, taken to be linear, is zero."""
    values = level(corners)
    is_cut = (values < 0).any(axis=1) & (values > 0).any(axis=1) & np.isfinite(values).all(axis=1)
    is_alone_above = (values[is_cut] > 0).sum(axis=1, keepdims=True) == 1
    order = np.argsort(np.where(is_alone_above, -values[is_cut], values[is_cut]), axis=1)
    lone, *others = np.take_along_axis(corners[is_cut], order[..., None], axis=1).swapaxes(0, 1)
    height, *heights = np.take_along_axis(values[is_cut], order, axis=1).T[..., None]
    ends = [lone + (far - lone) * height / (height - h) for far, h in zip(others, heights, strict=True)]
    beyond = [[ends[0], *others]] + ([[*ends, others[1]]] if len(others) == 2 else [])
    new = [(np.stack(piece, axis=1), owners[is_cut]) for piece in ([lone, *ends], *beyond)]
    return _stacked([(corners[~is_cut], owners[~is_cut]), *new])


def _joined(
    owners: Ints, sizes: Floats, points: Floats, holds: Callable[[Floats], NDArray[np.bool_]]
) -> tuple[Ints, Floats, Floats]:
    """One piece for all those of an owner in which the same conditions hold."""
    truths, shares = holds(points), sizes / np.bincount(owners, sizes)[owners]
    order = np.lexsort([-shares, *np.packbits(truths, axis=0), owners])
    owners, shares, points, truths = owners[order], shares[order], points[order], truths[:, order]
    is_largest = np.ones(len(owners), dtype=bool)
    is_largest[1:] = (np.diff(owners) != 0) | np.diff(truths).any(axis=0)
    group = np.cumsum(is_largest) - 1
    total = np.bincount(group, shares)
    middles = np.transpose([np.bincount(group, shares * axis) / total.clip(_SLIVER) for axis in points.T])
    is_inside = (holds(middles) == truths[:, is_largest]).all(axis=0)
    inside, kept = np.where(is_inside[:, None], middles, points[is_largest]), total > _SLIVER
    owners, total = owners[is_largest][kept], total[kept]
    return owners, total / np.bincount(owners, total)[owners], inside[kept]


def _sizes(corners: Floats) -> Floats:
    sides = corners[:, 1:] - corners[:, :1]
    if corners.shape[1] == 2:
        return np.abs(sides[:, 0, 0])
    return np.abs(sides[:, 0, 0] * sides[:, 1, 1] - sides[:, 0, 1] * sides[:, 1, 0]) / 2


def _stacked(groups: list[tuple[Floats, Any]]) -> tuple[Floats, Ints]:
    corners, owners = (np.concatenate(column) for column in zip(*groups, strict=True))
    return corners, owners
