"""Whether species that are all but gone could grow, by their reactions and movement together."""

from functools import cached_property
from typing import Any

import numpy as np

from fem_ecology.fem.assembled import Assembled
from fem_ecology.fem.partition import Floats
from fem_ecology.parallel import PETSc
from fem_ecology.solve.coupling import coupling
from fem_ecology.solve.fading import Flags
from fem_ecology.solve.linear import NEGLIGIBLE, configure


class Prospects:
    """Rare species cannot grow if some positive map of their densities would fall everywhere.

    Solving for the map that falls evenly finds one if there is one. It is kept for as long as it serves.
    """

    def __init__(self, operator: Assembled) -> None:
        self._operator, self._space = operator, operator.space
        self._map = np.ones(operator.shape)

    def could_grow(self, t: float, state: Floats, rare: Flags, levels: Floats) -> bool:
        """Whether any could grow from these `levels`, by a factor of e in a time `t`. Collective."""
        operator, sizes = self._operator, np.maximum(levels / levels[rare].max(), NEGLIGIBLE)
        state = np.where(rare[:, None], levels[:, None], state)
        counted = rare[:, None] & (operator.equations.free > 0)
        matrix, mask = operator.jacobian(t, state, into=self._matrix), operator.vector(counted.astype(float))
        matrix.diagonalScale(mask, mask)
        matrix.scale(-t)
        matrix.shift(1.0)
        matrix.mult(found := operator.vector(self._map), fall := operator.vector())
        doubtful = counted & ~((operator.view(fall.array_r) > 0) & (self._map > 0))
        if self._space.maxima([doubtful])[0] > 0:
            changes = t * operator.equations.reaction_slopes(t, state) * counted * counted[:, None]
            operator.view(fall.array)[:] = counted * sizes[:, None]
            solver = PETSc.KSP().create(self._space.comm)
            solver.setOperators(matrix)
            configure(solver, self._space, lambda: coupling(operator.equations, changes, sizes))
            solver.setFromOptions()
            solver.solve(fall, found)
            self._map = np.where(solver.getConvergedReason() > 0, operator.view(found.array_r), 0)
            solver.destroy()
        for vector in (mask, found, fall):
            vector.destroy()
        return bool(self._space.maxima([counted & ~(self._map > 0)])[0] > 0)

    @cached_property
    def _matrix(self) -> Any:
        return self._operator.matrix()
