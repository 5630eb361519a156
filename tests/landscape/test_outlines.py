"""Outlines come out at their true size and place, from files as people save them."""

import json
import zipfile

import numpy as np
import pyogrio
import pyproj
import pytest
import shapely

from fem_ecology.errors import InputError
from fem_ecology.landscape import vector_files
from fem_ecology.landscape.outlines import companions, projection_for, read_outline, read_shapes

ISLAND = shapely.box(-74.2, 40.6, -73.8, 40.9) - shapely.box(-74.1, 40.7, -74.0, 40.8)


def geodesic_km2(shape):
    shape = shapely.orient_polygons(shapely.segmentize(shape, 0.01))
    return pyproj.Geod(ellps="WGS84").geometry_area_perimeter(shape)[0] / 1e6


def projected(shape, crs):
    transform = pyproj.Transformer.from_crs(4326, crs, always_xy=True).transform
    return shapely.transform(shapely.segmentize(shape, 0.02), transform, interleaved=False)


def geojson(path, *shapes, encoding="utf-8", **members):
    features = [
        {"type": "Feature", "properties": {"name": f"île {index}"}, "geometry": shape.__geo_interface__}
        for index, shape in enumerate(shapes)
    ]
    text = json.dumps(
        {"type": "FeatureCollection", "features": features, **members}, indent=1, ensure_ascii=False
    )
    path.write_text(text, encoding=encoding, newline="\r\n")
    return path


def gis_file(path, shapes, crs, **options):
    codes = [np.arange(len(shapes)) + 10.0]
    pyogrio.raw.write(
        path, shapely.to_wkb(shapes), codes, ["code"], geometry_type="Polygon", crs=crs, **options
    )
    return path


@pytest.mark.parametrize(
    ("name", "km2", "holes"),
    [("great_britain.geojson", 218_624, 0), ("lake_superior.geojson", 82_311, 16), ("zion.gpkg", 601.80, 0)],
)
def test_real_outlines_have_their_known_areas(shared_data, name, km2, holes):
    geometry = read_outline(shared_data / name, unit="km").geometry
    assert geometry.area == pytest.approx(km2, rel=1e-4)
    assert shapely.get_num_interior_rings(shapely.get_parts(geometry)).sum() == holes


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_geojson_is_projected_to_its_true_area(tmp_path, encoding):
    path = geojson(tmp_path / "île!.geojson", ISLAND, encoding=encoding)
    assert read_outline(path, unit="km").geometry.area == pytest.approx(geodesic_km2(ISLAND), rel=1e-5)
    assert read_outline(path, unit="m").geometry.area == pytest.approx(geodesic_km2(ISLAND) * 1e6, rel=1e-5)


@pytest.mark.parametrize(
    "crs", ["EPSG:2263", "EPSG:3857", "EPSG:32618", "EPSG:4269", "ESRI:54009", "EPSG:5070"]
)
@pytest.mark.parametrize("name", ["a.gpkg", "a.shp"])
def test_any_system_gives_the_true_size_and_place(tmp_path, crs, name):
    outline = read_outline(gis_file(tmp_path / name, [projected(ISLAND, crs)], crs), unit="km")
    assert outline.geometry.area == pytest.approx(geodesic_km2(ISLAND), rel=1e-3)
    back = pyproj.Transformer.from_crs(outline.projection.wkt, 4326, always_xy=True).transform
    assert shapely.transform(outline.geometry, back, interleaved=False).bounds == pytest.approx(
        ISLAND.bounds, abs=1e-4
    )


def test_a_faithful_projection_keeps_its_coordinates(tmp_path):
    shape = shapely.box(400_000, 300_000, 410_000, 320_000)
    outline = read_outline(gis_file(tmp_path / "a.gpkg", [shape], "EPSG:27700"), unit="km")
    assert outline.geometry.bounds == pytest.approx((400, 300, 410, 320))


