import math

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import fem_ecology as fe
from fem_ecology.start import started

LINE = fe.interval(4, cell_size=1)


def single(landscape=LINE, until=1, parameters=None, solver=None, events=(), **species):
    model = fe.Model({"u": fe.Species(**species)}, parameters)
    return fe.Scenario(model, landscape, until=until, solver=solver or {}, events=events)


def final(scenario):
    integrator = started(scenario)
    return integrator.advance(scenario.until).copy(), integrator


@pytest.mark.parametrize(("b", "period"), [(0.1, 111.48), (0.2, 61.49), (0.5, 30.36)])
@pytest.mark.parametrize("landscape", [LINE, fe.rectangle(5, 5, cell_size=0.5)], ids=["1D", "2D"])
def test_uniform_plankton_has_the_period_of_its_cycle(b, period, landscape):
    integrator = started(
        fe.Scenario("plankton", landscape, parameters={"b": b}, initial={"N": 0.5, "P": 0.1}, until=1500)
    )
    t, N = np.transpose([(integrator.t, integrator.state[0, 0]) for _ in integrator.steps(1500)])
    rises = [
        np.interp(0.3, N[i : i + 2], t[i : i + 2]) for i in np.flatnonzero((N[:-1] < 0.3) & (N[1:] >= 0.3))
    ]
    assert np.diff(rises)[-3:] == pytest.approx(period, rel=0.01)


def test_a_round_front_stays_round(tmp_path):
    scenario = single(
        fe.rectangle(80, 80, cell_size=0.5), 16, diffusion=1, reaction="u*(1 - u)", initial="disc(40, 40, 3)"
    )
    result, radii = fe.run(scenario, tmp_path), np.linspace(38, 15, 500)
    rays = [40 + radii[:, None] * [math.cos(a), math.sin(a)] for a in np.radians(np.arange(0, 360, 5))]
    fronts = [np.interp(0.5, result.sample("u", ray), radii) for ray in rays]
    assert 25 < np.mean(fronts) < 35
    assert np.ptp(fronts) < 0.005 * np.mean(fronts)


@pytest.mark.parametrize("method", ["explicit", "imex", "implicit"])
@pytest.mark.parametrize("dimension", [1, 2])
def test_every_method_follows_an_independent_solver(method, dimension):
    landscape = fe.interval(30, cell_size=0.1) if dimension == 1 else fe.rectangle(8, 8, cell_size=1)
    bump = "exp(-(x - 4)^2)" if dimension == 1 else "exp(-(x - 4)^2 - (y - 3)^2)"
    scenario = fe.Scenario("two_prey", landscape, initial={"u1": f"3*{bump}", "u2": 0.2, "v": bump}, until=3)
    plain = started(scenario)
    first, rate = plain.state.copy(), plain.stepper.operator.rate
    plain.stepper.operator.wakefulness[:] = 2
    exact = solve_ivp(
        lambda t, u: rate(t, u.reshape(3, -1)).ravel(), (0, 3), first.ravel(), "DOP853", rtol=1e-9, atol=1e-12
    )
    state, integrator = final(scenario.set({"solver.method": method}))
    assert np.abs(state.ravel() - exact.y[:, -1]).max() < 1e-3 * state.max()
    assert state.min() >= 0
    assert integrator.record.projected_mass < 1e-9


def test_a_sharp_start_needs_no_projection():
    initial = {
        "u1": "5*box(20, 20, 7.5, 10)",
        "u2": "5*box(20, 20, 7.5, 10)",
        "v": "12*box(22.5, 25, 5, 2.5)",
    }
    state, integrator = final(
        fe.Scenario("mutualism", fe.rectangle(40, 40, cell_size=0.5), initial=initial, until=10)
    )
    assert state.min() >= 0
    assert integrator.record.projected_mass == 0


def test_an_abundant_species_does_not_hide_the_projection_of_a_rare_one():
    rare = fe.Species(initial="disc(10, 10, 1)", diffusion=[[1, 0.95], [0.95, 1]])
    model = fe.Model({"u": rare, "v": fe.Species(initial=1e6, diffusion=1)})
    _, integrator = final(fe.Scenario(model, fe.rectangle(20, 20, cell_size=1), until=2))
    assert integrator.record.projected_mass > 0.01 * np.pi
    assert any("went below zero" in warning for warning in integrator.warnings())


