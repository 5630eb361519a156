"""Where a study's runs are made: in memory, on a mesh that is kept from one to the next."""

from collections.abc import Callable, Iterator
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array

from fem_ecology.analysis.measures.surface import Surface
from fem_ecology.fem.gathering import to_root
from fem_ecology.fem.partition import Floats
from fem_ecology.fem.space import Space
from fem_ecology.models.model import sessile
from fem_ecology.parallel import MPI, Comm
from fem_ecology.scenario.scenario import Scenario
from fem_ecology.solve.integrator import Integrator, wants_one_band
from fem_ecology.start import initial_state


class Ground:
    """A landscape with all that runs on it can share."""

    def __init__(self, scenario: Scenario, comm: Comm) -> None:
        self.space = Space(scenario.require_landscape(), comm, one_band=wants_one_band(scenario))
        self._start: tuple[object, Floats] = None, np.empty(0)

    def initial_state(self, scenario: Scenario) -> Floats:
        """Kept while nothing that it depends on changes: cutting cells along a disc is slow. Collective."""
        model = scenario.model
        starts = {name: model.expand(species.initial) for name, species in model.species.items()}
        sources = {name: model.parameters.get(name) for start in starts.values() for name in start.names}
        if self._start[0] != (
            causes := ([*starts.items()], sources, sessile(model), scenario.seed, scenario.start)
        ):
            self._start = causes, initial_state(scenario, self.space)
        return self._start[1]

    @cached_property
    def surface(self) -> Surface:
        """The whole mesh, for measuring."""
        mesh = self.space.mesh
        return Surface(mesh.points, mesh.cells, mesh.periodic, keep=self.space.comm.size == 1)

    def whole(self, rows: Floats) -> Floats:
        """On rank 0, a copy of some rows of a state at every node of the mesh. Collective."""
        if self.space.comm.size == 1:
            return rows.take(self._slots, axis=1)
        return to_root(self.space.part, rows)

    @cached_property
    def _slots(self) -> np.ndarray:
        return self.space.part.slot(np.arange(len(self.space.mesh.points))).astype(np.intp)  # as `take` needs

    def own_part(self, matrix: csr_array) -> csr_array:
        """Of a matrix that acts on every node of the mesh, the part that acts on this rank's state."""
        part, entries = self.space.part, matrix.tocoo()
        mine = part.owns(entries.col)
        places = entries.row[mine], part.slot(entries.col[mine])
        return csr_array((entries.data[mine], places), shape=(matrix.shape[0], self.space.n_owned))

    def summed(self, values: Floats) -> Floats:
        """The sum of an array over the ranks, in place. Collective."""
        self.space.comm.Allreduce(MPI.IN_PLACE, values, MPI.SUM)
        return values


class Bench:
    """Runs scenarios on some ranks. `attend` is called between steps, and may raise to end the run."""

    def __init__(self, comm: Comm, attend: Callable[[], None]) -> None:
        self.comm, self._attend = comm, attend
        self._ground: Ground | None = None

    def ground(self, scenario: Scenario) -> Ground:
        """Its landscape, which is meshed and assembled only if the last run had another."""
        if self._ground is None or self._ground.space.landscape != scenario.require_landscape():
            self._ground = None  # two fine meshes might not fit in memory
            self._ground = Ground(scenario, self.comm)
        return self._ground

    def start(self, scenario: Scenario, reluctance: float = 1.0) -> tuple[Integrator, Ground]:
        """A run at t = 0, and its landscape."""
        ground = self.ground(scenario)
        self._attend()
        return Integrator(scenario, ground.space, reluctance).start(ground.initial_state(scenario)), ground

    def steps(self, integrator: Integrator, until: float, *, in_bursts: bool = True) -> Iterator[None]:
        """Step to a time, pausing after each burst of steps, or else after each step."""
        for _ in integrator.steps(until, in_bursts=in_bursts):
            self._attend()
            yield

    def advance(self, integrator: Integrator, until: float) -> Floats:
        """Step to a time, and return the state then."""
        for _ in self.steps(integrator, until):
            pass
        return integrator.state
