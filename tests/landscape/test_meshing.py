"""Meshes of the built-in shapes and of outlines, against exact areas and eigenvalues."""

import json
import subprocess
import sys
from collections import Counter

import numpy as np
import pytest
import shapely
from scipy.sparse import coo_array, diags_array, triu
from scipy.sparse.linalg import eigsh
from scipy.special import jn_zeros

import fem_ecology as fe
from fem_ecology.landscape.mesh import habitat_shares, measures
from fem_ecology.landscape.meshing import build_mesh
from fem_ecology.landscape.ordering import STRIP_COLUMNS


def disc_at(x, y, radius, **keys):
    return {"disc": {"centre": [x, y], "radius": radius}, **keys}


def box_at(x, y, half_width, half_height):
    return {"box": {"centre": [x, y], "half_widths": [half_width, half_height]}}


def drawn(tmp_path, shape):
    path = tmp_path / f"shape{len(list(tmp_path.iterdir()))}.geojson"
    path.write_text(shapely.to_geojson(shape))
    return path


def laplacian(mesh):
    """P1 stiffness and lumped mass from the basis functions' gradients, with periodic nodes joined."""
    corners = np.concatenate([np.ones((len(mesh.cells), 3, 1)), mesh.points[mesh.cells]], axis=2)
    corners[:, :, 1:] -= corners[:, :1, 1:].copy()
    gradients, area = np.linalg.inv(corners)[:, 1:], np.linalg.det(corners) / 2
    local = gradients.transpose(0, 2, 1) @ gradients * area[:, None, None]
    original = np.arange(len(mesh.points))
    original[mesh.periodic[:, 0]] = mesh.periodic[:, 1]
    cells = np.unique(original, return_inverse=True)[1][mesh.cells]
    stiffness = coo_array((local.ravel(), (cells.repeat(3, axis=1).ravel(), np.tile(cells, 3).ravel())))
    return stiffness.tocsr(), np.bincount(cells.ravel(), area.repeat(3) / 3)


def eigenvalues(mesh, count=1, fixed=None):
    stiffness, mass = laplacian(mesh)
    free = np.setdiff1d(np.arange(len(mass)), mesh.facets[mesh.boundaries[fixed]] if fixed else [])
    found = eigsh(stiffness[free][:, free], count, diags_array(mass[free]), sigma=-0.01, v0=np.cos(free))[0]
    return np.sort(found)


def stiffest(mesh):
    stiffness, mass = laplacian(mesh)
    return (stiffness.diagonal() / mass).max() * mesh.cell_size**2 / 4


def positive_share(mesh):
    return (triu(laplacian(mesh)[0], 1).data > 1e-9).mean()


def habitat_areas(mesh):
    areas = np.bincount(mesh.cell_habitat, measures(mesh.points, mesh.cells), len(mesh.habitats))
    return dict(zip(mesh.habitats, areas, strict=True))


def boundary_length(mesh, name):
    return np.linalg.norm(np.diff(mesh.points[mesh.facets[mesh.boundaries[name]]], axis=1), axis=2).sum()


def assert_conforming(mesh):
    assert measures(mesh.points, mesh.cells).min() > 0
    assert len(np.unique(mesh.cells)) == len(mesh.points) == len(np.unique(mesh.points, axis=0))
    edges = Counter(frozenset((cell[k - 1], cell[k])) for cell in mesh.cells.tolist() for k in range(3))
    assert max(edges.values()) == 2
    assert {edge for edge, count in edges.items() if count == 1} == set(map(frozenset, mesh.facets.tolist()))


@pytest.mark.parametrize(("width", "height"), [(20, 20), (10, 16), (50, 3), (7.3, 11.9)])
def test_rectangle_is_exact_and_no_stiffer_than_its_lattice(width, height):
    landscape = fe.rectangle(width, height, cell_size=0.25)
    mesh = build_mesh(landscape)
    assert_conforming(mesh)
    assert mesh.area == pytest.approx(width * height, rel=1e-13)
    lengths = [boundary_length(mesh, side) for side in ("left", "right", "bottom", "top")]
    assert lengths == pytest.approx([height, height, width, width])
    assert (mesh.points[mesh.facets[mesh.boundaries["right"]], 0] == width).all()
    assert stiffest(mesh) < 1.15
    assert positive_share(mesh) == 0
    assert landscape.estimate_nodes() == pytest.approx(len(mesh.points), rel=0.05)


