"""Coasts, habitats and rivers from GIS files, as valid shapes in the landscape's coordinates."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import shapely

from fem_ecology.errors import InputError, at
from fem_ecology.landscape import globe
from fem_ecology.landscape.projection import (
    LONLAT,
    PLAIN,
    Projection,
    are_degrees,
    describe_lonlat,
    describe_place,
    distortion,
    equal_area,
    is_on_earth,
    is_plain,
    metres_in,
    metres_in_unit_of,
    parse_crs,
    projection_for,
    refuse_impossible_degrees,
)
from fem_ecology.landscape.repair import repair, simple_parts
from fem_ecology.landscape.vector_files import Feature, Features, Layer, companions, read_features

__all__ = ["Outline", "companions", "projection_for", "read_outline", "read_shapes"]

# A file keeps its own projection, and so its familiar coordinates, while that is this true to the ground.
_AREA_ERROR = 0.005
_LENGTH_ERROR = 0.02
_LENGTH_ERROR_TO_REPORT = 0.05
_NAME_THE_SYSTEM = (
    f'Name its coordinate system, as in crs = "EPSG:27700", or write crs = "{PLAIN}" '
    "to take its numbers as x and y."
)


@dataclass(frozen=True)
class Outline:
    """A valid (Multi)Polygon in the landscape's coordinates, its place on Earth, and what was done to it."""

    geometry: Any
    projection: Projection | None
    notes: tuple[str, ...] = ()


def read_outline(
    path: str | Path,
    *,
    unit: str | None = "km",
    layer: Layer = None,
    feature: Feature = None,
    crs: str | int | None = None,
) -> Outline:
    """The union of a file's polygons at their true size. `crs` overrides what the file declares."""
    with at(path):
        unit = unit or "km"
        metres_in(unit)
        features = read_features(Path(path), layer)
        parts = _polygons(_parts(features, feature))
        source = _system(features, parts, crs)
        if source is None:
            outline = _as_drawn(parts, None)
        else:
            outline = _in_own_projection(parts, source, unit) or _in_equal_area(parts, source, unit)
        if outline.geometry.area == 0:
            x, y = shapely.get_coordinates(parts)[0]
            raise InputError(
                f"the polygon that starts at ({x:.7g}, {y:.7g}) encloses no area. Redraw it in a GIS."
            )
        return outline


def read_shapes(
    path: str | Path,
    projection: Projection | None,
    *,
    layer: Layer = None,
    feature: Feature = None,
    crs: str | int | None = None,
    within: Any = None,
    notes: list[str] | None = None,
) -> Any:
    """The union of a file's polygons, lines and points, in a landscape's coordinates.

    Shapes that miss the geometry `within` are refused. Repairs are appended to `notes`.
    """
    with at(path):
        features = read_features(Path(path), layer)
        parts = _parts(features, feature)
        if projection is None:
            source = _system(features, parts, crs) if crs or features.crs else None
            if source and parse_crs(source).is_geographic:
                raise InputError(
                    "it is in longitude and latitude, but the landscape has no place on Earth. "
                    f'Give the landscape a `crs`, or write crs = "{PLAIN}" here to take these as x and y.'
                )
            source = None
        else:
            source = _system(features, parts, crs)
        shapes = _placed(parts, source, projection)
        if within is not None and not within.intersects(shapes.geometry):
            hint = ""
            if projection and source and parse_crs(source).is_geographic:
                lon, lat = shapely.get_coordinates(shapely.point_on_surface(parts)).T
                hint = projection.swap_hint(lon, lat, lambda x, y: shapely.intersects_xy(within, x, y))
            raise InputError(
                f"its shapes lie outside the landscape.{hint or ' Check the file and its `crs`.'}"
            )
    if notes is not None:
        notes.extend(f"{Path(path).name}: {note}" for note in shapes.notes)
    return shapes.geometry


def _parts(features: Features, feature: Feature) -> list[Any]:
    parts = simple_parts(features.chosen(feature))
    if not parts:
        raise InputError("it holds no shapes. Check `layer` and `feature`.")
    points = shapely.get_coordinates(parts)
    if (unknown := ~np.isfinite(points).all(axis=1)).any():
        x, y = points[np.argmax(unknown) - 1]
        raise InputError(f"the point after ({x:.7g}, {y:.7g}) is not a pair of numbers. Remove it.")
    return parts


