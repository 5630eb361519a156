"""The cell size that a model's fronts and patterns need.

A species that grows at rate r and diffuses at D makes fronts, and the peaks of patterns, about √(D/r) wide.
Its greatest r is sought along rough well-mixed runs from many mixtures of the scenario's start.
"""

import math
import sys
from collections.abc import Mapping
from functools import lru_cache
from typing import Any

import numpy as np

from fem_ecology.errors import InputError
from fem_ecology.landscape.landscape import Landscape
from fem_ecology.landscape.mesh import Mesh
from fem_ecology.models.evaluate import evaluate
from fem_ecology.models.expression import COMPARISONS, INDICATORS, Expr, rewrite, symbol
from fem_ecology.models.kinetics import Kinetics, named_habitats
from fem_ecology.models.model import Model
from fem_ecology.models.peaks import telling_times
from fem_ecology.models.sources import Raster, Series
from fem_ecology.scenario.map_warnings import map_warnings
from fem_ecology.scenario.scenario import Scenario

type Survey = Mapping[str, np.ndarray]  # x, y and each raster at `RUNS` places of the mesh

RUNS, _STEPS = 192, 60
_BURST = 2  # growth rate times duration, below which a burst leaves a front as it was
_MOMENTS = (np.arange(8) - 3.5) / 8  # in the time that growth takes
_SLACK = 1.1  # the estimate is no sharper than this


def needed_cell_size(scenario: Scenario, survey: Survey | None = None) -> float | None:
    """The largest cell that keeps the speed of fronts within about 4%; None if no front is foreseen."""
    return min(front_widths(scenario, survey).values(), default=None)


def mesh_warnings(scenario: Scenario, mesh: Mesh, survey: Survey | None = None) -> list[str]:
    """Those of the mesh, the maps on it, and the size of its cells."""
    coarse = coarse_cell_warning(scenario, mesh.cell_size, survey)
    return [*filter(None, [*mesh.notes, *map_warnings(scenario, mesh), coarse])]


def coarse_cell_warning(scenario: Scenario, cell_size: float, survey: Survey | None = None) -> str | None:
    """What to tell a user whose cells are too coarse."""
    widths = front_widths(scenario, survey)
    species = min(widths, key=widths.__getitem__, default=None)
    if species is None or cell_size <= _SLACK * widths[species]:
        return None
    width = widths[species]
    landscape, error = scenario.landscape, speed_error(cell_size / width)
    given = width * landscape.subdivide / landscape.scale if landscape else width  # as the key counts it
    fix = f"landscape.cell_size = {given:.2g} or less"
    if landscape and landscape.keeps_cells:
        fix = f"{landscape.how_to_shrink(cell_size, width)} or more"
    effect = f"run about {error:.0%} too fast" if error < 1 else "run at over twice their speed"
    return (
        f"cells of size {cell_size:.3g} are too coarse for '{species}', whose fronts and patterns may be as "
        f"narrow as {width:.2g}. Fronts may {effect}, or stall. Use {fix}, "
        "or test the result with `fem-ecology converge`."
    )


def unresolved(scenario: Scenario, cell_size: float) -> set[str]:
    """The species whose fronts are narrower than such cells."""
    return {name for name, width in front_widths(scenario).items() if cell_size > _SLACK * width}


def speed_error(coarseness: float) -> float:
    """The relative excess speed of a pulled front on cells of this many times √(D/r)."""
    steepness = np.geomspace(0.01, 50, 400)  # of the leading edge, per cell
    speeds = (coarseness**2 + 2 * np.cosh(steepness) - 2) / (steepness * coarseness)
    return float(speeds.min() / 2 - 1)


def front_widths(scenario: Scenario, survey: Survey | None = None) -> dict[str, float]:
    """The least √(D/r) of each species that diffuses and grows.

    Without a survey, one that hangs on a raster is left out.
    """
    if _stays_uniform(scenario):
        return {}
    times = [0.0, *(event.at for event in scenario.events[:2] + scenario.events[-2:])]
    widths: dict[str, float] = {}
    for model in {id(model): model for model in map(scenario.model_at, times)}.values():
        # Rasters are not read here. A width counts if it is the same whatever they hold.
        stand_ins = (1.0, 0.6) if any(isinstance(p, Raster) for p in model.parameters.values()) else (1.0,)
        try:
            guesses = np.array([_widths(scenario, model, stand_in, survey or {}) for stand_in in stand_ins])
        except InputError:  # such as a table that lacks a habitat, which the run itself reports
            continue
        for name, found in zip(model.species, guesses.T, strict=True):
            if np.isfinite(found).all() and found.max() < 1.05 * found.min():
                widths[name] = min(float(found.min()), widths.get(name, math.inf))
    return widths


