"""Questions whose answer turns on the residents, the start or the cells, against exact results."""

import numpy as np
import pytest
from pytest import approx
from scipy.optimize import brentq

import fem_ecology as fe
from benchmarks.exact.case import one_species

POND = fe.interval(1, cell_size=0.25)


def community(landscape, parameters, **species):
    each = {name: fe.Species(diffusion=D, reaction=f, initial=u) for name, (D, f, u) in species.items()}
    return fe.Scenario(fe.Model(each, parameters), landscape)


@pytest.mark.parametrize("grazing", ["0.1*fly", "0.1*fly*(x < 50 + c*t)"])
def test_a_slow_host_that_grows_everywhere_is_not_swept_off_by_the_climate(grazing):
    fly = 1, "fly*(2*plant - 1 - ((x - 50 - c*t)/5)^2 - fly)", 0
    plant = 0.01, f"plant*(1 - plant - {grazing})", 1
    found = fe.persist(community(fe.interval(100, cell_size=0.2), {"c": 1}, fly=fly, plant=plant), "fly")
    assert (found.growth_rate, found.warnings) == (approx(1 - 0.2 - 0.25, rel=1e-3), ())
    assert found.residents == approx({"plant": 100})


def rate_of_a_run(scenario, species, until, folder):
    """Over the last quarter, from a start so faint that it stays rare."""
    changes = {"until": until, "save_every": until / 4, "solver.tolerance": 1e-6}
    totals = fe.run(scenario.set(changes), folder, progress=False).totals[species].to_numpy()
    return np.log(totals[-1] / totals[-2]) / (until / 4)


@pytest.mark.parametrize(("diffusion", "edges"), [(0.05, {}), (1, {}), (0.05, {"all": {"value": 0}})])
def test_a_competitor_that_feels_the_climate_enters_from_ahead(diffusion, edges, tmp_path):
    fly = 1, "fly*(niche - 0.4 - rival)", "box(20, 3)"
    rival = diffusion, "rival*(0.3 + 0.2*niche - rival)", 0.1
    niche = {"niche": "exp(-((x - 20 - t/2)/5)^2)"}
    scenario = community(fe.interval(90, cell_size=0.1), niche, fly=fly, rival=rival)
    scenario = scenario.set({"species.rival.boundary": edges})
    found = fe.persist(scenario, "fly")
    assert found.growth_rate == approx(rate_of_a_run(scenario, "fly", 60, tmp_path), abs=1e-3)
    assert not found.warnings


@pytest.mark.parametrize("is_held", [False, True])
def test_residents_that_the_moving_frame_sweeps_off_are_pointed_out(is_held):
    fly = 1, "fly*(2*plant - 1 - ((x - 50 - t)/5)^2 - fly)", 0
    plant = 0.1, "plant*(1 + 0.1*tanh(x - 50 - t) - plant)", "1 + x/1000"
    scenario = community(fe.interval(100, cell_size=0.2), {}, fly=fly, plant=plant)
    scenario = scenario.set({"species.plant.boundary": {"right": {"value": 1.1}}} if is_held else {})
    assert ("hold their value at that edge" in "".join(fe.persist(scenario, "fly").warnings)) != is_held


def test_a_resident_that_lives_at_the_leading_edge_but_not_far_beyond_is_pointed_out():
    fly = 1, "fly*(exp(-((x - 20 - t)/5)^2) - 0.4 - rival)", 0
    rival = 0.05, "rival*(exp(-((x - 20 - t)/200)^2) - 0.2 - rival)", 0.5
    found = fe.persist(community(fe.interval(60, cell_size=0.2), {}, fly=fly, rival=rival), "fly")
    assert "no rival enter" in "".join(found.warnings)


def test_the_search_for_the_fastest_shift_goes_down_from_one_that_leaves_all_behind():
    fly = 1, "u*(0.6*exp(-((x - 30 - c*t)/5)^2) - 0.2)", 0
    slow, fast = (
        fe.persist(community(fe.interval(60, cell_size=0.2), {"c": c}, u=fly), critical="c").critical
        for c in (0.5, 3)
    )
    assert fast.value == approx(slow.value)
    assert max(value for value, _ in fast.tried) < 4


