import errno
import fcntl
import json
import os
import shutil
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pyogrio.raw
import pytest
import pyvista
import rasterio
import shapely

import fem_ecology as fe
from fem_ecology.landscape.meshing import build_mesh
from fem_ecology.landscape.rasters import cell_means
from fem_ecology.results import frames, inputs, lock
from fem_ecology.results.checkpoint import read_checkpoint
from fem_ecology.results.writer import RunWriter
from tests.results import runs


@pytest.fixture
def out(tmp_path):
    return tmp_path / "out"


def script(text, *args):
    command = [sys.executable, "-c", f"import sys\nfrom tests.results import runs\n{text}", *args]
    return subprocess.Popen(command, cwd=Path(__file__).parents[2], stdout=subprocess.PIPE, text=True)


def contents(folder):
    return {file.relative_to(folder): file.read_bytes() for file in folder.rglob("*") if file.is_file()}


def test_a_killed_run_is_told_from_a_live_one_and_keeps_its_frames(out, tmp_path):
    endless = "w = runs.start(sys.argv[1]); runs.add_frames(w, [0, 1]); print(flush=True)\n"
    with script(endless + "runs.add_frames(w, range(2, 10**6))", out) as child:
        try:
            child.stdout.readline()
            assert fe.open(out).status == "running"
            with pytest.raises(fe.InputError, match="another run"):
                runs.start(out, overwrite=True)
            with pytest.raises(fe.InputError, match="another run"):
                RunWriter.reopen(out, runs.scenario(), 0)
        finally:
            child.kill()
    result, reader = fe.open(out), pyvista.get_reader(out / "solution.xdmf")
    assert result.status == result.to_dict()["status"] == "interrupted"
    for t in reader.time_values:
        reader.set_active_time_value(t)
        np.testing.assert_array_equal(reader.read()["u"], result.field("u", t))
    assert len(runs.finished(out, overwrite=True).times) == len(list((out / "data").glob("*frame_*"))) == 5


def test_a_copy_of_a_live_run_is_not_running(out, tmp_path):
    writer = runs.start(out)
    assert fe.open(shutil.copytree(out, tmp_path / "copy")).status == "interrupted"
    assert fe.open(writer.path).status == "running"


def test_without_flock_a_heartbeat_tells_whether_a_run_lives(out, monkeypatch):
    def unsupported(*args):
        raise OSError(errno.ENOSYS, "Function not implemented")

    build_mesh(runs.scenario().landscape)
    monkeypatch.setattr(fcntl, "flock", unsupported)
    writer = runs.start(out)
    monkeypatch.setattr(lock.socket, "gethostname", lambda: "another node")
    assert fe.open(out).status == "running"
    with pytest.raises(fe.InputError, match="another run"):
        runs.start(out, overwrite=True)
    os.utime(out / ".lock", (0, time.time() - 600))
    assert fe.open(out).status == "interrupted"
    writer.close("finished")


def test_a_full_disk_costs_no_finished_frame(out):
    text = """
import resource, fem_ecology as fe
writer = runs.start(sys.argv[1], runs.scenario(landscape=fe.interval(8, cell_size=0.002)))
runs.add_frames(writer, [0, 1])
resource.setrlimit(resource.RLIMIT_FSIZE, (20_000, 20_000))
try:
    runs.add_frames(writer, [2])
except fe.SolverError as error:
    writer.close("failed", error)
"""
    with script(text, out) as child:
        assert child.wait() == 0
    result = fe.open(out)
    assert (result.status, list(result.times)) == ("failed", [0, 1])
    assert "resume" in result.info["error"] and not list(out.rglob("*.draft"))
    np.testing.assert_array_equal(result.field("v"), runs.plane(result.points, 1, 1))


def test_the_lists_are_not_rewritten_for_every_frame_of_a_long_run(out, monkeypatch):
    writer, listed, index = runs.start(out, runs.scenario(1)), [], frames.Frames._index
    monkeypatch.setattr(frames, "_ALWAYS_LISTED", 3)
    monkeypatch.setattr(frames, "_LISTING_SHARE", 1e-9)
    monkeypatch.setattr(frames.Frames, "_index", lambda self: listed.append(len(self.rows)) or index(self))
    runs.add_frames(writer, range(20))
    writer.close("finished")
    assert listed == [1, 2, 3, 20]


def test_overwriting_removes_only_what_a_run_wrote(out):
    out.mkdir()
    runs.finished(out)
    (out / "inputs").mkdir()
    mine = [out / name for name in ("notes.txt", "data/survey.h5", "inputs/map.tif")]
    for file in mine:
        file.write_text("mine")
    before = contents(out)
    with pytest.raises(fe.InputError, match="--overwrite"):
        runs.start(out)
    assert contents(out) == before
    assert list(runs.finished(out, times=[0], overwrite=True).times) == [0]
    assert all(file.read_text() == "mine" for file in mine) and not (out / "data/frame_000001.h5").exists()


@pytest.mark.parametrize("name", ["scenario.toml", "totals.csv", "run.json"])
def test_a_users_file_with_one_of_our_names_is_not_overwritten(tmp_path, name):
    (tmp_path / name).write_text("mine")
    with pytest.raises(fe.InputError, match="not written by a run"):
        runs.start(tmp_path, overwrite=True)
    assert contents(tmp_path) == {Path(name): b"mine"}


