"""Growth rates with thresholds that each place passes at its own time, against integrals over the year."""

import numpy as np
import pytest
import xarray as xr
from pytest import approx
from scipy.integrate import solve_ivp
from scipy.linalg import expm

import fem_ecology as fe
from fem_ecology.fem.equations import Equations
from fem_ecology.fem.space import Space

LINE = fe.interval(10, cell_size=0.5)
MONTHS = np.arange(13) / 12
MEANS = 8 + 6 * np.cos(2 * np.pi * MONTHS)
DAYS = (np.arange(100_000) + 0.5) / 100_000


def in_weather(species, folder, times=MONTHS, levels=MEANS):
    x = np.arange(0.25, 10, 0.5)
    xr.DataArray(levels[:, None] + 0 * x, {"time": times, "x": x}, name="T").to_netcdf(folder / "T.nc")
    return fe.Scenario(fe.Model(species, {"T": 1}), LINE, parameters={"T": {"raster": str(folder / "T.nc")}})


@pytest.mark.parametrize(
    ("season", "low", "high"),
    [
        ("2*(T > 12)", 12, np.inf),
        ("2*(T >= 13)", 13, np.inf),
        ("where(T < 9, 0, 2)", 9, np.inf),
        ("2*(10.5 < T < 13.5)", 10.5, 13.5),
        ("where(10 < T < 13, 2, 0)", 10, 13),
        ("2*(T > 12)*(T > 12)", 12, np.inf),
        ("2*(max(0, T - 12) > 0)", 12, np.inf),
    ],
)
def test_a_growing_season_on_monthly_maps_counts_by_its_length(season, low, high, tmp_path):
    grass = fe.Species(diffusion=1, reaction=f"u*({season} - 0.5 - u)")
    daily = np.interp(DAYS, MONTHS, MEANS)
    found = fe.persist(in_weather({"u": grass}, tmp_path), period=1)
    assert found.growth_rate == approx(2 * np.mean((low < daily) & (daily < high)) - 0.5, abs=1e-4)


@pytest.mark.parametrize("base", [8.3, 11.41, 13.1])
def test_degree_days_on_monthly_maps(base, tmp_path):
    grass = fe.Species(diffusion=1, reaction=f"u*(2*max(0, T - {base}) - 1 - u)")
    exact = 2 * np.mean((np.interp(DAYS, MONTHS, MEANS) - base).clip(0)) - 1
    assert fe.persist(in_weather({"u": grass}, tmp_path), period=1).growth_rate == approx(exact, abs=1e-6)


def test_a_narrow_window_of_warmth_between_two_quarterly_maps(tmp_path):
    grass = fe.Species(diffusion=1, reaction="u*(10*max(0, 1 - ((T - 15)/0.4)^2) - 1 - u)")
    quarters = in_weather({"u": grass}, tmp_path, np.arange(5) / 4, np.array([-2.0, 10, 22, 10, -2]))
    assert fe.persist(quarters, period=1).growth_rate == approx(10 * (4 / 3 * 0.4) / 24 - 1, abs=1e-4)


def test_a_branch_is_read_only_while_its_condition_holds(tmp_path):
    grass = fe.Species(diffusion=1, reaction="u*(where(T > 10, sqrt(T - 10) + exp(-2/(T - 10)), 0) - u)")
    warmth = np.interp(DAYS, MONTHS, MEANS) - 10
    exact = np.sum(np.sqrt(warmth[warmth > 0]) + np.exp(-2 / warmth[warmth > 0])) / len(DAYS)
    assert fe.persist(in_weather({"u": grass}, tmp_path), period=1).growth_rate == approx(exact, abs=2e-4)


def test_a_brief_summer_that_is_a_little_longer_at_one_end():
    """Well mixed, the species feels the mean over the landscape."""
    grass = fe.Species(diffusion=3e4, reaction="u*(20*(cos(2*pi*t) > 0.99 + x/2000) - u)")
    exact = 20 * np.mean(np.arccos(0.99 + DAYS / 200)) / np.pi
    assert fe.persist(fe.Scenario(fe.Model({"u": grass}), LINE)).growth_rate == approx(exact, rel=1e-3)


