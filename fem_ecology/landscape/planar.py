"""The mesh of a plan: its coast and habitats are redrawn at the cell size, filled with cells and labelled."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import shapely

from fem_ecology.errors import InputError, at
from fem_ecology.landscape.chunks import chunks_of
from fem_ecology.landscape.coast import simplified
from fem_ecology.landscape.coast_changes import describe_changes
from fem_ecology.landscape.labels import area_notes
from fem_ecology.landscape.linework import SNAP, Linework
from fem_ecology.landscape.mesh import Mesh, measures
from fem_ecology.landscape.ordering import in_rows
from fem_ecology.landscape.plan import Plan
from fem_ecology.landscape.projection import describe_place
from fem_ecology.landscape.rings import map_rings, offset, resampled, signed_area
from fem_ecology.landscape.sizes import GENEROSITY, Sizes, distances_along, spread
from fem_ecology.landscape.stitching import fill

_SMALLEST_HABITAT = 0.25
"""Of the square of the cell size."""


def mesh_plan(plan: Plan, segments: np.ndarray | None = None) -> Mesh:
    """A mesh whose cells each lie in one habitat. `segments` are lines to keep just as they are."""
    notes = list(plan.notes)
    land = _redrawn_land(plan, notes) if segments is None else plan.land
    shapes = []
    for region, shape in plan.habitats:
        with at(f"habitats.{region.name}"):
            if region.kind == "outline":
                shapes.append(_simplified(shape, plan, notes, f"Habitat '{region.name}': "))
            else:
                shapes.append(_redrawn_habitat(shape, plan.sizes))
    lines = Linework(land, plan.sizes, segments)
    for shape in reversed(shapes):
        lines.add_habitat(shape)
    soft_coast = segments is None and plan.landscape.path is not None
    mesh, band_face = fill(land, lines.edges(), plan.sizes, soft_coast)
    if shapes:
        areas = _label(mesh, band_face, shapes, plan.sizes)
        notes += _area_changes(plan, areas)
    names = ("default", *(region.name for region, _ in plan.habitats))
    return in_rows(replace(mesh, habitats=names, notes=tuple(notes)), a_row=land.bounds[1])


def _redrawn_land(plan: Plan, notes: list[str]) -> Any:
    if plan.landscape.kind == "rectangle":
        return plan.land
    if plan.landscape.kind == "disc":
        ring = spread(shapely.get_coordinates(plan.land), lambda at: GENEROSITY * plan.sizes(at))
        return shapely.Polygon(ring * plan.landscape.lengths[0] / np.linalg.norm(ring, axis=1, keepdims=True))
    return _simplified(plan.land, plan, notes)


def _simplified(shape: Any, plan: Plan, notes: list[str], prefix: str = "") -> Any:
    simple = simplified(shape, plan.sizes)
    name = partial(describe_place, plan.landscape.projection)
    notes += [prefix + note for note in describe_changes(shape, simple, plan.sizes.coarse, name)]
    return simple


def _redrawn_habitat(shape: Any, sizes: Sizes) -> Any:
    """A shape that the user typed keeps its area, even if that takes edges shorter than a cell."""
    size = sizes(shapely.get_coordinates(shape)).min()

    def redraw(ring: np.ndarray) -> np.ndarray:
        exact = shapely.Polygon(ring)
        # A narrow strip, such as a road, needs its few short sides.
        if np.diff(distances_along(ring)).min() > (size / 32 if len(ring) <= 5 else size):
            return ring
        for share in 0.5 ** np.arange(6):
            drawn = resampled(ring, lambda points, share=share: share * sizes(points))  # type: ignore[misc]
            if len(drawn) > 3 and (polygon := shapely.Polygon(drawn)).is_valid:
                probes = shapely.points(ring[:: 1 + len(ring) // 200])
                stray = shapely.distance(probes, polygon.exterior).max()
                if exact.symmetric_difference(polygon).area < 0.12 * exact.area and stray < sizes.coarse / 2:
                    for _ in range(3):
                        if abs(missing := signed_area(ring) - signed_area(drawn)) > 1e-9 * exact.area:
                            drawn = offset(drawn, missing / polygon.length)
                    return drawn
        raise too_small

    too_small = InputError(
        f"holds no cell, as it is too small or narrow for cells of size {size:g}. Give the habitat a "
        f"cell_size of its own, such as {2 * shape.area / shape.length:.2g}."
    )
    if shape.area < _SMALLEST_HABITAT * size**2:
        raise too_small
    return map_rings(shape, redraw)


def _label(mesh: Mesh, band_face: np.ndarray, shapes: list[Any], sizes: Sizes) -> np.ndarray:
    """Set each cell's habitat, and return the area of each habitat."""
    shapely.prepare(shapes)
    for chunk in chunks_of(mesh.cells):
        centres = mesh.points[mesh.cells[chunk]].mean(axis=1)
        for number, shape in enumerate(shapes, 1):
            mesh.cell_habitat[chunk][shapely.contains_xy(shape, centres)] = number

    # Where an edge was snapped, the cells that it passed over go with the rest of their face.
    cells, habitat = mesh.cells[-len(band_face) :], mesh.cell_habitat[-len(band_face) :]
    votes = np.zeros((band_face.max() + 1, len(shapes) + 1))
    np.add.at(votes, (band_face, habitat), measures(mesh.points, cells))
    majority = votes.argmax(axis=1)[band_face]
    odd = np.flatnonzero(majority != habitat)
    centres = mesh.points[cells[odd]].mean(axis=1)
    edges = shapely.STRtree(shapely.boundary(shapes))
    passed_over = odd[edges.query(shapely.points(centres), "dwithin", SNAP * sizes(centres))[0]]
    # A face with odd cells elsewhere too spans habitats: their edge was lost in a neck one cell wide.
    spans_habitats = band_face[np.setdiff1d(odd, passed_over)]
    passed_over = passed_over[~np.isin(band_face[passed_over], spans_habitats)]
    habitat[passed_over] = majority[passed_over]

    areas = np.zeros(len(shapes) + 1)
    for chunk in chunks_of(mesh.cells):
        areas += np.bincount(mesh.cell_habitat[chunk], measures(mesh.points, mesh.cells[chunk]), len(areas))
    return areas


def _area_changes(plan: Plan, areas: np.ndarray) -> list[str]:
    shapes = {region.name: shape for region, shape in plan.habitats}
    meshed = dict(zip(shapes, areas[1:], strict=True))
    return [
        *area_notes(
            plan.land, shapes, meshed, "A smaller cell_size in it would follow its edge more closely."
        )
    ]
