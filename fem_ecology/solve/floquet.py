"""The Floquet exponent of du/dt = A(t) u, where A repeats itself and keeps densities positive."""

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from fem_ecology.errors import SolverError
from fem_ecology.fem.partition import Floats
from fem_ecology.parallel import PETSc
from fem_ecology.solve.exponential import Exponential
from fem_ecology.solve.principal import SLEPc, principal, rescale
from fem_ecology.solve.resolvent import factorised

_CONVERGED = 1e-6
_MOST_DIRECTIONS = 40
_PATIENCE = 4  # periods, before a new factorisation is worth its cost
_SEEDING = 1e-2  # of a first guess, spread everywhere: the seasons may favour a place that it leaves empty
GAUSS = 0.5 + np.array([-1, 1]) / 12**0.5
_LEAN = 3**-0.5 - 0.5


def sample_times(spans: Floats) -> Floats:
    """When `Floquet` needs A: at the two Gauss points of each span."""
    return np.ravel((np.cumsum(spans) - spans)[:, None] + spans[:, None] * GAUSS)


class Floquet:
    """From A at the `sample_times` of some spans. The matrices are overwritten. Collective.

    Each span takes two exponentials, by the commutator-free Magnus method of order four. The answer for
    `coarser` spans is the first guess, and `reshaped` is how far the eigenvector has moved from it.
    """

    def __init__(
        self, matrices: Iterable[Any], spans: Floats, mass: Floats, coarser: "Floquet | None"
    ) -> None:
        self._halves, self._period, self._mass = np.repeat(spans / 2, 2), float(spans.sum()), mass
        if coarser:
            coarser._steps.clear()  # their memory is needed
        held = [*_leaning(iter(matrices), spans)]
        self._mean: _Mean = coarser._mean if coarser else _Mean(held, self._halves, mass)
        self._average = self._mean.principal
        self._right = held[0].createVecLeft()
        self._right.array[:] = np.abs(coarser._right.array_r if coarser else self._average.right)
        self._steps: list[Exponential] = []
        trial, self._gain = self._seed(self._right).copy(), 0.0
        work = [trial.duplicate() for _ in range(4)]
        for matrix, span in zip(held, self._halves, strict=True):
            rescale(matrix, self._average.balance)
            self._steps.append(Exponential(matrix, span, trial, work))
            self._gain += self._steps[-1].apply(trial)
        # Until the guess has the right shape, its gain may be off by more than a number holds.
        for _ in range(_MOST_DIRECTIONS):
            if trial.dot(self._right) > 0.5:
                break
            trial.copy(self._right)
            self._gain = sum(step.apply(trial) for step in self._steps)
        self.value = float((np.log(self._dominant(self._right, False, trial)) + self._gain) / self._period)
        self.reshaped: float = (self._right - coarser._right).norm() if coarser else np.inf

    def maps(self) -> tuple[Floats, Floats]:
        """Over a period, the mean of the density, and the exponent's sensitivity to each diagonal entry."""
        left, total = self._right.duplicate(), self._right.duplicate()
        # The seasons favour much the same places on both sides, but drift does not.
        ratio = (np.abs(self._average.left) + _CONVERGED) / (np.abs(self._average.right) + _CONVERGED)
        left.array[:] = np.abs(self._right.array_r) * ratio
        self._dominant(self._seed(left), True, None)
        rights, lefts = self._course(self._right, False), self._course(left, True)[::-1]
        total.array[:] = self._average.balance
        unbalance = np.exp(self._average.balance - total.max()[1])

        def mean(values: Iterable[Floats], weights: Any, spans: Floats) -> Floats:
            found = np.zeros(len(unbalance))
            trapezium = np.convolve(spans / self._period, [0.5, 0.5])
            for share, value in zip(trapezium, values, strict=True):
                total.array[:] = value * weights
                found += share * value / total.sum()
            return found

        # In the middle of a span either vector is only of order two, but their errors cancel in the product.
        density = mean((u * unbalance for u in rights[::2]), self._mass, 2 * self._halves[::2])
        return density, mean(map(np.multiply, rights, lefts), 1, self._halves)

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

    def _course(self, start: Any, transposed: bool) -> list[Floats]:
        """The shape at the start, and after each half of a span: backwards in time if `transposed`."""
        vector = start.copy()
        found = [vector.array_r.copy()]
        for step in self._steps[::-1] if transposed else self._steps:
            step.apply(vector, transposed)
            found.append(vector.array_r.copy())
        return found

    def _dominant(self, vector: Any, transposed: bool, image: Any) -> float:
        """The largest multiplier. Its eigenvector replaces the guess in `vector`, whose image may be None."""
        self._transposed = transposed
        multiplier = self._davidson(vector, image) or self._krylov_schur(vector)
        vector.scale(np.sign(vector.sum()))
        if not (multiplier > 0 and vector.min()[1] > -0.05 * vector.max()[1]):
            raise SolverError(
                "The growth over one period did not converge. Try a smaller landscape, or larger cells."
            )
        return multiplier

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

    def __init__(self, matrices: list[Any], spans: Floats, mass: Floats) -> None:
        self._matrix, self._period = matrices[0].duplicate(), spans.sum()
        for matrix, span in zip(matrices, spans, strict=True):
            self._matrix.axpy(span / self._period, matrix, PETSc.Mat.Structure.SAME)
        self.principal = principal(self._matrix, mass)
        self._ksp, self._aimed = self.principal.resolvent, False

    def solve(self, given: Any, wanted: Any, transposed: bool) -> None:
        (self._ksp.solveTranspose if transposed else self._ksp.solve)(given, wanted)

    def aim_at(self, exponent: float) -> None:
        """Once, move the shift as far from the mean's own rate as the seasons call for."""
        if not self._aimed:
            rate, self._aimed = self.principal.value, True
            self._ksp.destroy()
            rescale(self._matrix, self.principal.balance)
            self._ksp = factorised(self._matrix, rate + 2 * abs(exponent - rate) + 1e-3 / self._period, True)


def _leaning(matrices: Iterator[Any], spans: Floats) -> Iterator[Any]:
    """What A is held at in each half of a span: its value at a Gauss point, leaning away from the other."""
    for span in spans:
        first, second = next(matrices), next(matrices)
        gap = first.copy()
        gap.axpy(-1.0, second, PETSc.Mat.Structure.SAME)
        # Movement that all but stops within a span would be leant into diffusing backwards, which blows up.
        # Without leaning the order is two.
        here, there = first.getDiagonal(), second.getDiagonal()
        higher = np.maximum(here.array_r, there.array_r)
        here.array[:] = _LEAN * np.abs(here.array_r - there.array_r) + np.minimum(higher, 0)
        if here.max()[1] * span < 1:
            first.axpy(_LEAN, gap, PETSc.Mat.Structure.SAME)
            second.axpy(-_LEAN, gap, PETSc.Mat.Structure.SAME)
        yield from (first, second)
