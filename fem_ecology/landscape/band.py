"""gmsh's share of the work: the band between the lattice and the lines."""

from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np
import shapely

from fem_ecology.errors import SolverError
from fem_ecology.landscape.gmsh_session import gmsh_session, nodes_by_tag
from fem_ecology.landscape.mesh import measures
from fem_ecology.landscape.sizes import GENEROSITY, GROWTH, Sizes

_TRIANGLE = 2


@dataclass(frozen=True)
class Band:
    """Triangles over some faces. The first `given` points are the faces' own, sorted by x and then y."""

    points: np.ndarray
    given: int
    cells: np.ndarray
    face: np.ndarray


def mesh_faces(faces: np.ndarray, sizes: Sizes) -> Band:
    """Fill polygons with triangles, adding no node on their edges."""
    rings, face_of_ring = shapely.get_rings(faces, return_index=True)
    corners, ring_of_corner = shapely.get_coordinates(rings, return_index=True)
    given, node = np.unique(corners, axis=0, return_inverse=True)
    # gmsh finds a face's plane from nodes that its own curves hold, so each face gets copies.
    face_and_node, copy = np.unique(face_of_ring[ring_of_corner] * len(given) + node, return_inverse=True)
    original = face_and_node % len(given)
    loops = np.split(copy, np.flatnonzero(np.diff(ring_of_corner)) + 1)
    origin = given.min(axis=0)

    def local(points: np.ndarray) -> np.ndarray:
        return (points - origin) / sizes.coarse

    options = {"Mesh.MeshSizeMax": GENEROSITY, "Mesh.MeshSizeExtendFromBoundary": 0, "Mesh.Smoothing": 0}
    with gmsh_session(options | {"Mesh.Renumber": 0, "Mesh.MeshOnlyEmpty": 1}) as gmsh:
        surfaces = _add_faces(gmsh, local(given[original]), loops, face_of_ring)
        if sizes.zones:
            places = np.vstack([given, _contours(sizes)])
            _add_sizes(gmsh, local(places), GENEROSITY * sizes(places) / sizes.coarse)
        try:
            gmsh.model.mesh.generate(2)
        except Exception as error:  # gmsh raises nothing more specific
            raise SolverError(
                f"gmsh could not mesh the landscape ({error}). Try another cell_size."
            ) from None
        tags, coordinates = nodes_by_tag(gmsh)
        triangles = [gmsh.model.mesh.getElementsByType(_TRIANGLE, surface)[1] for surface in surfaces]
    points = np.vstack([given, coordinates[len(original) :, :2] * sizes.coarse + origin])
    number = np.concatenate([original, np.arange(len(given), len(points))]).astype(np.int32)
    cells = number[np.searchsorted(tags, np.concatenate(triangles))].reshape(-1, 3)
    areas = measures(points, cells)
    cells[areas < 0] = cells[areas < 0, ::-1]
    if not np.isclose(np.abs(areas).sum(), shapely.area(faces).sum(), rtol=1e-7, atol=0) or not areas.all():
        raise SolverError("gmsh did not fill the landscape with cells. Try a slightly different cell_size.")
    return Band(points, len(given), cells, np.repeat(np.arange(len(faces)), [len(t) // 3 for t in triangles]))


def _add_faces(gmsh: Any, points: np.ndarray, loops: list[np.ndarray], face_of_loop: np.ndarray) -> list[int]:
    """Each loop is one ready-made curve: a gmsh line for each edge would take more than twice as long."""
    model = gmsh.model
    in_space = np.pad(points, ((0, 0), (0, 1)))
    added = np.zeros(len(points), bool)
    curves = []
    for loop in loops:
        curves.append(model.addDiscreteEntity(1))
        new = loop[:-1][~added[loop[:-1]]]
        added[new] = True
        model.mesh.addNodes(1, curves[-1], new + 1, in_space[new].ravel())
        model.mesh.addElementsByType(curves[-1], 1, [], np.column_stack([loop[:-1], loop[1:]]).ravel() + 1)
    tags = [model.geo.addCurveLoop([curve]) for curve in curves]
    bounds = np.searchsorted(face_of_loop, np.arange(face_of_loop[-1] + 2))
    surfaces = [model.geo.addPlaneSurface(tags[first:last]) for first, last in pairwise(bounds)]
    model.geo.synchronize()
    return surfaces


def _contours(sizes: Sizes) -> np.ndarray:
    """Points around each zone, close enough together to interpolate the cell size between them."""
    contours = []
    for zone, fine in sizes.zones:
        size, shape = fine, zone.simplify(fine / 2)
        while size < 2 * sizes.coarse:
            contour = shape.buffer(sizes.reach(fine) - (sizes.coarse - min(size, sizes.coarse)) / GROWTH, 4)
            contours.append(contour.simplify(size / 4).segmentize(3 * size))
            size *= 2
    return shapely.get_coordinates(contours)


def _add_sizes(gmsh: Any, places: np.ndarray, wanted: np.ndarray) -> None:
    from scipy.spatial import Delaunay

    triangles = Delaunay(places).simplices
    x, y = places[triangles].transpose(2, 0, 1)
    view = gmsh.view.add("cell size")
    gmsh.view.addListData(view, "ST", len(triangles), np.hstack([x, y, 0 * x, wanted[triangles]]).ravel())
    field = gmsh.model.mesh.field.add("PostView")
    gmsh.model.mesh.field.setNumber(field, "ViewTag", view)
    gmsh.model.mesh.field.setAsBackgroundMesh(field)
