"""Times fem-ecology, alone and beside its peers.

Example:
    ./run python -m benchmarks invasion overhead --out out/benchmarks
"""

import argparse
import json
import os
import platform
import re
import sys
import time
import traceback
from pathlib import Path

from benchmarks.measures import costs, limits, methods, race, ranks
from benchmarks.plot import work_against_error
from benchmarks.problems import PROBLEMS
from benchmarks.table import summary

MEASURES = {
    measure.__name__.replace("_", "-"): measure
    for measure in (
        *(race.invasion, race.spirals, race.reference),
        *(costs.outline, costs.user_model, costs.size, costs.memory, costs.overhead, costs.first_frame),
        *(ranks.two_ranks, ranks.crowded, ranks.estimate),
        *(methods.stiff, methods.graded, methods.krylov),
        limits.limits,
    )
}


def main() -> int:
    options = _options()
    os.environ["OMP_NUM_THREADS"] = "1"
    if options.tune:
        race.tune(options.solvers)
        return 0

    options.out.mkdir(parents=True, exist_ok=True)
    stored = options.out / "results.json"
    results = json.loads(stored.read_text())["measures"] if stored.exists() else {}
    failed = []
    for name in options.measures or MEASURES:
        began = time.perf_counter()
        try:
            rows = MEASURES[name](options)
        except Exception:  # the remaining measures are still worth having
            traceback.print_exc()
            failed.append(name)
            results.pop(name, None)
        else:
            results[name] = {"machine": _machine(), "small": options.small, "rows": rows}
            print(f"\n{name}, in {time.perf_counter() - began:.0f} s\n\n{summary(rows)}", flush=True)
        _write({name: results[name] for name in MEASURES if name in results}, options.out)
    print(
        f"\nWritten to {options.out}." + (f" Failed: {', '.join(failed)}." if failed else ""), file=sys.stderr
    )
    return 1 if failed else 0


def _options() -> argparse.Namespace:
    listing = "\n".join(f"  {name:12}{measure.__doc__.splitlines()[0]}" for name, measure in MEASURES.items())
    parser = argparse.ArgumentParser(
        prog="python -m benchmarks",
        description=__doc__,
        epilog=f"measures:\n{listing}",
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    add = parser.add_argument
    add("measures", nargs="*", metavar="MEASURE", help="all of them if none is named")
    add("--out", type=Path, default=Path("out/benchmarks"), help="results are added to those already there")
    add("--solvers", nargs="+", choices=race.SOLVERS, default=race.SOLVERS, help="those to race or to tune")
    add(
        "--maps",
        type=lambda name: Path(name).resolve(),
        help="the folder of real maps, for `outline` and `first-frame`",
    )
    add("--small", action="store_true", help="small meshes: checks the scripts, but the figures mean nothing")
    add("--tune", action="store_true", help="search again for the settings in settings.json, and stop")
    options = parser.parse_args()
    for name in set(options.measures) - set(MEASURES):
        parser.error(f"unknown measure '{name}'. Choose from: {', '.join(MEASURES)}")
    options.scale, options.repeats = (0.01, 1) if options.small else (1, 5)
    return options


def _machine() -> str:
    about = Path("/proc/cpuinfo")
    named = re.search(r"model name\s*: (.*)", about.read_text()) if about.exists() else None
    return f"{named[1] if named else platform.machine()}, {os.cpu_count()} cores"


def _write(results: dict, out: Path) -> None:
    (out / "results.json").write_text(json.dumps({"format": 1, "measures": results}, indent=1))
    parts = ["# Benchmarks", f"On {' and '.join({result['machine'] for result in results.values()})}."]
    if small := [name for name, result in results.items() if result["small"]]:
        parts.append(f"Run with `--small`, and so without meaning: {', '.join(small)}.")
    parts.append(summary(row for result in results.values() for row in result["rows"]))
    races = {name: results[name]["rows"][0]["data"]["entries"] for name in PROBLEMS if name in results}
    for name, entries in races.items():
        parts += [f"## {name.capitalize()}", race.standings(entries)]
    if races:
        work_against_error(races, out / "work-error.png")
        parts.append("![Work against error](work-error.png)")
    (out / "results.md").write_text("\n\n".join(parts) + "\n", encoding="utf-8")


if __name__ == "__main__":
    sys.exit(main())
