"""ParaView itself opens every frame of a run."""

import json
import os
import shutil
import subprocess

import numpy as np
import pytest

import fem_ecology as fe

PVPYTHON = shutil.which("pvpython")
READ_EVERY_FRAME = """
import json, sys
from paraview import servermanager, simple

reader = getattr(simple, sys.argv[1])(**{sys.argv[2]: [sys.argv[3]]})
frames = []
for t in reader.TimestepValues:
    reader.UpdatePipeline(t)
    grid = servermanager.Fetch(reader)
    if grid.IsA("vtkMultiBlockDataSet"):
        grid = grid.GetBlock(0)
    nodes = range(grid.GetNumberOfPoints())
    arrays = [grid.GetPointData().GetArray(k) for k in range(grid.GetPointData().GetNumberOfArrays())]
    frames.append({
        "t": t,
        "points": [grid.GetPoint(node) for node in nodes],
        "cells": [
            [grid.GetCell(k).GetPointId(corner) for corner in range(grid.GetCell(k).GetNumberOfPoints())]
            for k in range(grid.GetNumberOfCells())
        ],
        "fields": {array.GetName(): [array.GetValue(node) for node in nodes] for array in arrays},
    })
with open(sys.argv[4], "w") as file:
    json.dump(frames, file)
"""


@pytest.fixture(scope="module", params=["1D", "2D"])
def result(request, tmp_path_factory):
    landscape = fe.interval(20, cell_size=0.5) if request.param == "1D" else fe.rectangle(8, 6, cell_size=0.5)
    scenario = fe.Scenario("plankton", landscape, initial={"N": "x/20", "P": 0.2}, until=3, save_every=1)
    return fe.run(scenario, tmp_path_factory.mktemp("paraview") / "out", progress=False)


# ParaView offers these three readers for an .xdmf file.
@pytest.mark.skipif(PVPYTHON is None, reason="needs ParaView's pvpython")
@pytest.mark.parametrize(
    ("reader", "keyword"),
    [("XDMFReader", "FileNames"), ("Xdmf3ReaderS", "FileName"), ("Xdmf3ReaderT", "FileName")],
)
def test_paraview_sees_what_we_see(result, reader, keyword, tmp_path):
    (tmp_path / "read.py").write_text(READ_EVERY_FRAME)
    # ParaView has a Python and an MPI of its own, and must not pick up ours.
    env = {"PATH": os.defpath, "HOME": str(tmp_path)}
    command = [
        PVPYTHON,
        tmp_path / "read.py",
        reader,
        keyword,
        result.path / "solution.xdmf",
        tmp_path / "seen.json",
    ]
    done = subprocess.run(command, env=env, capture_output=True, text=True, timeout=300)
    assert done.returncode == 0, done.stderr

    frames = json.loads((tmp_path / "seen.json").read_text())
    assert [frame["t"] for frame in frames] == [0, 1, 2, 3]
    for frame in frames:
        np.testing.assert_allclose(np.array(frame["points"])[:, : result.dimension], result.points, rtol=1e-6)
        np.testing.assert_array_equal(frame["cells"], result.cells)
        for species in ("N", "P"):
            np.testing.assert_array_equal(frame["fields"][species], result.field(species, frame["t"]))
