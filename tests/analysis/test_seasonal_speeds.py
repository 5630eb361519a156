"""The speed of a front through the seasons, which is taken over whole years."""

import numpy as np
import pytest
import xarray as xr
from pytest import approx

import fem_ecology as fe
from tests.analysis.test_measure import LINE, fisher

pytestmark = pytest.mark.usefixtures("pieces")


YEARS = np.arange(0, 18.01, 0.05)
SEASONS = {
    "formula": {"r": "1 + 6*sin(2*pi*t)"},
    "series": {"r": {"series": np.c_[YEARS, 1 + 6 * np.sin(2 * np.pi * YEARS)].tolist()}},
    "culls": {"r": 3, "events": [{"at": k + 0.3, "set": {"u": "u*exp(-2)"}} for k in range(18)]},
    "two-culls": {
        "r": 3,
        "events": [{"at": k // 2 + (0.3, 0.45)[k % 2], "set": {"u": "u/exp(1)"}} for k in range(36)],
    },
}


@pytest.mark.parametrize("keys", SEASONS.values(), ids=SEASONS)
def test_a_seasonal_speed_is_taken_over_whole_years(keys, tmp_path):
    """Mean growth is 1, so the speed is near 2 - 1.5/t."""
    result = fisher(tmp_path, LINE, until=18, save_every=0.25, **keys)
    for t in (13, 14, 17, 18):
        found = fe.measure(result, t=t, threshold=0.05)
        assert found.speed == approx(2 - 1.5 / np.mean(found.speed_between), rel=0.02)
        assert not found.notes


@pytest.mark.parametrize("reach", [50, 42], ids=["everywhere", "beside-a-trend"])
def test_seasons_in_a_raster_are_seen(reach, tmp_path):
    x, months = np.arange(0.5, 100), np.arange(18 * 12 + 1) / 12
    growth = np.where(abs(x - 50) < reach, 1 + 6 * np.sin(2 * np.pi * months[:, None]), -2 * months[:, None])
    xr.DataArray(growth, {"time": months, "x": x}, name="r").to_netcdf(tmp_path / "r.nc")
    model = fe.Model({"u": fe.Species(diffusion=1, reaction="u*(r - u)", initial="box(50, 3)")}, {"r": 1})
    scenario = fe.Scenario(model, LINE, until=18, save_every=0.25).set(
        {"r": {"raster": str(tmp_path / "r.nc")}}
    )
    result = fe.run(scenario, tmp_path / "out", progress=False)
    for t in (13, 14, 17, 18):
        found = fe.measure(result, t=t, threshold=0.05)
        assert np.ptp(found.speed_between) % 1 == 0
        assert found.speed == approx(2 - 1.5 / np.mean(found.speed_between), rel=0.03)
    swept = fe.sweep(scenario, {"until": [18]}, tmp_path / "sweep", threshold=0.05, jobs=1, progress=False)
    assert swept.rows[0]["speed"] == approx(found.speed)


def test_a_speed_over_part_of_a_year_is_doubted(tmp_path):
    result = fisher(tmp_path, LINE, r="1 + 0.8*sin(2*pi*t/12)", until=16)
    assert "no whole number of like seasons" in str(fe.measure(result, threshold=0.05))


def test_whole_years_are_found_among_frames_that_are_thinned(tmp_path, monkeypatch):
    monkeypatch.setattr("fem_ecology.analysis.measures.spread.NODE_BUDGET", 0)
    found = fe.measure(fisher(tmp_path, LINE, r="1 + 6*sin(2*pi*t)", until=13.25, save_every=1 / 12))
    assert (len(found.history["t"]), np.ptp(found.speed_between)) == (9, approx(3))


def test_breeding_pulses_after_a_top_up_are_no_leaps(tmp_path):
    births = [{"at": k + 0.5, "set": {"u": "8*u/(1 + 7*u)"}} for k in range(12)]
    top_up = {"at": 5, "set": {"u": "u + box(0, 2)"}}
    model = fe.Model({"u": fe.Species(diffusion=1, reaction="-u", initial="box(0, 3)")})
    scenario = fe.Scenario(model, LINE, until=12, save_every=0.1, events=[*births, top_up])
    found = fe.measure(fe.run(scenario, tmp_path, progress=False))
    assert found.speed == approx((found.history["front"][-1] - found.history["front"][-31]) / 3)


@pytest.mark.parametrize(
    "keys",
    [
        {"r": {"series": [[0, 1], [20, 2]]}},
        {"r": {"series": [[0, 1], [10, 2], [20, 2]], "steps": True}},
        {"r": "1 + sin(t/20)"},
        {"events": [{"at": at, "set": {"r": r}} for at, r in ((5, 2), (10, 0.5), (14, 1.5))]},
        {"events": [{"at": at, "set": {"u": "u + box(0, 1)"}} for at in (1, 2, 3)]},
    ],
    ids=["ramp", "step", "slow-sine", "changes", "early-releases"],
)
def test_a_trend_is_no_season(keys, tmp_path):
    found = fe.measure(fisher(tmp_path, LINE, until=20, **keys))
    assert (found.speed_between, found.notes) == ((15, 20), [])


@pytest.mark.parametrize(
    "growth",
    [
        "where(sin(x/2)*sin(y/2) > 0.2, 2, -0.4) + 1.5*sin(pi*t/2) - u",
        "1 + 1.5*sin(pi*t/2) - u/(1 + 0.8*sin(x/2)*sin(y/2))",
    ],
    ids=["woods", "mosaic"],
)
def test_a_plain_invasion_of_uneven_land_is_a_smooth_front_in_every_season(growth, tmp_path):
    """From year to year, a single logistic species only gains."""
    species = fe.Species(diffusion=0.3, reaction=f"u*({growth})", initial="disc(34, 34, 2)")
    scenario = fe.Scenario(
        fe.Model({"u": species}), fe.rectangle(70, 70, cell_size=0.8), until=24, save_every=1
    )
    result = fe.run(scenario, tmp_path, progress=False)
    assert {fe.measure(result, t=t).regime for t in (21, 22, 23, 24)} == {"smooth_front"}


def test_a_patch_that_sinks_below_the_threshold_each_winter_is_stationary(tmp_path):
    reaction = "u*((2 + 2*sin(pi*t/2))*box(50, 5) - 1 - u)"
    species = fe.Species(diffusion=1, reaction=reaction, initial="box(50, 5)")
    scenario = fe.Scenario(fe.Model({"u": species}), fe.interval(100, cell_size=0.5), until=24, save_every=1)
    result = fe.run(scenario, tmp_path, progress=False)
    assert {fe.measure(result, t=t).regime for t in (21, 22, 23, 24)} == {"stationary_patches"}


def test_sparse_frames_do_not_make_a_winter_extinction(tmp_path):
    """It persists if its mean growth rate is positive."""
    u = fe.Species(diffusion=0.25, reaction="(r + 0.05*sin(2*pi*t/365))*u - 0.007*u^2", initial=1)
    years = fe.Scenario(fe.Model({"u": u}, {"r": 0.007}), fe.interval(10, cell_size=1), until=3650)
    rates = [-0.004, 0.001, 0.003, 0.006, 0.007, 0.008]
    rows = fe.sweep(years, {"r": rates}, tmp_path / "sweep", jobs=1, progress=False).rows
    assert [row["regime"] for row in rows] == ["extinct", *["uniform"] * 5]
    assert fe.measure(fe.run(years, tmp_path / "run", progress=False)).regime == "uniform"


@pytest.mark.parametrize("deaths", ["15*(t > 9.2)", "3.7"], ids=["poisoned", "declining"])
def test_a_seasonal_population_that_cannot_grow_is_extinct(deaths, tmp_path):
    u = fe.Species(diffusion=1, reaction=f"(3 + 12*sin(2*pi*t) - 3*u - {deaths})*u", initial=1)
    years = fe.Scenario(fe.Model({"u": u}), fe.interval(10, cell_size=1), until=10, save_every=0.4)
    assert fe.measure(fe.run(years, tmp_path / "run", progress=False)).regime == "extinct"
