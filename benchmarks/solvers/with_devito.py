"""Devito: stencils of order 2 to 8 in single precision, under four explicit schemes."""

import time

import devito
import numpy as np

from benchmarks.problems import Problem, Solution
from benchmarks.solvers.fixed_steps import efforts as efforts

devito.configuration["log-level"] = "ERROR"
devito.configuration["language"] = "C"  # one core, like everyone else

# The arrays that each scheme needs besides the state.
WORK = {
    "runge-kutta": dict.fromkeys("abc", devito.Function),
    "midpoint": {"a": devito.Function},
    "adams-bashforth": {"f": devito.TimeFunction},
    "euler": {},
}
SCHEMES = [{"scheme": scheme, "order": order} for order in (2, 4, 8) for scheme in WORK]
_operators = {}


def label(settings: dict) -> str:
    return "Devito, second order" if settings["order"] == 2 else "Devito, higher order"


def solve(problem: Problem, *, spacing: float, steps: int, scheme: str, order: int) -> Solution:
    x, y = problem.centres(spacing)
    grid = devito.Grid(shape=x.shape, extent=(x[-1, 0] - x[0, 0],) * 2, dtype=np.float32)
    made = {}

    def fields(prefix, kind):
        names = [f"{prefix}{index}" for index in range(len(problem.species))]
        made.update({name: kind(name=name, grid=grid, space_order=order) for name in names})
        return [made[name] for name in names]

    state = fields("u", devito.TimeFunction)
    stages = [fields(prefix, kind) for prefix, kind in WORK[scheme].items()]
    key = (problem.name, scheme, order)
    if key not in _operators:  # one operator serves every grid
        _operators[key] = devito.Operator(_step(problem, scheme, order, state, stages))
    operator = _operators[key]
    arguments = {**made, "dt": problem.until / steps}
    operator.apply(time_M=0, **arguments)  # compiles

    start = problem.initial(x, y)
    for u, values in zip(state, start, strict=True):
        u.data[0] = values
    if scheme == "adams-bashforth":
        # A step of no length leaves the first rates behind, which makes the first true step Euler's.
        operator.apply(time_M=1, **{**arguments, "dt": 0})
    arguments = operator.arguments(time_M=steps - 1, **arguments)
    values = [arguments[parameter.name] for parameter in operator.parameters]
    began = time.process_time()
    operator.cfunction(*values)  # as `apply` does, less its checks in Python
    seconds = time.process_time() - began
    return Solution(x, y, np.array([u.data[steps % 2] for u in state], dtype=float), seconds)


def _step(problem, scheme, order, state, stages):
    """The equations of one time step."""
    grid = state[0].grid
    dt = grid.stepping_dim.spacing
    after = [u.forward for u in state]

    def rates(of):
        terms = zip(problem.diffusion, of, problem.reaction(*of), strict=True)
        return [D * u.laplace + reaction for D, u, reaction in terms]

    def equation(target, value):
        # Stages have no time axis of their own, yet belong inside the time loop.
        return devito.Eq(
            target, value, implicit_dims=None if target.function.is_TimeFunction else grid.time_dim
        )

    def mirror(of):
        # Rows last: in this order Devito keeps all species in one loop.
        axes = reversed(grid.dimensions)
        pairs = [(u, axis, *pair) for axis in axes for pair in _mirrored(axis, order // 2) for u in of]
        return [equation(u.subs(axis, outside), u.subs(axis, inside)) for u, axis, outside, inside in pairs]

    def assign(targets, rule, *columns):
        return [equation(target, rule(*row)) for target, *row in zip(targets, *columns, strict=True)]

    if scheme == "euler":
        return mirror(state) + assign(after, lambda u, f: u + dt * f, state, rates(state))
    if scheme == "adams-bashforth":
        (old,) = stages
        return (
            mirror(state)
            + assign([f.forward for f in old], lambda f: f, rates(state))
            + assign(after, lambda u, f: u + dt * (1.5 * f.forward - 0.5 * f), state, old)
        )
    a = stages[0]
    equations = mirror(state) + assign(a, lambda u, f: u + dt / 2 * f, state, rates(state)) + mirror(a)
    if scheme == "midpoint":
        return equations + assign(after, lambda u, f: u + dt * f, state, rates(a))
    b, c = stages[1:]
    equations += assign(b, lambda u, f: u + dt / 2 * f, state, rates(a)) + mirror(b)
    equations += assign(c, lambda u, f: u + dt * f, state, rates(b)) + mirror(c)
    last = assign(after, lambda u, a, b, c, f: (a + 2 * b + c - u) / 3 + dt / 6 * f, state, a, b, c, rates(c))
    return equations + last


def _mirrored(axis, depth):
    """No flux: each cell of the halo copies its mirror image inside."""
    first, last = axis.symbolic_min, axis.symbolic_max
    return [pair for k in range(depth) for pair in ((first - 1 - k, first + k), (last + 1 + k, last - k))]
