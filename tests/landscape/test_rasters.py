"""Rasters are averaged over cells exactly, and no-data never becomes a number unasked."""

import tracemalloc

import h5py
import numpy as np
import pytest
import rasterio
import shapely
import xarray as xr

from fem_ecology.errors import InputError
from fem_ecology.landscape.outlines import read_outline
from fem_ecology.landscape.projection import equal_area, projection_for
from fem_ecology.landscape.rasters import cell_means, class_shares, crop
from fem_ecology.models.sources import Raster


def triangles(x0, y0, x1, y1, n):
    """A box cut into 2 n^2 triangles of equal area."""
    points = np.stack(np.meshgrid(np.linspace(x0, x1, n + 1), np.linspace(y0, y1, n + 1)), axis=-1)
    a, b, c, d = points[:-1, :-1], points[:-1, 1:], points[1:, 1:], points[1:, :-1]
    return np.stack([np.stack([a, b, c], axis=2), np.stack([a, c, d], axis=2)]).reshape(-1, 3, 2)


def geotiff(path, values, bounds, **options):
    values = np.array(values, ndmin=3)
    count, height, width = values.shape
    west, south, east, north = bounds
    transform = rasterio.Affine((east - west) / width, 0, west, 0, (south - north) / height, north)
    with rasterio.open(
        path, "w", "GTiff", width, height, count, transform=transform, dtype=values.dtype, **options
    ) as file:
        file.write(values)
    return path


def means(path, cells, projection=None, **keys):
    return cell_means(Raster(path, **keys), projection, cells)[1]


def climate(lon, lat):
    return 10 * np.sin(np.radians(5 * lon)) + 0.5 * lat


def world(path, lon, lat):
    """The climate as a NetCDF file, or as a GeoTIFF."""
    values = climate(lon, lat[:, None])
    if path.suffix == ".tif":
        dx, dy = (lon[1] - lon[0]) / 2, (lat[1] - lat[0]) / 2
        return geotiff(path, values, (lon[0] - dx, lat[-1] + dy, lon[-1] + dx, lat[0] - dy), crs="EPSG:4326")
    xr.Dataset({"sst": (("lat", "lon"), values)}, {"lon": lon, "lat": lat}).to_netcdf(path)
    return path


@pytest.mark.parametrize("size", [0.05, 1.0, 9.0])
def test_means_equal_those_from_polygon_clipping(tmp_path, size):
    random = np.random.default_rng(1)
    values = random.normal(size=(20, 30))
    cells = random.uniform((0, 0), (21, 11), (40, 1, 2)) + random.uniform(0, size, (40, 3, 2))
    cells = np.concatenate([cells, triangles(0, 0, 30, 20, 2)])
    x, y = np.meshgrid(np.arange(30), np.arange(19, -1, -1))
    areas = shapely.area(
        shapely.intersection(shapely.polygons(cells)[:, None], shapely.box(x, y, x + 1, y + 1).ravel())
    )
    path = geotiff(tmp_path / "a.tif", values, (0, 0, 30, 20))
    assert means(path, cells)[0] == pytest.approx(areas @ values.ravel() / areas.sum(axis=1), abs=1e-9)
    assert means(path, cells[7:9]) == pytest.approx(means(path, cells)[:, 7:9], abs=1e-13)


def test_land_cover_keeps_its_shares_on_a_coarse_mesh(shared_data):
    park = read_outline(shared_data / "zion.gpkg", unit="km")
    pieces = shapely.get_parts(shapely.constrained_delaunay_triangles(park.geometry))
    cells = shapely.get_coordinates(pieces).reshape(-1, 4, 2)[:, :3]
    classes = {"forest": [41, 42, 43], "shrub": [52], "barren": [31]}
    shares = class_shares(shared_data / "zion_nlcd2011.tif", classes, park.projection, cells)
    assert shapely.area(pieces) @ shares / park.geometry.area == pytest.approx(
        [0.4927, 0.3364, 0.1623], rel=1e-3
    )


