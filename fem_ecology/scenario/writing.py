"""A scenario as the text of a file."""

from collections.abc import Callable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from fem_ecology.models.catalogue import CATALOGUE
from fem_ecology.models.model import Model
from fem_ecology.models.species import Species
from fem_ecology.scenario.parameters import write_parameter
from fem_ecology.scenario.toml import line, quoted_key

if TYPE_CHECKING:
    from fem_ecology.scenario.scenario import Scenario

FORMAT = 1


def to_toml(scenario: "Scenario", rename: Callable[[Path], str]) -> str:
    """The whole scenario. A catalogue model goes by its name, with its equations as comments."""
    model, base = scenario.model, _catalogue_base(scenario)
    top = {
        "format": FORMAT,
        "title": scenario.title or None,
        "model": base and base.name,
        "until": scenario.until,
        "save_every": scenario.save_every,
        "seed": scenario.seed or None,
        "start": scenario.start and scenario.start.to_table(rename),
    }
    parts = [_section(None, top)]
    if model.parameters:
        parts.append(
            _section("[parameters]", {k: write_parameter(v, rename) for k, v in model.parameters.items()})
        )
    for name, species in model.species.items():
        given = _species_table(base.species[name]) if base and name in base.species else {}
        lines = ["# " * (given.get(k) == v) + line(k, v) for k, v in _species_table(species).items()]
        parts.append("\n".join([f"[species.{quoted_key(name)}]", *lines]))
    if scenario.landscape is not None:
        table = dict(scenario.landscape.to_table(rename))
        groups = {key: table.pop(key) for key in ("habitats", "boundaries") if key in table}
        parts.append(_section("[landscape]", table))
        for key, group in groups.items():
            parts += [_section(f"[landscape.{key}.{quoted_key(name)}]", keys) for name, keys in group.items()]
    parts += [_section("[[events]]", event.to_table()) for event in scenario.events]
    parts.append(_section("[solver]", scenario.solver.to_table()))
    return "\n\n".join(parts) + "\n"


def _section(heading: str | None, table: Mapping[str, Any]) -> str:
    lines = [line(key, value) for key, value in table.items() if value is not None]
    return "\n".join([heading, *lines] if heading else lines)


def _species_table(species: Species) -> dict[str, Any]:
    return {"diffusion": 0.0, "reaction": 0.0} | species.to_table()


def _catalogue_base(scenario: "Scenario") -> Model | None:
    """The catalogue model that a file can name and then change into this one, if there is one."""
    model = scenario.model
    base = CATALOGUE.get(model.name)
    if base is None:
        return None
    same_order = all(
        [*ours][: len(theirs)] == [*theirs]
        for ours, theirs in ((model.species, base.species), (model.parameters, base.parameters))
    )
    # Beside a named model, a parameter that nothing uses is taken for a misspelling.
    all_used = {*model.parameters} <= {*base.parameters, *scenario.used_parameters()}
    return base if same_order and all_used else None
