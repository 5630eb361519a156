"""Exports hold the run's values, in the right place on Earth."""

import json

import numpy as np
import pandas as pd
import pyproj
import pytest
import rasterio
import shapely
import xarray as xr

import fem_ecology as fe
from fem_ecology.landscape.meshing import build_mesh
from fem_ecology.landscape.projection import Projection
from fem_ecology.landscape.rasters import cell_means
from fem_ecology.models.sources import Raster
from fem_ecology.results.writer import RunWriter

ISLAND = shapely.box(-74.2, 40.6, -73.8, 40.9) - shapely.box(-74.1, 40.7, -74.0, 40.8)


def stored_run(path, landscape, u, v):
    """A run whose two species are given functions of the nodes, times 1 + t."""
    model = fe.Model({name: fe.Species(diffusion=1, initial=0) for name in ("u", "v")}, {})
    mesh = build_mesh(landscape)
    writer = RunWriter.create(path, fe.Scenario(model, landscape, until=2), mesh)
    for t in (0.0, 1.0, 2.0):
        frame = (1 + t) * np.array([u(*mesh.points.T), v(*mesh.points.T)])
        writer.write_frame(
            t, [(0, frame)], {name: (0, row.min(), row.max()) for name, row in zip("uv", frame, strict=True)}
        )
    writer.close("finished")
    return fe.open(path)


def to_lonlat(crs):
    return pyproj.Transformer.from_crs(crs, 4326, always_xy=True).transform


@pytest.fixture(
    scope="module",
    params=[("EPSG:4326", "km"), ("EPSG:2263", "km"), ("EPSG:32618", "km"), ("EPSG:32618", "m")],
)
def island(request, tmp_path_factory):
    """A run in which u is the longitude and v the latitude, from an outline in degrees, feet or metres."""
    (crs, unit), folder = request.param, tmp_path_factory.mktemp("island")
    project = pyproj.Transformer.from_crs(4326, crs, always_xy=True).transform
    (folder / "a.json").write_text(shapely.to_geojson(shapely.transform(ISLAND, project, interleaved=False)))
    landscape = fe.outline(folder / "a.json", crs=crs, unit=unit, cell_size={"km": 2, "m": 2000}[unit])
    degrees = to_lonlat(landscape.projection.wkt)
    return stored_run(folder / "run", landscape, lambda *at: degrees(*at)[0], lambda *at: degrees(*at)[1])


@pytest.fixture(scope="module")
def transect(tmp_path_factory):
    return stored_run(
        tmp_path_factory.mktemp("transect"), fe.interval(10, cell_size=0.5), lambda x: x, np.ones_like
    )


def assert_in_place(u, v, lon, lat):
    land = np.isfinite(u)
    assert np.abs(u - lon)[land].max() < 2e-5  # two metres
    assert np.abs(v - lat)[land].max() < 2e-5
    assert (land == shapely.contains_xy(ISLAND, lon, lat)).mean() > 0.99


def test_a_geotiff_lands_in_the_right_place(island, tmp_path):
    fe.export(island, tmp_path / "a.tif", times=0)
    assert [file.name for file in tmp_path.iterdir()] == ["a.tif"]
    with rasterio.open(tmp_path / "a.tif") as file:
        rows, columns = np.indices(file.shape) + 0.5
        assert file.descriptions == ("u at t = 0", "v at t = 0")
        assert_in_place(*file.read(), *to_lonlat(file.crs.to_wkt())(*(file.transform @ (columns, rows))))


def test_netcdf_lands_in_the_right_place(island, tmp_path):
    fe.export(island, tmp_path / "a.nc")
    with xr.open_dataset(tmp_path / "a.nc") as data:
        assert list(data.t) == [0, 1, 2]
        mapping, places = data[data.u.grid_mapping].attrs, np.meshgrid(data.x, data.y)
        assert_in_place(data.u[1].values / 2, data.v[1].values / 2, *to_lonlat(mapping["crs_wkt"])(*places))
        assert data.x.units == "m" or "axis" not in data.x.attrs  # GDAL would take x for a longitude
        # A reader that ignores the WKT takes the false origin to be in the unit of the axes.
        metres = {"km": 1000, "m": 1}[data.x.units]
        plain = {
            key: value * metres if "false" in key else value
            for key, value in mapping.items()
            if key != "crs_wkt"
        }
        degrees = to_lonlat(pyproj.CRS.from_cf(plain))(*np.multiply(places, metres))
        assert_in_place(data.u[0].values, data.v[0].values, *degrees)


