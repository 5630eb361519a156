"""Shapes in longitude and latitude, across the date line and around the poles."""

from typing import Any

import numpy as np
import shapely
from shapely.affinity import translate

from fem_ecology.errors import InputError
from fem_ecology.landscape.projection import (
    LONLAT,
    Projection,
    convert,
    metres_in_unit_of,
    parse_crs,
)
from fem_ecology.landscape.repair import made_valid, map_rings, simple_parts

# An edge is straight in its file's system, so it is cut into pieces that stay straight in any other.
_PIECE_DEGREES = 0.05
_PIECE_METRES = 5e3
HALF_EQUATOR_METRES = 2e7


def to_lonlat(parts: list[Any], crs: str) -> list[Any]:
    """The parts in degrees, with longitudes that run on past 180 where a ring crosses the date line."""
    system = parse_crs(crs)

    def change(points: np.ndarray) -> np.ndarray:
        if system.is_projected:
            points = _cut_edges(points, metres_in_unit_of(crs))
        lon, lat = convert(crs, LONLAT, *points.T)
        if not np.isfinite([lon, lat]).all():
            raise InputError(f"its coordinates lie off the Earth in '{system.name}'. Give the right `crs`.")
        return _unwrapped(lon, np.clip(lat, -90, 90))

    return [_holes_beside_shell(map_rings(part, change)) for part in parts]


def _cut_edges(points: np.ndarray, unit_metres: float) -> np.ndarray:
    metres = np.hypot(*np.diff(points, axis=0).T) * unit_metres
    # An edge from one side of a world map to the other is a short step over the date line.
    pieces = np.where(metres > HALF_EQUATOR_METRES, 1, metres // _PIECE_METRES + 1)
    old = np.concatenate([[0], np.cumsum(pieces)])
    return np.column_stack([np.interp(np.arange(old[-1] + 1), old, axis) for axis in points.T])


def _unwrapped(lon: np.ndarray, lat: np.ndarray) -> np.ndarray:
    # Parts that were cut at the date line must meet exactly to be joined again.
    lon = np.where(np.abs(np.abs(lon) - 180) < 1e-6, np.round(lon), lon)
    steps = np.diff(lon, prepend=lon[0])
    is_belt = (np.abs(lon) == 180).all()  # a box around the whole globe
    turns = np.cumsum(np.round(steps / 360) * (not is_belt))
    points = np.column_stack([lon - 360 * turns, lat])
    if turns[-1] and (lon[0], lat[0]) == (lon[-1], lat[-1]):  # a ring around a pole
        pole = np.copysign(90, lat.mean())
        points = np.vstack([points, [points[-1, 0], pole], [points[0, 0], pole], points[0]])
    return points


def _holes_beside_shell(part: Any) -> Any:
    if not isinstance(part, shapely.Polygon) or not part.interiors:
        return part
    return shapely.Polygon(part.exterior, near(list(part.interiors), _middle(part)))


def _middle(shape: Any) -> float:
    west, _, east, _ = shape.bounds
    return float(west + east) / 2


def near(parts: list[Any], lon: float) -> list[Any]:
    """The parts moved by whole turns to lie near one longitude."""
    turns = [round((lon - _middle(part)) / 360) for part in parts]
    return [translate(part, 360 * turn) if turn else part for part, turn in zip(parts, turns, strict=True)]


def centre(parts: list[Any]) -> tuple[float, float]:
    """The middle of the parts' extent, to 0.01 degrees. It does not depend on how finely they are drawn."""
    largest = max(parts, key=lambda part: part.area)
    west, south, east, north = shapely.total_bounds(near(parts, _middle(largest)))
    if east - west > 270 and south * north > 0:
        return 0.0, float(np.copysign(90, north))
    return round(float((west + east) / 2 + 180) % 360 - 180, 2), round(float(south + north) / 2, 2)


def fits(parts: list[Any], projection: Projection) -> bool:
    """Whether `project` would keep all of the parts."""
    window = _window(projection)
    if window.bounds[2] - window.bounds[0] == 360:
        return True
    west, _, east, _ = shapely.total_bounds(near(parts, _middle(window)))
    return bool(window.bounds[0] <= west and east <= window.bounds[2])


def project(parts: list[Any], projection: Projection) -> Any:
    """The union of valid parts in a landscape's coordinates, less what lies on the far side of the Earth."""
    window = _window(projection)
    middle = _middle(window)
    whole = shapely.union_all(near(parts, middle))
    if not window.covers(whole):
        whole = shapely.union_all([translate(whole, turn) & window for turn in (-360, 0, 360)])

    def change(points: np.ndarray) -> np.ndarray:
        return np.column_stack(
            convert(LONLAT, projection.wkt, (points[:, 0] + 180) % 360 - 180, points[:, 1])
        )

    flat = shapely.transform(shapely.segmentize(whole, _PIECE_DEGREES), change)
    if not np.isfinite(shapely.get_coordinates(flat)).all():
        raise InputError(
            "it reaches too far from the landscape to be projected. Choose a `feature`, or clip it."
        )
    return flat if flat.is_valid else shapely.union_all(made_valid(simple_parts([flat])))


def _window(projection: Projection) -> Any:
    """The part of the Earth that a projection draws without turning shapes inside out."""
    system = parse_crs(projection.wkt)
    conversion = (system.source_crs if system.is_bound else system).coordinate_operation  # type: ignore[union-attr]
    assert conversion is not None
    offsets = {
        axis: float(parameter.value) * parameter.unit_conversion_factor / metres_in_unit_of(projection.wkt)
        for parameter in conversion.params
        for axis in ("easting", "northing")
        if axis in parameter.name.lower()
    }
    lon, lat = map(float, projection.to_lonlat(offsets.get("easting", 0), offsets.get("northing", 0)))
    if "Transverse" in conversion.method_name:
        return shapely.box(lon - 60, -89.9, lon + 60, 89.9)
    if abs(lat) > 89:
        return shapely.box(-180, -10, 180, 90) if lat > 0 else shapely.box(-180, -90, 180, 10)
    return shapely.box(lon - 170, -89.9, lon + 170, 89.9)
