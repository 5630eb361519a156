"""An outline simplified to the cell size, with its area kept."""

from typing import Any

import numpy as np
import shapely

from fem_ecology.errors import InputError
from fem_ecology.landscape.plan import polygons_of
from fem_ecology.landscape.rings import (
    SHORTEST,
    closest_on_segment,
    map_rings,
    offset,
    resampled,
    signed_area,
    without_short_edges,
)
from fem_ecology.landscape.sizes import Sizes

AREA_TOLERANCE = 0.005
"""For simplifying, and again for easing the stiffest nodes: 1% in all."""
# In cells. Narrow land shortens the time step; narrow water only has to stay open when it is redrawn.
_NARROWEST_LAND = 0.6
_NARROWEST_WATER = 0.4
_NECK = 0.75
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
        if shape.is_empty or abs(shape.area / land.area - 1) < AREA_TOLERANCE / 5:
            break
        step = (land.area - shape.area) / _area_per_offset(shape, sizes)
        if abs(moved := moved + step) > _LARGEST_OFFSET:
            break
        shape = _mended(_moved_out(shape, step, sizes), sizes)
    if abs(shape.area / land.area - 1) > AREA_TOLERANCE:
        raise InputError(
            f"cell_size = {sizes.coarse:g} is too coarse for this outline, whose area would change "
            f"from {land.area:.4g} to {shape.area:.4g}. Its parts are about "
            f"{2 * land.area / land.length:.3g} wide: use a cell_size below that, in the landscape's unit."
        )
    return shape


def _without_narrows(land: Any, cell_size: float) -> Any:
    """Fill narrow water, then drop narrow land."""
    water, strip = _NARROWEST_WATER * cell_size / 2, _NARROWEST_LAND * cell_size / 2
    shape = _without_specks(polygons_of(land).simplify(cell_size / 100), water)
    shape = _without_specks(shape.union(_there_and_back(shape, water)), water)
    return _without_specks(shape.intersection(_there_and_back(shape, -strip)), water)


def _there_and_back(shape: Any, distance: float) -> Any:
    """Mitred joins restore true corners. Stopping just beyond the start leaves straight sides untouched."""
    return shape.buffer(distance, quad_segs=3).buffer(-1.05 * distance, join_style="mitre", mitre_limit=1.6)


def _without_specks(shape: Any, radius: float) -> Any:
    return map_rings(
        polygons_of(shape), lambda ring: ring if abs(signed_area(ring)) > radius**2 else ring[:0]
    )


def _mended(shape: Any, sizes: Sizes) -> Any:
    """Dropping an edge or widening a neck can make rings cross, and mending a crossing makes short edges."""
    for attempt in range(12):
        before = shapely.get_coordinates(shape)
        if attempt < 8 and not shape.is_empty:
            shape = _widened(shape, sizes)
        shape = map_rings(shape, lambda ring: without_short_edges(ring, lambda at: SHORTEST * sizes(at)))
        if np.array_equal(before, shapely.get_coordinates(shape)):
            break
    return shape


def _widened(shape: Any, sizes: Sizes) -> Any:
    """Push each point of the coast away from any edge that is close to it across land."""
    rings = shapely.get_rings(shapely.get_parts(shapely.orient_polygons(shape)))
    points, ring = shapely.get_coordinates(rings, return_index=True)
    first = np.flatnonzero(ring[1:] == ring[:-1])
    edges = np.stack([points[first], points[first + 1]], axis=1)
    tree = shapely.STRtree(shapely.linestrings(edges))

    def widen(ring: np.ndarray) -> np.ndarray:
        wanted, outwards = _NECK * sizes(ring[:-1]), (offset(ring, 1.0) - ring)[:-1]
        point, edge = tree.query(shapely.points(ring[:-1]), "dwithin", 0.9 * wanted)
        away = ring[point] - closest_on_segment(ring[point], edges[edge, 0], edges[edge, 1])
        gap = np.linalg.norm(away, axis=1)
        across_land = (gap > 1e-6 * wanted[point]) & ((away * outwards[point]).sum(axis=1) > 0)
        point, away, gap = point[across_land], away[across_land], gap[across_land]
        push = np.zeros_like(outwards)
        np.add.at(push, point, away * (wanted[point] / gap - 1)[:, None])
        moved = ring[:-1] + 0.7 * push / np.maximum(np.bincount(point, minlength=len(push)), 1)[:, None]
        return np.vstack([moved, moved[:1]])

    return map_rings(shape, widen)


def _moved_out(shape: Any, cells: float, sizes: Sizes) -> Any:
    return map_rings(shape, lambda ring: offset(ring, cells * sizes(ring[:-1])))


def _area_per_offset(shape: Any, sizes: Sizes) -> float:
    rings = map(shapely.get_coordinates, shapely.get_rings(shapely.get_parts(shape)))
    return sum(np.linalg.norm(np.diff(ring, axis=0), axis=1) @ sizes(ring[:-1]) for ring in rings)
