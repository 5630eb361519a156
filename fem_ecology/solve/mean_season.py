"""The mean of a matrix over the seasons: a first guess, a first balance, and a preconditioner."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.linalg import matrix_balance

from fem_ecology.fem.partition import Floats, Ints
from fem_ecology.parallel import PETSc
from fem_ecology.solve.matrices import highest, rescale
from fem_ecology.solve.principal import Principal
from fem_ecology.solve.recurrence import Recurrence
from fem_ecology.solve.refillable import Refillable
from fem_ecology.solve.resolvent import factorised
from fem_ecology.solve.year import Year

_SHARES = (0, 1 / 32, 1 / 16, 1 / 8, 1 / 4, 1 / 2, 3 / 4, 1)
_ALIKE = 0.1  # e-folds in a year
_STIFFER = 4.0  # than with the stages' balance alone, which one that suits the seasons never makes them

type Solver = Callable[[Any], Principal]  # for a matrix that does not change


class MeanSeason:
    """It keeps the frame and some fillings in one `balance`, as in `Principal`. Collective.

    `right` and `left` are guesses at the year's eigenvectors. For a drift that varies, the `stages` of the
    rows are given, and only a share of the mean's own balance is taken: what suits a flood would magnify
    errors without bound in slack water.
    """

    def __init__(
        self, frame: Refillable, fillings: list[Floats], spans: Floats, solve: Solver, stages: Ints | None
    ) -> None:
        self._frame, self.period, mean = frame, spans.sum(), np.zeros(frame.length)
        for filling, span in zip(fillings, spans, strict=True):
            mean += span / self.period * filling
        self._matrix = frame.fill(mean).copy()
        self._value, self.right, self.left, own, self._ksp = solve(self._matrix)
        self.balance, self._above, self._is_aimed = np.zeros(len(own)), 0.0, False
        self._limit = np.inf
        if stages is not None:
            self._base = _by_stage(self._matrix, stages)
            self._rescale(self._base, fillings)
            self._limit = _STIFFER * self._size(fillings)
            self._take_a_share(own, fillings, spans)
        else:
            self._rescale(own, fillings)

    def solve(self, given: Any, wanted: Any, transposed: bool) -> None:
        """With a shift above its eigenvalue, less the mean."""
        shift = self._value + self._above + 1e-3 / self.period
        self._ksp = self._ksp or factorised(self._matrix, shift, dominant=True)
        (self._ksp.solveTranspose if transposed else self._ksp.solve)(given, wanted)

    def aim_at(self, exponent: float) -> None:
        """Once, move the shift as far from the mean's own rate as the seasons call for."""
        if not self._is_aimed:
            self._ksp, self._above, self._is_aimed = None, 2 * abs(exponent - self._value), True

    def rebalance(self, change: Floats, fillings: list[Floats], exponent: float) -> None:
        """Add to the balance, under which the seasons give about this exponent."""
        self._rescale(change, fillings)
        self.right = self.left = np.ones(len(change))
        self._ksp, self._above, self._is_aimed = None, abs(exponent - self._value), False

    def still_suits(self, fillings: list[Floats], spans: Floats) -> bool:
        """Whether the balance is kept. Finer spans may meet a slack that the coarser ones missed."""
        if not (suits := self._limit == np.inf or self._size(fillings) <= self._limit):
            self._take_a_share(self.balance, fillings, spans)
        return suits

    def eased(self) -> Floats:
        """The change that halves the balance of a drift that varies."""
        return (self._base - self.balance) / 2

    def _size(self, fillings: list[Floats]) -> float:
        return float(np.max([self._frame.fill(one).norm(PETSc.NormType.INFINITY) for one in fillings]))

    def _rescale(self, change: Floats, fillings: list[Floats]) -> None:
        self._frame.rescale(change, fillings)
        rescale(self._matrix, change)
        self.balance, self.recurrence = self.balance + change, Recurrence(self._frame)

    def _take_a_share(self, own: Floats, fillings: list[Floats], spans: Floats) -> None:
        """The greatest under which an even population gains about its least in a year.

        That gain is convex in the share, and is the sum of the entries of the year's matrix.
        """
        trial, gains = self._matrix.createVecLeft(), list[float]()
        for share in _SHARES:
            self._rescale(self._base + share * (own - self._base) - self.balance, fillings)
            if share and not self._size(fillings) <= self._limit:
                break
            trial.set(trial.size**-0.5)
            (year := Year(self.recurrence, fillings, spans, trial)).release()
            if gains and year.gain > min(gains) + _ALIKE:
                break
            gains.append(year.gain)
        best = self._base + _SHARES[len(gains) - 1] * (own - self._base)
        self.rebalance(best - self.balance, fillings, gains[-1] / self.period)


def _by_stage(matrix: Any, stages: Ints) -> Floats:
    """A balance that is the same at all nodes, and makes a million eggs count for one adult. Collective."""
    each = [stages == stage for stage in range(int(highest(matrix, stages.astype(float))) + 1)]
    (given, image), ties = matrix.createVecs(), np.empty((len(each),) * 2)
    for column, members in enumerate(each):
        given.array[:] = members
        matrix.mult(given, image)
        ties[:, column] = [max(highest(matrix, np.abs(image.array_r[rows])), 0) for rows in each]
    return np.asarray(np.log(matrix_balance(ties, permute=False, separate=True)[1][0])[stages])
