"""Parts of a landscape that the user marks out: habitats, stretches of coast and zones of finer cells."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from fem_ecology.errors import InputError, at
from fem_ecology.landscape import values
from fem_ecology.landscape.values import LonLat, Place

if TYPE_CHECKING:
    from shapely.geometry.base import BaseGeometry

    from fem_ecology.landscape.projection import Projection

AREAS = ("disc", "box", "interval", "polygon", "outline")
_FILE_KEYS = ("layer", "feature", "crs")
# So many that a circle's own error, 1e-7 of its radius, never shows beside the mesh's.
_SEGMENTS_PER_QUARTER = 2048


@dataclass(frozen=True)
class Region:
    """A named shape. `places` holds its centre or corners, and `lengths` its radius or half widths."""

    name: str
    kind: str
    places: tuple[Place, ...] = ()
    lengths: tuple[float, ...] = ()
    path: Path | None = None
    layer: Any = None
    feature: Any = None
    crs: Any = None
    cell_size: float | None = None

    @classmethod
    def from_table(
        cls, name: str, table: Any, folder: Path, kinds: tuple[str, ...], extra: tuple[str, ...] = ()
    ) -> "Region":
        """Read a table that holds one of `kinds`, and may hold the `extra` keys."""
        given = values.table(table, optional=(*kinds, *_FILE_KEYS, *extra))
        kind = values.only_one(given, kinds)
        if kind != "outline" and given.keys() & _FILE_KEYS:
            raise InputError("layer, feature and crs describe a file, so they need an outline.")
        with at("cell_size"):
            cell_size = values.positive(given["cell_size"]) if "cell_size" in given else None
        with at(kind):
            if kind != "outline":
                return cls(name, kind, *_read_shape(kind, given[kind]), cell_size=cell_size)
            path = values.file(given[kind], folder)
            return cls(
                name, kind, (), (), path, cell_size=cell_size, **{key: given.get(key) for key in _FILE_KEYS}
            )

    def to_table(self, rename: Callable[[Path], str] = str) -> dict[str, Any]:
        """The reverse of `from_table`."""
        places: list[Any] = [values.place_to_value(place) for place in self.places]
        shape: Any = places
        if self.path:
            shape = rename(self.path)
        elif self.kind == "disc":
            shape = {"centre": places[0], "radius": self.lengths[0]}
        elif self.kind == "box":
            shape = {"centre": places[0], "half_widths": list(self.lengths)}
        elif self.kind == "interval":
            shape = [end for (end,) in places]
        table = {self.kind: shape, **{key: getattr(self, key) for key in (*_FILE_KEYS, "cell_size")}}
        return values.table(table)

    @property
    def dimension(self) -> int:
        """That of the landscapes in which this shape makes sense."""
        return len(self.places[0]) if self.places and isinstance(self.places[0], tuple) else 2

    @property
    def ends(self) -> tuple[float, float]:
        """Where a one-dimensional shape starts and stops."""
        places = self._coordinates(None).ravel()
        reach = self.lengths[0] if self.lengths else 0.0
        return float(places[0] - reach), float(places[-1] + reach)

    def geometry(
        self, projection: "Projection | None", within: Any = None, notes: list[str] | None = None
    ) -> "BaseGeometry":
        """A 2D shape in the landscape's coordinates. `within` and `notes` are as for `read_shapes`."""
        import shapely

        if self.path:
            from fem_ecology.landscape.outlines import read_shapes

            return read_shapes(
                self.path,
                projection,
                layer=self.layer,
                feature=self.feature,
                crs=self.crs,
                within=within,
                notes=notes,
            )
        points = self._coordinates(projection)
        if self.kind == "disc":
            return shapely.Point(points[0]).buffer(self.lengths[0], quad_segs=_SEGMENTS_PER_QUARTER)
        if self.kind == "box":
            return shapely.box(*(points[0] - self.lengths), *(points[0] + self.lengths))
        if self.kind == "line":
            return shapely.LineString(points)
        polygon = shapely.Polygon(points)
        if projection and all(isinstance(place, LonLat) for place in self.places):
            from fem_ecology.landscape.globe import project, to_lonlat
            from fem_ecology.landscape.projection import LONLAT

            # As in a file, an edge between equal latitudes follows that parallel.
            degrees = [(place.lon, place.lat) for place in self.places if isinstance(place, LonLat)]
            (polygon,) = to_lonlat([shapely.Polygon(degrees)], LONLAT)
            polygon = project([polygon], projection) if polygon.is_valid else polygon
        if not polygon.is_valid:
            reason = shapely.is_valid_reason(polygon)
            raise InputError(f"the polygon is not valid ({reason}). List its corners in order around it.")
        return polygon

    def _coordinates(self, projection: "Projection | None") -> np.ndarray:
        def locate(place: Place) -> Any:
            if not isinstance(place, LonLat):
                return place
            if projection is None:
                raise InputError("lon and lat need a landscape that is on a map. Give [x, y], or set crs.")
            return np.ravel(projection.from_lonlat(np.array(place.lon), np.array(place.lat)))

        return np.array([locate(place) for place in self.places], dtype=float)


