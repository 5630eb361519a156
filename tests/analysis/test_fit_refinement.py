"""`fit` tells when its cells or steps bias the estimates, and by how much."""

import re

import numpy as np
import pytest

import fem_ecology as fe
from benchmarks import surveys
from benchmarks.surveys import TRUTH, save
from fem_ecology.analysis.fitting import refinement
from fem_ecology.landscape import limits

QUIET = {"jobs": 1, "progress": False}
STRIP = """Point(1) = {0, 0, 0}; Point(2) = {70, 0, 0}; Point(3) = {70, 6, 0}; Point(4) = {0, 6, 0};
Line(1) = {1, 2}; Line(2) = {2, 3}; Line(3) = {3, 4}; Line(4) = {4, 1};
Curve Loop(1) = {1, 2, 3, 4}; Plane Surface(1) = {1};
"""


def exact_survey(path, width=None):
    """Of the exact wave. Each place is read once too high and once too low, so the best fit is the truth."""
    random = np.random.default_rng(0)
    places = {"x": random.uniform(10, 55, 300), "t": random.choice([1.0, 3.0, 6.0, 9.0, 12.0], 300)}
    places |= {"y": random.uniform(0, width, 300)} if width else {}
    columns = {name: np.repeat(column, 2) for name, column in places.items()}
    return save(path, columns | {"density": surveys.wave(columns["x"], columns["t"]) + [0.1, -0.1] * 300})


def advice(found):
    """The values that the warning points to, its factor for the cells, and its tolerance."""
    (warning,) = (one for one in found.warnings if "solver's error" in one)
    *values, factor, tolerance = map(float, re.findall(r"(?:= |cells )([\d.e-]*\d)", warning))
    return dict(zip(found.estimates, values, strict=True)), factor, tolerance


def holds(found, truth):
    return all(low < truth[key] < high for key, (low, high) in found.intervals.items())


@pytest.mark.parametrize("shape", ["interval", "rectangle", "mesh"])
def test_the_bias_of_coarse_cells_is_told_and_the_advice_removes_it(shape, tmp_path):
    (tmp_path / "strip.geo").write_text(STRIP)
    landscape = {
        "interval": fe.interval(70, cell_size=1.4),
        "rectangle": fe.rectangle(70, 6, cell_size=1.5),
        "mesh": fe.mesh(tmp_path / "strip.geo", cell_size=1.5),
    }[shape]
    data = exact_survey(tmp_path / "seen.csv", None if shape == "interval" else 6)
    found = fe.fit(surveys.scenario(landscape), data, [*TRUTH], **QUIET)
    assert not holds(found, TRUTH)
    values, factor, tolerance = advice(found)
    assert abs(values["D"] - TRUTH["D"]) < 0.25 * abs(found.estimates["D"] - TRUTH["D"])

    finer = surveys.scenario(landscape.refined(factor)).set({"solver.tolerance": tolerance})
    found = fe.fit(finer, data, [*TRUTH], **QUIET)
    assert holds(found, TRUTH)
    assert not found.warnings


@pytest.mark.parametrize(("cell_size", "further_runs"), [(1.4, 1), (0.1, 0)])
def test_a_coarser_run_spares_the_finer_only_where_all_is_well(
    cell_size, further_runs, tmp_path, monkeypatch
):
    asked = (
        surveys.scenario(fe.interval(70, cell_size=cell_size)).set({"solver.tolerance": 1e-6}),
        exact_survey(tmp_path / "seen.csv"),
        [*TRUTH],
    )
    plain = fe.fit(*asked, **QUIET)
    monkeypatch.setattr(refinement, "_LARGE", 0)
    screened = fe.fit(*asked, **QUIET)
    assert (screened.warnings, screened.runs) == (plain.warnings, plain.runs + further_runs)


def test_a_release_within_a_cell_is_always_checked_on_finer_cells(tmp_path, monkeypatch):
    factors, refined = [], refinement._refined
    monkeypatch.setattr(refinement, "_LARGE", 0)
    monkeypatch.setattr(refinement, "_refined", lambda given, by: factors.append(by) or refined(given, by))
    scenario = surveys.scenario().set({"events": [{"at": 11, "set": {"u": "u + box(3, 0.1)"}}]})
    fe.fit(scenario, exact_survey(tmp_path / "seen.csv"), [*TRUTH], **QUIET)
    assert min(factors) > 1


def test_the_bias_of_long_steps_is_told(tmp_path):
    model = fe.Model({"u": fe.Species(reaction="r*u*(1 - u)", initial=1e-3)}, {"r": 0.8})
    scenario = fe.Scenario(model, fe.interval(1, cell_size=0.25), until=12).set({"solver.tolerance": 0.03})
    t = np.repeat([6.0, 8.0], 20)
    seen = 1 / (1 + 999 * np.exp(-t)) + [1e-3, -1e-3] * 20
    found = fe.fit(
        scenario, save(tmp_path / "seen.csv", {"x": t / 10, "t": t, "density": seen}), ["r"], **QUIET
    )
    assert not holds(found, {"r": 1})
    assert abs(advice(found)[0]["r"] - 1) < 0.6 * abs(found.estimates["r"] - 1)


def test_a_fit_stands_if_the_finer_mesh_does_not_fit_in_memory(tmp_path, monkeypatch):
    landscape = fe.interval(70, cell_size=0.0987)
    monkeypatch.setattr(limits, "_MOST_NODES", 800)
    found = fe.fit(surveys.scenario(landscape), exact_survey(tmp_path / "seen.csv"), [*TRUTH], **QUIET)
    assert holds(found, TRUTH)
    (warning,) = found.warnings
    assert "could not be checked" in warning
    assert "memory" in warning
