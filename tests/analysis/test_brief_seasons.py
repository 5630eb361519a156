"""`persist` with brief seasons and slow residents, against the mean of a rate that is the same everywhere."""

import numpy as np
import pytest
from pytest import approx
from scipy.optimize import brentq
from scipy.special import i0e

import fem_ecology as fe

LINE = fe.interval(10, cell_size=2)


def alone(rate, diffusion=1):
    return fe.Scenario(fe.Model({"u": fe.Species(diffusion=diffusion, reaction=f"u*({rate} - u)")}), LINE)


def among(resident, invader, start, **parameters):
    species = {
        "N": fe.Species(diffusion=1, reaction=f"N*({resident})", initial=start),
        "Z": fe.Species(diffusion=1, reaction=f"Z*({invader})"),
    }
    return fe.Scenario(fe.Model(species, parameters), LINE)


@pytest.mark.parametrize("width", [2, 0.45, 0.3, 0.02])
@pytest.mark.parametrize("day", [37.3, 200])
def test_a_brief_smooth_cull(width, day):
    cull = f"3/({width}*sqrt(2*pi))*exp(-(t - {day})^2/(2*{width}^2))"
    assert fe.persist(alone(f"0.005 - {cull}"), period=365).growth_rate == approx(0.005 - 3 / 365, abs=3e-7)


@pytest.mark.parametrize("ramp", [1, 0.5, 0.01])
def test_a_season_with_steep_ramps(ramp):
    season = f"0.05*(tanh((t - 100)/{ramp}) - tanh((t - 130)/{ramp})) - 0.00816"
    assert fe.persist(alone(season), period=365).growth_rate == approx(3 / 365 - 0.00816, abs=3e-7)


def test_a_yearly_pulse_of_births():
    found = fe.persist(alone("200*exp(-20000*sin(pi*(t - 0.3))^2) - 1"))
    assert found.growth_rate == approx(200 * i0e(10000) - 1, abs=1e-4)


@pytest.mark.parametrize(
    ("resident", "start", "settled"),
    [
        ("0.004*(1 + cos(2*pi*t) - N)", 0.5, 1),
        ("0.004*(cos(2*pi*t) - 1)", 0.5, 0),
        ("0.02*(1 + cos(2*pi*t))*(1 - N)*(N - 0.3)", 0.31, 1),
        ("0.02*(1 + cos(2*pi*t))*(1 - N)*(N - 0.3)", 0.29, 0),
    ],
)
def test_residents_that_take_thousands_of_periods_to_settle(resident, start, settled):
    found = fe.persist(among(resident, "N - 0.5", start), "Z")
    assert found.growth_rate == approx(settled - 0.5, abs=5e-4)


def test_a_search_past_the_threshold_of_a_resident():
    scenario = among("1 + 0.5*sin(2*pi*t) - h - N - Z", "0.1 - N - Z", 0.5, h=0.5)
    assert fe.persist(scenario, "Z", critical="h").critical.value == approx(0.9, rel=1e-4)


@pytest.mark.parametrize("season", ["0", "sin(2*pi*t)"])
@pytest.mark.parametrize("start", [0, 0.3])
def test_a_resident_without_a_start_is_pointed_out(season, start):
    found = fe.persist(among(f"1 + {season} - N", "N - 0.5", start), "Z")
    assert found.growth_rate == approx(np.sign(start) - 0.5, abs=1e-4)
    assert ("without 'N'" in "".join(found.warnings)) == (start == 0)


@pytest.mark.parametrize(
    ("rate", "mean"),
    [
        ("0.005 - 12/sqrt(2*pi)*exp(-8*(t - 100 - 0.01*x)^2)", 0.005 - 3 / 365),
        ("0.05*(tanh(t - 100 - 0.01*x) - tanh(t - 130 - 0.01*x))", 3 / 365),
        ("0.005 - 12/sqrt(2*pi)*exp(-8*(t - 120 - 0.02*min(x, 5))^2)", 0.005 - 3 / 365),
        ("exp(-4*abs(t - 100 - 0.01*x))", 0.5 / 365),
        ("exp(20000*(cos(2*pi*(t - 100 - 0.01*x)/365) - 1))", i0e(20000)),
    ],
)
def test_brief_seasons_whose_dates_differ_by_place(rate, mean):
    assert fe.persist(alone(rate, diffusion=1e-6), period=365).growth_rate == approx(mean, abs=3e-7)


def test_a_resident_without_a_start_that_breeds_briefly_is_pointed_out():
    found = fe.persist(among("30*(cos(2*pi*t) > 0.98) - 0.5 - N", "0.5 - N", 0), "Z")
    assert "without 'N'" in "".join(found.warnings)


def test_a_resident_that_lasts_only_hours():
    scenario = among("0", "N - 0.001", 1).set({"species.N.reaction": "30*(t > 137)*(t < 137.1) - 5*N"})
    assert fe.persist(scenario, "Z", period=365).growth_rate == approx(0.6 / 365 - 0.001, abs=3e-7)


def epidemic(**reactions):
    starts = {"S": 0.999, "I": 0.001}
    species = {k: fe.Species(diffusion=1, reaction=f, initial=starts.get(k, 0)) for k, f in reactions.items()}
    return fe.Scenario(fe.Model(species), LINE)


def test_what_a_slow_epidemic_leaves_is_its_final_size():
    infection = "0.2*(1 + 0.5*sin(2*pi*t))*S*I"
    found = fe.persist(epidemic(S=f"-{infection}", I=f"{infection} - 0.12*I", Z="Z*S"), "Z")
    assert found.growth_rate == approx(brentq(lambda S: S - 1 - 0.6 * np.log(S / 0.999), 0.1, 0.6), abs=2e-4)


def test_a_class_that_only_the_rare_species_fills_needs_no_start():
    found = fe.persist(epidemic(S="1 + sin(2*pi*t) - S - 3*S*I", I="3*S*I - 1.5*I", R="I - R"), "I")
    assert (found.growth_rate, found.warnings) == (approx(1.5, abs=1e-4), ())
