"""exp(span × matrix) times a vector, by a Chebyshev series. It takes about √(stiffness) products."""

from functools import lru_cache
from typing import Any

import numpy as np
from scipy.special import ive

from fem_ecology.errors import SolverError
from fem_ecology.fem.partition import Floats
from fem_ecology.parallel import PETSc
from fem_ecology.solve.recurrence import Recurrence

_ACCURACY = 1e-8
_CANCELLING = 1e5  # terms that are this much larger than their sum have lost too many digits
_HEADROOM = 4.0  # of the series' interval above the trial vector's growth, in e-folds
_MOST_PIECES, _STIFFEST = 4096, 1e12


class Exponential:
    """Overwrites the filling. `trial` is a vector like those to come. Collective.

    The series converges for any matrix, and fastest if the eigenvalues lie on its interval. The span is cut
    into pieces if they lie far from it, as in a strong drift.
    """

    def __init__(self, recurrence: Recurrence, filling: Floats, span: float, trial: Any) -> None:
        self._recurrence, self._filling, frame = recurrence, filling, recurrence.frame
        matrix, image = frame.fill(filling), recurrence.total
        matrix.mult(trial, image)
        growth = image.dot(trial) / trial.dot(trial)
        high = min(matrix.getRowSum(image).max()[1], growth + _HEADROOM / span)
        filling[frame.diagonal] -= high
        # This bounds the spectrum, and is not far below it where diffusion is what makes it long.
        reach = max(frame.fill(filling).norm(PETSc.NormType.INFINITY), 1e-3 / span)
        filling[frame.diagonal] += reach / 2
        self._added = reach / 2 - high
        self._gain: float = high * span
        self._scale, self._size, self._pieces = 2 / reach, reach * span / 2, 1

    def apply(self, vector: Any, transposed: bool = False) -> float:
        """Replace a vector by its product, scaled to length 1, and return the logarithm of that scale."""
        self._recurrence.fill(self._filling, transposed)
        while self._pieces <= _MOST_PIECES and self._size < _STIFFEST:
            carried, gain = vector.copy(self._recurrence.total), 0.0
            weights = _weights(self._size / self._pieces)
            for _ in range(self._pieces):
                if not self._sum(weights):
                    break
                gain += np.log(carried.normalize())
            else:
                carried.copy(vector)
                return self._gain + gain
            self._pieces *= 2
        raise SolverError("The seasons are too stiff to follow. Use larger cells where they are smallest.")

    def restore(self) -> None:
        """Put the filling back as it was. That ends its use."""
        self._filling[self._recurrence.frame.diagonal] -= self._added

    def _sum(self, weights: Floats) -> bool:
        """Replace the recurrence's total by its series, and say whether that is accurate."""
        total, tails = self._recurrence.total, 2 * np.cumsum(weights[::-1])[::-1]
        largest = total.norm()
        for order, (before, term) in enumerate(self._recurrence.add_up(self._scale, weights[:-1]), 1):
            if (may_end := order > 1 and tails[order + 1] < _ACCURACY) or order % 8 == 0:
                length, whole = term.norm(), total.norm()
                if not np.isfinite(length + whole):
                    return False
                largest = max(largest, weights[order] * length)
                if may_end and tails[order + 1] * max(length, before.norm()) < _ACCURACY * whole:
                    return bool(largest < _CANCELLING * whole)
        return False


@lru_cache(maxsize=512)
def _weights(size: float) -> Floats:
    return np.asarray(ive(np.arange(int(40 + 30 * size**0.5)), size))
