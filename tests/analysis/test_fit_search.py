"""How `fit` finds its optimum: from poor starts, past failing runs, and not on a ripple."""

import math

import numpy as np
import pytest
from scipy import optimize, stats

import fem_ecology as fe
from benchmarks.surveys import save
from fem_ecology.analysis.fitting import search
from tests.analysis import test_fit
from tests.analysis.test_fit import QUIET, still

threes = test_fit.threes


def test_further_starts_find_a_rival(threes):
    found = fe.fit(still(u="(a - 4)^2"), threes, {"a": (0, 8)}, starts=4, **QUIET)
    assert abs(found.estimates["a"] - 4) == pytest.approx(math.sqrt(3), rel=0.01)
    assert "Other values fit about as well" in str(found)


def test_the_search_steps_back_from_values_that_fail(threes):
    found = fe.fit(still(u="10*sqrt(1.5 - a)"), threes, ["a"], **QUIET)
    assert found.estimates["a"] == pytest.approx(1.41, rel=0.002)


def test_a_start_in_the_wrong_unit_is_no_obstacle(threes):
    for start in ("a/1e4", "a*1e4"):
        found = fe.fit(still(u=start), threes, ["a"], **QUIET)
        assert found.to_pandas()["fitted"].to_numpy() == pytest.approx(3, rel=0.01)


def test_no_answer_is_given_without_convergence(threes, monkeypatch, tmp_path):
    with pytest.raises(fe.SolverError, match="no observation responds"):
        fe.fit(still(u="a*(x > 8)"), threes, ["a"], **QUIET)
    monkeypatch.setattr(search, "_MOST_TRIES", 2)
    monkeypatch.setattr(search, "_LEAP", math.inf)
    with pytest.raises(fe.SolverError, match="did not converge.*Try"):
        fe.fit(still(u="a/1000"), threes, ["a"], tmp_path / "out", **QUIET)
    assert not [*(tmp_path / "out").glob("fit*")]


@pytest.mark.parametrize("offset", [5700, -5700, 5.7e5])
def test_a_place_far_from_the_origin_is_found_as_well_as_a_near_one(offset, tmp_path):
    x = np.linspace(0, 10, 101)
    counts = np.random.default_rng(0).poisson(50 * np.exp(-((x - 5.3) ** 2) / 8))
    scenario = still(u=f"50*exp(-(x + {offset} - a)^2/8)").set({"a": offset + 4, "landscape.cell_size": 0.1})
    found = fe.fit(
        scenario, save(tmp_path / "seen.csv", {"x": x, "t": 0 * x, "count": counts}), ["a"], **QUIET
    )
    direct = optimize.minimize_scalar(
        lambda a: -stats.poisson.logpmf(counts, 50 * np.exp(-((x - a) ** 2) / 8)).sum(), bounds=(4, 6)
    )
    assert found.estimates["a"] - offset == pytest.approx(direct.x, abs=0.005)
    assert np.diff(found.intervals["a"]) == pytest.approx(2 * 1.96 * 2 / counts.sum() ** 0.5, rel=0.1)


def test_a_value_that_would_turn_negative_is_pointed_out(threes):
    with pytest.raises(fe.SolverError, match="is kept positive"):
        fe.fit(still(u="4 + a"), threes, ["a"], **QUIET)
    assert "a has fallen far below" in str(fe.fit(still(u="b + (a + 0.1)*x"), threes, ["a", "b"], **QUIET))


def test_further_starts_reach_far_for_a_sensitive_value(tmp_path):
    x = np.linspace(0, 200, 401)
    counts = np.random.default_rng(0).poisson(50 * np.exp(-((x - 120) ** 2) / 200))
    scenario = still(u="50*exp(-(x - a)^2/200) + 5*exp(-(x - a + 70)^2/2)")
    scenario = scenario.set({"a": 190, "landscape": fe.interval(200, cell_size=0.5)})
    seen = save(tmp_path / "seen.csv", {"x": x, "t": 0 * x, "count": counts})
    assert fe.fit(scenario, seen, ["a"], starts=8, **QUIET).estimates["a"] == pytest.approx(120, abs=1)


