"""Gives a model's symbols their meaning in UFL, on this rank's DOLFINx mesh."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import ufl

from fem_ecology.fem.elements import Elements, fem
from fem_ecology.fem.equations import Equations
from fem_ecology.fem.laws import Movement
from fem_ecology.fem.partition import Floats
from fem_ecology.models.evaluate import ARITHMETIC, Table, fold
from fem_ecology.models.expression import COMPARISONS, ONE, Expr, in_habitat, rewrite
from fem_ecology.models.species import Boundary, Tensor


def _as_number(comparison: Callable[[Any, Any], Any]) -> Callable[[Any, Any], Any]:
    return lambda a, b: ufl.conditional(comparison(a, b), 1.0, 0.0)


_LUMPED = {"quadrature_degree": 1, "quadrature_rule": "vertex"}
_UFL: Table = {
    **ARITHMETIC,
    **{op: _as_number(getattr(ufl, op)) for op in COMPARISONS},
    **{op: getattr(ufl, op) for op in ("exp", "sqrt", "sin", "cos")},
    # UFL's derivative of tanh divides one cosh by another, which overflows.
    "tanh": lambda a: ufl.tanh(ufl.max_value(-40.0, ufl.min_value(40.0, a))),
    "log": ufl.ln,
    "abs": lambda a: a if isinstance(a, ufl.classes.Abs) else abs(a),  # UFL makes ||a|| its own operand
    "min": ufl.min_value,
    "max": ufl.max_value,
    "where": lambda condition, a, b: ufl.conditional(ufl.ne(condition, 0), a, b),
}


class Symbols:
    """The constants, functions and measures of one form. Numbers are constants, so they recompile nothing."""

    def __init__(self, equations: Equations) -> None:
        self.equations, self.space = equations, equations.space
        self.elements = Elements.of(self.space)
        self.mesh = self.elements.mesh
        # Each rule gets a label, and so a kernel, of its own. In a shared one, FFCx may take a value at the
        # middle of a cell for a constant, and use it at the vertices too.
        cells = np.arange(len(self.space.part.cells), dtype=np.int32)
        whole = [(0, cells), (1, cells)]
        self.dx = ufl.Measure("dx", self.mesh, 0, {"quadrature_degree": 1}, whole)
        self.dx_lumped = ufl.Measure("dx", self.mesh, 1, _LUMPED, whole)
        self.normal = ufl.FacetNormal(self.mesh)
        self.still = ufl.zero(self.space.dimension)
        self.side_entities: list[tuple[int, Any]] = []
        self._terminals: dict[Any, Any] = {}
        self._updates: list[Callable[[float], None]] = []

    def at_nodes(self, w: Sequence[Any], exprs: Sequence[Expr]) -> list["Habitat"]:
        """The habitats that some expressions tell apart, for vertex quadrature."""
        return self._habitats("nodes", w, exprs)

    def in_cells(self, w: Sequence[Any], exprs: Sequence[Expr]) -> list["Habitat"]:
        """The same, for quadrature at the middle of each cell."""
        return self._habitats("cells", w, exprs)

    def open_sides(self, law: Movement) -> Iterator[tuple[ufl.Measure, Boundary]]:
        """The measure and the condition of each side that lets the species out."""
        lumped = _LUMPED if self.space.dimension == 2 else {}
        for index, (facets, condition) in enumerate(self.equations.facets(law)):
            if condition.kind == "loss" or (condition.kind == "outflow" and law.is_carried):
                if (law, index) not in self._terminals:
                    label = len(self.side_entities)
                    self.side_entities.append((label, self.elements.facet_entities(facets)))
                    self._terminals[law, index] = ufl.Measure(
                        "ds", self.mesh, label, lumped, self.side_entities
                    )
                yield self._terminals[law, index], condition

    def unless_held(self, index: int, term: Any) -> Any:
        """A species' term, left out where a boundary holds it, since it may be 0/0 there. Collective."""
        if not self.equations.each[index].held:
            return term
        free = self.equations.free[index, None].astype(float)
        at_nodes = self.function(f"free {index}", "nodes", lambda _: self.space.part.with_ghosts(free)[0])
        return ufl.conditional(at_nodes > 0.5, term, 0)

    def set_time(self, t: float) -> None:
        """Bring everything that changes in time to `t`."""
        for update in self._updates:
            update(t)

    def terminal(self, part: Expr, where: str) -> Any:
        """What stands for a number, or for a symbol that is not a species."""
        coefficients = self.equations.coefficients
        if part.op == "symbol" and part.label in coefficients.spatial:
            return self.function(part, where, lambda t: coefficients.values(t, where)[part.label])
        if part not in self._terminals:
            value = part.label if part.op == "number" else coefficients.scalars(0.0)[part.label]
            constant = self._terminals[part] = fem.Constant(self.mesh, np.float64(value))
            if not coefficients.is_fixed(part):
                self._updates.append(lambda t: constant.value.fill(coefficients.scalars(t)[part.label]))
        return self._terminals[part]

    def function(self, key: Expr | str, where: str, values: Callable[[float], Floats]) -> Any:
        """A function with values at `"nodes"` or in `"cells"`, kept up to date if `key` changes."""
        if (key, where) not in self._terminals:
            function, assign = self.elements.function(where)
            assign(values(0.0))
            self._terminals[key, where] = function
            if isinstance(key, Expr) and not self.equations.coefficients.is_fixed(key):
                self._updates.append(lambda t: assign(values(t)))
        return self._terminals[key, where]

    def _habitats(self, where: str, w: Sequence[Any], exprs: Sequence[Expr]) -> list["Habitat"]:
        crowdings = [equation.movement.crowding for equation in self.equations.each] if len(w) else []
        if any("habitat" in expr.ops for expr in [*exprs, *crowdings]):
            return [Habitat(self, where, w, name) for name in self.space.cell_shares]
        return [Habitat(self, where, w, None)]


