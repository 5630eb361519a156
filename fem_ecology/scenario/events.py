"""What changes a run from outside: events at set times, and a start from an earlier result."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from fem_ecology.errors import InputError, at, refuse_unknown
from fem_ecology.models.expression import Expr, substitute, symbol
from fem_ecology.models.model import Model, with_own_draws
from fem_ecology.models.parser import as_expr
from fem_ecology.models.printer import to_value
from fem_ecology.models.read_only import ReadOnly
from fem_ecology.scenario import values
from fem_ecology.scenario.parameters import declared_name, is_data
from fem_ecology.scenario.values import Folder

MAX_EVENTS = 10_000
_EXAMPLE = '{ at = 50, set = { u = "0.5*u" } }'


@dataclass(frozen=True)
class Event:
    """At one time, new values for some species and parameters."""

    at: float
    set: Mapping[str, Expr]

    def to_table(self) -> dict[str, Any]:
        """The event as a scenario file holds it."""
        return {"at": self.at, "set": {name: to_value(value) for name, value in self.set.items()}}

    def apply(self, model: Model) -> Model:
        """The model with this event's parameters. In `m = "2*m"`, the second m is the value before."""
        changed = {name: value for name, value in self.set.items() if name in model.parameters}
        changed = {name: with_own_draws(value, f"{name} at {self.at}") for name, value in changed.items()}
        olds = ((name, model.parameters[name]) for name in changed)
        before = {name: with_own_draws(old, name) for name, old in olds if isinstance(old, Expr)}
        for name, value in changed.items():
            for data in sorted(value.names & changed.keys() - before.keys()):
                whose = "its new value" if data == name else "the event that replaces it"
                raise InputError(
                    f"'{data}' is a series or a raster, so {whose} cannot use it. Give the data a "
                    f'parameter of its own, as in {data} = "{data}_data".'
                )
        if not changed:
            return model
        return model.redefined(**{name: substitute(value, before) for name, value in changed.items()})


@dataclass(frozen=True)
class Start:
    """The frame of an earlier run to start from: that at time `t`, or else its last."""

    run: Path
    t: float | None = None

    def to_table(self, rename: Callable[[Path], str] = str) -> dict[str, Any]:
        """The start as a scenario file holds it."""
        return {"run": rename(self.run)} | ({} if self.t is None else {"t": self.t})


def read_start(value: Any, folder: Folder) -> Start | None:
    """A start from its table, from the path of a run folder, or from a result."""
    if value is None or isinstance(value, Start):
        return value
    with at("start"):
        keys = values.table(value if isinstance(value, Mapping) else {"run": value}, "", ("run", "t"))
        if "run" not in keys:
            raise InputError('name the folder of the earlier run, as in start = { run = "out", t = 100 }.')
    with at("start.run"):
        run = folder.locate(getattr(keys["run"], "_folder", keys["run"]))
        folder.admit(run)
    with at("start.t"):
        return Start(run, None if keys.get("t") is None else values.real(keys["t"], least=0))


def read_events(tables: Any, model: Model) -> tuple[Event, ...]:
    """The events in order of time. Those at one time keep their order."""
    if not isinstance(tables, list | tuple):
        raise InputError(
            "events: expected a list. In a file, begin each event with [[events]], in double brackets."
        )
    if len(tables) > MAX_EVENTS:
        raise InputError(
            f"events: there are over {MAX_EVENTS:,}. Use a series or an expression of t instead."
        )
    events = []
    for position, table in enumerate(tables, 1):
        with at(f"events.{position}"):
            events.append(_event(vars(table) if isinstance(table, Event) else table, model))
    return tuple(sorted(events, key=lambda event: event.at))


def _event(table: Any, model: Model) -> Event:
    keys = values.table(table, _EXAMPLE, ("at", "set"))
    if "at" not in keys or keys.get("set", {}) == {}:
        raise InputError(f"an event needs a time and a change, as in {_EXAMPLE}.")
    with at("at"):
        time = values.real(keys["at"], least=0)
    known = [*model.species, *model.parameters]
    with at("set"):
        given = {declared_name(model, k): v for k, v in values.table(keys["set"], "{ u = 0 }").items()}
        refuse_unknown(given, known, "species or parameter")
    changes = {}
    for name, value in given.items():
        with at(f"set.{name}"):
            if is_data(value):
                raise InputError(
                    "an event cannot read a file. Give the data a parameter of its own, and name that."
                )
            expr = as_expr(value)
            expr = substitute(expr, {used: symbol(declared_name(model, used)) for used in expr.names})
            refuse_unknown(sorted(expr.names), [*known, "x", "y", "t"], "name")
            if name in model.species and expr.op == "number" and expr.label < 0:
                raise InputError(f"a density cannot be negative ({expr}). Give zero or more.")
            changes[name] = expr
    return Event(time, ReadOnly(changes))
