"""The linear solves of implicit steps, against SciPy's direct solver."""

import numpy as np
import pytest
from scipy import sparse
from scipy.sparse.linalg import spsolve

import fem_ecology as fe
from fem_ecology.fem.assembled import Assembled
from fem_ecology.parallel import PETSc
from fem_ecology.solve import linear, multigrid
from fem_ecology.solve.coupling import coupling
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
    changes = dt * integrator.equations.reaction_slopes(0.0, state)
    linear.configure(
        ksp, integrator.space, lambda: coupling(integrator.equations, changes, state.max(axis=1))
    )
    ksp.solve(right_side, found)
    rows = sparse.csr_array(matrix.getValuesCSR()[::-1])
    exact = spsolve(rows, right_side.array)
    exact += spsolve(rows, right_side.array - rows @ exact)  # unlike units cost the first solve some digits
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
        ({"diffusion": 10, "boundary": {"all": {"value": 1}}}, None),
        ({"diffusion": 10, "velocity": [5, 2]}, None),
        ({"diffusion": PATCHY, "movement": "ecological"}, None),
    ],
    ids=["plain", "patchy", "both-move", "held", "current", "ecological"],
)
def test_fast_exchange_takes_hardly_more_iterations_on_16_times_the_nodes(roaming, resting):
    assert_scales(lambda landscape: exchanging(landscape, roaming, resting))


@pytest.mark.parametrize(
    ("flow", "unit"),
    [("20*u - w", 1), (f"({PATCHY})*u - 3*w", 1), ("u - 1e-6*w", 1e6), ("u - 1e6*w", 1e-6)],
    ids=["unequal", "by-place", "large-unit", "small-unit"],
)
def test_so_does_a_lopsided_one(flow, unit):
    species = {
        "u": fe.Species(diffusion=10, reaction=f"-1e5*({flow})", initial="2 + cos(x/5)"),
        "w": fe.Species(reaction=f"1e5*{unit}*({flow})", initial=unit),
    }
    assert_scales(lambda landscape: fe.Scenario(fe.Model(species), landscape, until=1))


def assert_scales(scenario_on):
    (coarse, _), (fine, error) = (
        solved(scenario_on(fe.rectangle(30, 30, cell_size=h)), 1) for h in (1, 0.25)
    )
    assert fine.getConvergedReason() > 0 and error < 1e-7
    assert fine.getIterationNumber() <= 1.5 * coarse.getIterationNumber()


@pytest.mark.parametrize(
    "reactions",
    [
        {"u": "-k*(u*v - w)", "v": "-k*(u*v - w)", "w": "k*(u*v - w)"},
        {"u": "k*(v - u)", "v": "k*(u - 2*v + w)", "w": "k*(v - w)"},
        {"u": "k*(v - u)", "v": "k*(u - v)", "w": "k*(z - 3*w)", "z": "k*(3*w - z)"},
        {"u": "k*(x < 15)*(w - u)", "w": "k*(x < 15)*(u - w)"},
    ],
    ids=["pairing", "chain", "two-species", "in-one-half"],
)
def test_so_do_exchanges_that_conserve_any_number_of_totals(reactions):
    species = {
        name: fe.Species(diffusion=10 / (1 + index), reaction=reaction, initial=f"2 + cos(x/5 + {index})")
        for index, (name, reaction) in enumerate(reactions.items())
    }
    assert_scales(lambda landscape: fe.Scenario(fe.Model(species, {"k": 1e5}), landscape, until=1))


@pytest.mark.parametrize("rate", [30, 1e4, 1e8])
def test_a_fast_predator_and_its_prey_are_solved_in_a_few_iterations(rate):
    species = {
        "u": fe.Species(diffusion=1, reaction=f"{rate}*(2 + cos(x/5) - u*v)", initial=1),
        "v": fe.Species(diffusion=1, reaction=f"{rate}*v*(u - 1)", initial="2 + cos(x/5)"),
    }
    ksp, error = solved(fe.Scenario(fe.Model(species), fe.rectangle(30, 30, cell_size=0.5), until=1), dt=1)
    assert ksp.getConvergedReason() > 0 and error < 1e-7
    assert ksp.getIterationNumber() <= 10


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


def test_a_krylov_method_that_needs_a_transpose_is_refused_with_advice():
    scenario = exchanging(fe.rectangle(10, 10, cell_size=1), {"diffusion": 10})
    solver = {"solver.method": "implicit", "solver.petsc": {"ksp_type": "bicg"}}
    with pytest.raises(fe.InputError, match="give a pc_type"):
        started(scenario.set(solver)).advance(1)


@pytest.mark.skipif(multigrid.KIND != "hypre", reason="needs hypre")
@pytest.mark.parametrize(("rate", "apart"), [(1, True), (1e5, True), ("1e5*(x < 15)", False)])
def test_a_view_shows_whether_species_are_taken_apart(rate, apart, tmp_path):
    roaming = {"diffusion": 10, "preference": "1 + x"}
    ksp, _ = solved(exchanging(fe.rectangle(30, 30, cell_size=1), roaming, rate=rate), dt=1)
    ksp.view(viewer := PETSc.Viewer().createASCII(str(tmp_path / "view")))
    viewer.destroy()
    levels = (tmp_path / "view").read_text().partition("BoomerAMG")[2].partition("Mat Object")[2]
    assert levels and ("bs=2" in levels.partition("total:")[0]) == apart
