"""Reading a scenario from a file."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import fields
from pathlib import Path
from typing import Any

from fem_ecology.errors import InputError, at, refuse_unknown, suggestion
from fem_ecology.models.catalogue import CATALOGUE
from fem_ecology.models.model import Model
from fem_ecology.models.species import Species
from fem_ecology.scenario import shipped, values
from fem_ecology.scenario.events import read_start
from fem_ecology.scenario.overrides import parse_overrides, read_landscape
from fem_ecology.scenario.parameters import read_parameters, refuse_changed_series
from fem_ecology.scenario.scenario import Scenario
from fem_ecology.scenario.toml import parse_document
from fem_ecology.scenario.values import Folder
from fem_ecology.scenario.writing import FORMAT
from fem_ecology.text import read_text

MAX_BYTES = 10_000_000

_TOP_KEYS = ("format", "title", "model", "until", "save_every", "seed", "start")
_KEYS = (*_TOP_KEYS, "parameters", "species", "landscape", "solver", "events")


def load(source: Scenario | str | Path, overrides: Sequence[str] = (), *, confined: bool = False) -> Scenario:
    """The scenario in a file or a run folder, or the shipped one of that name.

    `overrides` are `KEY=VALUE` texts. With `confined`, which a run folder always is, no input may lie
    outside the file's own folder.
    """
    scenario = source if isinstance(source, Scenario) else _read(source, confined)
    scenario = scenario.set(parse_overrides(overrides)) if overrides else scenario
    with at(scenario.origin):
        refuse_changed_series(scenario.model)
    return scenario


def from_table(table: Mapping[str, Any], folder: Folder) -> Scenario:
    """The scenario that the tables of a file describe."""
    keys = dict(table)
    with at("format"):  # first, since a newer file may well have keys that are unknown here
        if (version := values.whole(keys.pop("format", FORMAT), least=1)) > FORMAT:
            raise InputError(
                f"this file has format {version}, newer than the {FORMAT} known here. Upgrade fem-ecology."
            )
    refuse_unknown(keys, _KEYS)
    species = keys["species"] if isinstance(keys.get("species"), Mapping) else {}
    for name in ("landscape", "solver"):
        _refuse_misplaced(name, keys.get(name))
    for name, keys_of_species in species.items():
        _refuse_misplaced(f"species.{name}", keys_of_species)
    keys["parameters"] = read_parameters(keys.get("parameters", {}), folder)
    keys["start"] = read_start(keys.get("start"), folder)
    if "landscape" in keys:
        keys["landscape"] = read_landscape(keys["landscape"], folder)
    if "model" not in keys:
        keys["model"] = Model(_own_species(keys.pop("species", {})), keys.pop("parameters"))
    scenario = Scenario(**keys)
    _refuse_misplaced(
        "parameters", dict.fromkeys(scenario.model.parameters.keys() - scenario.used_parameters())
    )
    return scenario


def _read(source: Any, confined: bool) -> Scenario:
    if not isinstance(source, str | os.PathLike):
        raise InputError(
            f"expected a Scenario, a file or a name, not {type(source).__name__}. Use fe.Scenario(...)."
        )
    Folder().locate(source)
    path, origin = Path(os.path.expanduser(source)), str(source)
    if origin in shipped.names() and not path.is_file():
        path = shipped.path_of(origin)
    elif (path / "scenario.toml").is_file():
        path, confined = path / "scenario.toml", True
        origin = str(path)
    elif not path.exists() and not path.suffix and len(path.parts) <= 1:
        known = [*shipped.names(), *sorted(file.name for file in Path().glob("*.toml"))]
        raise InputError(f"'{origin}' is neither a file nor a shipped scenario. {suggestion(origin, known)}")
    folder = Folder(path.parent, confined)
    folder.admit(path)
    text = read_text(path, MAX_BYTES)
    with at(origin):
        return from_table(parse_document(text), folder).named(origin)


def _own_species(tables: Any) -> dict[str, Species]:
    with at("species"):
        tables = values.table(tables, '[species.u] with reaction = "u*(1 - u)"')
    choose = f'name a model at the top, such as model = "{next(iter(CATALOGUE))}"'
    if not tables:
        raise InputError(f"there is no model. Declare [species.u] with diffusion and reaction, or {choose}.")
    species = {}
    for name, keys in tables.items():
        with at(f"species.{name}"):
            keys = values.table(
                keys, '[species.u] with reaction = "u*(1 - u)"', [key.name for key in fields(Species)]
            )
            if keys.keys() <= {"initial"}:
                raise InputError(f"it has no equation. Give it diffusion and reaction, or {choose}.")
            species[name] = Species(**keys)
    return species


def _refuse_misplaced(name: str, table: Any) -> None:
    """A key added at the end of a file lands in its last table, which is seldom what was meant."""
    for key in _TOP_KEYS:
        if isinstance(table, Mapping) and key in table:
            raise InputError(f"{name}.{key}: `{key}` does not belong here. Move it above the first [table].")
