"""Branches against closed forms. Bratu's fold, Turing's onset and a Hopf point are in tests/validation."""

import csv

import imageio.v3 as iio
import numpy as np
import pytest

import fem_ecology as fe
from benchmarks.exact.case import one_species, solved
from benchmarks.exact.thresholds import HOSTILE, bratu, plankton, schnakenberg

POND = fe.interval(0.5, cell_size=0.125)


def test_the_whole_of_bratus_branch_with_its_tables_and_diagram(tmp_path):
    found = fe.continue_(bratu(0.01).set({"a": 3}), "a", 4, tmp_path)
    [branch] = found.branches
    peaks = np.array([state.highest["u"] for state in branch])
    exact = 8 * np.arccosh(np.exp(peaks / 2)) ** 2 / np.exp(peaks)
    assert [state.value for state in branch] == pytest.approx(exact, rel=3e-4)
    assert peaks.max() > 2.5
    assert all(state.stable == (state.highest["u"] < 1.1868) for state in branch if not state.kind)
    with (tmp_path / "bifurcations.csv").open() as file:
        assert [(row["kind"], float(row["a"])) for row in csv.DictReader(file)] == [("fold", *found.folds)]
    assert len((tmp_path / "branches.csv").read_text().splitlines()) == len(branch) + 1
    assert iio.imread(tmp_path / "diagram.png").std() > 10


def test_both_folds_of_a_grazed_pasture():
    scenario = one_species(
        POND, None, {"c": 1}, diffusion=1, reaction="u*(1 - u/10) - c*u^2/(1 + u^2)", initial=9
    )
    u = np.sort(np.roots([-0.2, 1, 0, -1]))[:0:-1]  # where c = (1 - u/10)(1 + u²)/u turns
    assert fe.continue_(scenario, "c", 3).folds == pytest.approx((1 - u / 10) * (1 + u**2) / u, rel=1e-6)


def test_plankton_from_cycles_to_the_loss_of_its_predator():
    found = fe.continue_(plankton(0.5).set({"b": 0.6}), "b", 4)
    assert found.hopfs == pytest.approx([0.626454], abs=1e-6)
    assert found.branch_points == pytest.approx([3], abs=1e-4)
    assert found.folds == [] and "--switch" not in repr(found)
    last = found.branches[1][-1]
    assert (last.value, last.totals, last.stable) == (4, pytest.approx({"N": 2, "P": 0}), True)


def test_a_branch_left_unstable_points_to_the_other():
    assert "--switch 1" in repr(fe.continue_(schnakenberg(0.2), "Dv", 10))


def test_switching_reaches_the_turing_pattern_that_a_run_settles_on():
    scenario = schnakenberg(0.2)
    uniform, *patterns = fe.continue_(scenario, "Dv", 10, switch=1).branches
    _, (u, _) = solved(scenario.set({"Dv": 10, "until": 300, "species.u.initial": "1 + 0.01*x"}))
    assert not uniform[-1].stable and np.ptp(u) > 0.5
    assert len(patterns) == 2  # mirror images
    for *_, last in patterns:
        assert (last.value, last.stable) == (10, True)
        assert (last.lowest["u"], last.highest["u"]) == pytest.approx((u.min(), u.max()), rel=1e-4)


def test_a_shrinking_patch_loses_its_population_at_the_least_length():
    keys = {"diffusion": 1, "reaction": "u*(1 - u)", "boundary": HOSTILE, "initial": 1}
    found = fe.continue_(one_species(fe.interval(4, cell_size=0.1), **keys), "size", 0.7)
    assert found.branch_points == pytest.approx([np.pi / 4], rel=5e-4)


def test_the_start_need_not_exist_beyond_the_fold():
    keys = {"diffusion": 1, "reaction": "u*(a - (u - 1)^2)", "initial": "settled"}
    scenario = one_species(POND, None, {"a": 0.5, "settled": "1 + sqrt(a)"}, **keys)
    assert fe.continue_(scenario, "a", -0.2).folds == pytest.approx([0], abs=1e-8)


