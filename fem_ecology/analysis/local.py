"""`analyse`: equilibria, cycles, invasions and patterns, from the equations alone."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from fem_ecology import errors
from fem_ecology.analysis.drawn import Drawn
from fem_ecology.analysis.theory.branches import Bifurcation, Branch, follow_branches
from fem_ecology.analysis.theory.cycles import Cycle, find_cycles
from fem_ecology.analysis.theory.equilibria import Equilibrium, classify, hiding_guard
from fem_ecology.analysis.theory.invasion import Invasion, find_invasions
from fem_ecology.analysis.theory.roots import find_roots, typical_densities
from fem_ecology.analysis.theory.sites import Site, as_scenario, on_the_map
from fem_ecology.analysis.theory.starts import with_even_starts
from fem_ecology.analysis.theory.turing import Turing, turing_of
from fem_ecology.analysis.theory.wording import describe, settings
from fem_ecology.errors import InputError, refuse_unknown
from fem_ecology.landscape.values import items
from fem_ecology.models.expression import Expr, symbol
from fem_ecology.models.kinetics import Kinetics
from fem_ecology.models.model import Model
from fem_ecology.models.sources import Raster
from fem_ecology.scenario.parameters import declared_name
from fem_ecology.scenario.scenario import Scenario
from fem_ecology.scenario.values import real


@dataclass(frozen=True, repr=False)
class Analysis(Drawn):
    """The local theory of a model. `fem_ecology.plot` draws its phase portraits, or its branches.

    Attributes:
        taken_at: The place, habitat, time and data that the coefficients turned out to depend on.
        turing: One entry for each stable equilibrium.
        bifurcations: Those along `parameter`, if one was named.
    """

    title: str
    species: tuple[str, ...]
    without: tuple[str, ...]
    taken_at: dict[str, float | str]
    equilibria: tuple[Equilibrium, ...]
    cycles: tuple[Cycle, ...]
    invasions: tuple[Invasion, ...]
    turing: tuple[Turing, ...]
    parameter: str | None
    between: tuple[float, float] | None
    bifurcations: tuple[Bifurcation, ...]
    branches: tuple[Branch, ...]
    notes: tuple[str, ...]
    kinetics: Kinetics = field(compare=False)

    @property
    def limits(self) -> dict[str, float]:
        """For each species, a density a little above all those at rest and on cycles."""
        states = [one.vector for one in self.equilibria] + [cycle.orbit.max(axis=0) for cycle in self.cycles]
        limits = 1.25 * typical_densities(states, len(self.species))
        return dict(zip(self.species, limits.tolist(), strict=True))

    def null_clines(self, first: str, second: str) -> dict[str, list[np.ndarray]]:
        """For each of two species, the lines of points (first, second) where its rate changes sign.

        The other species are absent. The lines reach as far as `limits`.
        """
        from fem_ecology.analysis.theory.plane import null_clines

        refuse_unknown([first, second], self.species, "species")
        pair = [self.species.index(first), self.species.index(second)]
        limits = np.array([self.limits[first], self.limits[second]])
        return dict(zip((first, second), null_clines(self.kinetics, pair, limits), strict=True))

    def to_dict(self) -> dict[str, Any]:
        """What --json prints. An eigenvalue is its real and its imaginary part."""
        table = {key: getattr(self, key) for key in ("title", "species", "without", "taken_at", "notes")}
        table["equilibria"] = [
            asdict(one) | {"eigenvalues": [[z.real, z.imag] for z in one.eigenvalues]}
            for one in self.equilibria
        ]
        table["cycles"] = [{k: v for k, v in asdict(one).items() if k != "orbit"} for one in self.cycles]
        table |= {key: [*map(asdict, getattr(self, key))] for key in ("invasions", "turing", "bifurcations")}
        return table | {"parameter": self.parameter, "between": self.between}

    def __repr__(self) -> str:
        return describe(self)


def analyse(
    scenario: Scenario | Model | str | Path,
    *,
    without: Sequence[str] | str = (),
    parameter: str | None = None,
    between: Sequence[float] | None = None,
    at: Any = None,
    habitat: str | None = None,
    t: float = 0.0,
    direction: float = 0.0,
) -> Analysis:
    """Equilibria and their stability, limit cycles, invasion speeds and Turing patterns. Needs no mesh.

    Args:
        scenario: A scenario, its file or name, or a model.
        without: Species to hold at zero.
        parameter: Also find Hopf points, folds, exchanges of stability and Turing onsets along this.
        between: Its range; by default from a hundredth to a hundred times its value.
        at: Where to take coefficients that vary in space: `x`, `[x, y]` or `{"lon": ..., "lat": ...}`.
            By default the middle of the landscape.
        habitat: Where to take those given by habitat. By default that of `at`, or else `default`.
        t: When to take those that vary in time. Events up to then have happened.
        direction: For speeds and waves under drift or uneven diffusion: degrees anticlockwise from +x.
    """
    scenario = as_scenario(scenario)
    with errors.at("t"):
        t = real(t, least=0)
    with errors.at("direction"):
        direction = real(direction)
    site = Site(scenario, at, habitat)
    model = on_the_map(scenario.model_at(t), scenario.landscape)
    absent = _left_out(model, [without] if isinstance(without, str) else without)
    parameter = None if parameter is None else declared_name(model, parameter)
    refuse_unknown([parameter] if parameter else [], model.parameters, "parameter")
    if between is not None and parameter is None:
        raise InputError("between: name the parameter that it is the range of, with --parameter.")

    used = _used_expressions(model, absent) + ([model.expand(symbol(parameter))] if parameter else [])
    names = {name for expr in used for name in expr.names}
    if any(isinstance(model.parameters.get(name), Raster) for name in names):
        names |= {"x", "y"}
    values = site.values(sorted(names), t)
    by_habitat = any("habitat" in expr.ops for expr in used)
    habitats = [site.habitat if by_habitat else "default"]
    taken_at: dict[str, Any] = {**values, **({"habitat": habitats[0]} if by_habitat else {})}
    if scenario.model_at(math.inf) is not scenario.model or values.keys() - {"x", "y"}:
        taken_at["t"] = t
    kinetics = Kinetics(model, values, habitats, without=absent, direction=direction)
    span = _range(kinetics, parameter, between) if parameter else None

    with errors.at(scenario.origin):
        _refuse_undefined(kinetics)
        roots = find_roots(kinetics)
        if not all(root.isolated for root in roots):  # only then does the start matter
            even = with_even_starts(model, scenario.landscape, site)
            roots = find_roots(Kinetics(even, values, habitats, without=absent))
    scale = typical_densities([root.state for root in roots], len(kinetics.species))
    equilibria = tuple(classify(kinetics, root, scale) for root in roots)
    cycles, notes = find_cycles(kinetics, equilibria, scale)
    if not all(one.isolated for one in equilibria):
        notes.append(
            "Some equilibria are not isolated: one point stands for all with the same species present. "
            "Rates and speeds there depend on that point, which lies near the prevailing `initial` densities."
        )
        if parameter:
            notes.append(
                f"Their stability along {parameter} was not examined. For a threshold of invasion, as of an "
                f"epidemic in a closed population, use `persist --critical {parameter}` with `--species`."
            )
    invasions = tuple(find_invasions(kinetics, equilibria, scale))
    notes += [*_guard_notes(kinetics, equilibria, scale), *_taxis_notes(model, invasions)]
    branches: list[Branch] = []
    bifurcations: list[Bifurcation] = []
    if parameter and span:
        loose = model.redefined(**{parameter: kinetics.value_of(parameter)})
        varying = Kinetics(loose, values, habitats, without=absent, free=[parameter], direction=direction)
        branches, bifurcations = follow_branches(varying, *span, kinetics.value_of(parameter))
    return Analysis(
        title=scenario.title or model.name or scenario.origin,
        species=tuple(kinetics.species),
        without=absent,
        taken_at=taken_at,
        equilibria=equilibria,
        cycles=tuple(cycles),
        invasions=invasions,
        turing=tuple(turing_of(kinetics, one.state) for one in equilibria if one.stable and one.vector.any()),
        parameter=parameter,
        between=span,
        bifurcations=tuple(bifurcations),
        branches=tuple(branches),
        notes=tuple(notes),
        kinetics=kinetics,
    )


def _guard_notes(kinetics: Kinetics, equilibria: Sequence[Equilibrium], scale: np.ndarray) -> Iterator[str]:
    for one in equilibria:
        if guard := hiding_guard(kinetics, one.vector, scale):
            yield (
                f"At {settings(one.state)}, absent species can grow once they outweigh the {guard:g} in a "
                "divisor. That is taken for a guard against 0/0, so no rate or speed is given there: measure "
                "a run. An equilibrium of about that size is the guard's doing."
            )


def _taxis_notes(model: Model, invasions: Sequence[Invasion]) -> Iterator[str]:
    """Coefficients are frozen at one place, so a cue has no slope there."""
    maps = {"x", "y", *(name for name, value in model.parameters.items() if isinstance(value, Raster))}
    for name in dict.fromkeys(name for one in invasions if one.speed is not None for name in one.invaders):
        for cue in model.species[name].taxis:
            if (expr := model.expand(symbol(cue))).names & maps or "habitat" in expr.ops:
                yield (
                    f"The linear speed of {name} leaves out its taxis along the slope of {cue}. On an even "
                    "slope that is a drift of strength times slope: give it as `velocity`, or measure a run."
                )


def _left_out(model: Model, names: Sequence[str]) -> tuple[str, ...]:
    absent = tuple(dict.fromkeys(declared_name(model, name) for name in names))
    with errors.at("without"):
        refuse_unknown(absent, model.species, "species")
        if len(absent) == len(model.species):
            raise InputError("that leaves no species. Keep at least one.")
    return absent


def _used_expressions(model: Model, absent: Sequence[str]) -> list[Expr]:
    """What the local theory reads: not starts or boundaries."""
    kept = [species for name, species in model.species.items() if name not in absent]
    keys = ("reaction", "diffusion", "velocity", "taxis")
    exprs = [expr for species in kept for key, expr in species.expressions() if key.startswith(keys)]
    cues = [model.expand(symbol(cue)) for species in kept for cue in species.taxis]
    return [*map(model.expand, exprs), *(cue for cue in cues if cue.names & model.species.keys())]


def _range(kinetics: Kinetics, parameter: str, between: Sequence[float] | None) -> tuple[float, float]:
    with errors.at("between"):
        if between is not None:
            low, high = sorted(map(real, items(between, "[0.1, 2]", 2)))
        else:
            low, high = sorted(kinetics.value_of(parameter) * factor for factor in (0.01, 100))
        if low == high:
            raise InputError(f"the range of {parameter} is empty. Give two values, as in --between 0 1.")
    return low, high


def _refuse_undefined(kinetics: Kinetics) -> None:
    """Rates without a value anywhere would otherwise pass for a model without equilibria."""
    states = 10 ** np.random.default_rng(0).uniform(-9, 9, (len(kinetics.species), 200))
    for name, rates in zip(kinetics.species, kinetics.rates(states), strict=True):
        if not np.isfinite(rates).any():
            raise InputError(
                f"species.{name}.reaction has no finite value here. Look for a division by zero, or choose "
                "another place or time with --at and --time."
            )