@pytest.mark.parametrize(
    "shape",
    [
        shapely.Polygon([(179, -17), (-179, -17), (-179, -16), (179, -16)]),
        shapely.box(179, -17, 181, -16),
        shapely.MultiPolygon([shapely.box(179, -17, 180, -16), shapely.box(-180, -17, -179, -16)]),
    ],
)
@pytest.mark.parametrize("crs", ["EPSG:4326", "EPSG:3857"])
def test_an_island_on_the_date_line_is_one_piece(tmp_path, shape, crs):
    transform = pyproj.Transformer.from_crs(4326, crs, always_xy=True).transform
    path = geojson(tmp_path / "fiji.json", shapely.transform(shape, transform, interleaved=False))
    outline = read_outline(path, unit="km", crs=crs)
    assert outline.geometry.geom_type == "Polygon"
    assert outline.geometry.area == pytest.approx(geodesic_km2(shapely.box(-1, -17, 1, -16)), rel=1e-5)
    assert shapely.contains_xy(outline.geometry, *outline.projection.from_lonlat(-179.5, -16.5))


@pytest.mark.parametrize(
    "ring",
    [
        [(lon, -80) for lon in range(-170, 190, 10)],
        [(lon, -80) for lon in range(-180, 190, 10)] + [(180, -90), (-180, -90)],
        [(-180, -80), (180, -80), (180, -90), (-180, -90)],
    ],
)
def test_land_around_a_pole_has_no_seam(tmp_path, ring):
    geometry = read_outline(geojson(tmp_path / "a.json", shapely.Polygon(ring)), unit="km").geometry
    assert geometry.area == pytest.approx(4 * geodesic_km2(shapely.box(0, -90, 90, -80)), rel=1e-5)
    assert geometry.length == pytest.approx(2 * np.sqrt(np.pi * geometry.area), rel=1e-3)


def test_layers_and_features_are_chosen(tmp_path):
    squares = [shapely.box(10 * size, 0, 11 * size, size) for size in (1, 2, 3)]
    path = gis_file(tmp_path / "a.gpkg", squares, "EPSG:27700", layer="parks")
    gis_file(path, squares[:1], "EPSG:27700", layer="ponds")

    def area(**keys):
        return read_outline(path, unit="m", **keys).geometry.area

    assert area(layer="parks") == 14
    assert area(layer="ponds") == 1
    assert area(layer="parks", feature=1) == 4
    assert area(layer="parks", feature={"code": 12}) == 9
    assert area(layer="parks", feature={"code": [10, 12]}) == 10
    for keys, message in [
        ({}, "several layers"),
        ({"layer": "park"}, "Did you mean 'parks'"),
        ({"layer": "parks", "feature": 3}, "from 0 to 2"),
        ({"layer": "parks", "feature": {"cod": 1}}, "Did you mean 'code'"),
        ({"layer": "parks", "feature": {"code": 99}}, "no feature has code = '99'"),
    ]:
        with pytest.raises(InputError, match=message):
            area(**keys)


def test_a_zipped_shapefile_is_read_up_to_a_limit(tmp_path, monkeypatch):
    path = gis_file(tmp_path / "coast.shp", [ISLAND], "EPSG:4326")
    with zipfile.ZipFile(tmp_path / "coast.zip", "w") as archive:
        for file in [path, *companions(path)]:
            archive.write(file, f"maps/{file.name.upper()}")
            archive.writestr(f"__MACOSX/maps/._{file.name}", "resource fork")
    assert read_outline(tmp_path / "coast.zip").geometry.area == pytest.approx(geodesic_km2(ISLAND), rel=1e-5)
    monkeypatch.setattr(vector_files, "MAX_UNPACKED_BYTES", 100)
    with pytest.raises(InputError, match="limit"):
        read_outline(tmp_path / "coast.zip")


def test_files_without_a_system_are_told_how_to_name_one(tmp_path):
    square = shapely.box(400_000, 300_000, 402_000, 301_000)
    shapefile = gis_file(tmp_path / "a.shp", [square], "EPSG:27700")
    (tmp_path / "a.prj").unlink()
    for path in (shapefile, geojson(tmp_path / "a.geojson", square)):
        with pytest.raises(InputError, match='crs = "none"'):
            read_outline(path)
        assert read_outline(path, unit="km", crs="EPSG:27700").geometry.area == pytest.approx(2)
        assert read_outline(path, crs="none").geometry.equals(square)
    declared = {"type": "name", "properties": {"name": "urn:ogc:def:crs:EPSG::27700"}}
    assert read_outline(geojson(tmp_path / "b.json", square, crs=declared)).geometry.area == pytest.approx(2)


def test_degrees_are_not_taken_for_metres(tmp_path):
    with pytest.raises(InputError, match="look like degrees"):
        read_outline(geojson(tmp_path / "a.json", ISLAND), crs="EPSG:32618")


