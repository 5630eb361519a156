"""Travelling waves and spreading patches."""

from functools import cache, partial

import numpy as np

import fem_ecology as fe
from benchmarks.exact.case import Case, one_species, solved
from fem_ecology.models.evaluate import evaluate
from fem_ecology.models.parser import parse
from fem_ecology.start import started

FISHER = ("(1 + exp((x - 30 - 5*t/sqrt(6))/sqrt(6)))^-2", 1, "u*(1 - u)")
PUSHED = ("1/(1 + exp((x - 30 - 0.5*t/sqrt(2))/sqrt(2)))", 1, "u*(1 - u)*(u - 0.25)")
SHARP = ("max(0, 1 - exp((x - 30 - t/sqrt(2))/sqrt(2)))", "u", "u*(1 - u)")


def wave(profile, diffusion, reaction, cell_size, tolerance=1e-7) -> fe.Scenario:
    landscape = fe.interval(70, cell_size=cell_size)
    return one_species(landscape, 4, None, tolerance, diffusion=diffusion, reaction=reaction, initial=profile)


def wave_error(problem, cell_size, tolerance=1e-7):
    """The area between the computed and the exact profile."""
    space, [u] = solved(wave(*problem, cell_size, tolerance))
    exact = evaluate(parse(problem[0]), {"x": space.points[:, 0], "t": 4.0})
    return space.integrals([abs(u - exact)])[0]


@cache
def _finely_stepped():
    return solved(wave(*FISHER, 1.0, 1e-10))[1].copy()


def stepping_error(method, step):
    """Against far finer steps on the same mesh. The tolerance is so loose that `step` is never cut."""
    integrator = started(wave(*FISHER, 1.0).set({"solver.method": method, "solver.tolerance": 0.1}))
    for t in np.arange(1, round(4 / step) + 1) * step:
        integrator.record.dt = step
        state = integrator.advance(t)
    return integrator.space.integrals(abs(state - _finely_stepped()))[0]


def totals(scenario, times):
    integrator = started(scenario)
    return np.array([integrator.space.integrals(integrator.advance(t))[0] for t in times])


def pulled_speed(cell_size):
    """Behind the front u = 1, so the total grows at the front's speed."""
    landscape = fe.interval(500, cell_size=cell_size)
    scenario = one_species(landscape, 201, None, 1e-6, diffusion=1, reaction="u*(1 - u)", initial="box(0, 5)")
    return np.diff(totals(scenario, [199, 201]))[0] / 2


def striped_speed(cell_size):
    """The limit of the speed, fitted with the terms by which a pulled front lags."""
    # A node on a stripe's edge gets the mean of both sides, as it does on a habitat's edge.
    parameters = {"good": "(1 + tanh(1e6*(cos(2*pi*(x - 1)/3) + 0.5)))/2"}
    keys = {"diffusion": "0.5 + 0.5*good", "reaction": "u*(1.5*good - 0.5 - u)", "initial": "box(0, 2)"}
    times = np.arange(40.0, 300.0, 0.5)
    scenario = one_species(fe.interval(480, cell_size=cell_size), 300, parameters, 1e-6, **keys)
    integrator = started(scenario)
    x = integrator.space.points[:, 0]
    places = np.arange(61, 350, 3)
    nodes = np.searchsorted(x, places - cell_size / 2)
    seen = np.array([integrator.advance(t)[0, nodes] for t in times]).T
    arrivals = [np.interp(np.log(0.01), np.log(u[u < 0.1] + 1e-300), times[u < 0.1]) for u in seen]
    terms = np.transpose([places, np.log(places), places**0, places**-0.5])
    return 1 / np.linalg.lstsq(terms, arrivals)[0][0]


def gaussian(cell_size):
    landscape = fe.rectangle(30, 30, cell_size=cell_size)
    start = "exp(-((x - 15)^2 + (y - 15)^2)/2)"
    space, [u] = solved(one_species(landscape, 2, diffusion=1, reaction="0.5*u", initial=start))
    return space, u, np.sum((space.points - 15) ** 2, axis=1)


def gaussian_error(cell_size):
    _, u, squares = gaussian(cell_size)
    return abs(u - np.e / 5 * np.exp(-squares / 10)).max()


def gaussian_variance(axis, cell_size):
    space, u, _ = gaussian(cell_size)
    moment, total = space.integrals([u * (space.points[:, axis] - 15) ** 2, u])
    return moment / total


def gaussian_growth(cell_size):
    space, u, _ = gaussian(cell_size)
    return space.integrals([u])[0] / (2 * np.pi)


SIZES = (0.2, 0.1, 0.05)
CASES = [
    Case("Fisher's wave", "Area between profiles", 0, partial(wave_error, FISHER), SIZES, 2e-3),
    *(
        Case(f"Fisher's wave, {method} steps", "The same, by step", 0, error, (0.1, 0.05, 0.025), 2e-3, order)
        for method, order in (("explicit", 3), ("imex", 3), ("implicit", 3))
        for error in [partial(stepping_error, method)]
    ),
    Case("A pushed front", "Area between profiles", 0, partial(wave_error, PUSHED), SIZES, 1e-3),
    Case("A pulled front", "Speed at t = 200", 2 - 1.5 / 200, pulled_speed, SIZES, 1.5e-3, None),
    Case(
        "Density-dependent movement",
        "Area between profiles",
        0,
        partial(wave_error, SHARP, tolerance=1e-4),
        SIZES,
        5e-3,
    ),
    Case("Skellam's Gaussian", "Largest error", 0, gaussian_error, (0.5, 0.25, 0.125), 2e-3),
    Case("Skellam's Gaussian, along x", "Variance", 5, partial(gaussian_variance, 0), (0.5,), 1e-5, None),
    Case("Skellam's Gaussian, along y", "Variance", 5, partial(gaussian_variance, 1), (0.5,), 1e-5, None),
    Case("Skellam's Gaussian, total", "Growth factor", np.e, gaussian_growth, (0.5,), 1e-5, None),
    Case("Stripes", "Invasion speed", 1.26372, striped_speed, (0.25, 0.125, 0.0625), 2e-3, None),
]