def test_nodes_run_in_rows_within_strips():
    mesh = build_mesh(fe.rectangle(2 * STRIP_COLUMNS, 5, cell_size=1))
    x, y = mesh.points.T
    assert (np.lexsort((x, y, x > STRIP_COLUMNS + 0.01)) == np.arange(len(x))).all()
    assert (np.diff(mesh.cells.min(axis=1)) >= 0).all()


@pytest.mark.parametrize(
    ("landscape", "exact"),
    [
        (fe.disc(1, cell_size=0.1), jn_zeros(0, 1)[0] ** 2),
        (fe.rectangle(2, 1, cell_size=0.072), 1.25 * np.pi**2),
    ],
)
def test_eigenvalue_converges_at_second_order(landscape, exact):
    coarse, fine = (eigenvalues(build_mesh(landscape.refined(k)), fixed="all")[0] - exact for k in (1, 4))
    assert np.log(coarse / fine) / np.log(4) == pytest.approx(2, abs=0.25)


def test_disc_is_a_lattice_with_a_good_band():
    mesh = build_mesh(fe.disc(30, cell_size=1))
    assert_conforming(mesh)
    assert np.linalg.norm(mesh.points[mesh.facets], axis=2) == pytest.approx(30, rel=1e-14)
    assert mesh.area == pytest.approx(np.pi * 900, rel=(1 / 30) ** 2 / 4)
    inner = mesh.points[mesh.cells[(np.linalg.norm(mesh.points[mesh.cells], axis=2) < 27).all(axis=1)]]
    assert np.linalg.norm(inner - np.roll(inner, 1, axis=1), axis=2) == pytest.approx(1, rel=1e-12)
    assert stiffest(mesh) < 1.3
    assert positive_share(mesh) == 0


@pytest.mark.parametrize(
    "habitats", [{}, {"wood": disc_at(1, 4, 3, cell_size=0.1), "bog": box_at(7, 0, 1, 2)}]
)
def test_periodic_rectangle_has_the_spectrum_of_a_torus(habitats):
    mesh = build_mesh(fe.rectangle(10, 8, cell_size=0.25, periodic=["x", "y"], habitats=habitats))
    copies, originals = mesh.periodic.T
    assert mesh.points[copies] % [10, 8] == pytest.approx(mesh.points[originals], abs=1e-12)
    assert not np.isin(originals, copies).any()
    assert len(mesh.facets) == 0
    exact = (2 * np.pi / np.array([np.inf, 10, 10, 8, 8])) ** 2
    assert eigenvalues(mesh, 5) == pytest.approx(exact, rel=0.01, abs=1e-9)


def test_transect_has_nodes_on_habitat_ends_and_grades_smoothly():
    habitats = {"marsh": {"interval": [2.03, 7.77]}, "pool": {"interval": [5, 5.5], "cell_size": 0.005}}
    shore = {"shore": {"interval": [19, 21]}}
    mesh = build_mesh(fe.interval(20, cell_size=0.5, habitats=habitats, boundaries=shore))
    assert habitat_areas(mesh) == pytest.approx({"default": 14.26, "marsh": 5.24, "pool": 0.5})
    lengths = np.diff(mesh.points[:, 0])
    assert lengths[mesh.cell_habitat == 2] == pytest.approx(0.005)
    assert np.abs(np.diff(np.log(lengths))).max() < 0.3
    assert mesh.points[mesh.facets[mesh.boundaries["shore"]]].item() == 20
    ring = build_mesh(fe.interval(7, cell_size=0.1, periodic=["x"]))
    assert ring.points[:, 0] == pytest.approx(np.arange(71) / 10, abs=1e-14)
    assert ring.periodic.tolist() == [[70, 0]]


def test_habitats_conform_and_later_ones_win():
    habitats = {
        "west": box_at(0, 10, 8.3, 10),
        "pond": disc_at(8.3, 12, 3),
        "field": {"polygon": [[14, 6], [18, 6], [14, 15]]},
        "road": box_at(10, 2, 50, 0.1),
    }
    mesh = build_mesh(fe.rectangle(20, 20, cell_size=0.5, habitats=habitats))
    assert_conforming(mesh)
    areas = habitat_areas(mesh)
    assert (areas["pond"], areas["field"], areas["road"]) == pytest.approx((9 * np.pi, 18, 4), rel=1e-6)
    assert areas["west"] == pytest.approx(8.3 * 19.8 - 4.5 * np.pi, rel=0.005)


