"""`fit`, against an exact travelling wave, closed-form estimates, and SciPy's distributions."""

import json
import math
import re

import numpy as np
import pytest
import rasterio
from scipy import optimize, stats

import fem_ecology as fe
from benchmarks import surveys
from benchmarks.surveys import TRUTH, save

QUIET = {"jobs": 1, "progress": False}


def still(**species):
    """Species that never change from their start, so that estimates have closed forms."""
    model = fe.Model(
        {name: fe.Species(initial=start) for name, start in species.items()}, {"a": 1.0, "b": 1.0}
    )
    return fe.Scenario(model, fe.interval(10, cell_size=1), until=2)


def log_likelihood(kind, found):
    """By SciPy, from the table of observed against fitted."""
    seen, fitted, scatter = found.to_pandas()["observed"], found.to_pandas()["fitted"], found.scatter.get("u")
    if kind in surveys.ARRIVALS:
        errors, since = stats.norm(fitted, scatter), found.to_pandas().get("last_absent", seen)
        chances = np.where(since == seen, errors.pdf(seen), errors.cdf(seen) - errors.cdf(since.fillna(-1e9)))
        return np.log(np.where(found.to_pandas()["censored"], errors.sf(seen), chances)).sum()
    return {
        "normal": lambda: stats.norm.logpdf(seen, fitted, scatter),
        "lognormal": lambda: stats.lognorm.logpdf(seen, scatter, scale=fitted),
        "count": lambda: stats.poisson.logpmf(seen, fitted),
        "presence": lambda: stats.bernoulli.logpmf(seen, fitted),
    }[kind]().sum()


@pytest.mark.parametrize("kind", surveys.KINDS)
def test_the_truth_is_recovered(kind, tmp_path):
    columns, options = surveys.survey(kind, seed=1, size=6000 if kind == "presence" else 2000)
    scenario, keys = (
        (surveys.scenario(K=20), "rD") if kind in surveys.ARRIVALS else (surveys.scenario(), "rDK")
    )
    found = fe.fit(scenario, save(tmp_path / "seen.csv", columns), [*keys], **options, **QUIET)
    for key, (low, high) in found.intervals.items():
        error = math.log(high / low) / (2 * 1.96)
        assert abs(math.log(found.estimates[key] / TRUTH[key])) < 3 * error
        assert error < (0.2 if kind == "presence" else 0.1)
    assert found.log_likelihood == pytest.approx(log_likelihood(kind, found), rel=1e-6)
    assert found.runs < 100
    assert kind == "presence" or not found.warnings


def test_intervals_do_not_end_where_the_stepper_would_change_its_method(tmp_path):
    # Close to these estimates a plain run turns to Chebyshev's method, and the front's tail jumps by 2%.
    columns, options = surveys.survey("lognormal", seed=1, size=2000)
    data = save(tmp_path / "seen.csv", columns)
    found, fine = (
        fe.fit(surveys.scenario().set({"solver.tolerance": tolerance}), data, [*TRUTH], **options, **QUIET)
        for tolerance in (1e-4, 1e-7)
    )
    for key, (low, high) in fine.intervals.items():
        assert found.intervals[key] == pytest.approx((low, high), abs=0.05 * (high - low))


def test_a_straight_line_gets_the_intervals_of_regression(tmp_path):
    x = np.linspace(0, 10, 12)
    seen = 3 + 0.5 * x + np.random.default_rng(0).normal(0, 0.3, 12)
    data = save(tmp_path / "seen.csv", {"x": x, "t": 0 * x + 1, "density": seen})
    found, line = fe.fit(still(u="a + b*x"), data, ["a=0:", "b=0:"], **QUIET), stats.linregress(x, seen)
    for key, value, error in (("a", line.intercept, line.intercept_stderr), ("b", line.slope, line.stderr)):
        assert found.intervals[key] == pytest.approx(
            stats.t.interval(0.95, 10, value, error), abs=0.07 * error
        )


