"""Every method must leave empty places empty, and let a tiny population grow at its true rate."""

import gc
import math
import weakref

import numpy as np
import pytest

import fem_ecology as fe
from fem_ecology.start import started

WALL = {"wall": {"box": {"centre": [10, 2], "half_widths": [1.5, 3]}}}
LOGISTIC = "u*(1 - u)"
by_method = pytest.mark.parametrize("method", ["imex", "implicit"])


def scenario(species, landscape, until, method):
    model = fe.Model({name: fe.Species(**one) for name, one in species.items()})
    return fe.Scenario(model, landscape, until=until, solver={"method": method})


def final(species, landscape, until, method):
    """The first species' densities, the nodes' x, and the record."""
    integrator = started(scenario(species, landscape, until, method))
    state = integrator.advance(until)[0]
    return state, integrator.space.points[: len(state), 0], integrator.record


@by_method
def test_nothing_crosses_a_wall(method):
    u = {"diffusion": {"default": 1, "wall": 0}, "reaction": LOGISTIC, "initial": "x < 3"}
    state, x, _ = final({"u": u}, fe.rectangle(20, 4, cell_size=0.4, habitats=WALL), 100, method)
    assert state[x < 8] == pytest.approx(1, abs=1e-4)
    assert not state[x > 9].any()


@by_method
def test_a_species_that_cannot_move_stays_where_it_is(method):
    species = {
        "u": {"reaction": LOGISTIC, "initial": "0.1*(x < 8)"},
        "v": {"diffusion": 1, "reaction": "u - v", "initial": 0},
    }
    state, x, _ = final(species, fe.rectangle(20, 4, cell_size=0.4), 100, method)
    assert state[x < 7] == pytest.approx(1, abs=1e-4)
    assert not state[x > 9].any()


@by_method
def test_linear_solves_seed_nothing_ahead_of_a_front(method):
    species = {"u": {"diffusion": 1, "reaction": LOGISTIC, "initial": "x < 3"}}
    strip = fe.rectangle(240, 3, cell_size=1)
    found, reference = (final(species, strip, 80, one)[0].sum() for one in (method, "explicit"))
    assert found == pytest.approx(reference, rel=2e-3)


@by_method
@pytest.mark.parametrize("stiff", [False, True], ids=["alone", "resting-by-turns"])
def test_a_pool_above_rapids_stays_empty(method, stiff):
    species = {
        "u": {"diffusion": 0.01, "velocity": ["-5*(x < 25)", 0], "reaction": LOGISTIC, "initial": "x < 3"}
    }
    if stiff:
        rate = 1e6 if method == "implicit" else 3
        species["u"]["reaction"] += f" - {rate}*(u - w)"
        species["w"] = {"reaction": f"{rate}*(u - w)", "initial": "x < 3"}
    state, x, _ = final(species, fe.rectangle(30, 1.6, cell_size=0.2), 30, method)
    assert state[x < 0.5].max() > 0.1
    assert state[x > 25].max() < 1e-200


def test_a_species_is_not_seeded_by_one_that_it_feeds():
    species = {
        "u": {"diffusion": {"default": 1, "wall": 0}, "reaction": LOGISTIC, "initial": "x < 3"},
        "w": {"diffusion": 1, "reaction": "100*(u - w) + 150*(x > 12)*(1 + sin(t))", "initial": "1 + cos(x)"},
    }
    state, x, _ = final(species, fe.rectangle(20, 4, cell_size=0.4, habitats=WALL), 10, "implicit")
    assert state[x < 8].min() > 0.9
    assert not state[x > 9].any()


def test_the_far_tail_of_a_stiff_front_is_that_of_a_direct_solver():
    species = {
        "u": {"diffusion": 2, "reaction": f"2*{LOGISTIC} - 1e6*(u - w)", "initial": "x < 3"},
        "w": {"reaction": "1e6*(u - w)", "initial": "x < 3"},
    }
    strip = scenario(species, fe.rectangle(100, 3, cell_size=1), 15, "implicit")
    found, direct = (
        started(one).advance(15) for one in (strip, strip.set({"solver.petsc": {"pc_type": "lu"}}))
    )
    assert ((direct > 1e-35) & (direct < 1e-30)).any()
    assert found == pytest.approx(direct, rel=0.01, abs=1e-40)


