"""Changes to a model or a scenario, as `--set` gives them."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

from fem_ecology.errors import InputError, at, refuse_unknown, suggestion
from fem_ecology.landscape.landscape import KINDS, Landscape
from fem_ecology.models.model import Model, Parameter
from fem_ecology.models.parser import plain_name
from fem_ecology.models.species import Species
from fem_ecology.scenario import values
from fem_ecology.scenario.parameters import declared_name, read_parameters, write_parameter
from fem_ecology.scenario.toml import parse_value
from fem_ecology.scenario.values import Folder

if TYPE_CHECKING:
    from fem_ecology.scenario.scenario import Scenario

_PLAIN_KEYS = ("until", "save_every", "seed", "title")
_KEYS = (*_PLAIN_KEYS, "parameters", "species", "landscape", "solver", "events", "start")


def parse_overrides(overrides: Sequence[str]) -> dict[str, Any]:
    """The changes that some `KEY=VALUE` texts ask for. Of two for one key, the last counts."""
    changes: dict[str, Any] = {}
    for override in overrides:
        key, _, text = (part.strip() for part in override.partition("="))
        with at(f"--set {override:.200}"):
            if not key or not text:
                raise InputError("write KEY=VALUE without spaces, as in --set until=50.")
            changes.pop(key, None)
            value = parse_value(text)
            changes[key] = text if key == "title" and not isinstance(value, str) else value
    return changes


def changed_model(model: Model, parameters: Mapping[str, Parameter], species: Any) -> Model:
    """The model with some parameters, and some keys of species, changed or added."""
    with at("species"):
        tables = values.table(species, '[species.u] with reaction = "u*(1 - u)"')
    changes = {}
    for name, keys in tables.items():
        with at(f"species.{name}"):
            changes[plain_name(name)] = keys = values.table(keys, "{ initial = 1 }")
            if plain_name(name) not in model.species and "reaction" not in keys:
                raise InputError(
                    f"the model has no species '{name}'. {suggestion(name, model.species)} "
                    "A further species needs a reaction."
                )
    # Each step must leave a valid model, so new names come before whatever may use them.
    if further := {name: Species() for name in changes if name not in model.species}:
        model = Model({**model.species, **further}, model.parameters, model.name)
    model = model.redefined(**parameters) if parameters else model
    return model.with_species(changes) if changes else model


def refuse_unused(names: Iterable[str], used: Collection[str], before: Model) -> None:
    """Refuse parameters that change nothing: most are misspelled."""
    for name in names:
        if name in used:
            continue
        if name in before.parameters:
            raise InputError(
                f"parameters.{name}: nothing uses it, so setting it would change nothing. Leave it out."
            )
        raise InputError(
            f"parameters.{name}: the model has no such parameter, and nothing uses it. "
            f"{suggestion(name, before.parameters)}"
        )


def changed_fields(scenario: "Scenario", changes: Mapping[str, Any]) -> tuple[dict[str, Any], list[str]]:
    """The scenario's fields that some dotted keys change, and the names of the parameters among them."""
    model = scenario.model
    changes = values.table(changes, '{"until": 50}')
    tables: dict[str, Any] = {}
    paths = {}
    for key in changes:
        with at(key):
            paths[key] = _full_path(key, model)
    for key in sorted(paths, key=lambda key: len(paths[key])):  # or a whole would undo a change to its part
        with at(key):
            (section, *path), value = paths[key], changes[key]
            if section not in tables:
                tables[section] = _table_of(scenario, section)
            if section == "landscape" and path and path[0] in KINDS:
                tables[section] = {k: v for k, v in tables[section].items() if k == path[0] or k not in KINDS}
            if section in ("parameters", "species") and path[0] not in tables[section]:
                tables[section] |= _present(model, section, path)
            tables[section] = _put(tables[section], path, value)

    parameters = read_parameters(tables.pop("parameters", {}), Folder())
    tables["model"] = changed_model(model, parameters, tables.pop("species", {}))
    if tables.get("landscape") is not None and not isinstance(tables["landscape"], Landscape):
        tables["landscape"] = read_landscape(tables["landscape"], Folder())
    return tables, [*parameters]


