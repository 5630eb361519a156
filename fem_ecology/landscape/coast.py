"""An outline simplified to the cell size, with its area kept."""

from typing import Any

import numpy as np
import shapely

from fem_ecology.errors import InputError
from fem_ecology.landscape.plan import polygons_of
from fem_ecology.landscape.rings import SHORTEST, map_rings, offset, resampled, without_short_edges
from fem_ecology.landscape.sizes import Sizes

AREA_TOLERANCE = 0.01
# In cells. Narrow land shortens the time step; narrow water only has to stay open when it is redrawn.
_NARROWEST_LAND = 0.8
_NARROWEST_WATER = 0.4
_LARGEST_OFFSET = 0.5


def simplified(land: Any, sizes: Sizes) -> Any:
    """A MultiPolygon like `land`, with no edge and no strip much smaller than a cell."""
    shape = _without_narrows(land, sizes.coarse)
    for zone, fine in reversed(sizes.zones):
        near = zone.buffer(2 * fine, quad_segs=2)
        detailed = _without_narrows(land.intersection(near.envelope.buffer(4 * fine)), fine)
        shape = polygons_of(shape.difference(near).union(detailed.intersection(near.buffer(fine / 8))))
    shape = _mended(map_rings(shape, lambda ring: resampled(ring, sizes)), sizes)
    moved = 0.0
    for _ in range(8):
        if shape.is_empty or abs(shape.area / land.area - 1) < AREA_TOLERANCE / 10:
            break
        step = (land.area - shape.area) / _area_per_offset(shape, sizes)
        if abs(moved := moved + step) > _LARGEST_OFFSET:
            break
        shape = _mended(_moved_out(shape, step, sizes), sizes)
    if abs(shape.area / land.area - 1) > AREA_TOLERANCE:
        raise InputError(
            f"cell_size = {sizes.coarse:g} is too coarse for this outline, whose area of {land.area:.4g} would "
            f"become {shape.area:.4g}. Its parts are about {2 * land.area / land.length:.3g} wide: use a "
            "cell_size below that, in the landscape's unit."
        )
    return shape


def _without_narrows(land: Any, cell_size: float) -> Any:
    """Grow, shrink and grow again. Mitred joins bring true corners back as they were."""
    water, strip = _NARROWEST_WATER * cell_size / 2, _NARROWEST_LAND * cell_size / 2
    parts = shapely.get_parts(polygons_of(land))
    shape = shapely.MultiPolygon(list(parts[shapely.area(parts) > strip**2])).simplify(cell_size / 100)
    for distance in (water, -water - strip, strip):
        shape = shape.buffer(distance, join_style="mitre", mitre_limit=2)
    return polygons_of(shapely.make_valid(shape, method="structure"))


def _mended(shape: Any, sizes: Sizes) -> Any:
    """Dropping a short edge can make rings cross, and mending a crossing makes short edges."""
    for _ in range(12):
        before = shapely.get_coordinates(shape)
        shape = map_rings(shape, lambda ring: without_short_edges(ring, lambda at: SHORTEST * sizes(at)))
        if np.array_equal(before, shapely.get_coordinates(shape)):
            break
    return shape


def _moved_out(shape: Any, cells: float, sizes: Sizes) -> Any:
    return map_rings(shape, lambda ring: offset(ring, cells * sizes(ring[:-1])))


def _area_per_offset(shape: Any, sizes: Sizes) -> float:
    rings = map(shapely.get_coordinates, shapely.get_rings(shapely.get_parts(shape)))
    return sum(np.linalg.norm(np.diff(ring, axis=0), axis=1) @ sizes(ring[:-1]) for ring in rings)