def test_small_cells_get_stabilised_steps_and_the_same_answer():
    scenario = single(fe.interval(1, cell_size=0.002), 0.2, diffusion=1, initial="1 + cos(pi*x)")
    state, integrator = final(scenario)
    x = integrator.space.points[:, 0]
    assert state[0] == pytest.approx(1 + math.exp(-0.2 * math.pi**2) * np.cos(math.pi * x), abs=5e-4)
    assert integrator.record.stages < 0.1 * 0.2 * 4 / 0.002**2  # a tenth of what the SSP method needs


def test_auto_turns_implicit_for_a_stiff_reaction():
    state, integrator = final(single(until=10, diffusion=1, reaction="1e9*(2 + sin(t) - u)", initial=1))
    assert integrator.record.method == "implicit"
    assert state == pytest.approx(2 + math.sin(10), rel=1e-3)


# Reactions far faster than the growth of u, and the limit in which they are always in balance.
FAST = {
    "three stages": (
        {"u": "3*u + k*(w - u)", "v": "k*(u - v)", "w": "k*(v - w)"},
        [math.e] * 3,
    ),
    "four stages": (
        {"u": "4*u + k*(z - u)", "v": "k*(u - v)", "w": "k*(v - w)", "z": "k*(w - z)"},
        [math.e] * 4,
    ),
    "pairing": (
        {"u": "4 - k*(u*v - w)", "v": "4 - k*(u*v - w)", "w": "k*(u*v - w)"},
        [2, 2, 4],
    ),
    "predation": (
        {"u": "u", "v": "k*(u - v*w)", "w": "k*w*(v - 1)"},
        [math.e, 1, math.e],
    ),
}


@pytest.mark.parametrize("diffusion", [1, "1 + u"], ids=["compiled", "assembled"])
@pytest.mark.parametrize("name", FAST)
def test_auto_does_not_crawl_through_fast_reactions_of_several_species(name, diffusion):
    reactions, limit = FAST[name]
    species = {one: fe.Species(diffusion=diffusion, reaction=it, initial=1) for one, it in reactions.items()}
    solver = {"petsc": {"ts_max_steps": 5000}}
    state, _ = final(fe.Scenario(fe.Model(species, {"k": 1e8}), LINE, until=1, solver=solver))
    assert state.T == pytest.approx(np.tile(limit, (5, 1)), rel=1e-3)


@pytest.mark.parametrize(
    ("pulse", "amount"),
    [
        ("1e4*(50 < t < 50.0001)", 1),
        ("where(abs(t - 31.7) < 1e-6, 1e6, 0)", 2),
        ("exp(-((t - 77.7)/1e-4)^2)/1e-4", math.sqrt(math.pi)),
        ("max(0, 1 - 1e3*abs(t - 12.345))*1e3", 1),
        ("sin(2*pi*t) > 0.99999", 100 * math.acos(0.99999) / math.pi),
    ],
)
@pytest.mark.parametrize("method", ["explicit", "implicit"])
def test_no_step_jumps_over_a_pulse(pulse, amount, method):
    state, _ = final(
        single(until=100, reaction="m", initial=1, parameters={"m": pulse}, solver={"method": method})
    )
    assert state - 1 == pytest.approx(amount, rel=2e-3)


@pytest.mark.parametrize("diffusion", [0.2, 1, 5, 50])  # each explicit method in turn
def test_no_method_misses_the_rise_of_a_pulse(diffusion):
    pulse = "exp(-((t - 5.123)/0.001)^2)/0.001"
    state, _ = final(
        single(fe.interval(10, cell_size=0.5), 10, diffusion=diffusion, reaction=pulse, initial=1)
    )
    assert state - 1 == pytest.approx(math.sqrt(math.pi), rel=2e-3)


@pytest.mark.parametrize("diffusion", [2, 5])
def test_no_method_misses_a_switch_at_the_end_of_a_step(diffusion):
    for level in np.linspace(1.5, 6, 20).tolist():
        keys = {"diffusion": diffusion, "reaction": "u*where(u < m, 0.4, 0.05)", "initial": 1}
        state, _ = final(single(fe.interval(10, cell_size=0.5), 10, {"m": level}, **keys))
        assert state == pytest.approx(level * math.exp(0.05 * (10 - math.log(level) / 0.4)), rel=1e-3)


