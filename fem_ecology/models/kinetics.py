"""A model at one place: its reactions and movement as functions of the densities alone."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from fem_ecology.errors import at
from fem_ecology.models.calculus import derivative, slope_by_density
from fem_ecology.models.evaluate import evaluate
from fem_ecology.models.expression import ZERO, Expr, call, in_habitat, rewrite, substitute, symbol, walk
from fem_ecology.models.model import Model
from fem_ecology.models.program import Program
from fem_ecology.models.ratios import with_finite_slope
from fem_ecology.models.vanishing import without_cancellation

TRACE = 1e-150  # stands for zero where a rate such as u log u or u v/(u + v) has only a limit
_HABITAT = symbol("the habitat")


class Kinetics:
    """Rates, their Jacobian and the linearised movement of a model.

    A state has one row for each species, and any further axes.

    Args:
        model: The model.
        values: What x, y, t and the parameters that come from data are worth. For several places at once,
            arrays along the last axis of a state.
        habitats: The habitat of each place.
        without: Species that are held at zero.
        free: Symbols that follow the state as arguments of every method, such as a parameter that varies.
        direction: The angle from +x, in degrees, along which movement is taken.
    """

    def __init__(
        self,
        model: Model,
        values: Mapping[str, Any],
        habitats: Sequence[str],
        *,
        without: Sequence[str] = (),
        free: Sequence[str] = (),
        direction: float = 0.0,
    ) -> None:
        self.model = model
        self.species = [name for name in model.species if name not in without]
        self.inputs = [*self.species, *free]
        self.habitats = habitats
        self._habitats, codes = np.unique(habitats, return_inverse=True)
        self.values = {**model.constants, **values, _HABITAT.label: codes.squeeze()}
        self._absent = dict.fromkeys(without, ZERO)
        self._axis = np.round([np.cos(np.radians(direction)), np.sin(np.radians(direction))], 15)
        self.reactions = [self.local(model.species[name].reaction) for name in self.species]
        self.slopes = [slope_by_density(rate, name) for rate in self.reactions for name in self.species]
        self._programs: dict[str, Program] = {}

    def local(self, expr: Expr) -> Expr:
        """An expression of the model as it reads here."""
        expr = substitute(self.model.expand(expr), self._absent)
        return rewrite(expr, self._by_place) if "habitat" in expr.ops else expr

    def value_of(self, parameter: str) -> float:
        """What a parameter is worth here."""
        with at(f"parameters.{parameter}"):
            return float(evaluate(self.local(symbol(parameter)), self.values))

    def _by_place(self, part: Expr) -> Expr:
        if part.op != "habitat":
            return part
        chosen, *others = (in_habitat(part, str(name)) for name in self._habitats)
        for code, value in enumerate(others, 1):
            chosen = call("where", call("eq", _HABITAT, code), value, chosen)
        return chosen

    def rates(self, state: np.ndarray, *free: Any) -> np.ndarray:
        """The reaction of each species."""
        return self._run("rates", self.reactions, state, free)

    def jacobian(self, state: np.ndarray, *free: Any) -> np.ndarray:
        """Entry (i, j) is the slope of the reaction of species i by the density of species j."""
        return self._square(self._slopes(1, state, free))

    def own_slopes(self, state: np.ndarray, *free: Any) -> np.ndarray:
        """The diagonal of the Jacobian."""
        return self._slopes(len(self.species) + 1, state, free)

    def mobility(self, state: np.ndarray, *free: Any) -> np.ndarray:
        """M in ∂δ/∂t = M δ'' − V δ' + J δ, the equation of a small departure δ from a uniform state."""
        return self._square(self._run("mobility", self._movement[0], state, free))

    def drift(self, state: np.ndarray, *free: Any) -> np.ndarray:
        """V in that equation."""
        return self._square(self._run("drift", self._movement[1], state, free))

    def _slopes(self, stride: int, state: np.ndarray, free: tuple[Any, ...]) -> np.ndarray:
        rows = self._run(f"slopes {stride}", self.slopes[::stride], state, free)
        if np.isfinite(rows).all():
            return rows
        traced = np.where(state == 0, TRACE, state)
        limits = self._run(f"finite slopes {stride}", self._finite_slopes[::stride], traced, free)
        return np.where(
            np.isfinite(rows) | (np.abs(limits) > 1e50), rows, limits * (np.abs(limits) >= 1e-100)
        )

    @cached_property
    def _finite_slopes(self) -> list[Expr]:
        """For where the plain ones overflow, as that of 1/(1 + (K/u)^2) does."""
        return [
            derivative(with_finite_slope(rate, name, self.species), name)
            for rate in self.reactions
            for name in self.species
        ]

    def _run(self, key: str, exprs: list[Expr], state: np.ndarray, free: tuple[Any, ...]) -> np.ndarray:
        if key not in self._programs:
            exact = [without_cancellation(expr, self.species) for expr in exprs]
            self._programs[key] = Program(exact, self.inputs, self.values)
        rows = np.empty((len(exprs), *state.shape[1:]))
        with np.errstate(all="ignore"):
            for row, value in enumerate(self._programs[key](*state, *free)):
                rows[row] = value
        if np.isnan(rows).any() and not state.all():
            limits = self._run(key, exprs, np.where(state == 0, TRACE, state), free)
            rows = np.where(np.isnan(rows), np.where(np.abs(limits) < 1e-100, 0, limits), rows)
        return rows

    def _square(self, rows: np.ndarray) -> np.ndarray:
        return rows.reshape(len(self.species), len(self.species), *rows.shape[1:])

    @cached_property
    def _movement(self) -> tuple[list[Expr], list[Expr]]:
        mobility, drift = [], []
        for name in self.species:
            species, density = self.model.species[name], symbol(name)
            diffusion = species.diffusion
            if not isinstance(diffusion, Expr):
                diffusion = self._along([self._along(row) for row in diffusion])
            diffusion, carried = self.local(diffusion), density * self.local(self._along(species.velocity))
            for other in self.species:
                entry = diffusion if other == name else ZERO
                if species.movement == "ecological":
                    entry = entry + density * derivative(diffusion, other)
                for cue, strength in species.taxis.items():
                    slope = derivative(self.local(symbol(cue)), other)
                    entry = entry - density * self.local(strength) * slope
                mobility.append(entry)
                drift.append(derivative(carried, other))
        return mobility, drift

    def _along(self, vector: Sequence[Expr]) -> Expr:
        return sum((part * float(share) for part, share in zip(vector, self._axis, strict=False)), ZERO)


def named_habitats(model: Model) -> list[str]:
    """The habitats in which every table of the model has a value, `default` first if it is one."""
    exprs = (expr for _, expr in model.expressions() if "habitat" in expr.ops)
    tables = [part.label for expr in exprs for part in walk(expr) if part.op == "habitat"]
    names = dict.fromkeys(["default", *(name for table in tables for name in table)])
    return [name for name in names if all({name, "default"} & {*table} for table in tables)] or ["default"]
