"""The warnings about formulas of place that change too much within a cell. All here is collective."""

from collections.abc import Mapping
from itertools import pairwise

from fem_ecology.fem.coefficients import Coefficients
from fem_ecology.fem.features import Feature, Reader, within
from fem_ecology.fem.grounds import AXES
from fem_ecology.fem.sampling import where_missed
from fem_ecology.fem.space import Space
from fem_ecology.models.expression import (
    ONE,
    ZERO,
    Expr,
    call,
    number,
    rewrite,
    substitute,
)
from fem_ecology.scenario.scenario import Scenario

_SLIGHT = 0.005  # of the whole formula, at every place
_MOMENTS = 0.146, 0.528, 0.854  # of a span, out of step with any season
_MOST_SPANS = 6  # between events; the longest are read
_KEPT = 256  # verdicts, for the later runs of a study
_SHOWN = 60  # characters


def run_warnings(scenario: Scenario, space: Space) -> list[str]:
    """For a whole run, at most one a key: its starts, its releases, and its equations between events."""
    species, end = scenario.model.species, scenario.until or 0.0
    events = [(index, one) for index, one in enumerate(scenario.events, 1) if one.at <= end]
    changes = sorted({0.0, end, *(one.at for _, one in events if one.set.keys() - species.keys())})
    spans = sorted(pairwise(changes), key=lambda span: span[0] - span[1])[:_MOST_SPANS]
    first = Coefficients(scenario.model, space)
    found: dict[str, str] = {}

    def in_force(t: float) -> Coefficients:
        return first if (model := scenario.model_at(t)) is scenario.model else Coefficients(model, space)

    for span in sorted(spans):
        found |= equation_warnings(in_force(span[0]), *span)
    for name in () if scenario.start else species:
        found |= _warning(first, f"species.{name}.initial", species[name].initial, 0.0, 0.0)
    for name in species:
        releases = {one.set[name]: (index, one.at) for index, one in reversed(events) if name in one.set}
        each = (
            _warning(in_force(t), f"events.{i}.set.{name}", one, t, t) for one, (i, t) in releases.items()
        )
        found |= next(filter(None, each), {})
    return [*found.values()]


def equation_warnings(coefficients: Coefficients, start: float, end: float) -> dict[str, str]:
    """By key, those for reactions and movement between two times."""
    found: dict[str, str] = {}
    for name, species in coefficients.model.species.items():
        for key, expr in species.expressions():
            if key != "initial" and not key.startswith("boundary"):
                found |= _warning(coefficients, f"species.{name}.{key}", expr, start, end)
    return found


def _warning(coefficients: Coefficients, key: str, expr: Expr, start: float, end: float) -> dict[str, str]:
    """That for the first feature which is missed at most of the moments between two times."""
    times = {start + share * (end - start) for share in _MOMENTS}
    scalars = [coefficients.scalars(t) for t in sorted(times)]
    # Zones clip the comparisons of reactions, starts and events exactly.
    is_zoned = key.endswith((".reaction", ".initial")) or key.startswith("events.")
    reader = Reader(AXES | scalars[0].keys(), coefficients.model.constants, is_zoned)
    expr = within(coefficients.located(expr), coefficients.model.constants, start, end)
    for feature in dict.fromkeys(reader.features(expr, ONE)):
        places = [*filter(None, (_verdict(coefficients.space, feature, one) for one in scalars))]
        if 2 * len(places) > len(times):
            text = str(feature.formula)
            return {
                key: f"{key}: {text[:_SHOWN]}{'...' * (len(text) > _SHOWN)} changes within a cell, most near "
                f"{places[0]}, so the mesh misses or magnifies it. Use smaller cells there, or give narrow "
                f"ground as {'a box or a disc' if is_zoned else 'a habitat'}."
            }
    return {}


def _verdict(space: Space, feature: Feature, scalars: Mapping[str, float]) -> str | None:
    formula, guard, whole = feature
    without = rewrite(whole, lambda part: ZERO if part == formula else part)
    matters = call("gt", call("abs", whole - without), _SLIGHT * call("abs", whole))
    numbers = {name: number(scalars[name]) for part in feature for name in part.names - AXES}
    fixed = tuple(substitute(part, numbers) for part in (formula, guard, matters))
    known: dict[tuple[Expr, ...], str | None] = space.reusable.setdefault("narrow formulas", {})
    if fixed not in known:
        if len(known) > _KEPT:
            known.clear()
        known[fixed] = where_missed(space, *fixed)
    return known[fixed]
