"""Filling the land between given lines: lattices wherever they fit, and a band from gmsh around them."""

from itertools import chain
from typing import Any

import numpy as np
import shapely

from fem_ecology.landscape.band import Band, mesh_faces
from fem_ecology.landscape.chunks import joined, zeros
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
    lattices = _lattices(land, edges, sizes)
    rim_nodes, rim, cells_at_rim = _rims(lattices)
    band = mesh_faces(_faces(land, edges, rim), sizes)
    rim_nodes, leaving = np.unique(rim_nodes, return_index=True)
    on_rim = np.searchsorted(_as_complex(band.points[: band.given]), _as_complex(rim[leaving, 0]))
    around = _surroundings(band, on_rim, cells_at_rim[leaving], rim[leaving], sizes)
    band = polished(band, around)
    outer = outer_sides(band.cells)
    coast = outer[~np.isin(outer[:, 0], on_rim)]
    if soft_coast:
        trial = eased(band, around, coast.ravel())
        gain = measures(trial.points, trial.cells).sum() - measures(band.points, band.cells).sum()
        if abs(gain) < AREA_TOLERANCE * land.area and shapely.multilinestrings(trial.points[coast]).is_simple:
            band = trial

    own = np.bincount(band.cells.ravel(), minlength=len(band.points)) > 0
    own[on_rim] = False
    number = np.cumsum(own, dtype=np.int32) + np.int32(sum(map(len, lattices)) - 1)
    number[on_rim] = rim_nodes
    points = joined(chain(*(lattice.points() for lattice in lattices), [band.points[own]]))
    cells = joined(chain(*(lattice.cells() for lattice in lattices), [number[band.cells]]))
    return Mesh(points, cells, zeros(len(cells), np.int16), number[coast], sizes.coarse), band.face


def _lattices(land: Any, edges: np.ndarray, sizes: Sizes) -> list[Lattice]:
    """One lattice in each zone of finer cells, and one outside them."""
    lines = shapely.line_merge(shapely.multilinestrings(edges))
    origin, taken = np.array(land.bounds[:2]), shapely.Polygon()
    lattices: list[Lattice] = []
    for zone, spacing in (*sizes.zones, (land, sizes.coarse)):
        room = zone.buffer(0).intersection(land) if zone is not land else land
        room = room.difference(taken).difference(lines.buffer(spacing / 10, quad_segs=1))
        core = room.buffer(-(_CLEARANCE + 0.5) * spacing, quad_segs=3).buffer(0.6 * spacing, quad_segs=2)
        lattices.append(lattice_in(core, spacing, origin, first=sum(map(len, lattices))))
        if zone is not land:
            taken = taken.union(zone.buffer(sizes.reach(spacing) - sizes.coarse / 2, quad_segs=4))
    return lattices


def _rims(lattices: list[Lattice]) -> list[np.ndarray]:
    """For each edge of a rim: its first node, the places of its ends, and the count of cells at that node."""
    parts = []
    for lattice in lattices:
        rim = lattice.rim()
        cells = lattice.cells_around(rim[:, 0]).sum(axis=0)
        parts.append((lattice.numbers(rim[:, 0]), lattice.places(rim), cells))
    return [np.concatenate(column) for column in zip(*parts, strict=True)]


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
    band: Band, on_rim: np.ndarray, lattice_cells: np.ndarray, lattice_edges: np.ndarray, sizes: Sizes
) -> Surroundings:
    spacing = np.linalg.norm(lattice_edges[:, 1] - lattice_edges[:, 0], axis=1)
    diagonal, mass = np.zeros((2, len(band.points)))
    diagonal[on_rim] = lattice_cells / (2 * ROW_HEIGHT)
    mass[on_rim] = lattice_cells * ROW_HEIGHT * spacing**2 / 6
    return Surroundings(sizes(band.points), diagonal, mass)


def _as_complex(points: np.ndarray) -> np.ndarray:
    """Complex numbers sort by x and then y."""
    return points[:, 0] + 1j * points[:, 1]