def test_a_threshold_may_tie_one_stage_to_another(tmp_path):
    stages = {
        "egg": fe.Species(reaction="6*adult - 4*(T > 11)*egg - 0.1*egg"),
        "adult": fe.Species(diffusion=1, reaction="4*(T > 11)*egg - 2*adult - adult^2"),
    }
    warm = np.mean(np.interp(DAYS, MONTHS, MEANS) > 11)
    year = expm(warm * np.array([[-4.1, 6], [4, -2]])) @ expm((1 - warm) * np.array([[-0.1, 6], [0, -2]]))
    found = fe.persist(in_weather(stages, tmp_path), "adult", period=1)
    assert found.growth_rate == approx(np.log(np.linalg.eigvals(year).real.max()), abs=3e-4)


def test_a_threshold_in_movement_counts_by_its_length_too(tmp_path):
    hostile = {"all": {"value": 0}}
    rover = fe.Species(diffusion="0.01 + (T > 12)", reaction="u*(1 - u)", boundary=hostile)
    moving = 0.01 + np.mean(np.interp(DAYS, MONTHS, MEANS) > 12)
    found = fe.persist(in_weather({"u": rover}, tmp_path), period=1)
    assert found.growth_rate == approx(1 - moving * (np.pi / 10) ** 2, abs=2e-4)


@pytest.mark.parametrize("enough", [0.7, 1.2])
def test_a_hunter_that_breeds_only_while_its_prey_is_plentiful(enough):
    species = {
        "N": fe.Species(diffusion=1, reaction="N*(3 + 4*sin(2*pi*t) - 3*N - P)", initial=1),
        "P": fe.Species(diffusion=1, reaction=f"P*(2*(N > {enough}) - 0.5 - P)"),
    }
    prey = solve_ivp(
        lambda t, N: N * (3 + 4 * np.sin(2 * np.pi * t) - 3 * N), (0, 9), [1], rtol=1e-9, t_eval=8 + DAYS
    ).y[0]
    found = fe.persist(fe.Scenario(fe.Model(species), LINE), "P")
    assert found.growth_rate == approx(2 * np.mean(prey > enough) - 0.5, abs=2e-4)


@pytest.mark.parametrize("enough", [1.5, 2.5])
def test_a_threshold_on_prey_that_gathers_is_passed_in_each_habitat_at_its_own_time(enough, tmp_path):
    """Half of the ground around each node is wood, where the prey is three times as dense."""
    x, pixels = np.arange(64) / 16 + 1 / 32, np.indices((64, 64)).sum(axis=0) % 2 + 1.0
    xr.DataArray(pixels, {"y": x, "x": x}, name="cover").to_netcdf(tmp_path / "cover.nc")
    cover = {"raster": str(tmp_path / "cover.nc"), "classes": {"wood": [1]}}
    species = {
        "N": fe.Species(preference={"default": 1, "wood": 3}, reaction="8 + 6*sin(2*pi*t) - 4*N", initial=1),
        "P": fe.Species(diffusion=1, reaction=f"P*(2*(N > {enough}) - 0.5)"),
    }
    prey = 2 + 6 * np.sin(2 * np.pi * DAYS) / np.hypot(4, 2 * np.pi)
    found = fe.persist(fe.Scenario(fe.Model(species), fe.rectangle(4, 4, cell_size=1, cover=cover)), "P")
    exact = np.mean(0.5 * prey > enough) + np.mean(1.5 * prey > enough) - 0.5
    assert found.growth_rate == approx(exact, abs=1e-4)


def test_an_edge_that_only_touches_a_node_asks_for_few_stops():
    grass = fe.Species(diffusion=1, reaction="u*(2*(x < 2 + sin(2*pi*t)) - u)")
    assert len(Equations(fe.Model({"u": grass}), Space(fe.interval(4, cell_size=1))).pulses(1.0)) < 50


def test_a_year_of_daily_weather(tmp_path):
    days = np.arange(366.0)
    weather = 8 + 6 * np.cos(2 * np.pi * days / 365) + np.random.default_rng(0).normal(0, 2, 366)
    insect = fe.Species(diffusion=0.01, reaction="u*(0.05*exp(-(T - 14)^2/8) - 0.01 - u)")
    exact = np.mean(0.05 * np.exp(-((np.interp(365 * DAYS, days, weather) - 14) ** 2) / 8)) - 0.01
    found = fe.persist(in_weather({"u": insect}, tmp_path, days, weather), period=365)
    assert found.growth_rate == approx(exact, rel=2e-4)