@pytest.mark.parametrize(
    ("growth", "rate"),
    [("where(x < 50 + 1.5*t, 0.3, -1)", 0.3), ("0.6*exp(-((x - 20 - 2*t)/5)^2) - 0.2", -0.2)],
)
def test_those_that_stay_behind_count_if_they_do_better(growth, rate):
    found = fe.persist(community(fe.interval(120, cell_size=0.2), {}, u=(1, f"u*({growth} - u)", 0)))
    assert found.growth_rate == approx(rate)
    assert "stay behind" in found.warnings[0]


def test_land_that_gets_ever_better_is_pointed_out():
    found = fe.persist(community(fe.interval(40, cell_size=0.2), {}, u=(1, "u*((10 + t - x)/50 - u)", 0)))
    assert "better still" in "".join(found.warnings)


SLANTING = 1, "u*(exp(-T^2/4) - 0.5)", "exp(-T^2/4)"
CLIMATES = ["8 - x/2 - y/2 + t/2", "8 + t/2 - y/2 - x/2", "8 + t/2 - x/2 - y/2"]


@pytest.mark.parametrize("climate", CLIMATES)
def test_a_climate_aslant_to_a_corridor_moves_along_it(climate, tmp_path):
    scenario = community(fe.rectangle(70, 6, cell_size=0.4), {"T": climate}, u=SLANTING)
    found = fe.persist(scenario)
    assert found.growth_rate == approx(rate_of_a_run(scenario, "u", 40, tmp_path), abs=2e-3)
    assert (found.shift, found.warnings) == (approx((1, 0)), ())


@pytest.mark.parametrize("climate", CLIMATES)
def test_a_climate_aslant_to_the_edges_of_a_wide_landscape_is_pointed_out(climate):
    found = fe.persist(community(fe.rectangle(20, 20, cell_size=0.5), {"T": climate}, u=SLANTING))
    assert "runs aslant" in "".join(found.warnings)


@pytest.mark.parametrize(
    ("contact", "key", "value"), [("0.5", "N", 2 / 0.9), ("0.5", "p", 0.6), ("1/(1 + N/2)", "N", 2.5)]
)
def test_the_critical_value_of_a_parameter_that_sets_the_hosts(contact, key, value):
    hosts, ill = (1, f"-{contact}*S*I", "N*(1 - p)"), (1, f"{contact}*S*I - I", 0.001)
    found = fe.persist(community(POND, {"N": 5, "p": 0.1}, S=hosts, I=ill), "I", critical=key)
    assert (found.critical.value, found.critical.persists_above) == (approx(value), key == "N")


def test_a_branch_along_the_start_alone_is_refused_as_such():
    with pytest.raises(fe.InputError, match="only the start depends on 'N'"):
        fe.continue_(community(POND, {"N": 5}, u=(1, "u*(1 - u)", "N")), "N", 1)


def test_residents_that_cycle_at_the_critical_value_are_pointed_out():
    prey, predator = (1, "N*(1 - N/K - P/(1 + N))", 0.5), (1, "P*(N/(1 + N) - 0.5)", 0.5)
    chain = community(POND, {"K": 2}, N=prey, P=predator, W=(1, "W*(P - 1.6)", 0))
    [warning] = fe.persist(chain, "W", critical="K").warnings  # cycles start at K = 3
    assert warning.startswith("At K = 5: The residents' steady state is unstable")


def test_hosts_without_seasons_of_their_own_need_not_live_through_them():
    infection = "800*(1 + 0.2*cos(2*pi*t))*S*I"
    hosts, ill = (1, f"1e-4*(0.5 - S) - {infection}", 0.06), (1, f"{infection} - 50*I", 0)
    assert fe.persist(community(POND, {}, S=hosts, I=ill), "I").growth_rate == approx(350)


