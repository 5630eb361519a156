"""One run in memory, measured as `measure` would measure its folder."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from fem_ecology.analysis.measure import Measurement, summarise
from fem_ecology.analysis.measures.spread import Spread, thinned
from fem_ecology.analysis.measures.threshold import Levels
from fem_ecology.analysis.studies.bench import Bench, Ground
from fem_ecology.fem.partition import Floats
from fem_ecology.parallel import MPI
from fem_ecology.scenario.setting import Setting
from fem_ecology.solve.integrator import Integrator

_SWING = 0.02  # of a total


@dataclass(frozen=True)
class Watched:
    """What is kept of a run. Only rank 0 has the frames.

    Attributes:
        totals: Each species' integral, of shape (saved times, species); likewise `lows` and `peaks`.
        frames: The fields of the watched species, at the saved times that measuring looks at.
    """

    ground: Ground
    names: list[str]
    times: Floats
    totals: Floats
    lows: Floats
    peaks: Floats
    frames: dict[float, dict[str, Floats]]
    setting: Setting

    def measure(self, species: str, threshold: float | None) -> Measurement:
        """The measures of a watched species at the end."""
        index = self.names.index(species)
        levels = Levels(self.lows[:, index], self.peaks[:, index]).in_seasons(self.times, self.setting)
        level = levels.threshold() if threshold is None else threshold
        surface, times = self.ground.surface, np.array([*self.frames])
        spread = Spread(surface, times, lambda t: self.frames[t][species], level, setting=self.setting)
        return summarise(species, spread, levels)

    def swing(self, species: str) -> tuple[float, float] | None:
        """The least and the greatest total in the last half of the run, if it both rose and fell there."""
        totals = self.totals[self.times >= self.times[-1] / 2, self.names.index(species)]
        rise, fall = totals - np.minimum.accumulate(totals), np.maximum.accumulate(totals) - totals
        swings = min(rise.max(), fall.max()) > _SWING * totals.max()
        return (float(totals.min()), float(totals.max())) if swings else None


def watch(
    bench: Bench, integrator: Integrator, ground: Ground, species: Sequence[str], nodes: int = 0
) -> Watched:
    """Finish a run. With `nodes`, keep the frames that a mesh of that size would. Collective."""
    space, names, times = ground.space, integrator.equations.names, integrator.scenario.save_times()
    setting = Setting.of(integrator.scenario, times[-1], space.mesh.points, space.mesh.cells)
    kept = {*thinned(times, nodes or len(space.mesh.points), setting).tolist()}
    figures, frames = [], {}
    for t in times.tolist():
        state = bench.advance(integrator, t)
        lowest, highest = state.min(axis=1, initial=np.inf), state.max(axis=1, initial=-np.inf)
        figures.append([state @ space.mass, -lowest, highest])
        if t in kept:
            frames[t] = {name: ground.whole(state[names.index(name), None])[0] for name in species}
    totals, depths, peaks = parts = np.ascontiguousarray(np.transpose(figures, (1, 0, 2)))
    space.comm.Allreduce(MPI.IN_PLACE, parts[1:], MPI.MAX)
    return Watched(ground, names, times, ground.summed(totals), -depths, peaks, frames, setting)