def test_a_result_is_sampled_at_longitudes_and_latitudes(island, transect):
    lon, lat = shapely.get_coordinates(ISLAND.buffer(-0.05).representative_point())[0]
    place = {"lat": lat, "lon": lon}
    for places in (place, [place], pd.DataFrame([{"site": "a"} | place])):
        assert [island.sample(name, places, 0)[0] for name in "uv"] == pytest.approx([lon, lat], abs=2e-5)
    with pytest.raises(fe.InputError, match="each place needs"):
        island.sample("u", [{"lon": lon}])
    with pytest.raises(fe.InputError, match="not on a map"):
        transect.sample("u", place)


def test_csv_has_places_and_areas(island, tmp_path):
    fe.export(island, tmp_path / "a.csv")
    table = pd.read_csv(tmp_path / "a.csv", float_precision="round_trip")
    assert list(table) == ["t", "x", "y", "lon", "lat", "area", "u", "v"]
    assert (table.u == island.field("u")).all()
    assert table[["lon", "lat"]].values == pytest.approx(table[["u", "v"]].values / 3)
    assert table.area.sum() == pytest.approx(island.info["area"])


@pytest.mark.parametrize(("name", "keys"), [("a.nc", {"variable": "v"}), ("a.tif", {"times": (0, 1, 2)})])
def test_an_export_can_be_read_back_as_a_parameter(island, tmp_path, name, keys):
    fe.export(island, tmp_path / name, species="v", times="all")
    raster = Raster(tmp_path / name, fill="nearest", **keys)
    times, values = cell_means(raster, Projection(island.crs, island.unit), island.points[island.cells])
    assert list(times) == [0, 1, 2]
    assert values[1] == pytest.approx(island.field("v", 1)[island.cells].mean(axis=1), abs=1e-3)


def test_a_transect_exports_in_every_format(transect, tmp_path):
    fe.export(transect, tmp_path / "a.nc", times=[2, 1])
    fe.export(transect, tmp_path / "b.nc", pixel_size=2)
    with xr.open_dataset(tmp_path / "a.nc") as nodes, xr.open_dataset(tmp_path / "b.nc") as pixels:
        assert nodes.u.values == pytest.approx(np.outer([2, 3], np.linspace(0, 10, 21)))
        assert list(pixels.u[0]) == [1, 3, 5, 7, 9]
    fe.export(transect, tmp_path / "a.tif", species="u", pixel_size=5)
    with rasterio.open(tmp_path / "a.tif") as file:
        assert file.read().tolist() == [[[7.5, 22.5]]]
    fe.export(transect, tmp_path / "a.csv", times="all")
    table = pd.read_csv(tmp_path / "a.csv")
    assert (table.u * table.length).groupby(table.t).sum().tolist() == pytest.approx([50, 100, 150])


def test_the_command_writes_arrival_times(transect, cli):
    done = cli("export", transect.path, "--kind", "arrival", "--species", "u", "--threshold", 10, "--json")
    with xr.open_dataset(json.loads(done.stdout)["path"]) as data:
        assert data.arrival_u.sel(x=[2, 4, 8]).values == pytest.approx([np.nan, 1.5, 0.25], nan_ok=True)


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("a.png", {}, "must end in"),
        ("totals.csv", {}, "part of the run"),
        ("run.json/a.nc", {}, "cannot be written"),
        ("a.nc", {"species": "U"}, "Did you mean 'u'"),
        ("a.nc", {"times": 0.4}, "no frame was saved"),
        ("a.nc", {"times": "last"}, "saved times"),
        ("a.tif", {"pixel_size": 1e-9}, "limit"),
        ("a.tif", {"pixel_size": -1}, "positive"),
        ("a.tif", {"pixel_size": 1e3}, "smaller"),
        ("a.nc", {"kind": "arrival", "times": 1}, "whole run"),
        ("a.nc", {"threshold": 1}, "--kind arrival"),
        ("a.csv", {"pixel_size": 1}, "no pixel size"),
        ("a.csv", {"fields": {"a": [1, 2]}}, "each of 21 nodes"),
    ],
)
def test_mistakes_are_named_and_leave_no_file(transect, name, options, message):
    before = set(transect.path.iterdir())
    with pytest.raises(fe.InputError, match=message):
        fe.export(transect, transect.path / name, **options)
    assert set(transect.path.iterdir()) == before
