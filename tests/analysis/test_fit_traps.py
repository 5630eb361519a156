"""`fit` on places that are visited again and again, and on records that hide a mistake."""

import numpy as np
import pytest
from pytest import approx
from scipy.optimize import minimize
from scipy.stats import poisson

import fem_ecology as fe
from benchmarks.surveys import save
from tests.analysis.test_fit import QUIET, still
from tests.analysis.test_fit_surveys import GROWING


def trapped(folder, traps, spread, visits=12):
    """Each trap has its own lasting catch."""
    chance = np.random.default_rng(0)
    counts = chance.poisson(5 * chance.lognormal(0, spread, (traps, 1)), (traps, visits))
    x, t = np.meshgrid(np.linspace(0, 10, traps), np.linspace(0.1, 2, visits), indexing="ij")
    data = save(folder / "seen.csv", {"x": x.ravel(), "t": t.ravel(), "count": counts.ravel()})
    return counts, fe.fit(still(u="a"), data, ["a"], **QUIET)


def test_the_interval_is_that_of_the_mean_of_the_traps(tmp_path):
    counts, found = trapped(tmp_path, 60, 0.5)
    error = counts.mean(axis=1).std(ddof=1) / np.sqrt(60)
    assert np.ptp(found.intervals["a"]) == approx(2 * 1.96 * error, rel=0.02)
    assert "Visits to one place" in found.warnings[0]


@pytest.mark.parametrize(("traps", "spread"), [(60, 0), (15, 0), (15, 0.3)])
def test_few_traps_that_differ_are_warned_of(traps, spread, tmp_path):
    _, found = trapped(tmp_path, traps, spread, visits=30)
    assert ("too narrow" in "".join(found.warnings)) == bool(found.warnings) == (spread > 0)


def test_one_busy_trap_does_not_widen_the_intervals_of_independent_counts(tmp_path):
    x, t = (one.ravel() for one in np.meshgrid(np.linspace(0, 10, 21), np.linspace(0.1, 2, 12)))
    model = fe.Model({"u": fe.Species(reaction="r*u", initial="a*exp(-b*x)")}, {"a": 50, "b": 1.5, "r": 0.4})
    scenario, widened = fe.Scenario(model, fe.interval(10, cell_size=0.1), until=2), 0
    for seed in range(6):
        counts = np.random.default_rng(seed).poisson(60 * np.exp(0.5 * t - 2 * x))
        data = save(tmp_path / "seen.csv", {"x": x, "t": t, "count": counts})
        widened += "Visits to one place" in "".join(fe.fit(scenario, data, ["a", "b", "r"], **QUIET).warnings)
    assert widened == 0


def test_scatter_of_the_gps_does_not_change_the_naive_forecast(tmp_path):
    chance, (x, t) = (
        np.random.default_rng(0),
        (one.ravel() for one in np.meshgrid(np.arange(1, 6), np.arange(8))),
    )
    counts = chance.poisson(np.exp(t - x))
    columns = {"x": x + chance.normal(0, 1e-3, len(x)), "t": t, "count": counts}
    found = fe.fit(GROWING, save(tmp_path / "seen.csv", columns), ["r"], hold_out_after=6, **QUIET)
    assert found.forecast["naive_error"] == approx(np.mean((counts[t == 7] - counts[t == 6]) ** 2))


def test_one_empty_visit_does_not_void_the_gap_between_surveys(tmp_path):
    x = np.arange(1.1, 7, 0.2)
    found_at = np.ceil(x + np.random.default_rng(0).normal(0, 0.4, len(x))).tolist()
    plain = {"x": x, "t": found_at, "arrival": found_at}
    more = {"x": [*x, x[-1]], "t": [*found_at, found_at[-1] - 1], "arrival": [*found_at, ""]}
    first, second = (
        fe.fit(GROWING, save(tmp_path / "seen.csv", columns), ["r"], threshold=1, survey_gap=1, **QUIET)
        for columns in (plain, more)
    )
    assert second.intervals == first.intervals


@pytest.mark.parametrize(
    ("mean", "keeps_zeros", "is_told"), [(1.5, False, True), (1.5, True, False), (9, False, False)]
)
def test_counts_without_their_zeros_are_warned_of(mean, keeps_zeros, is_told, tmp_path):
    counts = np.random.default_rng(0).poisson(mean, 200)
    counts = counts[keeps_zeros | (counts > 0)]
    data = save(
        tmp_path / "seen.csv", {"x": np.linspace(0, 10, len(counts)), "t": 0 * counts + 1, "count": counts}
    )
    found = fe.fit(still(u="a"), data, ["a"], **QUIET)
    assert [warning[:16] for warning in found.warnings] == ["No count is zero"] * is_told


def test_surveys_that_found_nothing_are_refused(tmp_path):
    data = save(tmp_path / "seen.csv", {"x": range(9), "t": [1] * 9, "count": [0] * 9})
    with pytest.raises(fe.InputError, match="nothing was ever found"):
        fe.fit(still(u="a"), data, ["a"], **QUIET)


@pytest.mark.parametrize(
    ("origin", "unit", "is_told"),
    [("2020-03-01", "days", False), ("2020-02-29", "day", True), ("2020-03-01", "week", True)],
)
def test_observations_out_of_step_with_a_series_are_warned_of(origin, unit, is_told, tmp_path):
    (tmp_path / "b.csv").write_text("date,b\n2020-03-01,1\n2020-03-09,2\n")
    dated = {"series": tmp_path / "b.csv", "origin": "2020-03-01", "unit": "day"}
    data = save(tmp_path / "seen.csv", {"x": range(4), "date": ["2020-03-02"] * 4, "count": [3, 4, 5, 2]})
    found = fe.fit(still(u="a*b").set({"b": dated}), data, ["a"], origin=origin, unit=unit, **QUIET)
    assert ("out of step" in "".join(found.warnings)) == is_told


def test_an_end_that_was_not_found_is_not_passed_off_as_one(tmp_path):
    t = np.repeat(np.arange(1, 9), 4)
    counts = np.random.default_rng(11).poisson(5 / (1 + 24 * np.exp(-0.6 * t)))
    model = fe.Model(
        {"u": fe.Species(reaction="r*u*(1 - u/K)", initial="u0")}, {"r": 0.5, "K": 10, "u0": 0.5}
    )
    data = save(tmp_path / "seen.csv", {"x": 0 * t + 2, "t": t, "count": counts})
    found = fe.fit(fe.Scenario(model, fe.interval(4, cell_size=1), until=8), data, ["r", "K", "u0"], **QUIET)
    unlimited = minimize(lambda p: -poisson.logpmf(counts, np.exp(p[0] + p[1] * t)).sum(), [0, 0])
    assert unlimited.fun + found.log_likelihood < 1.96**2 / 2
    assert found.intervals["K"][1] == np.inf or "upper end of the interval of K" in "".join(found.warnings)
