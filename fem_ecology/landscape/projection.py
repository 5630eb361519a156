"""Where a landscape lies on the Earth: the map projection behind its x and y."""

import os
import re
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from fem_ecology.errors import InputError, suggestion

if TYPE_CHECKING:
    from pyproj import CRS, Transformer

LONLAT = "EPSG:4326"
PLAIN = "none"  # the `crs` of coordinates that are tied to no place
METRES = {"km": 1000.0, "m": 1.0}
_UNIT_NAMES = {"km": "kilometre", "m": "metre"}
_NAMES_A_FILE = re.compile(r"(grids|file|init)\s*=\s*(?!@null\b|epsg:)\S|PARAMETERFILE", re.IGNORECASE)


@dataclass(frozen=True)
class Projection:
    """A projected coordinate system whose coordinates are exactly the landscape's x and y, in `unit`."""

    wkt: str
    unit: str | None

    def __repr__(self) -> str:
        return f"Projection({parse_crs(self.wkt).name!r}, unit={self.unit!r})"

    def from_lonlat(self, lon: ArrayLike, lat: ArrayLike) -> tuple[np.ndarray, np.ndarray]:
        """The x and y of places given in degrees (WGS 84)."""
        refuse_impossible_degrees(lon, lat)
        return convert(LONLAT, self.wkt, lon, lat)

    def to_lonlat(self, x: ArrayLike, y: ArrayLike) -> tuple[np.ndarray, np.ndarray]:
        """The longitude and latitude (WGS 84) of points of the landscape."""
        return convert(self.wkt, LONLAT, x, y)

    def swap_hint(self, lon: ArrayLike, lat: ArrayLike, inside: Callable[[Any, Any], ArrayLike]) -> str:
        """A sentence to append to an error about places that miss the landscape, or "".

        `inside(x, y)` tells which points lie in the landscape.
        """
        x, y = convert(LONLAT, self.wkt, lat, lon)
        if np.isfinite(x).all() and np.mean(np.asarray(inside(x, y))) >= 0.5:
            return (
                " Longitude and latitude seem to be swapped: the other way round, it lies in the landscape."
            )
        return ""


def describe_place(projection: Projection | None, *point: float) -> str:
    """A point of the landscape, as messages name it."""
    text = ", ".join(f"{axis} = {value:.7g}" for axis, value in zip("xy", point, strict=False))
    return text if projection is None else f"{text} ({describe_lonlat(*projection.to_lonlat(*point))})"


def describe_lonlat(lon: Any, lat: Any) -> str:
    """A place on the Earth, as messages name it."""
    return f"longitude {(lon + 180) % 360 - 180:.4f}, latitude {lat:.4f}"


def refuse_impossible_degrees(lon: ArrayLike, lat: ArrayLike) -> None:
    """Raise if these cannot be longitudes and latitudes."""
    lon, lat = np.broadcast_arrays(np.atleast_1d(lon), np.atleast_1d(lat))
    impossible = ~are_degrees(lon, lat)
    if impossible.any():
        first = np.argmax(impossible)
        swapped = " They seem to be swapped: longitude comes first." if are_degrees(lat, lon).all() else ""
        raise InputError(
            f"({lon.flat[first]:.7g}, {lat.flat[first]:.7g}) is not a longitude and a latitude in degrees."
            + swapped
        )


def are_degrees(lon: np.ndarray, lat: np.ndarray) -> np.ndarray:
    """Which pairs could be a longitude and a latitude."""
    return (np.abs(lon) <= 360.001) & (np.abs(lat) <= 90.000001)


def is_plain(crs: str | int | None) -> bool:
    """Whether a `crs` key asks for coordinates to be taken as they stand."""
    return str(crs).strip().lower() == PLAIN and crs is not None


@cache
def parse_crs(text: str | int) -> "CRS":
    """The horizontal coordinate system that an EPSG code, WKT or a PROJ string names."""
    import pyproj

    pyproj.network.set_network_enabled(False)
    if _NAMES_A_FILE.search(str(text)):
        raise InputError('the coordinate system refers to another file. Give a code such as "EPSG:27700".')
    try:
        crs = pyproj.CRS.from_user_input(text)
    except pyproj.exceptions.CRSError:
        raise InputError(
            f"unknown coordinate system '{str(text)[:80]}'. Give a code such as \"EPSG:27700\", or WKT."
        ) from None
    return crs.to_2d()


def show_gdal_the_database() -> None:
    """Outside an activated environment, GDAL may not find PROJ's database of coordinate systems and units."""
    from pyproj.datadir import get_data_dir

    os.environ.setdefault("PROJ_DATA", get_data_dir())


def is_on_earth(crs: str) -> bool:
    """False for the local and undefined systems that some programs write instead of none."""
    system = parse_crs(crs)
    # Plain "undefined" is only the name that pyproj gives to a system made from a CF grid mapping.
    return (system.is_projected or system.is_geographic) and not re.match("undefined.", system.name.lower())


