"""What a problem with a known answer consists of, and how its error and order are measured."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

import fem_ecology as fe
from fem_ecology.start import started


class Outcome(NamedTuple):
    value: float  # at the finest setting
    error: float  # relative, unless the exact value is zero
    order: float | None


@dataclass(frozen=True)
class Case:
    """`measure` gives a figure for each setting, usually a cell size, from coarse to fine."""

    name: str
    figure: str
    exact: float
    measure: Callable[[float], float]
    settings: Sequence[float]
    tolerance: float  # on the error at the second setting, where the tests stop
    order: float | None = 2  # what theory expects

    def outcome(self, quick: bool = False) -> Outcome:
        settings = self.settings[:2] if quick else self.settings
        values = [self.measure(setting) for setting in (settings[-2:] if self.order else settings[-1:])]
        errors = np.abs(np.array(values) - self.exact) / (abs(self.exact) or 1)
        order = self.order and np.log(errors[0] / errors[1]) / np.log(settings[-2] / settings[-1])
        return Outcome(values[-1], errors[-1], order)

    def is_met(self, outcome: Outcome) -> bool:
        return outcome.error < self.tolerance and (self.order is None or outcome.order > self.order - 0.2)


def one_species(landscape, until=None, parameters=None, tolerance=1e-7, **keys) -> fe.Scenario:
    """A scenario of one species u, with steps so fine that only the error in space is left."""
    model = fe.Model({"u": fe.Species(**keys)}, parameters)
    return fe.Scenario(model, landscape, until=until, solver={"tolerance": tolerance})


def solved(scenario: fe.Scenario):
    """The space, and the densities at its nodes at the end."""
    integrator = started(scenario)
    return integrator.space, integrator.advance(scenario.until)
