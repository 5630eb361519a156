"""Where a model runs: a shape, its habitats and the size of its cells. Nothing here makes a mesh."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property, wraps
from pathlib import Path
from typing import TYPE_CHECKING, Any

from fem_ecology.errors import InputError, at
from fem_ecology.landscape import values
from fem_ecology.landscape.regions import AREAS, Cover, Region
from fem_ecology.text import stamp_of

if TYPE_CHECKING:
    from fem_ecology.landscape.outlines import Outline
    from fem_ecology.landscape.projection import Projection

KINDS = ("interval", "rectangle", "disc", "outline", "mesh")
MAX_GRADING = 1000
_COMMON_KEYS = ("cell_size", "habitats", "boundaries", "refine", "cover", "unit", "scale")
_KINDS_WITH_KEY = {
    "periodic": ("interval", "rectangle"),
    "layer": ("outline",),
    "feature": ("outline",),
    "crs": ("rectangle", "disc", "outline", "mesh"),
    "subdivide": ("mesh",),
}


def _until_file_changes[T](find: Callable[["Landscape"], T]) -> Callable[["Landscape"], T]:
    """Keep what was found. A notebook may edit the file, whose new mesh must not be made of the old coast."""

    @wraps(find)
    def kept(self: "Landscape") -> T:
        stamps, key = [], f"_{find.__name__}"
        if self.path:
            sides = [".prj", ".dbf"] * (self.path.suffix.lower() == ".shp")
            stamps = [*map(stamp_of, [self.path, *map(self.path.with_suffix, sides)])]
        if key not in vars(self) or (any(stamps) and vars(self)[key][0] != stamps):
            vars(self)[key] = stamps, find(self)
        return vars(self)[key][1]

    return kept


@dataclass(frozen=True, repr=False)
class Landscape:
    """Made by `interval`, `rectangle`, `disc`, `outline` or `mesh`, or from a [landscape] table.

    The fields hold lengths as they were given; `scale` multiplies the finished mesh.
    """

    kind: str
    lengths: tuple[float, ...] = ()
    path: Path | None = None
    spacing: float | None = None
    habitats: tuple[Region, ...] = ()
    boundaries: tuple[Region, ...] = ()
    refine: tuple[Region, ...] = ()
    cover: Cover | None = None
    periodic: tuple[str, ...] = ()
    layer: Any = None
    feature: Any = None
    crs: Any = None
    unit: str | None = None
    scale: float = 1.0
    subdivide: int = 1

    @classmethod
    def from_table(cls, table: Mapping[str, Any], folder: str | Path = ".") -> "Landscape":
        """Read a [landscape] table, whose file names are relative to `folder`."""
        given = values.table(table, optional=(*KINDS, *_COMMON_KEYS, *_KINDS_WITH_KEY))
        kind = values.only_one(given, KINDS)
        fields: dict[str, Any] = {}
        for key, value in given.items():
            if kind not in _KINDS_WITH_KEY.get(key, KINDS):
                raise InputError(f"{key} goes with {' or '.join(_KINDS_WITH_KEY[key])}, not with {kind}.")
            if key in ("habitats", "boundaries"):
                fields[key] = _read_named_regions(key, value, Path(folder))
            else:
                with at(key):
                    fields |= _read_key(key, value, Path(folder))
        if kind == "outline":
            fields.setdefault("unit", "km")
        landscape = cls(kind, **fields)
        landscape._check()
        return landscape

    def to_table(self, rename: Callable[[Path], str] = str) -> dict[str, Any]:
        """The reverse of `from_table`. `rename` gives the name to write for each input file."""
        size = list(self.lengths) if self.kind == "rectangle" else self.lengths and self.lengths[0]
        table = {
            self.kind: rename(self.path) if self.path else size,
            "cell_size": self.spacing,
            **{key: getattr(self, key) for key in ("unit", "crs", "layer", "feature")},
            "periodic": list(self.periodic) or None,
            "scale": self.scale if self.scale != 1 else None,
            "subdivide": self.subdivide if self.subdivide != 1 else None,
            "cover": self.cover and self.cover.to_table(rename),
            "habitats": {region.name: region.to_table(rename) for region in self.habitats} or None,
            "boundaries": {region.name: region.to_table(rename) for region in self.boundaries} or None,
            "refine": [region.to_table(rename) for region in self.refine] or None,
        }
        return values.table(table)

    @property
    def cell_size(self) -> float | None:
        """The typical edge length asked for. A mesh file need not have one."""
        return self.spacing and self.spacing * self.scale / self.subdivide

    @property
    def finer_regions(self) -> tuple[Region, ...]:
        """The habitats and zones that have a cell size of their own."""
        return tuple(region for region in (*self.habitats, *self.refine) if region.cell_size)

    @property
    @_until_file_changes
    def dimension(self) -> int:
        """1 or 2. A mesh file is read to find out."""
        if self.kind == "mesh":
            from fem_ecology.landscape.meshing import build_mesh

            return build_mesh(self).dimension
        return 1 if self.kind == "interval" else 2

    @property
    @_until_file_changes
    def keeps_cells(self) -> bool:
        """Whether its cells are those of a mesh file, at most cut into parts."""
        if self.kind != "mesh" or not self.cell_size:
            return self.kind == "mesh"
        from fem_ecology.landscape.meshing import build_mesh

        return not math.isclose(build_mesh(self).cell_size, self.cell_size)

    @property
    @_until_file_changes
    def coast(self) -> "Outline":
        """The content of the outline file, before simplifying and scaling."""
        from fem_ecology.landscape.outlines import read_outline

        assert self.path and self.unit
        return read_outline(self.path, unit=self.unit, layer=self.layer, feature=self.feature, crs=self.crs)

    @property
    @_until_file_changes
    def projection(self) -> "Projection | None":
        """How coordinates relate to the Earth, if they do. A scaled landscape is no longer on the map."""
        if self.scale != 1:
            return None
        if self.kind == "outline":
            return self.coast.projection
        from fem_ecology.landscape.projection import is_plain, projection_for

        return None if self.crs is None or is_plain(self.crs) else projection_for(self.crs, self.unit)

    @cached_property
    def unscaled(self) -> "Landscape":
        """This landscape with its lengths as they were given."""
        return self if self.scale == 1 else replace(self, scale=1.0)

    def estimate_nodes(self) -> int:
        """About how many nodes the mesh will have. Only a mesh file is meshed to find out."""
        from fem_ecology.landscape.meshing import estimate_nodes

        return estimate_nodes(self.unscaled)

    def scaled(self, factor: float) -> "Landscape":
        """The same mesh, habitats included, with every coordinate multiplied by `factor`."""
        return replace(self, scale=self.scale * values.positive(factor))

    def refined(self, factor: float) -> "Landscape":
        """The same landscape in cells that are `factor` times smaller."""
        factor = values.positive(factor)
        if self.keeps_cells:
            with at("the number of parts into which a mesh file's edges are cut"):
                return replace(self, subdivide=values.counting_number(self.subdivide * factor))

        def finer(regions: tuple[Region, ...]) -> tuple[Region, ...]:
            return tuple(replace(one, cell_size=one.cell_size and one.cell_size / factor) for one in regions)

        spacing = self.spacing and self.spacing / factor
        return replace(self, spacing=spacing, habitats=finer(self.habitats), refine=finer(self.refine))

    def how_to_shrink(self, present: float, wanted: float) -> str:
        """The keys that take the mesh's cells from one size to another, in words."""
        if self.keeps_cells:
            return f"landscape.subdivide = {math.ceil(self.subdivide * present / wanted - 1e-9)}"
        assert self.spacing
        sizes = [
            f"{one.name} {one.cell_size * wanted / present:.2g}"
            for one in self.finer_regions
            if one.cell_size
        ]
        others = f" (and in the finer regions: {', '.join(sizes)})" * bool(sizes)
        return f"landscape.cell_size = {self.spacing * wanted / present:.2g}{others}"

    def __repr__(self) -> str:
        table = self.to_table()
        shape = table.pop(self.kind)
        arguments = [*map(repr, self.lengths or [shape]), *(f"{key}={table[key]!r}" for key in table)]
        return f"{self.kind}({', '.join(arguments)})"

    def _repr_png_(self) -> bytes:
        import fem_ecology

        return fem_ecology.plot(self)._repr_png_()

    def _check(self) -> None:
        if self.spacing is None and self.kind != "mesh":
            raise InputError("cell_size is missing. Give the typical edge length, as in cell_size = 0.5.")
        if self.kind == "interval" and "y" in self.periodic:
            raise InputError('periodic: an interval has no y. Write periodic = ["x"].')
        for region in self.finer_regions:
            if self.spacing is None:
                raise InputError(f"{region.name}: finer cells need a cell_size for the whole landscape too.")
            assert region.cell_size
            if not self.spacing / MAX_GRADING <= region.cell_size:
                raise InputError(
                    f"{region.name}: its cell_size, {region.cell_size:g}, is over {MAX_GRADING} times "
                    f"smaller than the landscape's, {self.spacing:g}. Bring the two closer."
                )
        if self.kind != "mesh":
            self.check_regions(self.dimension)

    def check_regions(self, dimension: int) -> None:
        """Refuse shapes of another dimension than the landscape's."""
        for region in (*self.habitats, *self.boundaries, *self.refine):
            if region.dimension != dimension:
                fix = "interval = [a, b]" if dimension == 1 else "a disc, box or polygon with [x, y] points"
                raise InputError(f"{region.name}: this {region.kind} is not {dimension}D. Use {fix}.")
        if self.cover and dimension == 1:
            raise InputError("cover: a map needs a 2D landscape. Give habitats as intervals.")