def test_a_curved_valley_gets_the_profile_interval(tmp_path):
    x = np.repeat([1.0, 9.0], 3)
    counts = np.array([2, 4, 3, 6, 8, 7])
    found = fe.fit(
        still(u="a + b*x"),
        save(tmp_path / "seen.csv", {"x": x, "t": 0 * x, "count": counts}),
        ["a", "b"],
        **QUIET,
    )

    def rise(b):
        best = optimize.minimize_scalar(
            lambda a: -stats.poisson.logpmf(counts, a + b * x).sum(), bounds=(0, 20)
        )
        return best.fun + stats.poisson.logpmf(counts, 2.5 + 0.5 * x).sum() - stats.chi2.ppf(0.95, 1) / 2

    # Symmetric in log b, the interval would be 0.2 to 1.2.
    ends = optimize.brentq(rise, 0, 0.5), optimize.brentq(rise, 0.5, 2)
    assert found.intervals["b"] == pytest.approx(ends, abs=0.02)


def test_an_estimate_on_a_plateau_does_not_shorten_the_other_intervals(tmp_path):
    data = save(tmp_path / "seen.csv", surveys.survey("presence", seed=22)[0])
    found = fe.fit(surveys.scenario(), data, [*TRUTH], **QUIET)
    assert found.estimates["D"] < 0.1
    # The truth itself fits well enough to lie within every interval.
    seen = found.to_pandas()
    chances = 1 - np.exp(
        -surveys.survey("presence", seed=22)[0]["effort"] * surveys.wave(seen["x"], seen["t"])
    )
    assert 2 * (found.log_likelihood - stats.bernoulli.logpmf(seen["observed"], chances).sum()) < 3.84
    assert all(low < TRUTH[key] < high for key, (low, high) in found.intervals.items())


def test_each_species_has_its_own_scatter(tmp_path):
    noise = np.random.default_rng(0).normal(0, 1, (2, 50)) * [[0.01], [5]]
    seen = np.array([[2], [100]]) + noise
    columns = {"x": [5] * 100, "t": [1] * 100, "species": ["u"] * 50 + ["v"] * 50, "density": seen.ravel()}
    found = fe.fit(still(u="a", v="b"), save(tmp_path / "seen.csv", columns), ["a", "b"], **QUIET)
    assert [*found.estimates.values()] == pytest.approx(seen.mean(axis=1), rel=1e-3)
    assert [*found.scatter.values()] == pytest.approx(seen.std(axis=1), rel=1e-2)


def test_clumped_counts_widen_the_interval(tmp_path):
    counts = np.random.default_rng(0).negative_binomial(2, 2 / 32, 200)
    data = save(tmp_path / "seen.csv", {"x": [5] * 200, "t": [1] * 200, "count": counts})
    found = fe.fit(still(u="a"), data, ["a"], **QUIET)
    assert np.ptp(found.intervals["a"]) == pytest.approx(2 * 1.96 * stats.sem(counts), rel=0.02)
    assert "widened" in str(found)


def test_detection_and_background_match_a_direct_search(tmp_path):
    random = np.random.default_rng(0)
    x = random.uniform(0, 10, 500)
    seen = random.poisson(0.2 * x + 0.3) > 0
    data = save(tmp_path / "seen.csv", {"x": x, "t": 0 * x, "presence": seen})
    found = fe.fit(still(u="x"), data, ["survey.detection", "survey.background"], **QUIET)
    direct = optimize.minimize(
        lambda p: -stats.bernoulli.logpmf(seen, 1 - np.exp(-p[0] * x - p[1])).sum(),
        [0.2, 0.3],
        method="Nelder-Mead",
    )
    assert [*found.estimates.values()] == pytest.approx(direct.x, rel=0.02)
    assert found.runs == 2  # as given, and finer


def test_the_speed_of_a_front_fixes_only_the_product_of_r_and_D(tmp_path):
    scenario = fe.Scenario.load("fisher").set(
        {"landscape.cell_size": 0.5, "landscape.interval": 140, "until": 70}
    )
    x = np.linspace(70, 120, 25)
    exact = [
        one["arrival"] for one in fe.measure(fe.run(scenario, tmp_path / "run"), "u", 0.5, points=x).series
    ]
    data = save(tmp_path / "seen.csv", {"x": x, "arrival": exact + np.random.default_rng(0).normal(0, 1, 25)})
    found = fe.fit(scenario.set({"r": 0.7}), data, ["r", "D"], threshold=0.5, **QUIET)
    (warning,) = [text for text in found.warnings if "cannot tell r and D apart" in text]
    # The front's delay, which grows as log(t)/r, tilts the valley a little from r * D.
    assert re.search(r"about r \* D(\^0\.[89])?,", warning)
    assert found.estimates["r"] * found.estimates["D"] == pytest.approx(1, rel=0.1)
    assert found.correlations[0][1] < -0.99