@pytest.mark.parametrize("name", ["a.nc", "a.tif"])
@pytest.mark.parametrize(("west", "lat_step", "lon"), [(0, 0.5, 0), (0, -0.5, -70), (-180, -0.5, 180)])
def test_global_maps_and_their_crops_are_read_across_their_seams(tmp_path, name, west, lat_step, lon):
    path = world(
        tmp_path / name, west + np.arange(0.25, 360, 0.5), np.arange(0.25, 90, 0.5)[:: int(2 * lat_step)]
    )
    projection, cells = equal_area(lon, 20, "km"), triangles(-400, -400, 400, 400, 7)
    values = means(path, cells, projection)
    samples = np.random.default_rng(1).dirichlet([1, 1, 1], 4000) @ cells
    pixel_centres = np.floor(2 * np.array(projection.to_lonlat(*samples.T))) / 2 + 0.25
    assert values[0] == pytest.approx(climate(*pixel_centres).mean(axis=0), abs=0.02)  # 4 standard errors
    copy = tmp_path / f"cropped_{name}"
    crop(path, projection, (-400, -400, 400, 400), copy)
    np.testing.assert_array_equal(means(copy, cells, projection), values)
    with pytest.raises(InputError, match="no data"):  # what was left out does not read as zero
        means(copy, cells, equal_area(lon + 150, 20, "km"))
    assert copy.stat().st_size < path.stat().st_size / 3


def test_a_cell_may_hold_the_pole(tmp_path):
    path = world(tmp_path / "a.nc", np.arange(0.5, 360), np.arange(80.05, 90, 0.1))
    cell = 100 * np.array([[[np.cos(angle), np.sin(angle)] for angle in np.radians([10, 130, 250])]])
    assert means(path, cell, equal_area(0, 90, "km"))[0] == pytest.approx(0.5 * (90 - 46 / 111.7), abs=0.01)


def test_bands_are_unpacked_and_may_be_times(tmp_path):
    path = geotiff(tmp_path / "a.tif", np.full((3, 2, 2), [[[1]], [[2]], [[3]]], dtype="int16"), (0, 0, 4, 4))
    with rasterio.open(path, "r+") as file:
        file.scales, file.offsets = [0.5] * 3, [10] * 3
    cells = triangles(0, 0, 4, 4, 1)
    crop(path, None, (0, 0, 4, 4), tmp_path / "b.tif")
    assert means(tmp_path / "b.tif", cells, band=2)[0] == pytest.approx(11)
    times, values = cell_means(Raster(path, times=(0, 5, 6)), None, cells)
    assert list(times) == [0, 5, 6]
    assert values[:, 0] == pytest.approx([10.5, 11, 11.5])
    for keys, message in [
        ({}, "3 maps. Choose one, as in band = 1"),
        ({"band": 1, "times": (0, 5, 6)}, "Remove `band`"),
        ({"band": 4}, "from 1 to 3"),
        ({"times": (0, 1)}, "3 rising"),
        ({"fill": "x"}, "fill must"),
    ]:
        with pytest.raises(InputError, match=message):
            means(path, cells, **keys)
    with pytest.raises(InputError, match="3 maps"):
        class_shares(path, {"a": [1]}, None, cells)


@pytest.mark.parametrize("offset", [0, -273.15])
@pytest.mark.parametrize(
    "stored", ["float32.tif", "packed.tif", "packed32.tif", "float32.nc", "packed.nc", "packed32.nc"]
)
def test_pixels_are_the_decimals_that_their_author_wrote(stored, offset, tmp_path):
    path, hundredths = tmp_path / stored, np.arange(-50, 950).reshape(10, 100)
    kind, counts = np.float32 if "32" in stored else float, hundredths - round(100 * offset)
    if stored == "float32.tif":
        geotiff(path, (hundredths / 100).astype("float32")[::-1], (0, 0, 100, 10))
    elif stored.endswith("tif"):
        with rasterio.open(geotiff(path, counts.astype("int16")[::-1], (0, 0, 100, 10)), "r+") as file:
            file.scales, file.offsets = [float(kind(0.01))], [float(kind(offset))]
    else:
        packed = {
            "dtype": "int16",
            "scale_factor": kind(0.01),
            "add_offset": kind(offset),
            "_FillValue": -999,
        }
        axes = {"x": np.arange(0.5, 100), "y": np.arange(0.5, 10)}
        data = xr.Dataset({"K": (("y", "x"), hundredths / 100)}, axes)
        data.to_netcdf(path, encoding={"K": {"dtype": "float32"} if stored == "float32.nc" else packed})
    written = [float(f"{count}e-2") for count in hundredths.ravel()]
    shares = class_shares(path, {"written": written}, None, triangles(0, 0, 100, 10, 3))
    assert shares == pytest.approx(1)


