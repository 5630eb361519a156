"""`persist`: whether a species grows when it is rare, where it lives, and what would help it most."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from fem_ecology.analysis.answers import Table, Warnings, claim, detail_warnings, habitat_shares, opened, save
from fem_ecology.analysis.drawn import Drawn
from fem_ecology.analysis.rarity.critical import critical_value
from fem_ecology.analysis.rarity.growth import Invasion
from fem_ecology.analysis.rarity.rates import Growth
from fem_ecology.collective import collective
from fem_ecology.errors import InputError, at, refuse_unknown
from fem_ecology.fem.equations import Equations
from fem_ecology.fem.gathering import to_all
from fem_ecology.fem.partition import Floats
from fem_ecology.fem.space import Space
from fem_ecology.landscape.chunks import chunks_of
from fem_ecology.landscape.mesh import Mesh
from fem_ecology.results.export_formats import node_columns
from fem_ecology.scenario.parameters import declared_name
from fem_ecology.scenario.scenario import Scenario
from fem_ecology.scenario.values import real
from fem_ecology.solve.family import Family
from fem_ecology.start import initial_state

_FILES = ("persistence.csv", "map.csv", "critical.csv", "persistence.png")


@dataclass(frozen=True)
class Critical:
    """Where the growth rate is zero. For "size", `value` is a factor on all lengths."""

    parameter: str
    value: float
    persists_above: bool
    areas: dict[str, float]  # for "size": of the landscape ("all") and its habitats then; lengths in 1D
    tried: tuple[tuple[float, float], ...]  # values and their growth rates


@dataclass(frozen=True, repr=False, eq=False)
class Persistence(Drawn):
    """The growth rate when rare. The two maps hold values at the nodes of `mesh`, and integrate to 1.

    `density` is where the growing population lives. Raising the local growth rate by a small δ(x) raises the
    landscape's by the integral of δ × `sensitivity`.
    """

    species: tuple[str, ...]
    growth_rate: float
    residents: dict[str, float]  # their totals
    period: float | None
    shift: tuple[float, ...] | None  # the velocity of a habitat that moves
    critical: Critical | None
    by_habitat: dict[str, dict[str, float]]
    warnings: tuple[str, ...]
    density: Floats
    sensitivity: Floats
    mesh: Mesh
    habitats: dict[str, Floats]

    @property
    def persists(self) -> bool:
        """Whether a small population grows."""
        return self.growth_rate > 0

    def to_dict(self) -> dict[str, Any]:
        """What --json prints."""
        names = "species growth_rate persists residents period shift by_habitat warnings"
        return {name: getattr(self, name) for name in names.split()} | {
            "critical": self.critical and vars(self.critical),
            "best_place": self.mesh.points[np.argmax(self.sensitivity)].tolist(),
        }

    def __repr__(self) -> str:
        verdict = "it persists" if self.persists else "a small population does not grow"
        lines = [f"Growth rate of {' + '.join(self.species)} when rare: {self.growth_rate:.6g}, so {verdict}"]
        if self.period:
            lines.append(f"  The mean over a period of {self.period:.6g} (the Floquet exponent)")
        if self.shift:
            lines.append(f"  In a habitat that moves at {', '.join(f'{c:.6g}' for c in self.shift)}")
        if self.residents:
            lines.append(
                "  Residents' totals: " + ", ".join(f"{k} {v:.6g}" for k, v in self.residents.items())
            )
        for name, shares in self.by_habitat.items() if len(self.by_habitat) > 1 else ():
            lines.append(
                f"  {name}: " + ", ".join(f"{share:.1%} of the {of}" for of, share in shares.items())
            )
        if one := self.critical:
            factor = " times the present one" if one.areas else ""
            side = "above" if one.persists_above else "below"
            lines.append(f"Critical {one.parameter}: {one.value:.6g}{factor}. It persists {side} that")
            measure = "Length" if self.mesh.points.shape[1] == 1 else "Area"
            lines += [
                f"  {measure} of {'the landscape' if name == 'all' else name} then: {area:.6g}"
                for name, area in one.areas.items()
                if name != "default"
            ]
        return "\n".join(lines)

    def _tables(self) -> dict[str, Table | None]:
        habitats = [[name, *shares.values(), None] for name, shares in self.by_habitat.items()]
        summary: list[list[Any]] = [
            ["habitat", "area", "population", "sensitivity", "growth_rate"],
            ["all", 1, 1, 1, self.growth_rate],
        ]
        critical = self.critical
        return {
            _FILES[0]: summary + habitats * (len(habitats) > 1),
            _FILES[1]: self._map_rows(),
            _FILES[2]: [(critical.parameter, "growth_rate"), *critical.tried] if critical else None,
        }

    def _map_rows(self) -> Table:
        for chunk in chunks_of(self.density):
            maps = {"density": self.density[chunk], "sensitivity": self.sensitivity[chunk]}
            columns = node_columns(self.mesh, chunk) | maps
            yield from [[*columns]] * (chunk.start == 0)
            yield from np.column_stack([*columns.values()]).tolist()


@collective
def persist(
    scenario: Scenario | str | Path,
    species: str | Sequence[str] | None = None,
    out: str | Path | None = None,
    *,
    critical: str | None = None,
    between: tuple[float, float] | None = None,
    period: float | None = None,
    overwrite: bool = False,
) -> Persistence:
    """The growth rate of a species when rare, with the others settled. Under `mpirun`, call it on every rank.

    Args:
        scenario: A `Scenario`, a TOML file, or the name of a shipped scenario.
        species: The rare species, or several that are rare together. A model of one species needs none.
        out: A folder for persistence.csv, map.csv, critical.csv and persistence.png.
        critical: Also find where the growth rate is zero, as this parameter changes. "size" multiplies the
            whole landscape.
        between: Two values between which to look for that.
        period: The time after which the equations repeat. Sines and cosines of t need none.
        overwrite: Whether those files may be replaced.
    """
    with at("period"):
        period = None if period is None else real(period, above=0)
    with at("between"):
        if between is not None:
            if critical is None or np.shape(between) != (2,):
                raise InputError("give two values, and the parameter that they belong to with --critical.")
            between = real(between[0]), real(between[1])
    claim(out, _FILES, overwrite)
    with opened(scenario) as (scenario, space, warnings):
        model = scenario.model
        family = None if critical is None else Family(model, space, critical, restarts=True)
        warnings.give(*family.warnings() if family else ())
        invasion = Invasion(scenario, _asked(scenario, species), initial_state(scenario, space), period)
        growth = invasion.growth(model, space, examine=True)
        warnings.give(*growth.warnings)
        invasion = replace(invasion, asked=growth.rare)  # which spares most values the search
        maps = np.array([growth.density.sum(axis=0), growth.sensitivity.sum(axis=0)])
        critical_found = _critical(invasion, family, growth, between, warnings) if family else None
        density, sensitivity = to_all(space.part, maps)
        answer = Persistence(
            species=tuple(growth.rare),
            growth_rate=growth.rate,
            residents=growth.residents,
            period=growth.period,
            shift=growth.shift,
            critical=critical_found,
            by_habitat=_shares(growth, Equations(model, space)),
            warnings=tuple(warnings),
            density=density,
            sensitivity=sensitivity,
            mesh=space.mesh,
            habitats=habitat_shares(space),
        )
        save(answer, out, answer._tables(), _FILES[3])
    return answer


def _asked(scenario: Scenario, species: str | Sequence[str] | None) -> list[str]:
    known = list(scenario.model.species)
    if not species and len(known) > 1:
        raise InputError(f"say which species is rare, with --species. Choose from: {', '.join(known)}.")
    given = [species] if isinstance(species, str) and species else species or known
    names = [declared_name(scenario.model, name) for name in given]
    refuse_unknown(names, known, "species")
    return names


def _within(space: Space, habitat: str, rows: Floats) -> list[float]:
    return list(space.integrals(rows * space.node_shares[habitat][: space.n_owned]).tolist())


def _growth_at(invasion: Invasion, family: Family, value: float, examine: bool = False) -> Growth:
    with at(f"at {family.name} = {value:g}"):
        if family.in_start:  # such as the hosts of a closed epidemic
            model = invasion.scenario.model.redefined(**{family.name: value})
            model = model.with_species({name: {"initial": 0} for name in invasion.asked})
            start = initial_state(replace(invasion.scenario, model=model, events=()), family.space)
            invasion = replace(invasion, start=start)
        return invasion.growth(*family.at(value), examine)


def _shares(growth: Growth, equations: Equations) -> dict[str, dict[str, float]]:
    """By habitat. Around a node on an edge, more live on the side that they prefer."""
    space, found = equations.space, {}
    gatherings = [equations.gatherings[equations.names.index(name)] for name in growth.rare]
    even = np.full(space.n_owned, 1 / space.integrals(np.ones((1, 1)))[0])
    for habitat in space.node_shares:
        weights = np.array([one.get(habitat, np.ones(space.n_owned)) for one in gatherings])
        rows = np.array(
            [even, *((one * weights).sum(axis=0) for one in (growth.density, growth.sensitivity))]
        )
        found[habitat] = dict(
            zip(("area", "population", "sensitivity"), _within(space, habitat, rows), strict=True)
        )
    return found


def _critical(
    invasion: Invasion, family: Family, first: Growth, between: tuple[float, float] | None, warnings: Warnings
) -> Critical:
    tried, leads, space = {family.start: first.rate}, {family.start: first.lead}, family.space

    def rate_at(value: float) -> float:
        if value not in tried:
            growth = _growth_at(invasion, family, value)
            tried[value], leads[value] = growth.rate, growth.lead
        # Those left behind may not feel the parameter, so the others tilt the rate to guide the search.
        return tried[value] * (1 + 1e-5 * leads[value] / (leads[value] + abs(tried[value]) or 1))

    value, above = critical_value(rate_at, family.name, family.start, between)
    there = detail_warnings(Equations(*family.at(value)), invasion.scenario.until)
    there += _growth_at(invasion, family, value, examine=True).warnings
    warnings.give(*(f"At {family.name} = {value:.4g}: {one}" for one in there if one not in warnings))
    areas = {}
    if family.is_size:
        whole = np.full((1, 1), value**space.dimension)
        areas = {name: _within(space, name, whole)[0] for name in space.node_shares}
        areas = {"all": sum(areas.values())} | areas
    return Critical(family.name, value, above, areas, tuple(sorted(tried.items())))
