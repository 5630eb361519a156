"""What a run costs on one core: by landscape, by model, by size, and outside the stepping."""

import os
import subprocess
import sys
import tempfile
import time
from argparse import Namespace
from dataclasses import replace
from pathlib import Path

import numpy as np

import fem_ecology as fe
from benchmarks.problems import INVASION, SPIRALS
from benchmarks.runs import (
    ALL_RANKS,
    command,
    in_turn,
    nanoseconds,
    run,
    scenario_file,
    scenario_of,
    side_for,
    stepping,
)
from benchmarks.table import figure, row
from demos import real_landscapes


def active(nodes: float, until: float = SPIRALS.until) -> dict:
    """The spirals, on a square with about that many nodes."""
    return scenario_of(replace(SPIRALS, side=side_for(nodes, 1), until=until), 1, method="explicit")


def outline(options: Namespace) -> list[dict]:
    """A real coast with habitats, against the square."""
    nodes = options.scale * 500_000
    with tempfile.TemporaryDirectory() as folder:
        coast = options.maps / "great_britain.geojson" if options.maps else _ragged_island(Path(folder))
        points, area = _extent(coast, Path(folder))
        size = (area / nodes / (3**0.5 / 2)) ** 0.5
        # The square's problem, with every length multiplied by the cell size.
        scenario = active(nodes)
        for table in scenario["species"].values():
            table["initial"] = table["initial"].replace("/50", f"/{50 * size}")
        places = points[np.random.default_rng(0).choice(len(points), 6, replace=False)].tolist()
        habitats = {f"h{k}": {"disc": {"centre": at, "radius": area**0.5 / 8}} for k, at in enumerate(places)}
        scenario["landscape"] = {"outline": str(coast), "unit": "km", "cell_size": size, "habitats": habitats}
        scenario["parameters"] = {
            "D1": {"default": size**2, **dict.fromkeys(habitats, size**2 / 2)},
            "D2": size**2 / 100,
            "b": {"default": 0.2, **dict.fromkeys(habitats, 0.25)},
        }
        runs = in_turn((scenario, 1), (active(nodes), 1), repeats=options.repeats)
    costs = [nanoseconds(info) for info in runs]
    name = "Great Britain" if options.maps else "a made-up island"
    what = f"Cost of a node and stage on {name} with habitats, against the square"
    return [row(what, costs[0] / costs[1], "×", "≤ 1.5", "{:.2f} and {:.2f} ns".format(*costs), runs=runs)]


def user_model(options: Namespace) -> list[dict]:
    """A model typed in a scenario file, against the same one from the catalogue."""
    catalogue, typed = active(options.scale * 300_000), active(options.scale * 300_000)
    del typed["model"]
    typed["parameters"] = {"b": 0.2, "d": 0.1, "s": 0.01, "e": 0.4, "D1": 1, "D2": 0.01}
    typed["species"]["N"] |= {"diffusion": "D1", "reaction": "N*(1 - N) - N*P/(b + N)"}
    typed["species"]["P"] |= {"diffusion": "D2", "reaction": "e*N*P/(b + N) + s*P*(1 - N) - d*P"}
    times = [stepping(info) for info in in_turn((typed, 1), (catalogue, 1), repeats=options.repeats)]
    note = "{:.2f} and {:.2f} s".format(*times)
    return [row("A user's model against the catalogue's, time", times[0] / times[1], "×", "≤ 1.1", note)]


def size(options: Namespace) -> list[dict]:
    """Ten times the nodes."""
    jobs = ((active(options.scale * nodes, until=50), 1) for nodes in (200_000, 2_000_000))
    small, large = in_turn(*jobs, repeats=options.repeats)
    note = f"{small['nodes']:,} and {large['nodes']:,} nodes"
    cost = stepping(large) / large["steps"] / (stepping(small) / small["steps"])
    return [
        row("Ten times the nodes, time a step", cost, "×", "≤ 13", note, runs=[small, large]),
        row("Ten times the nodes, memory", large["peak_memory"] / small["peak_memory"], "×", "≤ 10", note),
    ]