def test_events_change_states_and_parameters_once():
    events = [{"at": 1, "set": {"u": "u/2"}}, {"at": 2, "set": {"r": -1}}, {"at": 2.5, "set": {"u": "u + 1"}}]
    state, _ = final(
        single(
            until=3, reaction="r*u", initial=1, parameters={"r": 1}, events=events, solver={"tolerance": 1e-8}
        )
    )
    assert state == pytest.approx((math.exp(1.5) / 2 + 1) * math.exp(-0.5), rel=1e-6)


def test_a_boundary_value_may_change_in_time():
    sides = {"left": {"value": "exp(-t)"}, "right": {"value": "exp(-t)*cos(1)"}}
    state, integrator = final(
        single(fe.interval(1, cell_size=0.05), diffusion=1, initial="cos(x)", boundary=sides)
    )
    assert state[0] == pytest.approx(np.cos(integrator.space.points[:, 0]) / math.e, abs=2e-4)


@pytest.mark.parametrize(
    "scenario",
    [
        fe.Scenario(
            "plankton", fe.rectangle(30, 30, cell_size=0.6), initial={"N": "x/40", "P": "y/90"}, until=150
        ),
        fe.Scenario(
            "mutualism",
            fe.rectangle(90, 90, cell_size=0.5),
            initial={"u1": "5*disc(9, 9, 6)", "u2": "5*disc(9, 9, 6)", "v": "3*disc(9, 9, 2)"},
            until=20,
            solver={"tolerance": 3e-3},
        ),
        single(fe.interval(60, cell_size=0.05), 20, diffusion=1, reaction="u*(1 - u)", initial="box(0, 5)"),
    ],
    ids=["cycles", "invasion", "pulled-front"],
)
def test_bursts_take_the_very_steps_that_are_taken_one_by_one(scenario):
    one_by_one, in_bursts = started(scenario), started(scenario)
    steps = len([*one_by_one.steps(scenario.until)])
    assert len([*in_bursts.steps(scenario.until, in_bursts=True)]) < steps / 2
    assert in_bursts.record == one_by_one.record
    assert np.array_equal(in_bursts.state, one_by_one.state)


class TestPetscOptions:
    def test_another_stepper(self):
        state, integrator = final(single(reaction="-u", initial=1, solver={"petsc": {"ts_type": "bdf"}}))
        assert integrator.figures()["ts_type"] == "bdf"
        assert state == pytest.approx(1 / math.e, rel=5e-3)

    def test_fixed_steps_of_eulers_method(self):
        petsc = {"ts_type": "euler", "ts_time_step": 0.125, "ts_adapt_type": "none"}
        state, _ = final(single(reaction="-u", initial=1, solver={"petsc": petsc}))
        assert state == pytest.approx(0.875**8, rel=1e-12)

    def test_another_preconditioner(self):
        solver = {"method": "implicit", "petsc": {"ksp_type": "bcgs", "pc_type": "jacobi"}}
        ksp = final(single(diffusion=1, initial="x", solver=solver))[1].stepper.ts.getSNES().getKSP()
        assert (ksp.getType(), ksp.getPC().getType()) == ("bcgs", "jacobi")

    def test_a_wrong_one_is_bad_input(self):
        with pytest.raises(fe.InputError, match="solver.petsc.*nonsense"):
            final(single(initial=1, solver={"petsc": {"ts_type": "nonsense"}}))


@pytest.mark.parametrize("method", ["explicit", "implicit"])
def test_a_blow_up_stops_with_its_time_and_place_and_keeps_its_frames(method, tmp_path):
    scenario = single(until=2, reaction="u^2", initial="1 - (x - 3)^2/10", solver={"method": method})
    with pytest.raises(fe.SolverError, match=r"blows up at t = (0\.999|1\b|1\.000).*x = 3"):
        fe.run(scenario, tmp_path)
    result = fe.open(tmp_path)
    assert result.status == "failed"
    assert result.field("u", 0.5).max() == pytest.approx(2, rel=1e-3)


@pytest.mark.parametrize("method", ["explicit", "implicit"])
def test_a_reaction_that_drives_a_density_negative_is_named(method):
    with pytest.raises(fe.InputError, match="species.u.reaction: it drives 'u' negative .*x = 0"):
        final(single(until=5, reaction="-1", initial="1 + x", solver={"method": method}))


