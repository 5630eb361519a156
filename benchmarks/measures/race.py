"""fem-ecology and its peers at equal accuracy."""

import json
import subprocess
import sys
import tempfile
from argparse import Namespace
from pathlib import Path

from benchmarks.problems import PROBLEMS
from benchmarks.reference import own_error
from benchmarks.table import figure, markdown, row
from fem_ecology import cache

HERE = Path(__file__).parents[1]
SETTINGS = HERE / "settings.json"
SOLVERS = ("fem-ecology", "devito", "py-pde", "dolfinx")
OURS = "fem-ecology"
# How many times faster we mean to be. Devito is held to this at either order.
TARGETS = {
    "invasion": {"py-pde": "≥ 20", "dolfinx": "≥ 500", "devito": "≥ 1"},
    "spirals": {"devito": "≥ 0.5"},
}


def invasion(options: Namespace) -> list[dict]:
    """The race on an invasion into empty land."""
    return _race("invasion", options)


def spirals(options: Namespace) -> list[dict]:
    """The race on plankton spirals, with the whole domain active."""
    return _race("spirals", options)


def reference(options: Namespace) -> list[dict]:
    """The error of the reference solutions themselves."""
    # Each should be under a hundredth of its bound, which in per cent is the bound's own number.
    return [
        row(f"Error of the reference, {name}", 100 * own_error(problem), "%", f"≤ {problem.bound:g}")
        for name, problem in PROBLEMS.items()
    ]


def tune(solvers: list[str]) -> None:
    """Search for these solvers' settings, and store them."""
    settings = json.loads(SETTINGS.read_text())
    for problem, entrants in settings.items():
        for solver in (solver for solver in solvers if solver in entrants):
            entrants[solver] = _work(solver, problem=problem, tuned=None)
            SETTINGS.write_text(json.dumps(settings, indent=1) + "\n")


def standings(entries: list[dict]) -> str:
    def cells(entry):
        settings = ", ".join(
            f"{key} {value:.3g}" if isinstance(value, float) else f"{key} {value}"
            for key, value in entry["settings"].items()
        )
        seconds = figure(entry["seconds"]) + (" (extrapolated)" if entry.get("extrapolated") else "")
        return entry["label"], seconds, f"{entry['error']:.2%}", f"{entry['nodes']:,}", settings

    ordered = sorted(entries, key=lambda entry: entry["seconds"])
    return markdown(("Solver", "Stepping, s", "Error", "Nodes", "Settings"), map(cells, ordered))


def _race(problem: str, options: Namespace) -> list[dict]:
    bound, tuned = PROBLEMS[problem].bound, json.loads(SETTINGS.read_text())[problem]
    entries = [
        {**entry, "solver": solver}
        for solver in tuned
        if solver == OURS or solver in options.solvers
        for entry in _work(solver, problem=problem, tuned=tuned[solver], small=options.small)
    ]
    ours = [entry for entry in entries if entry["solver"] == OURS and entry["error"] <= bound]
    if not ours:
        raise RuntimeError(f"fem-ecology misses the bound on the error. Run with --tune --solvers {OURS}.")
    seconds = min(entry["seconds"] for entry in ours)

    rows = [row(f"Stepping, {problem}", seconds, "s", note=f"error under {bound:.0%}", entries=entries)]
    for entry in (entry for entry in entries if entry["solver"] != OURS):
        note = f"{figure(entry['seconds'])} s" + (", extrapolated" if entry.get("extrapolated") else "")
        note += ", and the peer misses the bound" if entry["error"] > bound else ""
        what = f"Speed against {entry['label']}, {problem}"
        rows.append(row(what, entry["seconds"] / seconds, "×", TARGETS[problem].get(entry["solver"]), note))
    return rows


def _work(solver: str, **request) -> list[dict]:
    python = _peers_python() if solver in ("devito", "py-pde") else sys.executable
    with tempfile.TemporaryDirectory() as folder:
        answer = Path(folder, "answer.json")
        words = [python, "-m", "benchmarks.worker", json.dumps({"solver": solver, **request}), answer]
        subprocess.run(words, cwd=HERE.parent, check=True, stdout=sys.stderr)
        return json.loads(answer.read_text())


def _peers_python() -> Path:
    """The peers' own environment, made on first use, so that ours keeps its versions."""
    wanted = HERE / "peers.txt"
    home = cache.folder("benchmarks") / f"peers-{cache.digest(wanted, sys.executable)}"
    with cache.locked(home.with_suffix(".lock")):
        if not (home / "complete").exists():
            print(f"Installing the peers in {home}", file=sys.stderr)
            subprocess.run([sys.executable, "-m", "venv", "--clear", home], check=True)
            subprocess.run([home / "bin/pip", "install", "--quiet", "-r", wanted], check=True)
            (home / "complete").touch()
    return home / "bin/python"
