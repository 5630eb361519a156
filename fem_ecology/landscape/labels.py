"""Giving names to the cells and the boundary facets of a mesh."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from fem_ecology.errors import InputError, at
from fem_ecology.landscape.chunks import chunks_of, joined, taken
from fem_ecology.landscape.landscape import Landscape
from fem_ecology.landscape.mesh import Mesh, measures
from fem_ecology.landscape.regions import Region

_AREA_CHANGE_TO_REPORT = 0.02
_SAMPLES = 233


def paint_habitats(mesh: Mesh, landscape: Landscape) -> Mesh:
    """Give each habitat the cells whose centres it holds. Later habitats win."""
    if not landscape.habitats:
        return mesh
    names, habitat_at = _painter(mesh, landscape)

    def painted(chunk: slice) -> np.ndarray:
        return habitat_at(mesh.points[mesh.cells[chunk]].mean(axis=1), mesh.cell_habitat[chunk])

    return replace(mesh, habitats=names, cell_habitat=joined(map(painted, chunks_of(mesh.cells))))


def painting_notes(bare: Mesh, landscape: Landscape) -> list[str]:
    """Of the habitats to which `paint_habitats` gives the wrong area, as cells cross their edges."""
    if not landscape.habitats:
        return []
    names, habitat_at = _painter(bare, landscape)
    painted, drawn = np.zeros((2, len(names)))
    turns = np.sort((np.arange(_SAMPLES)[:, None] + 0.5) * [1 / _SAMPLES, 0.6180339887][: bare.dimension] % 1)
    inside = np.diff(turns, prepend=0, append=1)  # the corners' shares in points spread evenly over a cell
    for chunk in chunks_of(bare.cells):
        corners, under = bare.points[bare.cells[chunk]], bare.cell_habitat[chunk]
        sizes, own = measures(bare.points, bare.cells[chunk]), habitat_at(corners.mean(axis=1), under)
        is_cut = np.any([habitat_at(one, under) != own for one in corners.swapaxes(0, 1)], axis=0)
        painted += np.bincount(own, sizes, len(names))
        drawn += np.bincount(own, sizes * ~is_cut, len(names))
        corners, under, sizes = corners[is_cut], under[is_cut], sizes[is_cut]
        for shares in inside:
            drawn += np.bincount(habitat_at(shares @ corners, under), sizes / _SAMPLES, len(names))
    indices = {region.name: names.index(region.name) for region in landscape.habitats}
    return [note for name, i in indices.items() for note in area_note(name, painted[i], drawn[i])]


def area_note(name: str, area: float, drawn: float) -> list[str]:
    """What to say of a habitat's area on the mesh, if anything."""
    if abs(area - drawn) <= _AREA_CHANGE_TO_REPORT * drawn:
        return []
    return [
        f"Habitat '{name}' has an area of {area:.4g} on the mesh, against {drawn:.4g} "
        "as drawn. A smaller cell_size in it would follow its edge more closely."
    ]


def _painter(mesh: Mesh, landscape: Landscape) -> tuple[tuple[str, ...], Callable[..., np.ndarray]]:
    """The habitats' names, and what gives their numbers at some points from those that lie under them."""
    names = tuple(dict.fromkeys([*mesh.habitats, *(region.name for region in landscape.habitats)]))
    holders = []
    for region in landscape.habitats:
        with at(f"habitats.{region.name}"):
            holders.append((names.index(region.name), _holder(region, landscape)))

    def habitat_at(points: np.ndarray, under: np.ndarray) -> np.ndarray:
        habitat = np.array(under)
        for number, holds in holders:
            habitat[holds(points)] = number
        return habitat

    return names, habitat_at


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
            inside = _holder(region, landscape)(taken(mesh.points, mesh.facets).mean(axis=1))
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


def _holder(region: Region, landscape: Landscape) -> Callable[[np.ndarray], np.ndarray]:
    """Tells which points a region holds. Its file, if it has one, is read once."""
    if region.dimension == 1:
        start, stop = region.ends
        return lambda points: (start <= points[:, 0]) & (points[:, 0] <= stop)
    import shapely

    return partial(shapely.intersects_xy, region.geometry(landscape.projection))
