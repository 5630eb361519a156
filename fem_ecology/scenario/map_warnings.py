"""Where a scenario's places and coast are not what its author may think."""

from collections.abc import Iterator

import numpy as np

from fem_ecology.landscape.mesh import Mesh
from fem_ecology.landscape.projection import are_degrees
from fem_ecology.models.evaluate import evaluate
from fem_ecology.models.expression import INDICATORS, ZERO, walk
from fem_ecology.scenario.scenario import Scenario

_WHOLE_COAST = 0.95


def map_warnings(scenario: Scenario, mesh: Mesh) -> list[str]:
    """Those for degrees given as x and y, and for a loss across a shortened coast."""
    return [*filter(None, [_of_degrees(scenario, mesh), _of_coast(scenario, mesh)])]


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