def test_a_crossed_ring_is_repaired_and_its_place_named(tmp_path):
    bow_tie = shapely.Polygon([(10, 50), (12, 52), (12, 50), (10, 52)])
    outline = read_outline(geojson(tmp_path / "a.json", bow_tie))
    assert outline.geometry.is_valid
    assert outline.geometry.area == pytest.approx(geodesic_km2(shapely.make_valid(bow_tie)), rel=1e-4)
    assert "longitude 11.0000, latitude 51.0000" in outline.notes[0]


def test_a_coast_drawn_as_lines_must_close(tmp_path):
    path = geojson(tmp_path / "a.json", ISLAND.boundary)
    assert read_outline(path).geometry.area == pytest.approx(geodesic_km2(ISLAND), rel=1e-5)
    with pytest.raises(InputError, match="open at"):
        read_outline(geojson(path, shapely.LineString([(0, 0), (1, 0), (1, 1)])))


def test_swapped_coordinates_are_caught(tmp_path):
    with pytest.raises(InputError, match="swapped"):
        read_outline(geojson(tmp_path / "a.json", shapely.box(37, -113, 38, -112)))
    outline = read_outline(geojson(tmp_path / "b.json", ISLAND))
    swapped = geojson(tmp_path / "c.json", shapely.box(40.62, -73.9, 40.65, -73.85))
    with pytest.raises(InputError, match="swapped"):
        read_shapes(swapped, outline.projection, within=outline.geometry)


def test_habitats_land_in_the_outline_from_any_system(tmp_path):
    outline = read_outline(gis_file(tmp_path / "a.gpkg", [projected(ISLAND, 32618)], "EPSG:32618"))
    wood = shapely.box(-74, 40.62, -73.9, 40.68)
    for crs in ("EPSG:4326", "EPSG:2263", "EPSG:32618"):
        shape = read_shapes(
            gis_file(tmp_path / f"{crs[5:]}.shp", [projected(wood, crs)], crs), outline.projection
        )
        assert outline.geometry.contains(shape)
        assert shape.area == pytest.approx(geodesic_km2(wood), rel=1e-3)


def test_a_shape_on_the_far_side_of_the_earth_does_not_cover_the_landscape(tmp_path):
    outline = read_outline(geojson(tmp_path / "a.json", ISLAND))
    antipodes = geojson(tmp_path / "b.json", shapely.box(90, -55, 120, -25))
    assert not read_shapes(antipodes, outline.projection).intersects(outline.geometry)


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("a.shp", "<OGRVRTDataSource></OGRVRTDataSource>", "not that of a .shp"),
        ("a.vrt", "<OGRVRTDataSource></OGRVRTDataSource>", "must be GeoJSON"),
        ("a.gpkg", "SQLite format 3\0 and no more", "damaged"),
        ("a.zip", "PK", "cannot be unpacked"),
        ("a.json", '{"type": "Polygon", ', "not valid JSON"),
        ("a.json", '{"type": "Polygon"}', "not valid GeoJSON"),
        ("a.json", "[1]", "not valid GeoJSON"),
        ("a.json", '{"type": "Point", "coordinates": [1, 2]}', "only points"),
        ("a.json", '{"type": "Polygon", "coordinates": [[[0,0], [1,1], [2,2], [0,0]]]}', "no area"),
        ("a.json", '{"type": "Polygon", "coordinates": [[[0,0], [1,NaN], [2,0], [0,0]]]}', "not a pair"),
        (
            "a.json",
            '{"type": "Polygon", "coordinates": [[[0,0], [1,1], [2,0]]],'
            ' "crs": {"type": "link", "properties": {"href": "a.prj"}}}',
            "not followed",
        ),
    ],
)
def test_bad_files_name_their_fault(tmp_path, name, content, message):
    (tmp_path / name).write_text(content)
    with pytest.raises(InputError, match=f"{name}: .*{message}"):
        read_outline(tmp_path / name)


def test_systems_that_name_files_or_are_not_flat_are_refused(tmp_path):
    with pytest.raises(InputError, match="another file"):
        projection_for(f"+proj=utm +zone=30 +nadgrids={tmp_path}/shift.gsb", "m")
    with pytest.raises(InputError, match="not a projected"):
        projection_for("EPSG:4326", "km")
    with pytest.raises(InputError, match="only local files"):
        read_outline(f"/vsizip/{tmp_path}/a.zip")
