"""Growth rates and maps of populations with several stages, of which some drift or stay put."""

import numpy as np
import pytest
from pytest import approx

import fem_ecology as fe

S = fe.Species
RIVER = fe.interval(100, cell_size=0.25, habitats={"reef": {"interval": [10, 20]}})


def on_a_reef(fecundity, season="1", mortality=0.2, current=5):
    species = {
        "larva": S(
            diffusion=1,
            velocity=[current],
            reaction=f"{fecundity}*({season})*adult - 12*larva",
            boundary={"right": {"outflow": True}},
        ),
        "adult": S(reaction=f"{30 * mortality / fecundity}*rock*larva - {mortality}*adult - adult^2"),
    }
    return fe.persist(fe.Scenario(fe.Model(species, {"rock": {"default": 0, "reef": 1}}), RIVER), "adult")


@pytest.mark.parametrize("diffusion", [1, [[1, 0], [0, 0.3]], 1e5])
@pytest.mark.parametrize("fecundity", [1e6, 1e9])
def test_a_million_eggs_do_not_hide_slow_growth(fecundity, diffusion):
    species = {
        "egg": S(diffusion=diffusion, reaction=f"{fecundity}*adult - egg"),
        "adult": S(reaction=f"{0.04 / fecundity}*egg - 0.02*adult - adult^2"),
    }
    found = fe.persist(fe.Scenario(fe.Model(species), fe.rectangle(10, 6, cell_size=0.8)), "adult")
    assert found.growth_rate == approx(np.linalg.eigvals([[-1, 1], [0.04, -0.02]]).max(), rel=1e-5)


@pytest.mark.parametrize("fecundity", [1e7, 1e9])
def test_a_million_eggs_do_not_upset_the_stability_of_the_empty_state(fecundity):
    species = {
        "egg": S(diffusion=1, reaction=f"{fecundity}*adult - egg"),
        "adult": S(reaction=f"{0.04 / fecundity}*egg - 0.2*adult - adult^2"),
    }
    found = fe.steady(fe.Scenario(fe.Model(species), fe.interval(10, cell_size=0.25)))
    assert found.eigenvalues[0] == approx(np.linalg.eigvals([[-1, 1], [0.04, -0.2]]).max(), rel=1e-6)


def test_the_unit_in_which_larvae_are_counted_changes_no_rate():
    few, many = (on_a_reef(fecundity, mortality=5e-4).growth_rate for fecundity in (1, 1e8))
    assert few > 0 and many == approx(few, rel=1e-6)


@pytest.mark.parametrize(("fecundity", "current"), [(10, 5), (1e6, 0.5)])
def test_a_faint_season_leaves_the_population_where_it_was(fecundity, current):
    still, seasonal = (on_a_reef(fecundity, one, current=current) for one in ("1", "1 + 0.01*sin(2*pi*t)"))
    assert still.density[still.mesh.points[:, 0] > 40] == approx(0, abs=1e-9)  # no larva lives to get there
    assert seasonal.density == approx(still.density, abs=1e-3 * still.density.max())


def test_where_nothing_moves_the_best_place_ends_up_with_all():
    species = {
        "egg": S(reaction="100*(1 + x/50)*adult - egg"),
        "larva": S(reaction="0.5*egg - 12*larva"),
        "adult": S(reaction="0.016*larva - 0.2*adult - adult^2"),
    }
    found = fe.persist(fe.Scenario(fe.Model(species), fe.interval(10, cell_size=0.1)), "adult")
    best = np.linalg.eigvals([[-1, 0, 120], [0.5, -12, 0], [0, 0.016, -0.2]]).real.max()
    assert found.growth_rate == approx(best)
    assert found.density[found.mesh.points[:, 0] < 9.95] == approx(0, abs=1e-6)


@pytest.mark.parametrize(("current", "warns"), [(5, False), (20, True)])
def test_a_seasonal_map_of_what_helps_is_doubted_where_nothing_moves_upstream(current, warns):
    found = on_a_reef(100, "1 + sin(2*pi*t)", current=current)
    assert any("map of what helps" in warning for warning in found.warnings) == warns