def resting_by_turns(rate, **movement):
    return {
        "u": {"reaction": f"{LOGISTIC} - {rate}*(u - w)", "initial": "x < 3", **movement},
        "w": {"reaction": f"{rate}*(u - w)", "initial": "x < 3"},
    }


@pytest.mark.parametrize(("rate", "in_return"), [(1e4, 0), (50, 0.3)])
def test_a_species_is_not_seeded_by_one_that_it_harms(rate, in_return):
    species = resting_by_turns(rate, diffusion={"default": 1, "wall": 0})
    species["u"]["reaction"] += f" - {in_return}*u*z"
    species["z"] = {"diffusion": 1, "reaction": "z*(1 - z) - 0.5*u*z", "initial": "1 + 0.5*cos(x)"}
    state, x, _ = final(species, fe.rectangle(20, 4, cell_size=0.4, habitats=WALL), 30, "implicit")
    assert state[x < 8].min() > 0.5
    assert not state[x > 9].any()


def test_nor_beside_a_fast_predator_and_its_prey():
    species = resting_by_turns(1e4, diffusion={"default": 1, "wall": 0})
    species["prey"] = {"diffusion": 1, "reaction": "1e6*(1 + u + x/20 - prey*hunter)", "initial": 1}
    species["hunter"] = {"diffusion": 1, "reaction": "1e6*hunter*(prey - 1)", "initial": 1}
    state, x, _ = final(species, fe.rectangle(20, 4, cell_size=0.4, habitats=WALL), 30, "implicit")
    assert state[x < 8].min() > 0.9
    assert not state[x > 9].any()


@pytest.mark.parametrize("rate", [5, 1e4])
@pytest.mark.parametrize(
    "preference", [{"default": 1, "wall": 1e-20}, "exp(-50*exp(-(x - 10)^2/6))"], ids=["sharp", "smooth"]
)
def test_as_few_cross_shunned_land_as_with_a_direct_solver(rate, preference):
    species = resting_by_turns(rate, diffusion=10, preference=preference)
    species["z"] = {"diffusion": 1, "reaction": "z*(1 - z) - 0.5*u*z", "initial": "1 + 0.5*cos(x)"}
    land = scenario(species, fe.rectangle(20, 2, cell_size=0.4, habitats=WALL), 12, "implicit")
    found, direct = (
        started(one).advance(12) for one in (land, land.set({"solver.petsc": {"pc_type": "lu"}}))
    )
    assert 0 < direct.min() < 1e-18
    assert found == pytest.approx(direct, rel=0.01, abs=0)


def test_the_vanishing_edge_of_a_sharp_front_fails_no_solve():
    species = {
        "u": {"diffusion": "u", "reaction": LOGISTIC, "initial": "x < 3"},
        "w": {"diffusion": 5, "reaction": "1e3*(u - w + 1)", "initial": 1},
    }
    *_, record = final(species, fe.rectangle(40, 3, cell_size=1), 15, "implicit")
    assert record.rejected_steps == 0


def logistic_rate(density):
    """The rate that takes 1e-15 to this density by t = 35."""
    return np.log(density / (1 - density) / 1e-15) / 35


@pytest.mark.parametrize("method", ["explicit", "imex", "implicit"])
def test_a_tiny_population_beside_a_full_one_grows_at_its_rate(method):
    u = {"reaction": LOGISTIC, "initial": "where(x < 2.5, 1, 1e-15)"}
    state, x, _ = final({"u": u}, fe.interval(5, cell_size=1), 35, method)
    assert logistic_rate(state[x > 3.5]) == pytest.approx(1, rel=2e-3)


@pytest.mark.parametrize("method", ["explicit", "imex", "implicit"])
@pytest.mark.parametrize(
    "rate",
    [
        "t > 100",
        "t >= 100",
        "max(0, min(1, (t - 95)/10))",
        "0.5 + 0.5*tanh((t - 100)/3)",
        "0.5 + 0.5*tanh((t - 100)/0.3)",
        "1/(1 + exp(100 - t))",
        "35/sqrt(pi)*exp(-(t - 100)^2)",
    ],
)
def test_so_does_one_whose_growth_begins_late(rate, method):
    u = {"reaction": f"({rate})*{LOGISTIC}", "initial": "where(x < 2.5, 1, 1e-15)"}
    state, x, _ = final({"u": u}, fe.interval(5, cell_size=1), 135, method)
    assert logistic_rate(state[x > 3.5]) == pytest.approx(1, rel=2e-3)