def test_an_edge_that_hugs_the_coast_is_snapped_to_it():
    mesh = build_mesh(fe.rectangle(20, 20, cell_size=1, habitats={"core": box_at(10, 5, 9.99, 4.99)}))
    assert habitat_areas(mesh)["core"] == pytest.approx(20 * 9.99)
    assert stiffest(mesh) < 2


@pytest.mark.parametrize("seed", range(12))
def test_random_habitats_on_random_coasts_give_sound_meshes(seed, tmp_path):
    random = np.random.default_rng(seed)
    blobs = shapely.buffer(shapely.points(random.uniform(0, 30, (40, 2))), random.uniform(0.2, 5, 40))
    land = shapely.union_all([*blobs, shapely.box(8, 8, 22, 22)])
    habitats = {
        "box": box_at(*random.uniform(10, 20, 2), *random.uniform(6, 12, 2)),
        "disc": disc_at(*random.uniform(10, 20, 2), random.uniform(2, 6)),
    }
    mesh = build_mesh(fe.outline(drawn(tmp_path, land), crs="none", cell_size=0.6, habitats=habitats))
    assert_conforming(mesh)
    assert mesh.area == pytest.approx(land.area, rel=0.01)
    circle = habitats["disc"]["disc"]
    exact = shapely.Point(circle["centre"]).buffer(circle["radius"]).intersection(land).area
    assert habitat_areas(mesh)["disc"] == pytest.approx(exact, rel=0.03)


@pytest.mark.parametrize(("angle", "width"), [(0.3, 0.05), (1.1, 0.1), (2.0, 0.2), (2.7, 0.35)])
def test_a_fence_from_coast_to_coast_has_no_gap(angle, width, tmp_path):
    along = 9 * np.array([np.cos(angle), np.sin(angle)])
    fence = shapely.LineString([2 - along, 2 + along]).buffer(width / 2, cap_style="flat")
    habitats = {"fence": {"polygon": shapely.get_coordinates(fence).tolist()}}
    island = drawn(tmp_path, shapely.Point(0, 0).buffer(5))
    mesh = build_mesh(fe.outline(island, crs="none", cell_size=0.5, habitats=habitats))
    cells = mesh.cells[mesh.cell_habitat == 0]
    on_left = (mesh.points[cells].mean(axis=1) - 2) @ [-along[1], along[0]] > 0
    assert 0 < on_left.mean() < 1
    assert not len(np.intersect1d(cells[on_left], cells[~on_left]))


def test_cells_grade_from_a_river_at_a_hundred_to_one():
    river = [[10, 10], [10.5, 10.2]]
    landscape = fe.rectangle(40, 40, cell_size=2, refine=[{"line": river, "cell_size": 0.02}])
    mesh = build_mesh(landscape)
    assert_conforming(mesh)
    size = np.sqrt(measures(mesh.points, mesh.cells) * 4 / np.sqrt(3))
    distance = shapely.distance(
        shapely.points(mesh.points[mesh.cells].mean(axis=1)), shapely.LineString(river)
    )
    assert np.median(size[distance < 0.02]) == pytest.approx(0.02, rel=0.2)
    assert np.median(size[distance > 15]) == pytest.approx(2, rel=0.2)
    assert (size < 2 * (0.02 + 0.2 * distance)).all()
    assert landscape.estimate_nodes() == pytest.approx(len(mesh.points), rel=0.3)


@pytest.mark.parametrize(
    ("name", "cell_size", "area"),
    [("great_britain.geojson", 8, 218_624), ("lake_superior.geojson", 4, 82_311), ("zion.gpkg", 0.5, 601.8)],
)
def test_real_coasts_keep_their_area_and_the_time_step(shared_data, name, cell_size, area):
    mesh = build_mesh(fe.outline(shared_data / name, cell_size=cell_size))
    assert_conforming(mesh)
    assert mesh.area == pytest.approx(area, rel=0.01)
    assert stiffest(mesh) < 2
    assert positive_share(mesh) < 0.001
    assert mesh.unit == "km" and mesh.crs


WEST, EAST = shapely.box(0, 0, 20, 20), shapely.box(25, 0, 45, 20)


