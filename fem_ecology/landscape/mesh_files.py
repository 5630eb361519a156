"""A user's mesh, checked and turned into first-order cells with named habitats and boundaries."""

from dataclasses import replace

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from fem_ecology.errors import InputError, at
from fem_ecology.landscape.chunks import chunks_of, joined
from fem_ecology.landscape.edges import edge_keys, sides
from fem_ecology.landscape.flipping import flip_to_delaunay, twins
from fem_ecology.landscape.labels import paint_habitats
from fem_ecology.landscape.landscape import Landscape
from fem_ecology.landscape.mesh import Mesh, measures
from fem_ecology.landscape.msh import GmshContent, is_script, read_gmsh
from fem_ecology.landscape.ordering import in_rows
from fem_ecology.landscape.subdivision import subdivided

_SAME_PLACE = 1e-6
"""Of the shortest edge."""


def mesh_from_file(landscape: Landscape) -> Mesh:
    """The file's own cells, or new ones between its lines if the landscape asks for other sizes."""
    assert landscape.path
    with at(landscape.path):
        mesh = _checked(read_gmsh(landscape.path, landscape.spacing))
    landscape.check_regions(mesh.dimension)
    size = landscape.spacing
    if size and (landscape.finer_regions or size < 0.8 * mesh.cell_size or is_script(landscape.path)):
        from fem_ecology.landscape.remeshing import remeshed

        return subdivided(remeshed(mesh, landscape), landscape.subdivide)
    notes = list(mesh.notes)
    if size and size > 1.25 * mesh.cell_size:
        notes.append(
            f"The file's cells, of size {mesh.cell_size:.3g}, are finer than cell_size and are kept."
        )
    own, mesh = mesh, paint_habitats(subdivided(mesh, landscape.subdivide), landscape)
    if landscape.habitats:
        from fem_ecology.landscape.remeshing import painting_notes

        notes += painting_notes(own, mesh, landscape)
    if mesh.dimension == 2 and (flips := flip_to_delaunay(mesh.points, mesh.cells, mesh.cell_habitat)):
        notes.append(f"Turned {flips} edges of the mesh, which could have made densities negative.")
    return in_rows(replace(mesh, notes=tuple(notes)))


def _checked(content: GmshContent) -> Mesh:
    notes = ["The file's periodic curves are ordinary boundaries here."] if content.periodic else []
    rows = np.vstack([content.elements[3], _halves(content.points, content.elements[4])])
    dimension = 2 if len(rows) else 1
    rows = rows if len(rows) else content.elements[2]
    if not len(rows):
        raise InputError("it holds no triangles, quadrilaterals or lines. Mesh it before saving it.")
    entity, cells = rows[:, 0], rows[:, 1:]
    points, number = _used_once(content.points, cells, notes)
    points = _flattened(points, dimension, notes)
    # Format 2.2 repeats a cell for each group that it is in.
    cells, cell_of_row = np.unique(np.sort(number[cells], axis=1), axis=0, return_inverse=True)
    sizes = measures(points, cells)
    cells[sizes < 0] = cells[sizes < 0, ::-1]
    facets = _facets(points, cells, sizes, notes)

    def members(group_dimension: int, entities: np.ndarray) -> dict[str, np.ndarray]:
        found: dict[str, np.ndarray] = {}
        for _, name, tags in (group for group in content.groups if group[0] == group_dimension):
            found[name] = found.get(name, False) | np.isin(entities, tags)
        return found

    groups = {name: cell_of_row[chosen] for name, chosen in members(dimension, entity).items()}
    habitats, cell_habitat = _habitats(groups, len(cells), notes)
    marked = content.elements[dimension]
    boundaries = {}
    for name, chosen in members(dimension - 1, marked[:, 0]).items():
        found = np.flatnonzero(np.isin(edge_keys(facets), edge_keys(number[marked[chosen, 1:]])))
        if name == "all" and len(found) < len(facets):
            raise InputError(
                "its group 'all' is not the whole boundary, which that name means here. Rename it."
            )
        if len(found):
            boundaries[name] = found
        else:
            notes.append(f"The physical group '{name}' is not on the boundary, and is left out.")
    # By area, since most cells may crowd along a coast while large ones cover most of the ground.
    corners = (points[cells[chunk]] for chunk in chunks_of(cells))
    edges = joined(np.median(np.linalg.norm(c - np.roll(c, 1, axis=1), axis=2), axis=1) for c in corners)
    cell_size = float(np.quantile(edges, 0.5, weights=np.abs(sizes), method="inverted_cdf"))
    return Mesh(points, cells, cell_habitat, facets, cell_size, boundaries, habitats, notes=tuple(notes))