def test_a_branch_that_cannot_be_followed_is_an_error():
    scenario = one_species(POND, None, {"a": 0}, diffusion=1, reaction="1 + (a > 0.5) - u")
    with pytest.raises(fe.SolverError, match=r"could not be followed further, at a = 0\.(5|49999)"):
        fe.continue_(scenario, "a", 1)


def test_a_branch_cut_short_is_pointed_out(capfd):
    assert fe.continue_(bratu(0.1), "a", 4, max_steps=2).endings == ("steps",)
    assert "--max-steps" in capfd.readouterr().err


@pytest.mark.parametrize(
    ("parameter", "to", "words"),
    [
        ("d", 2, "D"),
        ("F", 2, "not one number"),
        ("D", 1, "already"),
        ("D", -1, "diffusion"),
        ("size", 0, "to"),
    ],
)
def test_a_bad_parameter_or_end_is_refused(parameter, to, words):
    with pytest.raises(fe.InputError, match=words):
        fe.continue_("marine_reserve", parameter, to)


@pytest.mark.parametrize("arrivals", [1e-6, 1e-9])
def test_a_trickle_of_immigrants_prevents_extinction(arrivals):
    model = fe.Model({"u": fe.Species(reaction=f"{arrivals} + u*(1 - u) - h*u", initial=1)}, {"h": 0})
    found = fe.continue_(fe.Scenario(model, POND), "h", 3)
    assert (found.branch_points, found.endings) == ([], ("limit",))
    assert found.branches[0][-1].highest["u"] == pytest.approx(arrivals / 2, rel=1e-3)


@pytest.mark.parametrize("held", [3e-3, 1e-6])
def test_so_does_a_mainland(held):
    shore = {"left": {"value": held}}
    keys = {"diffusion": 1, "reaction": "u*(1 - u) - h*u", "initial": 1, "boundary": shore}
    found = fe.continue_(one_species(fe.interval(8, cell_size=0.05), None, {"h": 0}, **keys), "h", 3)
    assert (found.branch_points, found.endings) == ([], ("limit",))
    assert found.branches[0][-1].totals["u"] == pytest.approx(held / 2**0.5, rel=2e-3)


@pytest.mark.parametrize("quality", [0.8, 0.99])
def test_the_branch_goes_on_when_the_lesser_of_two_reserves_empties(quality):
    growth = f"2*(exp(-(x - 5)^2/4) + {quality}*exp(-(x - 35)^2/4)) - 1"
    keys = {"diffusion": 0.2, "reaction": "u*(r - h - u)", "initial": 0.5, "boundary": HOSTILE}
    scenario = one_species(fe.interval(40, cell_size=0.25), None, {"h": 0, "r": growth}, **keys)
    x = np.linspace(0, 40, 161)[1:-1]
    spread = 0.2 * (np.eye(159, k=1) + np.eye(159, k=-1) - 2 * np.eye(159)) / 0.25**2
    r = 2 * (np.exp(-((x - 5) ** 2) / 4) + quality * np.exp(-((x - 35) ** 2) / 4)) - 1
    found = fe.continue_(scenario, "h", 3, switch=1)
    assert found.endings[0] == "lost" and all(state.stable for state in found.branches[0])
    losses = [state.value for state in found.branches[0] if state.kind]
    assert losses == pytest.approx(np.linalg.eigvalsh(spread + np.diag(r))[-2:], rel=1e-5)
    # The other branch there is the better reserve alone, which the lesser could be settled from.
    alone = found.branches[1][-1]
    both = fe.steady(scenario.set({"h": alone.value})).totals["u"]
    assert not alone.stable and 0.5 < alone.totals["u"] / both < 0.7


