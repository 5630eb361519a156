"""The small interface through which explicit steppers see either operator."""

from collections.abc import Sequence
from typing import NamedTuple, Protocol

from fem_ecology.fem.equations import Equations
from fem_ecology.fem.partition import Floats

type Terms = Sequence[tuple[float, int]]


class Verdict(NamedTuple):
    """What the last stage of a step saw, over all ranks."""

    error: float  # the largest estimate, over |u| + floor; infinite if anything is not finite
    growth: float  # the highest rate per head at which a reaction changes a density
    highest: Floats  # of each species
    lowest: float


class Stiffness(NamedTuple):
    """Rates that limit an explicit step, over all ranks."""

    emptying: float  # a step of Euler's method keeps densities positive below 1 / this
    radius: float  # bounds the eigenvalues of the Jacobian
    drifting: float


class Operator(Protocol):
    """Evaluates F in du/dt = F(t, u), fused with Runge-Kutta updates of numbered registers."""

    name: str
    equations: Equations

    def register(self, index: int) -> Floats:
        """A view of the state in one of four registers."""

    def load(self, state: Floats) -> None:
        """Put a state into every register."""

    def stage(self, t: float, source: int, target: int, dt: float, terms: Terms = ()) -> None:
        """target = u + dt F(t, u) + Σ weight (register − u), where u is the source."""

    def last_stage(
        self, t: float, source: int, target: int, dt: float, estimate: tuple[float, Terms], floors: Floats
    ) -> Verdict:
        """target = u + dt F(t, u). The error estimate is a F(t, u) + Σ weight (register − u)."""

    def stiffness(self, t: float, source: int) -> Stiffness:
        """The limits near the state in a register."""