@pytest.fixture
def threes(tmp_path):
    seen = 3 + np.random.default_rng(0).normal(0, 0.1, 40)
    return save(tmp_path / "threes.csv", {"x": np.linspace(0, 5, 40), "t": [1] * 40, "density": seen})


@pytest.mark.parametrize(
    ("start", "estimate", "warning"),
    [
        ("a/b^2", ["a", "b"], "only about a^-0.5 * b,"),
        ("a + b*(x > 8)", ["a", "b"], "say little about b"),
        ("a", ["a=0.5:2"], "a lies at its upper bound, 2,"),
        ("a*exp(x/5)", ["a"], "miss the fit alike"),
        ("a*exp(x/5)", ["a"], "worse than a constant"),
    ],
)
def test_what_the_data_cannot_tell_is_said(threes, start, estimate, warning):
    assert warning in str(fe.fit(still(u=start), threes, estimate, **QUIET))


def test_an_estimate_known_to_a_quarter_is_not_called_vague_for_its_tie_to_a_better_one(tmp_path):
    """A straight line in logs, seen far from its intercept."""
    x = np.linspace(7, 10, 40)
    seen = np.exp(0.5 * x + np.random.default_rng(0).normal(0, 0.1, 40))
    path = save(tmp_path / "seen.csv", {"x": x, "t": [1] * 40, "density": seen})
    line = still(u="a*exp(b*x)").set({"landscape.cell_size": 0.1})
    found = fe.fit(line, path, ["a", "b"], likelihood="lognormal", **QUIET)
    exact = stats.linregress(x, np.log(seen))
    reach = stats.t.ppf(0.975, 38) * exact.intercept_stderr * np.array([-1, 1])
    assert found.intervals["a"] == pytest.approx(np.exp(exact.intercept + reach), rel=0.02)
    assert exact.intercept_stderr > 0.1
    assert not found.warnings


def test_later_rows_are_forecast_and_do_not_move_the_fit(tmp_path):
    columns = {"x": [1, 1, 9, 9, 2, 8], "t": [0, 1, 0, 1, 2, 2], "count": [1, 2, 3, 6, 10, 20]}
    found = fe.fit(still(u="a"), save(tmp_path / "seen.csv", columns), ["a"], hold_out_after=1, **QUIET)
    assert found.estimates["a"] == pytest.approx(3, rel=0.02)
    assert found.forecast["naive_error"] == (8**2 + 14**2) / 2
    assert found.forecast["error"] == pytest.approx((7**2 + 17**2) / 2, rel=0.01)


def test_a_value_in_one_habitat_is_estimated(threes):
    by_habitat = {"landscape.habitats.wood.interval": [0, 7], "a": {"default": 9, "wood": 1}}
    found = fe.fit(still(u="a").set(by_habitat), threes, ["a.wood"], **QUIET)
    assert found.estimates["a.wood"] == pytest.approx(3, rel=0.01)


def test_ranks_agree_with_one_process_and_the_fitted_scenario_runs(cli, tmp_path):
    columns, _ = surveys.survey("count", seed=2)
    columns |= {"y": np.linspace(0, 60, 300), "t": np.minimum(columns["t"], 3)}
    columns["count"] = np.random.default_rng(0).poisson(
        columns["effort"] * surveys.wave(columns["x"], columns["t"])
    )
    scenario = surveys.scenario(fe.rectangle(70, 60, cell_size=0.65), D=1.5).set({"until": 3})
    (tmp_path / "wave.toml").write_text(scenario.to_toml())
    data, out = save(tmp_path / "seen.csv", columns), tmp_path / "out"
    done = cli(
        "fit", tmp_path / "wave.toml", "--data", data, "--estimate", "r", "K", "--out", out, "--json", ranks=2
    )
    assert done.returncode == 0, done.stderr
    alone = fe.fit(scenario, data, ["r", "K"], **QUIET)
    assert json.loads(done.stdout)["estimates"] == pytest.approx(alone.estimates, rel=1e-6)

    last = alone.to_pandas()[alone.to_pandas()["t"] == 3]
    density = fe.run(out / "fitted.toml", tmp_path / "run").sample("u", last[["x", "y"]].to_numpy())
    assert last["fitted"].to_numpy() == pytest.approx(density * columns["effort"][last.index], abs=0.02)
    assert {path.name for path in out.glob("fit*")} == {
        "fit.csv",
        "fit.json",
        "fit.png",
        "fitted.csv",
        "fitted.toml",
    }


