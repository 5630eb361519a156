"""From a landscape to its mesh, through the cache."""

import math
from dataclasses import replace
from functools import cache as remembered
from pathlib import Path

import numpy as np

from fem_ecology import cache
from fem_ecology.landscape.labels import finish_names, paint_habitats
from fem_ecology.landscape.landscape import Landscape
from fem_ecology.landscape.limits import machines_in_job, refuse_too_many
from fem_ecology.landscape.mesh import Mesh
from fem_ecology.landscape.ordering import in_rows
from fem_ecology.landscape.rectangle import count_nodes, fitted_lattice, with_sides
from fem_ecology.landscape.sizes import GROWTH
from fem_ecology.landscape.transect import mesh_transect


def build_mesh(landscape: Landscape) -> Mesh:
    """The mesh of a landscape. It is made once, by the first process that asks, and then read from disk."""
    plain = landscape.unscaled
    mesh = Mesh.load(cache.entry("meshes", _key(plain), lambda folder: _make(plain).save(folder)))
    return mesh if landscape.scale == 1 else mesh.scaled(landscape.scale)


def estimate_nodes(landscape: Landscape) -> int:
    """About how many nodes `build_mesh` will give."""
    if landscape.kind == "mesh":
        return len(build_mesh(landscape).points)
    assert landscape.spacing
    size = landscape.spacing
    if landscape.kind == "interval":
        (length,) = landscape.lengths
        nodes = length / size + 1
        for zone in landscape.finer_regions:
            fine = min(zone.cell_size or size, size)
            inside = max(min(zone.ends[1], length) - max(zone.ends[0], 0), 0)
            nodes += inside * (1 / fine - 1 / size) + 2 * (math.log(size / fine) - 1 + fine / size) / GROWTH
        return round(nodes)
    if _is_plain_rectangle(landscape):
        width, height = landscape.lengths
        return count_nodes(width, height, size)
    from fem_ecology.landscape.plan import Plan

    return Plan.of(landscape).estimate_nodes()


def _make(landscape: Landscape) -> Mesh:
    if landscape.kind != "mesh":
        refuse_too_many(estimate_nodes(landscape), machines=machines_in_job())
    if landscape.kind == "interval":
        mesh = paint_habitats(mesh_transect(landscape), landscape)
    elif _is_plain_rectangle(landscape):
        assert landscape.spacing
        width, height = landscape.lengths
        mesh = in_rows(*fitted_lattice(width, height, landscape.spacing))
    elif landscape.kind == "mesh":
        from fem_ecology.landscape.mesh_files import mesh_from_file

        mesh = mesh_from_file(landscape)
    else:
        from fem_ecology.landscape.plan import Plan
        from fem_ecology.landscape.planar import mesh_plan

        mesh = mesh_plan(plan := Plan.of(landscape))
        if landscape.kind == "outline":
            length = np.linalg.norm(np.diff(mesh.points[mesh.facets], axis=1), axis=2).sum()
            mesh = replace(mesh, coast_share=float(length / plan.land.length))
    if landscape.kind in ("interval", "rectangle"):
        mesh = with_sides(mesh, landscape.lengths, landscape.periodic)
    projection = landscape.projection
    crs, unit = (projection.wkt, projection.unit) if projection else (None, landscape.unit)
    return replace(finish_names(mesh, landscape), crs=crs, unit=unit)


def _is_plain_rectangle(landscape: Landscape) -> bool:
    return landscape.kind == "rectangle" and not landscape.habitats and not landscape.refine


def _key(landscape: Landscape) -> str:
    classes = list(landscape.cover.classes) if landscape.cover else []
    return cache.digest(_mesher_version(), replace(landscape, cover=None).to_table(_content), classes)


def _content(path: Path) -> str:
    if path.suffix.lower() != ".shp":
        return cache.digest(path.suffix.lower(), path)
    from fem_ecology.landscape.outlines import companions

    return cache.digest(path, *companions(path))


@remembered
def _mesher_version() -> str:
    """Meshes that another version of this code made, or stored in another form, are never read."""
    return cache.digest(*sorted(Path(__file__).parent.glob("*.py")))
