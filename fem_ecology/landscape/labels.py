"""Giving names to the cells and the boundary facets of a mesh."""

from dataclasses import replace

import numpy as np

from fem_ecology.errors import InputError, at
from fem_ecology.landscape.chunks import chunks_of, taken
from fem_ecology.landscape.landscape import Landscape
from fem_ecology.landscape.mesh import Mesh
from fem_ecology.landscape.regions import Region


def paint_habitats(mesh: Mesh, landscape: Landscape) -> Mesh:
    """Give each habitat the cells whose centres it holds. Later habitats win."""
    if not landscape.habitats:
        return mesh
    names = tuple(dict.fromkeys([*mesh.habitats, *(region.name for region in landscape.habitats)]))
    centres = mesh.points[mesh.cells].mean(axis=1)
    cell_habitat = mesh.cell_habitat.copy()
    for region in landscape.habitats:
        with at(f"habitats.{region.name}"):
            cell_habitat[_holds(region, landscape, centres)] = names.index(region.name)
    return replace(mesh, habitats=names, cell_habitat=cell_habitat)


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
            inside = _holds(region, landscape, taken(mesh.points, mesh.facets).mean(axis=1))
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


def _holds(region: Region, landscape: Landscape, points: np.ndarray) -> np.ndarray:
    if region.dimension == 1:
        start, stop = region.ends
        return (start <= points[:, 0]) & (points[:, 0] <= stop)
    import shapely

    return shapely.intersects_xy(region.geometry(landscape.projection), points)
