"""Steady states in long rivers, where a current swells rounding, and with totals that are conserved."""

import numpy as np
import pytest
from pytest import approx

import fem_ecology as fe
from benchmarks.exact.case import one_species

OUTLET = {"right": {"outflow": True}}


def fish_disease(length, b, births=0.0, spores=0.01):
    """Hosts that only diffuse, and spores that drift. In a long river it lasts for b above 1.657."""
    species = {
        "S": fe.Species(diffusion=0.5, reaction="-b*S*Z + I + mu*(1 - S)", initial=1),
        "I": fe.Species(diffusion=0.5, reaction="b*S*Z - I - mu*I"),
        "Z": fe.Species(diffusion=0.5, velocity=[2], reaction="I - Z", initial=spores, boundary=OUTLET),
    }
    return fe.Scenario(fe.Model(species, {"b": b, "mu": births}), fe.interval(length, cell_size=0.25))


@pytest.mark.parametrize("births", [0, 1e-3])
@pytest.mark.parametrize("b", [1.5, 2])
def test_the_slowest_disturbance_beside_drifting_spores_is_that_of_the_hosts(b, births):
    found = fe.steady(fish_disease(150, b, births))
    assert (found.totals["I"] > 0) == (b > 1.657)
    assert found.totals["S"] + found.totals["I"] == approx(150)
    assert found.eigenvalues[0] == approx(-births or -0.5 * (np.pi / 150) ** 2, rel=0.01)


def test_later_eigenvalues_of_species_that_drift_in_opposite_ways():
    rates, ends = {"A": (1, 0.1), "B": (-1, 0.11), "C": (0, 0.3)}, {"all": {"value": 0}}
    species = {
        name: fe.Species(diffusion=1, velocity=[v], reaction=f"-{loss}*{name}", boundary=ends)
        for name, (v, loss) in rates.items()
    }
    found = fe.steady(fe.Scenario(fe.Model(species), fe.interval(100, cell_size=0.1)), modes=12)
    waves = (np.arange(1, 13) * np.pi / 100) ** 2
    exact = np.sort(np.ravel([-loss - v**2 / 4 - waves for v, loss in rates.values()]))[::-1][:12]
    assert (found.eigenvalues, found.warnings) == (approx(exact, rel=1e-3), ())


@pytest.mark.parametrize("length", [30, 400])
def test_later_eigenvalues_that_rounding_makes_are_pointed_out(length):
    """True ones do not depend on how many are sought."""
    river = {"diffusion": 1, "velocity": [1], "initial": 0.5, "boundary": OUTLET}
    species = {a: fe.Species(reaction=f"{a}*(1 - {a} - 0.5*{b})", **river) for a, b in ("AB", "BA")}
    species["B"] = species["B"].replace(velocity=[0.5])
    scenario = fe.Scenario(fe.Model(species), fe.interval(length, cell_size=0.5))
    few, more = (fe.steady(scenario, modes=count) for count in (3, 8))
    is_false = few.eigenvalues[1] != approx(more.eigenvalues[1], rel=1e-3)
    assert is_false == ("rounding spoils" in "".join(few.warnings)) == (length > 100)
    assert few.eigenvalues[0] == approx(more.eigenvalues[0])


def test_a_disease_of_a_closed_stock_enters_a_river_without_cycles():
    found = fe.continue_(fish_disease(100, 1.4, spores=0), "b", 1.7, progress=False)
    assert not found.hopfs
    assert found.branch_points[0] == approx(1.657, rel=0.01)


def test_a_front_that_stands_in_a_river_is_unstable_all_along():
    allee = {"diffusion": 1, "velocity": ["v"], "reaction": "u*(1 - u)*(u - 0.25)", "initial": 1}
    river = one_species(fe.interval(60, cell_size=0.5), None, {"v": 0.05}, boundary=OUTLET, **allee)
    found = fe.continue_(river, "v", 1, progress=False)
    assert (len(found.folds), found.branch_points) == (1, [])
    standing = [one for one in found.branches[0] if 15 < one.totals["u"] < 40]
    assert [one.value for one in standing] == approx([0.5**0.5 / 2] * len(standing), rel=5e-3)
    assert standing and not any(one.stable for one in standing)


@pytest.mark.parametrize("cell_size", [0.5, 0.05])
def test_cells_too_large_for_a_current_are_pointed_out(cell_size, capsys):
    insects = {"diffusion": 0.02, "velocity": ["v"], "reaction": "u*(1 - u)", "initial": 1}
    river = one_species(fe.interval(10, cell_size=cell_size), None, {"v": 0.1}, boundary=OUTLET, **insects)
    for ask in (lambda: fe.steady(river.set({"v": 0.2})), lambda: fe.continue_(river, "v", 0.2)):
        ask()
        assert ("added diffusion" in capsys.readouterr().err) == (cell_size == 0.5)


def bottle(reaction="q*P*(0.3 - N)", **parameters):
    species = {
        "N": fe.Species(diffusion=1, reaction=reaction, initial=1),
        "P": fe.Species(diffusion=1, reaction="P*(N - 0.3)", initial=0.1),
    }
    return fe.Scenario(fe.Model(species, parameters), fe.interval(1, cell_size=0.25))


