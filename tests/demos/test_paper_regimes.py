"""One regime of each model of the papers, on a small landscape."""

import numpy as np
from pytest import approx

import fem_ecology as fe


def run(tmp_path, name, landscape, until, initial, **parameters):
    scenario = fe.Scenario(name, landscape, until=until, parameters=parameters, initial=initial)
    return fe.run(scenario, tmp_path / "run")


def test_the_wake_of_the_mutualists_turns_irregular(tmp_path):
    start = {
        "u1": "5*box(130, 130, 7.5, 10)",
        "u2": "5*box(130, 130, 7.5, 10)",
        "v": "12*box(132.5, 135, 5, 2.5)",
    }
    result = run(tmp_path, "mutualism", fe.rectangle(260, 260, cell_size=1), 60, start, delta=1.15)
    found = fe.measure(result, "u2", 1)
    assert found.regime == "irregular_wake"
    assert found.anisotropy < 1.1

    def around(radius):
        angles = np.linspace(0, 2 * np.pi, 200)
        return result.sample("u2", 130 + radius * np.column_stack([np.cos(angles), np.sin(angles)]))

    assert np.ptp(around(15)) > 10 * np.ptp(around(found.front - 15))


def test_two_prey_form_patches_that_pulse_on_the_spot(tmp_path):
    start = {"u1": "box(45, 45, 15, 15)", "u2": 1, "v": "0.5*box(50, 55, 15, 10)"}
    result = run(
        tmp_path, "two_prey", fe.rectangle(90, 90, cell_size=1), 800, start, r=0.75, chi12=3, delta=0.145
    )
    found = fe.measure(result, "u1", 0.1)
    assert (found.regime, found.patches) == ("stationary_patches", 2)  # as with finite differences


def test_an_outbreak_under_two_predators_is_patchy(tmp_path):
    start = {
        "u": "0.919269 + 4.080731*box(100, 100, 25, 20)",
        "v": 1.778123,
        "w": "0.2*box(110, 105, 10, 15)",
    }
    result = run(tmp_path, "two_predators", fe.rectangle(200, 200, cell_size=1), 500, start)
    found = fe.measure(result, "u", 3)
    assert found.regime == "patchy"
    assert 3 <= found.patches <= 6  # finite differences give 4


def test_a_large_refuge_makes_the_plankton_uniform(tmp_path):
    start = {"N": "0.2 + x/100", "P": "0.5 + y/40"}
    result = run(tmp_path, "plankton", fe.rectangle(30, 40, cell_size=2), 200, start, b=1.2)
    assert fe.measure(result, "N").regime == "uniform"
    assert result.field("N") == approx(0.366934, abs=1e-4)


def test_the_ecotone_settles_on_a_finer_mesh_and_returns_after_a_surge(tmp_path):
    coarse = fe.run(fe.Scenario.load("ecotone").set({"landscape.cell_size": 0.2}), tmp_path / "coarse")
    surge = [{"at": 2000, "set": {"S": "S + 100"}}]
    landscape = fe.interval(100, cell_size=0.1)
    later = fe.Scenario(coarse.scenario.model, landscape, until=5000, start=coarse.path, events=surge)
    result = fe.run(later, tmp_path / "later")
    edge = {t: fe.measure(result, "N1", against="N2", t=t).edge["centre"][0] for t in (0, 1800, 2200, 5000)}
    assert edge[0] == approx(73.4, abs=0.1)
    assert (edge[1800], edge[5000]) == approx((74.357, 74.357), abs=0.02)
    assert edge[2200] > 74.5
    assert fe.measure(result, "N2").regime == "smooth_front"
