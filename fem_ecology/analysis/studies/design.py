"""The runs that a sweep asks for: grids, lists and Sobol samples, and the neighbours among them."""

import itertools
import math
import re
import warnings
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from fem_ecology.errors import InputError, at
from fem_ecology.formatting import for_json
from fem_ecology.scenario import values
from fem_ecology.scenario.toml import parse_value

MOST_RUNS = 1_000_000

type Point = dict[str, Any]  # a value for each key that varies

_FORMS = (
    "Write a grid 0:1:11, a grid in equal ratios 0.1:10:5:log, a list 1,2,5, or a range 0:1 with --samples."
)


@dataclass(frozen=True)
class Axis:
    """One key and its values. If it is `sampled`, they are the two ends of its range."""

    key: str
    values: tuple[Any, ...]
    log: bool = False
    sampled: bool = False

    @property
    def continuous(self) -> bool:
        """Whether there are values between its values."""
        return self.key != "seed" and all(map(_is_number, self.values))

    def between(self, low: float, high: float, share: float) -> float:
        """The value that lies `share` of the way from one to another, without the noise of rounding."""
        if self.log:
            return float(f"{low * (high / low) ** share:.12g}")
        value = low + (high - low) * share
        return float(f"{value:.12g}") if abs(value) > 1e-13 * abs(high - low) else 0.0


def read_axes(vary: Mapping[str, Any] | Sequence[str] | str) -> list[Axis]:
    """The axes of a table of keys and values, or of some `KEY=VALUES` texts."""
    texts = [vary] if isinstance(vary, str) else vary
    pairs = (
        [*vary.items()] if isinstance(vary, Mapping) else [str(text).partition("=")[::2] for text in texts]
    )
    if not pairs:
        raise InputError("there is nothing to vary. Give, for example, --vary r=0.5:2:4.")
    axes = []
    for key, given in pairs:
        with at(f"--vary {key:.100}"):
            axes.append(_from_text(key.strip(), given) if isinstance(given, str) else _listed(key, given))
    return axes


def points_of(axes: Sequence[Axis], samples: int | None) -> list[Point]:
    """Every combination of the listed values, with every sample of the ranges."""
    ranges, lists = [a for a in axes if a.sampled], [a for a in axes if not a.sampled]
    if bool(ranges) != (samples is not None):
        raise InputError(
            f"--vary {ranges[0].key}: this is a range. Add a count, as in 0:1:11, or give --samples."
            if ranges
            else "--samples needs a range to draw from, such as --vary r=0.5:2."
        )
    with at("samples"):
        count = 1 if samples is None else values.whole(samples, least=1)
    _refuse_too_many(count * math.prod(len(axis.values) for axis in lists))
    drawn = [
        {a.key: a.between(a.values[0], a.values[1], share) for a, share in zip(ranges, shares, strict=True)}
        for shares in sobol(count, len(ranges))
    ]
    # The landscape changes least often, so that each mesh serves many runs in a row.
    lists.sort(key=lambda axis: not axis.key.startswith("landscape"))
    grid = itertools.product(*([(axis.key, value) for value in axis.values] for axis in lists))
    merged = (dict(pairs) | sample for pairs in grid for sample in drawn)
    return [{axis.key: point[axis.key] for axis in axes} for point in merged]


def sobol(count: int, dimension: int) -> list[list[float]]:
    """The first points of one scrambled sequence in the unit cube, so more of them extend fewer."""
    if not dimension:
        return [[]]
    if not count:  # the import takes as long as many runs
        return []
    from scipy.stats import qmc

    with warnings.catch_warnings(action="ignore"):  # SciPy would prefer a power of two
        return list(qmc.Sobol(dimension, seed=0).random(count).tolist())


