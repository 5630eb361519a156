"""The benchmarks measure what they claim to."""

import numpy as np
import pytest

from benchmarks import reference, worker
from benchmarks.problems import PROBLEMS, SPIRALS, Solution
from benchmarks.solvers import with_fem_ecology
from benchmarks.table import row
from fem_ecology.models.catalogue import CATALOGUE
from fem_ecology.models.evaluate import evaluate


@pytest.mark.parametrize("problem", PROBLEMS.values(), ids=PROBLEMS)
def test_the_peers_solve_the_catalogues_equations(problem):
    model = CATALOGUE[problem.model]
    state = np.random.default_rng(0).uniform(0, 3, (len(problem.species), 20))
    values = {**model.constants, **dict(zip(problem.species, state, strict=True))}
    for name, expected in zip(problem.species, problem.reaction(*state), strict=True):
        np.testing.assert_allclose(evaluate(model.species[name].reaction, values), expected, atol=1e-12)


def test_our_spirals_approach_the_spectral_ones_at_second_order():
    tile = SPIRALS.on_tile()
    solutions = (with_fem_ecology.solve(tile, spacing=size, tolerance=1e-5) for size in (1, 0.5))
    coarse, fine = (reference.error(tile, solution) for solution in solutions)
    assert fine < tile.bound
    assert 3.3 < coarse / fine < 4.7


def test_the_search_finds_the_cheapest_settings(monkeypatch):
    class Solver:
        SCHEMES = ({},)
        label = staticmethod(lambda settings: "made up")
        efforts = staticmethod(lambda problem, spacing: [{"steps": round(10 * 1.1**k)} for k in range(40)])
        solve = staticmethod(lambda problem, spacing, steps: Solution(spacing, steps, None, 0))

    # With this error, steps / spacing² is least when both terms are half the bound: at 1 and 100.
    monkeypatch.setattr(worker, "error", lambda problem, found: 0.005 * found.x**2 + 0.5 / found.y)
    (best,) = worker.tune(Solver, SPIRALS)
    assert best["error"] <= SPIRALS.bound
    assert best["settings"]["steps"] / best["settings"]["spacing"] ** 2 < 110


def test_a_missed_target_shows():
    assert [row("", value, target="≥ 20")["met"] for value in (19.9, 20)] == [False, True]
    assert [row("", value, target="≤ 2")["met"] for value in (2, 2.1)] == [True, False]
