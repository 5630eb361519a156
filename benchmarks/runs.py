"""Scenarios as plain tables, and runs of them in a process of their own."""

import json
import os
import re
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import tomli_w

from benchmarks.problems import Problem

ALL_RANKS = os.environ | {"FEM_ECOLOGY_ALL_RANKS": "1"}


def scenario_of(problem: Problem, cell_size: float, *, middle: float | None = None, **solver) -> dict:
    """One of the race's problems as the content of a scenario file."""
    centre = str(problem.side / 2 if middle is None else middle)
    starts = zip(problem.species, problem.start, strict=True)
    return {
        "model": problem.model,
        "until": problem.until,
        "save_every": problem.until,
        "species": {name: {"initial": re.sub(r"\bc\b", centre, text)} for name, text in starts},
        "landscape": {"rectangle": [problem.side, problem.side], "cell_size": cell_size},
        "solver": solver,
    }


def side_for(nodes: float, cell_size: float) -> float:
    """The side of the square that equilateral cells fill with about that many nodes."""
    return round(cell_size * (nodes * 3**0.5 / 2) ** 0.5)


def scenario_file(scenario: dict, folder: Path) -> Path:
    path = folder / "scenario.toml"
    path.write_text(tomli_w.dumps(scenario))
    return path


def command(*arguments: object, ranks: int = 1, limit: float = 600, env: dict | None = None) -> float:
    """Run fem-ecology, and return the seconds from start to exit."""
    launcher = ["mpirun", "-n", str(ranks)] if ranks > 1 else []
    words = [*launcher, sys.executable, "-m", "fem_ecology", *map(str, arguments)]
    began = time.perf_counter()
    with subprocess.Popen(
        words, env=env, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, text=True
    ) as process:
        try:
            _, messages = process.communicate(timeout=limit)
        except subprocess.TimeoutExpired:
            process.terminate()  # mpirun passes this on, so that no rank is left running
            try:
                process.communicate(timeout=10)
            except subprocess.TimeoutExpired:
                process.kill()
            raise
    if process.returncode:
        raise RuntimeError(f"{' '.join(words)} failed:\n{messages}")
    return time.perf_counter() - began


def run(scenario: dict, **options) -> dict:
    """The run.json of a run, with its whole time added as `wall`."""
    with tempfile.TemporaryDirectory() as folder:
        out = Path(folder, "out")
        wall = command("run", scenario_file(scenario, Path(folder)), "--out", out, **options)
        return {**json.loads((out / "run.json").read_text()), "wall": wall}


def in_turn(*jobs: tuple[dict, int] | tuple[dict, int, dict], repeats: int) -> list[dict]:
    """The fastest `run` of each scenario on its ranks, perhaps in an environment of its own.

    They take turns, so a slow minute hits them all.
    """
    rounds = [
        [run(scenario, ranks=ranks, env=dict(*env) or None) for scenario, ranks, *env in jobs]
        for _ in range(repeats)
    ]
    return [
        min(tries, key=stepping) | {"all_steppings": [*map(stepping, tries)]}
        for tries in zip(*rounds, strict=True)
    ]


def stepping(info: dict) -> float:
    return info["seconds"]["step"]


def nanoseconds(info: dict) -> float:
    """The cost of one node in one stage."""
    return 1e9 * stepping(info) / info["nodes"] / info["stages"]