def test_a_plant_that_stays_put_is_lost_place_by_place():
    keys = {"reaction": "u*(1 + x - h - u)", "initial": 1}
    found = fe.continue_(one_species(fe.interval(1, cell_size=0.05), None, {"h": 0}, **keys), "h", 3)
    x = np.linspace(0, 1, 21)
    for state in found.branches[0]:
        assert state.totals["u"] == pytest.approx(np.trapezoid((1 + x - state.value).clip(0), x), abs=1e-6)
    assert [state.value for state in found.branches[0] if state.kind] == pytest.approx([2], rel=1e-5)


def test_a_branch_that_sinks_below_zero_is_pointed_out(capfd):
    keys = {"diffusion": 1, "reaction": "1 - h*x - u", "initial": 1}
    found = fe.continue_(one_species(fe.interval(4, cell_size=0.02), None, {"h": 0}, **keys), "h", 1)
    assert found.branches[0][-1].value == pytest.approx(1 / (4 - np.tanh(2)), rel=1e-3)
    assert "would go below zero" in capfd.readouterr().err


@pytest.mark.parametrize("to", [1.3, 1.5, 2])
def test_a_cull_that_takes_a_host_and_its_disease_together(to):
    infections = "2*S*I/(S + I + 1e-12)"
    reactions = {
        "S": f"(S + I)*(1.2 - S - I) - h*S - {infections} + 0.2*I",
        "I": f"{infections} - (0.5 + h)*I",
    }
    model = fe.Model(
        {k: fe.Species(diffusion=1, reaction=f, initial=0.3) for k, f in reactions.items()}, {"h": 0}
    )
    last = fe.continue_(fe.Scenario(model, POND), "h", to).branches[0][-1]
    # The infected share is (1.5 - h)/2, and costs the host 0.3 a head.
    assert last.value == pytest.approx((1.2 - 0.3 * 0.75) / (1 - 0.15), rel=1e-3)


def test_a_branch_passes_the_kink_at_which_the_other_nutrient_becomes_limiting():
    growth = "min(N/(1 + N), P/(1 + P))*A"
    rates = {"N": f"0.2*(supply - N) - {growth}", "P": f"0.2*(2 - P) - {growth}", "A": f"{growth} - 0.2*A"}
    species = {name: fe.Species(diffusion=1, reaction=f, initial=1) for name, f in rates.items()}
    lake = fe.Scenario(fe.Model(species, {"supply": 1}), fe.interval(1, cell_size=0.25))
    [branch] = fe.continue_(lake, "supply", 4, progress=False).branches
    assert branch[-1].value == 4
    assert [one.totals["A"] for one in branch] == pytest.approx([min(one.value, 2) - 0.25 for one in branch])


def test_the_unstable_branch_of_a_long_allee_patch_is_followed_to_its_end():
    """Far from both edges the least viable bump can slide freely. Its peak is where the potential is zero."""
    keys = {"diffusion": 1, "reaction": "r*u*(1 - u)*(u - 0.25)", "initial": 1, "boundary": HOSTILE}
    patch = one_species(fe.interval(60, cell_size=0.25), parameters={"r": 1}, **keys)
    found = fe.continue_(patch, "r", 0.003, max_steps=120)
    assert found.endings == ("limit",)
    assert found.branches[0][-1].highest["u"] == pytest.approx((5 - np.sqrt(7)) / 6, rel=2e-3)


def allee_patch(length, cell_size, threshold):
    keys = {"diffusion": 1, "reaction": "u*(1 - u)*(u - a)", "initial": 1, "boundary": HOSTILE}
    return one_species(fe.interval(length, cell_size=cell_size), parameters={"a": threshold}, **keys)


