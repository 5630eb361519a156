"""Small operations on PETSc matrices."""

from typing import Any

import numpy as np
from scipy import sparse

from fem_ecology.fem.partition import Floats
from fem_ecology.parallel import MPI, PETSc


def highest(shared: Any, values: Floats) -> float:
    """Over the ranks that share a matrix or a vector."""
    return float(shared.comm.tompi4py().allreduce(np.max(values, initial=-np.inf), MPI.MAX))


def rescale(matrix: Any, logarithms: Floats) -> None:
    """Multiply each column by exp(logarithms) and divide each row by it, without overflow."""
    factors, inverses = matrix.createVecs()
    factors.array[:] = logarithms
    if not (turns := int(np.ceil(factors.norm(PETSc.NormType.INFINITY) / 200))):
        return
    factors.array[:], inverses.array[:] = np.exp(logarithms / turns), np.exp(-logarithms / turns)
    for _ in range(turns):
        matrix.diagonalScale(inverses, factors)


def own_rows(matrix: Any) -> sparse.csr_array:
    """A copy of this rank's rows."""
    return sparse.csr_array(matrix.getValuesCSR()[::-1], shape=(matrix.local_size[0], matrix.size[1]))


def off_diagonal(matrix: Any, rows: sparse.csr_array) -> Any:
    """Which entries of its `own_rows` lie off the diagonal."""
    return rows.indices != np.arange(*matrix.getOwnershipRange()).repeat(np.diff(rows.indptr))


def without_zeros(matrix: Any) -> Any:
    """A copy. The zeros of a stage that does not move would make a factorisation eight times as dear."""
    rows = own_rows(matrix)
    kept = (rows.data != 0) | ~off_diagonal(matrix, rows)
    starts = np.append(0, np.cumsum(kept))[rows.indptr].astype(PETSc.IntType)
    arrays = starts, rows.indices[kept].astype(PETSc.IntType), rows.data[kept]
    return PETSc.Mat().createAIJ(matrix.getSizes(), csr=arrays, comm=matrix.comm)
