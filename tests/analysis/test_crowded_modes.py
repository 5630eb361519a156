"""`continue` where eigenvalues crowd: on wide landscapes, and with species that do not move."""

import numpy as np
import pytest
from pytest import approx
from scipy.optimize import brentq

import fem_ecology as fe


def followed(species, parameter, start, to, landscape):
    model = fe.Model(
        {name: fe.Species(diffusion=d, reaction=f, initial=u) for name, (d, f, u) in species.items()},
        {parameter: start},
    )
    return fe.continue_(fe.Scenario(model, landscape), parameter, to, progress=False)


def test_the_onset_of_patterns_is_found_on_a_wide_landscape():
    def margin(rain):
        """Turing's condition: the determinant has a double root in the squared wavenumber."""
        n = (rain + np.sqrt(rain**2 - 4 * 0.45**2)) / 0.9
        return 500 * 0.45 - (1 + n**2) - 2 * np.sqrt(500 * 0.45 * (n**2 - 1))

    species = {"w": (500, "a - w - w*n^2", 0.1), "n": (1, "w*n^2 - 0.45*n", 10)}
    found = followed(species, "a", 4, 2, fe.interval(1000, cell_size=1))
    assert found.branch_points[0] == approx(brentq(margin, 2, 4), rel=1e-4)


@pytest.mark.parametrize(
    ("prey", "predator", "landscape"),
    [(1, 1, fe.interval(1000, cell_size=1)), (0, 1, fe.interval(10, cell_size=0.1)),
     (1, 0, fe.interval(10, cell_size=0.1))],
    ids=["wide", "rooted prey", "rooted predator"],
)  # fmt: skip
def test_the_paradox_of_enrichment_begins_where_it_does_without_space(prey, predator, landscape):
    species = {
        "N": (prey, "N*(1 - N/K) - N*P/(0.4 + N)", 0.3),
        "P": (predator, "2*N*P/(0.4 + N) - 0.8*P", 0.1),
    }
    found = followed(species, "K", 0.6, 1.2, landscape)
    assert found.hopfs[0] == approx(0.4 + 2 * 0.4 * 0.8 / 1.2, rel=1e-5)


PLANTS = {"W": (1, "R*(0.5 + x/10) - W - W*P", 1), "P": (0, "W*P - P", 0.5)}


@pytest.mark.parametrize("cell_size", [0.2, 0.1, 0.05])
def test_rooted_plants_die_out_when_the_wettest_place_is_too_dry(cell_size):
    found = followed(PLANTS, "R", 2, 0.1, fe.interval(10, cell_size=cell_size))
    assert found.endings[0] == "lost"
    assert found.branch_points[0] == approx(1 / (1.5 - 0.1 * np.tanh(5)), rel=5e-4)
    assert not any("does not move" in warning for warning in found.warnings)


def test_rooted_plants_that_would_spread_are_pointed_out():
    found = followed(PLANTS, "R", 1, 1.2, fe.interval(10, cell_size=0.2))
    assert any("'P' does not move" in warning for warning in found.warnings)


def test_a_barely_growing_cycle_is_seen_behind_slow_real_modes():
    reactions = {
        "slow": (0.0868, "-1.54e-5*(slow - 1)"),
        "a": (1, "-0.5*(a - 1) - (b - 1)"),
        "b": (1, "(a - 1) - 0.5*(b - 1)"),
        "n": (0.0849, "1.2e-5*(n - 1) - 0.28*(p - 1) + 0.1*(slow - 1)"),
        "p": (0.0849, "0.28*(n - 1) + 1.2e-5*(p - 1)"),
    }
    model = fe.Model(
        {name: fe.Species(diffusion=d, reaction=f, initial=1) for name, (d, f) in reactions.items()}
    )
    found = fe.steady(fe.Scenario(model, fe.interval(1000, cell_size=1)))
    assert not found.stable
    assert found.eigenvalues[0] == approx(1.2e-5 + 0.28j, abs=2e-6)
