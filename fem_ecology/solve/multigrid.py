"""Algebraic multigrid, set up to keep a solve's error from places that individuals cannot reach.

Growth turns any error into a population, so the levels come from the matrix and never from the mesh.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from fem_ecology.fem.partition import Floats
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
_FAINT = 1e-100  # of the largest entry. Interpolation divides by entries, and would overflow


class Multigrid:
    """The context of a PETSc PC of type `python`. It asks for the `coupling` of each new matrix.

    It takes each species alone, unless it would mistake a fast exchange for a loss and miss their joint
    spread. Incomplete LU then mends what it leaves out.
    """

    def __init__(self, coupling: Callable[[], Coupling]) -> None:
        self._coupling, self._inner, self._scale = coupling, PETSc.PC(), PETSc.Vec()

    def setUp(self, pc: Any) -> None:
        """What PETSc calls for a new matrix."""
        matrix, found = pc.getOperators()[1], self._coupling()
        settings = _ONE_WAY if found.one_way else {}
        self._scale.destroy()
        cycle = inner = self._inner.destroy().create(pc.comm)
        inner.setOptionsPrefix("multigrid_")
        if found.joint_sizes is None:
            inner.setOperators(matrix)
        else:
            self._join(matrix, found.joint_sizes, keep_zeros=not found.only_exchange)
            settings = settings | _JOINT
        if not found.only_exchange or KIND != "hypre":
            inner.setType("composite")
            inner.setCompositeType(PETSc.PC.CompositeType.MULTIPLICATIVE)
            inner.addCompositePCType(KIND)
            inner.addCompositePCType("asm")
            cycle = inner.getCompositePC(0)
        cycle.setType(KIND)
        prefix = f"{cycle.getOptionsPrefix()}pc_hypre_boomeramg_"
        with options.defaults({prefix + name: value for name, value in settings.items()}):
            cycle.setFromOptions()
        inner.setUp()

    def apply(self, pc: Any, residual: Any, correction: Any) -> None:
        """What PETSc calls in each iteration."""
        if not self._scale:
            self._inner.apply(residual, correction)
            return
        scaled = residual / self._scale
        self._inner.apply(scaled, correction)
        correction *= self._scale
        scaled.destroy()

    def view(self, pc: Any, viewer: Any) -> None:
        """What PETSc calls for `-ksp_view`."""
        if self._inner:
            self._inner.view(viewer)

    def _join(self, matrix: Any, sizes: Floats, keep_zeros: bool) -> None:
        """Work on a copy without blocks of species, and with all in one unit, so that rates compare."""
        shape = matrix.getLocalSize()[0], matrix.getSize()[1]
        self._scale = matrix.createVecLeft()
        self._scale.array[:] = by_row = np.tile(sizes, shape[0] // len(sizes))
        rows = csr_array(matrix.getValuesCSR()[::-1], shape=shape)
        rows.data *= sizes[rows.indices % len(sizes)] / by_row.repeat(np.diff(rows.indptr))
        magnitudes = np.abs(rows.data)
        rows.data[magnitudes < _FAINT * magnitudes.max(initial=0)] = 0
        if not keep_zeros:  # they only give incomplete LU room to fill
            rows.eliminate_zeros()
        arrays = rows.indptr, rows.indices, rows.data
        joint = PETSc.Mat().createAIJ(matrix.getSizes(), csr=arrays, comm=matrix.comm)
        self._inner.setOperators(joint)
        joint.destroy()  # the preconditioner holds it
