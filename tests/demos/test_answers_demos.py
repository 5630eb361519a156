"""The demos of `persist`, `steady` and `continue`, on coarse cells."""

import csv
import runpy
import sys
from pathlib import Path

import numpy as np
import pytest
from scipy.integrate import odeint, solve_bvp
from scipy.optimize import brentq
from scipy.special import j0, j1, k0, k1

import fem_ecology as fe

DEMOS = Path(__file__).parents[2] / "demos"


@pytest.fixture
def demo(monkeypatch, tmp_path):
    def run(name, *flags):
        monkeypatch.setattr(sys, "argv", [name, "--out", str(tmp_path), *map(str, flags)])
        runpy.run_path(str(DEMOS / f"{name}.py"), run_name="__main__")
        return tmp_path

    return run


def column(path, name):
    with path.open() as file:
        return np.array([float(row[name] or "nan") for row in csv.DictReader(file)])


def test_the_least_reserve_in_still_water_is_that_of_bessels_functions(demo):
    table = demo("least_reserve", "--cell-size", 0.4, "--current", 0) / "size" / "critical.csv"
    size = np.interp(0, column(table, "growth_rate"), column(table, "size"))
    q = np.sqrt(0.5)
    exact = brentq(lambda R: j1(R) / j0(R) - q * k1(q * R) / k0(q * R), 0.1, 2.4)
    assert 3 * size == pytest.approx(exact, rel=0.01)


def test_the_allee_threshold_solves_the_radial_equation(demo):
    found = fe.open(demo("allee_threshold", "--cell-size", 0.6) / "threshold")
    r = np.linspace(0, 15, 100)
    guess = 0.5 * np.exp(-(r**2) / 25)
    radial = solve_bvp(
        lambda _, u: [u[1], -u[0] * (1 - u[0]) * (u[0] - 0.2)],
        lambda centre, coast: [centre[1], coast[0]],
        r,
        [guess, np.gradient(guess, r)],
        S=np.diag([0, -1]),
    )
    assert radial.y[0, 0] > 0.4
    assert found.field("u") == pytest.approx(radial.sol(np.hypot(*found.points.T))[0], abs=3e-3)


def ecotone_after(*spells):
    """The total of N1 after spells of (sea, duration), by finite differences."""
    x = np.linspace(0, 100, 401)
    ground = 8 - 0.075 * x + 1.5 * np.exp(-(((x - 86) / 3) ** 2))

    def rate(flat, _, g):
        N1, N2, S = u = flat.reshape(-1, 3).T
        local = [
            N1 * (10 / (10 + S) - N1 - 0.75 * N2),
            N2 * (0.5 - 0.8 * N1 - 0.5 * N2),
            0.5 * g + g * N2 / (0.5 + N2) - 0.5 * S,
        ]
        return (local + 0.1 * np.diff(np.pad(u, [(0, 0), (1, 1)], "reflect"), 2) / 0.25**2).T.ravel()

    state = np.ravel([0.7 * (x > 74), x < 74, 0 * x], "F")
    for sea, duration in [(0, 3000), *spells]:
        state = odeint(rate, state, [0, duration], (ground + sea,), ml=3, mu=3, rtol=1e-5, mxstep=10**5)[-1]
    return np.trapezoid(state[::3], x)


def test_the_ecotone_tips_where_finite_differences_do(demo):
    out = demo("ecotone_tipping", "--cell-size", 0.25, "--surges", 0.3, 3, "--precision", 0.04)
    up, down = column(out / "bifurcations.csv", "sea")
    never, least = column(out / "surges.csv", "least_duration")
    assert np.isnan(never) and up > 0.3

    def has_shifted(*spells):
        return ecotone_after(*spells, (0, 20_000)) < 16  # it is 21.8 before, and 10.8 after

    assert not has_shifted((3, 0.95 * least)) and has_shifted((3, 1.05 * least))
    assert not has_shifted((up - 0.005, 1e5)) and has_shifted((up + 0.005, 1e5))
    assert has_shifted((3, 200), (down + 0.005, 1e5)) and not has_shifted((3, 200), (down - 0.005, 1e5))