@pytest.mark.parametrize(
    "solver",
    [{"method": "explicit"}, {"method": "imex"}, {"method": "implicit"}, {"petsc": {"ts_type": "rk"}}],
    ids=["explicit", "imex", "implicit", "rk"],
)
def test_a_step_that_strays_under_a_root_is_taken_again(solver):
    state, _ = final(single(until=0.2, reaction="50*sqrt(1 - u) - 1", initial=0.5, solver=solver))
    assert state == pytest.approx(1 - 1 / 50**2, abs=1e-4)


@pytest.mark.parametrize("method", ["explicit", "imex", "implicit"])
@pytest.mark.parametrize("tolerance", [1e-3, 1e-5])
def test_a_fast_reaction_rests_within_the_tolerance(method, tolerance):
    solver = {"method": method, "tolerance": tolerance}
    integrator = started(single(reaction="1250*(1 - u)", initial=0.5, solver=solver))
    errors = [abs(integrator.state[0, 0] - 1) for _ in integrator.steps(0.3) if integrator.t > 0.1]
    assert max(errors) < tolerance


def test_a_reaction_that_is_not_a_number_is_named():
    with pytest.raises(fe.SolverError, match="reaction of 'u' is not a finite number at t = 0, x = 0"):
        final(single(reaction="-u*log(u)", initial="x"))


@pytest.mark.parametrize(
    ("species", "advice"),
    [
        ({"diffusion": "3 - x"}, "species.u.diffusion: it is negative.* at x = 3.5"),
        ({"diffusion": "cos(3*t)"}, "species.u.diffusion: it is negative.* when t ="),
        ({"reaction": "y"}, "no y"),
        ({"velocity": [1, 2]}, "one for each axis"),
        ({"boundary": {"lfet": {"value": 0}}}, "Did you mean 'left'"),
    ],
)
def test_coefficients_that_do_not_fit_are_refused(species, advice):
    with pytest.raises(fe.InputError, match=advice):
        started(single(**species))


def exchanging(**solver):
    """Animals that roam (u) and rest (w) by turns, so fast that they spread as one, with D = 1."""
    start = "1 + cos(pi*x/10)"
    species = {
        "u": fe.Species(diffusion=2, reaction="1e9*(w - u)", initial=start),
        "w": fe.Species(reaction="1e9*(u - w)", initial=start),
    }
    return fe.Scenario(fe.Model(species), fe.rectangle(10, 10, cell_size=0.5), until=5, solver=solver)


def test_the_preconditioner_copes_with_fast_reactions_between_species():
    state, integrator = final(exchanging(method="implicit"))
    x = integrator.space.points[: state.shape[1], 0]
    assert state[1] == pytest.approx(1 + math.exp(-5 * math.pi**2 / 100) * np.cos(np.pi * x / 10), abs=3e-3)
    assert integrator.record.krylov_iterations < 10 * integrator.record.linear_solves


def test_a_step_whose_linear_solve_fails_is_taken_again_with_a_matrix_of_its_own():
    solver = {"method": "implicit", "petsc": {"pc_type": "jacobi", "ksp_max_it": 20}}
    landscape = fe.rectangle(10, 4, cell_size=0.25)
    state, integrator = final(single(landscape, 2, diffusion=1, initial="1 + cos(pi*x/10)", solver=solver))
    x = integrator.space.points[: state.shape[1], 0]
    assert state[0] == pytest.approx(1 + math.exp(-2 * math.pi**2 / 100) * np.cos(np.pi * x / 10), abs=1e-3)
    assert integrator.record.rejected_steps > 0


def test_a_linear_solver_that_fails_is_not_called_a_blow_up():
    with pytest.raises(fe.SolverError, match="linear solver does not converge"):
        final(exchanging(method="implicit", petsc={"pc_type": "none", "ksp_max_it": 0}))


@pytest.mark.parametrize("method", ["auto", "implicit"])
def test_a_late_event_may_empty_a_species_that_is_fed_fast(method):
    species = {
        name: fe.Species(reaction=f"{sign}*1e6*(u - w)", initial=1) for name, sign in (("u", -1), ("w", 1))
    }
    events, solver = [{"at": 100, "set": {"w": 0}}], {"method": method}
    state, _ = final(fe.Scenario(fe.Model(species), LINE, until=101, events=events, solver=solver))
    assert state == pytest.approx(0.5, rel=1e-6)
