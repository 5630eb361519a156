"""Algebraic multigrid, set up to keep a solve's error from places that individuals cannot reach.

Growth turns any error into a population, so the levels come from the matrix and never from the mesh.
"""

import ctypes
import os
import re
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from fem_ecology.errors import InputError
from fem_ecology.parallel import PETSc
from fem_ecology.solve import options
from fem_ecology.solve.coupling import Coupling

KIND = "hypre" if PETSc.Sys.hasExternalPackage("hypre") else "gamg"
_SPARSE_LEVELS = {"coarsen_type": "HMIS", "interp_type": "ext+i", "P_max": 4}
_JOINT = _SPARSE_LEVELS | {"max_row_sum": 1.0}  # or unequal rates of exchange would pass for a loss
# Approximate ideal restriction. The usual, cheaper transpose of the interpolation carries errors upstream.
_ONE_WAY = _SPARSE_LEVELS | {
    "restriction_type": 2,
    "strongthresholdR": 0.05,
    "grid_sweeps_down": 2,
    "prerelax": "C,F",
    "grid_sweeps_up": 2,
    "postrelax": "F,C",
}
_FAINT = 1e-100  # of the diagonal. Interpolation divides by entries, and would overflow


class Multigrid:
    """The context of a PETSc PC of type `python`. It asks for the `coupling` of each new matrix.

    It takes each species alone, unless it would mistake a fast exchange for a loss and miss their joint
    spread. Incomplete LU then mends what it leaves out.
    """

    def __init__(self, coupling: Callable[[], Coupling]) -> None:
        self._coupling, self._inner, self._units = coupling, PETSc.PC(), PETSc.Vec()

    def setUp(self, pc: Any) -> None:
        """What PETSc calls for a new matrix."""
        matrix, found = pc.getOperators()[1], self._coupling()
        settings = (_ONE_WAY if found.one_way else {}) | (_JOINT if found.joined else {})
        self._units.destroy()
        cycle = inner = self._inner.destroy().create(pc.comm)
        inner.setOptionsPrefix("multigrid_")
        if found.units is None:
            inner.setOperators(matrix)
        else:
            self._units = matrix.createVecLeft()
            self._units.array[:] = found.units.T.ravel()
            inner.setOperators(scaled := self._in_units(matrix, found))
            scaled.destroy()  # the preconditioner holds it
        if not found.only_exchange or KIND != "hypre":
            inner.setType("composite")
            inner.setCompositeType(PETSc.PC.CompositeType.MULTIPLICATIVE)
            inner.addCompositePCType(KIND)
            inner.addCompositePCType("asm")
            cycle = inner.getCompositePC(0)
        if found.whirls:
            cycle.setOperators(apart := _apart(inner.getOperators()[1]))
            apart.destroy()
        cycle.setType(KIND)
        prefix = f"{cycle.getOptionsPrefix()}pc_hypre_boomeramg_"
        with options.defaults({prefix + name: value for name, value in settings.items()}):
            cycle.setFromOptions()
        with _without_chatter() if found.one_way else nullcontext():
            inner.setUp()
            cycle.setUp()

    def apply(self, pc: Any, residual: Any, correction: Any) -> None:
        """What PETSc calls in each iteration."""
        if not self._units:
            self._inner.apply(residual, correction)
            return
        scaled = residual / self._units
        self._inner.apply(scaled, correction)
        correction *= self._units
        scaled.destroy()

    def applyTranspose(self, pc: Any, residual: Any, correction: Any) -> None:
        """What a few Krylov methods call too. With ideal restriction, hypre's would crash."""
        raise InputError(
            "solver.petsc: this ksp_type needs the transpose of the preconditioner, which ours lacks. "
            'Use "gmres" or "bcgs", or give a pc_type.'
        )

    def view(self, pc: Any, viewer: Any) -> None:
        """What PETSc calls for `-ksp_view`."""
        if self._inner:
            self._inner.view(viewer)

    def _in_units(self, matrix: Any, found: Coupling) -> Any:
        """A copy in which rates compare, and a flat state is nearly at rest, as interpolation assumes."""
        scaled, inverse = matrix.copy(), self._units.copy()
        inverse.reciprocal()
        scaled.diagonalScale(inverse, self._units)
        inverse.destroy()
        rows = _rows(scaled)
        scaled.destroy()
        diagonal = rows.diagonal(matrix.getOwnershipRange()[0]).repeat(np.diff(rows.indptr))
        rows.data[np.abs(rows.data) < _FAINT * np.abs(diagonal)] = 0
        if found.only_exchange:  # zeros only give incomplete LU room to fill
            rows.eliminate_zeros()
        return _like(matrix, rows, in_blocks=not found.joined)


@contextmanager
def _without_chatter() -> Iterator[None]:
    """Keep back hypre's remarks on rough rows of the ideal restriction, which GMRES makes up for."""
    flush = ctypes.CDLL(None).fflush
    with tempfile.TemporaryFile() as caught:
        flush(None)
        original = os.dup(1)
        os.dup2(caught.fileno(), 1)
        try:
            yield
        finally:
            flush(None)
            os.dup2(original, 1)
            os.close(original)
        caught.seek(0)
        if rest := re.sub(rb"gmres/jacobi not converge.*\n", b"", caught.read()):
            os.write(1, rest)


def _apart(matrix: Any) -> Any:
    """A copy with a loss in place of the whirl between species, on which smoothing would diverge."""
    rows, size, first = _rows(matrix), matrix.getBlockSize(), matrix.getOwnershipRange()[0]
    entries = rows.tocoo()
    row, column = entries.row, entries.col - first
    local = row // size == column // size
    blocks = np.zeros((rows.shape[0] // size, size, size))
    blocks[row[local] // size, row[local] % size, column[local] % size] = entries.data[local]
    loss = np.sqrt((-blocks * blocks.swapaxes(1, 2)).clip(0)).sum(axis=2).ravel()
    rows.data = np.where(row % size == column % size, entries.data + (row == column) * loss[row], 0)
    rows.eliminate_zeros()
    return _like(matrix, rows, in_blocks=True)


def _rows(matrix: Any) -> csr_array:
    return csr_array(matrix.getValuesCSR()[::-1], shape=(matrix.getLocalSize()[0], matrix.getSize()[1]))


def _like(matrix: Any, rows: csr_array, in_blocks: bool) -> Any:
    """Blocks tell multigrid to take each species alone."""
    made = PETSc.Mat().createAIJ(
        matrix.getSizes(), csr=(rows.indptr, rows.indices, rows.data), comm=matrix.comm
    )
    if in_blocks:
        made.setBlockSize(matrix.getBlockSize())
    return made