def _read_shape(kind: str, value: Any) -> tuple[tuple[Place, ...], tuple[float, ...]]:
    if kind == "interval":
        start, stop = map(values.number, values.items(value, "[10, 20]", 2))
        if start >= stop:
            raise InputError(f"[{start:g}, {stop:g}] is empty. Put the smaller end first.")
        return ((start,), (stop,)), ()
    if kind in ("polygon", "line"):
        places = tuple(map(values.place, values.items(value, "[[0, 0], [10, 0], [5, 8]]")))
        if len(set(places)) < (least := 3 if kind == "polygon" else 2):
            raise InputError(f"needs at least {least} different points.")
        return places, ()
    size = "radius" if kind == "disc" else "half_widths"
    given = values.table(value, ("centre", size))
    centre = given["centre"]
    dimension = 1 if not hasattr(centre, "__len__") or len(centre) == 1 else 2
    with at("centre"):
        centre = values.place(centre, dimension)
    with at(size):
        if kind == "disc" or (dimension == 1 and not hasattr(given[size], "__len__")):
            return (centre,), (values.positive(given[size]),)
        example = "[5, 2]" if dimension == 2 else "[5]"
        return (centre,), tuple(map(values.positive, values.items(given[size], example, dimension)))


@dataclass(frozen=True)
class Cover:
    """A land-cover map, and the codes in it that make up each habitat."""

    raster: Path
    classes: dict[str, tuple[int, ...]]
    fill: int | str | None = None
    """What a no-data pixel counts as: a code, or "nearest"."""

    @classmethod
    def from_table(cls, table: Any, folder: Path) -> "Cover":
        """Read `{ raster = "cover.tif", classes = { forest = [41, 42] } }`."""
        given = values.table(table, ("raster", "classes"), ("fill",))
        classes: dict[str, tuple[int, ...]] = {}
        owners: dict[float, str] = {}
        for name, codes in values.table(given["classes"]).items():
            with at(f"classes.{name}"):
                listed = values.items(codes, "[41, 42]") if hasattr(codes, "__len__") else [codes]
                if not listed or any(values.number(code) % 1 for code in listed):
                    raise InputError("expected whole-number codes such as [41, 42].")
                for code in listed:
                    if owners.setdefault(code, name) != name:
                        raise InputError(f"code {code} is also in '{owners[code]}'. Keep it in one class.")
                classes[values.name(name)] = tuple(map(int, listed))
        if not classes or "default" in classes:
            raise InputError("classes must name habitats other than 'default', as in { forest = [41, 42] }.")
        fill = given.get("fill")
        if fill not in (None, "nearest") and type(fill) is not int:
            raise InputError(f'fill: expected a class code or "nearest", not {fill!r:.60}.')
        with at("raster"):
            return cls(values.file(given["raster"], folder), classes, fill)

    def to_table(self, rename: Callable[[Path], str] = str) -> dict[str, Any]:
        """The reverse of `from_table`."""
        classes = {name: list(codes) for name, codes in self.classes.items()}
        return values.table({"raster": rename(self.raster), "classes": classes, "fill": self.fill})
