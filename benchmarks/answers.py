"""Times `persist` and `steady` on 100,000 nodes. The targets are 10 s and 30 s on two idle cores.

./run mpirun -n 2 python -m benchmarks.answers
"""

import argparse
import tempfile
import time
from pathlib import Path

import numpy as np
import xarray as xr

import fem_ecology as fe
from benchmarks.table import markdown
from fem_ecology.parallel import MPI, world


def monthly_maps(folder):
    """A year of temperatures that rise to the north-east."""
    months, x, path = np.arange(13) / 12, np.arange(0.5, 100), Path(folder, "T.nc")
    levels = 8 + 6 * np.cos(2 * np.pi * months)[:, None, None] + 0.03 * x + 0.02 * x[:, None]
    if world.rank == 0:
        xr.DataArray(levels, {"time": months, "y": x, "x": x}, name="T").to_netcdf(path)
    return world.bcast(str(path))


def questions(cell_size, maps):
    """For each name: the target in seconds, and the call."""
    reserves = {
        "large": {"disc": {"centre": [30, 35], "radius": 8}},
        "small": {"disc": {"centre": [70, 60], "radius": 5}},
    }
    square = fe.rectangle(100, 100, cell_size=cell_size)
    fish = fe.Species(diffusion=1, reaction="fish*(1 - fish) - F*fish", initial=1)
    sea = fe.Scenario(
        fe.Model({"fish": fish}, {"F": {"default": 1.2, "large": 0, "small": 0}}),
        fe.rectangle(100, 100, cell_size=cell_size, habitats=reserves),
    )
    current = sea.set(
        {"species.fish.velocity": [1, 0.5], "species.fish.boundary": {"all": {"outflow": True}}}
    )
    # Fishing travels across the whole sea. Its mean says nothing of where the fish do best.
    fleet = fe.Scenario(fe.Model({"fish": fish}, {"F": "1 + 4*sin(2*pi*t - x/3)*cos(y/11)*x/100"}), square)
    refuge = {"b": "1.2 + 0.4*sin(x/8)*cos(y/11)", "D2": 0.5}
    lake = fe.Scenario("plankton", square, parameters=refuge, initial={"N": 0.5, "P": 0.5})
    ground = {"g": "8 - 0.075*x + 0.3*sin(y/5)", **dict.fromkeys(("D1", "D2", "DS"), 1)}
    marsh = fe.Scenario("ecotone", square, parameters=ground, initial={"N1": "0.7*(x > 25)", "N2": "x < 25"})
    moth = fe.Species(diffusion=1, reaction="moth*(niche - 0.4 - rival)")
    rival = fe.Species(diffusion=0.5, reaction="rival*(0.3 + 0.2*niche - rival)", initial=0.3)
    niche = {"niche": "exp(-((x - 40 - t/2)/5)^2 - ((y - 50)/10)^2)"}
    warming = fe.Scenario(fe.Model({"moth": moth, "rival": rival}, niche), square)

    hostile = {"all": {"value": 0}}

    def in_weather(growth):
        grass = fe.Species(diffusion=1, reaction=f"u*({growth} - 0.5 - u)", boundary=hostile)
        field = fe.Scenario(fe.Model({"u": grass}, {"T": 1}), square, parameters={"T": {"raster": maps}})
        return fe.persist(field, period=1)

    def in_stages(drifting, hatching):
        egg = fe.Species(diffusion=drifting, reaction="6*adult*exp(-((x - 50)/30)^2) - 2*egg")
        adult = fe.Species(diffusion=1, reaction=f"({hatching})*egg - 2*adult", boundary=hostile)
        return fe.persist(fe.Scenario(fe.Model({"egg": egg, "adult": adult}), square), "adult")

    flood = current.set({"species.fish.velocity": ["1 + 0.8*cos(2*pi*t)", 0.5]})
    spring = "1 + cos(2*pi*t)"
    return {
        "persist, two reserves": (10, lambda: fe.persist(sea)),
        "persist, in a current": (10, lambda: fe.persist(current)),
        "persist, among residents": (10, lambda: fe.persist(lake, "P")),
        "persist, with seasons": (10, lambda: fe.persist(sea.set({"F.default": "1.2 + sin(2*pi*t)"}))),
        "persist, with seasons that differ by place": (10, lambda: fe.persist(fleet)),
        "persist, in a current that changes with the season": (10, lambda: fe.persist(flood)),
        "persist, with a threshold on monthly maps": (10, lambda: in_weather("2*(T > 12)")),
        "persist, with a steep curve on monthly maps": (10, lambda: in_weather("1 + tanh(T - 12)")),
        "persist, in a moving habitat with a rival": (10, lambda: fe.persist(warming, "moth")),
        "persist, two stages, of which one moves": (10, lambda: in_stages(0, 1)),
        "persist, two stages that move": (10, lambda: in_stages(0.3, 1)),
        "persist, with seasons and two stages, of which one moves": (10, lambda: in_stages(0, spring)),
        "persist, with seasons and two stages that move": (10, lambda: in_stages(0.3, spring)),
        "steady, one species": (30, lambda: fe.steady(sea)),
        "steady, plankton": (30, lambda: fe.steady(lake)),
        "steady, ecotone": (30, lambda: fe.steady(marsh)),
    }


def timed(target, ask):
    wall, cpu = time.perf_counter(), time.process_time()
    answer = ask()
    wall, cpu = time.perf_counter() - wall, world.allreduce(time.process_time() - cpu, MPI.MAX)
    rate = answer.growth_rate if hasattr(answer, "growth_rate") else answer.eigenvalues[0].real
    met = "yes" if wall <= target else "**no**"
    return f"{len(answer.mesh.points):,}", f"{rate:.6g}", f"{wall:.1f}", f"{cpu:.1f}", str(target), met


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("words", nargs="*", help="time only the questions with one of these words")
    words = parser.parse_args().words or [""]
    folder = tempfile.TemporaryDirectory()
    maps = monthly_maps(folder.name)
    asked = [name for name in questions(4, maps) if any(word in name for word in words)]
    for name in asked:  # compiles the forms, as a first use would have
        questions(4, maps)[name][1]()
    lines = [
        markdown(("Question", "Nodes", "Growth rate", "Seconds", "CPU seconds a rank", "Target", "Met"), [])
    ]
    for name in asked:
        lines.append(f"| {' | '.join((name, *timed(*questions(0.339, maps)[name])))} |")
        if world.rank == 0:
            print(*lines, sep="\n", flush=True)
        lines.clear()
    folder.cleanup()
