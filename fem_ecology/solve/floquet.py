"""The Floquet exponent of du/dt = A(t) u, where A repeats itself and keeps densities positive."""

from collections.abc import Callable, Iterable, Iterator
from functools import cached_property
from typing import Any, Self

import numpy as np

from fem_ecology.errors import SolverError
from fem_ecology.fem.partition import Floats
from fem_ecology.parallel import PETSc
from fem_ecology.solve.exponential import Exponential
from fem_ecology.solve.matrices import highest, rescale
from fem_ecology.solve.principal import Principal, SLEPc
from fem_ecology.solve.recurrence import Recurrence
from fem_ecology.solve.refillable import Refillable
from fem_ecology.solve.resolvent import factorised

_CONVERGED = 1e-6
_MOST_DIRECTIONS = 40
_PATIENCE = 4  # periods, before a new factorisation is worth its cost
_SEEDING = 1e-2  # of a first guess, spread everywhere: the seasons may favour a place that it leaves empty

type Solver = Callable[[Any], Principal]  # for a matrix that does not change


class Floquet:
    """From the fillings that A is `held` at in each half of some spans. Collective.

    They are overwritten, and the frame is rescaled. The answer for `coarser` spans is the first guess, and
    `reshaped` is how far the eigenvector has moved from it.
    """

    def __init__(
        self, frame: Refillable, held: Iterable[Floats], spans: Floats, solve: Solver, coarser: Self | None
    ) -> None:
        self._halves, self._period = np.repeat(spans / 2, 2), float(spans.sum())
        self._comm = frame.matrix.comm.tompi4py()
        if coarser:
            coarser._steps, coarser._rights = [], []  # their memory is needed
        held = [*held]
        self._mean: _Mean = coarser._mean if coarser else _Mean(frame, held, self._halves, solve)
        self._recurrence: Recurrence = coarser._recurrence if coarser else Recurrence(frame)
        self._average = self._mean.principal
        self._right = frame.matrix.createVecLeft()
        self._right.array[:] = np.abs(coarser._right.array_r if coarser else self._average.right)
        self._steps: list[Exponential] = []
        trial, self._gain = self._seed(self._right).copy(), 0.0
        for filling, span in zip(held, self._halves, strict=True):
            self._steps.append(Exponential(self._recurrence, filling, span, trial))
            self._gain += self._steps[-1].apply(trial)
        # Until the guess has the right shape, its gain may be off by more than a number holds.
        for _ in range(_MOST_DIRECTIONS):
            if trial.dot(self._right) > 0.5:
                break
            trial.copy(self._right)
            self._gain = sum(step.apply(trial) for step in self._steps)
        self.value = float((np.log(self._dominant(self._right, False, trial)) + self._gain) / self._period)
        self.reshaped: float = (self._right - coarser._right).norm() if coarser else np.inf

    def maps(self, mass: Floats) -> tuple[Floats, Floats]:
        """Over a period, the mean of the density, and the exponent's sensitivity to each diagonal entry."""
        left = self._right.duplicate()
        # The seasons favour much the same places on both sides, but drift does not.
        ratio = (np.abs(self._average.left) + _CONVERGED) / (np.abs(self._average.right) + _CONVERGED)
        left.array[:] = np.abs(self._right.array_r) * ratio
        self._dominant(self._seed(left), True, None)
        # In the middle of a span either vector is only of order two, but their errors cancel in the product.
        products = map(np.multiply, self._rights[::-1], self._course(left, True))
        return self._density(mass, 1), self._over_time(products, 1, self._halves[::-1])

    def blur(self, mass: Floats) -> float:
        """How far the mean density moves if the spans are read in pairs, as a share of its peak."""
        fine, coarse = self._density(mass, 1), self._density(mass, 2)
        return highest(self._right, np.abs(fine - coarse)) / highest(self._right, fine)

    def _density(self, mass: Floats, stride: int) -> Floats:
        balance = self._average.balance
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
        return [*self._course(self._right, False)]

    def mult(self, _: Any, given: Any, wanted: Any) -> None:
        """One period, less the gain of the first guess, as PETSc asks of a matrix."""
        given.copy(wanted)
        steps = self._steps[::-1] if self._transposed else self._steps
        gain = sum(step.apply(wanted, self._transposed) for step in steps)
        wanted.scale(np.exp(gain - self._gain))

    def _seed(self, vector: Any) -> Any:
        vector.normalize()
        vector.shift(_SEEDING / vector.size**0.5)
        vector.normalize()
        return vector

    def _course(self, start: Any, transposed: bool) -> Iterator[Floats]:
        """The shape at the start, and after each half of a span: backwards in time if `transposed`."""
        vector = start.copy()
        yield vector.array_r.copy()
        for step in self._steps[::-1] if transposed else self._steps:
            step.apply(vector, transposed)
            yield vector.array_r.copy()

    def _dominant(self, vector: Any, transposed: bool, image: Any) -> float:
        """The largest multiplier. Its eigenvector replaces the guess in `vector`, whose image may be None."""
        self._transposed = transposed
        for known in (image, None):
            multiplier = self._davidson(vector, known) or self._krylov_schur(vector)
            vector.scale(np.sign(vector.sum()))
            if multiplier > 0 and vector.min()[1] > -0.05 * vector.max()[1]:
                return multiplier
            vector.abs()  # separate places that grow alike can be mixed with either sign
            vector.normalize()
        raise SolverError(
            "The growth over one period did not converge. Try a smaller landscape, or larger cells."
        )

    def _davidson(self, vector: Any, image: Any) -> float | None:
        """One period barely tells broad shapes apart, so the mean of A does that, as a preconditioner.

        If the seasons changed nothing, a shape that falls behind by x in a period would need its residual
        divided by 1 − exp(−x). That is nearly a factor 1 + 1/x, which takes one direct solve.
        """
        basis, images = list[Any](), list[Any]()
        small, new, residual = np.zeros((_MOST_DIRECTIONS,) * 2), vector.copy(), vector.duplicate()
        for last in range(_MOST_DIRECTIONS):
            if last or image is None:
                self.mult(None, new, image := new.duplicate())
            basis.append(new)
            images.append(image)
            small[: last + 1, last], small[last, : last + 1] = image.mDot(basis), new.mDot(images)
            if not np.isfinite(small).all():
                return None
            values, shapes = np.linalg.eig(small[: last + 1, : last + 1])
            value, shape = values[best := np.argmax(values.real)], shapes[:, best].real
            vector.set(0.0)
            vector.maxpy(shape, basis)
            residual.axpby(-value.real, 0.0, vector)
            residual.maxpy(shape, images)
            if not value.imag and residual.norm() < _CONVERGED * value.real:
                return float(value.real)
            if last == _PATIENCE and value.real > 0 and residual.norm() > 100 * _CONVERGED * value.real:
                self._mean.aim_at((np.log(value.real) + self._gain) / self._period)
            self._mean.solve(residual, new := vector.duplicate(), self._transposed)
            new.aypx(1 / self._period, residual)
            for _ in range(2):
                new.maxpy(-new.mDot(basis), basis)
                if not new.normalize():
                    return None
        return None

    def _krylov_schur(self, vector: Any) -> float:
        """Slower, but it needs no likeness between the period and its mean. NaN if it fails."""
        eps, sizes = SLEPc.EPS().create(vector.comm), (vector.sizes, vector.sizes)
        eps.setOperators(PETSc.Mat().createPython(sizes, self, comm=vector.comm))
        eps.setProblemType(SLEPc.EPS.ProblemType.NHEP)
        eps.setDimensions(1, min(20, vector.size))
        eps.setTolerances(_CONVERGED, 200)
        vector.abs()
        eps.setInitialSpace(self._seed(vector))
        eps.solve()
        if not eps.getConverged() or not (value := eps.getEigenvalue(0)).real > abs(value.imag):
            return np.nan
        eps.getEigenvector(0, vector)
        eps.destroy()
        return float(value.real)


class _Mean:
    """The mean of A over the period, and direct solves with it."""

    def __init__(self, frame: Refillable, fillings: list[Floats], spans: Floats, solve: Solver) -> None:
        self._period, mean = spans.sum(), np.zeros(frame.length)
        for filling, span in zip(fillings, spans, strict=True):
            mean += span / self._period * filling
        self._matrix = frame.fill(mean).copy()
        self.principal = solve(self._matrix)
        frame.rescale(self.principal.balance, fillings)
        rescale(self._matrix, self.principal.balance)
        self._ksp, self._aimed = self.principal.resolvent or self._factorised(0.0), False

    def solve(self, given: Any, wanted: Any, transposed: bool) -> None:
        (self._ksp.solveTranspose if transposed else self._ksp.solve)(given, wanted)

    def aim_at(self, exponent: float) -> None:
        """Once, move the shift as far from the mean's own rate as the seasons call for."""
        if not self._aimed:
            self._ksp.destroy()
            self._ksp, self._aimed = self._factorised(2 * abs(exponent - self.principal.value)), True

    def _factorised(self, above: float) -> Any:
        return factorised(self._matrix, self.principal.value + above + 1e-3 / self._period, True)
