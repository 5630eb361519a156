"""Bifurcations that lie close together or near the end of the range, and branches that close."""

import numpy as np
import pytest
from pytest import approx

import fem_ecology as fe

POND = fe.interval(1, cell_size=0.25)


def mixed(reactions, parameters, initial=0.5):
    species = {name: fe.Species(diffusion=1, reaction=f, initial=initial) for name, f in reactions.items()}
    return fe.Scenario(fe.Model(species, parameters), POND)


def brusselator(landscape):
    species = {
        "u": fe.Species(diffusion=1, reaction="2 - (B + 1)*u + u^2*v", initial=2),
        "v": fe.Species(diffusion=8, reaction="B*u - u^2*v", initial=1),
    }
    return fe.Scenario(fe.Model(species, {"B": 2}), landscape)


def onset(wavenumber):
    return (1 + wavenumber**2) * (1 + 0.5 / wavenumber**2)


@pytest.mark.parametrize("order", ["uv", "vu"])
@pytest.mark.parametrize("to", [3, 8])
def test_two_species_that_die_out_within_one_step_do_so_in_turn(order, to):
    reactions = {"u": "u*(1 - h - u - 0.2*v)", "v": "v*(0.98 - h - v - 0.2*u)"}
    found = fe.continue_(mixed({name: reactions[name] for name in order}, {"h": 0}), "h", to)
    assert found.branch_points == approx([0.975, 1, 0.98], abs=1e-5)  # the last is v's alone
    for state in (state for branch in found.branches for state in branch if state.stable):
        v = max(0, (0.78 - 0.8 * state.value) / 0.96)
        assert state.totals == approx({"u": max(0, 1 - state.value - 0.2 * v), "v": v}, abs=1e-5)


@pytest.mark.parametrize("start", [100, 10_000])
def test_the_branch_without_a_species_is_followed_however_near_the_end_it_begins(start):
    chain = {"R": "R*(1 - R/K - C)", "C": "C*(R - 0.5 - P)", "P": "P*(C - 0.2)"}
    found = fe.continue_(mixed(chain, {"K": start}, 1), "K", 0.1)
    assert found.branch_points == approx([0.625, 0.5], rel=1e-3)
    last = found.branches[-1][-1]
    assert (last.value, last.stable, last.totals) == (0.1, True, approx({"R": 0.1, "C": 0, "P": 0}))


def test_a_close_pair_of_branch_points_is_no_return_to_the_first():
    """The mesh parts the onsets of stripes along x and along y by a hair."""
    found = fe.continue_(brusselator(fe.rectangle(4, 4, cell_size=0.25)), "B", 4, switch=1)
    onsets = [state.value for state in found.branches[0] if state.kind]
    assert onsets == approx(onset(np.pi / 4 * np.sqrt([1, 1, 2])), rel=0.003)
    assert (found.endings[0], found.branches[0][-1].value) == ("limit", 4)


def test_a_search_that_lands_right_on_a_branch_point_goes_on():
    found = fe.continue_(brusselator(fe.disc(2.2, cell_size=0.2)), "B", 4)
    bessel = np.array([1.84118, 3.05424])  # the first zeros of the slopes of J1 and J2
    assert [found.branch_points[0], found.branch_points[-1]] == approx(onset(bessel / 2.2), rel=0.005)
    assert found.endings == ("limit",)


def test_a_closed_branch_is_followed_round_once():
    niche = mixed({"u": "u*((1 - u)*(u - 0.1) - 0.05 - (T - 20)^2/100)"}, {"T": 20}, 1)
    found, width = fe.continue_(niche, "T", 30), 10 * np.sqrt(0.45**2 - 0.05)
    (branch,) = found.branches
    assert [state.value for state in branch if state.kind] == approx([20 + width, 20 - width])
    assert (branch[-1], found.endings, found.warnings) == (branch[0], ("closed",), ())


def test_a_mode_that_changes_sign_in_a_current_begins_no_branch():
    fish = fe.Species(
        diffusion=1, velocity=["v"], reaction="u*(1 - u)", initial=1, boundary={"all": {"value": 0}}
    )
    river = fe.Scenario(fe.Model({"u": fish}, {"v": 1.8}), fe.interval(20, cell_size=0.1))
    found = fe.continue_(river, "v", 2.2)
    assert found.branch_points == approx([2 * np.sqrt(1 - (np.pi / 20) ** 2)], rel=0.003)


def test_a_pattern_that_only_slides_round_a_ring_is_no_closed_branch():
    ring = brusselator(fe.interval(7, cell_size=0.25, periodic=["x"]))
    drifting = {f"species.{name}.velocity": ["c"] for name in "uv"}
    model = ring.model.redefined(B=3.5, c=0)
    start = {"species.u.initial": "2 + cos(2*pi*x/7)"}
    with pytest.raises(fe.SolverError, match="a pattern that starts to travel"):
        fe.continue_(fe.Scenario(model, ring.landscape).set(drifting | start), "c", 1)


def test_one_habitats_value_is_refused_with_the_way_to_vary_it():
    with pytest.raises(fe.InputError, match='wood = "level"'):
        fe.continue_(mixed({"u": "u*(r - u)"}, {"r": 1}), "r.wood", 2)
