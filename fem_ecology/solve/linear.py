"""The linear solver that suits a landscape. PETSc options given by the user override it."""

from collections.abc import Callable
from typing import Any

from fem_ecology.fem.space import Space
from fem_ecology.parallel import PETSc
from fem_ecology.solve import multigrid, options
from fem_ecology.solve.coupling import Coupling

NEGLIGIBLE = 1e-150  # of a residual. The squares in a norm underflow not far below
_UNSOLVED = 1e-6  # a true residual above this share of the right-hand side needs explaining


def configure(ksp: Any, space: Space, coupling: Callable[[], Coupling]) -> None:
    """A direct solver on a transect. On a map, GMRES with algebraic multigrid, which scales in parallel."""
    pc = ksp.getPC()
    if space.dimension == 1:
        ksp.setType("preonly")
        if not PETSc.Options().hasName("pc_type"):
            pc.setType("lu" if space.comm.size == 1 else "redundant")
        elif not PETSc.Options().hasName("ksp_type"):
            ksp.setType("gmres")
    else:
        ksp.setType("gmres")
        if any(name.startswith("pc_") for name in options.given()):
            pc.setType(multigrid.KIND)  # within ours, the user's options would need a prefix
        else:
            pc.setType("python")
            pc.setPythonContext(multigrid.Multigrid(coupling))
    # Tight, because what is left over changes the total, and depends on the number of ranks.
    ksp.setTolerances(rtol=1e-10, atol=NEGLIGIBLE, max_it=200)
    ksp.setPostSolve(_refuse_false_convergence)


def _refuse_false_convergence(ksp: Any, right_side: Any, solution: Any) -> None:
    """GMRES sees only the preconditioned residual, which multigrid can distort if a step outlasts growth."""
    if ksp.getConvergedReason() != PETSc.KSP.ConvergedReason.CONVERGED_RTOL:
        return
    matrix, residual = ksp.getOperators()[0], right_side.duplicate()
    matrix.mult(solution, residual)
    residual.axpy(-1.0, right_side)
    excess = residual.norm() - _UNSOLVED * right_side.norm()
    residual.destroy()
    if excess > 0:  # as fast reactions make it, from an error that is within the tolerance
        magnification = ksp.getOperators()[1].norm(PETSc.NormType.INFINITY)
        if excess > 10 * ksp.getTolerances()[0] * magnification * solution.norm():
            ksp.setConvergedReason(PETSc.KSP.ConvergedReason.DIVERGED_BREAKDOWN)
