"""The demos of `converge`, `sweep` and `fit`, against theory and against their own input."""

import json
import math
import runpy
from pathlib import Path

import pandas
import pytest

DEMOS = Path(__file__).parents[2] / "demos"


@pytest.fixture
def demo(tmp_path, monkeypatch):
    def run(name, *words):
        monkeypatch.setattr("sys.argv", [name, "--out", str(tmp_path), *map(str, words)])
        monkeypatch.setattr("fem_ecology.analysis.studies.crew._cores", lambda: 1)
        runpy.run_path(str(DEMOS / f"{name}.py"), run_name="__main__")
        return tmp_path

    return run


def test_the_extrapolated_speed_is_that_of_theory(demo):
    speed = pandas.read_csv(demo("trusted_speed") / "converge.csv", index_col="figure").loc["speed"]
    exact = 2 - 1.5 / 70  # at the middle of the last quarter of the run
    assert speed["best"] == pytest.approx(exact, rel=0.003)
    assert 0.03 * exact < speed["value"] - exact < speed["error"]


def test_the_reserve_keeps_the_fish_for_which_it_is_long_enough(demo):
    table = pandas.read_csv(demo("reserve_map", "--grid", 2) / "sweep.csv")
    assert table["bisection"].max() == 3
    for run in table.itertuples():
        least = 2 * math.sqrt(run.D / run.r) * math.atan(math.sqrt(2 / run.r - 1))
        assert (run.regime == "extinct") == (least > 4) or abs(least - 4) < 0.08


def test_the_counts_give_back_the_truth(demo):
    estimates = json.loads((demo("fit_counts") / "fit.json").read_text())["estimates"]
    assert estimates == pytest.approx({"r": 0.6, "D": 2.0, "K": 30.0}, rel=0.15)


def test_the_lanternfly_is_fitted_on_the_early_years_only(demo, shared_data):
    surveys = shared_data / "lanternfly_10km.csv"
    out = demo("lanternfly", surveys, "--cell-size", 16)
    years = pandas.read_csv(surveys).dropna(subset="established")["bio_year"]
    record, skill = (
        json.loads((out / "fit.json").read_text()),
        pandas.read_csv(out / "skill.csv", index_col="year"),
    )
    assert (record["observations"], skill.loc["all", "cells"]) == (
        (years <= 2020).sum(),
        (years > 2020).sum(),
    )
    assert skill.loc["all", "skill, naive"] == pytest.approx(record["forecast"]["skill"])