@pytest.mark.parametrize(
    ("estimate", "options", "message"),
    [
        ([], {}, "nothing to estimate"),
        (["aa"], {}, "Did you mean 'a'"),
        (["events.1.at"], {}, "only parameters"),
        (["species.u.diffusion"], {}, "it is 0"),
        (["a,b"], {}, "spaces"),
        (["b"], {}, "nothing uses it"),
        (["a", "a"], {}, "twice"),
        (["a=2"], {}, "LOW:HIGH"),
        (["a=3:1"], {}, "must be below"),
        (["a=2:"], {}, "outside its bounds"),
        (["species.u.initial"], {}, "not a plain number"),
        (["a"], {"likelihood": "poisson"}, "normal, lognormal"),
        (["a"], {"threshold": 1}, "applies to arrivals"),
        (["a"], {"survey_gap": 1}, "survey_gap: it applies to arrivals"),
        (["a"], {"hold_out_after": 2020}, "earlier time"),
        (["a"], {"hold_out_after": 0.5}, "0 observations"),
    ],
)
def test_mistakes(threes, estimate, options, message):
    with pytest.raises(fe.InputError, match=message):
        fe.fit(still(u="a"), threes, estimate, **options)


def test_an_arrival_just_before_a_cull_is_not_missed(tmp_path):
    def arrival(x):
        starts = 0.15 * np.exp(-x / 8) * (0.4 * np.exp(1.2)) ** np.arange(30)
        waits = np.log(0.2 / starts) / 1.2
        return np.argmax(waits <= 1) + waits[np.argmax(waits <= 1)]

    model = fe.Model({"u": fe.Species(reaction="r*u", initial="0.15*exp(-x/8)")}, {"r": 1.2})
    culls = [{"at": year, "set": {"u": "0.4*u"}} for year in range(1, 8)]
    scenario = fe.Scenario(model, fe.interval(20, cell_size=0.1), until=8, events=culls)
    x = np.linspace(0.3, 19.7, 60)
    exact = np.array([*map(arrival, x)])
    seen = {"x": x, "arrival": exact + np.random.default_rng(0).normal(0, 0.02, 60)}
    found = fe.fit(scenario, save(tmp_path / "seen.csv", seen), ["r"], threshold=0.2, **QUIET)
    assert found.to_pandas()["fitted"].to_numpy() == pytest.approx(exact, abs=0.03)


def test_arrivals_are_fitted_although_the_model_fails_after_its_end(tmp_path):
    species = fe.Species(reaction="r*u", diffusion="1e-6*(1 - t/11)", initial="exp(-x)")
    scenario = fe.Scenario(fe.Model({"u": species}, {"r": 0.8}), fe.interval(8, cell_size=0.05), until=10)
    x = np.linspace(1, 7, 30)
    seen = {"x": x, "arrival": x + np.random.default_rng(0).normal(0, 0.02, 30)}
    found = fe.fit(scenario, save(tmp_path / "seen.csv", seen), ["r"], threshold=1, **QUIET)
    assert found.estimates["r"] == pytest.approx(1, rel=0.005)


