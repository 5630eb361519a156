"""Algebraic multigrid, set up to keep a solve's error from places that individuals cannot reach.

Growth turns any error into a population, so the levels come from the matrix and never from the mesh.
"""

import ctypes
import os
import re
import tempfile
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, nullcontext
from typing import Any

import numpy as np
from scipy.sparse import bsr_array, csr_array

from fem_ecology.errors import InputError
from fem_ecology.fem.partition import Floats
from fem_ecology.parallel import PETSc
from fem_ecology.solve import options
from fem_ecology.solve.coupling import Coupling
from fem_ecology.solve.matrices import own_rows
from fem_ecology.solve.totals import transforms

KIND = "hypre" if PETSc.Sys.hasExternalPackage("hypre") else "gamg"
# HMIS, the usual partner of this interpolation, costs an iteration more where ranks meet.
_SPARSE_LEVELS = {"coarsen_type": "Falgout", "interp_type": "ext+i", "P_max": 4}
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
    spread. Then it takes each total alone, or else all together. Incomplete LU mends what it leaves out.
    """

    def __init__(self, coupling: Callable[[], Coupling]) -> None:
        self._coupling, self._inner = coupling, PETSc.PC()
        self._sides: list[Any] = []  # multigrid works on the matrix times these, on its left and its right

    def setUp(self, pc: Any) -> None:
        """What PETSc calls for a new matrix."""
        matrix, found = pc.getOperators()[1], self._coupling()
        settings = (_ONE_WAY if found.one_way else {}) | (_JOINT if found.joined else {})
        self.destroy(pc)
        cycle = inner = self._inner.create(pc.comm)
        inner.setOptionsPrefix("multigrid_")
        self._sides = [] if found.units is None else _sides(matrix, found.units, found.fleeting)
        if self._sides:
            inner.setOperators(changed := _between(self._sides, matrix, found))
            changed.destroy()  # the preconditioner holds it
        else:
            inner.setOperators(matrix)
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
        if not self._sides:
            self._inner.apply(residual, correction)
            return
        left, right = self._sides
        left.mult(residual, correction)
        self._inner.apply(correction, solved := residual.duplicate())
        right.mult(solved, correction)
        solved.destroy()

    def applyTranspose(self, pc: Any, residual: Any, correction: Any) -> None:
        """What a few Krylov methods call too. With ideal restriction, hypre's would crash."""
        raise InputError(
            "solver.petsc: this ksp_type needs the transpose of the preconditioner, which ours lacks. "
            'Use "gmres" or "bcgs", or give a pc_type.'
        )

    def destroy(self, pc: Any) -> None:
        """What PETSc calls last. On several ranks, what is merely dropped here would never be freed."""
        for held in (self._inner, *self._sides):
            held.destroy()

    def view(self, pc: Any, viewer: Any) -> None:
        """What PETSc calls for `-ksp_view`."""
        if self._inner:
            self._inner.view(viewer)


def _sides(matrix: Any, units: Floats, fleeting: Sequence[int]) -> list[Any]:
    """Between them, rates compare, and a flat state is nearly at rest, as interpolation assumes."""
    (size, nodes), first = units.shape, matrix.getOwnershipRange()[0]
    left = right = np.eye(size)[..., None]
    if fleeting:
        scaled, scales = matrix.copy(), matrix.createVecs()
        scales[0].array[:], scales[1].array[:] = 1 / units.T.ravel(), units.T.ravel()
        scaled.diagonalScale(*scales)
        left, right = transforms(own_rows(scaled), first, size, fleeting)
        for spent in (scaled, *scales):
            spent.destroy()
    pattern, shape = (first // size + np.arange(nodes), np.arange(nodes + 1)), (size * nodes, matrix.size[1])
    sides = [
        bsr_array((np.moveaxis(b, 2, 0), *pattern), shape).tocsr()
        for b in (left / units, units[:, None] * right)
    ]
    for side in sides:
        side.eliminate_zeros()
    return [_like(matrix, side, in_blocks=True) for side in sides]


def _between(sides: list[Any], matrix: Any, found: Coupling) -> Any:
    rows = own_rows(product := sides[0].matMatMult(matrix, sides[1]))
    product.destroy()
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
    rows, size, first = own_rows(matrix), matrix.getBlockSize(), matrix.getOwnershipRange()[0]
    entries = rows.tocoo()
    row, column = entries.row, entries.col - first
    local = row // size == column // size
    blocks = np.zeros((rows.shape[0] // size, size, size))
    blocks[row[local] // size, row[local] % size, column[local] % size] = entries.data[local]
    loss = np.sqrt((-blocks * blocks.swapaxes(1, 2)).clip(0)).sum(axis=2).ravel()
    rows.data = np.where(row % size == column % size, entries.data + (row == column) * loss[row], 0)
    rows.eliminate_zeros()
    return _like(matrix, rows, in_blocks=True)


def _like(matrix: Any, rows: csr_array, in_blocks: bool) -> Any:
    """Blocks tell multigrid to take each species alone."""
    pattern = (indices.astype(PETSc.IntType, copy=False) for indices in (rows.indptr, rows.indices))
    made = PETSc.Mat().createAIJ(matrix.getSizes(), csr=(*pattern, rows.data), comm=matrix.comm)
    if in_blocks:
        made.setBlockSize(matrix.getBlockSize())
    return made
