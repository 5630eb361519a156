"""The linear solves of implicit steps, against SciPy's direct solver."""

import numpy as np
import pytest
from scipy import sparse
from scipy.sparse.linalg import spsolve

import fem_ecology as fe
from fem_ecology.fem.assembled import Assembled
from fem_ecology.parallel import PETSc
from fem_ecology.solve import linear
from fem_ecology.start import started

PATCHY = "0.01 + 100*(sin(x/2)*sin(y/3) > 0.2)"


def solved(scenario, dt):
    """The solver after a step of backward Euler, and its relative error."""
    integrator = started(scenario.set({"solver.method": "implicit"}))
    operator, state = Assembled(integrator.equations), integrator.state
    matrix = operator.jacobian(0.0, state)
    matrix.scale(-1.0)
    matrix.shift(1 / dt)
    ksp, right_side, found = PETSc.KSP().create(), operator.vector(state), operator.vector()
    ksp.setOperators(matrix)
    linear.configure(ksp, integrator.space)
    ksp.solve(right_side, found)
    exact = spsolve(sparse.csr_array(matrix.getValuesCSR()[::-1]), right_side.array)
    return ksp, np.abs(found.array - exact).max() / np.abs(exact).max()


def exchanging(landscape, roaming, resting=None, rate=1e5):
    species = {
        "u": fe.Species(reaction="k*(w - u)", initial="2 + cos(x/5) + random()", **roaming),
        "w": fe.Species(reaction="k*(u - w)", initial=1, **resting or {}),
    }
    return fe.Scenario(fe.Model(species, {"k": rate}), landscape, until=1)


@pytest.mark.parametrize(
    ("roaming", "resting"),
    [
        ({"diffusion": 10}, None),
        ({"diffusion": PATCHY}, None),
        ({"diffusion": 10}, {"diffusion": PATCHY}),
        ({"diffusion": PATCHY, "movement": "ecological"}, None),
        ({"diffusion": 10, "boundary": {"all": {"value": 1}}}, None),
        ({"diffusion": 10, "velocity": [5, 2]}, None),
    ],
    ids=["plain", "patchy", "both-move", "ecological", "held", "current"],
)
def test_fast_reactions_between_species_are_solved(roaming, resting):
    ksp, error = solved(exchanging(fe.rectangle(30, 30, cell_size=0.25), roaming, resting), dt=1)
    assert ksp.getConvergedReason() > 0 and error < 1e-7


@pytest.mark.parametrize(
    ("size", "roaming"),
    [
        (0.5, {"diffusion": 1, "velocity": ["30*sin(y/5)", "30*cos(x/5)"]}),
        (0.5, {"diffusion": "u"}),
        (0.5, {}),
        (30, {"diffusion": 1}),
    ],
    ids=["drift", "crowded", "still", "one-cell"],
)
def test_any_movement_is_solved(size, roaming):
    ksp, error = solved(exchanging(fe.rectangle(30, 30, cell_size=size), roaming, rate=1), dt=1)
    assert ksp.getConvergedReason() > 0 and error < 1e-7


def test_a_step_that_outlasts_growth_is_solved_or_refused():
    model = fe.Model({"u": fe.Species(diffusion=1, reaction="u", initial="random()")})
    scenario = fe.Scenario(model, fe.rectangle(40, 40, cell_size=0.7), until=1)
    for dt in (0.5, 1.2, 1.5, 2, 3, 5, 10, 100):
        ksp, error = solved(scenario, dt)
        assert error < 1e-6 or (ksp.getConvergedReason() < 0 and dt > 1)


def test_the_fastest_reactions_are_not_taken_for_a_false_convergence():
    ksp, _ = solved(exchanging(fe.rectangle(30, 30, cell_size=1), {"diffusion": PATCHY}, rate=1e14), dt=1)
    assert ksp.getConvergedReason() > 0
