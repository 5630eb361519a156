"""The state that a scenario starts from: its `initial` expressions, or an earlier result."""

import numpy as np

from fem_ecology.errors import InputError, at
from fem_ecology.fem.coefficients import Coefficients
from fem_ecology.fem.fields import nodal
from fem_ecology.fem.partition import Floats
from fem_ecology.fem.space import Space
from fem_ecology.models.expression import INDICATORS, walk
from fem_ecology.parallel import together
from fem_ecology.results.result import Result
from fem_ecology.scenario.scenario import Scenario
from fem_ecology.solve.integrator import Integrator


def started(scenario: Scenario, space: Space | None = None) -> Integrator:
    """The scenario at t = 0, ready to advance. Collective."""
    space = space or Space(scenario.require_landscape())
    integrator = Integrator(scenario, space)
    _check_event_places(scenario, integrator.equations.coefficients)
    return integrator.start(initial_state(scenario, space))


def initial_state(scenario: Scenario, space: Space) -> Floats:
    """The densities at this rank's nodes. Collective."""
    coefficients = Coefficients(scenario.model, space)
    state = np.empty((len(scenario.model.species), space.n_owned))
    for index, (name, species) in enumerate(scenario.model.species.items()):
        with at(f"species.{name}.initial"):
            state[index] = nodal(coefficients, species.initial, (scenario.seed, index))
    if scenario.start is not None:
        with at("start"):
            with together(space.comm):
                covered = _copy_earlier(Result(scenario.start.run), scenario.start.t, coefficients, state)
            if not space.maxima([covered])[0] > 0:
                raise InputError(
                    f"the landscape of {scenario.start.run} lies wholly outside this one. Check both."
                )
    return state


def _check_event_places(scenario: Scenario, coefficients: Coefficients) -> None:
    """Refuse now a release that misses the landscape, rather than when the run reaches it. Collective."""
    model, seen = scenario.model, set()
    fixed = {*model.constants, "x", "y"} - {name for event in scenario.events for name in event.set}
    for number, event in enumerate(scenario.events, 1):
        if event.at > (scenario.until or 0):
            break
        for name in (name for name in model.species if name in event.set):
            for part in walk(event.set[name]):
                if part.op in INDICATORS and part.names <= fixed and part not in seen:
                    seen.add(part)
                    with at(f"events.{number}.set.{name}"):
                        nodal(coefficients, part, (scenario.seed,))


def _copy_earlier(earlier: Result, t: float | None, coefficients: Coefficients, state: Floats) -> Floats:
    """Overwrite the state where the earlier landscape reaches, and say where that is."""
    space, shared = coefficients.space, [name for name in coefficients.species if name in earlier.species]
    if not shared:
        raise InputError(
            f"{earlier.path} has none of this model's species. It has: {', '.join(earlier.species)}."
        )
    if (earlier.dimension, earlier.crs) != (space.dimension, space.mesh.crs):
        raise InputError(
            f"{earlier.path} has other coordinates than this landscape. Use the same outline and unit."
        )
    points, covered = space.points[: space.n_owned], np.ones(space.n_owned, dtype=bool)
    same_mesh = np.array_equal(earlier.points, space.mesh.points)
    if not same_mesh and len(points):
        from scipy.spatial import KDTree

        # Two meshes of one coast differ by about a cell.
        covered = np.isfinite(earlier.sample(shared[0], points, t, outside="nan"))
        gaps, _ = KDTree(earlier.points).query(points[~covered])
        covered[~covered] = gaps <= 1.5 * max(earlier.info["cell_size"], space.mesh.cell_size)
    for name in shared if covered.any() else ():
        values = (
            earlier.field(name, t)[space.part.owned]
            if same_mesh
            else earlier.sample(name, points[covered], t, outside="nearest")
        )
        state[coefficients.species.index(name), covered] = np.maximum(values, 0)
    return 1.0 * covered
