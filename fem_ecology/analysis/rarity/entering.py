"""Lets residents that live ahead of a moving habitat enter the frame that moves with it."""

import numpy as np

from fem_ecology.analysis.rarity import banks, change
from fem_ecology.errors import InputError, SolverError
from fem_ecology.fem.equations import Equations
from fem_ecology.fem.partition import Floats
from fem_ecology.fem.space import Space
from fem_ecology.models.model import Model
from fem_ecology.models.species import Species
from fem_ecology.scenario.scenario import Scenario
from fem_ecology.solve.steady import find_steady

_EVEN = 0.05  # the mean distance from the mean density, over that


def entering(
    scenario: Scenario, residents: Model, space: Space, start: Floats, names: list[str], shift: Floats
) -> Model:
    """The residents, with those named held on the leading sides at their level far ahead. Collective."""
    before, sides = -change.FAR * change.crossing_time(space, shift), banks.leading_sides(space.mesh, shift)
    if not change.rests_from(Equations(residents, space), before):
        return residents
    try:
        with np.errstate(all="ignore"):
            state = find_steady(
                scenario, change.moving_with(residents, 0 * shift, before), space, start
            ).state
    except (InputError, SolverError):
        return residents
    levels, changes = space.integrals(state) / space.mesh.area, {}
    is_even = space.integrals(np.abs(state - levels[:, None])) <= _EVEN * space.integrals(state)
    for (name, one), level, even in zip(residents.species.items(), levels.tolist(), is_even, strict=True):
        own = one.to_table(lambda expr: expr).get("boundary", {})
        if even and name in names and not one.velocity and own.keys().isdisjoint([*sides, "all"]):
            changes[name] = {"boundary": {side: {"value": level} for side in sides} | own}
    return residents.with_species(changes)


def is_held(species: Species, sides: list[str]) -> bool:
    """Whether a value is given on each of some sides."""
    conditions = [species.boundary.get(side) or species.boundary.get("all") for side in sides]
    return bool(sides) and all(one and one.kind == "value" for one in conditions)
