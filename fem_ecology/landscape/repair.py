"""Making drawn shapes valid, and saying where they were not."""

import re
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
import shapely

_MAX_NOTES = 5


def simple_parts(shapes: Iterable[Any]) -> list[Any]:
    """The single polygons, lines and points that these shapes consist of."""
    parts = np.array([shape for shape in shapes if shape is not None], dtype=object)
    while (shapely.get_type_id(parts) >= shapely.GeometryType.MULTIPOINT).any():
        parts = shapely.get_parts(parts)
    return list(parts[~shapely.is_empty(parts)])


def map_rings(part: Any, change: Callable[[np.ndarray], np.ndarray]) -> Any:
    """A polygon, line or point with `change` applied to the coordinates of each ring or line."""
    if isinstance(part, shapely.Polygon):
        shell, *holes = (change(shapely.get_coordinates(ring)) for ring in shapely.get_rings(part))
        return shapely.Polygon(shell, holes)
    return type(part)(change(shapely.get_coordinates(part)))


def repair(parts: list[Any], describe: Callable[[float, float], str]) -> tuple[list[Any], list[str]]:
    """Valid versions of the parts, and notes that name the place of each repair."""
    faults = [str(reason) for reason in shapely.is_valid_reason(parts) if reason != "Valid Geometry"]
    notes = []
    for fault in faults[:_MAX_NOTES]:
        cause, x, y = re.split(r"\[| (?=\S+\]$)", fault)
        notes.append(f"Repaired an invalid shape at {describe(float(x), float(y[:-1]))}: {cause.lower()}.")
    if len(faults) > _MAX_NOTES:
        notes.append(f"Repaired {len(faults) - _MAX_NOTES} more invalid shapes.")
    return made_valid(parts), notes


def made_valid(parts: list[Any]) -> list[Any]:
    """All that a shell encloses is kept, less its holes. A hole outside its shell becomes a part."""
    return simple_parts(
        part if part.is_valid else shapely.make_valid(part, method="structure", keep_collapsed=False)
        for part in parts
    )