def is_by_habitat(model: Model, key: str) -> bool:
    """Whether a dotted key names a table of values by habitat, all of which one number would replace."""
    section, *path = _full_path(key, model)
    if section not in ("parameters", "species") or path[0] not in getattr(model, section):
        return False
    value: Any = _present(model, section, [*path, "default"])
    for part in path:
        value = value.get(part) if isinstance(value, Mapping) else None
    return isinstance(value, Mapping) and "default" in value and len(value) > 1


def read_landscape(table: Any, folder: Folder) -> Landscape:
    """The landscape of a [landscape] table."""
    with at("landscape"):
        table = values.table(table, "{ interval = 100, cell_size = 0.5 }")
        landscape = Landscape.from_table(table, folder.path.absolute())
        landscape.to_table(lambda path: str(folder.file(path)))
    return landscape


def _full_path(key: str, model: Model) -> list[str]:
    first, *rest = key.split(".")
    name = declared_name(model, first)
    if first in _KEYS:
        if name in model.parameters and not rest:
            raise InputError(
                f"this is both a key and a parameter. Write parameters.{name}, or rename the parameter."
            )
        if first in _PLAIN_KEYS and rest:
            raise InputError(f"{first} has no keys of its own. Write {first}=VALUE.")
        if first not in ("parameters", "species"):
            return [first, *rest]
        if not rest:
            raise InputError("name one of them, as in parameters.r or species.u.initial.")
        return [first, declared_name(model, rest[0]), *rest[1:]]
    if name in model.parameters:
        return ["parameters", name, *rest]
    if first in ("model", "format"):
        raise InputError("this cannot be changed. Choose another scenario, or edit the file.")
    if name in model.species or first == "initial":
        species, keys = (name, rest) if name in model.species else ((rest or ["u"])[0], [])
        raise InputError(f"unknown key. Did you mean 'species.{species}.{'.'.join(keys) or 'initial'}'?")
    if key == "size":
        raise InputError("unknown key. For a factor on all lengths, use 'landscape.scale'.")
    nested = {"cell_size": "landscape", "method": "solver", "tolerance": "solver"}
    if first in nested:
        raise InputError(f"unknown key. Did you mean '{nested[first]}.{key}'?")
    raise InputError(f"unknown parameter or key. {suggestion(first, [*model.parameters, *_KEYS])}")


def _table_of(scenario: "Scenario", section: str) -> Any:
    """A field as a file holds it. Parameters and species start empty, and gain those that change."""
    value = getattr(scenario, section, None)
    if section == "events":
        return [event.to_table() for event in scenario.events]
    if section in _PLAIN_KEYS:
        return value
    return {} if value is None else value.to_table()


def _present(model: Model, section: str, path: list[str]) -> dict[str, Any]:
    """The table that a dotted key reaches into, so that its other keys stay."""
    name = path[0]
    if section == "species" and name in model.species:
        return {name: model.species[name].to_table()}
    if section == "parameters" and len(path) > 1:
        refuse_unknown([name], model.parameters, "parameter")
        return {name: write_parameter(model.parameters[name])}
    return {}


def _put(table: Any, path: list[str], value: Any) -> Any:
    """A copy of a table with one value changed, however deep it lies."""
    if not path:
        return value
    if len(path) > 8:
        raise InputError("no key has so many parts. Check its dots.")
    key, *rest = path
    if isinstance(table, list | tuple):
        refuse_unknown([key], map(str, range(1, len(table) + 1)), "position (they count from 1)")
        return [_put(item, rest, value) if str(i) == key else item for i, item in enumerate(table, 1)]
    if not isinstance(table, Mapping):  # one value for all habitats becomes the default
        table = {} if table is None else {"default": table}
    return {**table, key: _put(table.get(key), rest, value)}
