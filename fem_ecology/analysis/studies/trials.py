"""One run of a convergence study, and the figures that are taken from it."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from fem_ecology.analysis.studies.bench import Bench, Ground
from fem_ecology.analysis.studies.watch import Watched, watch
from fem_ecology.fem.partition import Floats
from fem_ecology.models.evaluate import evaluate
from fem_ecology.models.expression import ZERO, Expr, call, symbol
from fem_ecology.scenario.events import Event
from fem_ecology.scenario.resolution import unresolved
from fem_ecology.scenario.scenario import Scenario
from fem_ecology.start import start_warnings

NUDGE = 1e-3
_LEAST_TOLERANCE = 1e-10
_WAVES = 6
_PROBES = 4000
_NEGLIGIBLE = 1e-4  # of a species' highest value: a remnant needs no relative accuracy
_STANDING = 1e-3  # nor does the speed of a front that would cross this share of the landscape in the run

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
    warnings: list[str]
    regimes: dict[str, str]
    thresholds: dict[str, float]
    figures: dict[Key, float | None]
    statistics: dict[Key, float | None]
    negligible: dict[Key, float]
    probes: Floats  # late densities at some nodes, of shape (frames, species, nodes)
    stalled: frozenset[str] = frozenset()  # species whose front stands, on cells coarse enough to stop it
    is_blind: bool = False  # the cells miss a narrow feature of some formula


def tighter(tolerance: float, times: float) -> float:
    """A tolerance so many times smaller, as far as rounding allows."""
    return max(tolerance / times, min(tolerance, _LEAST_TOLERANCE))


def run_trial(
    base: Scenario, finest_nodes: int, thresholds: Mapping[str, float | None], bench: Bench, trial: Trial
) -> Outcome | None:
    """The outcome for the species that have `thresholds`, on rank 0. Collective."""
    landscape = base.require_landscape()
    scenario = replace(
        base,
        landscape=landscape if trial.refinement == 1 else landscape.refined(trial.refinement),
        solver=replace(base.solver, tolerance=trial.tolerance),
        seed=(base.seed + trial.disturbance) % 2**63,
    )
    ripples = _ripples(bench.ground(scenario), scenario, trial.disturbance) if trial.disturbance else {}
    integrator, ground = bench.start(_with_disturbed_events(scenario, ripples) if ripples else scenario)
    if ripples:
        places = dict(zip("xy", ground.space.points[: ground.space.n_owned].T, strict=False))
        integrator.state = integrator.state * [evaluate(one, places) for one in ripples.values()]
    run = watch(bench, integrator, ground, [*thresholds], finest_nodes)  # all levels look at the same frames
    warnings = [*start_warnings(scenario, ground.space.mesh), *integrator.warnings()]
    if bench.comm.rank:
        return None
    outcome = _outcome(run, thresholds, integrator.record.steps, warnings)
    speeds = {name: speed for name in thresholds if (speed := outcome.figures[name, "speed"]) is not None}
    standing = frozenset(name for name in speeds if abs(speeds[name]) < outcome.negligible[name, "speed"])
    return replace(
        outcome,
        stalled=standing & unresolved(scenario, outcome.cell_size),
        is_blind=bool(integrator.narrow_formulas),
    )


def parting(first: Outcome, second: Outcome) -> float:
    """The relative difference of two runs on one mesh, late on. A brief one does not count."""
    gaps, sizes = (np.linalg.norm(fields, axis=2) for fields in (first.probes - second.probes, first.probes))
    floors = [
        first.negligible[name, "max"] * np.sqrt(first.probes.shape[2]) + 1e-300 for name in first.regimes
    ]
    return float(np.median(gaps / np.maximum(sizes, floors), axis=0).max())


def _outcome(
    run: Watched, thresholds: Mapping[str, float | None], steps: int, warnings: list[str]
) -> Outcome:
    mesh, end = run.ground.space.mesh, run.times[-1]
    stride = max(1, len(mesh.points) // _PROBES)
    probes = np.array(
        [[frame[name][::stride] for name in thresholds] for t, frame in run.frames.items() if t >= 0.75 * end]
    )
    outcome = Outcome(float(mesh.cell_size), len(mesh.points), steps, warnings, {}, {}, {}, {}, {}, probes)
    standing = _STANDING * float(run.ground.surface.extent.max()) / end
    for name, threshold in thresholds.items():
        measured, index = run.measure(name, threshold), run.names.index(name)
        outcome.regimes[name], outcome.thresholds[name] = measured.regime, measured.threshold
        outcome.warnings.extend(f"'{name}': {note}" for note in measured.notes)
        outcome.negligible[name, "speed"] = standing
        if abs(measured.speed or 0) < standing:
            measured = replace(measured, anisotropy=None)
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


def _ripples(ground: Ground, scenario: Scenario, seed: int) -> dict[str, Expr]:
    """For each species a smooth factor close to 1. Diffusion would wipe out noise at once."""
    space, rng, names = ground.space, np.random.default_rng(seed), scenario.model.species
    slopes = rng.uniform(-30, 30, (len(names), _WAVES, space.dimension)) / np.ptp(space.mesh.points, axis=0)
    phases = rng.uniform(0, 2 * np.pi, (len(names), _WAVES))

    def wave(slope: Floats, phase: float) -> Expr:
        return call("cos", sum((k * symbol(axis) for k, axis in zip(slope, "xy", strict=False)), phase))

    return {
        name: 1 + NUDGE * (2 / _WAVES) ** 0.5 * sum(map(wave, *waves), ZERO)
        for name, *waves in zip(names, slopes.tolist(), phases.tolist(), strict=True)
    }


def _with_disturbed_events(scenario: Scenario, ripples: Mapping[str, Expr]) -> Scenario:
    """Disturbs all species again when one is first set: until it is introduced, the rest may calm down."""
    events, waiting = [], {*ripples}
    for event in scenario.events:
        again = {name: event.set.get(name, symbol(name)) * ripple for name, ripple in ripples.items()}
        events.append(event if waiting.isdisjoint(event.set) else Event(event.at, {**event.set, **again}))
        waiting -= event.set.keys()
    return replace(scenario, events=tuple(events))
