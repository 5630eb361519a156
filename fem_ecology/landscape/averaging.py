"""Averaging a raster over cells, a small window at a time."""

from collections.abc import Callable, Iterable, Iterator

import numpy as np

from fem_ecology.errors import InputError
from fem_ecology.landscape.grid import Placement
from fem_ecology.landscape.overlaps import Overlaps, Window, neighbourhoods
from fem_ecology.landscape.projection import describe_place, metres_in_unit_of

NEAREST_REACH = 100  # pixels
_CELLS_AT_ONCE = 30_000
_LEAST_COVER = 1e-7  # less than this share of a cell is the rounding of an edge

# A triangle is cut up until its window is small and its sides stay straight in the raster's system.
_MAX_PIXELS = 500
_MAX_METRES = 20e3
_MAX_DEGREES = 1.0
_MAX_CUTS = 8
_QUARTERS = [[0, 3, 5], [3, 1, 4], [5, 4, 2], [3, 4, 5]]

Recode = Callable[[np.ndarray], Iterable[np.ndarray]]


def average(
    placement: Placement, layers: range, corners: np.ndarray, fill: float | str | None, recode: Recode
) -> np.ndarray:
    """Means over the valid pixels of each cell, of the maps that `recode` makes of a layer.

    The result has the shape (layers, maps, cells). Rounding takes no mean beyond the pixels' range, so
    100 − cover is never negative.
    """
    means = np.zeros((len(layers), len(list(recode(np.zeros(1)))), len(corners)))
    for first in range(0, len(corners), _CELLS_AT_ONCE):
        cells = np.asarray(corners[first : first + _CELLS_AT_ONCE], dtype=float)
        sums = means[:, :, first : first + _CELLS_AT_ONCE]
        cover = np.zeros((len(layers), len(cells)))
        lowest, highest = (np.full((*sums.shape[:2], 1), bound) for bound in (np.inf, -np.inf))
        for triangles, owners, share in _pieces(placement, cells):
            for group in neighbourhoods(triangles):
                overlaps, owner = Overlaps(triangles[group]), owners[group]
                for layer, pixels in enumerate(placement.grid.read(layers, overlaps.window)):
                    if not isinstance(fill, str | None):
                        pixels[np.isnan(pixels)] = fill
                    valid = ~np.isnan(pixels)
                    np.add.at(cover[layer], owner, share * overlaps.means(valid))
                    for index, values in enumerate(recode(pixels)):
                        at, seen = (layer, index), values[valid].astype(float)
                        np.add.at(sums[at], owner, share * overlaps.means(np.where(valid, values, 0)))
                        lowest[at] = seen.min(initial=lowest[at].item())
                        highest[at] = seen.max(initial=highest[at].item())
        empty = cover < _LEAST_COVER
        sums /= np.where(empty, 1, cover)[:, None]
        np.clip(sums, lowest, highest, out=sums)
        if (lacking := np.flatnonzero(empty.any(axis=0))).size:
            found = _fill_empty(placement, layers, cells[lacking].mean(axis=1), empty[:, lacking], fill)
            for index, values in enumerate(recode(found)):
                sums[:, index, lacking] = np.where(empty[:, lacking], values, sums[:, index, lacking])
    return means


