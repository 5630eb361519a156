"""The compiled Chebyshev series, against SciPy's exponential of the dense matrix."""

import platform
import subprocess
import sys

import numpy as np
import pytest
from scipy import sparse
from scipy.linalg import expm

from fem_ecology.parallel import world
from fem_ecology.solve.exponential import Exponential
from fem_ecology.solve.recurrence import Recurrence
from fem_ecology.solve.refillable import Refillable


def worst_error(size):
    """With whole diagonals, one that has gaps, and entries that lie anywhere."""
    random = np.random.default_rng(size)
    moves = sum(np.eye(size, k=k) for k in (-7, -1, 1, 7)) + np.eye(size, k=2) * (np.arange(size) % 3 > 0)
    moves = (moves + (random.random((size, size)) < 0.02)) * random.uniform(0, 30, (size, size))
    moves -= np.diag(moves.sum(axis=0))
    start, growths = random.random(size), random.normal(size=(2, size))
    own = np.array_split(np.arange(size), world.size)[world.rank]
    fixed = sparse.coo_array(moves[own])
    frame = Refillable(world, len(own), np.append(own[fixed.row], own), np.append(fixed.col, own), fixed.data)
    recurrence, vector, errors = Recurrence(frame), frame.matrix.createVecLeft(), []
    for growth in growths:
        vector.array[:] = start[own]
        step = Exponential(recurrence, frame.filling(growth[own]), 0.1, vector)
        exact = expm(0.1 * (moves + np.diag(growth)))
        for transposed in (False, True):
            vector.array[:] = start[own]
            found = np.exp(step.apply(vector, transposed)) * vector.array_r
            errors += [*np.abs(found - ((exact.T if transposed else exact) @ start)[own])]
    return max(world.allreduce(errors))


@pytest.mark.parametrize("flags", ["", "-mno-avx", "-mno-avx -D__AVX512F__"])
@pytest.mark.parametrize("size", [1, 3, 8, 61])
def test_at_each_vector_width(size, flags, monkeypatch):
    if flags and platform.machine() != "x86_64":
        pytest.skip("these flags are for x86")
    monkeypatch.setenv("FEM_ECOLOGY_CFLAGS", flags)
    assert worst_error(size) < 1e-7


def test_on_ranks_of_which_one_may_have_no_rows():
    command = ["mpirun", "-n", "3", sys.executable, __file__]
    assert float(subprocess.check_output(command, timeout=120)) < 1e-7


if __name__ == "__main__":
    error = max(map(worst_error, (2, 61)))
    if world.rank == 0:
        print(error)
