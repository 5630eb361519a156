"""The two problems of the race, stated without fem-ecology so that the peers and the reference can use them.

Reactions use only arithmetic, so they serve NumPy, Numba, SymPy and UFL alike.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np


@dataclass(frozen=True)
class Problem:
    """Reaction and diffusion on a square with closed sides."""

    name: str
    species: tuple[str, ...]
    diffusion: tuple[float, ...]
    reaction: Callable
    start: tuple[str, ...]  # in x and y, and the middle c; as text, for scenario files
    until: float
    bound: float  # on the error
    side: float
    tile: float  # a square of this side holds the whole answer,
    repeats: bool  # which is mirrored across the full square, or else lies in its empty middle
    model: str  # the same equations in the catalogue

    def on_tile(self) -> "Problem":
        return replace(self, side=self.tile)

    def initial(self, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        names = {"x": x, "y": y, "c": self.side / 2, "pi": np.pi, "cos": np.cos, "tanh": np.tanh}
        return np.array([eval(text, names) + 0 * x * y for text in self.start])  # noqa: S307 (our own text)

    def centres(self, spacing: float) -> tuple[np.ndarray, np.ndarray]:
        """The cell centres of a regular grid."""
        cells = round(self.side / spacing)
        line = (np.arange(cells) + 0.5) * self.side / cells
        return tuple(np.meshgrid(line, line, indexing="ij"))


class Solution(NamedTuple):
    """The densities at the final time, at a solver's own nodes, and the time spent stepping."""

    x: np.ndarray
    y: np.ndarray
    densities: np.ndarray
    seconds: float


def _mutualism(u1, u2, v):
    eaten = u1 * v / (1 + 0.5 * u1)
    return (
        -0.75 * u1 - u1 * u1 + 3 * u1 * u2 / (1 + 0.25 * u2) - eaten,
        -u2 - u2 * u2 + 3 * u1 * u2 / (1 + 0.25 * u1),
        eaten - 0.71 * v,
    )


def _plankton(N, P):
    eaten = N * P / (0.2 + N)
    return N * (1 - N) - eaten, 0.4 * eaten + 0.01 * P * (1 - N) - 0.1 * P


def _smooth_box(height: float, dx: float, dy: float, half_width: float, half_height: float) -> str:
    along_x = f"(1 - tanh((abs(x - c - {dx}) - {half_width})/1.5))"
    along_y = f"(1 - tanh((abs(y - c - {dy}) - {half_height})/1.5))"
    return f"{height}/4 * {along_x} * {along_y}"


INVASION = Problem(
    name="invasion",
    species=("u1", "u2", "v"),
    diffusion=(1, 2, 2),
    reaction=_mutualism,
    start=(_smooth_box(5, 0, 0, 7.5, 10), _smooth_box(5, 0, 0, 7.5, 10), _smooth_box(12, 2.5, 5, 5, 2.5)),
    until=20,
    bound=0.1,  # what second-order methods reach at cell size 0.5; totals are then within 4%
    side=200,
    tile=120,
    repeats=False,
    model="mutualism",
)

# A spiral winds up wherever both species start at their equilibrium. The run ends before chaos sets in,
# after which no solver's error would mean anything.
SPIRALS = Problem(
    name="spirals",
    species=("N", "P"),
    diffusion=(1, 0.01),
    reaction=_plankton,
    start=("0.0586 + 0.05*cos(pi*x/50)", "0.243 + 0.2*cos(pi*y/50)"),
    until=200,
    bound=0.01,
    side=300,
    tile=50,
    repeats=True,
    model="plankton",
)

PROBLEMS = {problem.name: problem for problem in (INVASION, SPIRALS)}
