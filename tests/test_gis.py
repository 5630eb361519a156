"""Files from a GIS or a climate archive go in, and come out again, at the right place and time."""

import json
import re

import numpy as np
import pandas
import pyproj
import pytest
import rasterio
import xarray as xr
from pytest import approx

import fem_ecology as fe

STILL = fe.Model({"u": fe.Species(initial="T")}, {"T": 1.0})
NATIONAL_GRID = {
    "grid_mapping_name": "transverse_mercator",
    "semi_major_axis": 6377563.396,
    "semi_minor_axis": 6356256.909,
    "longitude_of_central_meridian": -2.0,
    "latitude_of_projection_origin": 49.0,
    "false_easting": 400000.0,
    "false_northing": -100000.0,
    "scale_factor_at_central_meridian": 0.9996012717,
}
ROTATED_POLE = {
    "grid_mapping_name": "rotated_latitude_longitude",
    "grid_north_pole_latitude": 39.25,
    "grid_north_pole_longitude": -162.0,
}


def outline(folder, west, south, east, north, crs=None, **keys):
    """A box of longitudes and latitudes. With a `crs`, its corners are saved in that system."""
    ring = np.array([(west, south), (east, south), (east, north), (west, north), (west, south)], float)
    if crs:
        ring = np.transpose(pyproj.Transformer.from_crs(4326, crs, always_xy=True).transform(*ring.T))
    (path := folder / "land.geojson").write_text(
        json.dumps({"type": "Polygon", "coordinates": [ring.tolist()]})
    )
    return fe.outline(path, crs=crs, **keys)


def exported(scenario, folder):
    result = fe.run(scenario, folder / "run", overwrite=True, progress=False)
    return pandas.read_csv(fe.export(result, folder / "nodes.csv")), result


@pytest.mark.parametrize("has_wkt", [False, True])
@pytest.mark.parametrize(
    ("mapping", "x", "y", "names"),
    [
        (NATIONAL_GRID, np.arange(2e5, 6e5, 2e3), np.arange(1e5, 5e5, 2e3), "projection_{}_coordinate"),
        (ROTATED_POLE, np.arange(-15, -9, 0.02), np.arange(0, 7, 0.02), "{}"),
    ],
)
def test_a_grid_mapping_places_a_raster(mapping, x, y, names, has_wkt, tmp_path):
    system = pyproj.CRS.from_cf(mapping)
    lon, lat = pyproj.Transformer.from_crs(system, 4326, always_xy=True).transform(*np.meshgrid(x, y))
    xr.Dataset(
        {
            "T": (("y", "x"), lat + lon, {"grid_mapping": "grid"}),
            "grid": ((), 0, system.to_cf() if has_wkt else mapping),
        },
        {
            name: (name, axis, {"standard_name": names.format(name)})
            for name, axis in zip("xy", (x, y), strict=True)
        },
    ).to_netcdf(tmp_path / "T.nc")
    land = outline(tmp_path, -3, 52, -1, 53, cell_size=5)
    scenario = fe.Scenario(STILL, land, parameters={"T": {"raster": tmp_path / "T.nc"}}, until=0)
    nodes, _ = exported(scenario, tmp_path)
    assert np.median(abs(nodes.u - nodes.lon - nodes.lat)) < 0.005


@pytest.mark.parametrize(("maps", "until", "is_odd"), [(361, 30, True), (2, 30, True), (361, 365, False)])
def test_years_taken_for_days_are_warned_of(maps, until, is_odd, tmp_path):
    days = ("time", np.linspace(0, 10957, maps), {"units": "days since 2000-01-01"})
    xr.Dataset({"T": (("time", "x"), np.ones((maps, 2)))}, {"time": days, "x": [0.25, 0.75]}).to_netcdf(
        tmp_path / "T.nc"
    )
    model = fe.Model({"u": fe.Species(reaction="T")}, {"T": 1.0})
    scenario = fe.Scenario(
        model, fe.interval(1, cell_size=0.5), parameters={"T": {"raster": tmp_path / "T.nc"}}, until=until
    )
    for told in (
        fe.check(scenario).warnings,
        fe.run(scenario, tmp_path / "run", progress=False).info["warnings"],
    ):
        assert ("another unit" in "".join(told)) == is_odd