@pytest.mark.parametrize(
    ("length", "cell_size", "start", "to"),
    [(100, 0.8, 0.49, 0.51), (80, 0.1, 0.49, 0.51), (80, 0.5, 0.4999, 0.5001)],
)
def test_a_long_allee_patch_tips_where_its_fronts_stand_still(length, cell_size, start, to):
    """The fronts leave the edges at a = 1/2, Maxwell's point, and the fold comes where they meet."""
    found = fe.continue_(allee_patch(length, cell_size, start), "a", to, max_steps=1000)
    assert (found.folds, found.branch_points) == ([pytest.approx(0.5, abs=1e-7)], [])
    assert found.endings == ("limit",)
    a, peak = found.branches[0][-1].value, found.branches[0][-1].highest["u"]
    assert peak == pytest.approx(min(np.roots([1 / 4, -(1 + a) / 3, a / 2])), rel=5e-3)


@pytest.mark.parametrize(("length", "cell_size"), [(66, 0.5), (74, 0.5), (80, 0.5), (60, 1)])
def test_a_bump_that_is_free_to_slide_is_followed_where_it_lies(length, cell_size):
    found = fe.continue_(allee_patch(length, cell_size, 0.1), "a", 0.7, max_steps=150)
    assert (found.folds, found.endings) == ([pytest.approx(0.5, abs=1e-6)], ("limit",))
    narrow = [one for one in found.branches[0] if not one.stable and 0.1 < one.value < 0.4]
    peaks = [min(np.roots([1 / 4, -(1 + one.value) / 3, one.value / 2])) for one in narrow]
    assert len(peaks) > 5 and [one.highest["u"] for one in narrow] == pytest.approx(peaks, rel=0.01)


@pytest.mark.parametrize(("steps", "stands"), [(10, False), (70, True)])
def test_steps_that_are_spent_at_one_value_are_explained(steps, stands):
    [warning] = fe.continue_(allee_patch(200, 0.5, 0.25), "a", 0.7, max_steps=steps).warnings
    assert ("a front crosses" in warning) == stands


@pytest.mark.parametrize(("length", "cell_size"), [(40, 0.1), (60, 0.5)])
def test_the_bumps_of_two_like_patches_are_both_held(length, cell_size):
    reaction = f"u*(1 - u)*(u - a) - 3*u*({length} < x < {length + 20})"
    pair = allee_patch(2 * length + 20, cell_size, 0.1).set({"species.u.reaction": reaction})
    found = fe.continue_(pair, "a", 0.6)
    assert (found.folds, found.endings) == ([pytest.approx(0.5, abs=1e-4)], ("limit",))


def test_an_eigenvalue_that_comes_to_light_is_no_branch_point():
    """In a closed, uniform interval the bump meets the level state only at D = 0.21 (L / 2π)² = 53."""
    bump = "1.8/(2.6 + sqrt(0.34)*(exp((x - 50)*sqrt(0.3)) + exp((50 - x)*sqrt(0.3))))"
    keys = {"diffusion": "D", "reaction": "u*(1 - u)*(u - 0.3)", "initial": bump}
    line = one_species(fe.interval(100, cell_size=0.5), parameters={"D": 1}, **keys)
    found = fe.continue_(line, "D", 30, nearest=True)
    assert (found.branch_points, found.endings) == ([], ("limit",))


def test_a_species_too_slow_to_follow_is_not_frozen():
    rates = {"u": ("u*(1 - u/10) - z*u^2/(1 + u^2)", 9), "z": ("1e-5*(g - z)", 1)}
    species = {name: fe.Species(diffusion=1e4, reaction=f, initial=u) for name, (f, u) in rates.items()}
    with pytest.raises(fe.SolverError, match="could not be followed"):
        fe.continue_(fe.Scenario(fe.Model(species, {"g": 1}), fe.interval(2, cell_size=0.02)), "g", 3)


def test_a_threshold_that_moves_with_the_parameter_is_named_when_the_steps_run_out():
    u = fe.Species(diffusion=1, reaction="u*(1 - u) - 0.5*u*(x > a)", initial=1)
    scenario = fe.Scenario(fe.Model({"u": u}, {"a": 2.1}), fe.interval(10, cell_size=0.5))
    assert any("x > a can make" in one for one in fe.continue_(scenario, "a", 8, max_steps=2).warnings)
