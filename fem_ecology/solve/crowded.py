"""The search for the rightmost eigenvalues, which on a wide landscape lie close together."""

from typing import Any

import numpy as np

from fem_ecology.errors import SolverError
from fem_ecology.fem.partition import Floats
from fem_ecology.solve.conserved import Conserved
from fem_ecology.solve.principal import SLEPc, inverted
from fem_ecology.solve.resolvent import Jacobian, Resolvent, seek

_CHEAP = 20_000  # unknowns up to which full accuracy is tried first
_TOLERANCES = (1e-3, 1e-5, 1e-7, 1e-9)
_WIDEST, _MOST_ENTRIES = 600, 30_000_000  # of a Krylov basis


def search(
    jacobian: Jacobian, conserved: Conserved, shift: float, start: Any, count: int, may_move: bool
) -> tuple[Any, list[Floats], float]:
    """So many eigenvalues from the right, their vectors, and the first one's error. Collective.

    Only their side of the axis is worth a long wait, so the tolerance is tightened just until that is clear.
    If it `may_move`, the shift goes up to a real cluster. That parts the cluster, but hides any complex pair.
    """
    krylov = _Krylov(jacobian, conserved, shift, start, count)
    if krylov.size <= _CHEAP and (found := krylov.attempt(_TOLERANCES[-1], 25)):
        return *found, float(_TOLERANCES[-1] * np.abs(shift - found[0][:1]).sum())
    for tolerance in _TOLERANCES:
        values, vectors = krylov.insist(tolerance)
        errors = tolerance * np.abs(krylov.shift - values)
        if (errors < 0.1 * np.abs(values.real)).all():
            break
        start.array[:] = sum(vectors)
        if may_move and (np.abs(values.imag) < errors).all() and values[0].real < 0.9 * shift:
            krylov.aim(values[0].real + 5 * errors[0])
            may_move = False
    return values, vectors, float(errors[:1].sum())


class _Krylov:
    """Shift and invert, with a basis that grows as it must."""

    def __init__(
        self, jacobian: Jacobian, conserved: Conserved, shift: float, start: Any, count: int
    ) -> None:
        self._jacobian, self._conserved, self._start = jacobian, conserved, start
        self.size = jacobian.matrix.size[0]
        self._count, self._width = min(count, self.size), min(self.size, 2 * count + 28)
        self.aim(shift)

    def aim(self, shift: float) -> None:
        self.shift, self._resolvent = shift, None  # two sets of factors might not fit in memory
        is_alone = self._jacobian.operator.shape[0] == 1
        self._resolvent = Resolvent(self._jacobian, self._conserved, shift, dominant=is_alone)

    def insist(self, tolerance: float) -> tuple[Any, list[Floats]]:
        widest = min(self.size, _WIDEST, _MOST_ENTRIES // self.size)
        while not (found := self.attempt(tolerance, 150 if self._width < 100 else 40)):
            if self._width >= widest:
                raise SolverError(
                    "The eigenvalues that decide stability did not converge, as too many lie close together. "
                    "Try a smaller landscape, or let every species move a little."
                )
            self._width = min(4 * self._width, widest)
        return found

    def attempt(self, tolerance: float, restarts: int) -> tuple[Any, list[Floats]] | None:
        operator = self._jacobian.operator

        def solve(given: Any, wanted: Any) -> None:
            assert self._resolvent
            operator.view(wanted.array)[:] = self._resolvent(operator.view(given.array_r))

        eps = inverted(self._jacobian.matrix, self.shift, solve, self._start)
        eps.setWhichEigenpairs(SLEPc.EPS.Which.TARGET_REAL)
        eps.setDimensions(self._count, self._width)
        eps.setTolerances(tolerance, restarts)
        seek(eps)
        if eps.getConverged() < self._count:
            return None
        found = np.array([eps.getEigenvalue(i) for i in range(eps.getConverged())], dtype=complex)
        true = np.flatnonzero(np.abs(found) < 0.5 * self._jacobian.holding_rate)
        order = true[np.lexsort((-found[true].imag, -found[true].real))][: self._count]
        vectors = []
        for index in order:
            eps.getEigenvector(index, self._start)
            vectors.append(self._start.array_r.copy())
        return found[order], vectors
