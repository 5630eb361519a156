"""A scenario's start and events, played out on a network of patches."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np

from fem_ecology.analysis.theory.network import Network
from fem_ecology.analysis.theory.sites import Site, located, on_the_map
from fem_ecology.errors import InputError, at
from fem_ecology.models.evaluate import evaluate, without_indicators
from fem_ecology.models.expression import Expr, rewrite, symbol, walk
from fem_ecology.models.kinetics import Kinetics
from fem_ecology.models.pulses import pulse_times
from fem_ecology.models.sources import Series
from fem_ecology.scenario.events import Event
from fem_ecology.scenario.scenario import Scenario


class Course:
    """One run. `starts` and `changed` hold, for some species and parameters, a value or one for each site."""

    def __init__(
        self,
        scenario: Scenario,
        sites: Sequence[Site],
        starts: Mapping[str, np.ndarray],
        changed: Mapping[str, np.ndarray],
        rates: np.ndarray,
    ) -> None:
        self._scenario, self._starts, self._rates, self._count = scenario, starts, rates, len(sites)
        self._random = np.random.default_rng(scenario.seed)
        # Each changed parameter reads a new one that holds the list, so that an event may still double it.
        stand_ins = {name: f"by_patch_{index}_" for index, name in enumerate(changed)}
        self._model = scenario.model.redefined(**stand_ins, **dict.fromkeys(stand_ins.values(), 1))
        self._values: dict[str, Any] = {stand_ins[name]: values for name, values in changed.items()}

        used = self._used_expressions()
        names = {name for expr in used for name in expr.names}
        self.taken_at: list[dict[str, Any]] = [site.values(sorted(names & {"x", "y"}), 0.0) for site in sites]
        self._values |= {
            axis: np.array([place[axis] for place in self.taken_at]) for axis in self.taken_at[0]
        }
        from_files = [
            name for name, p in self._model.parameters.items() if name in names and not isinstance(p, Expr)
        ]
        self._data = {name: [site.data(name) for site in sites] for name in from_files}
        self._habitats = ["default"]
        if any("habitat" in expr.ops for expr in used):
            self._habitats = [site.habitat for site in sites]
            for place, habitat in zip(self.taken_at, self._habitats, strict=True):
                place["habitat"] = habitat
        self._network = self._new_network()

    def _used_expressions(self) -> list[Expr]:
        model = self._model
        reactions = [species.reaction for species in model.species.values()]
        starts = [species.initial for name, species in model.species.items() if name not in self._starts]
        changes = [value for event in self._scenario.events for value in event.set.values()]
        return [model.expand(expr) for expr in (*reactions, *starts, *changes)]

    def _new_network(self) -> Network:
        model = on_the_map(self._model, self._scenario.landscape)
        kinetics = Kinetics(model, self._values, self._habitats, free=["t", *self._data])
        return Network(kinetics, self._data, self._rates)

    def run(self, saved: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The saved times and those of events, and the states there, shaped (time, species, patch)."""
        events = [event for event in self._scenario.events if event.at <= saved[-1]]
        times = np.union1d(saved, [event.at for event in events])
        states = np.empty((len(times), len(self._model.species), self._count))
        for row, (name, species) in enumerate(self._model.species.items()):
            with at(f"species.{name}.initial"):
                given = self._starts.get(name)
                states[0, row] = self._densities(species.initial, 0.0) if given is None else given
        done = 0
        for event in [*events, None]:
            due = len(times) - 1 if event is None else int(np.searchsorted(times, event.at))
            if due > done:
                span = times[done : due + 1]
                states[done : due + 1] = self._network.advance(states[done], span, self._stops(times[-1]))
            done = due
            if event:
                self._fire(event, states[due])
        return times, states

    def _fire(self, event: Event, state: np.ndarray) -> None:
        before = dict(zip(self._model.species, state.copy(), strict=True))
        for row, name in enumerate(before):
            if name in event.set:
                with at(f"the event at t = {event.at:g}: set.{name}"):
                    state[row] = self._densities(event.set[name], event.at, before)
        if (model := event.apply(self._model)) is not self._model:
            self._model = model
            self._network = self._new_network()

    def _densities(self, expr: Expr, t: float, species: Mapping[str, np.ndarray] | None = None) -> np.ndarray:
        kinetics = self._network.kinetics
        values = {
            **kinetics.values,
            **dict(zip(["t", *self._data], self._network.free(t), strict=True)),
            **(species or {}),
        }

        def draw(part: Expr) -> Expr:
            if part.op != "random":
                return part
            is_shared = (part.label or 0) < 0  # a parameter's draw is the same wherever it is used
            random = np.random.default_rng([self._scenario.seed, -part.label]) if is_shared else self._random
            values[name := f"draw {len(values)}"] = random.random(self._count)
            return symbol(name)

        expr = rewrite(kinetics.local(located(expr, self._model, self._scenario.landscape)), draw)
        densities = np.broadcast_to(evaluate(expr, values), self._count)
        for patch in np.flatnonzero(~np.isfinite(densities) | (densities < -1e-12 * np.abs(densities).max())):
            raise InputError(
                f"it is {densities[patch]:g} in patch {patch + 1}. A density must be zero or more."
            )
        return densities

    def _stops(self, end: float) -> np.ndarray:
        """The times that no step may cross, lest it pass over a pulse."""
        kinetics = self._network.kinetics
        parts = [part for rate in kinetics.reactions for part in walk(without_indicators(rate))]
        timed = [p for p in parts if p.names & {"t", *self._data} and p.names.isdisjoint(kinetics.species)]
        names = sorted({name for part in timed for name in part.names} & kinetics.values.keys())
        found = {}
        for patch in range(self._count if timed else 0):
            fixed = {name: np.broadcast_to(kinetics.values[name], self._count)[patch] for name in names}
            data = {name: series[patch] for name, series in self._data.items()}
            if (key := (*fixed.values(), *data.values())) not in found:
                rows = [series.times for series in data.values()]
                found[key] = pulse_times(timed, partial(_values_at, fixed, data), rows, end)
        return np.unique(np.concatenate([[], *found.values()]))


def _values_at(fixed: dict[str, Any], data: Mapping[str, Series], t: np.ndarray) -> dict[str, Any]:
    return fixed | {name: series.at(t) for name, series in data.items()} | {"t": t}
