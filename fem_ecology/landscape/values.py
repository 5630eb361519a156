"""Checks of the plain values in a [landscape] table."""

import math
import os
import re
from collections.abc import Mapping
from dataclasses import dataclass
from numbers import Real
from pathlib import Path
from typing import Any

from fem_ecology.errors import InputError, refuse_unknown, suggestion
from fem_ecology.text import require_file


@dataclass(frozen=True)
class LonLat:
    """A place in degrees east and north."""

    lon: float
    lat: float


type Place = tuple[float, ...] | LonLat


def number(value: Any) -> float:
    """A finite number of a size whose square is finite too."""
    if isinstance(value, bool) or not isinstance(value, Real):
        raise InputError(f"expected a number, not {value!r:.60}.")
    if not abs(value if isinstance(value, int) else float(value)) < 1e50:
        raise InputError("expected a finite number, below 1e50.")
    return float(value)


def positive(value: Any) -> float:
    """A length."""
    if number(value) < 1e-50:
        raise InputError(f"must be greater than 0, not {value}.")
    return float(value)


def counting_number(value: Any) -> int:
    """One of 1, 2, 3, ..."""
    if not math.isclose(positive(value), round(value)):
        raise InputError(f"must be a whole number, not {value}.")
    return round(value)


def items(value: Any, example: str, *lengths: int) -> list[Any]:
    """A list, of one of the given lengths if there are any."""
    listed = value.tolist() if hasattr(value, "tolist") else value
    if not isinstance(listed, list | tuple) or (lengths and len(listed) not in lengths):
        raise InputError(f"expected a list such as {example}, not {value!r:.60}.")
    return list(listed)


def table(value: Any, required: tuple[str, ...] = (), optional: tuple[str, ...] | None = None) -> dict:
    """A table without its None values. With `required` or `optional`, it may hold no other keys."""
    if not isinstance(value, Mapping):
        wanted = f" with {' and '.join(required)}" if required else ""
        raise InputError(f"expected a table{wanted}, not {value!r:.60}.")
    given = {key: item for key, item in value.items() if item is not None}
    if required or optional:
        refuse_unknown(given, required + (optional or ()))
    if missing := [key for key in required if key not in given]:
        raise InputError(f"'{missing[0]}' is missing. Give {' and '.join(required)}.")
    return given


def only_one(given: Mapping[str, Any], keys: tuple[str, ...]) -> str:
    """The one of `keys` that is present."""
    found = [key for key in keys if key in given]
    if len(found) != 1:
        instead = f", not {' and '.join(found)}" if found else ""
        raise InputError(f"give exactly one of {', '.join(keys)}{instead}.")
    return found[0]


def choice(value: Any, options: tuple[str, ...]) -> str:
    """One of some words."""
    if not isinstance(value, str) or value not in options:
        raise InputError(f"{value!r:.60} is not allowed. {suggestion(str(value), options)}")
    return value


def name(value: Any) -> str:
    """The name of a habitat or a boundary."""
    if not isinstance(value, str) or not value.strip() or not value.isprintable():
        raise InputError(f"a name must be printable text, not {value!r:.60}.")
    return value


def place(value: Any, dimension: int = 2) -> Place:
    """Coordinates, or a longitude and a latitude."""
    if isinstance(value, Mapping):
        given = table(value, ("lon", "lat"))
        lon, lat = number(given["lon"]), number(given["lat"])
        if abs(lat) > 90 or abs(lon) > 360:
            raise InputError(f"lon = {lon:g}, lat = {lat:g} is not on the Earth. Are the two swapped?")
        return LonLat(lon, lat)
    if dimension == 1:
        return tuple(map(number, [value] if isinstance(value, Real) else items(value, "[x]", 1)))
    return tuple(map(number, items(value, "[x, y], or { lon = ..., lat = ... }", 2)))


def place_to_value(where: Place) -> list[float] | dict[str, float]:
    """The reverse of `place`."""
    return {"lon": where.lon, "lat": where.lat} if isinstance(where, LonLat) else list(where)


def file(value: Any, folder: Path) -> Path:
    """An existing local file."""
    if not isinstance(value, str | os.PathLike):
        raise InputError(f"expected the name of a file, not {value!r:.60}.")
    if re.match(r"\w\w+://|/vsi", str(value)):
        raise InputError(f"'{value}' is not a local file. Download it, and give its path.")
    path = (folder / os.path.expanduser(value)).absolute()
    require_file(path)
    return path
