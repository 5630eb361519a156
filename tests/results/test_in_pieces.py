"""Exports, samples and starts that read a result in small pieces, against those that read it whole."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest
import rasterio
import xarray as xr
from matplotlib.figure import Figure
from scipy.spatial.distance import cdist

import fem_ecology as fe
from fem_ecology.analysis.measures.arrival import arrival_time
from fem_ecology.fem.space import Space
from fem_ecology.landscape import chunks
from fem_ecology.results import export_formats, pixels
from fem_ecology.results.result import read_field
from fem_ecology.results.sampling import Locator
from fem_ecology.start import initial_state
from fem_ecology.views.maps import MapPainter
from tests.results import runs


def waves(points, t, row):
    return (1 + t) * (2 + np.sin(points @ [1 + row, 0.7]))


def in_pieces(monkeypatch, chunk=50, tile=16):
    monkeypatch.setattr(chunks, "_CHUNK", chunk)
    monkeypatch.setattr(pixels, "TILE", tile)
    monkeypatch.setattr(export_formats, "TILE", tile)


@pytest.fixture(scope="module")
def disc(tmp_path_factory):
    case = runs.scenario(landscape=fe.disc(6, cell_size=0.5))
    return runs.finished(tmp_path_factory.mktemp("disc"), case, range(3), waves)


@pytest.fixture(scope="module")
def large(tmp_path_factory):
    case = runs.scenario(landscape=fe.rectangle(500, 500, cell_size=1))
    return runs.finished(tmp_path_factory.mktemp("large"), case, range(2))


def test_rasters_in_tiles_hold_the_samples_at_their_centres(disc, tmp_path, monkeypatch):
    centres = np.arange(-5.875, 6, 0.25)
    places = np.stack(np.meshgrid(centres, centres[::-1]), axis=-1).reshape(-1, 2)
    whole = [[disc.sample(name, places, t, outside="nan") for t in disc.times] for name in "uv"]
    whole = np.reshape(whole, (2, 3, 48, 48)).astype(np.float32)
    in_pieces(monkeypatch, tile=20)
    fe.export(disc, tmp_path / "a.tif", times="all", pixel_size=0.25)
    fe.export(disc, tmp_path / "a.nc", pixel_size=0.25)
    with rasterio.open(tmp_path / "a.tif") as file, xr.open_dataset(tmp_path / "a.nc") as data:
        np.testing.assert_array_equal(file.read().reshape(whole.shape), whole)
        np.testing.assert_array_equal([data.u, data.v], whole)


def test_a_table_in_pieces_is_the_whole_one(tmp_path, monkeypatch):
    case = runs.scenario(landscape=fe.rectangle(8, 6, cell_size=0.5, periodic=["x", "y"]))
    result = runs.finished(tmp_path / "run", case, range(3), waves)
    in_pieces(monkeypatch)
    monkeypatch.setattr("fem_ecology.landscape.mesh._BLOCK", 16)
    fe.export(result, tmp_path / "a.csv", times="all")
    fe.export(result, tmp_path / "b.csv", kind="arrival", threshold=4)
    table, arrivals = (pd.read_csv(tmp_path / f"{name}.csv", float_precision="round_trip") for name in "ab")
    whole = pd.concat([result.to_pandas(t).assign(t=t, area=result.weights) for t in result.times])
    np.testing.assert_array_equal(table, whole[list(table)])
    np.testing.assert_array_equal(arrivals.arrival_v, arrival_time(result, "v", 4))


def test_times_of_arrival_in_pieces_are_the_exact_ones(disc, monkeypatch):
    in_pieces(monkeypatch)
    exact = np.maximum(4 / waves(disc.points, 0, 0) - 1, 0)  # the waves grow as 1 + t
    exact[exact >= 2] = np.nan
    np.testing.assert_allclose(arrival_time(disc, "u", 4), exact, rtol=1e-5)
    np.testing.assert_allclose(fe.measure(disc, "u", 4).arrival, exact, rtol=1e-5)


def test_the_nearest_node_is_found_in_any_chunk(disc, monkeypatch):
    in_pieces(monkeypatch)
    places = np.random.default_rng(0).uniform(-9, 9, (500, 2))
    gaps, locator = cdist(places, disc.points), Locator(disc.points, disc.cells)
    assert np.array_equal(locator.nearest(places), gaps.argmin(axis=1))
    assert np.array_equal(
        locator.nearest(places, 1), np.where(gaps.min(axis=1) <= 1, gaps.argmin(axis=1), -1)
    )


@pytest.mark.parametrize("copied", [False, True])
def test_a_start_in_pieces_takes_the_earlier_run_where_that_reaches(copied, tmp_path, monkeypatch):
    monkeypatch.setenv("FEM_ECOLOGY_CACHE", str(tmp_path / "cache"))
    in_pieces(monkeypatch)
    earlier = runs.finished(tmp_path / "a", runs.scenario())
    case = runs.scenario(landscape=fe.rectangle(12, 4, cell_size=0.3), start={"run": earlier.path, "t": 2})
    if copied:  # as `resume` reads it
        case = runs.finished(tmp_path / "b", case).scenario
    space = Space(case.landscape)
    (_, v), x = initial_state(case, space), space.points[:, 0]
    assert v[x <= 8] == pytest.approx(runs.plane(space.points[x <= 8], 2, 1))
    gaps = cdist(space.points[x > 8], earlier.points)
    beyond = np.where(gaps.min(axis=1) <= 0.75, earlier.field("v", 2)[gaps.argmin(axis=1)], 1)
    clear = np.diff(np.sort(gaps)[:, :2])[:, 0] > 1e-9  # of a tie between two nodes
    assert np.array_equal(v[x > 8][clear], beyond[clear])
    same = runs.scenario(start=case.start)
    assert np.array_equal(initial_state(same, Space(same.landscape))[1], earlier.field("v", 2))


@pytest.mark.parametrize("job", ["a.tif", "a.nc", "a.csv", "arrival", "sample", "start", "map", "times"])
@pytest.mark.usefixtures("steady_heap")
def test_no_whole_field_is_held(job, large, tmp_path, monkeypatch):
    def work(result):
        if job == "sample":
            result.sample("u", [(3, 3), (-9, 2)], outside="nearest")
        elif job == "map":
            painter = MapPainter.of(result, pixels=30)
            painter.draw(Figure().add_subplot(), read_field(result, "u", mapped=True))
        elif job == "times":
            arrival_time(result, "u")
        elif job == "start":
            case = runs.scenario(start=result.path)
            initial_state(case, Space(case.landscape))
            runs.start(tmp_path / "new", case, overwrite=True).close("finished")
        elif job == "arrival":
            fe.export(result, tmp_path / "a.nc", kind="arrival", pixel_size=2)
        else:
            fe.export(result, tmp_path / job, species="u", pixel_size=None if job == "a.csv" else 2)

    work(runs.finished(tmp_path / "small"))  # for the imports
    in_pieces(monkeypatch, chunk=1000, tile=32)
    tracemalloc.start()
    work(fe.open(large.path))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * large.info["nodes"]
