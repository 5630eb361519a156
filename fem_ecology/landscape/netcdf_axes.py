"""Telling from a NetCDF file's conventions which axis is which, and in what coordinate system."""

from typing import Any

import numpy as np

from fem_ecology.errors import InputError
from fem_ecology.landscape.projection import LONLAT, is_on_earth, metres_in_unit_of, parse_crs

_LONGITUDE = {"lon", "long", "longitude", "degrees_east", "degree_east", "degrees_e", "degree_e"}
_LATITUDE = {"lat", "latitude", "degrees_north", "degree_north", "degrees_n", "degree_n"}
_SIGNS = {
    "x": {"x", "easting", "projection_x_coordinate", "grid_longitude", *_LONGITUDE},
    "y": {"y", "northing", "projection_y_coordinate", "grid_latitude", *_LATITUDE},
    "t": {"t", "time", "date", "year", "month", "week", "day", "dayofyear", "hour"},
}
_METRES = {"m": 1.0, "meter": 1.0, "metre": 1.0, "km": 1e3, "kilometer": 1e3, "kilometre": 1e3}
_METRES |= {"ft": 0.3048, "foot": 0.3048, "feet": 0.3048, "us_survey_foot": 1200 / 3937}
_FALSE_ORIGIN = "false_easting", "false_northing"


def _labels(variable: Any) -> set[str]:
    labels = (str(getattr(variable, key, "")) for key in ("name", "axis", "standard_name", "units"))
    return {"time" if " since " in label else label.lower() for label in labels}


def find_axis(dataset: Any, variable: Any, role: str) -> Any:
    """The coordinate variable that gives `variable` its "x", "y" or "t"; None if it has none."""
    found = [
        candidate
        for candidate in dataset.variables.values()
        if candidate.ndim == 1
        and candidate.dimensions[0] in variable.dimensions
        and _labels(candidate) & _SIGNS[role]
    ]
    return min(found, key=lambda axis: axis.name != axis.dimensions[0], default=None)


def maps_in(dataset: Any) -> dict[str, Any]:
    """The variables that hold numbers along x, leaving out coordinates and their bounds."""
    helpers = {
        name
        for variable in dataset.variables.values()
        for key in ("bounds", "coordinates")
        for name in str(getattr(variable, key, "")).split()
    }
    return {
        name: variable
        for name, variable in dataset.variables.items()
        if name not in helpers
        and np.dtype(variable.dtype).kind in "iuf"
        and name.lower() not in _LONGITUDE | _LATITUDE
        and getattr(find_axis(dataset, variable, "x"), "name", name) != name
    }


def system_of(dataset: Any, variable: Any, x_axis: Any) -> tuple[str | None, float]:
    """The coordinate system of a variable, and how many of that system's units make one unit of its axes."""
    name = str(getattr(variable, "grid_mapping", "")).split(":")[0].strip()
    mapping = next((dataset[key] for key in (name, "spatial_ref", "crs") if key in dataset.variables), None)
    metres = _METRES.get(str(getattr(x_axis, "units", "")).lower().removesuffix("s"))
    crs = None if mapping is None else _declared_system(mapping.__dict__, metres or 1.0)
    in_lonlat = _labels(x_axis) & _LONGITUDE
    if crs is None or not is_on_earth(crs) or (in_lonlat and parse_crs(crs).is_projected):
        return (LONLAT if in_lonlat else None), 1.0
    return crs, metres / metres_in_unit_of(crs) if metres and parse_crs(crs).is_projected else 1.0


def _declared_system(attributes: dict[str, Any], metres: float) -> str | None:
    from pyproj import CRS
    from pyproj.exceptions import CRSError

    for key in ("crs_wkt", "spatial_ref"):
        if key in attributes:
            return str(attributes[key])
    if "grid_mapping_name" in attributes:
        try:
            # CF counts the false origin in the axes' unit, and pyproj in metres.
            origin = {key: metres * float(attributes[key]) for key in _FALSE_ORIGIN if key in attributes}
            return CRS.from_cf(attributes | origin).to_wkt()
        except (CRSError, KeyError, TypeError, ValueError) as error:
            raise InputError(f"its grid mapping is not understood ({error}). Add a crs_wkt to it.") from None
    return next(
        (str(attributes[key]) for key in ("epsg_code", "proj4", "proj4string") if key in attributes), None
    )


class Axis:
    """Pixel centres along one dimension: rising or falling, evenly spaced or not."""

    def __init__(self, variable: Any, *, is_longitude: bool = False) -> None:
        self.name, self.dimension = variable.name, variable.dimensions[0]
        centres = np.ma.filled(variable[:].astype(float), np.nan)
        self.centres = np.unwrap(centres, period=360) if is_longitude else centres
        steps = np.diff(self.centres)
        if not len(steps) or not ((steps > 0).all() or (steps < 0).all()):
            raise InputError(
                f"its coordinate '{self.name}' needs two or more values that rise or fall steadily."
            )
        self.step = float(steps.mean())
        ends = self.centres[[0, -1]] + steps[[0, -1]] * [-0.5, 0.5]
        self.edges = np.concatenate([ends[:1], self.centres[:-1] + steps / 2, ends[1:]])

    def to_pixels(self, values: np.ndarray) -> np.ndarray:
        """Positions in pixels from the first edge. Beyond the ends, pixels go on at the mean spacing."""
        edges, values = self.edges * np.sign(self.step), values * np.sign(self.step)
        beyond = (values - np.clip(values, edges[0], edges[-1])) / abs(self.step)
        return np.asarray(np.interp(values, edges, np.arange(len(edges))) + beyond)
