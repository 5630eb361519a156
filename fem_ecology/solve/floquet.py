"""The Floquet exponent of du/dt = A(t) u, where A repeats itself and keeps densities positive."""

from collections.abc import Iterable
from functools import cached_property
from typing import Any, Self

import numpy as np

from fem_ecology.errors import SolverError
from fem_ecology.fem.partition import Floats, Ints
from fem_ecology.solve.matrices import highest
from fem_ecology.solve.mean_season import MeanSeason, Solver
from fem_ecology.solve.multiplier import CONVERGED, MOST_DIRECTIONS, Multiplier, seeded
from fem_ecology.solve.overlap import Overlap
from fem_ecology.solve.plume import HARMLESS
from fem_ecology.solve.refillable import Refillable
from fem_ecology.solve.year import Year

_AGREED = 10 * CONVERGED
_LEAST_OVERLAP = 1e-3
_ROUNDS = 30  # of mending the balance
_UNCONVERGED = (
    "The growth over one period did not converge. If drift outruns diffusion across a cell, use smaller "
    "cells. Otherwise try a smaller landscape, or larger cells."
)


class Floquet:
    """From the fillings that A is `held` at in each half of some spans. Collective.

    They are overwritten, and the frame is rescaled. The answer for `coarser` spans is the first guess, and
    `reshaped` is how far the eigenvector has moved from it.

    If a drift changes with the season, give the `stages` of the own rows. The balance is then mended until
    the left and the right eigenvector overlap, since only then does a small residual mean a small error.
    Where that fails `is_sure` is false, but finer spans may succeed.
    """

    def __init__(
        self, frame: Refillable, held: Iterable[Floats], spans: Floats, solve: Solver, coarser: Self | None,
        stages: Ints | None,
    ) -> None:  # fmt: skip
        self._halves, self._period = np.repeat(spans / 2, 2), float(spans.sum())
        self._comm, self.is_sure = frame.comm, True
        if coarser:
            coarser._year.release()  # its memory is needed
            coarser._rights = []
        held = [*held]
        self._mean: MeanSeason = (
            coarser._mean if coarser else MeanSeason(frame, held, self._halves, solve, stages)
        )
        balance, self._right = self._mean.balance, frame.matrix.createVecLeft()
        earlier = coarser if coarser and self._mean.still_suits(held, self._halves) else None
        self._right.array[:] = np.abs(earlier._right.array_r if earlier else self._mean.right)
        self._least: float = earlier._least if earlier else _LEAST_OVERLAP
        self._left: Any = earlier._left if earlier else None
        image = self._begin(held)
        multiplier = (
            self._required(self._right, False, image) if stages is None else self._balanced(held, image)
        )
        self.value = float((np.log(multiplier) + self._gain) / self._period)
        earlier = earlier if balance is self._mean.balance else None
        self.reshaped: float = (self._right - earlier._right).norm() if earlier else np.inf

    def maps(self, mass: Floats) -> tuple[Floats, Floats]:
        """Over a period, the mean of the density, and the exponent's sensitivity to each diagonal entry."""
        if self._left is None:
            self._required(self._guess_left(), True, None)
        # In the middle of a span either vector is only of order two, but their errors cancel in the product.
        products = map(np.multiply, self._rights[::-1], self._year.course(self._left, True))
        return self._density(mass, 1), self._over_time(products, 1, self._halves[::-1])

    def blur(self, mass: Floats) -> float:
        """How far the mean density moves if the spans are read in pairs, as a share of its peak."""
        fine, coarse = self._density(mass, 1), self._density(mass, 2)
        return highest(self._right, np.abs(fine - coarse)) / highest(self._right, fine)

    def _density(self, mass: Floats, stride: int) -> Floats:
        balance = self._mean.balance
        unbalance = np.exp(balance - highest(self._right, balance))
        densities = (u * unbalance for u in self._rights[:: 2 * stride])
        return self._over_time(densities, mass, self._halves.reshape(-1, 2 * stride).sum(axis=1))

    def _over_time(self, shapes: Iterable[Floats], weights: Any, spans: Floats) -> Floats:
        """The mean of the shapes at the ends of some spans, each scaled to a weighted sum of 1."""
        found = np.zeros(self._right.local_size)
        for share, shape in zip(np.convolve(spans / self._period, [0.5, 0.5]), shapes, strict=True):
            found += share / self._comm.allreduce((shape * weights).sum()) * shape
        return found

    @cached_property
    def _rights(self) -> list[Floats]:
        return [*self._year.course(self._right, False)]

    def _begin(self, held: list[Floats]) -> Any:
        """Make the year, and return its image of the first guess."""
        trial = seeded(self._right).copy()
        self._year: Year = Year(self._mean.recurrence, held, self._halves, trial)
        self._gain = self._year.gain
        # Until the guess has the right shape, its gain may be off by more than a number holds.
        for _ in range(MOST_DIRECTIONS):
            if trial.dot(self._right) > 0.5:
                break
            trial.copy(self._right)
            self._gain = self._year.apply(trial)
        return trial

    def _guess_left(self) -> Any:
        if self._left is None:
            # The seasons favour much the same places on both sides, but drift does not.
            ratio = (np.abs(self._mean.left) + CONVERGED) / (np.abs(self._mean.right) + CONVERGED)
            self._left = self._right.duplicate()
            self._left.array[:] = np.abs(self._right.array_r) * ratio
        return seeded(self._left)

    def _balanced(self, held: list[Floats], image: Any) -> float:
        """The largest multiplier, with both of its eigenvectors."""
        is_thorough, may_ease, before, overlaps = False, True, np.full(2, np.nan), list[float]()
        for _ in range(_ROUNDS):
            multiplier = self._dominant(self._right, False, image, is_thorough)
            twin = self._dominant(self._guess_left(), True, None, is_thorough)
            self._rights = [*self._year.course(self._right, False)]
            overlap = Overlap(self._right, self._rights[::-1], self._year.course(self._left, True))
            gains = np.log([one if one > 0 else np.nan for one in (multiplier, twin)]) + self._gain
            # If the population moves to and fro, no balance suits all seasons. Two that agree must do.
            if np.max([np.ptp(gains) / 5, *np.abs(gains - before)]) < _AGREED * (1 + abs(gains[0])):
                self._least = min(self._least, overlap.least / 100)
            change, before = overlap.change(self._least, self._mean.balance), gains
            if min(multiplier, twin) > 0:
                if change is None:
                    return self._from_both_sides() if overlap.least > _LEAST_OVERLAP else multiplier
                overlaps.append(overlap.least)
                if len(overlaps) > 3 and overlap.least < min(2 * overlaps[-4], self._least):
                    self.is_sure = False
                    return multiplier
            elif change is None and is_thorough:
                if abs(multiplier + twin) < _AGREED * multiplier:  # only the left one is a mixture
                    return multiplier
                if not may_ease:
                    break
                change, may_ease = self._mean.eased(), False
            is_thorough = change is None
            image = None if change is None else self._rebalance(change, held, abs(multiplier) or 1)
        raise SolverError(_UNCONVERGED)

    def _rebalance(self, change: Floats, held: list[Floats], multiplier: float) -> Any:
        """Returns what `_begin` does."""
        self._year.release()
        self._mean.rebalance(change, held, (np.log(multiplier) + self._gain) / self._period)
        for vector, logarithms in ((self._right, -change), (self._left, change)):
            vector.array[:] = np.abs(vector.array_r) * np.exp(logarithms.clip(max=HARMLESS))
        return self._begin(held)

    def _from_both_sides(self) -> float:
        """The multiplier, with an error that is the product of the two eigenvectors'."""
        gain = self._year.apply(image := self._right.copy())
        return float(np.exp(gain - self._gain) * self._left.dot(image) / self._left.dot(self._right))

    def _required(self, vector: Any, transposed: bool, image: Any) -> float:
        if (multiplier := self._dominant(vector, transposed, image, is_thorough=True)) <= 0:
            raise SolverError(_UNCONVERGED)
        return multiplier

    def _dominant(self, vector: Any, transposed: bool, image: Any, is_thorough: bool) -> float:
        return Multiplier(self._year, self._gain, self._mean, transposed).find(vector, image, is_thorough)
