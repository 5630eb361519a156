"""The choice of time-stepping method, and the implicit path's preconditioner."""

import subprocess
from argparse import Namespace
from dataclasses import replace
from functools import partial
from itertools import product

from benchmarks.problems import SPIRALS
from benchmarks.runs import run, scenario_of, stepping
from benchmarks.table import figure, row

FISHER = {"diffusion": 1, "reaction": "u*(1 - u)", "initial": "exp(-((x - 30)^2 + (y - 30)^2)/20)"}
PATCHY = "1 + 30*(sin(x/2)*sin(y/3) > 0.2)"


def stiff(options: Namespace) -> list[dict]:
    """`auto` against each method, for animals that rest and roam by turns far faster than they breed."""
    return [_auto_against_each("stiff reactions", _roaming(200 * options.scale**0.5 + 40, 1, 1e5, until=10))]


def graded(options: Namespace) -> list[dict]:
    """`auto` against each method, with a small habitat whose cells are 100 times finer."""
    side = 200 * options.scale**0.5 + 40
    pond = {"disc": {"centre": [35, 35], "radius": 0.2}, "cell_size": 0.01}
    landscape = {"rectangle": [side, side], "cell_size": 1, "habitats": {"pond": pond}}
    scenario = {"until": 10, "species": {"u": FISHER}, "landscape": landscape}
    return [_auto_against_each("cells graded 100 to 1", scenario)]


def krylov(options: Namespace) -> list[dict]:
    """Krylov iterations in the implicit path, as the same square gets 16 times the nodes."""
    side = 10 if options.small else 50
    problems = {
        "spirals": lambda size: scenario_of(replace(SPIRALS, side=side, until=4), size, method="implicit"),
        # So fast that `auto` turns implicit.
        "stiff invasion": lambda size: _roaming(side, size, 1e8, until=4),
        "stiff invasion on patchy land": lambda size: _roaming(side, size, 1e8, until=4, diffusion=PATCHY),
        "stiff invasion in a current": lambda size: _roaming(side, size, 1e8, until=4, velocity=[1, 0.4]),
        "stiff invasion, crowded": lambda size: _roaming(side, size, 1e8, until=4, diffusion="1 + u"),
        "stiff invasion, ecological diffusion": lambda size: _roaming(
            side, size, 1e8, until=4, diffusion=PATCHY, movement="ecological"
        ),
        "stiff invasion with pairing": lambda size: _pairing(side / 2, size),
    }
    # As with cells four times finer, so these go on from where their namesakes end.
    for name, movement in {
        "stiff invasion": {"diffusion": 16},
        "stiff invasion in a current": {"diffusion": 16, "velocity": [4, 1.6]},
        "stiff invasion, crowded": {"diffusion": "16*(1 + u)"},
    }.items():
        problems[f"{name}, 16 times the diffusion"] = partial(_roaming, side, rate=1e8, until=4, **movement)
    rows = []
    for (name, scenario), ranks in product(problems.items(), (1, 2)):
        runs = [run(scenario(size), ranks=ranks) for size in (0.6, 0.15)]
        each = [info["krylov_iterations"] / info["linear_solves"] for info in runs]
        note = "{:.1f} and {:.1f} a solve; ".format(*each)
        note += f"{stepping(runs[1]):.0f} s on {runs[1]['nodes']:,} nodes"
        what = f"Krylov iterations for 16 times the nodes, {name}, {ranks} rank{'s' * (ranks > 1)}"
        rows.append(row(what, each[1] / each[0], "×", "≤ 1.5", note, runs=runs))
    return rows


def _roaming(side: float, cell_size: float, rate: float, until: float, **movement) -> dict:
    species = {
        "u": FISHER | movement | {"reaction": "u*(1 - u - w) - k*(u - w)"},
        "w": FISHER | {"diffusion": 0, "reaction": "k*(u - w)"},
    }
    landscape = {"rectangle": [side, side], "cell_size": cell_size}
    return {"until": until, "parameters": {"k": rate}, "species": species, "landscape": landscape}


def _pairing(side: float, cell_size: float) -> dict:
    pairs, start = "1e8*(u*v - w)", "exp(-((x - 12)^2 + (y - 12)^2)/20)"
    species = {
        "u": {"diffusion": 1, "reaction": f"u*(1 - u) - {pairs}", "initial": start},
        "v": {"diffusion": 1, "reaction": f"-{pairs}", "initial": 1},
        "w": {"diffusion": 0.5, "reaction": pairs, "initial": start},
    }
    landscape = {"rectangle": [side, side], "cell_size": cell_size}
    return {"until": 4, "species": species, "landscape": landscape}


def _auto_against_each(name: str, scenario: dict) -> dict:
    def timed(method, **options):
        return run(scenario | {"save_every": scenario["until"], "solver": {"method": method}}, **options)

    auto = timed("auto")
    by_hand = {}
    for method in ("explicit", "imex", "implicit"):
        try:  # one that takes this long cannot be the best
            by_hand[method] = stepping(timed(method, limit=15 + 1.5 * auto["wall"]))
        except subprocess.TimeoutExpired:
            by_hand[method] = None
    best = min((seconds for seconds in by_hand.values() if seconds), default=stepping(auto))
    times = {"auto": stepping(auto), **by_hand}
    note = ", ".join(
        f"{method} {f'{figure(s)} s' if s else 'stopped as too slow'}" for method, s in times.items()
    )
    return row(f"`auto` against the best method, {name}", stepping(auto) / best, "×", "≤ 2", note, run=auto)
