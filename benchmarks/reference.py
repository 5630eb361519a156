"""The answer that every solver is held to: a cosine series, stepped by fourth-order Runge-Kutta.

It shares no code and no method with any solver in the race.
"""

from functools import cache

import numpy as np
from scipy import fft, ndimage

from benchmarks.problems import PROBLEMS, Problem, Solution
from fem_ecology.cache import digest, entry

MODES_AND_STEPS = {"invasion": (320, 500), "spirals": (192, 1000)}


def spectral(problem: Problem, modes: int, steps: int) -> np.ndarray:
    """The final state's cosine coefficients. Diffusion is integrated exactly."""
    dt = problem.until / steps
    k2 = (np.pi * np.arange(modes) / problem.side) ** 2
    half = np.exp(-np.multiply.outer(problem.diffusion, k2[:, None] + k2) * dt / 2)

    def change(coefficients):
        return dt * _coefficients(np.array(problem.reaction(*_values(coefficients, modes))))

    state = _coefficients(problem.initial(*problem.centres(problem.side / modes)))
    for _ in range(steps):
        a = change(state)
        b = change(half * (state + a / 2))
        c = change(half * state + b / 2)
        d = change(half * (half * state + c))
        state = half * (half * (state + a / 6) + (b + c) / 3) + d / 6
    return state


def error(problem: Problem, solution: Solution) -> float:
    """The root-mean-square error over the nodes, relative to the density's own, for the worst species."""
    if not np.all(np.abs(solution.densities) < 1e6):
        return np.inf
    fine = _reference(problem.name)
    margin = 0 if problem.repeats else (problem.side - problem.tile) / 2
    places = (np.array([solution.x.ravel(), solution.y.ravel()]) - margin) * fine.shape[
        1
    ] / problem.tile - 0.5
    mode = "reflect" if problem.repeats else "nearest"
    exact = np.array([ndimage.map_coordinates(field, places, order=1, mode=mode) for field in fine])
    difference = solution.densities.reshape(exact.shape) - exact
    return float(np.max(np.linalg.norm(difference, axis=1) / np.linalg.norm(exact, axis=1)))


def own_error(problem: Problem) -> float:
    """How far the reference is from one with half as many modes and steps again."""
    tile = problem.on_tile()
    modes, steps = (size * 3 // 2 for size in MODES_AND_STEPS[problem.name])
    finer = _values(spectral(tile, modes, steps), modes)
    return error(tile, Solution(*tile.centres(tile.side / modes), finer, 0))


@cache
def _reference(name: str) -> np.ndarray:
    """On a grid so fine that linear interpolation adds nothing."""
    tile = PROBLEMS[name].on_tile()
    probe = tile.reaction(*np.linspace(0.3, 0.9, len(tile.species)).tolist())
    key = digest(tile.start, tile.diffusion, probe, tile.until, tile.side, MODES_AND_STEPS[name])
    folder = entry(
        "benchmarks", key, lambda new: np.save(new / "c.npy", spectral(tile, *MODES_AND_STEPS[name]))
    )
    return _values(np.load(folder / "c.npy"), 2048)


def _coefficients(values: np.ndarray) -> np.ndarray:
    return fft.dctn(values, axes=(1, 2), norm="forward")


def _values(coefficients: np.ndarray, cells: int) -> np.ndarray:
    return fft.idctn(coefficients, s=(cells, cells), axes=(1, 2), norm="forward")
