"""A scenario: a model, a landscape, a start and the times to run and save."""

import math
import textwrap
from bisect import bisect_right
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from fem_ecology.errors import InputError, at, refuse_unknown
from fem_ecology.landscape.landscape import Landscape
from fem_ecology.models.catalogue import CATALOGUE
from fem_ecology.models.model import Model
from fem_ecology.models.sources import Raster, Series
from fem_ecology.scenario import values
from fem_ecology.scenario.events import Event, Start, read_events, read_start
from fem_ecology.scenario.overrides import changed_fields, changed_model, refuse_unused
from fem_ecology.scenario.parameters import read_parameters, require_cover, used_parameters
from fem_ecology.scenario.solver import Solver
from fem_ecology.scenario.values import Folder
from fem_ecology.scenario.writing import to_toml

MAX_FRAMES = 100_000
_USUAL_FRAMES = 20


@dataclass(frozen=True, init=False, repr=False)
class Scenario:
    """Everything that a run needs. The arguments are the keys of a scenario file.

    Args:
        model: A `Model`, or the name of one in the catalogue.
        landscape: Where it runs. `analyse` needs none.
        until: The time at which a run ends.
        initial: The start of each species: a number, an expression, or a table of those by habitat.
        parameters: Changes to the model's parameters. Besides the above, a value may be
            `{"raster": path}` or `{"series": path}`.
        species: Changes to the keys of a species, such as `{"u": {"diffusion": 2}}`.
        save_every: The time between saved frames. Without it, about 20 are saved.
        seed: Chooses the numbers that `random()` gives.
        solver: Such as `{"method": "implicit", "tolerance": 1e-6}`.
        events: Changes at set times, such as `[{"at": 50, "set": {"u": "0.5*u"}}]`.
        start: An earlier result to start from, its folder, or `{"run": folder, "t": time}`.
        title: What to call the scenario in lists and reports.
    """

    model: Model
    landscape: Landscape | None
    until: float | None
    save_every: float | None
    seed: int
    solver: Solver
    events: tuple[Event, ...]
    start: Start | None
    title: str
    origin: str = field(default="scenario", init=False, compare=False)  # the file's name, for messages
    _models: tuple[Model, ...] = field(init=False, compare=False)  # at the start, and after each event

    def __init__(
        self,
        model: Model | str,
        landscape: Landscape | None = None,
        *,
        until: float | None = None,
        initial: Mapping[str, Any] | None = None,
        parameters: Mapping[str, Any] | None = None,
        species: Mapping[str, Mapping[str, Any]] | None = None,
        save_every: float | None = None,
        seed: int = 0,
        solver: Mapping[str, Any] | Solver | None = None,
        events: Sequence[Mapping[str, Any] | Event] = (),
        start: Any = None,
        title: str = "",
    ) -> None:
        def keep(key: str, read: Callable[[Any], Any], value: Any) -> None:
            with at(key):
                object.__setattr__(self, key, read(value))

        base = _base_model(model)
        model = changed_model(base, read_parameters(_or_empty(parameters), Folder()), _or_empty(species))
        with at("initial"):
            starts = values.table(_or_empty(initial), '{"u": 1}')
        if starts:
            model = model.with_species({name: {"initial": value} for name, value in starts.items()})
        vars(self).update(
            model=model,
            solver=solver if isinstance(solver, Solver) else Solver.from_table(_or_empty(solver)),
            events=read_events(events, model),
            start=read_start(start, Folder()),
        )
        keep("landscape", _landscape, landscape)
        keep("until", lambda t: t if t is None else values.real(t, least=0), until)
        keep("save_every", lambda t: t if t is None else values.real(t, above=0), save_every)
        keep("seed", lambda n: values.whole(n, least=0), seed)
        keep("title", values.text, title)
        if (end := self.until) is not None:  # rounding must not put the last of monthly events after the end
            snapped = (replace(e, at=end) if end < e.at <= end * (1 + 1e-12) else e for e in self.events)
            vars(self).update(events=tuple(snapped))
        vars(self).update(_models=tuple(self._models_in_turn()))
        added = [name for name in model.parameters if name not in base.parameters]
        refuse_unused(added, self.used_parameters(), base)
        self._check_times()

    @staticmethod
    def load(source: str | Path) -> "Scenario":
        """The scenario in a TOML file or a run folder, or the shipped one of that name."""
        from fem_ecology.scenario.files import load

        return load(source)

    def set(self, changes: Mapping[str, Any]) -> "Scenario":
        """A copy with changes, keyed as for `--set`: `{"delta": 0.7, "landscape.cell_size": 1}`."""
        with at(self.origin):
            changed, parameters = changed_fields(self, changes)
            scenario = replace(self, **changed)
            refuse_unused(parameters, scenario.used_parameters(), self.model)
        return scenario.named(self.origin)

    def to_toml(self, rename: Callable[[Path], str] = str) -> str:
        """The text of a scenario file that reads back the same. `rename` gives each input file's path."""
        return to_toml(self, rename)

    def save_times(self) -> np.ndarray:
        """The times of the saved frames, from 0 to `until`."""
        until = self.require_until()
        if until == 0:
            return np.zeros(1)
        every = self.save_every or _round_interval(until / _USUAL_FRAMES)
        count = max(1, math.ceil(until / every * (1 - 1e-12)))
        # Rounded, so that the fourth frame of 0.1 is at 0.3 and not at 0.30000000000000004.
        times = np.array([*(float(f"{k * every:.15g}") for k in range(count)), until])
        for event in self.events:  # rounding must not put a frame before the event of its time
            k = round(min(event.at / every, count))
            if k < count and math.isclose(event.at, times[k], rel_tol=1e-12):
                times[k] = event.at
        return times

    def model_at(self, t: float) -> Model:
        """The model after the events up to and including time `t`."""
        return self._models[bisect_right(self.events, t, key=lambda event: event.at)]

    def require_landscape(self) -> Landscape:
        """The landscape, for work that cannot do without one."""
        if self.landscape is None:
            raise InputError(
                f"{self.origin}: landscape: there is none. "
                "Add [landscape] with, for example, rectangle = [100, 100] and cell_size = 0.5."
            )
        return self.landscape

    def require_until(self) -> float:
        """The end time, for work that cannot do without one."""
        if self.until is None:
            raise InputError(
                f"{self.origin}: until: there is no end time. Add, for example, until = 100 at the top."
            )
        return self.until

    def used_parameters(self) -> frozenset[str]:
        """The parameters that something depends on, at some time."""
        changes = [v for event in self.events for name, v in event.set.items() if name in self.model.species]
        stages = {id(model): model for model in self._models}.values()
        return frozenset().union(*(used_parameters(model, changes) for model in stages))

    def draws_at_random(self) -> bool:
        """Whether the seed matters to a run."""
        exprs = [expr for model in self._models for _, expr in model.expressions()]
        return any(
            "random" in expr.ops for expr in (*exprs, *(v for e in self.events for v in e.set.values()))
        )

    def named(self, origin: str) -> "Scenario":
        """A copy whose messages name `origin`."""
        copy = object.__new__(Scenario)
        vars(copy).update(vars(self), origin=origin)
        return copy

    def _models_in_turn(self) -> Iterator[Model]:
        yield (model := self.model)
        for event in self.events:
            with at(f"the event at t = {event.at:g}"):
                model = event.apply(model)
            yield model

    def _check_times(self) -> None:
        if self.until is None:
            return
        if self.save_every and self.until / self.save_every > MAX_FRAMES:
            raise InputError(
                f"save_every: that makes {self.until / self.save_every:.3g} frames, and the limit is "
                f"{MAX_FRAMES:,}. Give {self.until / MAX_FRAMES:g} or more."
            )
        for name, value in self.model.parameters.items():
            with at(f"parameters.{name}"):
                if isinstance(value, Series):
                    require_cover(value.times, self.until, value.steps)
                elif isinstance(value, Raster) and value.times and len(value.times) > 1:
                    require_cover(value.times, self.until)

    def __repr__(self) -> str:
        lines = [f"Scenario {self.title}".strip(), repr(self.model), str(self.landscape or "No landscape")]
        if self.until is not None:
            lines.append(f"Until t = {self.until:g}, in {len(self.save_times())} frames")
        lines += [f"At t = {event.at:g}: {dict(event.set)}" for event in self.events[:10]]
        return "\n".join(lines)

    def _repr_markdown_(self) -> str:
        return f"{self.model._repr_latex_()}\n\n{textwrap.indent(repr(self), '    ')}"


def _or_empty(table: Any) -> Any:
    return {} if table is None else table


def _base_model(model: Any) -> Model:
    if isinstance(model, Model):
        return model
    with at("model"):
        if not isinstance(model, str):
            raise InputError(
                f"expected a name from the catalogue, or a function under @fe.model, not {model!r:.60}."
            )
        refuse_unknown([model], CATALOGUE, "model")
    return CATALOGUE[model]


def _landscape(landscape: Any) -> Landscape | None:
    if landscape is not None and not isinstance(landscape, Landscape):
        raise InputError(
            f"expected one such as fe.rectangle(100, 100, cell_size=0.5), not {landscape!r:.60}."
        )
    return landscape


def _round_interval(rough: float) -> float:
    """The nearest of 1, 2 and 5 times a power of ten."""
    rough = max(rough, 1e-300)
    choices = (float(f"{digit}e{math.floor(math.log10(rough))}") for digit in (1, 2, 5, 10))
    return min(choices, key=lambda choice: abs(math.log(choice / rough)))
