"""The state that a scenario starts from: its `initial` expressions, or an earlier result."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from fem_ecology.errors import InputError, at
from fem_ecology.fem.coefficients import Coefficients
from fem_ecology.fem.fields import nodal
from fem_ecology.fem.partition import Floats
from fem_ecology.fem.resting import SLACK
from fem_ecology.fem.space import Space
from fem_ecology.landscape.chunks import chunks_of
from fem_ecology.landscape.mesh import Mesh
from fem_ecology.models.expression import INDICATORS, Expr, number, substitute, walk
from fem_ecology.models.model import Model
from fem_ecology.parallel import together
from fem_ecology.results.result import Result, read_field
from fem_ecology.results.stored_mesh import read_bare_mesh
from fem_ecology.scenario.parameters import used_parameters
from fem_ecology.scenario.resolution import Survey, mesh_warnings
from fem_ecology.scenario.scenario import Scenario
from fem_ecology.solve.integrator import Integrator, wants_one_band


def started(scenario: Scenario, space: Space | None = None) -> Integrator:
    """The scenario at t = 0, ready to advance. Collective."""
    space = space or Space(scenario.require_landscape(), one_band=wants_one_band(scenario))
    integrator = Integrator(scenario, space)
    _check_event_places(scenario, integrator.equations.coefficients)
    return integrator.start(initial_state(scenario, space))


def initial_state(scenario: Scenario, space: Space) -> Floats:
    """The densities at this rank's nodes. Collective."""
    coefficients = Coefficients(scenario.model, space)
    state = np.empty((len(scenario.model.species), space.n_owned))
    starts = {name: species.initial for name, species in scenario.model.species.items()}
    for index, (name, start) in enumerate(starts.items()):
        with at(f"species.{name}.initial"):
            state[index] = nodal(coefficients, start, (scenario.seed, index), together_with=starts)
    if scenario.start is not None:
        with at("start"):
            with together(space.comm):
                covered = _copy_earlier(Result(scenario.start.run), scenario.start.t, coefficients, state)
            if not space.maxima([covered])[0] > 0:
                raise InputError(
                    f"the landscape of {scenario.start.run} lies wholly outside this one. Check both."
                )
    return state


def start_warnings(scenario: Scenario, mesh: Mesh, survey: Survey | None = None) -> list[str]:
    """All that any run of a scenario on a mesh should be told before it starts."""
    return [*mesh_warnings(scenario, mesh, survey), *earlier_run_warnings(scenario)]


def earlier_run_warnings(scenario: Scenario) -> list[str]:
    """What to say of a start from an earlier result."""
    if scenario.start is None:
        return []
    earlier = Result(scenario.start.run)
    shared = [name for name in scenario.model.species if name in earlier.species]
    return [*_overruled(scenario.model, earlier, shared), *_cut_tails(earlier, scenario.start.t, shared)]


def _overruled(model: Model, earlier: Result, shared: list[str]) -> list[str]:
    """A new `initial` was written to have an effect. One kept from the earlier scenario was not."""
    try:
        before = earlier.scenario.model
    except InputError:  # a run folder's copy of its start is a bare frame
        return []
    return [
        f"species.{name}.initial is not used: the earlier run gives {name}, wherever its landscape reaches. "
        f'To add some, use an event: at = 0, set = {{ {name} = "{name} + ..." }}.'
        for name in shared
        if model.species[name].initial != number(0) and _own_start(model, name) != _own_start(before, name)
    ]


def _own_start(model: Model, name: str) -> Expr:
    """A species' `initial`, with the parameters that serve nothing but starts written out."""
    moving = used_parameters(model.with_species({one: {"initial": 0} for one in model.species}))
    own = {key: number(value) for key, value in model.constants.items() if key not in moving}
    return substitute(model.expand(model.species[name].initial), own)


def _cut_tails(earlier: Result, t: float | None, shared: list[str]) -> list[str]:
    """A run that skips land at rest leaves out the faintest densities."""
    if earlier.info.get("awake_share", 1) == 1:
        return []
    frame = earlier.index(t)
    ranges = {name: earlier.history(name)[1:, frame] for name in sorted(shared)}
    cut = [name for name, (lowest, highest) in ranges.items() if lowest == 0 < highest]
    if not (cut and earlier.times[frame]):
        return []
    return [
        f"the earlier run skipped land at rest, and so lacks any far tail of {', '.join(cut)}, below "
        f"{SLACK:g} of the peak. If so few could now grow, repeat that run with solver.skip_resting = false."
    ]


def _check_event_places(scenario: Scenario, coefficients: Coefficients) -> None:
    """Refuse now a release that misses the landscape, rather than when the run reaches it. Collective."""
    model, seen = scenario.model, set()
    fixed = {*model.constants, "x", "y"} - {name for event in scenario.events for name in event.set}
    for position, event in enumerate(scenario.events, 1):
        if event.at > (scenario.until or 0):
            break
        for name in (name for name in model.species if name in event.set):
            for part in walk(event.set[name]):
                if part.op in INDICATORS and part.names <= fixed and part not in seen:
                    seen.add(part)
                    with at(f"events.{position}.set.{name}"):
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
    covered, matrix = _transfer(read_bare_mesh(earlier.path, earlier.info), space)
    for name in shared if covered.any() else ():
        values = matrix @ read_field(earlier, name, t, mapped=True)
        state[coefficients.species.index(name), covered] = np.maximum(values, 0)
    return covered.astype(float)


def _transfer(old: Mesh, space: Space) -> tuple[NDArray[np.bool_], Any]:
    """Which of this rank's nodes an earlier mesh reaches, and the matrix that takes its values to those."""
    from scipy.sparse import csr_array

    from fem_ecology.results.sampling import Locator

    new, n = space.mesh, space.n_owned
    if len(old.points) == len(new.points) and all(
        np.array_equal(old.points[chunk], new.points[chunk]) for chunk in chunks_of(old.points)
    ):
        picking = csr_array((np.ones(n), space.part.owned, np.arange(n + 1)), shape=(n, len(old.points)))
        return np.ones(n, dtype=bool), picking
    locator, points = Locator(old.points, old.cells), space.points[:n]
    covered = np.isfinite(locator.matrix(points, "nan").sum(axis=1))
    # Two meshes of one coast differ by about a cell.
    covered[~covered] = locator.nearest(points[~covered], 1.5 * max(old.cell_size, new.cell_size)) >= 0
    return covered, locator.matrix(points[covered], "nearest")
