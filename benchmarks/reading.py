"""Whether reading ten times the points, rows or frames takes about ten times the processor time.

Example:
    ./run python -m benchmarks.reading
"""

import json
import tempfile
import time
from collections.abc import Callable
from datetime import datetime, timedelta
from pathlib import Path

import numpy as np

import fem_ecology as fe
from fem_ecology.landscape.outlines import read_outline

Reader = Callable[[], object]


def outline(folder: Path, points: int) -> Reader:
    angle = np.linspace(0, 2 * np.pi, points, endpoint=False)
    radius = 0.3 + 0.05 * np.sin(7 * angle) + 0.002 * np.sin(300 * angle)
    ring = np.column_stack([radius * np.cos(angle) - 3, radius * np.sin(angle) + 54]).tolist()
    path = folder / "coast.geojson"
    path.write_text(json.dumps({"type": "Polygon", "coordinates": [[*ring, ring[0]]]}))
    return lambda: read_outline(path)


def series(folder: Path, rows: int) -> Reader:
    hours = (datetime(2000, 1, 1) + timedelta(hours=hour) for hour in range(rows))
    path = folder / "series.csv"
    path.write_text("Date;b\n" + "".join(f"{hour:%d.%m.%Y %H:%M};0,{hour.day}\n" for hour in hours))
    keys = {"series": path, "origin": "2000-01-01", "unit": "day"}
    return lambda: fe.Scenario("plankton", parameters={"b": keys})


def run(folder: Path, frames: int) -> Reader:
    model = fe.Model({"u": fe.Species(diffusion=1, initial="x")})
    scenario = fe.Scenario(model, fe.interval(100, cell_size=1), until=1, save_every=1 / frames)
    fe.run(scenario, folder / "out", progress=False)
    return lambda: fe.open(folder / "out").to_xarray()


def seconds(prepare: Callable[[Path, int], Reader], size: int) -> float:
    with tempfile.TemporaryDirectory() as folder:
        read, times = prepare(Path(folder), size), []
        for _ in range(3):
            began = time.process_time()
            read()
            times.append(time.process_time() - began)
    return min(times)


if __name__ == "__main__":
    for prepare, usual in (outline, 20_000), (series, 10_000), (run, 500):
        few, many = seconds(prepare, usual), seconds(prepare, 10 * usual)
        print(f"{prepare.__name__} of {usual:,}: {few:.3f} s; ten times: {many:.3f} s, {many / few:.1f}×")
