"""Maps whose coordinates are not what they seem are converted, or warned of."""

import numpy as np
import pyproj
import pytest
import xarray as xr

import fem_ecology as fe
from fem_ecology.start import started

GRID = pyproj.CRS(27700).to_cf()
PLAIN_CF = {key: value for key, value in GRID.items() if key != "crs_wkt"}
PLACED = {"cell_size": 25, "unit": "km", "crs": "EPSG:27700"}


def eastings(path, mapping=GRID, unit="m", metres=1.0):
    """A map of each pixel's easting on the British grid, in km."""
    centres = np.arange(-595e3, 1e6, 1e4)
    axes = {axis: (axis, centres / metres, {"units": unit}) for axis in "yx"}
    values = (("y", "x"), np.tile(centres / 1e3, (len(centres), 1)), {"grid_mapping": "crs"})
    xr.Dataset({"K": values, "crs": ((), 0, mapping)}, axes).to_netcdf(path / "K.nc")
    return {"raster": path / "K.nc"}


def scenario(landscape, maps, **species):
    model = fe.Model({"u": fe.Species(**species)}, dict.fromkeys(maps, 1))
    return fe.Scenario(model, landscape, until=1, parameters=maps)


def warns(one, words):
    return any(words in warning for warning in fe.check(one).warnings)


@pytest.mark.parametrize(
    ("mapping", "unit", "metres"),
    [
        (PLAIN_CF, "m", 1),
        (PLAIN_CF | {"false_easting": 400.0, "false_northing": -100.0}, "km", 1e3),
        (GRID, "km", 1e3),
        (GRID, "ft", 0.3048),
    ],
)
def test_netcdf_axes_may_count_in_any_unit(mapping, unit, metres, tmp_path):
    maps = {"K": eastings(tmp_path, mapping, unit, metres)}
    run = started(scenario(fe.rectangle(200, 100, **PLACED), maps, initial="K"))
    assert run.space.integrals(run.state)[0] / 200 / 100 == pytest.approx(100, abs=0.3)


@pytest.mark.parametrize(
    ("keys", "is_misread"),
    [({}, False), ({"scale": 0.9}, True), ({"crs": None}, True), ({"crs": None, "unit": "m"}, False)],
)
def test_a_raster_in_another_unit_is_warned_of(keys, is_misread, tmp_path):
    landscape = fe.rectangle(200, 100, **PLACED | keys)
    assert warns(scenario(landscape, {"K": eastings(tmp_path)}, initial="K"), "wrong place") == is_misread
    cover = {"raster": eastings(tmp_path)["raster"], "classes": {"wood": [5]}}
    covered = fe.rectangle(200, 100, **PLACED | keys, cover=cover)
    assert warns(scenario(covered, {}, initial=1), "landscape.cover: the raster") == is_misread


@pytest.mark.parametrize(("crs", "is_stretched"), [("EPSG:3857", True), ("EPSG:27700", False)])
def test_a_crs_that_stretches_the_land_is_warned_of(crs, is_stretched):
    strip = fe.rectangle(100, 4000 if is_stretched else 1000, **PLACED | {"crs": crs})
    assert warns(scenario(strip, {}, initial=1), "Lengths on the ground") == is_stretched


@pytest.mark.parametrize(
    ("velocity", "is_by_compass"),
    [
        (["U*sin(V)", "U*cos(V)"], True),
        (["U/sqrt(U^2 + V^2)", "V/sqrt(U^2 + V^2)"], True),
        (["2*(0.9*U - 0.1*V)", "2*(0.9*V + 0.1*U)"], False),
        (["U", "0.5*U"], False),
    ],
)
def test_a_wind_by_the_compass_is_warned_of_on_a_turned_map(velocity, is_by_compass, tmp_path):
    maps = dict.fromkeys("UV", eastings(tmp_path))
    west = fe.rectangle(50, 900, **PLACED)
    assert warns(scenario(west, maps, diffusion=1, velocity=velocity), "turned by") == is_by_compass
