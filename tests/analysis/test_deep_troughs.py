"""Species that dwindle together, in patches and on cycles, against SciPy in logarithms."""

import numpy as np
import pytest
from pytest import approx
from scipy.integrate import solve_ivp
from scipy.linalg import expm

import fem_ecology as fe

MEASLES = {"S": "0.02 - 1250*S*I - 0.02*S", "E": "1250*S*I - 45.02*E", "I": "45*E - 73.02*I"}


def model(reactions, parameters=None):
    return fe.Model({name: fe.Species(reaction=text) for name, text in reactions.items()}, parameters)


def in_logarithms(per_head, start, end, **options):
    return solve_ivp(per_head, (0, end), np.log(start), "LSODA", rtol=1e-11, atol=1e-11, **options)


def measles(_, logs):
    s, e, i = np.exp(logs)
    return [0.02 / s - 1250 * i - 0.02, 1250 * s * i / e - 45.02, 45 * e / i - 73.02]


@pytest.mark.parametrize(("starts", "exchange"), [([1], None), ([1, 0.06], 0)])
def test_an_epidemic_returns_from_its_trough_in_each_patch(starts, exchange):
    run = fe.patches(model(MEASLES), initial={"S": starts, "I": 1e-4}, exchange=exchange, until=20)
    for patch, start in enumerate(starts):
        exact = np.exp(in_logarithms(measles, [start, 1e-16, 1e-4], 20, t_eval=run.times).y[2])
        assert run.densities["I"][:, patch] == approx(exact, rel=1e-4, abs=0)
    assert run.densities["I"].min() < 1e-25


@pytest.mark.parametrize("exchange", [0, 0.5])
def test_stages_outlast_a_winter_without_births(exchange):
    stages = model({"J": "b*A - 120*J", "A": "60*J - 60*A"}, {"b": "480*(sin(2*pi*t) < 0)"})
    run = fe.patches(stages, initial={"A": [1, 0]}, exchange=exchange, until=2)
    winter, summer = (expm(np.array([[-120, b], [60, -60]]) / 2) for b in (0, 480))
    exact = (summer @ winter @ summer @ winter)[1, 1] * (1 + np.array([1, -1]) * np.exp(-4 * exchange)) / 2
    assert run.final["A"] == approx(exact, rel=1e-6, abs=0)


@pytest.mark.parametrize("capacity", [8, 20, 60])
def test_a_cycle_whose_stages_dip_together(capacity):
    def per_head(_, logs):
        prey, predators = np.exp(logs[:2]).sum(), np.exp(logs[2])
        loss, ratio = prey / capacity + predators / (1 + prey), np.exp(logs[0] - logs[1])
        return [2 / ratio - 1 - loss, ratio - 0.5 - loss, prey / (1 + prey) - 0.2]

    loss = "((J + A)/K + P/(1 + J + A))"
    rates = {"J": f"2*A - J - J*{loss}", "A": f"J - 0.5*A - A*{loss}", "P": "(J + A)*P/(1 + J + A) - 0.2*P"}
    [cycle] = fe.analyse(model(rates, {"K": capacity})).cycles
    exact = in_logarithms(
        per_head, [1, 1, 1], 40 * capacity + 400, max_step=2, events=lambda _, logs: logs[2]
    )
    assert cycle.stable and cycle.period == approx(exact.t_events[0][-1] - exact.t_events[0][-3], rel=1e-6)
    assert cycle.least["J"] == approx(np.exp(exact.y[0, exact.t > 400].min()), rel=0.01, abs=0)


@pytest.mark.parametrize("exposed", [0, 1e-3])
def test_a_start_far_below_the_later_peak_costs_no_accuracy(exposed):
    run = fe.patches(model(MEASLES), initial={"S": 1, "E": exposed, "I": 1e-18}, until=10)
    exact = in_logarithms(measles, [1, exposed or 1e-30, 1e-18], 10, t_eval=run.times)
    assert run.densities["I"][:, 0] == approx(np.exp(exact.y[2]), rel=1e-4, abs=0)


def test_stages_spread_into_empty_patches_from_a_late_release():
    stages = model({"J": "2*A - J", "A": "J - 0.5*A"})
    scenario = fe.Scenario(stages, until=1002, events=[{"at": 1000, "set": {"A": "x < 1"}}])
    run = fe.patches(scenario, at=[0] + [2] * 9, exchange=0.1, links="chain")
    links = np.eye(10, k=1) + np.eye(10, k=-1)
    moved = expm(0.2 * (links - np.diag(links.sum(axis=0))))[0]
    assert run.final["A"] == approx(expm(2 * np.array([[-1, 2], [1, -0.5]]))[1, 1] * moved, rel=1e-7)
