"""The pixels of a raster within each cell and around each node, stood for by two values.

They are the two-point Gauss rule of the pixels' distribution: exact for a map of two values, and for a cubic
of any other. A species that gathers in some pixels then meets the growth rates of those.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from fem_ecology.fem.partition import Floats
from fem_ecology.fem.space import Space
from fem_ecology.models.sources import Raster
from fem_ecology.parallel import together

_EVEN = 1e-8  # a variance, for values of size 1, that rounding could give


@dataclass(frozen=True)
class Grain:
    """Each array has a row for the lower pixels and one for the higher. Keys are "cells" and "nodes".

    Attributes:
        extremes: In each cell, the lowest and highest pixels if they stand out in the land around.
    """

    values: dict[str, Floats]
    weights: dict[str, Floats]
    extremes: Floats


def grain_of(space: Space, raster: Raster) -> Grain:
    """For a raster that does not change in time. Collective."""
    known = space.reusable.setdefault("grains", {})
    if raster not in known:
        known[raster] = _read(space, raster)
    grain: Grain = known[raster]
    return grain


def _read(space: Space, raster: Raster) -> Grain:
    from fem_ecology.landscape.rasters import recoded_means

    means = {where: space.raster(raster).at(0.0, where) for where in ("cells", "nodes")}
    below, above = space.maxima([-means["cells"], means["cells"]])
    centre, size = (above - below) / 2, max(above + below, 1e-3 * abs(above)) or 1.0
    seen = [[-below, above]]

    def maps(pixels: Floats) -> Iterator[Floats]:
        low, high = np.fmin.reduce(pixels, axis=None), np.fmax.reduce(pixels, axis=None)
        seen.extend([[low, high]] * (pixels.size > 1))
        scaled = (pixels.astype(float) - centre) / size
        yield from (scaled * scaled, scaled * scaled * scaled)
        for end in (low, high):
            is_near = np.abs(pixels - end) <= 1e-3 * (high - low)
            yield from (1.0 * is_near, np.where(is_near, pixels, 0))

    with together(space.comm):
        found = recoded_means(raster, space.landscape.projection, space.part.points[space.part.cells], maps)
    below, above = space.maxima(np.nan_to_num(np.transpose(seen) * [[-1], [1]], nan=-np.inf))
    values, weights = {}, {}
    for where, powers in (("cells", found[:2]), ("nodes", space.to_nodes(found[:2]))):
        mean = means[where]
        pair = (mean + size * _offsets((mean - centre) / size, *powers)).clip(-below, above)
        # A comparison with a class's code must still hold.
        values[where] = low, high = np.where(np.abs(pair - pair.round()) < 1e-7 * size, pair.round(), pair)
        upper = np.divide(mean - low, high - low, out=np.full(len(mean), 0.5), where=high > low).clip(0, 1)
        weights[where] = np.array([1 - upper, upper])
    shares, sums = found[2::2], found[3::2]
    return Grain(values, weights, np.where(shares > 1e-4, sums / shares.clip(1e-4), means["cells"]))


def _offsets(mean: Floats, squares: Floats, cubes: Floats) -> Floats:
    variance = squares - mean**2
    lean = (cubes - 3 * mean * variance - mean**3) / (2 * variance.clip(_EVEN))
    reach = np.sqrt(variance.clip(0) + lean**2)
    return np.where(variance > _EVEN, [lean - reach, lean + reach], 0)
