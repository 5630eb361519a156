"""Times at which to sample a model, so that no brief peak is missed."""

from functools import lru_cache
from typing import Any

import numpy as np

from fem_ecology.models.evaluate import evaluate
from fem_ecology.models.expression import INDICATORS, Expr, walk
from fem_ecology.models.model import Model, terms_of
from fem_ecology.models.pulses import pulse_times
from fem_ecology.models.sources import Series


def telling_times(model: Model, end: float, count: int, random: np.random.Generator) -> np.ndarray:
    """Times all over a run. Half are at its peaks, however brief; a second row says how long those last."""
    times = np.array([random.uniform(0, end, count), np.full(count, np.inf)])
    series = {name: source for name, source in model.parameters.items() if isinstance(source, Series)}
    temporal = {"t", *series}
    parts = tuple(
        part
        for expr in terms_of(model)
        for part in walk(expr)
        if part.names & temporal
        and part.names <= temporal | model.constants.keys()
        and part.ops.isdisjoint(("habitat", *INDICATORS))
    )
    if parts:
        constants = tuple(
            (name, value) for name, value in model.constants.items() if any(name in p.names for p in parts)
        )
        extremes = _extreme_times(parts, constants, tuple(series.items()), end)
        times[:, ::2] = random.choice(extremes, count // 2).T
    return times


@lru_cache(maxsize=64)
def _extreme_times(
    parts: tuple[Expr, ...],
    constants: tuple[tuple[str, float], ...],
    series: tuple[tuple[str, Series], ...],
    end: float,
) -> np.ndarray:
    """When each of some expressions of time is least and greatest, and for how long it is nearly so."""

    def values_at(t: np.ndarray) -> dict[str, Any]:
        return {**dict(constants), "t": t, **{name: source.at(t) for name, source in series}}

    stops = np.concatenate([[0], pulse_times(parts, values_at, [one.times for _, one in series], end), [end]])
    times = np.concatenate([(stops[1:] + stops[:-1]) / 2, stops])
    courses = {part: np.nan_to_num(evaluate(part, values_at(times))) for part in parts}
    peaks = np.unique([times[way(course)] for course in courses.values() for way in (np.argmin, np.argmax)])
    offsets = end * np.geomspace(1e-8, 1, 200)
    around = (peaks[:, None, None] + np.array([-offsets, offsets])).clip(0, end)
    lasts = np.ones(around.shape, bool)
    for part, course in courses.items():
        change = evaluate(part, values_at(around)) - evaluate(part, values_at(peaks))[:, None, None]
        lasts &= np.logical_and.accumulate(np.abs(change) <= np.ptp(course) / 2, axis=2)
    spells = np.minimum((lasts * offsets).max(axis=2), np.column_stack([peaks, end - peaks])).sum(axis=1)
    return np.column_stack([peaks, spells.clip(offsets[0])])