def _halves(points: np.ndarray, quadrilaterals: np.ndarray) -> np.ndarray:
    """Each is cut along a diagonal that lies inside it."""
    a, b, c, d = points[quadrilaterals[:, 1:]].transpose(1, 0, 2)
    inside = (np.cross(b - a, c - a) * np.cross(c - a, d - a)).sum(axis=1) > 0
    halves = np.where(inside[:, None], [0, 1, 2, 3, 0, 1, 3, 4], [0, 2, 3, 4, 0, 2, 4, 1])
    return np.take_along_axis(quadrilaterals, halves, axis=1).reshape(-1, 4)


def _used_once(points: np.ndarray, cells: np.ndarray, notes: list[str]) -> tuple[np.ndarray, np.ndarray]:
    """The places that cells use, and the new number of each node; -1 if it has none."""
    used = np.unique(cells)
    if not np.isfinite(points[used]).all():
        raise InputError("a node's coordinates are not finite numbers. Mesh it again.")
    lengths = np.linalg.norm(points[cells[:, 0]] - points[cells[:, 1]], axis=1)
    reach = _SAME_PLACE * lengths[lengths > 0].min(initial=np.ptp(points[used]))
    twins = KDTree(points[used]).query_pairs(reach, output_type="ndarray")
    places, place = _connected(twins, len(used))
    if places < len(used):
        notes.append(f"Merged {len(used) - places} nodes of the mesh with others at the same place.")
    number = np.full(len(points), -1, np.int32)
    number[used] = place
    return points[used[np.unique(place, return_index=True)[1]]], number


def _connected(pairs: np.ndarray, nodes: int) -> tuple[int, np.ndarray]:
    return connected_components(coo_array((np.ones(len(pairs)), pairs.T), (nodes, nodes)), directed=False)


def _flattened(points: np.ndarray, dimension: int, notes: list[str]) -> np.ndarray:
    ranges = np.ptp(points, axis=0)
    axes = np.flatnonzero(ranges > 1e-9 * ranges.max())
    if dimension == 1 and len(axes) != 1:
        raise InputError(
            "it holds only lines, and they do not lie along one axis. For a 2D landscape, put its surfaces "
            "in a Physical Surface: once there is any physical group, gmsh saves nothing outside the groups."
        )
    if len(axes) > dimension:
        notes.append("The mesh is not level. Its z is ignored, so areas are those seen from above.")
    return np.ascontiguousarray(points[:, axes[:dimension] if len(axes) >= dimension else [0, 1]])


def _facets(points: np.ndarray, cells: np.ndarray, sizes: np.ndarray, notes: list[str]) -> np.ndarray:
    """The boundary, once the cells are known to tile the ground."""

    def refuse(nodes: np.ndarray, fault: str) -> None:
        if len(nodes):
            where = ", ".join(f"{coordinate:.7g}" for coordinate in points[nodes[0]])
            raise InputError(f"{fault} at ({where}). Mend the mesh there.")

    dimension = points.shape[1]
    for chunk in chunks_of(cells):
        longest = np.ptp(points[cells[chunk]], axis=1).max(axis=1)
        refuse(cells[chunk][np.abs(sizes[chunk]) <= 1e-12 * longest**dimension, 0], "a cell has no size")
    refuse(_doubled(cells), "cells overlap")
    pieces, _ = _connected(cells if dimension == 1 else cells[:, [0, 1, 0, 2]].reshape(-1, 2), len(points))
    if pieces > 1:
        notes.append(f"The mesh is in {pieces} pieces that share no node, so nothing moves between them.")
    if dimension == 1:
        return np.flatnonzero(np.bincount(cells.ravel()) == 1)[:, None]
    return sides(cells)[twins(cells) == np.arange(cells.size)]


def _doubled(cells: np.ndarray) -> np.ndarray:
    """Two cells that run the same way from one node or along one edge lie on the same side of it."""
    starts = cells[:, :1] if cells.shape[1] == 2 else sides(cells)
    directed = starts[:, 0].astype(np.int64) << 32 | starts[:, -1]
    directed.sort()
    return directed[1:][directed[1:] == directed[:-1]] >> 32


def _habitats(
    groups: dict[str, np.ndarray], cells: int, notes: list[str]
) -> tuple[tuple[str, ...], np.ndarray]:
    """A cell that is in several groups goes to the smallest: a wood rather than the whole domain."""
    names = list(dict.fromkeys(["default", *groups]))
    habitat = np.zeros(cells, np.int32)
    for name in sorted(groups, key=lambda name: -len(groups[name])):
        habitat[groups[name]] = names.index(name)
    counts = np.bincount(habitat, minlength=len(names))
    for name, members in groups.items():
        if lost := len(np.unique(members)) - counts[names.index(name)] if name != "default" else 0:
            notes.append(
                f"{lost} cells of the physical group '{name}' count only for other groups they are in."
            )
    kept = np.union1d([0], np.flatnonzero(counts))
    if len(kept) > np.iinfo(np.int16).max:
        raise InputError(f"it has {len(kept)} physical groups of cells. Gather them into a few habitats.")
    return tuple(names[index] for index in kept), np.searchsorted(kept, habitat).astype(np.int16)