def neighbours(axes: Sequence[Axis], points: Sequence[Point]) -> Iterator[tuple[Point, Point]]:
    """Pairs of points that are next to each other: along an axis of the grid, or in the cloud of samples."""
    for axis in axes:
        if axis.continuous and not axis.sampled:
            for line in _groups(points, {axis.key}):
                yield from itertools.pairwise(sorted(line, key=lambda point: point[axis.key]))
    if ranges := [axis for axis in axes if axis.sampled]:
        from scipy.spatial import KDTree

        for cloud in _groups(points, {axis.key for axis in ranges}):
            places = np.array([[math.log(p[a.key]) if a.log else p[a.key] for a in ranges] for p in cloud])
            places = places / np.maximum(np.ptp(places, axis=0), 1e-300)
            if len(ranges) == 1:
                pairs = {*itertools.pairwise(np.argsort(places[:, 0]))}
            else:
                _, near = KDTree(places).query(places, [*range(1, min(len(cloud), 2 * len(ranges) + 1) + 1)])
                pairs = {(min(i, j), max(i, j)) for i, row in enumerate(near) for j in row if i != j}
            yield from ((cloud[i], cloud[j]) for i, j in sorted(pairs))


def midpoint(axes: Sequence[Axis], first: Point, second: Point) -> Point:
    """The point half-way between two neighbours."""
    differing = (axis for axis in axes if first[axis.key] != second[axis.key])
    return first | {axis.key: axis.between(first[axis.key], second[axis.key], 0.5) for axis in differing}


def _groups(points: Sequence[Point], free: set[str]) -> Iterable[list[Point]]:
    groups: dict[str, list[Point]] = {}
    for point in points:
        groups.setdefault(repr([value for key, value in point.items() if key not in free]), []).append(point)
    return groups.values()


def _from_text(key: str, text: str) -> Axis:
    parts = [part.strip() for part in text.replace("\u2212", "-").split(":")]
    if not text.strip():
        raise InputError(f"it has no values. {_FORMS}")
    if len(parts) == 1 or re.search("""["'{]""", text):
        return _listed(key, [parse_value(item) for item in _items(text)])
    log = parts[-1] == "log"
    numbers = [parse_value(part) for part in parts[: len(parts) - log]]
    if len(numbers) not in (2, 3) or not all(map(_is_number, numbers)):
        raise InputError(f"cannot read '{text:.100}'. {_FORMS}")
    low, high = (values.real(end, above=0 if log else None) for end in numbers[:2])
    if low == high:
        raise InputError("the two ends are the same. Use --set for a single value.")
    axis = Axis(key, (low, high), log, sampled=True)
    if len(numbers) == 2:
        return axis
    with at("the third number is how many values there are, not their spacing"):
        count = values.whole(numbers[2], least=2)
    _refuse_too_many(count)
    return _listed(key, [axis.between(low, high, index / (count - 1)) for index in range(count)], log)


def _listed(key: str, given: Any, log: bool = False) -> Axis:
    if isinstance(given, Mapping) or not isinstance(given, Iterable) or not (items := for_json([*given])):
        raise InputError(f"expected a list of values, or a text. {_FORMS}")
    if not all(isinstance(item, int | float | str | list | dict) for item in items):
        raise InputError("each value must be one that a scenario file can hold: a finite number, a text, ...")
    items = [float(item) if _is_number(item) and key != "seed" else item for item in items]
    if len({*map(repr, items)}) < len(items):
        raise InputError(
            "a value is given twice. Separate values with commas, and write decimals with a point."
        )
    return Axis(key, tuple(items), log)


def _items(text: str) -> list[str]:
    """The parts between the commas that are outside all brackets and quotes."""
    items, depth = [""], 0
    for token in re.findall(r""""[^"]*"|'[^']*'|.""", text):
        depth += (token in "([{") - (token in ")]}")
        if token == "," and not depth:
            items.append("")
        else:
            items[-1] += token
    return [item.strip() for item in items if item.strip()]


def _is_number(value: Any) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool)


def _refuse_too_many(runs: int) -> None:
    if runs > MOST_RUNS:
        raise InputError(f"that makes {runs:,} runs, and the limit is {MOST_RUNS:,}. Vary fewer values.")