def test_so_does_one_whose_growth_surges_anywhere_in_an_explicit_step():
    for onset in range(30, 300, 27):
        u = {"reaction": f"{LOGISTIC}/(1 + exp(3*({onset} - t)))", "initial": "where(x < 2.5, 1, 1e-15)"}
        state, x, _ = final({"u": u}, fe.interval(5, cell_size=1), onset + 35, "explicit")
        assert logistic_rate(state[x > 3.5]) == pytest.approx(1, rel=2e-3)


def test_so_does_one_that_rests_and_roams_by_turns():
    start = "where(x < 2.5, 1, 1e-15)"
    species = {
        "u": {"reaction": "2*u*(1 - u) - 1e6*(u - w)", "initial": start},
        "w": {"reaction": "1e6*(u - w)", "initial": start},
    }
    state, x, record = final(species, fe.interval(5, cell_size=1), 35, "implicit")
    assert logistic_rate(state[x > 3.5]) == pytest.approx(1, rel=2e-3)
    assert record.steps < 300


def test_the_few_that_cross_a_deadly_strip_settle_beyond_it():
    u = {"diffusion": 1, "reaction": {"default": LOGISTIC, "wall": "-300*u"}, "initial": "x < 3"}
    landscape = fe.rectangle(20, 4, cell_size=0.6, habitats=WALL)
    state, x, _ = final({"u": u}, landscape, 50, "implicit")
    assert state[x > 19] == pytest.approx(state[x < 1].mean(), abs=0.01)


@pytest.mark.parametrize(
    "species",
    [
        {"u": {"reaction": LOGISTIC, "initial": 0.5}, "v": {"reaction": "-1e4*v", "initial": 0}},
        {"u": {"reaction": LOGISTIC, "initial": 0.5}, "v": {"reaction": "u*sqrt(v) - v", "initial": 0}},
        {
            "u": {
                "diffusion": 1,
                "reaction": "u/(u + 1e-6) - u",
                "initial": 1,
                "boundary": {"all": {"value": 0}},
            }
        },
        {"u": {"reaction": "u*(1 - u) - 0.1*u/(u + 1e-6)", "initial": "x < 3.5"}},
    ],
    ids=["absent", "absent-root", "held", "empty-places"],
)
def test_steep_slopes_that_move_nothing_do_not_shorten_imex_steps(species):
    integrator = started(scenario(species, fe.interval(10, cell_size=1), 5, "imex"))
    assert all(integrator.record.steps < 100 for _ in integrator.steps(5))


@pytest.mark.parametrize("solver", [{"method": "imex"}, {"petsc": {"ts_type": "bdf"}}], ids=["imex", "bdf"])
@pytest.mark.parametrize("initial", [0, "1 + x"])
def test_newton_copes_with_a_population_that_is_gone(solver, initial):
    model = fe.Model({"u": fe.Species(diffusion="1 + u", reaction="-u", initial=initial)})
    dying = fe.Scenario(model, fe.interval(5, cell_size=1), until=500, solver=solver)
    integrator = started(dying)
    assert integrator.advance(500) == pytest.approx(0, abs=1e-12)
    assert not [*integrator.warnings()]


def test_a_species_that_undershoots_everywhere_as_it_dies_is_not_blamed():
    species = {
        "u": {"diffusion": 1, "reaction": "-u", "initial": "1 + x"},
        "v": {"diffusion": 1, "reaction": "u - v", "initial": 1},
    }
    state, _, _ = final(species, fe.interval(10, cell_size=0.5), 500, "implicit")
    assert state == pytest.approx(0, abs=1e-12)


@by_method
def test_densities_in_tiny_units_still_move(method):
    u = {"diffusion": 1, "initial": "1e-100*(1 + cos(pi*x/10))"}
    state, x, _ = final({"u": u}, fe.rectangle(10, 2, cell_size=0.25), 5, method)
    assert 1e100 * state == pytest.approx(1 + math.exp(-(math.pi**2) / 20) * np.cos(np.pi * x / 10), abs=1e-3)


@by_method
def test_a_finished_stepper_is_freed(method):
    integrator = started(
        scenario({"u": {"diffusion": 1, "initial": "x"}}, fe.interval(5, cell_size=1), 1, method)
    )
    integrator.advance(1)
    stepper = weakref.ref(integrator.stepper)
    del integrator
    gc.collect()
    assert stepper() is None
