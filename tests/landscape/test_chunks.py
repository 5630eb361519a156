"""Work done a chunk at a time, against the same work done on whole arrays."""

from dataclasses import replace

import numpy as np
import pytest

import fem_ecology as fe
from fem_ecology.landscape import chunks, ordering
from fem_ecology.landscape.meshing import build_mesh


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