def test_a_ripple_in_the_loss_is_not_taken_for_an_optimum(tmp_path):
    """Like a chaotic run, this pattern is wholly different at a slightly other value."""
    x, pattern = np.linspace(0, 10, 201), "3 + x + sin(1e4*a*(1 + x^2))"
    seen = {"x": x, "t": 0 * x, "density": 3 + x + np.sin(1.3e4 * (1 + x**2))}
    with pytest.raises(fe.SolverError, match="means nothing"):
        fe.fit(
            still(u=pattern).set({"landscape.cell_size": 0.05}),
            save(tmp_path / "seen.csv", seen),
            ["a"],
            **QUIET,
        )


def test_further_starts_for_a_northing_stay_near_the_data(tmp_path):
    x = np.linspace(0, 60, 241)
    counts = np.random.default_rng(0).poisson(1 + 50 * np.exp(-((x - 20) ** 2) / 50))
    scenario = still(u="1 + 50*exp(-(x + 5800 - a)^2/50)")
    scenario = scenario.set({"a": 5830, "landscape": fe.interval(60, cell_size=0.25)})
    found = fe.fit(
        scenario, save(tmp_path / "seen.csv", {"x": x, "t": 0 * x, "count": counts}), ["a"], starts=8, **QUIET
    )
    assert found.estimates["a"] == pytest.approx(5820, abs=0.3)
    assert "Only one" not in str(found)


def test_a_better_fit_that_the_intervals_meet_is_taken(tmp_path):
    """The search comes to rest at a = 1, on a terrace just short of the truth."""
    x = np.repeat([1, 9], 25)
    seen = save(tmp_path / "seen.csv", {"x": x, "t": 0 * x, "count": np.repeat([100, 58], 25)})
    scenario = still(u="where(x < 5, 100*a - 4*(a > 1.02), 50 + 8*(a > 1.02))")
    assert fe.fit(scenario, seen, ["a"], **QUIET).estimates["a"] == pytest.approx(1.04, abs=0.002)


@pytest.mark.parametrize("bounds", ["0:", "0:1e5", "-1e5:1e5"])
@pytest.mark.parametrize("start", [1e-6, 0.1, 5e4])
def test_bounds_that_hold_zero_give_the_same_fit_from_any_start(start, bounds, tmp_path):
    x, random = np.linspace(0, 10, 30), np.random.default_rng(0)
    seen = 2000 + 3 * x + random.normal(0, 5, 30)
    data, line = (
        save(tmp_path / "seen.csv", {"x": x, "t": 0 * x + 1, "density": seen}),
        stats.linregress(x, seen),
    )
    found = fe.fit(still(u="a + b*x").set({"a": start}), data, [f"a={bounds}", "b"], **QUIET)
    expected = stats.t.interval(0.95, 28, line.intercept, line.intercept_stderr)
    assert found.intervals["a"] == pytest.approx(expected, abs=0.1 * line.intercept_stderr)


@pytest.mark.parametrize("start", [1e-8, 1e-2])
@pytest.mark.parametrize("slope", [0, -2])
def test_a_slope_that_starts_near_zero_is_found_and_bounded(slope, start, tmp_path):
    x = np.linspace(0, 10, 30)
    seen = 60 + slope * x + np.random.default_rng(0).normal(0, 2, 30)
    data, line = (
        save(tmp_path / "seen.csv", {"x": x, "t": 0 * x + 1, "density": seen}),
        stats.linregress(x, seen),
    )
    found = fe.fit(still(u="a + b*x").set({"a": 55, "b": start}), data, ["a", "b=-5:5"], **QUIET)
    expected = stats.t.interval(0.95, 28, line.slope, line.stderr)
    assert (found.intervals["b"], found.warnings) == (pytest.approx(expected, abs=0.1 * line.stderr), [])


