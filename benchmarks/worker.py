"""Tunes or times one solver on one problem, in that solver's own environment.

Started by measures/race.py. The request is JSON on the command line, and the answer is written to a file.
"""

import json
import math
import sys
from importlib import import_module
from pathlib import Path
from types import ModuleType

from benchmarks.problems import PROBLEMS, Problem
from benchmarks.reference import error

COARSEST, FINEST = 4, 0.2
HOPELESS = 2.5  # the search gives up on runs this much slower than another scheme's best
CONTENDS = 1.6  # a scheme that was this much slower than its solver's best on the tile is not timed again
ENOUGH_SECONDS = 6  # shorter runs are repeated, and the fastest counts


def tune(solver: ModuleType, problem: Problem) -> list[dict]:
    """For each scheme, the cheapest spacing and step that keep within the bound."""
    found, quickest = [], {}
    for scheme in solver.SCHEMES:
        label = solver.label(scheme)
        if trial := _cheapest(solver, problem, scheme, HOPELESS * quickest.get(label, math.inf)):
            found.append(trial)
            quickest[label] = min(trial["seconds"], quickest.get(label, math.inf))
    return found


def race(solver: ModuleType, problem: Problem, tuned: list[dict]) -> list[dict]:
    """The fastest settings under each of the solver's labels, with a coarser and a finer run for the plot."""
    entries = []
    for label in dict.fromkeys(solver.label(trial["settings"]) for trial in tuned):
        own = [trial for trial in tuned if solver.label(trial["settings"]) == label]
        quickest = min(trial["seconds"] for trial in own)
        contenders = [trial for trial in own if trial["seconds"] <= CONTENDS * quickest]
        if hasattr(solver, "SAMPLED_STEPS"):
            best, curve = _extrapolated(solver, problem, contenders[0]), []
        else:
            timed = [_within_bound(solver, problem, trial["settings"]) for trial in contenders]
            best = min(timed, key=lambda trial: (trial["error"] > problem.bound, trial["seconds"]))
            curve = [_timed(solver, problem, _scaled(best["settings"], factor)) for factor in (1.25, 0.8)]
        entries.append({"label": label, **best, "curve": [point for point in curve if point["error"] < 10]})
    return entries


def _cheapest(solver: ModuleType, problem: Problem, scheme: dict, patience: float) -> dict | None:
    tile, solve = problem.on_tile(), getattr(solver, "rehearse", solver.solve)
    common = math.gcd(int(problem.side), int(problem.tile))  # spacings divide both squares
    best, best_cost, cells = None, math.inf, math.ceil(common / COARSEST)
    while (spacing := common / cells) >= FINEST:
        errors, steps = [], []
        for effort in solver.efforts(tile, spacing=spacing, **scheme):
            steps.append(effort.get("steps", 1))
            cost = steps[-1] / spacing**2
            if cost >= best_cost:
                break
            settings = {**scheme, "spacing": spacing, **effort}
            solution = solve(tile, **settings)
            errors.append(error(tile, solution))
            print(f"  {settings}: error {errors[-1]:.3g}", file=sys.stderr, flush=True)
            if errors[-1] <= problem.bound:
                best, best_cost = (
                    {"settings": settings, "error": errors[-1], "seconds": solution.seconds},
                    cost,
                )
                break
            if solution.seconds > patience or _out_of_reach(errors, steps, problem.bound):
                break
        if not errors or (len(errors) == 1 and solution.seconds > patience):
            break
        # No scheme here converges faster than the sixth power of the spacing, so none is stepped over.
        excess = min(*errors, 1) / problem.bound if min(errors) < math.inf else 2
        cells = max(cells + 1, math.floor(cells * max(1.03, excess ** (1 / 6))))
    return best


def _out_of_reach(errors: list[float], steps: list[int], bound: float) -> bool:
    """Whether no number of steps will do. Of all schemes, one of first order has the most left to gain."""
    if errors[-1] > 1:  # unstable, as far as one can tell
        return len(errors) >= 12
    if len(errors) < 2:
        return False
    left_to_gain = (errors[-2] - errors[-1]) * steps[-2] / (steps[-1] - steps[-2])
    return errors[-1] - left_to_gain > bound


def _timed(solver: ModuleType, problem: Problem, settings: dict) -> dict:
    solution = solver.solve(problem, **settings)
    seconds = [solution.seconds]
    # A solver with a stand-in compiles at every call, which makes repeats too dear.
    while len(seconds) < 5 and sum(seconds) < ENOUGH_SECONDS and not hasattr(solver, "rehearse"):
        seconds.append(solver.solve(problem, **settings).seconds)
    return {
        "settings": settings,
        "nodes": solution.x.size,
        "error": error(problem, solution),
        "seconds": min(seconds),
    }


def _within_bound(solver: ModuleType, problem: Problem, settings: dict) -> dict:
    """Settings from the tile may just miss on the full square, whose nodes fall elsewhere."""
    for attempt in range(4):
        trial = _timed(solver, problem, _scaled(settings, 0.97**attempt))
        if trial["error"] <= problem.bound:
            break
    return trial


def _extrapolated(solver: ModuleType, problem: Problem, trial: dict) -> dict:
    """The error is that of the whole run on the tile."""
    settings = trial["settings"]
    solution = solver.solve(problem, **settings, only=solver.SAMPLED_STEPS)
    seconds = solution.seconds * settings["steps"] / solver.SAMPLED_STEPS
    return {**trial, "nodes": solution.x.size, "seconds": seconds, "extrapolated": True}


def _scaled(settings: dict, factor: float) -> dict:
    """Cells `factor` times as large, and steps as close to the limit of stability as they were."""
    steps = {"steps": math.ceil(settings["steps"] / factor**2)} if "steps" in settings else {}
    return {**settings, "spacing": settings["spacing"] * factor, **steps}


def main(request: dict, answer: Path) -> None:
    solver = import_module(f"benchmarks.solvers.with_{request['solver'].replace('-', '_')}")
    problem = PROBLEMS[request["problem"]]
    if request["tuned"] is None:
        found = tune(solver, problem)
    else:
        found = race(solver, problem.on_tile() if request["small"] else problem, request["tuned"])
    answer.write_text(json.dumps(found))


if __name__ == "__main__":
    main(json.loads(sys.argv[1]), Path(sys.argv[2]))