def _polygons(parts: list[Any]) -> list[Any]:
    """The polygons among the parts; failing those, what a coast drawn as lines encloses."""
    if polygons := [part for part in parts if isinstance(part, shapely.Polygon)]:
        return polygons
    lines = [part for part in parts if isinstance(part, shapely.LineString)]
    if not lines:
        raise InputError("it holds only points, and an outline needs polygons. Check `layer` and `feature`.")
    coast = shapely.line_merge(shapely.union_all(lines))
    for line in simple_parts([coast]):
        if not line.is_closed:
            x, y = line.coords[0]
            raise InputError(
                f"it holds no polygon, and its line is open at ({x:.7g}, {y:.7g}). Close it in a GIS."
            )
    return simple_parts([shapely.build_area(coast)]) or [shapely.Polygon(lines[0].coords[:1] * 4)]


def _system(features: Features, parts: list[Any], crs: str | int | None) -> str | None:
    """The coordinate system that the parts are drawn in; None for plain coordinates."""
    if is_plain(crs):
        return None
    source = str(crs or features.crs or (LONLAT if features.is_geojson else ""))
    if not source or not is_on_earth(source):
        raise InputError(
            f"it does not say where on Earth it lies (is a .prj file missing?). {_NAME_THE_SYSTEM}"
        )
    x, y = shapely.get_coordinates(parts).T
    if parse_crs(source).is_geographic:
        try:
            refuse_impossible_degrees(x, y)
        except InputError as error:
            raise InputError(f"{error} If the file is not in degrees: {_NAME_THE_SYSTEM}") from None
    elif crs and are_degrees(x, y).all() and metres_in_unit_of(source) <= 1:
        raise InputError(
            f"its numbers look like degrees, not like coordinates in '{parse_crs(source).name}'. `crs` names "
            'the system that a file is drawn in: leave it out, or write crs = "EPSG:4326".'
        )
    return source


def _as_drawn(parts: list[Any], projection: Projection | None, scale: float = 1.0) -> Outline:
    scaled = list(shapely.transform(parts, lambda points: points * scale))
    valid, notes = repair(scaled, lambda x, y: describe_place(projection, x, y))
    return Outline(shapely.union_all(valid), projection, tuple(notes))


def _placed(parts: list[Any], source: str | None, projection: Projection | None) -> Outline:
    if source is None or projection is None:
        return _as_drawn(parts, projection)
    if parse_crs(source).is_projected and projection_for(source, projection.unit) == projection:
        return _as_drawn(parts, projection, metres_in_unit_of(source) / metres_in_unit_of(projection.wkt))
    valid, notes = repair(globe.to_lonlat(parts, source), describe_lonlat)
    return Outline(globe.project(valid, projection), projection, tuple(notes))


def _in_own_projection(parts: list[Any], source: str, unit: str) -> Outline | None:
    """The outline in its file's projection, unless that distorts it."""
    if not parse_crs(source).is_projected:
        return None
    own = projection_for(source)
    if any(axis.direction == "west" for axis in parse_crs(source).axis_info):
        return None  # the map would be upside down
    area_error, length_error = distortion(own, *_probes(parts))
    width = np.ptp(shapely.get_coordinates(parts)[:, 0]) * metres_in_unit_of(source)
    if area_error > _AREA_ERROR or length_error > _LENGTH_ERROR or width > globe.HALF_EQUATOR_METRES:
        return None
    return _placed(parts, source, projection_for(source, unit))


def _in_equal_area(parts: list[Any], source: str, unit: str) -> Outline:
    valid, notes = repair(globe.to_lonlat(parts, source), describe_lonlat)
    if not valid:
        return Outline(shapely.Polygon(), None)
    projection = equal_area(*globe.centre(valid), unit)
    if not globe.fits(valid, projection):
        raise InputError("it covers too much of the globe for one flat map. Choose a `feature`, or clip it.")
    geometry = globe.project(valid, projection)
    if parse_crs(source).is_projected:
        notes.append(
            f"'{parse_crs(source).name}' would distort or turn the outline, so x and y are those of "
            f"{parse_crs(projection.wkt).name}."
        )
    _, length_error = distortion(projection, *_probes([geometry]))
    if length_error > _LENGTH_ERROR_TO_REPORT:
        notes.append(f"The outline is so large that lengths at its edge are off by up to {length_error:.0%}.")
    return Outline(geometry, projection, tuple(notes))


def _probes(parts: list[Any]) -> np.ndarray:
    """The x and y at which distortion is greatest: around the edge, and in the middle."""
    hull = shapely.GeometryCollection(parts).convex_hull
    return np.asarray(shapely.get_coordinates([hull, hull.centroid]).T)