@dataclass(frozen=True)
class Habitat:
    """Translates expressions to UFL as they read in one habitat, or in all alike if `name` is None."""

    symbols: Symbols
    where: str
    w: Sequence[Any]
    name: str | None

    def __call__(self, expr: Expr | Tensor) -> Any:
        if not isinstance(expr, Expr):
            return ufl.as_matrix([[self(entry) for entry in row] for row in expr])
        expr = in_habitat(expr, self.name or "default")
        return ufl.as_ufl(1) if expr == ONE else fold(rewrite(expr, _fix_exponent), self._leaf, _UFL)

    def at_nodes(self, expr: Expr) -> Any:
        """An expression as it reads at the nodes, and so on the boundary."""
        return replace(self, where="nodes")(expr)

    def vector(self, components: Sequence[Expr]) -> Any:
        """A velocity."""
        return (
            ufl.as_vector([self(component) for component in components]) if components else self.symbols.still
        )

    def gradient(self, cue: Expr, law: Movement) -> Any:
        """The gradient of what a species follows. A map by habitat slopes over the cells at its edges."""
        coefficients, nodal = self.symbols.equations.coefficients, self.symbols.equations.nodal_cues
        if cue in nodal:
            return ufl.grad(self.w[len(coefficients.species) + nodal.index(cue)])
        if cue.names.isdisjoint(coefficients.species):
            return ufl.grad(
                self.symbols.function(cue, "nodes", lambda t: coefficients.mixed(cue, coefficients.values(t)))
            )
        laws = zip(coefficients.species, self.symbols.equations.each, strict=True)
        others = [
            one.movement.crowding for name, one in laws if name in cue.names and one.movement is not law
        ]
        if not any("habitat" in expr.ops for expr in (cue, *others)):
            return ufl.grad(self.at_nodes(cue))
        shares = self.symbols.space.node_shares

        def part_in(name: str) -> Any:
            share = self.symbols.function(name, "nodes", lambda _: shares[name])
            return share * Habitat(self.symbols, "nodes", self.w, name)(cue)

        return ufl.grad(sum(map(part_in, shares)))

    def weighted(self, term: Any) -> Any:
        """A term times the habitat's share of the cell."""
        if self.name is None:
            return term
        share = self.symbols.function(
            self.name, "cells", lambda _: self.symbols.space.cell_shares[str(self.name)]
        )
        return ufl.conditional(share > 0, share * term, 0)  # outside its habitat a term need not be finite

    def _leaf(self, part: Expr) -> Any:
        equations = self.symbols.equations
        if part.op == "exponent":
            return int(part.label) if part.label.is_integer() else part.label
        if part.op == "symbol" and part.label in equations.names:
            index = equations.names.index(part.label)
            return self(equations.each[index].movement.crowding) * self.w[index]
        return self.symbols.terminal(part, self.where)


def _fix_exponent(part: Expr) -> Expr:
    """Keeps the 2 of u^2 a literal, so that UFL multiplies and does not call pow."""
    if part.op == "pow" and part.args[1].op == "number":
        return Expr("pow", (part.args[0], Expr("exponent", label=part.args[1].label)))
    return part