def _read_key(key: str, value: Any, folder: Path) -> dict[str, Any]:
    match key:
        case "interval" | "disc":
            return {"lengths": (values.positive(value),)}
        case "rectangle":
            return {"lengths": tuple(map(values.positive, values.items(value, "[200, 100]", 2)))}
        case "outline" | "mesh":
            return {"path": values.file(value, folder)}
        case "cell_size":
            return {"spacing": values.positive(value)}
        case "scale":
            return {key: values.positive(value)}
        case "subdivide":
            return {key: values.counting_number(value)}
        case "unit":
            return {key: values.choice(value, ("km", "m"))}
        case "cover":
            return {key: Cover.from_table(value, folder)}
        case "periodic":
            axes = [value] if isinstance(value, str) else values.items(value, '["x", "y"]')
            return {key: tuple(sorted({values.choice(axis, ("x", "y")) for axis in axes}))}
        case "refine":
            return {key: _read_zones(value, folder)}
    if not isinstance(value, str | int | Mapping | list):
        raise InputError(f"expected text or a whole number, not {value!r:.60}.")
    return {key: value}


def _read_named_regions(key: str, tables: Any, folder: Path) -> tuple[Region, ...]:
    reserved, extra = ("default", ("cell_size",)) if key == "habitats" else ("all", ())
    with at(key):
        tables = values.table(tables)
    regions = []
    for name, table in tables.items():
        with at(f"{key}.{name}"):
            if name == reserved:
                raise InputError(f"the name '{reserved}' is taken. Choose another.")
            regions.append(Region.from_table(values.name(name), table, folder, AREAS, extra))
    return tuple(regions)