def _stays_uniform(scenario: Scenario) -> bool:
    changes = [value for event in scenario.events for value in event.set.values()]
    exprs = [*changes, *(species.initial for species in scenario.model.species.values())]
    varied_start = scenario.start or any(_varies(scenario.model, expr) for expr in exprs)
    return not (varied_start or is_uneven(scenario.model))


def is_uneven(model: Model) -> bool:
    """Whether the landscape itself makes densities differ from place to place."""
    return any(
        one.boundary
        or one.velocity
        or any(_varies(model, e) for key, e in one.expressions() if key != "initial")
        for one in model.species.values()
    )


def _varies(model: Model, expr: Expr) -> bool:
    expr = model.expand(expr)
    mapped = any(isinstance(model.parameters.get(name), Raster) for name in expr.names)
    return mapped or bool(expr.names & {"x", "y"} or expr.ops & {"habitat", "random"})


class _Mixtures(Kinetics):
    """Each box or disc is on in some runs, off in others, and partly on in the rest, as at its edge."""

    def local(self, expr: Expr) -> Expr:
        return rewrite(super().local(expr), self._scatter)

    def start(self, expr: Expr) -> Expr:
        """In densities, a comparison of place has such an edge too, since movement soon blurs it."""
        same_everywhere = {*self.model.constants, *self.species, "t"}

        def blurred(part: Expr) -> Expr:
            if part.op == "where" and part.args[0].op == "symbol" and "mixture " in part.args[0].label:
                share, then, otherwise = part.args
                return share * then + (1 - share) * otherwise
            is_edge = part.op in COMPARISONS and not part.names <= same_everywhere
            return self._mixture(part) if is_edge else self._scatter(part)

        return rewrite(super().local(expr), blurred)

    def _scatter(self, part: Expr) -> Expr:
        return self._mixture(part) if part.op in (*INDICATORS, "random") else part

    def _mixture(self, part: Expr) -> Expr:
        name = f"mixture {hash(part)}"
        noise = np.random.default_rng(len(self.values)).random(RUNS)
        self.values.setdefault(name, noise if part.op == "random" else np.clip(3 * noise - 1, 0, 1))
        return symbol(name)


def _starts(scenario: Scenario, kinetics: _Mixtures) -> np.ndarray:
    """The densities in each run. Half of the runs have what the first events release too."""

    def densities(expr: Expr) -> np.ndarray:
        forms, empty = (
            (kinetics.local(expr), kinetics.start(expr)),
            dict.fromkeys(["t", *kinetics.species], 0),
        )
        sharp, blurred = (evaluate(form, kinetics.values | empty) for form in forms)
        # Outside its own region, a formula may give densities that there never are.
        return np.broadcast_to(np.minimum(blurred, np.nan_to_num(sharp).max() or np.inf), RUNS)

    state = np.array([densities(species.initial) for species in kinetics.model.species.values()])
    for event in (one for one in scenario.events[:2] if one.at < (scenario.until or math.inf)):
        for row, name in zip(state, kinetics.species, strict=True):
            if name in event.set:
                row[1::2] = np.fmax(row, densities(event.set[name]))[1::2]
    return state


def _widths(scenario: Scenario, model: Model, stand_in: float, survey: Survey) -> np.ndarray:
    random = np.random.default_rng(0)
    values = _places(scenario.landscape, random)
    values["t"], spells = telling_times(model, scenario.until or 1, RUNS, random)
    for name, source in model.parameters.items():
        if not isinstance(source, Expr):
            values[name] = source.at(values["t"]) if isinstance(source, Series) else stand_in
    kinetics = _Mixtures(model, values | dict(survey), [*random.choice(named_habitats(model), RUNS)])
    state = _starts(scenario, kinetics)
    if is_uneven(model):  # bad land thins a population, and what is left grows faster
        state[:, ::4] *= random.random(state[:, ::4].shape) ** 3
    with np.errstate(all="ignore"):
        runs = _Runs(kinetics, np.nan_to_num(state).clip(0), scenario.until or math.inf)
        growth, peak = _rough_runs(runs)
        # Movement that needs company is taken at full density: at none, any front would be infinitely sharp.
        crowded = np.broadcast_to(peak.max(axis=1, keepdims=True), state.shape)
        mobility = _mean_mobility(kinetics, crowded, np.nan_to_num(1 / growth.clip(0), posinf=0))
        return np.where((mobility > 0) & (growth > _BURST / spells), np.sqrt(mobility / growth), np.inf).min(
            axis=1
        )


def _mobility(kinetics: _Mixtures, state: np.ndarray) -> np.ndarray:
    """Along x or along y, whichever is less."""
    found = np.einsum("iik->ik", kinetics.mobility(state))
    if any(not isinstance(species.diffusion, Expr) for species in kinetics.model.species.values()):
        across = _Mixtures(kinetics.model, kinetics.values, kinetics.habitats, direction=90)
        found = np.minimum(found, np.einsum("iik->ik", across.mobility(state)))
    return np.asarray(found)