def test_netcdf_with_time_depth_packing_and_uneven_axes(tmp_path):
    x, y, time = np.array([0.0, 2, 6]), np.array([3.0, 1]), np.array([0.0, 10])
    values = x[:, None, None, None] + 10 * y[:, None, None] + time[:, None] + [100, 200]
    data = xr.Dataset(
        {"heat": (("x", "y", "time", "depth"), values), "salt": (("y", "x"), np.ones((2, 3)))},
        {"x": x, "y": y, "time": time},
    )
    packing = {"heat": {"dtype": "int16", "scale_factor": 0.5, "add_offset": 100, "_FillValue": -999}}
    data.to_netcdf(tmp_path / "a.nc", encoding=packing, format="NETCDF3_CLASSIC")
    crop(tmp_path / "a.nc", None, (1, 2, 4, 4), tmp_path / "b.nc")
    cells = triangles(1, 2, 4, 4, 1)
    for name in ("a.nc", "b.nc"):
        times, found = cell_means(Raster(tmp_path / name, band=2, variable="heat"), None, cells)
        assert list(times) == [0, 10]
        assert found[:, 0] == pytest.approx([232, 242])
    with pytest.raises(InputError, match='variable = "heat"'):
        means(tmp_path / "a.nc", cells)
    with pytest.raises(InputError, match="levels along 'depth'"):
        means(tmp_path / "a.nc", cells, variable="heat")
    with pytest.raises(InputError, match="Did you mean 'salt'"):
        means(tmp_path / "a.nc", cells, variable="Salt")


def test_calendar_dates_are_not_taken_for_model_times(tmp_path):
    time = ("time", [43_800, 43_831], {"units": "days since 1900-01-01"})
    xr.Dataset({"a": (("time", "x"), [[1.0, 2], [3, 4]])}, {"x": [1, 3], "time": time}).to_netcdf(
        tmp_path / "a.nc"
    )
    cells = np.array([[[0.0], [4.0]]])
    with pytest.raises(InputError, match=r"times = \["):
        means(tmp_path / "a.nc", cells)
    assert means(tmp_path / "a.nc", cells, times=(0, 1))[:, 0] == pytest.approx([1.5, 3.5])


def test_netcdf_axes_in_km_under_a_system_in_metres(tmp_path):
    projection = projection_for("EPSG:27700", "m")
    x, y = ("x", [400.5, 401.5], {"units": "km"}), ("y", [300.5, 301.5], {"units": "km"})
    data = {
        "a": (("y", "x"), [[1.0, 2], [3, 4]], {"grid_mapping": "bng"}),
        "bng": ((), 0, {"crs_wkt": projection.wkt}),
    }
    xr.Dataset(data, {"x": x, "y": y}).to_netcdf(tmp_path / "a.nc")
    assert means(tmp_path / "a.nc", triangles(401e3, 300e3, 402e3, 301e3, 1), projection)[0] == pytest.approx(
        2
    )


def test_a_transect_reads_a_single_row(tmp_path):
    cells = np.array([[[0.0], [0.5]], [[0.5], [3.0]]])
    assert means(geotiff(tmp_path / "a.tif", [1.0, 2, 4], (0, 0, 3, 1)), cells)[0] == pytest.approx(
        [1, 6.5 / 2.5]
    )
    with pytest.raises(InputError, match="one row"):
        means(geotiff(tmp_path / "b.tif", np.ones((2, 3)), (0, 0, 3, 1)), cells)


