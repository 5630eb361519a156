"""What a scenario tells about a run that its frames cannot: seasons, releases, and uneven land."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from fem_ecology.models.evaluate import evaluate
from fem_ecology.models.expression import ZERO, Expr, rewrite, substitute, walk
from fem_ecology.models.model import terms_of
from fem_ecology.models.sources import Series
from fem_ecology.scenario.resolution import is_uneven
from fem_ecology.scenario.scenario import Scenario

_SAMPLES = 1 << 14
_PHASES = np.arange(1, 65) * 0.6180339887 % 1
_STAND_IN = 0.37  # for places and densities, which shift a season but do not change its length

type Rhythm = tuple[np.ndarray, np.ndarray]  # times, and the integral of a forcing that is about 1 in size


@dataclass(frozen=True)
class Setting:
    """By default, that of a uniform landscape in which nothing happens."""

    uneven: bool = False
    releases: tuple[float, ...] = ()
    rhythms: tuple[Rhythm, ...] = ()

    @classmethod
    def of(cls, scenario: Scenario, end: float) -> "Setting":
        events = [event for event in scenario.events if event.at <= end]
        species, last = scenario.model.species, scenario.model_at(end)
        releases = (
            event.at
            for event in events
            if any(_adds(value, [*species]) for name, value in event.set.items() if name in species)
        )
        rhythms = (*_waves(scenario, end), *_repeats(scenario, end)) if end > 0 else ()
        return cls(is_uneven(scenario.model) or is_uneven(last), (*releases,), rhythms)

    def imbalance(self, spans: np.ndarray, end: float) -> np.ndarray:
        """How much the mean forcing over each span depends on when it begins: 0 for whole years."""
        found = np.zeros(len(spans))
        starts, centred = (end - spans)[:, None] * _PHASES, _PHASES - _PHASES.mean()
        for rhythm in self.rhythms:
            sums = np.interp(starts + spans[:, None], *rhythm) - np.interp(starts, *rhythm)
            means = sums / spans[:, None]
            trends = np.outer(means @ centred / (centred @ centred), centred)
            found = np.hypot(found, (means - trends).std(axis=1))
        return found


def _adds(value: Expr, species: list[str]) -> bool:
    """Whether an event can put animals where there are none, as a cull cannot."""

    def pruned(part: Expr) -> Expr:
        is_nothing = (part.op == "mul" and ZERO in part.args) or (part.op == "div" and part.args[0] == ZERO)
        return ZERO if is_nothing else part

    return rewrite(substitute(value, dict.fromkeys(species, ZERO)), pruned) != ZERO


def _waves(scenario: Scenario, end: float) -> Iterator[Rhythm]:
    """Each series, and each sine and cosine of time."""
    model = scenario.model_at(end)
    exprs = terms_of(model)
    used = frozenset().union(*(expr.names for expr in exprs))
    series = [
        source for name, source in model.parameters.items() if name in used and isinstance(source, Series)
    ]
    parts = {part for expr in exprs for part in walk(expr) if part.op in ("sin", "cos") and "t" in part.names}
    if not (parts or series):
        return
    times = np.linspace(0, end, _SAMPLES + 1)
    middles = (times[1:] + times[:-1]) / 2
    values = dict.fromkeys(used, _STAND_IN) | dict(model.constants) | {"t": middles}

    def anywhere(part: Expr) -> Expr:
        return part.args[0] if part.op in ("habitat", "easting", "northing") else part

    waves = [evaluate(rewrite(part, anywhere), values) for part in sorted(parts, key=str)]
    for forcing in (*waves, *(one.at(middles) for one in series)):
        if np.ptp(forcing) > 0:
            yield times, np.append(0, np.cumsum(forcing - forcing.mean())) * times[1] / forcing.std()


def _repeats(scenario: Scenario, end: float) -> Iterator[Rhythm]:
    """Each kind of event that comes three times or more, such as a yearly cull."""
    kinds: dict[object, list[float]] = defaultdict(list)
    for event in scenario.events:
        if event.at <= end:
            kinds[frozenset(event.set)].append(event.at)
            kinds[frozenset(event.set.items())].append(event.at)
    for times in map(np.unique, kinds.values()):
        if len(times) > 2:
            counts = np.arange(len(times) + 1).repeat(2)[1:-1]
            yield times.repeat(2), counts * np.diff(times).mean()