def memory(options: Namespace) -> list[dict]:
    """Peak memory for three species on four million nodes, on 1, 2 and 4 ranks."""
    scenario = scenario_of(replace(INVASION, side=side_for(options.scale * 4e6, 0.5), until=0.2), 0.5)
    with tempfile.TemporaryDirectory() as folder:  # so that the first run includes meshing
        env = {**ALL_RANKS, "FEM_ECOLOGY_CACHE": folder}
        runs = [run(scenario, ranks=ranks, env=env) for ranks in (1, 2, 4)]
    peaks = [info["peak_memory"] for info in runs]
    note = f"{', '.join(figure(peak / 1e6) for peak in peaks)} MB on 1, 2, 4 ranks"
    nodes = runs[0]["nodes"]
    fall = max(peaks[1] / peaks[0], peaks[2] / peaks[1])
    return [
        row(
            "Peak memory a node, three species",
            peaks[0] / nodes,
            "B",
            "≤ 1000",
            f"{nodes:,} nodes",
            runs=runs,
        ),
        row("The largest rank's peak when ranks double, at worst", fall, "×", "≤ 1", note),
    ]


def overhead(options: Namespace) -> list[dict]:
    """Everything but stepping, from the start of the process to its exit."""
    scenario = scenario_of(INVASION.on_tile() if options.small else INVASION, 0.5)
    with tempfile.TemporaryDirectory() as folder:
        env = {**os.environ, "FEM_ECOLOGY_CACHE": folder, "XDG_CACHE_HOME": folder}
        runs = [run(scenario, env=env) for _ in range(3)]
    cold, *warm = (info["wall"] - stepping(info) for info in runs)
    return [
        row("Everything but stepping, warm caches", min(warm), "s", "≤ 3", run=runs[-1]),
        row("Everything but stepping, cold caches", cold, "s", "≤ 10", run=runs[0]),
        row("`fem-ecology --help`", min(command("--help") for _ in range(5)), "s", "≤ 0.3"),
    ]


def first_frame(options: Namespace) -> list[dict]:
    """From the start of the process to the first frame, on real maps with cold caches. It needs --maps."""
    rows, demo = [], Path(real_landscapes.__file__)
    for name in real_landscapes.STUDIES if options.maps else ():
        with tempfile.TemporaryDirectory() as folder:
            env = {**os.environ, "FEM_ECOLOGY_CACHE": folder, "XDG_CACHE_HOME": folder}
            flags = ["--out", folder, "--coarsen", str(options.scale**-0.25)]
            began = time.time()
            subprocess.run([sys.executable, demo, options.maps, name, *flags], env=env, check=True)
            seconds = Path(folder, name, "data/frame_000000.h5").stat().st_mtime - began
            info = fe.open(Path(folder, name)).info
        note = f"{info['nodes']:,} nodes, area {info['area']:.7g}"
        rows.append(row(f"First frame, {name}", seconds, "s", "≤ 30", note, run=info))
    return rows


def _ragged_island(folder: Path) -> Path:
    """An island 500 km across with bays at every scale, for when no --maps are given."""
    import shapely

    angle = np.linspace(0, 2 * np.pi, 2000, endpoint=False)
    phases = np.random.default_rng(0).uniform(0, 2 * np.pi, 300)
    radius = 2 * np.exp(sum(0.2 / k * np.cos(k * angle + phase) for k, phase in enumerate(phases, 2)))
    island = shapely.Polygon(np.column_stack([radius * np.cos(angle), radius * np.sin(angle)]))
    (folder / "island.geojson").write_text(shapely.to_geojson(island))
    return folder / "island.geojson"


def _extent(coast: Path, folder: Path) -> tuple[np.ndarray, float]:
    """The nodes and the area of a coarse mesh of an outline."""
    scenario = active(1, until=0.01) | {"landscape": {"outline": str(coast), "unit": "km", "cell_size": 10}}
    command("run", scenario_file(scenario, folder), "--out", folder / "coarse")
    result = fe.open(folder / "coarse")
    return np.array(result.points), result.info["area"]