@pytest.mark.parametrize("cell_size", [1, 0.2])
def test_cells_that_overstate_a_washout_are_pointed_out(cell_size):
    keys = {
        "velocity": [1.8],
        "reaction": "u*(1 - u)",
        "initial": 1,
        "boundary": {"right": {"outflow": True}},
    }
    river = one_species(fe.interval(100, cell_size=cell_size), diffusion=1, **keys)
    found, is_coarse = fe.persist(river), cell_size == 1
    assert (1 - found.growth_rate) / (1.8**2 / 4) == approx(1.39 if is_coarse else 1.01, abs=0.005)
    for warnings in (found.warnings, fe.steady(river).warnings):
        assert ("about 39% too fast" in "".join(warnings)) == is_coarse


def test_the_shares_of_a_preferred_habitat_count_the_jump_at_its_edge():
    def waves(rate):
        return np.sqrt((1 - rate) / 0.5), np.sqrt((2 + rate) / 3)

    k, q = waves(brentq(lambda r: 0.5 * (w := waves(r))[0] * np.tan(1.5 * w[0]) - 3 * w[1] / 5, 0.5, 0.999))
    inside = np.array([np.sin(1.5 * k) / k, 0.75 + np.sin(3 * k) / (4 * k)])
    outside = np.array([np.cos(1.5 * k) / (5 * q), np.cos(1.5 * k) ** 2 / (10 * q)])
    bird = {
        "reaction": {"default": "-2*u", "wood": "u"},
        "diffusion": {"default": 3, "wood": 0.5},
        "preference": {"default": 1, "wood": 5},
    }
    land = fe.interval(40, cell_size=0.25, habitats={"wood": {"interval": [18.5, 21.5]}})
    shares = fe.persist(one_species(land, **bird)).by_habitat["default"]
    assert [shares["population"], shares["sensitivity"]] == approx(outside / (inside + outside), rel=0.02)


@pytest.mark.parametrize(("R0", "start"), [(4, 0.3), (4, 0.6), (15, 0.9)])
def test_the_share_to_vaccinate_is_found_short_of_all(R0, start):
    town = community(POND, {"p": start}, S=(1, f"-{R0}*S*I", "1 - p"), I=(1, f"{R0}*S*I - I", 0))
    assert fe.persist(town, "I", critical="p").critical.value == approx(1 - 1 / R0)


@pytest.mark.parametrize("diffusion", [0, 0.01])
def test_a_stand_of_hosts_does_not_travel_with_the_climate(diffusion):
    fly, stand = (1, "fly*(2*box(20 + t, 5)*N - 1)", 0), (diffusion, "N*(1 - N)", "box(20, 8)")
    found = fe.persist(community(fe.interval(60, cell_size=0.25), {}, fly=fly, N=stand), "fly")
    assert not found.persists
    assert "no N enter" in "".join(found.warnings)


@pytest.mark.parametrize(
    "keys", [{"diffusion": 0.27}, {"diffusion": [5, 0.2], "boundary": {"right": {"outflow": True}}}], ids=str
)
def test_a_current_that_the_cells_get_right_is_not_pointed_out(keys):
    reach = one_species(fe.rectangle(10, 2, cell_size=0.25), velocity=[1, 0], reaction="u", **keys)
    assert "wash" not in "".join(fe.persist(reach).warnings)


@pytest.mark.parametrize(("start", "is_unstable"), [(0.3, True), (1, False)])
def test_a_resident_at_its_allee_threshold_is_unstable_and_at_its_capacity_is_not(start, is_unstable):
    pond = community(
        POND, {}, fly=(1, "fly*(host - 0.5)", 0), host=(1, "host*(1 - host)*(host - 0.3)", start)
    )
    assert ("unstable" in "".join(fe.persist(pond, "fly").warnings)) == is_unstable


def test_a_size_that_leaves_a_formula_behind_is_warned_of():
    species = fe.Species(diffusion=1, reaction="u*(2*disc(0, 0, 3) - 1 - u)", boundary={"all": {"loss": 1}})
    scenario = fe.Scenario(fe.Model({"u": species}), fe.disc(10, cell_size=0.5))
    first, coarse = fe.persist(scenario, critical="size", between=(1, 16)).warnings
    assert "not what is placed by x, y, box or disc" in first
    assert coarse.startswith("At size = ") and "within less than a cell" in coarse
