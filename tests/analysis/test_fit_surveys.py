"""`fit` on records as field surveys keep them."""

import numpy as np
import pandas
import pytest

import fem_ecology as fe
from benchmarks.surveys import save
from tests.analysis.test_fit import QUIET, log_likelihood, still

GROWING = fe.Scenario(
    fe.Model({"u": fe.Species(reaction="r*u", initial="exp(-x)")}, {"r": 0.7}),
    fe.interval(10, cell_size=0.5),
    until=8,
)


@pytest.mark.parametrize("later", ["no rows", "the same arrival", "each year"])
def test_a_log_of_visits_gives_the_fit_of_one_row_a_site(later, tmp_path):
    places = np.arange(2, 10, 0.5)
    arrivals = np.ceil(places + np.random.default_rng(0).normal(0, 0.7, len(places)))
    sites = [(x, 8, "") if t > 8 else (x, t - 1, t) for x, t in zip(places, arrivals, strict=True)]
    visits = [
        (x, year, "" if year < t else year if later == "each year" else t)
        for x, t in zip(places, arrivals, strict=True)
        for year in range(1, 9)
        if year <= t or later != "no rows"
    ]
    plain, logged = (
        fe.fit(GROWING, save(tmp_path / "seen.csv", columns), ["r"], threshold=1, **QUIET)
        for rows, clock in ((sites, "last_absent"), (visits, "t"))
        for columns in [dict(zip(("x", clock, "arrival"), zip(*rows, strict=True), strict=True))]
    )
    assert plain.estimates["r"] == pytest.approx(1, rel=0.1)
    assert (logged.observations, logged.intervals) == (len(places), plain.intervals)
    assert "Repeated visits" in logged.warnings[0]


@pytest.mark.parametrize("scatter", [0, 0.4])
@pytest.mark.parametrize("surveys", ["yearly", "four a site", "one a site"])
def test_arrivals_between_surveys_give_the_true_rate(surveys, scatter, tmp_path):
    """With u = exp(r t - x), it arrives at x / r."""
    chance = np.random.default_rng(0)
    x = chance.uniform(1, 10, 300)
    came = (x + scatter * chance.normal(size=300))[:, None]
    visits = (
        np.arange(9) if surveys == "yearly" else chance.uniform(0, 8, (300, 4 if "four" in surveys else 1))
    )
    columns = {
        "x": x,
        "Last absent": np.fmax.reduce(np.where(visits < came, visits, np.nan), axis=1),
        "First present": np.fmin.reduce(np.where(visits >= came, visits, np.nan), axis=1),
    }
    if surveys == "one a site":
        columns["Last absent"] = np.nan_to_num(columns["Last absent"])  # known to be absent at the start
    fine = GROWING.set({"landscape.cell_size": 0.1})
    found = fe.fit(fine, save(tmp_path / "seen.csv", columns), ["r"], tmp_path / "fit", threshold=1, **QUIET)
    low, high = found.intervals["r"]
    assert 0.92 < low < 1 < high < 1.08
    assert all("at any earlier time" in warning for warning in found.warnings)
    if scatter:
        assert found.scatter["u"] == pytest.approx(scatter, rel=0.35)
        assert found.log_likelihood == pytest.approx(log_likelihood("arrival", found), rel=1e-6)


@pytest.mark.parametrize("as_log", [False, True])
def test_the_first_survey_finds_what_came_long_before(as_log, tmp_path):
    rows = [(x, year, year if year > x else "") for x in np.linspace(1, 7.9, 60) for year in range(5, 9)]
    rows = rows if as_log else [(x, "", max(5, np.ceil(x))) for x in np.linspace(1, 7.9, 60)]
    data = save(tmp_path / "seen.csv", dict(zip(("x", "t", "arrival"), zip(*rows, strict=True), strict=True)))
    found = fe.fit(GROWING.set({"landscape.cell_size": 0.1}), data, ["r"], threshold=1, survey_gap=1, **QUIET)
    assert found.estimates["r"] == pytest.approx(1, rel=0.01)


@pytest.mark.parametrize("landscape", [GROWING.landscape, fe.rectangle(10, 2, cell_size=0.5)])
def test_a_species_that_has_arrived_nowhere_is_drawn(landscape, tmp_path):
    species = {"u": fe.Species(reaction="r*u", initial="exp(-x)"), "v": fe.Species(initial=0.1)}
    both = fe.Scenario(fe.Model(species, {"r": 0.7}), landscape, until=8)
    columns = {
        "x": [*range(1, 7)],
        "y": [1] * 6,
        "t": [8] * 6,
        "species": [*"uuuuuv"],
        "arrival": [1, 2, 3, 4, 5, ""],
    }
    found = fe.fit(both, save(tmp_path / "seen.csv", columns), ["r"], tmp_path / "fit", threshold=1, **QUIET)
    assert found.estimates["r"] == pytest.approx(1, rel=0.03) and (tmp_path / "fit" / "fit.png").exists()


def test_the_warning_of_yearly_arrivals_names_the_cure(tmp_path):
    x = np.linspace(1, 7.9, 60)
    data, fine = save(tmp_path / "seen.csv", {"x": x, "arrival": np.ceil(x)}), {"landscape.cell_size": 0.1}
    late, cured = (
        fe.fit(GROWING.set(fine), data, ["r"], threshold=1, survey_gap=gap, **QUIET) for gap in (None, 1)
    )
    assert late.estimates["r"] < 0.93 and "--survey-gap 1," in str(late)
    assert cured.estimates["r"] == pytest.approx(1, rel=0.01) and not cured.warnings