def _read_zones(value: Any, folder: Path) -> tuple[Region, ...]:
    example = "[{ line = [[0, 0], [9, 5]], cell_size = 0.1 }]"
    tables = [value] if isinstance(value, Mapping) else values.items(value, example)
    zones = tuple(
        Region.from_table(f"refine[{index}]", table, folder, (*AREAS, "line"), ("cell_size",))
        for index, table in enumerate(tables)
    )
    if not all(zone.cell_size for zone in zones):
        raise InputError(f"each zone needs a cell_size, as in {example}.")
    return zones


def interval(length: float, *, cell_size: float | None = None, **keys: Any) -> Landscape:
    """A transect from 0 to `length`, with ends `left` and `right`. `keys` are those of [landscape]."""
    return Landscape.from_table({"interval": length, "cell_size": cell_size, **keys})


def rectangle(width: float, height: float, *, cell_size: float | None = None, **keys: Any) -> Landscape:
    """A rectangle from (0, 0), with sides `left`, `right`, `bottom` and `top`."""
    return Landscape.from_table({"rectangle": [width, height], "cell_size": cell_size, **keys})


def disc(radius: float, *, cell_size: float | None = None, **keys: Any) -> Landscape:
    """A disc centred on (0, 0). `keys` are those of [landscape]."""
    return Landscape.from_table({"disc": radius, "cell_size": cell_size, **keys})


def outline(path: str | Path, *, cell_size: float | None = None, unit: str = "km", **keys: Any) -> Landscape:
    """The polygons of a GeoJSON, GeoPackage or Shapefile, with coordinates in `unit`."""
    return Landscape.from_table({"outline": path, "cell_size": cell_size, "unit": unit, **keys})


def mesh(path: str | Path, *, cell_size: float | None = None, **keys: Any) -> Landscape:
    """A gmsh .msh or .geo file, whose physical groups become habitats and boundaries."""
    return Landscape.from_table({"mesh": path, "cell_size": cell_size, **keys})
