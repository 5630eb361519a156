"""Explicit steps follow deep troughs of species that feed each other, or that drain through a boundary."""

import math

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.linalg import expm

import fem_ecology as fe
from fem_ecology.start import started

LINE = fe.interval(10, cell_size=1)


def begun(reactions, until, landscape=LINE, **movement):
    species = {
        name: fe.Species(reaction=reaction, initial=initial, diffusion=1, **movement)
        for name, (reaction, initial) in reactions.items()
    }
    return started(fe.Scenario(fe.Model(species), landscape, until=until))


def by_logarithms(rates, start, times):
    def per_head(t, logs):
        return np.array(rates(t, *np.exp(logs))) / np.exp(logs)

    return np.exp(
        solve_ivp(per_head, (0, times[-1]), np.log(start), "LSODA", times, rtol=1e-10, atol=1e-10).y
    )


CASES = {
    "young-and-adults": (
        {"J": ("(2 + 2*sin(t/30))*A - 2*J", 1), "A": ("J - 0.9*A - A*A", 1)},
        lambda t, J, A: ((2 + 2 * math.sin(t / 30)) * A - 2 * J, J - 0.9 * A - A * A),
        [180, 235, 260],
    ),
    "epidemic": (
        {"S": ("0.001*(1 - S) - 5*S*I", 1), "E": ("5*S*I - E", 0.01), "I": ("E - I", 0.01)},
        lambda t, S, E, sick: (0.001 * (1 - S) - 5 * S * sick, 5 * S * sick - E, E - sick),
        [200, 350, 600],
    ),
    "two-sexes": (
        {"J": ("(4 + 3*sin(t/20))*M*F/(M + F) - 2*J", 1), "M": ("J - 2*M", 1), "F": ("J - F - F*F", 1)},
        lambda t, J, M, F: ((4 + 3 * math.sin(t / 20)) * M * F / (M + F) - 2 * J, J - 2 * M, J - F - F * F),
        [100, 130, 170],
    ),
    "fast-stages": (
        {
            "a": ("12*a*(where(t < 20, -1, 1) - a) + 300*(c - a)", 1),
            "b": ("300*(a - b)", 1),
            "c": ("300*(b - c)", 1),
        },
        lambda t, a, b, c: (
            12 * a * (math.copysign(1, t - 20) - a) + 300 * (c - a),
            300 * (a - b),
            300 * (b - c),
        ),
        [19, 30, 45],
    ),
}


@pytest.mark.parametrize("case", CASES)
def test_stages_follow_a_deep_trough(case):
    reactions, rates, times = CASES[case]
    exact = by_logarithms(rates, [initial for _, initial in reactions.values()], times)
    integrator = begun(reactions, times[-1])
    found = np.transpose([integrator.advance(t)[:, 0].copy() for t in times])
    assert exact.min() < 1e-15
    assert found == pytest.approx(exact, rel=0.01, abs=0)


def test_stages_drain_from_a_small_patch_at_the_exact_rate():
    mode, patch = "sin(pi*x/2)", fe.interval(2, cell_size=0.02)
    integrator = begun({"J": ("A - J", mode), "A": ("J - A", 0)}, 30, patch, boundary={"all": {"value": 0}})
    exact = expm(30 * (np.array([[-1, 1], [1, -1]]) - math.pi**2 / 4 * np.eye(2)))[:, 0]
    assert integrator.advance(30).max(axis=1) == pytest.approx(exact, rel=0.1, abs=0)


@pytest.mark.parametrize("growth", [0, 0.1])
def test_one_species_drains_from_a_small_patch_at_the_exact_rate(growth):
    patch, hostile = fe.interval(2, cell_size=0.02), {"all": {"value": 0}}
    integrator = begun({"u": (f"{growth}*u", "sin(pi*x/2)")}, 30, patch, boundary=hostile)
    exact = math.exp(30 * (growth - math.pi**2 / 4))
    assert integrator.advance(30).max() == pytest.approx(exact, rel=0.1, abs=0)


@pytest.mark.parametrize(
    ("reactions", "movement", "exact"),
    [
        ({"J": ("A - J", 0), "A": ("J - A", 0)}, {}, [0, 0]),
        ({"J": ("A - J", 0), "A": ("J - A", 0)}, {"boundary": {"all": {"value": 1}}}, [1, 1]),
        ({"J": ("A - 3*J + (t > 90)", 1), "A": ("J - 3*A", 1)}, {}, [3 / 8, 1 / 8]),
        ({"J": ("A - 30*J", 1), "A": ("J - 30*A", 1)}, {}, [0, 0]),
    ],
    ids=["absent", "fed-by-the-boundary", "fed-by-a-late-source", "doomed"],
)
def test_stages_that_are_fed_or_gone_do_not_hold_the_steps_back(reactions, movement, exact):
    integrator = begun(reactions, 200, **movement)
    assert all(integrator.record.steps < 10_000 for _ in integrator.steps(200))
    assert integrator.state[:, 0] == pytest.approx(exact, rel=1e-3, abs=1e-200)


def test_a_trough_that_auto_hands_to_implicit_steps_is_warned_of():
    u = fe.Species(reaction="r*u*(1 - u)", initial=1, diffusion=1, boundary={"all": {"value": 0}})
    model, respite = fe.Model({"u": u}, {"r": 1}), [{"at": 80, "set": {"r": 20}}]
    integrator = started(fe.Scenario(model, fe.interval(1, cell_size=0.002), until=200, events=respite))
    integrator.advance(200)
    assert integrator.record.method == "implicit"
    assert any("u fell too low" in one for one in integrator.warnings())
