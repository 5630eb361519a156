"""New cells for a mesh file, inside its own boundary and between its own habitats."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import shapely

from fem_ecology.errors import InputError, at
from fem_ecology.landscape.chunks import chunks_of, joined, numbers
from fem_ecology.landscape.edges import outer_sides, shared_sides, sides
from fem_ecology.landscape.labels import area_notes, paint_habitats
from fem_ecology.landscape.landscape import Landscape
from fem_ecology.landscape.limits import machines_in_job, refuse_too_many
from fem_ecology.landscape.mesh import Mesh, measures
from fem_ecology.landscape.msh import is_script
from fem_ecology.landscape.plan import Plan
from fem_ecology.landscape.planar import mesh_plan
from fem_ecology.landscape.regions import Region
from fem_ecology.landscape.sizes import spread_between
from fem_ecology.landscape.transect import SNAP, sizes_along

_FAR_FINER = 0.3


def remeshed(old: Mesh, landscape: Landscape) -> Mesh:
    """A mesh of the landscape's cell sizes that has the old one's area, habitats and boundaries."""
    return _in_1d(old, landscape) if old.dimension == 1 else _in_2d(old, landscape)


def painting_notes(old: Mesh, painted: Mesh, landscape: Landscape) -> Iterator[str]:
    """Of the drawn habitats to which a file's own cells give the wrong area."""

    def ground(cells: np.ndarray) -> Any:
        if old.dimension == 2:
            return _ground(old, cells)
        return shapely.union_all(shapely.box(old.points[cells[:, 0], 0], 0, old.points[cells[:, 1], 0], 1))

    def shape(region: Region) -> Any:  # on a line, a strip of unit width
        if old.dimension == 2:
            return region.geometry(landscape.projection)
        return shapely.box(region.ends[0], 0, region.ends[1], 1)

    shapes = {region.name: shape(region) for region in landscape.habitats}
    covered = shapely.union_all([*shapes.values()])
    for number, name in enumerate(old.habitats):
        if name in shapes and len(own := old.cells[old.cell_habitat == number]):
            shapes[name] |= ground(own) - covered
    areas = np.zeros(len(painted.habitats))
    for chunk in chunks_of(painted.cells):
        sizes = measures(painted.points, painted.cells[chunk])
        areas += np.bincount(painted.cell_habitat[chunk], sizes, len(areas))
    fix = f"With a landscape.cell_size under {0.75 * old.cell_size:.2g}, new cells would follow its edge."
    return area_notes(ground(old.cells), shapes, dict(zip(painted.habitats, areas, strict=True)), fix)


def _in_1d(old: Mesh, landscape: Landscape) -> Mesh:
    assert landscape.spacing and landscape.path
    refuse_too_many(old.area / landscape.spacing, machines=machines_in_job())
    order = np.argsort(old.points[old.cells[:, 0], 0])
    (left, right), habitat = old.points[old.cells[order], 0].T, old.cell_habitat[order]
    if len(covered := left[1:][left[1:] < right[:-1]]):
        with at(landscape.path):
            raise InputError(f"cells overlap at ({covered[0]:.7g}). Mend the mesh there.")
    left, right, habitat, is_drawn_end = _cut_at_habitats(left, right, habitat, landscape)
    # A run of cells lasts to a gap, or to another habitat.
    gap = np.append(left[1:] > right[:-1], True)
    last = np.flatnonzero(gap | is_drawn_end | np.append(habitat[1:] != habitat[:-1], True))
    size, counts = sizes_along(landscape), np.zeros(len(last), np.int64)

    def nodes() -> Iterator[np.ndarray]:
        for run, (start, stop) in enumerate(zip(left[np.append(0, last[:-1] + 1)], right[last], strict=True)):
            for x in spread_between(start, stop, size):
                counts[run] += len(x)
                yield x
            if gap[last[run]]:
                yield np.array([stop])

    x = joined(nodes())
    stops = np.cumsum(counts)
    runs, gaps = partial(np.searchsorted, stops, side="right"), np.cumsum(gap[last]) - gap[last]
    firsts = (cells + gaps[runs(cells)] for cells in numbers(stops[-1]))
    mesh = replace(
        old,
        points=x[:, None],
        cells=joined(np.column_stack([first, first + 1]).astype(np.int32) for first in firsts),
        cell_habitat=joined(habitat[last[runs(cells)]] for cells in numbers(stops[-1])),
        facets=np.searchsorted(x, old.points[old.facets, 0]).astype(np.int32),
        cell_size=landscape.spacing,
    )
    return paint_habitats(mesh, landscape)


