"""Parameter values that come from data."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np


@dataclass(frozen=True)
class Raster:
    """A map in a file. With `times`, each band is the map at one time."""

    path: Path
    band: int | None = None
    variable: str | None = None
    fill: float | str | None = None
    times: tuple[float, ...] | None = None


@dataclass(frozen=True)
class Series:
    """Values at rising times, joined by lines or, with `steps`, held until the next."""

    times: tuple[float, ...]
    values: tuple[float, ...]
    steps: bool = False
    table: Mapping[str, Any] = field(default_factory=dict, compare=False)
    stamp: object = field(default=None, compare=False, repr=False)  # of its file, when that was read
    _arrays: Any = field(init=False, compare=False, repr=False)

    def __post_init__(self) -> None:
        object.__setattr__(self, "_arrays", np.array([self.times, self.values], dtype=float))

    def at(self, t: Any) -> Any:
        """The value at a time, or at an array of times."""
        times, values = self._arrays
        if self.steps:
            return values[np.maximum(np.searchsorted(times, t, side="right") - 1, 0)]
        return np.interp(t, times, values)
