"""What a scenario tells about a run that its frames cannot: seasons, releases, and uneven land."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from itertools import islice

import numpy as np

from fem_ecology.landscape.mesh import Mesh
from fem_ecology.models.evaluate import evaluate
from fem_ecology.models.expression import COMPARISONS, INDICATORS, ONE, ZERO, Expr, rewrite, walk
from fem_ecology.models.model import Model, terms_of
from fem_ecology.models.sources import Raster, Series
from fem_ecology.scenario.local_series import local_series
from fem_ecology.scenario.resolution import is_uneven
from fem_ecology.scenario.scenario import Scenario

BALANCED = 0.002  # see `Setting.imbalance`
LONGEST = 0.55  # of a run: a season that is longer is not seen to repeat
_FEWEST_FRAMES = 2.2  # to a season
_ALIKE = 0.7  # a correlation
_SAMPLES = 1 << 14
_PHASES = np.arange(1, 65) * 0.6180339887 % 1
_SITES = 24  # cells in which a raster's seasons are sought
_STAND_IN = 0.37  # for places and densities, which shift a season but do not change its length
_UNEVEN = (*INDICATORS, "habitat", "random", "easting", "northing")

type Rhythm = tuple[np.ndarray, np.ndarray]  # times, and the integral of a forcing that is about 1 in size


@dataclass(frozen=True)
class Setting:
    """By default, that of a uniform landscape in which nothing happens."""

    uneven: bool = False
    released: Mapping[str, tuple[float, ...]] = field(default_factory=dict)  # when, by species
    rhythms: tuple[Rhythm, ...] = ()
    has_open_edges: bool = False

    @classmethod
    def of(cls, scenario: Scenario, end: float, points: np.ndarray, cells: np.ndarray) -> "Setting":
        """That of a run up to `end` on a mesh."""
        sites = points[cells[(len(cells) * _PHASES[:_SITES]).astype(int)]]
        uneven = is_uneven(scenario.model) or is_uneven(scenario.model_at(end))
        rhythms = (*_waves(scenario, end, sites), *_repeats(scenario, end)) if end > 0 else ()
        species = scenario.model.species
        released = {name: tuple(at for at in releases_of(scenario, name) if at <= end) for name in species}
        return cls(uneven, released, rhythms, any(one.boundary for one in species.values()))

    @property
    def releases(self) -> list[float]:
        """The times at which any species is released."""
        return sorted({at for times in self.released.values() for at in times})

    @property
    def is_shaped(self) -> bool:
        """Whether habitats or the landscape's edges can give a range its outline."""
        return self.uneven or self.has_open_edges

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

    def year(self, end: float) -> float:
        """About the shortest span of whole seasons in a run up to `end`; 0 if there is none."""
        spans = end * np.geomspace(4 / _SAMPLES, LONGEST, 1000)
        swings = self.imbalance(spans, end) * spans
        return float(next(iter(spans[swings < 0.2 * np.maximum.accumulate(swings)]), 0))

    def in_season(self, times: np.ndarray, start: int, last: int, others: np.ndarray) -> int:
        """Of `start` and some other frames, a near one from which whole seasons lead to `last`."""
        spans, end = times[last] - times, times[-1]
        fitting = (spans[others] >= spans[start] / 2) & (spans[others] <= LONGEST * end)
        others = np.append(start, others[fitting])
        imbalance = self.imbalance(spans[others], end)
        if imbalance[0] <= max(BALANCED, 2 * imbalance.min()):
            return start
        good = others[imbalance <= max(BALANCED, 2 * imbalance.min())]
        return int(good[np.argmin(np.abs(spans[good] - spans[start]))])


def sparse_frames_warning(scenario: Scenario, mesh: Mesh) -> str | None:
    """What to tell a user who has left the frames to the default, if they are too few to show seasons."""
    if scenario.save_every is not None or not (end := scenario.until):
        return None
    setting, apart = Setting.of(scenario, end, mesh.points, mesh.cells), scenario.save_times()[1]
    if not (setting.rhythms and 0 < setting.year(end) < _FEWEST_FRAMES * apart):
        return None
    return (
        f"frames are {apart:g} apart, too far to show the seasons or repeated events between them. Give a "
        f"smaller save_every, or save_every = {apart:g} to keep these."
    )


def releases_of(scenario: Scenario, species: str) -> list[float]:
    """The times of the events that add animals of a species."""
    events = (event for event in scenario.events if species in event.set)
    return [event.at for event in events if _adds(event.set[species], scenario.model_at(event.at))]


