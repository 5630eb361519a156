"""The growth rate in a habitat that moves and has seasons, against exact results and runs."""

import numpy as np
import pytest
from pytest import approx

import fem_ecology as fe

LINE = fe.interval(100, cell_size=0.2)
NICHE = "0.01*(x - 50 - c*t)^2"  # with diffusion of 1, it takes 0.1 + c²/4 from the growth rate


def scenario(growth, parameters=None, **others):
    rare = fe.Species(diffusion=1, reaction=f"u*({growth} - u)", initial="1e-60*exp(-(x - 30)^2)")
    return fe.Scenario(fe.Model({"u": rare, **others}, {"c": 0.7} | (parameters or {})), LINE)


def test_seasons_that_are_the_same_everywhere_leave_the_fastest_shift_alone():
    found = fe.persist(scenario(f"1 + sin(2*pi*t) - {NICHE}"), critical="c")
    assert (found.period, found.shift, found.warnings) == (approx(1), approx((0.7,)), ())
    assert found.growth_rate == approx(0.9 - 0.7**2 / 4, rel=1e-3)
    assert found.critical.value == approx(2 * np.sqrt(0.9), rel=0.005)


def test_a_series_may_give_the_seasons(tmp_path):
    (path := tmp_path / "r.csv").write_text("t,r\n0,0\n1,2\n2,0\n")
    warming = scenario(f"r - {NICHE}", {"r": 1}).set({"r": {"series": str(path)}})
    assert fe.persist(warming, period=2).growth_rate == approx(0.9 - 0.7**2 / 4, rel=1e-3)


def test_a_period_that_the_seasons_lack_is_pointed_out():
    found = fe.persist(scenario(f"1 + sin(2*pi*t) - {NICHE}"), period=1.5)
    assert found.growth_rate == approx(0.9 + 2 / (3 * np.pi) - 0.7**2 / 4, rel=1e-3)
    assert "do not repeat after 1.5" in found.warnings[0]


@pytest.mark.parametrize(
    ("growth", "host"),
    [
        ("1 - 0.05*(x - 30 - c*t - 4*sin(pi*t/2))^2", "1 - v"),
        ("where(cos(pi*t) > 0, 3*box(30 + c*t, 3) - 0.5, -0.5)", "1 - v"),
        ("2*v*niche - 0.7", "1 + 0.9*sin(pi*t) - v"),
        ("2*v*niche - 0.7", "1 + 0.9*sin(pi*t) + 0.5*niche - v"),
    ],
    ids=["swaying", "summers", "seasonal-host", "host-that-enters"],
)
def test_the_rate_is_that_of_a_run(growth, host, tmp_path):
    plant = fe.Species(diffusion=0.1, reaction=f"v*({host} - u)", initial=1)
    both = scenario(growth, {"niche": "exp(-(x - 30 - c*t)^2/30)"}, v=plant)
    result = fe.run(both.set({"until": 40, "save_every": 20}), tmp_path, progress=False)
    totals, found = result.history("u")[0], fe.persist(both, "u")
    assert found.growth_rate == approx(np.log(totals[2] / totals[1]) / 20, rel=0.002)
    assert ("mean season" in "".join(found.warnings)) == ("niche" in host)


@pytest.mark.parametrize(
    "growth",
    [
        "1 - 0.01*(x - 50 - c*(1 + sin(t))*t)^2",
        f"where(sin(t) > 0.95, 1 - 0.01*(x - 50)^2, 1 - {NICHE})",
        f"1 - max(0, sin(t) - 0.9)*x - {NICHE}",
        f"1 + sin(t) - 0.01*t - {NICHE}",
        f"1 - {NICHE} - 3*max(0, 18 + 10*sin(2*pi*t) + 0.08*x - 30)",
        "0.3 + 0.5*sin(2*pi*t) + sin(t - x/10)",
    ],
    ids=["swinging-speed", "fixed-in-summer", "fixed-term-in-summer", "trend", "fixed-heat", "late-season"],
)
def test_what_does_not_repeat_in_the_moving_frame_is_refused(growth):
    with pytest.raises(fe.InputError, match="change in time"):
        fe.persist(scenario(growth))


def test_a_temperature_in_degrees_moves_as_its_anomaly_does():
    degrees, anomaly = (
        fe.persist(scenario(f"2*exp(-({excess})^2/8) - 0.5"))
        for excess in ("24 + 3*sin(2*pi*t) - 0.1*(x - c*t) - 20", "3*sin(2*pi*t) - 0.1*(x - 40 - c*t)")
    )
    assert (degrees.growth_rate, degrees.shift) == (approx(anomaly.growth_rate), approx((0.7,)))


def test_a_season_that_comes_later_in_some_places_stays_a_season_beside_another():
    found = fe.persist(scenario("0.3 + 0.5*sin(6.28*t) + 0.1*sin(6.28*t - x/2)"), period=1)
    assert (found.growth_rate, found.shift) == (approx(0.3, abs=1e-3), None)


def test_a_very_long_wave_is_a_moving_habitat_with_seasons_as_without():
    wave = "5*cos((x - 30 - c*t)/70) - 4.5"
    plain, seasonal = (fe.persist(scenario(wave + season)) for season in ("", " + sin(2*pi*t)"))
    assert (seasonal.growth_rate, seasonal.shift) == (approx(plain.growth_rate, abs=1e-4), approx((0.7,)))
    assert "moves on for good" in seasonal.warnings[-1]
