"""Where a formula of place changes too much within a cell to be read at the nodes. All here is collective."""

from collections.abc import Iterator
from itertools import chain, islice

import numpy as np

from fem_ecology.fem.coefficients import Coefficients
from fem_ecology.fem.grounds import AXES, SWITCHES
from fem_ecology.fem.partition import Floats
from fem_ecology.fem.space import Space
from fem_ecology.landscape.chunks import chunks_of
from fem_ecology.models.evaluate import evaluate
from fem_ecology.models.expression import INDICATORS, Expr, number, substitute
from fem_ecology.scenario.scenario import Scenario

_LEAST_SAMPLES = 20_000  # in all; every cell has one at least
_MISSED = 0.5  # of a feature's integral. A Gaussian fails where its standard deviation is under 0.4 cells.
_FAINT = 1e-12  # such as the tail of a release that lies off the landscape
_KEPT = 256  # verdicts, for the later runs of a study
_SHOWN = 60  # characters
_STRIDES = np.array([0.7548776662, 0.5698402910])  # spread points evenly over a square


def formula_warnings(coefficients: Coefficients) -> Iterator[str]:
    """Those for reactions and movement, as they read at the start."""
    for name, species in coefficients.model.species.items():
        for key, expr in dict.fromkeys(species.expressions()):
            if key != "initial" and not key.startswith("boundary"):
                yield from _warning(coefficients, f"species.{name}.{key}", expr)


def release_warnings(coefficients: Coefficients, scenario: Scenario) -> Iterator[str]:
    """Those for the starts, and for the events that set a density. One that recurs is read once."""
    species = scenario.model.species
    releases = {
        one.initial: (f"species.{name}.initial", 0.0) for name, one in species.items() if not scenario.start
    }
    for index, event in enumerate(scenario.events, 1):
        for name in (name for name in species if name in event.set and event.at <= (scenario.until or 0)):
            releases.setdefault(event.set[name], (f"events.{index}.set.{name}", event.at))
    found = (_warning(coefficients, key, expr, t) for expr, (key, t) in releases.items())
    yield from islice(chain.from_iterable(found), len(species))


def _warning(coefficients: Coefficients, key: str, expr: Expr, t: float = 0.0) -> Iterator[str]:
    """At most one, for the expression under a scenario's key."""
    space, scalars, expr = coefficients.space, coefficients.scalars(t), coefficients.located(expr)
    # Zones clip the comparisons of reactions, starts and events exactly.
    is_zoned = key.endswith((".reaction", ".initial")) or key.startswith("events.")
    clipped = {*(SWITCHES if is_zoned else INDICATORS), "habitat", "random"}
    known = space.reusable.setdefault("narrow formulas", {})
    for part in dict.fromkeys(_features(expr, AXES | scalars.keys(), clipped)):
        fixed = substitute(part, {name: number(scalars[name]) for name in part.names - AXES})
        if fixed not in known:
            known[fixed] = _where_missed(space, fixed)
        where = known[fixed]
        if len(known) > _KEPT:
            known.clear()
        if where:
            text = str(part) if len(str(part)) <= _SHOWN else f"{str(part)[:_SHOWN]}..."
            yield (
                f"{key}: {text} changes within a cell, most near {where}, so the mesh misses or magnifies "
                "it. Use smaller cells there, or give narrow ground as "
                + ("a box or a disc." if is_zoned else "a habitat.")
            )
            return


def _features(expr: Expr, known: frozenset[str], clipped: set[str]) -> Iterator[Expr]:
    """The parts that depend on place alone, and their terms: a gradient may dwarf a spike upon it."""
    if expr.names.isdisjoint(AXES) or expr.op == "symbol" or expr.op in clipped - {"habitat"}:
        return
    is_of_place = expr.names <= known and expr.ops.isdisjoint(clipped)
    varying = [arg for arg in expr.args if arg.names & AXES]
    is_scaled = expr.op in ("add", "sub", "neg", "mul") and len(varying) == 1
    is_scaled |= expr.op == "div" and expr.args[1].names.isdisjoint(AXES)
    if is_of_place and not is_scaled:
        yield expr
    if not is_of_place or is_scaled or expr.op in ("add", "sub"):
        yield from (part for arg in varying for part in _features(arg, known, clipped))
    elif expr.op == "where":
        yield from _features(expr.args[0], known, clipped)


def _where_missed(space: Space, formula: Expr) -> str | None:
    """The place of its greatest error, if the nodes get much of it wrong."""
    part, count = space.part, 1 + _LEAST_SAMPLES // len(space.mesh.cells)

    def at(points: Floats) -> Floats:
        found = evaluate(formula, dict(zip("xy", np.moveaxis(points, -1, 0), strict=False)))
        return np.where(np.isfinite(found), found, np.nan)

    at_vertices, (errors, means) = np.empty(len(part.points)), np.zeros((2, len(part.cells)))
    for chunk in chunks_of(part.points):
        at_vertices[chunk] = at(part.points[chunk])
    ends = [_ends(at_vertices)]
    for chunk in chunks_of(part.cells, count):
        cells, weights = part.cells[chunk], _scattered(part.cell_ids[chunk], count, space.dimension)
        true = at(np.einsum("csk,ckd->csd", weights, part.points[cells]))
        seen = np.einsum("csk,ck->cs", weights, at_vertices[cells])
        errors[chunk], means[chunk] = np.nan_to_num([np.abs(true - seen), true]).mean(axis=2)
        ends.append(_ends(true))
    below, above = space.maxima(np.transpose(ends))
    mean = space.mean_of(means)
    size = min(mean + below, above - mean)  # of a spike or a notch, over the landscape
    if not above + below > _FAINT * max(1, abs(mean)) or not space.mean_of(errors) > _MISSED * abs(size):
        return None
    return space.locate((space.lump(errors) / space.mass)[None])[2]


def _scattered(cells: np.ndarray, count: int, dimension: int) -> Floats:
    """Barycentric weights by cell, sample and corner. Were all cells alike, a road could slip past."""
    numbers = cells.astype(float)[:, None] * count + np.arange(count)
    steps = (0.5 + numbers * _STRIDES[:dimension, None, None]) % 1
    low, high = steps.min(axis=0), steps.max(axis=0)
    return np.stack([low, *[high - low] * (dimension - 1), 1 - high], axis=-1)


def _ends(values: Floats) -> list[float]:
    """Minus the least, and the greatest, of those that are numbers."""
    return [np.fmax.reduce(side, axis=None, initial=-np.inf) for side in (-values, values)]
