"""`steady` and `continue` with amounts that cannot leave a node, or one side of a fence."""

import numpy as np
import pytest
from pytest import approx

import fem_ecology as fe

LINE = fe.interval(10, cell_size=0.1)
FENCED = fe.interval(10, cell_size=0.25, habitats={"fence": {"interval": [4.875, 5.125]}})
SITES = "(0.1 + 0.09*x)"


def scenario(species, parameters, landscape=LINE):
    return fe.Scenario(fe.Model({k: fe.Species(**one) for k, one in species.items()}, parameters), landscape)


def grazed(quality, K, **others):
    plants = {"diffusion": 1, "reaction": f"u*(1 - u/(K*{quality})) - u*v/(1 + u)", "initial": 0.1}
    grazers = {"diffusion": 1, "reaction": "u*v/(1 + u) - 0.5*v", "initial": 0.1}
    return scenario({"u": plants, "v": grazers, **others}, {"K": K})


@pytest.mark.parametrize("K", [2, 2.9, 4])
def test_a_species_that_never_changes_acts_as_its_formula(K):
    quality = "(0.2 + 0.16*x)"
    found, plain = fe.steady(grazed("Q", K, Q={"initial": quality})), fe.steady(grazed(quality, K))
    assert found.fields["Q"] == approx(0.2 + 0.16 * found.mesh.points[:, 0])
    assert found.fields["v"] == approx(plain.fields["v"])
    assert found.eigenvalues[0] == approx(plain.eigenvalues[0], rel=1e-4)


@pytest.mark.parametrize("share", ["1", "(1 + m)"])
def test_empty_and_occupied_sites_add_up_at_every_node(share):
    """An occupant takes `share` of a site, so the parameter may be a weight in the total."""
    seeds = {"diffusion": 1, "reaction": "O - s", "initial": 0.1}
    both = {
        "E": {"reaction": f"-{share}*(s*E - m*O)", "initial": SITES},
        "O": {"reaction": "s*E - m*O"},
        "s": seeds,
    }
    one = {"O": {"reaction": f"s*({SITES} - {share}*O) - m*O"}, "s": seeds}
    pair = [scenario(each, {"m": 0.1}) for each in (both, one)]
    found, plain = (fe.continue_(each, "m", 0.9, progress=False) for each in pair)
    assert found.branch_points == approx(plain.branch_points, rel=1e-5)
    assert (found.endings, found.warnings) == (plain.endings, ())
    found, plain = (fe.continue_(each, "m", 0.6, progress=False) for each in pair)
    assert found.branches[0][-1].totals["O"] == approx(plain.branches[0][-1].totals["O"])


@pytest.mark.parametrize("start", [3, 10])
@pytest.mark.parametrize("with_birds", [False, True])
def test_a_disease_dies_out_on_each_side_of_a_fence_in_turn(start, with_birds):
    diffusion = {"default": 1, "fence": 0}
    species = {
        "S": {"diffusion": diffusion, "reaction": "I - b*S*I", "initial": "1 + (x > 5)"},
        "I": {"diffusion": diffusion, "reaction": "b*S*I - I", "initial": 0.1},
        **({"B": {"diffusion": 1, "reaction": "S - B"}} if with_birds else {}),
    }
    found = fe.continue_(scenario(species, {"b": start}, FENCED), "b", 0.2, progress=False)
    assert found.branch_points[:2] == approx([1 / 1.1, 1 / 2.1], rel=1e-3)
    assert not found.warnings
    totals = [state.totals["S"] + state.totals["I"] for branch in found.branches for state in branch]
    assert np.array(totals) == approx(16)


def test_residents_that_never_change_are_a_map_to_the_invader():
    def invader(quality):
        return {"diffusion": 1, "reaction": f"u*({quality} - u)", "initial": 0.1}

    found = fe.persist(scenario({"Q": {"initial": SITES}, "u": invader("Q")}, {}), species="u")
    assert found.growth_rate == approx(fe.persist(scenario({"u": invader(SITES)}, {})).growth_rate)


def test_sites_that_only_turn_over_settle_at_the_sum_of_their_rates():
    sites = {"E": {"reaction": "O - 2*E", "initial": SITES}, "O": {"reaction": "2*E - O"}}
    found = fe.steady(scenario(sites, {}))
    assert found.fields["O"] == approx(2 / 3 * (0.1 + 0.09 * found.mesh.points[:, 0]))
    assert found.eigenvalues[0] == approx(-3)
