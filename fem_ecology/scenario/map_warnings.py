"""Where a scenario's places and coast are not what its author may think."""

from collections.abc import Iterator
from contextlib import suppress

import numpy as np

from fem_ecology.errors import InputError
from fem_ecology.landscape.mesh import Mesh
from fem_ecology.landscape.projection import METRES, are_degrees, distortion
from fem_ecology.models.evaluate import evaluate
from fem_ecology.models.expression import INDICATORS, ZERO, Expr, walk
from fem_ecology.models.sources import Raster
from fem_ecology.scenario.scenario import Scenario

_WHOLE_COAST = 0.95
_TURNED = 3  # degrees, which put a drift 5% of its way to one side
_STRETCHED = 0.03
_SAMPLES = 200


def map_warnings(scenario: Scenario, mesh: Mesh) -> list[str]:
    """At most one of each kind."""
    kinds = _of_degrees, _of_coast, _of_currents, _of_units, _of_distortion
    return [*filter(None, (of(scenario, mesh) for of in kinds))]


def _of_units(scenario: Scenario, mesh: Mesh) -> str | None:
    """Without a place on Earth, x and y are looked up in a raster as they stand."""
    landscape = scenario.require_landscape()
    maps = {
        f"parameters.{name}": one
        for name, one in scenario.model.parameters.items()
        if isinstance(one, Raster)
    }
    if landscape.cover:
        maps["landscape.cover"] = Raster(landscape.cover.raster)
    if landscape.projection is not None or not maps:
        return None
    from fem_ecology.landscape.rasters import metres_in_coordinates

    unit = placed.unit if (placed := landscape.unscaled.projection) else landscape.unit
    for key, raster in maps.items() if unit else ():
        with suppress(InputError):  # reading it will say what is wrong
            if metres_in_coordinates(raster) not in (None, METRES[str(unit)]):
                fix = "Leave out `scale`" if placed else "Give the landscape a `crs`"
                return (
                    f"{key}: the raster does not count in {unit}, and x and y are not converted, "
                    f"since the landscape has no place on Earth. So it is read in the wrong place. {fix}."
                )
    return None


def _of_distortion(scenario: Scenario, mesh: Mesh) -> str | None:
    """An outline is projected anew if need be, but other landscapes keep their `crs`."""
    landscape = scenario.require_landscape()
    if landscape.kind == "outline" or landscape.projection is None or mesh.dimension == 1:
        return None
    _, error = distortion(landscape.projection, *mesh.points[:: len(mesh.points) // _SAMPLES + 1].T)
    if not _STRETCHED < error < np.inf:
        return None
    return (
        f"Lengths on the ground differ by up to {error:.0%} from those in landscape.crs, and speeds and "
        "areas with them. Draw the landscape in a local projection, such as its UTM zone."
    )


def _of_currents(scenario: Scenario, mesh: Mesh) -> str | None:
    """Files give currents and winds eastward and northward, but a velocity is along x and y."""
    model, projection = scenario.model, scenario.require_landscape().projection
    rasters = {name for name, value in model.parameters.items() if isinstance(value, Raster)}

    def is_from_compass(velocity: tuple[Expr, ...]) -> bool:
        """Not if one raster is only a factor, or if both components are sums that have been turned."""
        east, north = (model.expand(one) for one in velocity)
        if (names := east.names & rasters) != north.names & rasters:
            return True
        return len(names) > 1 and not all(_mixes(one, names) for one in (east, north))

    velocities = (one.velocity for one in model.species.values() if len(one.velocity) == 2)
    if projection is None or not any(map(is_from_compass, velocities)):
        return None
    x, y = mesh.points[:: len(mesh.points) // _SAMPLES + 1].T
    lon, lat = projection.to_lonlat(x, y)
    east_x, east_y = projection.from_lonlat(lon + 1e-3, lat)
    turns = np.arctan2(east_y - y, east_x - x)
    if not (typical := np.degrees(np.abs(turns).mean())) > _TURNED:
        return None
    mean = np.exp(1j * turns).mean()
    fix = "turn them to the map's axes in a GIS"
    if np.degrees(np.abs(np.angle(np.exp(1j * turns) / mean)).mean()) < _TURNED:
        cos, sin = np.cos(np.angle(mean)), np.sin(np.angle(mean))
        fix = f'write velocity = ["{cos:.3f}*U {-sin:+.3f}*V", "{cos:.3f}*V {sin:+.3f}*U"]'
    return (
        f"A velocity is taken along x and y, which on this map are turned by about {typical:.0f}° from east "
        f"and north. If its rasters hold the eastward U and the northward V, {fix}."
    )


def _mixes(component: Expr, rasters: frozenset[str]) -> bool:
    """Whether it is, but for factors, a sum of terms in different rasters."""
    if component.op in ("mul", "div", "neg"):
        return any(_mixes(factor, rasters) for factor in component.args)
    parts = [arg.names & rasters for arg in component.args]
    return component.op in ("add", "sub") and all(parts) and parts[0] != parts[1]


def _of_coast(scenario: Scenario, mesh: Mesh) -> str | None:
    conditions = (one for species in scenario.model.species.values() for one in species.boundary.values())
    has_loss = any(kind == "loss" and rate != ZERO for kind, rate in conditions)
    if not has_loss or mesh.coast_share >= _WHOLE_COAST:
        return None
    return (
        f"The mesh's coast is {1 - mesh.coast_share:.0%} shorter than the outline's, so a `loss` across "
        "it may be that much too weak. Use smaller cells, or raise the loss if it is meant for each "
        "length of the coast as drawn."
    )


def _of_degrees(scenario: Scenario, mesh: Mesh) -> str | None:
    """On a map centred on (0, 0), degrees given as x and y name a valid but wrong place."""
    if (projection := scenario.require_landscape().projection) is None:
        return None
    low, high = mesh.bounds
    for key, x, y, form in _plain_places(scenario):
        if (x or y) and np.all(are_degrees(np.array(x), np.array(y))):
            place = np.ravel(projection.from_lonlat(x, y))
            if np.all((low <= place) & (place <= high)):
                return (
                    f"{key}: ({x:g}, {y:g}) is taken as x and y on the flat map. If it is a longitude and a "
                    f"latitude, write {form.format(x, y)}."
                )
    return None


def _plain_places(scenario: Scenario) -> Iterator[tuple[str, float, float, str]]:
    """Each place that is given as x and y: its key, the two numbers, and the form for degrees there."""
    landscape, constants = scenario.require_landscape(), scenario.model.constants
    regions = {"habitats": landscape.habitats, "boundaries": landscape.boundaries, "refine": landscape.refine}
    for key, group in regions.items():
        for place in (place for region in group for place in region.places):
            if isinstance(place, tuple) and len(place) == 2:
                yield f"landscape.{key}", place[0], place[1], "{{ lon = {:g}, lat = {:g} }}"
    changes = [
        (f"events.{number}.set.{name}", value)
        for number, event in enumerate(scenario.events, 1)
        for name, value in event.set.items()
    ]
    for key, expr in [*scenario.model.expressions(), *changes]:
        for centre in (part.args[:2] for part in walk(expr) if part.op in INDICATORS):
            if all(
                axis.names <= constants.keys() and axis.ops <= {"number", "symbol", "neg"} for axis in centre
            ):
                x, y = (float(evaluate(axis, constants)) for axis in centre)
                yield key, x, y, "lonlat({:g}, {:g})"