def test_a_current_on_a_turned_map_is_warned_of_and_the_advice_sends_it_east(tmp_path):
    lon, lat = np.arange(-16.0, -8), np.arange(36.0, 44)
    currents = {name: (("lat", "lon"), np.full((8, 8), speed)) for name, speed in (("U", 10.0), ("V", 0.0))}
    xr.Dataset(currents, {"lon": lon, "lat": lat}).to_netcdf(tmp_path / "currents.nc")
    parameters = {name: {"raster": tmp_path / "currents.nc", "variable": name} for name in "UV"}

    def drift(velocity, crs):
        larva = fe.Species(diffusion=20, velocity=velocity, initial="disc(lonlat(-13, 40), 15)")
        shelf = outline(tmp_path, -14, 38.5, -10, 41.5, crs, cell_size=4)
        model = fe.Model({"u": larva}, {"U": 0, "V": 0})
        nodes, result = exported(fe.Scenario(model, shelf, parameters=parameters, until=12), tmp_path)
        advice = re.findall(r"velocity = (\[.*\])", "".join(result.info["warnings"]))
        return np.average(nodes.lat, weights=nodes.area * nodes.u), [*map(json.loads, advice)]

    latitude, (turned,) = drift(["U", "V"], "EPSG:3035")
    assert latitude > 40.25
    assert drift(turned, "EPSG:3035") == (approx(40, abs=0.02), [])
    assert drift(["U", "V"], None) == (approx(40, abs=0.02), [])


@pytest.mark.parametrize("west", [-6, 175])
def test_the_edge_of_a_polygon_in_degrees_follows_its_parallel(west, tmp_path):
    corners = [(west - 2, 55), (west + 12, 55), (west + 12, 61), (west - 2, 61)]
    north = {"polygon": [{"lon": (lon + 180) % 360 - 180, "lat": lat} for lon, lat in corners]}
    land = outline(tmp_path, west + 1, 54, west + 9, 56, cell_size=10, habitats={"north": north})
    _, result = exported(fe.Scenario(STILL, land, until=0), tmp_path)
    lons = np.linspace(0, 8, 200)
    area, _ = pyproj.Geod(ellps="WGS84").polygon_area_perimeter([*lons, *lons[::-1]], [55] * 200 + [56] * 200)
    assert result.weights @ result.habitats["north"] == approx(area / 1e6, rel=0.005)


def test_a_map_exported_again_leaves_no_stale_pyramids(tmp_path):
    model = fe.Model({"u": fe.Species(reaction=1)})
    scenario = fe.Scenario(model, outline(tmp_path, -3, 52, -1, 53, cell_size=5), until=2, save_every=1)
    result, path = fe.run(scenario, tmp_path / "run", progress=False), tmp_path / "u.tif"
    fe.export(result, path, times=1)
    with rasterio.Env(TIFF_USE_OVR=True), rasterio.open(path, "r+") as file:
        file.build_overviews([4])
    assert (tmp_path / "u.tif.ovr").exists()
    fe.export(result, path, times=2)
    with rasterio.open(path) as file:
        assert file.read(1, out_shape=(3, 3), masked=True).mean() == approx(2)


def test_the_maps_of_persist_have_degrees_and_areas(tmp_path):
    model = fe.Model({"u": fe.Species(diffusion=50, reaction="u*(disc(lonlat(-1.5, 52.6), 15) - u)")})
    fe.persist(fe.Scenario(model, outline(tmp_path, -3, 52, 0, 53.2, cell_size=3)), out=tmp_path)
    nodes = pandas.read_csv(tmp_path / "map.csv")
    assert (nodes.area * nodes.density) @ nodes[["lon", "lat"]].to_numpy() == approx([-1.5, 52.6], abs=0.005)


def test_what_a_sweep_says_of_every_run_hides_no_other_warning(tmp_path):
    model = fe.Model(
        {"u": fe.Species(diffusion="D", reaction="u*(1 - u)", initial="disc(-2, 52.5, 20)")}, {"D": 1}
    )
    scenario = fe.Scenario(model, outline(tmp_path, -3, 52, -1, 53, cell_size=5), until=0.1)
    told = repr(fe.sweep(scenario, {"D": [100, 1]}, tmp_path / "sweep", jobs=1, progress=False))
    assert "If it is a longitude" in told
    assert "Run 2: cells of size" in told