@pytest.mark.parametrize("drawn", [True, False], ids=["drawn", "land-cover"])
def test_traps_in_a_narrow_hedge_give_its_preference(drawn, tmp_path):
    """At rest, the densities in two habitats are in the ratio of the preferences."""
    keys = {"habitats": {"hedge": {"box": {"centre": [10.25, 2], "half_widths": [0.25, 2]}}}}
    if not drawn:
        codes = np.tile(1 + (np.arange(40) == 20), (1, 8, 1)).astype("uint8")
        grid = {"width": 40, "height": 8, "count": 1, "transform": rasterio.Affine(0.5, 0, 0, 0, -0.5, 4)}
        with rasterio.open(tmp_path / "map.tif", "w", dtype="uint8", **grid) as file:
            file.write(codes)
        keys = {"cover": {"raster": tmp_path / "map.tif", "classes": {"hedge": [2]}}}
    beetle = fe.Species(diffusion=5, preference="p", initial="n")
    model = fe.Model({"u": beetle}, {"n": 20, "p": {"default": 1, "hedge": 3}})
    scenario = fe.Scenario(model, fe.rectangle(20, 4, cell_size=1, **keys), until=100)
    rng = np.random.default_rng(0)
    x, counts = rng.uniform([10, 8], [10.5, 10], (40, 2)), rng.poisson([100, 20], (40, 2))
    seen = {"x": x.ravel(), "y": rng.uniform(0, 4, 80), "t": [100] * 80, "count": counts.ravel()}
    found = fe.fit(scenario, save(tmp_path / "seen.csv", seen), ["p.hedge", "n"], **QUIET)
    assert found.estimates["p.hedge"] == pytest.approx(counts[:, 0].sum() / counts[:, 1].sum(), rel=0.003)


def test_finds_that_the_model_rules_out_are_named(threes):
    found = fe.fit(still(u="a*(x > 0.5)"), threes, ["a"], likelihood="lognormal", **QUIET)
    assert "next to nothing at 1 of the finds, the first on line 2" in str(found)


def test_a_species_that_was_never_seen_is_refused(tmp_path):
    seen = {"x": [1] * 8, "t": [1] * 8, "species": [*"uuuuvvvv"], "density": [1, 2, 3, 2, 0, 0, 0, 0]}
    with pytest.raises(fe.InputError, match="line 6: every density of this species is 0"):
        fe.fit(still(u="a", v="a"), save(tmp_path / "seen.csv", seen), ["a"], **QUIET)


def test_arrivals_after_the_last_survey_are_modelled_though_there_is_a_series(tmp_path):
    """With u = exp(r t - x), it arrives at x / r. Noise makes some places seem reached early."""
    species = fe.Species(reaction="r*warmth*u", initial="exp(-x)")
    model, line = fe.Model({"u": species}, {"r": 0.8, "warmth": 1}), fe.interval(8, cell_size=0.05)
    x = np.linspace(1, 7, 100)
    seen = x + np.random.default_rng(0).normal(0, 0.7, 100)
    file = save(tmp_path / "seen.csv", {"x": x[seen > 0], "arrival": seen[seen > 0].clip(max=5)})
    plain = fe.Scenario(model, line, until=5)
    found = [
        fe.fit(one, file, ["r"], threshold=1, **QUIET).estimates["r"]
        for one in (plain, plain.set({"warmth": {"series": [[0, 1], [20, 1]]}}))
    ]
    assert found[1] == pytest.approx(found[0], rel=1e-3)


def test_an_estimate_is_printed_to_the_digits_that_its_interval_needs(tmp_path):
    seen = 5712148.7 + np.array([-3, -1, 0, 1, 3])
    data = save(tmp_path / "seen.csv", {"x": np.arange(5), "t": np.ones(5), "density": seen})
    scenario = still(u="a").set({"a": 5712000, "solver.tolerance": 1e-8})
    found = fe.fit(scenario, data, ["a"], **QUIET)
    printed = re.search(r"a +(\S+) +(\S+) to (\S+)", repr(found)).groups()
    assert [*map(float, printed)] == pytest.approx([seen.mean(), *found.intervals["a"]], abs=0.06)


def test_presences_without_absences_are_refused(tmp_path):
    data = save(tmp_path / "seen.csv", {"x": np.arange(5), "t": np.ones(5), "presence": np.ones(5)})
    with pytest.raises(fe.InputError, match="no absences"):
        fe.fit(still(u="a"), data, ["a"], **QUIET)
