"""Work done a chunk at a time, against the same work done on whole arrays."""

import tracemalloc
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import shapely
from scipy.spatial import Delaunay

import fem_ecology as fe
from fem_ecology.landscape import chunks, limits, ordering
from fem_ecology.landscape.flipping import flip_to_delaunay
from fem_ecology.landscape.lattice import lattice_in
from fem_ecology.landscape.mesh import ROW_HEIGHT, measures
from fem_ecology.landscape.meshing import build_mesh

POND = {"pond": {"disc": {"centre": [12, 9], "radius": 7}, "cell_size": 0.3}}
POOL = {"marsh": {"interval": [20.3, 77.7]}, "pool": {"interval": [50, 55], "cell_size": 0.02}}
MESHES = Path(__file__).parents[2] / "meshes"


@pytest.fixture(autouse=True)
def own_cache(tmp_path, monkeypatch):
    monkeypatch.setenv("FEM_ECOLOGY_CACHE", str(tmp_path / "cache"))


@pytest.mark.parametrize("count", [1, 99, 100, 101, 5000])
@pytest.mark.parametrize("distinct", [1, 7, 10**9])
def test_sorting_on_disk_is_stable(count, distinct, monkeypatch):
    monkeypatch.setattr(chunks, "_CHUNK", 100)
    keys = np.random.default_rng(count).integers(distinct, size=count)
    assert np.array_equal(chunks.argsorted(keys), np.argsort(keys, kind="stable"))


@pytest.mark.parametrize(
    "landscape",
    [
        fe.rectangle(50, 20, cell_size=1, periodic=["x", "y"]),
        fe.disc(20, cell_size=1, scale=2),
        fe.interval(300, cell_size=1, periodic=["x"]),
    ],
)
def test_cells_touching_some_nodes_are_those_that_a_scan_finds(landscape, monkeypatch):
    monkeypatch.setattr(chunks, "_CHUNK", 100)
    monkeypatch.setattr("fem_ecology.landscape.mesh._BLOCK", 16)
    monkeypatch.setattr(ordering, "STRIP_COLUMNS", 12)
    cached, random = build_mesh(landscape), np.random.default_rng(0)
    nodes = len(cached.points)
    original = np.arange(nodes)
    original[cached.periodic[:, 0]] = cached.periodic[:, 1]
    for mesh in (cached, replace(cached, cells=random.permutation(cached.cells))):
        corners = original[mesh.cells]
        for first, stop in [(0, nodes), (0, 1), (5, 5), *np.sort(random.integers(nodes + 1, size=(40, 2)))]:
            expected = np.flatnonzero(((first <= corners) & (corners < stop)).any(axis=1))
            assert np.array_equal(mesh.cells_touching(first, stop), expected)


def test_cells_touching_some_nodes_reads_only_those_nearby(monkeypatch):
    monkeypatch.setattr("fem_ecology.landscape.mesh._BLOCK", 16)
    monkeypatch.setattr(ordering, "STRIP_COLUMNS", 20)
    mesh, read = build_mesh(fe.rectangle(60, 400, cell_size=1, periodic=["x", "y"])), []

    class Watched(np.ndarray):
        def take(self, rows, axis):
            read.extend(rows)
            return np.asarray(self)[rows]

    vars(mesh)["cells"] = mesh.cells.view(Watched)
    for first in range(0, len(mesh.points) - 200, 1000):
        read.clear()
        assert len(mesh.cells_touching(first, first + 200)) <= len(read) < len(mesh.cells) / 40


@pytest.mark.parametrize(
    "landscape",
    [
        fe.rectangle(50, 20, cell_size=1, periodic=["x", "y"]),
        fe.rectangle(50, 20, cell_size=1, periodic=["x"], habitats=POND),
        fe.disc(30, cell_size=1, habitats=POND),
        fe.interval(100, cell_size=0.3, periodic=["x"], habitats={"marsh": POOL["marsh"]}),
        fe.interval(100, cell_size=0.3, habitats=POOL),
        fe.mesh(MESHES / "transect.geo", cell_size=0.3, habitats=POOL, subdivide=3),
        fe.mesh(MESHES / "estuary.geo", subdivide=2),
    ],
)
def test_a_mesh_does_not_depend_on_the_size_of_the_chunks(landscape, tmp_path, monkeypatch):
    monkeypatch.setattr(ordering, "STRIP_COLUMNS", 12)
    whole = build_mesh(landscape)
    assert len(whole.cells) < chunks._CHUNK
    monkeypatch.setenv("FEM_ECOLOGY_CACHE", str(tmp_path / "another"))
    monkeypatch.setattr(chunks, "_CHUNK", 37)
    streamed = build_mesh(landscape)
    for name in ("points", "cells", "cell_habitat", "facets", "periodic"):
        assert np.array_equal(getattr(streamed, name), getattr(whole, name)), name
    assert streamed.area == pytest.approx(whole.area, rel=1e-13)
    assert np.array_equal(streamed.bounds, [whole.points.min(axis=0), whole.points.max(axis=0)])
    assert (np.diff(streamed.cells.min(axis=1)) >= 0).all()


