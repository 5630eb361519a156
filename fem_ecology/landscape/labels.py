"""Giving names to the cells and the boundary facets of a mesh."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from fem_ecology.errors import InputError, at
from fem_ecology.landscape.chunks import chunks_of, joined, taken
from fem_ecology.landscape.landscape import Landscape
from fem_ecology.landscape.mesh import Mesh
from fem_ecology.landscape.regions import Region

_AREA_CHANGE_TO_REPORT = 0.02
_REDRAWN = 0.45  # of an edge's length: how far from a coast its ends may lie


def paint_habitats(mesh: Mesh, landscape: Landscape) -> Mesh:
    """Give each habitat the cells whose centres it holds. Later habitats win."""
    if not landscape.habitats:
        return mesh
    names = tuple(dict.fromkeys([*mesh.habitats, *(region.name for region in landscape.habitats)]))
    holders = []
    for region in landscape.habitats:
        with at(f"habitats.{region.name}"):
            holders.append((names.index(region.name), _holder(region, landscape)))

    def painted(chunk: slice) -> np.ndarray:
        centres, habitat = mesh.points[mesh.cells[chunk]].mean(axis=1), mesh.cell_habitat[chunk].copy()
        for number, holds in holders:
            habitat[holds(centres)] = number
        return habitat

    return replace(mesh, habitats=names, cell_habitat=joined(map(painted, chunks_of(mesh.cells))))


def area_notes(land: Any, shapes: Mapping[str, Any], areas: Mapping[str, float], fix: str) -> Iterator[str]:
    """Of the habitats whose area on the mesh is not that of their shape on the land. Later shapes win."""
    for name, shape in reversed([*shapes.items()]):
        exact, land = land.intersection(shape).area, land.difference(shape)
        if abs(areas[name] - exact) > _AREA_CHANGE_TO_REPORT * exact:
            yield (
                f"Habitat '{name}' has an area of {areas[name]:.4g} on the mesh, against {exact:.4g} "
                f"as drawn. {fix}"
            )


def finish_names(mesh: Mesh, landscape: Landscape) -> Mesh:
    """Add the user's boundaries and cover classes, and refuse a name that stands for nothing."""
    for region in landscape.habitats:
        number = mesh.habitats.index(region.name)
        if not any(number in mesh.cell_habitat[chunk] for chunk in chunks_of(mesh.cells)):
            raise InputError(
                f"habitats.{region.name} holds no cell. It lies outside the landscape "
                f"({extent(mesh.bounds)}) or under later habitats, or is too small for the cells. "
                "Move it, or give it a smaller cell_size."
            )
    boundaries = {"all": np.arange(len(mesh.facets))} | mesh.boundaries
    for region in landscape.boundaries:
        with at(f"boundaries.{region.name}"):
            if region.name in boundaries:
                raise InputError("the landscape already has a boundary of that name. Choose another.")
            inside = _held_edges(region, landscape, taken(mesh.points, mesh.facets))
            if not inside.any():
                raise InputError(
                    f"holds no part of the boundary of the landscape ({extent(mesh.bounds)}). Make the "
                    "shape reach across the coast, and at least a cell wide."
                )
            boundaries[region.name] = np.flatnonzero(inside)
    classes = landscape.cover.classes if landscape.cover else {}
    return replace(mesh, boundaries=boundaries, habitats=tuple(dict.fromkeys([*mesh.habitats, *classes])))


def extent(points: np.ndarray) -> str:
    """The range of some points, in words."""
    return ", ".join(
        f"{axis} from {c.min():.6g} to {c.max():.6g}" for axis, c in zip("xy", points.T, strict=False)
    )


def _held_edges(region: Region, landscape: Landscape, ends: np.ndarray) -> np.ndarray:
    """Those whose midpoints it holds. A polygon may be the very coast, which the mesh weaves about."""
    if region.kind not in ("outline", "polygon") or landscape.kind == "rectangle":
        return _holder(region, landscape)(ends.mean(axis=1))
    import shapely

    shapely.prepare(shape := region.geometry(landscape.projection))
    reach = _REDRAWN * np.linalg.norm(ends[:, 1] - ends[:, 0], axis=1)
    is_along = shapely.dwithin(shape, shapely.points(ends), reach[:, None]).all(axis=1)
    return np.asarray(is_along | shapely.intersects_xy(shape, ends.mean(axis=1)))


def _holder(region: Region, landscape: Landscape) -> Callable[[np.ndarray], np.ndarray]:
    """Tells which points a region holds. Its file, if it has one, is read once."""
    if region.dimension == 1:
        start, stop = region.ends
        return lambda points: (start <= points[:, 0]) & (points[:, 0] <= stop)
    import shapely

    return partial(shapely.intersects_xy, region.geometry(landscape.projection))
