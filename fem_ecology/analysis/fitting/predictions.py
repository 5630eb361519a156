"""One run, read at the places and times of the observations."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from fem_ecology.analysis.fitting.observations import Observations
from fem_ecology.analysis.fitting.placing import Sites
from fem_ecology.analysis.measures.arrival import first_crossing
from fem_ecology.analysis.studies.bench import Bench, Ground
from fem_ecology.errors import SolverError
from fem_ecology.fem.equations import Equations
from fem_ecology.fem.partition import Floats
from fem_ecology.models.evaluate import evaluate
from fem_ecology.models.expression import Expr
from fem_ecology.parallel import together
from fem_ecology.results.sampling import Locator
from fem_ecology.scenario.scenario import Scenario

_LATENESS = 0.05  # of the run's length, for each factor e by which a place is still short of the threshold


@dataclass(frozen=True)
class Prediction:
    """For each observation the density, or the time of arrival."""

    values: Floats
    steps: int
    stages: int
    warnings: list[str]


@dataclass
class Predictor:
    """The job that a crew repeats. Its runs go as far as `end`."""

    scenario: Scenario
    data: Observations
    sites: Sites
    threshold: float  # for arrivals
    end: float
    _visits: dict[int, Any] = field(default_factory=dict)  # by number of ranks, since that divides the mesh
    _pixels: dict[str, Floats] = field(default_factory=dict)  # of each raster, at the sites

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_visits": {}}

    def __call__(self, bench: Bench, task: tuple[Mapping[str, float], float, float]) -> Prediction:
        """The prediction with some keys changed, unless it takes more than so many steps. Collective."""
        changes, most_steps, reluctance = task
        integrator, ground = bench.start(
            self.scenario.set({**changes, "until": self.end, "save_every": None}), reluctance
        )
        if bench.comm.size not in self._visits:
            self._visits[bench.comm.size] = self._plan(ground)
        visits = self._visits[bench.comm.size]

        def steps(until: float) -> Iterator[None]:
            for _ in bench.steps(integrator, until, in_bursts=self.data.kind != "arrival"):
                if integrator.record.steps > most_steps:
                    raise SolverError("The run is far slower here than at the best values so far.")
                yield

        def read(values: Floats, visit: Any) -> None:
            for species, rows, matrix in visit:
                state = integrator.state[species]
                values[rows] = matrix @ state
                if not (integrator.t or self.scenario.start):  # nothing has gathered yet
                    continue
                # A node holds the mean over the habitats and pixels around it, but a site lies in one.
                equations = integrator.equations
                for name, gathering in equations.gatherings[species].items():
                    values[rows] += self.sites.habitats[name][rows] * (matrix @ (state * (gathering - 1)))
                if (crowding := equations.clustering.get(equations.names[species])) is not None:
                    own = self._at_sites(equations, crowding)[rows]
                    mean = equations.crowding[species][: len(state)]
                    values[rows] = np.where(own >= 0, own * (matrix @ (state / mean)), values[rows])

        def shortfalls() -> Iterator[tuple[float, Floats]]:
            """In logarithms, which ahead of a front are nearly straight in time."""
            reached, remaining = np.zeros(len(found), bool), steps(self.end)
            while not reached.all():
                read(found, visits[0.0])
                latest[:] = np.log(np.maximum(ground.summed(found) / self.threshold, 1e-300))
                yield integrator.t, latest.copy()
                reached |= latest > 0
                if next(remaining, True):
                    break
            remaining.close()  # type: ignore[attr-defined]

        found, latest = np.zeros((2, len(self.data)))
        if self.data.kind == "arrival":
            arrivals = first_crossing(shortfalls(), 0.0)
            # A place that is never reached must still tell the search which way to go.
            found = np.where(np.isnan(arrivals), self.end * (1 - _LATENESS * latest), arrivals)
        else:
            for t, visit in visits.items():
                for _ in steps(t):
                    pass
                read(found, visit)
            ground.summed(found)
        return Prediction(found, integrator.record.steps, integrator.record.stages, [*integrator.warnings()])

    def _at_sites(self, equations: Equations, crowding: Expr) -> Floats:
        """An expression of one raster at each site; NaN for one off the mesh."""
        from fem_ecology.landscape.rasters import pixels_at

        space, name = equations.space, equations.coefficients.only_raster(crowding) or ""
        if name not in self._pixels:
            mesh, source = space.mesh, equations.coefficients.source(name)
            cells = Locator(mesh.points, mesh.cells).locate(self.data.places)[0]
            on, self._pixels[name] = cells >= 0, np.full(len(self.data), np.nan)
            places, corners = self.data.places[on], mesh.points[mesh.cells[cells[on]]]
            with together(space.comm):
                self._pixels[name][on] = pixels_at(source, space.landscape.projection, places, corners)
        levels = evaluate(crowding, {**equations.model.constants, name: self._pixels[name]})
        return np.where(np.isfinite(levels + self._pixels[name]), levels, np.nan)

    def _plan(self, ground: Ground) -> dict[float, list[tuple[int, np.ndarray, csr_array]]]:
        """For each time and species: the rows that are read then, and their matrix."""
        data, matrix = self.data, ground.own_part(self.sites.matrix)
        times = np.zeros(len(data)) if data.kind == "arrival" else data.times
        order = np.lexsort((data.species, times))
        breaks = np.flatnonzero((np.diff(times[order]) != 0) | (np.diff(data.species[order]) != 0)) + 1
        visits: dict[float, list] = {}
        for rows in np.split(order, breaks):
            visits.setdefault(float(times[rows[0]]), []).append((data.species[rows[0]], rows, matrix[rows]))
        return visits
