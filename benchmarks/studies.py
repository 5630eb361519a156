"""Measures `sweep` and `fit` in CPU time, on one core, so that other work on the machine matters little.

./run python -m benchmarks.studies sweep coverage fit
"""

import argparse
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from unittest import mock

import numpy as np

import fem_ecology as fe
from benchmarks import surveys
from benchmarks.table import markdown

SWEEPS = {
    "fisher": ({}, {"r": "0.5:1.5:10", "D": "0.5:1.5:10"}),
    "predator_prey": ({"landscape.cell_size": 2, "until": 100}, {"K": "0.6:1.2:10", "d": "0.5:0.7:10"}),
    "mutualism": ({"landscape.cell_size": 2, "until": 100}, {"delta": "0.6:0.9:10", "eps2": "1:3:10"}),
}
_ONE_SWEEP = "from benchmarks.studies import one_sweep; one_sweep({!r}, {!r})"


def one_sweep(name, folder):
    """Print a row. All the time of the process counts: imports, measuring, the table and the picture."""
    from fem_ecology.analysis.studies.journal import Journal

    changes, vary = SWEEPS[name]
    scenario, add, ends = fe.Scenario.load(name).set(changes), Journal.add, []

    def timed_add(*arguments):
        add(*arguments)
        ends.append(time.process_time())

    # perf_counter is the clock of `step_seconds`.
    with mock.patch("time.perf_counter", time.process_time), mock.patch.object(Journal, "add", timed_add):
        found = fe.sweep(scenario, vary, Path(folder, name), jobs=1, progress=False)
    total, stepping = time.process_time(), np.array([row["step_seconds"] for row in found.rows])
    overhead = np.mean(np.diff(ends) - stepping[1:])  # the first run also pays for the mesh and the matrices
    fixed = total - stepping.sum() - overhead * len(stepping)
    figures = f"{1e3 * stepping.mean():.0f} {1e3 * overhead:.1f} {fixed:.1f} {total:.1f}"
    print(name, f"{scenario.landscape.estimate_nodes():,}", figures, f"{total / stepping.sum():.2f}")


def sweep(folder, args):
    commands = ([sys.executable, "-c", _ONE_SWEEP.format(name, str(folder))] for name in SWEEPS)
    rows = [
        subprocess.run(one, check=True, stdout=subprocess.PIPE, text=True).stdout.split() for one in commands
    ]
    costs = "Stepping, ms a run", "Overhead, ms a run", "Fixed, s", "All, s"
    return markdown(("100 runs of", "Nodes", *costs, "Ratio (target 1.3)"), rows)


def coverage(folder, args):
    rows = []
    for name in args.kinds:
        kind, _, likelihood = name.partition("-as-")
        keys, covered, runs = ["r", "D"] if kind in surveys.ARRIVALS else [*surveys.TRUTH], [], []
        given, warned = {key: surveys.TRUTH[key] for key in surveys.TRUTH.keys() - keys}, 0
        scenario = surveys.scenario(fe.interval(surveys.LENGTH, cell_size=args.cell_size), **given)
        for seed in range(args.repeats):
            columns, options = surveys.survey(kind, seed)
            options |= {"likelihood": likelihood} if likelihood else {}
            try:
                found = fe.fit(
                    scenario,
                    surveys.save(folder / "survey.csv", columns),
                    keys,
                    jobs=1,
                    progress=False,
                    **options,
                )
            except fe.SolverError:
                continue
            covered.append(
                [low <= surveys.TRUTH[key] <= high for key, (low, high) in found.intervals.items()]
            )
            runs.append(found.runs)
            warned += any("solver's error" in warning for warning in found.warnings)
        shares = [f"{share:.0%}" for share in np.sum(covered, axis=0) / args.repeats]
        counts = str(args.repeats - len(runs)), str(warned), f"{np.mean(runs):.0f}, {max(runs)}"
        rows.append((name, *[*shares, ""][:3], *counts))
        print(*rows[-1], file=sys.stderr)
    headers = "Failed fits", "Warned of the solver's error", "Runs: mean, most"
    return markdown((f"{args.repeats} surveys of", *surveys.TRUTH, *headers), rows)


def fit(folder, args):
    from fem_ecology.start import started

    scenario = surveys.scenario(fe.rectangle(surveys.LENGTH, 78, cell_size=0.25))
    columns, _ = surveys.survey("count", seed=1, size=1000)
    columns["y"] = np.random.default_rng(2).uniform(0, 78, 1000)
    space = started(scenario).space  # meshed and compiled before any clock starts
    began = time.process_time()
    for _ in range(5):
        started(scenario.set(surveys.TRUTH), space).advance(scenario.until)
    one, began = (time.process_time() - began) / 5, time.process_time()
    found = fe.fit(
        scenario, surveys.save(folder / "large.csv", columns), [*surveys.TRUTH], folder / "fit", jobs=1
    )
    whole = time.process_time() - began
    print(found, file=sys.stderr)
    row = f"{len(space.mesh.points):,}", f"{one:.2f}", f"{whole:.1f}", str(found.runs), f"{whole / one:.0f}"
    return markdown(
        ("Nodes", "A run in memory, s", "The fit, s", "Runs made", "Time in runs (target 100)"), [row]
    )


if __name__ == "__main__":
    measures = {measure.__name__: measure for measure in (sweep, coverage, fit)}
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("names", nargs="+", choices=measures)
    parser.add_argument("--repeats", type=int, default=200, help="surveys of each kind, for the coverage")
    parser.add_argument("--cell-size", type=float, default=0.25, help="for the coverage")
    kinds = [*surveys.KINDS, "lognormal-as-normal"]
    parser.add_argument(
        "--kinds", nargs="+", choices=kinds, default=kinds, help="of survey, for the coverage"
    )
    args = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        for name in args.names:
            print(measures[name](Path(folder), args), end="\n\n", flush=True)