def _cut_at_habitats(
    left: np.ndarray, right: np.ndarray, habitat: np.ndarray, landscape: Landscape
) -> tuple[np.ndarray, ...]:
    """Cells in order, cut where a drawn habitat ends; and which of them end there."""
    is_end = np.zeros(len(left), bool)
    for end in sorted({end for region in landscape.habitats for end in region.ends}):
        slack = SNAP * sizes_along(landscape)(np.array([[end]]))[0]
        cell = np.searchsorted(right, end - slack)
        if cell == len(right) or end < left[cell] + slack:
            continue
        if end < right[cell] - slack:
            left, right = np.insert(left, cell + 1, end), np.insert(right, cell, end)
            habitat, is_end = np.insert(habitat, cell, habitat[cell]), np.insert(is_end, cell, True)
        is_end[cell] = True
    return left, right, habitat, is_end


def _in_2d(old: Mesh, landscape: Landscape) -> Mesh:
    plan = Plan.of(landscape, _ground(old, old.cells))
    refuse_too_many(plan.estimate_nodes(), machines=machines_in_job())
    mesh = _with_simpler_coast(old, plan) or _within_old_lines(old, plan)
    names = tuple(dict.fromkeys([*old.habitats, *mesh.habitats]))
    renamed = np.array([names.index(name) for name in mesh.habitats], np.int16)
    others = np.setdiff1d(old.cell_habitat, old.cell_habitat[:1])
    grounds = {index: _ground(old, old.cells[old.cell_habitat == index]) for index in others}
    for chunk in chunks_of(mesh.cells):
        habitat = renamed[mesh.cell_habitat[chunk]]
        unclaimed = np.flatnonzero(habitat == 0)
        centres = mesh.points[mesh.cells[chunk][unclaimed]].mean(axis=1)
        habitat[unclaimed] = old.cell_habitat[0]
        for index, ground in grounds.items():
            habitat[unclaimed[shapely.contains_xy(ground, centres)]] = index
        mesh.cell_habitat[chunk] = habitat
    boundaries = _inherited_boundaries(old, mesh)
    notes = old.notes + mesh.notes
    return replace(mesh, habitats=names, boundaries=boundaries, notes=notes)


def _within_old_lines(old: Mesh, plan: Plan) -> Mesh:
    one, other = shared_sides(old.cells)
    between = sides(old.cells)[one[old.cell_habitat[one // 3] != old.cell_habitat[other // 3]]]
    return mesh_plan(plan, old.points[np.vstack([old.facets, between])])


def _with_simpler_coast(old: Mesh, plan: Plan) -> Mesh | None:
    """A coast drawn far finer than the new cells is treated as an outline, unless a name would be lost."""
    assert plan.landscape.path
    coastal = old.cells[np.isin(old.cells, old.facets).sum(axis=1) > 1]
    corners = old.points[coastal]
    widths = (
        2 * measures(old.points, coastal) / np.linalg.norm(corners - np.roll(corners, 1, 1), axis=2).max(1)
    )
    is_jagged = (widths < _FAR_FINER * plan.sizes(corners[:, 0])).any()
    if not is_jagged or np.ptp(old.cell_habitat) or is_script(plan.landscape.path):
        return None
    try:
        mesh = mesh_plan(plan)
    except InputError:  # the coast cannot be simplified this far
        return None
    return mesh if all(map(len, _inherited_boundaries(old, mesh).values())) else None


def _inherited_boundaries(old: Mesh, mesh: Mesh) -> dict[str, np.ndarray]:
    old_facets = shapely.STRtree(shapely.linestrings(old.points[old.facets]))
    parent = old_facets.nearest(shapely.points(mesh.points[mesh.facets].mean(axis=1)))
    return {name: np.flatnonzero(np.isin(parent, facets)) for name, facets in old.boundaries.items()}


def _ground(mesh: Mesh, cells: np.ndarray) -> Any:
    ground = shapely.build_area(shapely.multilinestrings(mesh.points[outer_sides(cells)]))
    if ground.is_valid and np.isclose(ground.area, measures(mesh.points, cells).sum(), rtol=1e-9, atol=0):
        return ground
    return shapely.union_all(shapely.polygons(mesh.points[cells]))