@pytest.mark.parametrize("to", [0.1, 2])
def test_a_parameter_may_be_a_weight_in_a_conserved_total(to):
    [branch] = fe.continue_(bottle(q=0.5), "q", to, progress=False).branches
    assert branch[-1].value == to
    assert [one.totals["P"] for one in branch] == approx([0.1 + 0.7 / one.value for one in branch])


def test_a_closed_model_is_opened_from_beside_its_closed_value():
    with pytest.raises(fe.InputError, match=r"Start beside it, with flow = 0\.001"):
        fe.continue_(bottle("P*(0.3 - N) + flow*(1 - N)", flow=0), "flow", 1, progress=False)


def grazed_river(length, v, K):
    species = {
        "N": fe.Species(
            diffusion=1, velocity=[v], reaction="N*(1 - N/K) - N*P/(1 + N)", initial=1, boundary=OUTLET
        ),
        "P": fe.Species(diffusion=0.5, reaction="P*(N/(1 + N) - 0.3)", initial=0.2),
    }
    return fe.Scenario(fe.Model(species, {"K": K}), fe.interval(length, cell_size=0.5))


# The figures of these two are from finite differences, with dense eigenvalues under three scalings.
def test_cycles_that_the_current_sweeps_away_are_no_instability():
    assert fe.steady(grazed_river(200, 1, K=3)).eigenvalues[0] == approx(-0.01656 + 0.33542j, abs=1e-4)


@pytest.mark.parametrize(("length", "v", "onset"), [(200, 1, 4.0922), (100, 0.5, 2.169)])
def test_cycles_start_where_they_outgrow_the_current(length, v, onset):
    found = fe.continue_(grazed_river(length, v, K=1.5), "K", 5, progress=False)
    assert found.hopfs[0] == approx(onset, rel=1e-3)


def test_plankton_that_sinks_in_a_closed_column_settles_at_the_exact_rate():
    column = one_species(fe.interval(100, cell_size=0.25), diffusion=1, velocity=[1], reaction=0, initial=1)
    assert fe.steady(column).eigenvalues[0] == approx(-0.25 - (np.pi / 100) ** 2, rel=0.01)


@pytest.mark.parametrize(("r", "prey", "predators"), [(1, 1, 10), (0.05, 0.01, 1.5)])
def test_a_species_returns_from_a_deep_trough(r, prey, predators):
    species = {
        "N": fe.Species(diffusion=1, reaction=f"{r}*N*(1 - N) - N*P", initial=f"{prey}*(1 + 0.1*cos(x))"),
        "P": fe.Species(diffusion=1, taxis={"N": 0.5}, reaction="P*(N - 0.3)", initial=predators),
    }
    found = fe.steady(fe.Scenario(fe.Model(species), fe.interval(10, cell_size=0.25)))
    assert (found.totals, found.stable) == (approx({"N": 3, "P": 7 * r}), True)


def test_predators_that_swim_upstream_are_stable_until_they_are_lost():
    prey = {"velocity": [1.192], "reaction": "N*(1 - N/2) - N*P/(1 + N)", "initial": 1, "boundary": OUTLET}
    hunters = {"velocity": [-1.192], "reaction": "P*(N/(1 + N) - 0.3)", "initial": 0.2}
    species = {
        "N": fe.Species(diffusion=1, **prey),
        "P": fe.Species(diffusion=1, boundary={"left": {"outflow": True}}, **hunters),
    }
    found = fe.steady(fe.Scenario(fe.Model(species), fe.interval(80, cell_size=0.5)))
    assert found.eigenvalues[0] == approx(-2e-4, rel=0.05)  # the rate at which a long run settles


def test_a_rival_that_a_cycle_keeps_out_is_not_brought_back():
    species = {
        "A": fe.Species(diffusion=1, reaction="A*(1 - A/3.6 - 1.9*C) - A*B/(1 + A)", initial=0.17),
        "B": fe.Species(diffusion=1, reaction="B*(A/(1 + A) - 0.26)", initial=0.046),
        "C": fe.Species(diffusion=1, reaction="C*(1.1 - C - 1.4*A - 0.37*B)", initial=0.026),
    }
    found = fe.steady(fe.Scenario(fe.Model(species), fe.interval(10, cell_size=0.5)))
    assert (found.totals["A"], found.totals["C"]) == (approx(10 * 0.26 / 0.74), 0)


@pytest.mark.parametrize("diffusion", [0, {"default": 1, "sea": 0}], ids=["sessile", "cut-off"])
def test_a_species_is_not_put_back_on_ground_that_it_cannot_reach(diffusion):
    coast = fe.interval(10, cell_size=0.25, habitats={"sea": {"box": {"centre": [5], "half_widths": [1]}}})
    reaction = "u*(where(x > 7, 1, -1) - u)"
    assert (
        fe.steady(one_species(coast, diffusion=diffusion, reaction=reaction, initial="x < 2")).totals["u"]
        == 0
    )
