"""Scenarios and results among the other objects of a Python session."""

import copy
import os
import pickle
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

import fem_ecology as fe


def decay(rate="m", **keys):
    model = fe.Model({"u": fe.Species(reaction=f"-({rate})*u", initial="1 + x + 10*y")}, {"m": 1})
    return fe.Scenario(model, fe.rectangle(2, 2, cell_size=1), **keys)


def test_a_scenario_is_the_same_in_another_process(tmp_path):
    changes = {"events": [{"at": 1, "set": {"r": "2*r"}}], "species.u.boundary": {"left": {"value": 0}}}
    (tmp_path / "sent").write_bytes(pickle.dumps(fe.Scenario.load("fisher").set(changes)))
    script = (
        "import pickle, fem_ecology as fe; sent = pickle.load(open('sent', 'rb'))\n"
        f"assert sent == fe.Scenario.load('fisher').set({changes}) != fe.Scenario.load('fisher')"
    )
    environment = os.environ | {"PYTHONHASHSEED": "7"}
    subprocess.run([sys.executable, "-c", script], cwd=tmp_path, env=environment, check=True)


@pytest.mark.parametrize("clone", [copy.deepcopy, lambda one: pickle.loads(pickle.dumps(one))])  # noqa: S301
def test_copies_give_the_same_answers(clone, tmp_path):
    result = fe.run(clone(decay("m" + " + 0*x" * 150, until=1)), tmp_path / "out")
    assert result.scenario.until == 1
    assert clone(result).sample("u", (1, 1)) == pytest.approx(12 / np.e, rel=1e-3)
    assert clone(fe.measure(result)).to_dict() == fe.measure(result).to_dict()
    with pytest.raises(TypeError, match=r"scenario\.set"):
        clone(result.scenario).model.parameters["m"] = 2


@pytest.mark.parametrize(
    "series",
    [
        np.array([[0, 1], [2, 3]]),
        pd.Series([1, 3], index=[0, 2]),
        pd.DataFrame({"deaths": [1, 3], "Day": [0, 2]}),
        pd.DataFrame({"T": [1, 3], "day": [0, 2]}),
    ],
)
def test_a_series_from_memory(series):
    assert decay(parameters={"m": {"series": series}}).model.parameters["m"].at(1.5) == 2.5


@pytest.mark.parametrize(
    ("series", "message"),
    [
        (np.array([1, 2]), "pairs"),
        (np.float64(1), "pairs"),
        (np.array([[0, 1], [2, np.nan]]), "finite|nan"),
        (pd.DataFrame({"a": [0, 2], "b": [1, 3]}), "two columns"),
        (pd.DataFrame({"t": [0, 2], "a": [1, 3], "b": [1, 3]}), "two columns"),
        (pd.Series([1, 3], index=pd.to_datetime(["2024-01-01", "2024-02-01"])), "dates"),
    ],
)
def test_an_unclear_series_is_refused(series, message):
    with pytest.raises(fe.InputError, match=message):
        decay(parameters={"m": {"series": series}})


def test_a_data_frame_is_read_by_its_names(tmp_path):
    result = fe.run(decay(until=0), tmp_path / "out")
    sites = pd.DataFrame({"site": ["a"], "Y": [0.5], "X": [1.5]})
    for places in (sites, sites.iloc[0], pd.DataFrame([[1.5, 0.5]])):
        assert result.sample("u", places) == pytest.approx([7.5])
    with pytest.raises(fe.InputError, match="not on a map"):
        result.sample("u", pd.DataFrame({"lat": [0.5], "lon": [1.5]}))
    links = pd.DataFrame({"from": [1, 2, 3], "to": [2, 3, 1], "weight": [1, 1, 1]})
    with pytest.raises(fe.InputError, match="list of links"):
        fe.patches(decay(until=1), links=links, exchange=1)