def test_arrivals_that_were_timed_between_the_visits_of_a_log_stay_exact(tmp_path):
    rows = [(x, year, x if year > x else "") for x in np.arange(1.5, 8) for year in range(1, 9)]
    columns = dict(zip(("x", "t", "arrival"), zip(*rows, strict=True), strict=True))
    found = fe.fit(GROWING, save(tmp_path / "seen.csv", columns), ["r"], threshold=1, **QUIET)
    assert found.estimates["r"] == pytest.approx(1, rel=0.01) and "last_absent" not in found.rows[0]


@pytest.mark.parametrize("visits", [[8] * 7, [8, 7.9, 8, 8, 8, 7.9, 8], [2.5, 3.5, 5, 5, 7, 8, 8]])
def test_traps_side_by_side_all_count(visits, tmp_path):
    columns = {"x": [3, 3, 5, 5, 7.5, 7.5, 7.5], "t": visits, "arrival": [2.5, 3.5, 5, 5, 7, "", ""]}
    found = fe.fit(GROWING, save(tmp_path / "seen.csv", columns), ["r"], threshold=1, **QUIET)
    assert found.observations == 7
    assert ("Each row counts" in str(found)) == (len({*visits}) > 1)


def test_a_survey_in_decimal_years_comes_after_an_event_of_the_same_time(tmp_path):
    culled = still(u=10).set({"events": [{"at": 0.3, "set": {"u": "a*u"}}]})
    data = save(tmp_path / "seen.csv", {"x": [1, 2, 3], "year": [2014.3] * 3, "count": [3, 4, 5]})
    assert fe.fit(culled, data, ["a"], origin=2014, **QUIET).estimates["a"] == pytest.approx(0.4, rel=0.02)


def test_a_species_that_was_not_surveyed_before_gives_no_skill(tmp_path):
    columns = {"x": [1] * 5, "t": [1, 1, 1, 2, 2], "species": [*"uuuuv"], "count": [3, 4, 5, 7, 100]}
    found = fe.fit(still(u="a", v=90), save(tmp_path / "seen.csv", columns), ["a"], hold_out_after=1, **QUIET)
    assert (found.forecast["observations"], found.forecast["naive_error"]) == (1, 9)
    assert "not surveyed before" in found.warnings[0]


@pytest.mark.parametrize("effort", [1, 0.1])
def test_a_change_of_effort_in_presences_is_pointed_out(effort, tmp_path):
    columns = {
        "x": range(6),
        "t": [1] * 4 + [2] * 2,
        "presence": [1, 0] * 3,
        "effort": [1] * 4 + [effort] * 2,
    }
    found = fe.fit(still(u="a"), save(tmp_path / "seen.csv", columns), ["a"], hold_out_after=1, **QUIET)
    assert ("times the effort" in "".join(found.warnings)) == (effort < 1)


@pytest.mark.parametrize(
    ("times", "options"),
    [
        ([2014.5, 2015, 2016], {"origin": 2014, "hold_out_after": 2015}),
        ([2014.5, 2015, 2016], {"origin": 2014, "hold_out_after": 1}),
        (
            ["2014-05-01", "2014-05-02", "2014-05-03"],
            {"origin": "2014-05-01", "unit": "day", "hold_out_after": "2014-05-02"},
        ),
    ],
    ids=["year", "t", "date"],
)
def test_surveys_are_held_out_after_a_year_or_a_date(times, options, tmp_path):
    rows = "".join(f"{x},{t},{count}\n" for t, count in zip(times, (4, 8, 50), strict=True) for x in (0, 1))
    (tmp_path / "seen.csv").write_text(f"x,time,count\n{rows}")
    found = fe.fit(still(u="a"), tmp_path / "seen.csv", ["a"], **options, **QUIET)
    assert [row["observed"] for row in found.rows if row["held_out"]] == [50, 50]


def test_a_zero_for_never_is_pointed_out(tmp_path):
    columns = {"x": [10, 20, 30, 40, 50], "arrival": [3, 8, 13, 18, 0]}
    found = fe.fit("fisher", save(tmp_path / "seen.csv", columns), ["r"], threshold=0.5, **QUIET)
    assert "1 arrivals are at t = 0 but outside the starting range" in " ".join(found.warnings)


def test_a_year_among_dates_is_not_taken_for_a_day(tmp_path):
    columns = {"x": [0] * 7, "date": [f"{year}-06-01" for year in range(2015, 2022)], "count": [3] * 7}
    (path := tmp_path / "seen.csv").write_text(pandas.DataFrame(columns).to_csv(index=False))
    with pytest.raises(fe.InputError, match="2016 could be a year.*2016-12-31"):
        fe.fit(still(u="a").set({"until": 3000}), path, ["a"], origin=2014, unit="day", hold_out_after=2016)


def test_calendar_years_are_fitted_as_the_manual_says(tmp_path):
    """It arrives at t = x, and t = 0 is the start of 2005."""
    x = np.linspace(1, 7.9, 60)
    data = save(tmp_path / "seen.csv", {"x": x, "arrival": 2005 + np.floor(x)})
    fine = GROWING.set({"landscape.cell_size": 0.1})
    found = fe.fit(fine, data, ["r"], threshold=1, survey_gap=1, origin=2004, **QUIET)
    assert found.estimates["r"] == pytest.approx(1, rel=0.01)
