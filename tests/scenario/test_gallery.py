"""Each scenario of the gallery against a result from theory."""

import numpy as np
import pytest
from scipy.optimize import brentq

import fem_ecology as fe


@pytest.fixture
def run(tmp_path):
    def run(name, changes=None):
        scenario = fe.Scenario.load(name).set(changes or {})
        return fe.run(scenario, tmp_path / "out", overwrite=True, progress=False)

    return run


def front_speed(result, species, level, first, last):
    def position(t):
        x, u = result.points[:, 0], result.field(species, t)
        i = np.flatnonzero(u > level)[-1]
        return np.interp(level, u[[i + 1, i]], x[[i + 1, i]])

    return (position(last) - position(first)) / (last - first)


def pulled_speed(r, first, last):
    """The mean speed of a pulled front with D = 1, which lags 2√r t by Bramson's logarithm."""
    return 2 * np.sqrt(r) - 1.5 / np.sqrt(r) * np.log(last / first) / (last - first)


def grows(result, species):
    return result.totals[species].iloc[-1] > result.totals[species].iloc[-2]


def test_fisher(run):
    assert front_speed(run("fisher"), "u", 0.5, 60, 80) == pytest.approx(pulled_speed(1, 60, 80), rel=5e-3)


@pytest.mark.parametrize("a", [0.25, 0.55])
def test_allee(run, a):
    speed = front_speed(run("allee", {"a": a}), "u", 0.5, 100, 200)
    assert speed == pytest.approx((1 - 2 * a) / np.sqrt(2), rel=1e-3)


def test_competition(run):
    result = run("competition")
    np.testing.assert_allclose(result.field("grey") + result.field("red"), 1, atol=1e-6)
    assert front_speed(result, "grey", 0.5, 90, 120) == pytest.approx(pulled_speed(0.5, 90, 120), rel=5e-3)


def test_predator_prey(run):
    transect = {
        "landscape": fe.interval(200, cell_size=0.1),
        "species.P.initial": "0.5*box(0, 3)",
        "until": 80,
    }
    speed = front_speed(run("predator_prey", transect), "P", 0.1, 60, 80)
    assert speed == pytest.approx(pulled_speed(2 / 1.4 - 0.6, 60, 80), rel=5e-3)


def test_rabies(run):
    result = run("rabies")
    survivors = brentq(lambda s: s - 0.5 * np.log(s) - 1, 0.01, 0.5)
    assert result.sample("healthy", [[80]])[0] == pytest.approx(survivors, rel=2e-3)
    assert front_speed(result, "rabid", 0.05, 90, 120) == pytest.approx(pulled_speed(0.5, 90, 120), rel=5e-3)


def test_klausmeier_bands_grow_and_climb_as_the_dispersion_relation_says(run):
    a, m, v, k = 2, 0.45, 182.5, 2 * np.pi / 20
    n = (a + np.sqrt(a**2 - 4 * m**2)) / (2 * m)
    rates = np.linalg.eigvals([[-1 - n**2 + 1j * k * v, -2 * m], [n**2, m - k**2]])
    expected = rates[rates.real.argmax()]

    ripple = {"landscape.interval": 20, "species.plants.initial": f"n0 + 0.01*cos({k}*x)", "until": 3}
    result = run("klausmeier", ripple)
    wave = result.weights * np.exp(-1j * k * result.points[:, 0])
    rate = np.log((wave @ result.field("plants", 3)) / (wave @ result.field("plants", 2)))
    assert expected.real > 0 > expected.imag  # it grows, and moves towards larger x
    assert (rate.real, rate.imag) == pytest.approx((expected.real, expected.imag), rel=0.02)


@pytest.mark.parametrize("factor", [0.99, 1.01])
def test_river_drift(run, factor):
    result = run(
        "river_drift", {"landscape.interval": 2.418399 * factor, "species.u.initial": 1e-4, "until": 10}
    )
    assert grows(result, "u") == (factor > 1)


@pytest.mark.parametrize("factor", [0.99, 1.01])
def test_shifting_climate(run, factor):
    rare = {"L": 2.105569 * factor, "species.u.initial": "1e-4*box(15, 1)", "until": 20, "save_every": 5}
    assert grows(run("shifting_climate", rare), "u") == (factor > 1)


@pytest.mark.parametrize("factor", [0.99, 1.01])
def test_marine_reserve(run, factor):
    reserve = {
        "landscape.habitats.reserve.interval": [14, 14 + np.pi / 2 * factor],
        "species.fish.initial": 1e-4,
    }
    assert grows(run("marine_reserve", reserve), "fish") == (factor > 1)
