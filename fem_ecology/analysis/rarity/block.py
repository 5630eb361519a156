"""The part of the linearised equations that belongs to the rare species."""

from functools import cached_property
from typing import Any

import numpy as np

from fem_ecology.errors import InputError
from fem_ecology.fem.assembled import Assembled
from fem_ecology.fem.equations import Equations
from fem_ecology.fem.linearity import grow_as_one
from fem_ecology.fem.partition import Floats
from fem_ecology.fem.smearing import smearing, washout_warnings
from fem_ecology.models.calculus import derivative
from fem_ecology.models.expression import Expr
from fem_ecology.parallel import PETSc
from fem_ecology.solve.principal import Principal, principal

_RARE = 1e-30


class Block:
    """The rare species' part of the Jacobian, without the nodes where a boundary holds them at zero."""

    def __init__(self, equations: Equations, rare: list[str]) -> None:
        self._equations, self._space, self.rows = equations, equations.space, np.isin(equations.names, rare)
        self.kept = (self.rows[:, None] & (equations.free > 0)).T
        if not self._space.maxima([self.kept * 1.0])[0] > 0:
            raise InputError("every node lies on a hostile boundary. Use smaller cells.")
        self.mass = np.broadcast_to(self._space.mass[:, None], self.kept.shape)[self.kept]

    def matrix(self, t: float, state: Floats) -> Any:
        """Assembled from the weak form. The next call overwrites it."""
        self._operator.jacobian(t, state, into=self._whole)
        self._whole.createSubMatrix(self._indices, self._indices, self.pattern)
        self.require_slopes(t, state, self.pattern.norm())
        return self.pattern

    def principal(self, matrix: Any) -> Principal:
        """That of such a matrix."""
        return principal(matrix, self.mass, has_stages=int(self.rows.sum()) > 1)

    def require_slopes(self, t: float, state: Floats, total: float) -> None:
        """Refuse slopes that give no growth rate. `total` is some sum of them over all ranks."""
        if not (np.isfinite(total) and grow_as_one(self._equations, t, state, self.rows)):
            raise InputError(
                "the growth per head has no finite value at zero density, or more than one. "
                "Look for a division by a species that is absent, a root or logarithm of one, a jump where "
                "it is zero, or the lesser of two that are rare."
            )

    @cached_property
    def slopes(self) -> list[list[Expr]]:
        """Of each rare species' reaction by each one's mean density, as `Equations.at_nodes` reads them."""
        equations, rare = self._equations, np.flatnonzero(self.rows)
        columns = [(equations.differentiable_reactions[j], equations.names[j]) for j in rare]
        return [[derivative(equations.by_habitat(fs[i]), name) for fs, name in columns] for i in rare]

    @cached_property
    def pattern(self) -> Any:
        """A matrix with the entries that `matrix` has."""
        self._whole.assemble()
        return self._whole.createSubMatrix(self._indices, self._indices)

    @cached_property
    def _operator(self) -> Assembled:
        return Assembled(self._equations)

    @cached_property
    def _whole(self) -> Any:
        return self._operator.matrix()

    @cached_property
    def _indices(self) -> Any:
        indices = self._whole.getOwnershipRange()[0] + np.flatnonzero(self.kept)
        return PETSc.IS().createGeneral(indices.astype(PETSc.IntType), self._space.comm)

    def maps(self, density: Floats, sensitivity: Floats) -> tuple[Floats, Floats]:
        maps = np.zeros((2, *self.kept.shape))
        maps[:, self.kept] = np.maximum([density, sensitivity / self.mass], 0)
        first, second = (one.T[self.rows] / self._space.integrals(one.T).sum() for one in maps)
        return first, second

    def residents(self, totals: Floats) -> dict[str, float]:
        each = zip(self._equations.names, totals.tolist(), self.rows, strict=True)
        return {name: total for name, total, rare in each if not rare}

    def warnings(self, state: Floats, density: Floats, spans: Floats | None = None) -> list[str]:
        """Of cells that are too large for the drift, given the residents, the density and any slices."""
        equations, state, period = self._equations, state.copy(), 0.0 if spans is None else spans.sum()
        state[self.rows] = _RARE * density
        rare = {equations.names[index]: index for index in np.flatnonzero(self.rows).tolist()}
        added = {name: smearing(equations, i, period or 1.0, state, spans)[0] for name, i in rare.items()}
        # Nothing then moves upstream, so all nodes of an even habitat grow alike, and rounding picks one.
        harm = " and may spoil the map of what helps" * bool(period)
        return [*washout_warnings(equations, rare, spans)] + [
            f"The mesh adds diffusion worth {share:.0%} of the movement of '{name}', which changes "
            f"its growth rate{harm}. Smaller cells add less."
            for name, share in added.items()
            if share > 0.05
        ]