@pytest.mark.parametrize(
    ("land", "words"),
    [
        (WEST | EAST | shapely.box(19, 10, 26, 10.1), "cut through 1 narrow neck, at x = 22.5"),
        (WEST | shapely.box(20.1, 0, 40, 20), "joined parts across 1 narrow gap"),
        (WEST | shapely.box(30, 0, 30.3, 0.3), "dropped 1 island"),
        (WEST - shapely.box(10, 10, 10.2, 10.2), "filled 1 hole"),
        (WEST - shapely.box(10, 5, 10.1, 30), "joined the banks of 1 narrow inlet"),
        (WEST | shapely.box(19, 10, 29, 10.1), "dropped 1 narrow spit"),
    ],
)
def test_simplifying_says_what_it_changed(tmp_path, land, words):
    mesh = build_mesh(fe.outline(drawn(tmp_path, land), crs="none", cell_size=1))
    assert words in " ".join(mesh.notes)
    assert mesh.area == pytest.approx(land.area, rel=0.01)


def test_a_simple_outline_far_from_the_origin_is_kept_exactly(tmp_path):
    land = shapely.transform((WEST - shapely.box(5, 5, 12, 12)) | EAST, lambda points: points + 5e6)
    wood = {"outline": drawn(tmp_path, shapely.box(5e6 + 30, 5e6 - 9, 5e6 + 60, 5e6 + 10)), "crs": "none"}
    cliff = box_at(5e6, 5e6 + 10, 0.1, 11)
    keys = {"habitats": {"wood": wood}, "boundaries": {"cliff": cliff}}
    mesh = build_mesh(fe.outline(drawn(tmp_path, land), crs="none", cell_size=1, **keys))
    assert mesh.notes == ()
    assert habitat_areas(mesh) == pytest.approx({"default": 601, "wood": 150})
    assert boundary_length(mesh, "cliff") == pytest.approx(20)


def test_cover_shares_match_the_published_ones(shared_data):
    cover = {"raster": shared_data / "zion_nlcd2011.tif", "classes": {"forest": [41, 42, 43], "shrub": 52}}
    landscape = fe.outline(shared_data / "zion.gpkg", cell_size=1, cover=cover)
    mesh = build_mesh(landscape)
    shares = habitat_shares(landscape, mesh, np.arange(len(mesh.cells)))
    assert shares.sum(axis=1) == pytest.approx(1)
    totals = measures(mesh.points, mesh.cells) @ shares / mesh.area
    assert totals[1:] == pytest.approx([0.4927, 0.3364], abs=0.01)


@pytest.mark.parametrize(
    ("landscape", "words"),
    [
        (fe.rectangle(200, 200, cell_size=1e-6), "GB of free memory"),
        (fe.disc(50, cell_size=1e-6), "GB of free memory"),
        (fe.interval(1e6, cell_size=1e-6), "GB of free memory"),
        (fe.disc(5, cell_size=1, habitats={"a": disc_at(50, 0, 2)}), "habitats.a: holds no cell"),
        (fe.disc(5, cell_size=1, habitats={"a": disc_at(0, 0, 0.01)}), "cell_size of its own"),
        (fe.disc(5, cell_size=1, habitats={"a": disc_at(0, 0, 2), "b": disc_at(0, 0, 3)}), "a holds no cell"),
        (fe.interval(5, cell_size=1, habitats={"a": {"interval": [7, 8]}}), "a holds no cell"),
        (fe.disc(5, cell_size=1, boundaries={"a": disc_at(0, 0, 2)}), "holds no part of the boundary"),
        (fe.rectangle(5, 5, cell_size=1, boundaries={"left": disc_at(0, 0, 2)}), "already has a boundary"),
    ],
)
def test_impossible_meshes_are_refused(landscape, words):
    with pytest.raises(fe.InputError, match=words):
        build_mesh(landscape)


def test_the_cache_follows_content_and_spares_the_heavy_imports(tmp_path):
    path = drawn(tmp_path, WEST)
    assert build_mesh(fe.outline(path, crs="none", cell_size=2)).area == pytest.approx(400)
    path.write_text(shapely.to_geojson(WEST | EAST))
    assert build_mesh(fe.outline(path, crs="none", cell_size=2)).area == pytest.approx(800)
    script = f"""
import json, sys, fem_ecology as fe
from fem_ecology.landscape.meshing import build_mesh
mesh = build_mesh(fe.outline({str(path)!r}, crs="none", cell_size=2))
print(json.dumps([mesh.area, sorted({{"gmsh", "shapely", "pyproj", "scipy", "mpi4py"}} & set(sys.modules))]))
"""
    output = subprocess.run([sys.executable, "-c", script], capture_output=True, check=True).stdout
    assert json.loads(output) == [pytest.approx(800), []]
