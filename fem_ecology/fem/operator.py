"""The small interface through which explicit steppers see either operator."""

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import NamedTuple, Protocol

import numpy as np

from fem_ecology.fem.equations import Equations
from fem_ecology.fem.partition import Floats

REGISTERS = 4

type Clock = Callable[[float], float]  # from a fraction of the step to the time


class Stage(NamedTuple):
    """target = u + slope dt F(u) + Σ weight (register − u), where u is the source.

    In a step's last stage the sum goes into the error estimate instead, with `error_slope` dt F(u). That
    stage may have two terms, and the others three.
    """

    time: float
    source: int
    target: int
    slope: float
    terms: tuple[tuple[float, int], ...] = ()
    error_slope: float = 0.0


class Scheme:
    """A Runge-Kutta step from register 0, which it leaves as it is, to the last stage's target."""

    def __init__(self, *stages: Stage) -> None:
        self.stages = stages

    @cached_property
    def packed(self) -> Floats:
        """The stages as steps.c reads them."""
        rows = []
        for _, source, target, slope, terms, error_slope in self.stages:
            weights, registers = zip(*terms, *[(0, 0)] * (3 - len(terms)), strict=True)
            rows.append([source, target, slope, error_slope, len(terms), *weights, *registers])
        return np.array(rows, dtype=float)

    @cached_property
    def address(self) -> int:
        """Where `packed` lies."""
        return self.packed.ctypes.data


class Verdict(NamedTuple):
    """What the last stage of a step saw, over all ranks."""

    error: float  # the largest estimate, over |u| + floor; infinite if anything is not finite
    growth: float  # the highest rate per head at which a reaction changes a density
    highest: Floats  # of each species
    lowest: float

    def lies_between(self, low: "Verdict", high: "Verdict") -> bool:
        """Whether all but `lowest` lie between those of two others."""
        return (
            low.error <= self.error <= high.error
            and low.growth <= self.growth <= high.growth
            and bool(((low.highest <= self.highest) & (self.highest <= high.highest)).all())
        )


class Stiffness(NamedTuple):
    """Rates that limit an explicit step, over all ranks."""

    emptying: float  # a step of Euler's method keeps densities positive below 1 / this
    radius: float  # bounds the eigenvalues of the Jacobian
    drifting: float


class Operator(Protocol):
    """Evaluates F in du/dt = F(t, u), fused with the updates of a Runge-Kutta step."""

    name: str
    equations: Equations

    def register(self, index: int) -> Floats:
        """A view of the state in one register."""

    def load(self, state: Floats) -> None:
        """Put a state into every register."""

    def step(self, scheme: Scheme, order: Sequence[int], clock: Clock, dt: float, floors: Floats) -> Verdict:
        """Take a step, in which the scheme's register i is `order[i]`."""

    def stiffness(self, t: float, source: int) -> Stiffness:
        """The limits near the state in a register."""
