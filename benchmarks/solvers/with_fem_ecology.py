"""fem-ecology, through its public interface."""

import tempfile
from pathlib import Path

import numpy as np

import fem_ecology as fe
from benchmarks.problems import Problem, Solution
from benchmarks.runs import scenario_file, scenario_of

DEFAULT_TOLERANCE = 1e-4
SCHEMES = [
    {"tolerance": tolerance}
    for tolerance in (1e-1, 5e-2, 3e-2, 2e-2, 1e-2, 7e-3, 5e-3, 3e-3, 1e-3, DEFAULT_TOLERANCE)
]


def label(settings: dict) -> str:
    return "fem-ecology, default tolerance" if settings["tolerance"] == DEFAULT_TOLERANCE else "fem-ecology"


def efforts(problem: Problem, **_) -> list[dict]:
    return [{}]  # it chooses its own steps


def solve(problem: Problem, *, spacing: float, tolerance: float) -> Solution:
    with tempfile.TemporaryDirectory() as folder:
        scenario = scenario_file(scenario_of(problem, spacing, tolerance=tolerance), Path(folder))
        try:
            result = fe.run(scenario, Path(folder, "out"), progress=False)
        except fe.SolverError:
            return Solution(np.zeros(1), np.zeros(1), np.array([np.nan]), 0)
        densities = np.array([result.field(name) for name in problem.species])
        return Solution(*np.array(result.points).T, densities, result.info["seconds"]["step"])