def _pieces(placement: Placement, cells: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray, float]]:
    """Triangles in pixel coordinates, the cell that each belongs to, and the share of it in each."""
    if cells.shape[1] == 2:  # a segment becomes a rectangle across the raster's row
        for ends, across in (([0, 1, 0], [0.25, 0.25, 0.75]), ([0, 1, 1], [0.75, 0.75, 0.25])):
            yield placement.from_transect(cells[:, ends, 0], np.array(across)), np.arange(len(cells)), 0.5
        return
    waiting = [(cells, np.arange(len(cells)), 0)]
    while waiting:
        shapes, owners, cuts = waiting.pop()
        x, y = placement.coordinates(shapes)
        triangles = np.stack(placement.grid.to_pixels(x, y), axis=-1)
        outside = _outside(placement, triangles)
        large = ~outside & (np.ptp(triangles, axis=1).max(axis=1) > _MAX_PIXELS)
        if placement.projection is not None:
            metres = np.ptp(shapes, axis=1).max(axis=1) * metres_in_unit_of(placement.projection.wkt)
            large |= metres > _MAX_METRES
        if placement.grid.in_degrees:
            large |= np.ptp(x, axis=1) > _MAX_DEGREES
        # A piece off the map is no-data throughout, so one pixel will do for it.
        triangles[outside] = [[-1, -1], [-0.5, -1], [-1, -0.5]]
        large &= cuts < _MAX_CUTS
        yield triangles[~large], owners[~large], 0.25**cuts
        shapes, owners = shapes[large], owners[large].repeat(4)
        points = np.concatenate([shapes, (shapes + np.roll(shapes, -1, axis=1)) / 2], axis=1)
        quarters = points[:, _QUARTERS].reshape(-1, 3, 2)
        for first in range(0, len(quarters), _CELLS_AT_ONCE):
            some = slice(first, first + _CELLS_AT_ONCE)
            waiting.append((quarters[some], owners[some], cuts + 1))


def _outside(placement: Placement, shapes: np.ndarray) -> np.ndarray:
    """Which shapes, in pixel coordinates, are clear of the map."""
    beyond = (shapes.max(axis=1) < 0) | (shapes.min(axis=1) > placement.grid.shape[::-1])
    return np.asarray(beyond[:, 1] if placement.grid.period else beyond.any(axis=1))


def _fill_empty(
    placement: Placement, layers: range, centres: np.ndarray, empty: np.ndarray, fill: float | str | None
) -> np.ndarray:
    """The pixel values (layers, cells) that stand in where cells hold no valid pixel."""
    on_transect = centres.shape[1] == 1
    points = placement.from_transect(centres, 0.5) if on_transect else placement.pixels(centres[:, None])
    found = (
        _nearest(placement, layers, points) if fill == "nearest" else np.full(empty.shape, fill, dtype=float)
    )
    if not (unfilled := empty & np.isnan(found)).any():
        return found
    layer, cell = np.argwhere(unfilled)[0]
    place = describe_place(placement.projection, *centres[cell])
    if _outside(placement, points)[cell]:
        problem = (
            f"it does not cover the landscape at {place}: it spans {placement.grid.extent()} in its own units"
        )
        fix = "Use a map that does, or add"
        if placement.projection is None and placement.grid.crs is not None:
            fix = "If the landscape is in another coordinate system, give it a `crs`. Otherwise add"
    else:
        problem = f"it has no data at {place}" + f", in band {layers[layer] + 1}" * (len(layers) > 1)
        fix = "Add"
    if fill == "nearest":
        raise InputError(
            f"{problem}, and nothing within {NEAREST_REACH} pixels has a value. Give `fill` a number instead."
        )
    raise InputError(f'{problem}. {fix} fill = 0 (or another number) or fill = "nearest".')


def _nearest(placement: Placement, layers: range, points: np.ndarray) -> np.ndarray:
    """The value of the valid pixel nearest to each point (k, 1, 2); NaN if none is within reach."""
    from scipy.ndimage import binary_erosion
    from scipy.spatial import KDTree

    found = np.full((len(layers), len(points)), np.nan)
    for group in neighbourhoods(points):
        window = Window.around(points[group], NEAREST_REACH)
        # The nudge breaks ties in the same way whichever window is read.
        places = points[group, 0] - window.corner - 0.5 + [1e-5, np.pi * 1e-5]
        before = None
        for layer, pixels in enumerate(placement.grid.read(layers, window)):
            valid = ~np.isnan(pixels)
            if before is None or (valid != before).any():
                rows, columns = np.nonzero(valid & ~binary_erosion(valid))
                tree = KDTree(np.column_stack([columns, rows]))
                distance, index = tree.query(places, distance_upper_bound=NEAREST_REACH)
                reached, before = np.isfinite(distance), valid
            found[layer, group[reached]] = pixels[rows[index[reached]], columns[index[reached]]]
    return found
