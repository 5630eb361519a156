"""Lets residents that live ahead of a moving habitat enter the frame that moves with it."""

import numpy as np

from fem_ecology.analysis.rarity import banks, change
from fem_ecology.errors import InputError, SolverError
from fem_ecology.fem.equations import Equations
from fem_ecology.fem.partition import Floats
from fem_ecology.fem.space import Space
from fem_ecology.models.evaluate import evaluate
from fem_ecology.models.model import Model
from fem_ecology.models.species import Boundary
from fem_ecology.scenario.scenario import Scenario
from fem_ecology.solve.steady import find_steady

_EVEN = 0.1  # the mean distance from the mean density, over that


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
    totals, changes = space.integrals(state), {}
    levels = space.integrals(state**2) / totals.clip(1e-300)  # on which hostile edges have little effect
    is_even = space.integrals(np.abs(state - levels[:, None])) < _EVEN * totals
    for (name, one), level, even in zip(residents.species.items(), levels.tolist(), is_even, strict=True):
        if even and name in names and not one.velocity and not is_fed(residents, name, sides):
            own = one.to_table(lambda expr: expr).get("boundary", {})
            changes[name] = {"boundary": own | {side: {"value": level} for side in sides}}
    return residents.with_species(changes)


def is_fed(model: Model, name: str, sides: list[str]) -> bool:
    """Whether a species is held at some value other than zero on each of some sides."""

    def feeds(condition: Boundary | None) -> bool:
        if condition is None or condition.kind != "value":
            return False
        value = model.expand(condition.amount)
        return not value.names <= model.constants.keys() or bool(evaluate(value, model.constants))

    conditions = model.species[name].boundary
    return bool(sides) and all(feeds(conditions.get(side) or conditions.get("all")) for side in sides)
