"""Filling the land between given lines: lattices wherever they fit, and a band from gmsh around them."""

from typing import Any

import numpy as np
import shapely

from fem_ecology.landscape.band import Band, mesh_faces
from fem_ecology.landscape.chunks import chunks_of
from fem_ecology.landscape.coast import AREA_TOLERANCE
from fem_ecology.landscape.edges import outer_sides
from fem_ecology.landscape.lattice import Lattice, lattice_in
from fem_ecology.landscape.mesh import ROW_HEIGHT, Mesh, measures
from fem_ecology.landscape.polish import Surroundings, eased, polished
from fem_ecology.landscape.sizes import Sizes

_CLEARANCE = 1.7
"""Cells between a line and the lattice: room for a layer of nodes that are free to move."""


def fill(land: Any, edges: np.ndarray, sizes: Sizes, soft_coast: bool = False) -> tuple[Mesh, np.ndarray]:
    """A mesh of the land that has the given (n, 2, 2) edges, and has a row at the land's lowest y.

    Its last cells are the band's. For each of those, the second result numbers the face that it lies in.
    The nodes of a `soft_coast` may give a little, where they would hold back the time step.
    """
    lattice = _lattices(land, edges, sizes)
    band = mesh_faces(_faces(land, edges, lattice.points[lattice.rim]), sizes)
    rim_nodes = np.unique(lattice.rim)
    on_rim = np.searchsorted(_as_complex(band.points[: band.given]), _as_complex(lattice.points[rim_nodes]))
    cells_at_node = np.zeros(len(lattice.points), np.int8)
    np.add.at(cells_at_node, lattice.cells.ravel(), np.int8(1))
    around = _surroundings(band, on_rim, cells_at_node[rim_nodes], lattice, sizes)
    band = polished(band, around)
    outer = outer_sides(band.cells)
    coast = outer[~np.isin(outer[:, 0], on_rim)]
    if soft_coast:
        trial = eased(band, around, coast.ravel())
        gain = measures(trial.points, trial.cells).sum() - measures(band.points, band.cells).sum()
        if abs(gain) < AREA_TOLERANCE * land.area and shapely.multilinestrings(trial.points[coast]).is_simple:
            band = trial

    used = cells_at_node > 0
    lattice_number = np.cumsum(used, dtype=np.int32) - 1
    own = np.bincount(band.cells.ravel(), minlength=len(band.points)) > 0
    own[on_rim] = False
    band_number = np.cumsum(own, dtype=np.int32) + np.int32(used.sum() - 1)
    band_number[on_rim] = lattice_number[rim_nodes]
    cells = np.vstack([lattice.cells, band_number[band.cells]])
    for chunk in chunks_of(lattice.cells):
        cells[chunk] = lattice_number[cells[chunk]]
    facets = band_number[coast]
    points = np.vstack([lattice.points[used], band.points[own]])
    return Mesh(points, cells, np.zeros(len(cells), np.int16), facets, sizes.coarse), band.face


def _lattices(land: Any, edges: np.ndarray, sizes: Sizes) -> Lattice:
    """One lattice in each zone of finer cells, and one outside them, as a single set of arrays."""
    lines = shapely.line_merge(shapely.multilinestrings(edges))
    origin = np.array(land.bounds[:2])
    parts, taken, nodes = [], shapely.Polygon(), 0
    for zone, spacing in (*sizes.zones, (land, sizes.coarse)):
        room = zone.buffer(0).intersection(land) if zone is not land else land
        room = room.difference(taken).difference(lines.buffer(spacing / 10, quad_segs=1))
        core = room.buffer(-(_CLEARANCE + 0.5) * spacing, quad_segs=3).buffer(0.6 * spacing, quad_segs=2)
        part = lattice_in(core, spacing, origin)
        parts.append(Lattice(part.points, part.cells + nodes, part.rim + nodes) if nodes else part)
        nodes += len(part.points)
        if zone is not land:
            taken = taken.union(zone.buffer(sizes.reach(spacing) - sizes.coarse / 2, quad_segs=4))
    if len(parts) == 1:
        return parts[0]
    return Lattice(
        *(np.vstack([getattr(part, name) for part in parts]) for name in ("points", "cells", "rim"))
    )


def _faces(land: Any, edges: np.ndarray, rim: np.ndarray) -> np.ndarray:
    """The polygons that the edges and the rim enclose, less those that are lattice or water."""
    faces = shapely.orient_polygons(
        shapely.get_parts(shapely.polygonize(shapely.linestrings(np.vstack([edges, rim]))))
    )
    with_lattice_on_left = set(map(tuple, rim.reshape(-1, 4).tolist()))
    shells = shapely.get_exterior_ring(faces)
    first_edges = np.hstack([shapely.get_coordinates(shapely.get_point(shells, end)) for end in (0, 1)])
    is_lattice = np.array([tuple(edge) in with_lattice_on_left for edge in first_edges.tolist()])
    shapely.prepare(land)
    return faces[~is_lattice & shapely.contains(land, shapely.point_on_surface(faces))]


def _surroundings(
    band: Band, on_rim: np.ndarray, lattice_cells: np.ndarray, lattice: Lattice, sizes: Sizes
) -> Surroundings:
    _, first_edge = np.unique(lattice.rim[:, 0], return_index=True)
    spacing = np.linalg.norm(np.diff(lattice.points[lattice.rim[first_edge]], axis=1)[:, 0], axis=1)
    diagonal, mass = np.zeros((2, len(band.points)))
    diagonal[on_rim] = lattice_cells / (2 * ROW_HEIGHT)
    mass[on_rim] = lattice_cells * ROW_HEIGHT * spacing**2 / 6
    return Surroundings(sizes(band.points), diagonal, mass)


def _as_complex(points: np.ndarray) -> np.ndarray:
    """Complex numbers sort by x and then y."""
    return points[:, 0] + 1j * points[:, 1]