def _adds(value: Expr, model: Model) -> bool:
    """Whether an event can put animals where there are none, as a cull or a birth pulse cannot."""
    value = rewrite(model.expand(value), _anywhere)
    values = dict.fromkeys(value.names, _STAND_IN) | dict(model.constants) | dict.fromkeys(model.species, 0)
    return bool(evaluate(value, values) > 0)


def _anywhere(part: Expr) -> Expr:
    if part.op == "habitat":
        return sum(part.args, ZERO)
    is_placed = part.op in COMPARISONS and not part.names.isdisjoint("xy")
    return ONE if is_placed or part.op in (*INDICATORS, "random", "easting", "northing") else part


def _waves(scenario: Scenario, end: float, sites: np.ndarray) -> Iterator[Rhythm]:
    """Each series, each raster at one of some cells, and each sine and cosine of time."""
    model = scenario.model_at(end)
    exprs = [_without_nil(expr, model) for expr in terms_of(model)]
    used = frozenset().union(*(expr.names for expr in exprs))
    sources = [source for name, source in model.parameters.items() if name in used]
    series = [[one] for one in sources if isinstance(one, Series)]
    series += [local_series(one, scenario.landscape, sites) for one in sources if isinstance(one, Raster)]
    parts = {part for expr in exprs for part in walk(expr) if part.op in ("sin", "cos") and "t" in part.names}
    if not (parts or any(series)):
        return
    times = np.linspace(0, end, _SAMPLES + 1)
    middles = (times[1:] + times[:-1]) / 2
    values = dict.fromkeys(used, _STAND_IN) | dict(model.constants) | {"t": middles}

    waves = [evaluate(rewrite(part, _anywhere), values) for part in sorted(parts, key=str)]
    waves = [wave for wave in waves if np.count_nonzero(np.diff(wave > wave.mean())) > 1]  # or it is a trend
    for places in series:
        waves += islice(filter(_recurs, (one.at(middles) for one in places)), 1)
    for forcing in waves:
        yield times, np.append(0, np.cumsum(forcing - forcing.mean())) * times[1] / forcing.std()


def _without_nil(expr: Expr, model: Model) -> Expr:
    """Without the products that a constant switches off, such as a season of no amplitude."""

    def is_nil(part: Expr) -> bool:
        is_fixed = part.names <= model.constants.keys() and part.ops.isdisjoint(_UNEVEN)
        return is_fixed and bool(evaluate(part, model.constants) == 0)

    return rewrite(expr, lambda part: ZERO if part.op == "mul" and any(map(is_nil, part.args)) else part)


def _recurs(forcing: np.ndarray) -> bool:
    """Whether a series, once it has become unlike itself, comes to resemble itself again."""
    count, swing = len(forcing), forcing - forcing.mean()
    lags = np.arange(int(LONGEST * count))
    products = np.fft.irfft(np.abs(np.fft.rfft(swing, 2 * count)) ** 2)[lags]
    early, late = np.cumsum(swing**2)[count - 1 - lags], np.cumsum(swing[::-1] ** 2)[count - 1 - lags]
    has_parted = np.logical_or.accumulate(products < 0)
    return bool((has_parted & (products > _ALIKE * np.sqrt(early * late))).any())


def _repeats(scenario: Scenario, end: float) -> Iterator[Rhythm]:
    """Each kind of event that comes often, or at even intervals, to the end, such as a yearly cull."""
    events = [event for event in scenario.events if event.at <= end]
    species = scenario.model.species
    # Failing any that are just alike, the amount may vary.
    for kind in (lambda changes: changes.items(), lambda changes: changes.keys() & species):
        kinds: dict[frozenset, list[float]] = defaultdict(list)
        for event in events:
            kinds[frozenset(kind(event.set))].append(event.at)
        found = [times for key, at in kinds.items() if key and _is_regular(times := np.unique(at), end)]
        if found:
            break
    for times in found:
        yield times.repeat(2), np.arange(len(times) + 1).repeat(2)[1:-1] * np.diff(times).mean()


def _is_regular(times: np.ndarray, end: float) -> bool:
    gaps = np.diff(times)
    recurs = len(gaps) > 3 or (len(gaps) > 1 and np.ptp(gaps) < 0.12 * gaps.mean())
    return bool(recurs and end - times[-1] < 1.5 * gaps.max())
