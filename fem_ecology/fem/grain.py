"""The pixels of a raster within each cell and around each node, stood for by two or three values.

Two are the Gauss rule of the pixels' distribution: exact for a map of two values, and for a cubic of any
other. Pixels of zero, which guards and divisors single out, are a third.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from fem_ecology.fem.partition import Floats
from fem_ecology.fem.space import Space
from fem_ecology.models.sources import Raster
from fem_ecology.parallel import together

_TRACE = 1e-6  # a share of pixels that rounding could give
_EVEN = 1e-8  # a variance, for values of size 1, that rounding could give


@dataclass(frozen=True)
class Grain:
    """Each array has a row for each kind of pixel. Keys are "cells" and "nodes".

    Attributes:
        extremes: In each cell, the lowest and highest pixels, if they stand out in the land around.
    """

    values: dict[str, Floats]
    weights: dict[str, Floats]
    extremes: Floats


def grain_of(space: Space, raster: Raster) -> Grain:
    """At the raster's first time, if it has any. Collective."""
    known = space.reusable.setdefault("grains", {})
    if raster not in known:
        known[raster] = _read(space, raster)
    grain: Grain = known[raster]
    return grain


def _read(space: Space, raster: Raster) -> Grain:
    from fem_ecology.landscape.rasters import recoded_means

    first = next(iter(space.raster(raster).times), 0.0)
    means = {where: space.raster(raster).at(first, where) for where in ("cells", "nodes")}
    below, above = space.maxima([-means["cells"], means["cells"]])
    centre, size = (above - below) / 2, max(above + below, 1e-3 * abs(above)) or 1.0
    seen = [[-below, above]]

    def maps(pixels: Floats) -> Iterator[Floats]:
        low, high = np.fmin.reduce(pixels, axis=None), np.fmax.reduce(pixels, axis=None)
        seen.extend([[low, high]] * (pixels.size > 1))
        scaled = np.where(pixels == 0, 0, (pixels.astype(float) - centre) / size)
        yield from (1.0 * (pixels != 0), scaled, scaled * scaled, scaled * scaled * scaled)
        for end in (low, high):
            is_near = np.abs(pixels - end) <= 1e-3 * (high - low)
            yield from (1.0 * is_near, np.where(is_near, pixels, 0))

    with together(space.comm):
        found = recoded_means(raster, space.landscape.projection, space.part.points[space.part.cells], maps)
    below, above = space.maxima(np.nan_to_num(np.transpose(seen) * [[-1], [1]], nan=-np.inf))
    has_zeros, values, weights = space.maxima([1 - found[0]])[0] > _TRACE, {}, {}
    for where, (rest, *moments) in (("cells", found[:4]), ("nodes", space.to_nodes(found[:4]))):
        rest = np.where(rest < _TRACE, 0, np.where(rest > 1 - _TRACE, 1, rest))
        powers = np.array(moments) / rest.clip(_TRACE)
        mean = np.where(rest == 1, means[where], np.where(rest > 0, centre + size * powers[0], 0))
        pair = (mean + size * _offsets(*powers) * (rest > 100 * _TRACE)).clip(-below, above)
        # A comparison with a class's code must still hold.
        low, high = np.where(np.abs(pair - pair.round()) < 1e-7 * size, pair.round(), pair)
        upper = np.divide(mean - low, high - low, out=np.full(len(mean), 0.5), where=high > low).clip(0, 1)
        kinds = [(low, rest * (1 - upper)), (high, rest * upper), (np.where(rest == 1, low, 0), 1 - rest)]
        values[where], weights[where] = np.transpose(kinds[: 2 + has_zeros], (1, 0, 2))
    shares, sums = found[4::2], found[5::2]
    return Grain(values, weights, np.where(shares > 1e-4, sums / shares.clip(1e-4), means["cells"]))


def _offsets(mean: Floats, squares: Floats, cubes: Floats) -> Floats:
    variance = squares - mean**2
    lean = (cubes - 3 * mean * variance - mean**3) / (2 * variance.clip(_EVEN))
    reach = np.sqrt(variance.clip(0) + lean**2)
    return np.where(variance > _EVEN, [lean - reach, lean + reach], 0)