@pytest.mark.parametrize(("start", "estimate"), [(0.001, "b=-1:1"), (-0.01, "b")])
def test_a_widened_interval_does_not_depend_on_the_start(start, estimate, tmp_path):
    x, random = np.linspace(0, 10, 41).round(), np.random.default_rng(0)
    counts = random.poisson(200 * np.exp(0.1 * x) * random.gamma(4, 1 / 4, len(x)))
    data = save(tmp_path / "seen.csv", {"x": x, "t": 0 * x + 1, "count": counts})
    found = fe.fit(still(u="a*exp(b*x)").set({"a": 150, "b": start}), data, ["a", estimate], **QUIET)
    means, design = found.to_pandas()["fitted"].to_numpy(), np.c_[0 * x + 1, x]
    pulls = design @ np.linalg.inv(design.T @ (means[:, None] * design))
    error = np.sqrt((counts - means) ** 2 / (1 - means * (pulls * design).sum(axis=1)) @ pulls[:, 1] ** 2)
    expected = stats.norm.interval(0.95, found.estimates["b"], error)
    assert found.intervals["b"] == pytest.approx(expected, abs=0.1 * error)


def exact_intervals(counts, mean, guess):
    """The 95% profile intervals of two positive parameters of a Poisson mean."""

    def loss(values):
        return -stats.poisson.logpmf(counts, mean(*values)).sum()

    best = optimize.minimize(loss, guess, method="Nelder-Mead", options={"xatol": 1e-8, "fatol": 1e-10})

    def rise(value, index):
        bounds = best.x[1 - index] * np.array([1 / 3, 3])
        least = optimize.minimize_scalar(lambda other: loss(np.roll([value, other], index)), bounds=bounds)
        return least.fun - best.fun - 1.96**2 / 2

    return [
        [optimize.brentq(rise, value, factor * value, (index,)) for factor in (0.3, 2.5)]
        for index, value in enumerate(best.x)
    ]


@pytest.mark.parametrize(
    ("start", "estimate", "starts"),
    [
        ({"a": 2e6}, ["a=0:", "b"], 1),
        ({"a": 2e6}, ["a=-1e7:1e7", "b"], 1),
        ({"a": 2e6}, ["a=0:1e7", "b"], 3),
        ({"a": 8e8}, ["a=0:", "b"], 1),
        ({"a": 8e8}, ["a", "b"], 1),
        ({"a": 8e-5}, ["a", "b"], 1),
        ({"a": 104, "b": 7500}, ["a", "b=0:"], 1),  # only the search for its interval leaves this plateau
    ],
)
def test_a_start_of_quite_another_size_leaves_no_trace(start, estimate, starts, tmp_path):
    x = np.linspace(0, 10, 41).round()
    counts = np.random.default_rng(1).poisson(80 * np.exp(-0.3 * x))
    data = save(tmp_path / "seen.csv", {"x": x, "t": 0 * x + 1, "count": counts})
    found = fe.fit(still(u="a*exp(-b*x)").set({"b": 0.4} | start), data, estimate, starts=starts, **QUIET)
    exact = exact_intervals(counts, lambda a, b: a * np.exp(-b * x), [80, 0.3])
    for key, (low, high) in zip("ab", exact, strict=True):
        assert found.intervals[key] == pytest.approx((low, high), abs=0.025 * (high - low))
    assert not found.warnings


@pytest.mark.parametrize(
    ("slope", "start", "estimate"),
    [(-0.3, -1e-6, "b"), (0.2, -1e-3, "b"), (0, -1e-3, "b"), (0.3, 1e-6, "b=0:"), (-0.3, -1e-6, "b=:0")],
)
def test_a_weak_slope_that_starts_near_zero_needs_no_far_bound(slope, start, estimate, tmp_path):
    x = np.linspace(0, 10, 30)
    seen = 60 + slope * x + np.random.default_rng(0).normal(0, 2, 30)
    data = save(tmp_path / "seen.csv", {"x": x, "t": 0 * x + 1, "density": seen})
    found = fe.fit(still(u="a + b*x").set({"a": 55, "b": start}), data, ["a", estimate], **QUIET)
    line = stats.linregress(x, seen)
    expected = stats.t.interval(0.95, 28, line.slope, line.stderr)
    assert (found.intervals["b"], found.warnings) == (pytest.approx(expected, abs=0.1 * line.stderr), [])