@pytest.mark.parametrize("marking", ["value", "nan", "huge", "undeclared", "mask"])
def test_no_data_is_left_out_refused_or_filled(tmp_path, marking):
    gap = {"value": -9999, "nan": np.nan, "huge": -3.4e38, "undeclared": -9999, "mask": 0}[marking]
    path = geotiff(
        tmp_path / "a.tif", [2.0, gap, gap, 8], (0, 0, 4, 1), nodata=gap if marking == "value" else None
    )
    if marking == "mask":
        with rasterio.open(path, "r+") as file:
            file.write_mask(np.array([[True, False, False, True]]))
    crop(path, None, (0, 0, 4, 1), tmp_path / "b.tif")
    partly, empty = triangles(0, 0, 2, 1, 1), triangles(2.1, 0, 3, 1, 1)
    for file in (path, tmp_path / "b.tif"):
        assert means(file, partly)[0] == pytest.approx(2)
        assert means(file, partly, fill=0).mean() == pytest.approx(1)
        assert means(file, empty, fill="nearest")[0] == pytest.approx(8)
        assert class_shares(file, {"a": [2], "b": [8]}, None, empty, "nearest")[0] == pytest.approx([0, 1])
        with pytest.raises(InputError, match=r'no data at x = 2\.7, y = 0\.33.*fill = "nearest"'):
            means(file, empty)


def test_a_map_of_another_place_is_refused(tmp_path):
    path = world(tmp_path / "a.tif", np.arange(0, 1, 0.1), np.arange(50, 51, 0.1))
    projection, cells = equal_area(40, 10, "km"), triangles(-1, -1, 1, 1, 1)
    with pytest.raises(InputError, match=r"does not cover the landscape at .*longitude 40\.00"):
        means(path, cells, projection)
    with pytest.raises(InputError, match="within 100 pixels"):
        means(path, cells, projection, fill="nearest")
    with pytest.raises(InputError, match="does not cover any"):
        crop(path, projection, (-1, -1, 1, 1), tmp_path / "b.tif")
    with pytest.raises(InputError, match="no place on Earth"):
        means(path, cells)
    with pytest.raises(InputError, match="no coordinate system"):
        means(geotiff(tmp_path / "c.tif", [1.0], (-1, -1, 1, 1)), cells, projection)


@pytest.mark.usefixtures("steady_heap")
def test_a_vast_map_is_read_by_window(tmp_path):
    size, transform = 100_000, rasterio.Affine(1, 0, 0, 0, -1, 100_000)
    with rasterio.open(
        tmp_path / "a.tif",
        "w",
        "GTiff",
        size,
        size,
        1,
        transform=transform,
        dtype="uint8",
        tiled=True,
        sparse_ok=True,
    ) as file:
        file.write(np.full((1, 10, 10), 7, "uint8"), window=((0, 10), (0, 10)))
    cells = np.concatenate([triangles(0, size - 10, 10, size, 1), triangles(90_000, 0, 93_000, 3000, 1)])
    tracemalloc.start()
    values = means(tmp_path / "a.tif", cells)[0]
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert values == pytest.approx([7, 7, 0, 0])
    assert peak < 60e6  # the larger cells alone cover 72 MB of values
    crop(tmp_path / "a.tif", None, (0, size - 10, 10, size), tmp_path / "b.tif")
    assert means(tmp_path / "b.tif", cells[:2])[0] == pytest.approx(7)
    assert (tmp_path / "b.tif").stat().st_size < 10e6


def test_files_that_lead_to_other_files_or_are_cut_short_are_refused(tmp_path):
    cells = triangles(0, 0, 1, 1, 1)
    (tmp_path / "a.tif").write_text("<VRTDataset></VRTDataset>")
    with pytest.raises(InputError, match="neither a GeoTIFF nor"):
        means(tmp_path / "a.tif", cells)
    with h5py.File(tmp_path / "a.nc", "w") as file:
        file["a"] = h5py.ExternalLink("b.nc", "/a")
    with pytest.raises(InputError, match="other files"):
        means(tmp_path / "a.nc", cells)
    geotiff(tmp_path / "c.tif", np.ones((99, 99)), (0, 0, 1, 1))
    axes = {"x": np.linspace(0, 1, 99), "y": np.linspace(0, 1, 99)}
    xr.Dataset({"a": (("y", "x"), np.ones((99, 99)))}, axes).to_netcdf(
        tmp_path / "c.nc", format="NETCDF3_CLASSIC"
    )
    for path in (tmp_path / "c.tif", tmp_path / "c.nc"):
        path.write_bytes(path.read_bytes()[:30_000])
        with pytest.raises(InputError, match="save it again"):
            means(path, cells)
