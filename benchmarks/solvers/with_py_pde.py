"""py-pde on its Numba backend, with fixed steps. Rates written by hand as a Numba loop are no faster."""

import time

import pde
import sympy

from benchmarks.problems import Problem, Solution
from benchmarks.solvers import fixed_steps, with_devito

pde.config["backend.numba.multithreading"] = "never"  # one core, like everyone else

# Its Adams-Bashforth scheme evaluates the rates twice a step, and so never beats these two.
SCHEMES = [
    {"scheme": scheme, "precision": bits}
    for scheme in ("runge-kutta", "euler")
    for bits in ("float64", "float32")
]


def label(settings: dict) -> str:
    return "py-pde"


def efforts(problem: Problem, *, spacing: float, scheme: str, precision: str) -> list[dict]:
    return fixed_steps.efforts(problem, spacing=spacing, scheme=scheme)


def rehearse(problem: Problem, *, precision: str, **settings) -> Solution:
    """py-pde compiles anew for every grid, so the search uses Devito, which does the same arithmetic."""
    return with_devito.solve(problem, order=2, **settings)


def solve(problem: Problem, *, spacing: float, steps: int, scheme: str, precision: str) -> Solution:
    names = [f"c{index}" for index in range(len(problem.species))]
    terms = zip(names, problem.diffusion, problem.reaction(*sympy.symbols(names)), strict=True)
    rates = {u: f"{D} * laplace({u}) + {reaction}" for u, D, reaction in terms}
    equation = pde.PDE(rates, bc={"derivative": 0})

    x, y = problem.centres(spacing)
    grid = pde.CartesianGrid([(0, problem.side)] * 2, x.shape)
    fields = [pde.ScalarField(grid, values, dtype=precision) for values in problem.initial(x, y)]
    start = pde.FieldCollection(fields, dtype=precision)
    dt = problem.until / steps
    solver = pde.solvers.base.SolverBase.from_name(scheme, pde=equation, backend="numba", adaptive=False)
    stepper = solver.make_stepper(start, dt)
    stepper(start.copy(dtype=precision), 0, dt)  # compiles

    state = start.copy(dtype=precision)
    began = time.process_time()
    stepper(state, 0, problem.until)
    return Solution(x, y, state.data.astype(float), time.process_time() - began)