def convert(source: str, target: str, x: ArrayLike, y: ArrayLike) -> tuple[np.ndarray, np.ndarray]:
    """Points in another coordinate system, east first; infinite where that system has no such place."""
    x, y = np.broadcast_arrays(x, y)
    x, y = _transformer(source, target).transform(x, y)
    return np.asarray(x, dtype=float), np.asarray(y, dtype=float)


@cache
def _transformer(source: str, target: str) -> "Transformer":
    import pyproj

    systems = parse_crs(source), parse_crs(target)
    try:
        return pyproj.Transformer.from_crs(*systems, always_xy=True)
    except pyproj.exceptions.ProjError:
        raise InputError(
            f"coordinates in '{systems[0].name}' cannot be converted to '{systems[1].name}'. "
            "Save the file in a coordinate system that has an EPSG code."
        ) from None


def metres_in(unit: str) -> float:
    """The length of a landscape's unit."""
    if unit not in METRES:
        raise InputError(f"unknown unit '{unit}'. {suggestion(unit, METRES)}")
    return METRES[unit]


def metres_in_unit_of(crs: str) -> float:
    """The length of a projected system's own unit."""
    return float(parse_crs(crs).axis_info[0].unit_conversion_factor)


def projection_for(crs: str | int, unit: str | None = None) -> Projection:
    """The projected system `crs` with its coordinates counted in `unit`; by default in its own unit."""
    system = parse_crs(crs)
    if not system.is_projected:
        raise InputError(
            f"'{system.name}' is not a projected coordinate system, so its coordinates are not lengths. "
            "Project the file first, for example to its UTM zone."
        )
    own_unit = {size: name for name, size in METRES.items()}.get(metres_in_unit_of(str(crs)))
    if unit is None or unit == own_unit:
        return Projection(system.to_wkt(), own_unit)
    description = system.to_json_dict()
    _change_unit(description.get("source_crs", description), unit)
    return Projection(type(system).from_json_dict(description).to_wkt(), unit)


def _change_unit(description: dict[str, Any], unit: str) -> None:
    length = {"type": "LinearUnit", "conversion_factor": metres_in(unit), "name": _UNIT_NAMES[unit]}
    for axis in description["coordinate_system"]["axis"]:
        axis["unit"] = length
    # CF NetCDF takes false eastings and northings to be in the unit of the axes.
    for parameter in description["conversion"].get("parameters", ()):
        old = parameter.get("unit")
        if old == "metre" or (isinstance(old, dict) and old["type"] == "LinearUnit"):
            metres = parameter["value"] * (1.0 if old == "metre" else old["conversion_factor"])
            parameter.update(value=metres / METRES[unit], unit=length)
    # A GIS that found the old code or name would go back to the old unit.
    description["name"] += f" in {unit}"
    for part in (description, description["conversion"], description["coordinate_system"]):
        part.pop("id", None)
        part.pop("ids", None)


def equal_area(lon: float, lat: float, unit: str) -> Projection:
    """Lambert's azimuthal equal-area projection, with (0, 0) at the given place."""
    from pyproj.crs import ProjectedCRS
    from pyproj.crs.coordinate_operation import LambertAzimuthalEqualAreaConversion

    system = ProjectedCRS(
        LambertAzimuthalEqualAreaConversion(latitude_natural_origin=lat, longitude_natural_origin=lon),
        name=f"Lambert azimuthal equal-area about longitude {lon:g}, latitude {lat:g}",
        geodetic_crs=parse_crs(LONLAT),
    )
    return projection_for(system.to_wkt(), unit)


def distortion(projection: Projection, x: np.ndarray, y: np.ndarray) -> tuple[float, float]:
    """The largest relative errors of areas and of lengths on the map, at these points.

    They are measured on the ellipsoid, because Web Mercator's own formulae claim a sphere.
    """
    metres = 100.0
    step = metres / metres_in_unit_of(projection.wkt)
    geod = parse_crs(LONLAT).get_geod()
    assert geod is not None
    here = projection.to_lonlat(x, y)
    on_ground = []
    for there in (projection.to_lonlat(x + step, y), projection.to_lonlat(x, y + step)):
        bearing, _, distance = geod.inv(*here, *there)
        on_ground.append(
            distance / metres * np.array([np.sin(np.radians(bearing)), np.cos(np.radians(bearing))])
        )
    jacobians = np.transpose(on_ground, (2, 1, 0))
    if not np.isfinite(jacobians).all():
        return np.inf, np.inf
    stretches = np.linalg.svd(jacobians, compute_uv=False)
    return float(np.abs(np.linalg.det(jacobians) - 1).max()), float(np.abs(stretches - 1).max())
