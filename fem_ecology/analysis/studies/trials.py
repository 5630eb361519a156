"""One run of a convergence study, and the figures that are taken from it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from fem_ecology.analysis.studies.bench import Bench, Ground
from fem_ecology.analysis.studies.watch import Watched, watch
from fem_ecology.fem.partition import Floats
from fem_ecology.scenario.scenario import Scenario

NUDGE = 1e-3
_WAVES = 6
_PROBES = 4000
_NEGLIGIBLE = 1e-4  # of a species' highest value: a remnant needs no relative accuracy

type Key = tuple[str, str]  # a species, and the name of a figure


@dataclass(frozen=True)
class Trial:
    """How a run differs from the scenario. `disturbance` numbers a slightly other start and seed."""

    refinement: float
    tolerance: float
    disturbance: int = 0

    @property
    def cost(self) -> float:
        """Roughly, against the given run."""
        return self.refinement**3

    @property
    def rank(self) -> tuple[float, ...]:
        """Its place in a list from the given run to the finest, and then the disturbed."""
        return self.disturbance, self.refinement, -self.tolerance


@dataclass(frozen=True)
class Outcome:
    """The `figures` at the end of a run, and the `statistics` that stand for them in a chaotic one."""

    cell_size: float
    nodes: int
    steps: int
    regimes: dict[str, str]
    figures: dict[Key, float | None]
    statistics: dict[Key, float | None]
    negligible: dict[Key, float]
    probes: Floats  # late densities at some nodes, of shape (frames, species, nodes)


def run_trial(
    base: Scenario,
    species: Sequence[str],
    threshold: float | None,
    finest_nodes: int,
    bench: Bench,
    trial: Trial,
) -> Outcome | None:
    """The outcome, on rank 0. Collective."""
    landscape = base.require_landscape()
    scenario = replace(
        base,
        landscape=landscape if trial.refinement == 1 else landscape.refined(trial.refinement),
        solver=replace(base.solver, tolerance=trial.tolerance),
        seed=(base.seed + trial.disturbance) % 2**63,
    )
    integrator, ground = bench.start(scenario)
    if trial.disturbance:
        ripples = _ripples(ground, len(integrator.state), trial.disturbance)
        integrator.state = integrator.state * (1 + NUDGE * ripples)
    run = watch(bench, integrator, ground, species, finest_nodes)  # all levels look at the same frames
    return _outcome(run, species, threshold, integrator.record.steps) if bench.comm.rank == 0 else None


def parting(first: Outcome, second: Outcome) -> float:
    """The relative difference of two runs on one mesh, late on. A brief one does not count."""
    gaps, sizes = (np.linalg.norm(fields, axis=2) for fields in (first.probes - second.probes, first.probes))
    floors = [
        first.negligible[name, "max"] * np.sqrt(first.probes.shape[2]) + 1e-300 for name in first.regimes
    ]
    return float(np.median(gaps / np.maximum(sizes, floors), axis=0).max())


def _outcome(run: Watched, species: Sequence[str], threshold: float | None, steps: int) -> Outcome:
    mesh, end = run.ground.space.mesh, run.times[-1]
    stride = max(1, len(mesh.points) // _PROBES)
    probes = [
        [frame[name][::stride] for name in species] for t, frame in run.frames.items() if t >= 0.75 * end
    ]
    outcome = Outcome(float(mesh.cell_size), len(mesh.points), steps, {}, {}, {}, {}, np.array(probes))
    for name in species:
        measured, index = run.measure(name, threshold), run.names.index(name)
        outcome.regimes[name] = measured.regime
        courses = {
            "total": (run.times, run.totals[:, index]),
            "max": (run.times, run.peaks[:, index]),
            **{
                key: (np.array(measured.history["t"]), np.array(measured.history[key]))
                for key in ("area", "patches")
            },
        }
        for key, (times, course) in courses.items():
            outcome.figures[name, key] = float(course[-1])
            outcome.statistics[name, f"mean {key}"] = float(course[times >= end / 2].mean())
            for label in (key, f"mean {key}"):
                outcome.negligible[name, label] = _NEGLIGIBLE * float(course.max())
        for key in ("front", "speed", "anisotropy", "wavelength"):
            outcome.figures[name, key] = outcome.statistics[name, key] = getattr(measured, key)
    return outcome


def _ripples(ground: Ground, count: int, seed: int) -> Floats:
    """A smooth field of about unit size for each species. Diffusion would wipe out noise at once."""
    space, rng = ground.space, np.random.default_rng(seed)
    places = space.points[: space.n_owned] / np.ptp(space.mesh.points, axis=0)
    waves = rng.uniform(-30, 30, (count, _WAVES, space.dimension)) @ places.T
    phases = rng.uniform(0, 2 * np.pi, (count, _WAVES, 1))
    return np.asarray(np.cos(waves + phases).sum(axis=1) * np.sqrt(2 / _WAVES))
