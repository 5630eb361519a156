"""Compares a formula of place with its interpolation between the nodes. Collective."""

from collections.abc import Iterator

import numpy as np

from fem_ecology.fem.grounds import SWITCHES
from fem_ecology.fem.partition import Floats
from fem_ecology.fem.space import Space
from fem_ecology.landscape.chunks import chunks_of
from fem_ecology.models.evaluate import evaluate
from fem_ecology.models.expression import (
    Expr,
)

_LEAST_SAMPLES = 20_000  # in all; every cell has one at least
_MISSED = 0.5  # of a feature's integral. A Gaussian fails where its standard deviation is under 0.4 cells.
_FAINT = 1e-6  # such as the tail of a release that lies off the landscape
_STRIDES = np.array([0.7548776662, 0.5698402910])  # spread points evenly over a square


def where_missed(space: Space, formula: Expr, guard: Expr, matters: Expr) -> str | None:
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
