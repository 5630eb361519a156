import subprocess
import sys
from pathlib import Path

import imageio.v3 as iio
import numpy as np
import pytest
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

import fem_ecology as fe

DEMOS = Path(__file__).parents[2] / "demos"


def run_demo(name, out, *flags, launcher=()):
    command = [*launcher, sys.executable, DEMOS / f"{name}.py", "--out", out, *map(str, flags)]
    subprocess.run(command, check=True, timeout=600)
    assert iio.imread(out / f"{name}.png").std() > 10
    return fe.open(out)


def count_patches(result, occupied):
    edges = result.cells[:, [0, 1, 1, 2, 2, 0]].reshape(-1, 2)
    edges = edges[occupied[edges].all(axis=1)]
    graph = coo_array((np.ones(len(edges)), edges.T), shape=(len(occupied),) * 2)
    return len(np.unique(connected_components(graph, directed=False)[1][occupied]))


def test_the_front_breaks_into_patches(tmp_path):
    result = run_demo(
        "patchy_spread", tmp_path, "--side", 140, "--until", 100, launcher=["mpirun", "-n", "2"]
    )
    assert (result.info["ranks"], result.info["operator"]) == (2, "compiled")
    assert count_patches(result, result.field("u2", 0) > 1) == 1
    assert 5 <= count_patches(result, result.field("u2") > 1) <= 20  # finite differences give 10


def test_the_plankton_spiral_swings_as_widely_as_the_local_cycle(tmp_path):
    result = run_demo("plankton_spirals", tmp_path, "--size", 150, 200, "--until", 400)
    N = result.field("N")
    assert N.min() == pytest.approx(0.0145, rel=0.15)
    assert N.max() == pytest.approx(0.549, rel=0.05)


def test_the_ecotone_moves_as_finite_differences_say(tmp_path):
    result = run_demo("salinity_ecotone", tmp_path)
    for t, expected in [(50, 30.97), (200, 47.135), (1000, 73.4)]:
        lead = result.field("N1", t) - result.field("N2", t)
        near = np.abs(lead) < 0.3
        assert np.interp(0, lead[near], result.points[near, 0]) == pytest.approx(expected, abs=0.05)
