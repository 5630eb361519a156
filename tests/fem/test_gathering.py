"""What spans the whole mesh, put together from three ranks' parts. Each check runs as a job of its own."""

import os
import subprocess
import sys

import numpy as np
import pytest

import fem_ecology as fe
from fem_ecology import cache
from fem_ecology.fem import gathering, partition
from fem_ecology.fem.islands import islands
from fem_ecology.fem.space import Space
from fem_ecology.parallel import world
from fem_ecology.start import started

# A ring, a disc within it, and a strip. All cross many bands.
PONDS = """
SetFactory("OpenCASCADE");
Disk(1) = {0, 0, 0, 4}; Disk(2) = {0, 0, 0, 3};
BooleanDifference{ Surface{1}; Delete; }{ Surface{2}; Delete; }
Disk(3) = {0, 0, 0, 2}; Rectangle(4) = {5, -4, 0, 1, 8};
Mesh.MeshSizeMax = 0.3;
"""


def fields_on_disk():
    gathering._MOST_IN_MEMORY = 0
    space = Space(fe.rectangle(9, 14, cell_size=0.3, periodic=["x", "y"]))
    rows, points = space.points[: space.n_owned].T.copy(), space.mesh.points
    expected = points[space.part.original(np.arange(len(points)))].T
    at_root = gathering.to_root(space.part, rows)
    assert at_root.size == 0 if world.rank else np.array_equal(at_root, expected)
    for machine in (0, world.rank % 2, world.rank):
        gathering._machine = lambda comm, machine=machine: comm.Split(machine)
        whole = gathering.to_all(space.part, rows)
        assert isinstance(whole.base, np.memmap) and np.array_equal(whole, expected)
        whole += world.rank
        world.Barrier()
        assert np.array_equal(whole, expected + world.rank)
    assert not [*cache.folder("meshes").glob("tmp*")]


def a_full_disk():
    def refuse(**_):
        raise OSError("No space left on device")

    space = Space(fe.rectangle(9, 14, cell_size=0.3))
    gathering._MOST_IN_MEMORY, gathering._machine = 0, lambda comm: comm.Split(world.rank)
    usual = gathering.tempfile.NamedTemporaryFile
    for failing in (0, 2):
        gathering.tempfile.NamedTemporaryFile = refuse if world.rank == failing else usual
        with pytest.raises(fe.SolverError, match="No space.*FEM_ECOLOGY_CACHE"):
            gathering.to_all(space.part, space.mass[None])


def islands_across_ranks():
    space = Space(fe.mesh("ponds.geo"))
    count, labels = islands(space.part)
    x, y = space.points[: space.n_owned].T
    known = np.digitize(np.hypot(x, y), [2.5, 4.5])
    pairs = set().union(*world.allgather({*zip(known.tolist(), labels.tolist(), strict=True)}))
    assert count == len(pairs) == len({label for _, label in pairs}) == 3
    assert islands(Space(fe.rectangle(4, 9, cell_size=0.3, periodic=["x", "y"])).part)[0] == 1


def bands():
    def count(initial, **changes):
        model = fe.Model({"u": fe.Species(diffusion=1, initial=initial)})
        scenario = fe.Scenario(model, fe.rectangle(9, 14, cell_size=0.3), until=1).set(changes)
        return 1 + np.count_nonzero(np.diff(started(scenario).space.part.owned) > 1)

    assert min(map(count, ["disc(2, 2, 1)", "random()*(x < 1)", "exp(-x^2)", 0])) > 1
    assert max(map(count, ["random()", "1 + cos(pi*x/9) + y/7"])) == 1
    assert count("disc(2, 2, 1)", **{"solver.skip_resting": False}) == 1


def studies_on_disk():
    wave = fe.Scenario(
        fe.Model({"u": fe.Species(diffusion=1, reaction="u*(1 - u)", initial="disc(3, 3, 2)")}),
        fe.rectangle(12, 10, cell_size=0.8),
        until=3,
    )
    found = []
    for gathering._MOST_IN_MEMORY in (10**9, 0):
        found.append(
            (fe.converge(wave, factor=1.3, progress=False).figures, fe.persist(wave).density.tolist())
        )
    assert found[0] == found[1]


@pytest.mark.parametrize("check", [fields_on_disk, a_full_disk, islands_across_ranks, bands, studies_on_disk])
def test_on_three_ranks(check, tmp_path):
    (tmp_path / "ponds.geo").write_text(PONDS)
    own_cache = {"FEM_ECOLOGY_CACHE": str(tmp_path / "cache")} if check is fields_on_disk else {}
    command = ["mpirun", "-n", "3", sys.executable, "-m", "mpi4py", __file__, check.__name__]
    done = subprocess.run(
        command, cwd=tmp_path, env=os.environ | own_cache, capture_output=True, text=True, timeout=300
    )
    assert done.returncode == 0, done.stderr


if __name__ == "__main__":
    partition._ROWS_PER_BAND = 2
    globals()[sys.argv[1]]()
