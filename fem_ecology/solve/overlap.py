"""How far the two eigenvectors of a year overlap, and the change of balance that would help."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from fem_ecology.fem.partition import Floats
from fem_ecology.solve.matrices import highest
from fem_ecology.solve.plume import HARMLESS

_TRUSTED = 1e-4  # of an eigenvector's peak


class Overlap:
    """From their shapes at the same moments, each of length 1. `shared` is such a vector. Collective.

    A residual bounds the eigenvalue's error only when divided by the `least` overlap.
    """

    def __init__(self, shared: Any, rights: Iterable[Floats], lefts: Iterable[Floats]) -> None:
        self._shared, self.least, sums = shared, np.inf, np.zeros((2, shared.local_size))
        for right, left in zip(rights, lefts, strict=True):
            sums += np.abs([right, left])
            self.least = min(self.least, shared.comm.tompi4py().allreduce(abs(right) @ abs(left)))
        self._right, self._left = (one / highest(shared, one) for one in sums)

    def change(self, enough: float, balance: Floats) -> Floats | None:
        """None if none is needed. The `balance` is also kept from turning errors into the density."""
        if not self.least > enough:
            return np.asarray(np.log((self._right + _TRUSTED) / (self._left + _TRUSTED)) / 2)
        trusted = self._right > _TRUSTED
        peak = highest(self._shared, balance[trusted] + np.log(self._right[trusted]))
        return np.minimum(peak - balance, 0) if highest(self._shared, balance) > peak + HARMLESS else None
