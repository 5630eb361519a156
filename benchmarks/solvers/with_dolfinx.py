"""DOLFINx as the textbooks use it: a mixed P1 space, Crank-Nicolson, and Newton's method at every step."""

import time

import basix.ufl
import numpy as np
import ufl
from dolfinx import fem, mesh
from dolfinx.fem.petsc import NonlinearProblem
from mpi4py import MPI

from benchmarks.problems import Problem, Solution

SCHEMES = [{"scheme": "crank-nicolson"}]
SAMPLED_STEPS = 5  # a whole run takes minutes, so the race times these and extrapolates
OPTIONS = {
    "snes_linesearch_type": "none",
    "snes_rtol": 1e-4,
    "snes_max_it": 12,
    "ksp_type": "gmres",  # several times faster here than the textbooks' LU
    "ksp_rtol": 1e-3,
    "ksp_max_it": 100,
    "pc_type": "ilu",
}


def label(settings: dict) -> str:
    return "Textbook DOLFINx"


def efforts(problem: Problem, **_) -> list[dict]:
    return [{"steps": round(1.5 * problem.until * 1.3**rung)} for rung in range(12)]


def solve(problem: Problem, *, spacing: float, steps: int, scheme: str, only: int | None = None) -> Solution:
    """With `only`, stop after that many steps."""
    count, cells = len(problem.species), round(problem.side / spacing)
    square = mesh.create_rectangle(MPI.COMM_SELF, [(0, 0), (problem.side,) * 2], (cells, cells))
    space = fem.functionspace(square, basix.ufl.element("Lagrange", "triangle", 1, shape=(count,)))
    new, old, test = fem.Function(space), fem.Function(space), ufl.TestFunction(space)
    dt = fem.Constant(square, problem.until / steps)

    def rate(u):
        spreading = sum(
            D * ufl.dot(ufl.grad(u[k]), ufl.grad(test[k])) for k, D in enumerate(problem.diffusion)
        )
        return ufl.dot(ufl.as_vector(problem.reaction(*ufl.split(u))), test) - spreading

    residual = (ufl.dot(new - old, test) - dt * (rate(new) + rate(old)) / 2) * ufl.dx(degree=2)
    newton = NonlinearProblem(residual, new, petsc_options_prefix="textbook_", petsc_options=OPTIONS)
    x, y, _ = space.tabulate_dof_coordinates().T
    new.x.array[:] = problem.initial(x, y).T.ravel()

    began = time.process_time()
    for _ in range(only or steps):
        old.x.array[:] = new.x.array
        newton.solve()
        if newton.solver.getConvergedReason() < 0:
            new.x.array[:] = np.nan
            break
    return Solution(x, y, new.x.array.reshape(-1, count).T.copy(), time.process_time() - began)