def _mean_mobility(kinetics: _Mixtures, state: np.ndarray, spans: np.ndarray) -> np.ndarray:
    """Over a span around each run's time, since a front cannot sharpen within a brief winter's rest."""
    model, found = kinetics.model, _mobility(kinetics, state).copy()
    series = {name: one for name, one in model.parameters.items() if isinstance(one, Series)}

    def at(t: np.ndarray) -> np.ndarray:
        values = kinetics.values | {"t": t} | {name: one.at(t) for name, one in series.items()}
        return _mobility(_Mixtures(model, values, kinetics.habitats), state)

    for index, species in enumerate(model.species.values()):
        laws = (model.expand(expr) for key, expr in species.expressions() if key == "diffusion")
        if any(law.names & {"t", *series} for law in laws):
            times = (kinetics.values["t"] + _MOMENTS[:, None] * spans[index]).clip(0)
            mean = np.mean([at(t)[index] for t in times], axis=0)
            found[index] = np.where(found[index] > 0, np.fmax(found[index], mean), 0)
    return found


class _Runs:
    """Well-mixed runs from a state. They equal others that differ only in what no reaction reads."""

    def __init__(self, kinetics: Kinetics, state: np.ndarray, until: float) -> None:
        self.kinetics, self.state, self.until = kinetics, state, until
        read = {name for rate in kinetics.reactions for name in rate.names}.difference(kinetics.species)
        values = [np.asarray(kinetics.values[name], float).tobytes() for name in sorted(read)]
        self._key = (*kinetics.species, *kinetics.reactions, *values, state.tobytes(), until)

    def __hash__(self) -> int:
        return hash(self._key)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _Runs) and self._key == other._key


@lru_cache(maxsize=64)  # a study that varies movement, the seed or the cells repeats them
def _rough_runs(runs: _Runs) -> tuple[np.ndarray, np.ndarray]:
    """The fastest growth and the highest density of each species in each run of Euler steps."""
    kinetics, state = runs.kinetics, runs.state
    remaining, peak, visited = np.full(RUNS, runs.until), state, []
    for _ in range(_STEPS):
        # A trace of each species is added, so that rates such as u log u have a finite slope.
        sizes = peak.max(axis=1, keepdims=True)
        visited.append(np.maximum(state, 1e-4 * sizes))
        rates, slopes = kinetics.rates(state), kinetics.own_slopes(visited[-1])
        turnover = np.abs(rates) / np.maximum(state, np.where(sizes > 0, 0.05 * sizes, np.inf))
        pace = np.fmax(np.abs(slopes), turnover).max(axis=0)
        step = np.fmin(np.where(pace > 0, 0.4 / pace, 0), remaining)
        remaining -= step
        state = np.minimum(np.fmax(state + step * rates, 0), sys.float_info.max)
        peak = np.maximum(peak, state)
    # Many steps at once, since NumPy's overhead is most of the cost of one.
    stack, growth = np.stack(visited, axis=1), np.zeros_like(state)
    for some in np.array_split(stack, min(len(state) ** 2 // 4 + 1, _STEPS), axis=1):
        jacobian = kinetics.jacobian(some)
        found = _growth_in_pairs(np.where(np.abs(jacobian) < 1e30, jacobian, 0))
        growth = np.fmax(growth, found.max(axis=1))
    return growth, peak


def _growth_in_pairs(jacobian: np.ndarray) -> np.ndarray:
    """How fast each species grows alone, or with one that it feeds and is fed by, such as a mutualist."""
    own = np.einsum("ii...->i...", jacobian)
    growth = own.copy()
    first, second = np.triu_indices(len(own), 1)
    loops = np.maximum(jacobian[first, second], 0) * np.maximum(jacobian[second, first], 0)
    for pair in np.flatnonzero(loops.any(axis=(1, 2))):
        one, other = own[both := [first[pair], second[pair]]]
        together = (one + other) / 2 + np.sqrt(((one - other) / 2) ** 2 + loops[pair])
        growth[both] = np.maximum(growth[both], np.where(loops[pair] > 0, together, -np.inf))
    return growth


def _places(landscape: Landscape | None, random: np.random.Generator) -> dict[str, Any]:
    """Places all over a simple shape. Those of a file are unknown here, and so is what depends on them."""
    if landscape is None or not landscape.lengths:
        return {"x": np.nan, "y": np.nan}
    lengths = landscape.scale * np.resize(landscape.lengths, (2, 1))
    if landscape.kind == "disc":
        place = lengths[0] * np.sqrt(random.random(RUNS)) * np.exp(2j * np.pi * random.random(RUNS))
        return {"x": place.real, "y": place.imag}
    return dict(zip("xy", lengths * random.random((2, RUNS)), strict=True))