def test_overwriting_never_reaches_outside_the_folder(out, tmp_path):
    result, elsewhere = runs.finished(out), tmp_path / "elsewhere"
    shutil.move(out / "data", elsewhere)
    (out / "data").symlink_to(elsewhere)
    before = contents(elsewhere)
    with pytest.raises(fe.InputError, match="link"):
        runs.start(out, overwrite=True)
    (out / "data").unlink()
    (out / "run.json").write_text(json.dumps(result.info | {"inputs": ["inputs/../../elsewhere/mesh.h5"]}))
    with pytest.raises(fe.InputError, match="outside"):
        runs.start(out, overwrite=True)
    assert contents(elsewhere) == before


def test_species_whose_columns_clash_are_refused(out):
    with pytest.raises(fe.InputError, match="'u_min'.*Rename"):
        runs.start(out, runs.scenario(names=("u", "u_min")))
    assert not out.exists()


def test_a_start_inside_the_overwritten_folder_survives(out):
    runs.finished(out)
    second = runs.finished(out, runs.scenario(start={"run": out, "t": 3}), times=[0], overwrite=True)
    third = runs.finished(out, second.scenario, times=[0], overwrite=True)
    start = fe.open(third.scenario.start.run)
    assert start.path == out / "inputs/start" and list(start.times) == [3]
    np.testing.assert_array_equal(start.field("v", 3), runs.plane(start.points, 3, 1))
    runs.finished(out, overwrite=True)
    assert not (out / "inputs").exists()


@pytest.mark.parametrize("large", [False, True])
def test_inputs_travel_with_the_folder(out, tmp_path, monkeypatch, large):
    if large:
        monkeypatch.setattr(inputs, "_WHOLE_RASTER_BYTES", 0)
    for home, value in (("a", 1), ("b", 2)):
        (tmp_path / home).mkdir()
        grid = {
            "width": 600,
            "height": 600,
            "count": 1,
            "transform": rasterio.Affine(50, 0, 495e3, 0, -50, 5005e3),
        }
        with rasterio.open(
            tmp_path / home / "map.tif", "w", dtype="float64", crs="EPSG:32633", **grid
        ) as file:
            file.write(value + np.random.default_rng(value).random((1, 600, 600)))
    lake = np.array([shapely.box(500e3, 5000e3, 502e3, 5001e3).wkb], dtype=object)
    pyogrio.raw.write(tmp_path / "a/map.shp", lake, [], [], geometry_type="Polygon", crs="EPSG:32633")
    parameters = {name: {"raster": tmp_path / home / "map.tif"} for name, home in (("r", "a"), ("K", "b"))}
    landscape = fe.outline(tmp_path / "a/map.shp", cell_size=0.25)
    case = runs.scenario(landscape=landscape, parameters={"r": 1, "K": 1}).set({"species.u.diffusion": "K"})
    case = case.set(parameters)

    def means(scenario):
        mesh, projection = build_mesh(scenario.landscape), scenario.landscape.projection
        return [
            cell_means(v, projection, mesh.points[mesh.cells])[1] for v in scenario.model.parameters.values()
        ]

    expected, whole = means(case), (tmp_path / "a/map.tif").stat().st_size
    runs.finished(out, case)
    for home in "ab":
        shutil.rmtree(tmp_path / home)
    moved = shutil.move(out, tmp_path / "moved")
    again = runs.finished(moved, fe.open(moved).scenario, overwrite=True)
    np.testing.assert_array_equal(means(again.scenario), expected)
    assert ((moved / "inputs/map.tif").stat().st_size < whole / 2) == large


@pytest.fixture
def checkpointed(out):
    writer = runs.start(out)
    for t in range(5):
        values = runs.add_frames(writer, [t])
        if t in (1, 2, 3):
            writer.write_checkpoint({"t": t, "dt": np.float64(0.1) / 3}, runs.blocks(values))
    writer.close("interrupted")
    return fe.open(out)


def test_a_checkpoint_is_read_back_bit_for_bit(checkpointed):
    checkpoint, nodes = read_checkpoint(checkpointed.path), np.array([0, 6, 7, 50])
    assert checkpoint.state == {"t": 3, "dt": 0.1 / 3}
    np.testing.assert_array_equal(checkpoint.read(nodes), [checkpointed.field(s, 3)[nodes] for s in "uv"])
    assert checkpoint.read(nodes[:0]).shape == (2, 0)


@pytest.mark.parametrize("spoil", [lambda d: b"", lambda d: d[:-100], lambda d: d[:300] + b"?" + d[301:]])
def test_a_damaged_checkpoint_gives_way_to_the_one_before(checkpointed, out, spoil, capsys):
    latest = out / "checkpoints/latest.bin"
    latest.write_bytes(spoil(latest.read_bytes()))
    assert read_checkpoint(out).state["t"] == 2
    assert "latest.bin is damaged" in capsys.readouterr().err

    writer = RunWriter.reopen(out, checkpointed.scenario.set({"until": 9}), 2)
    assert list(fe.open(out).times) == [0, 1, 2]
    writer.write_checkpoint({"t": 3}, runs.blocks(runs.add_frames(writer, [3])))
    writer.close("finished")
    assert (list(fe.open(out).totals["t"]), fe.open(out).scenario.until) == ([0, 1, 2, 3], 9)
    latest.unlink()
    assert read_checkpoint(out).state["t"] == 2


def test_a_newer_checkpoint_is_refused(checkpointed, out):
    (out / "checkpoints/latest.bin").write_bytes(b"fem-ecology checkpoint 2\n")
    with pytest.raises(fe.InputError, match="format 2.*Upgrade"):
        read_checkpoint(out)
