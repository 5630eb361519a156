"""A two-dimensional landscape as exact shapes, ready to be meshed."""

import math
from dataclasses import dataclass
from functools import partial
from itertools import product
from typing import Any

import numpy as np
import shapely
from shapely.affinity import translate

from fem_ecology.errors import InputError, at
from fem_ecology.landscape.labels import extent
from fem_ecology.landscape.landscape import Landscape
from fem_ecology.landscape.mesh import ROW_HEIGHT
from fem_ecology.landscape.regions import Region
from fem_ecology.landscape.sizes import GROWTH, Sizes
from fem_ecology.landscape.values import LonLat


@dataclass(frozen=True)
class Plan:
    """The land, the shape of each habitat in the order given, and the cell sizes wanted."""

    landscape: Landscape
    land: Any
    habitats: tuple[tuple[Region, Any], ...]
    sizes: Sizes
    notes: tuple[str, ...]

    @classmethod
    def of(cls, landscape: Landscape, land: Any = None) -> "Plan":
        """Read the shapes of a rectangle, a disc or an outline, or those on the `land` of a mesh file."""
        assert landscape.spacing
        notes: list[str] = []
        if land is not None:
            coarse = landscape.spacing
        elif landscape.kind == "outline":
            land, coarse = landscape.coast.geometry, landscape.spacing
            notes += landscape.coast.notes
        elif landscape.kind == "disc":
            land = Region("", "disc", ((0.0, 0.0),), landscape.lengths).geometry(None)
            coarse = min(landscape.spacing, landscape.lengths[0] / 3)
        else:
            land = shapely.box(0, 0, *landscape.lengths)
            coarse = min(landscape.spacing, min(landscape.lengths) / (4 if landscape.periodic else 2))
        habitats = []
        for region in landscape.habitats:
            with at(f"habitats.{region.name}"):
                shape = polygons_of(shape_near(land, region, landscape, coarse, notes))
                if shape.is_empty:
                    raise InputError("its file holds no polygon here, and a habitat needs an area.")
                habitats.append((region, shape))
        return cls(landscape, land, tuple(habitats), sizes_on(land, landscape, coarse), tuple(notes))

    def estimate_nodes(self) -> int:
        """Lattice nodes over the area, and those that the coast and the grading add."""
        coarse = self.sizes.coarse
        nodes = self.land.area / (ROW_HEIGHT * coarse**2) + self.land.simplify(coarse).length / (2 * coarse)
        for shape, fine in self.sizes.zones:
            inside = shape.intersection(self.land)
            banks = inside.length if inside.area else 2 * inside.length
            nodes += inside.area / ROW_HEIGHT * (1 / fine**2 - 1 / coarse**2)
            nodes += banks / ROW_HEIGHT / fine * (1 - fine / coarse) * (1 + (1 - fine / coarse) / GROWTH)
            nodes += 2 * math.pi / (ROW_HEIGHT * GROWTH**2) * max(math.log(coarse / fine) - 1.5, 0)
        return round(nodes)


def sizes_on(land: Any, landscape: Landscape, coarse: float) -> Sizes:
    """The cell sizes that a landscape's habitats and `refine` zones ask for."""
    width, height = (
        landscape.lengths[axis] if letter in landscape.periodic else 0.0 for axis, letter in enumerate("xy")
    )
    shifts = list(product({-width, 0.0, width}, {-height, 0.0, height}))
    zones = []
    for region in landscape.finer_regions:
        with at(region.name):
            shape = shape_near(land, region, landscape, coarse, [])
        if region.cell_size and region.cell_size < coarse:
            shape = shape.intersection(land.envelope.buffer(region.cell_size, join_style="mitre"))
            zones.append(
                (shapely.union_all([translate(shape, *shift) for shift in shifts]), region.cell_size)
            )
    return Sizes(coarse, tuple(sorted(zones, key=lambda zone: zone[1])), (width, height))


def shape_near(land: Any, region: Region, landscape: Landscape, coarse: float, notes: list[str]) -> Any:
    """A region's shape, less what lies far beyond the land."""
    shape = region.geometry(landscape.projection, within=land, notes=notes)
    if not shape.intersects(land):
        hint = ""
        degrees = [(place.lon, place.lat) for place in region.places if isinstance(place, LonLat)]
        if degrees and landscape.projection:
            lon, lat = np.transpose(degrees)
            hint = landscape.projection.swap_hint(lon, lat, partial(shapely.intersects_xy, land))
        raise InputError(
            f"holds no cell, as it lies outside the landscape ({extent(np.reshape(land.bounds, (2, 2)))})."
            + (hint or " Check its coordinates and their unit.")
        )
    return shape.intersection(land.envelope.buffer(4 * coarse, join_style="mitre"))


def polygons_of(shape: Any) -> Any:
    """The parts of a shape that have an area, as a MultiPolygon."""
    parts = shapely.get_parts(shapely.get_parts(shape))
    return shapely.MultiPolygon(list(parts[shapely.area(parts) > 0]))
