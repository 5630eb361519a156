"""What is estimated: each key, its bounds, and the coordinate along which it is sought."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from fem_ecology.analysis.fitting.observations import Observations
from fem_ecology.errors import InputError, at, refuse_unknown
from fem_ecology.scenario import values
from fem_ecology.scenario.parameters import declared_name, write_parameter
from fem_ecology.scenario.scenario import Scenario

DETECTION, BACKGROUND = SURVEY = ("survey.detection", "survey.background")
_HUGE = 600  # an exponent short of overflow
_FENCE = math.log(1e6)  # how far a value without bounds may move from its start


@dataclass(frozen=True)
class Unknown:
    """A key to estimate. Its coordinate is 0 at `start`, and 1 is a large change: a factor e, or `scale`.

    With a scale, the value is a sinh of the coordinate: it can pass zero, and far off it goes in ratios too.
    """

    key: str
    start: float
    low: float
    high: float
    scale: float | None  # None for a coordinate in logarithms
    zoom: float = 1  # divides that change, if the runs are far more sensitive, or far less

    def value(self, z: float) -> float:
        """The value at a coordinate, within the bounds."""
        moved = self.straight(z) / self.zoom
        value = (
            self.start * math.exp(moved if moved < _HUGE else math.inf)
            if self.scale is None
            else self.start + self.scale * moved
        )
        return float(min(max(value, self.low), self.high))

    def coordinate(self, value: float) -> float:
        """That of a value, or of the bound beyond which it lies."""
        value = min(max(value, self.low), self.high)
        if self.scale is not None:
            return self.bent(self.zoom * (value - self.start) / self.scale)
        if 0 < value < math.inf:
            return self.zoom * math.log(value / self.start)
        return self.zoom * (_FENCE if value else -_FENCE)

    def straight(self, z: float) -> float:
        """A coordinate as one in which the value, or its logarithm, is linear."""
        if not (knee := self._knee):
            return z
        return knee * math.sinh(z / knee if abs(z) < _HUGE * knee else z * math.inf)

    def bent(self, straight: float) -> float:
        """The inverse of `straight`."""
        return self._knee * math.asinh(straight / self._knee) if self._knee else straight

    def slope(self, z: float) -> float:
        """That of the value in the coordinate."""
        bend = math.cosh(z / self._knee) if self._knee else 1
        return bend * (self.scale or self.value(z)) / self.zoom

    def size(self, z: float) -> float:
        """A large change of the value at a coordinate, going by the value alone."""
        if self.scale is None:
            return self.value(z)
        return min(max(self.scale, abs(self.value(z))), (self.high - self.low) / 2)

    def nudged(self, z: float, share: float) -> float:
        """The coordinate at which the value has changed by a share of its `size`."""
        sizes = 1 if self.scale is None else self.size(z) / self.scale
        return self.bent(self.straight(z) + share * sizes * self.zoom)

    def moved_to(self, z: float, zoom: float) -> "Unknown":
        """The same key, starting from a coordinate."""
        return replace(self, start=self.value(z), scale=self.scale and self.size(z), zoom=zoom)

    def afresh(self, z: float) -> "Unknown | None":
        """The same key as if it had started at a coordinate, if its own start says nothing of that size."""
        value = self.value(z)
        if self.scale is None:
            return replace(self, start=value, zoom=1) if abs(z) > self.zoom * _FENCE / 2 else None
        return (
            replace(self, start=value, scale=abs(value), zoom=1) if 0 < 16 * abs(value) < self.scale else None
        )

    @property
    def roomy(self) -> float:
        """A change that the bounds suggest is not too large; 0 if they suggest none."""
        ends = [abs(end) for end in (self.low, self.high) if math.isfinite(end)]
        return min(max(ends, default=0), self.high - self.low) / 10 if self.scale else 0

    @property
    def _knee(self) -> float | None:
        """The coordinate up to which the value is nearly linear; None in logarithms or close bounds."""
        return max(self.zoom, 1) if self.scale and self.high - self.low > 4 * self.scale else None

    @property
    def limits(self) -> tuple[float, float]:
        """The bounds as coordinates."""
        return self.coordinate(self.low), self.coordinate(self.high)


def read_unknowns(
    estimate: Mapping[str, Any] | Sequence[str] | str, scenario: Scenario, data: Observations
) -> list[Unknown]:
    """The unknowns of a table of keys and bounds, or of some `KEY` or `KEY=LOW:HIGH` texts."""
    texts = [estimate] if isinstance(estimate, str) else estimate
    pairs = estimate.items() if isinstance(estimate, Mapping) else [str(t).partition("=")[::2] for t in texts]
    found: dict[str, Unknown] = {}
    for given, bounds in pairs:
        with at(f"--estimate {given:.100}"):
            key, start = _present(given.strip(), scenario, data)
            if key in found:
                raise InputError("it is named twice. Name it once.")
            found[key] = _unknown(key, start, _bounds(bounds))
    if not found:
        raise InputError("there is nothing to estimate. Give, for example, --estimate r D.")
    return [*found.values()]


def _present(key: str, scenario: Scenario, data: Observations) -> tuple[str, float]:
    """A key in its usual spelling, and its value now."""
    model, (first, *path) = scenario.model, key.split(".")
    if first == "survey" and first not in model.parameters:
        refuse_unknown([key], SURVEY)
        if data.kind == "arrival":
            raise InputError("times of arrival do not depend on it. Leave it out.")
        return key, 1.0 if key == DETECTION else 0.01 * float(np.abs(data.values / data.effort).mean() or 1)
    if "," in key:
        raise InputError("separate the names with spaces, not commas.")
    if first in ("events", "landscape", "solver") and first not in model.parameters:
        raise InputError("only parameters and the numbers of species can be estimated.")
    section = first if first in ("species", "parameters") and path else ""
    name = declared_name(model, path.pop(0) if section else first)
    if section == "species":
        refuse_unknown([name], model.species, "species")
        value: Any = {"diffusion": 0, "initial": 0, "preference": 1} | model.species[name].to_table()
    else:
        refuse_unknown([name], model.parameters, "parameter")
        value = write_parameter(model.parameters[name])
    for part in path:
        refuse_unknown([part], value if isinstance(value, Mapping) else ())
        value = value[part]
    key = ".".join([*filter(None, [section]), name, *path])
    if isinstance(value, Mapping) and "default" in value:
        raise InputError(f"it differs between habitats. Name one, as in {key}.default.")
    if isinstance(value, bool) or not isinstance(value, int | float):
        raise InputError(
            "it is not a plain number. Estimate the parameters in it, or give it a start with --set."
        )
    scenario.set({key: value})  # refuses a parameter that nothing uses
    return key, float(value)


def _bounds(given: Any) -> tuple[float, float] | None:
    if given is None or (isinstance(given, str) and not given.strip()):
        return None
    try:
        ends = given.replace("\u2212", "-").split(":") if isinstance(given, str) else [*given]
        low, high = (
            endless if end in ("", None) else float(end)
            for end, endless in zip(ends, (-math.inf, math.inf), strict=True)
        )
    except (TypeError, ValueError):
        raise InputError("write the bounds as LOW:HIGH, such as r=0.1:10. Give a start with --set.") from None
    if not low < high:
        raise InputError(f"the lower bound, {low:g}, must be below the upper, {high:g}.")
    return low, high


def _unknown(key: str, start: float, bounds: tuple[float, float] | None) -> Unknown:
    if bounds is None:
        if start == 0:
            raise InputError(f"it is 0, which tells nothing of its size. Give bounds, as in {key}=0:1.")
        return (
            Unknown(key, start, 0, math.inf, None)
            if start > 0
            else Unknown(key, start, -math.inf, math.inf, -start)
        )
    low, high = bounds
    in_ratios = low > 0 and high >= 4 * low
    if not low <= start <= high:
        if high - low == math.inf:
            raise InputError(f"it is {start:g}, outside its bounds. Give a start with --set.")
        start = math.sqrt(low * high) if in_ratios else (low + high) / 2
    if in_ratios:
        return Unknown(key, start, low, high, None)
    size = abs(start) or ((high - low) / 10 if high - low < math.inf else 1.0)
    return Unknown(key, start, low, high, values.real(min(size, (high - low) / 2)))