@pytest.mark.parametrize("chunk", [37, 10_000])
def test_turning_edges_gives_the_cells_that_qhull_does(chunk, monkeypatch):
    monkeypatch.setattr(chunks, "_CHUNK", chunk)
    points = np.random.default_rng(0).uniform(size=(400, 2))
    cells = Delaunay(points * [1, 20]).simplices  # another tiling of the same hull
    assert flip_to_delaunay(points, cells, np.zeros(len(cells))) > 400
    assert (measures(points, cells) > 0).all()
    assert sorted(np.sort(cells).tolist()) == sorted(np.sort(Delaunay(points).simplices).tolist())


@pytest.mark.parametrize("seed", range(5))
def test_a_lattice_has_the_unit_triangles_of_the_nodes_inside_a_shape(seed, monkeypatch):
    monkeypatch.setattr(chunks, "_CHUNK", 37)
    random = np.random.default_rng(seed)
    shape = shapely.union_all(
        shapely.buffer(shapely.points(random.uniform(-15, 15, (60, 2))), random.uniform(0.3, 3, 60))
    )
    row, column = np.mgrid[-40:40, -40:40].reshape(2, -1)
    grid = np.column_stack([column + row / 2, row * ROW_HEIGHT])
    inside = grid[shapely.contains_xy(shape, grid)]
    cells = Delaunay(inside).simplices
    cells = cells[np.linalg.norm(inside[cells] - inside[np.roll(cells, 1, 1)], axis=2).max(axis=1) < 1.01]
    used, cells = np.unique(cells, return_inverse=True)
    assert len(used) < len(inside)

    lattice = lattice_in(shape, 1.0, np.zeros(2), first=5)
    found = np.vstack([*lattice.cells()]) - 5
    assert np.array_equal(np.vstack([*lattice.points()]), inside[used])
    assert sorted(np.sort(found).tolist()) == sorted(np.sort(cells).tolist())
    sides = {(cell[k - 1], cell[k]) for cell in found.tolist() for k in range(3)}
    rim = (lattice.numbers(lattice.rim()) - 5).tolist()
    assert sorted(map(tuple, rim)) == sorted(side for side in sides if side[::-1] not in sides)


@pytest.mark.usefixtures("steady_heap")
def test_meshing_a_rectangle_holds_no_array_of_all_the_nodes(monkeypatch):
    monkeypatch.setattr(chunks, "_CHUNK", 2000)
    build_mesh(fe.rectangle(5, 5, cell_size=1))  # for its imports
    tracemalloc.start()
    mesh = build_mesh(fe.rectangle(1000, 1000, cell_size=1, scale=2))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 2 * len(mesh.points)


@pytest.mark.usefixtures("steady_heap")
def test_the_memory_for_meshing_a_disc_grows_only_as_its_edge(monkeypatch):
    monkeypatch.setattr(chunks, "_CHUNK", 2000)
    peaks = []
    for radius in (20, 100, 400):  # the first is for the imports
        tracemalloc.start()
        build_mesh(fe.disc(radius, cell_size=1, habitats=POND))
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[2] < 4 * peaks[1]


@pytest.mark.parametrize(
    "job", [{"PMI_SIZE": "12", "MPI_LOCALNRANKS": "4"}, {"PMI_SIZE": "12", "SLURM_STEP_NUM_NODES": "3"}]
)
def test_a_mesh_may_fill_all_the_machines_of_a_job(job, monkeypatch):
    monkeypatch.setattr(limits, "available_memory", lambda: 1000 * limits.BYTES_PER_NODE)
    landscape = fe.rectangle(50, 40, cell_size=1)
    with pytest.raises(fe.InputError, match="free memory"):
        build_mesh(landscape)
    for name, value in job.items():
        monkeypatch.setenv(name, value)
    assert 2000 < len(build_mesh(landscape).points) < 3000
    with pytest.raises(fe.InputError, match="free memory"):
        build_mesh(fe.rectangle(50, 60, cell_size=1))


@pytest.mark.parametrize("keys", [{"subdivide": 5}, {"cell_size": 0.04}])
def test_so_may_a_file_s_finer_cells(keys, monkeypatch):
    # Either limit is 1,000 nodes a machine. gmsh's process needs real memory, so there a node is made dear.
    monkeypatch.setattr("fem_ecology.landscape.msh.available_memory", lambda: 4 * 10**9)
    monkeypatch.setattr("fem_ecology.landscape.msh.BYTES_PER_NODE", 4 * 10**6)
    monkeypatch.setattr(limits, "available_memory", lambda: 1000 * limits.BYTES_PER_NODE)
    landscape = fe.mesh(MESHES / "transect.geo", **keys)
    with pytest.raises(fe.InputError, match="free memory"):
        build_mesh(landscape)
    monkeypatch.setenv("SLURM_STEP_NUM_NODES", "5")
    assert 1000 < len(build_mesh(landscape).points) < 5000
