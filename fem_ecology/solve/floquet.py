"""The Floquet exponent of du/dt = A(t) u, where A repeats itself and keeps densities positive."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from fem_ecology.errors import SolverError
from fem_ecology.fem.partition import Floats
from fem_ecology.parallel import PETSc
from fem_ecology.solve.principal import Principal, SLEPc, principal, rescale

_CONVERGED = 1e-6


class Floquet:
    """For A held at each matrix for its span of time. The matrices are overwritten. Collective.

    Each exponential is divided by its gain on a trial vector, so that nothing overflows in a long period.
    The answer for `coarser` spans is the first guess.
    """

    def __init__(
        self, matrices: Sequence[Any], spans: Floats, mass: Floats, coarser: "Floquet | None"
    ) -> None:
        self._matrices, self._spans, self._mass = matrices, spans, mass
        self._average: Principal = coarser._average if coarser else self._of_the_mean()
        for matrix in matrices:
            rescale(matrix, self._average.balance)
        self._right, self._image = matrices[0].createVecs()
        self._right.array[:] = np.abs(coarser._right.array_r if coarser else self._average.right)
        self._function = SLEPc.MFN().create(self._right.comm)
        self._function.setType("expokit")
        self._function.getFN().setType("exp")
        self._function.setTolerances(1e-8, 100_000)
        # The work grows with the square of this dimension, and a short span needs less of it.
        stiffness = matrices[0].norm(PETSc.NormType.INFINITY) * spans.max()
        self._function.setDimensions(min(int(6 + 2 * stiffness**0.5), 24, self._right.size))

        self._gains = np.zeros(len(spans))
        self._right.normalize()
        for index in range(len(spans)):
            self._carry(index, self._right, False)
            self._gains[index] = np.log(self._right.normalize())
        self.value = float((np.log(self._dominant(self._right, False)) + self._gains.sum()) / spans.sum())

    def maps(self) -> tuple[Floats, Floats]:
        """Over a period, the mean of the density, and the exponent's sensitivity to each diagonal entry."""
        left, total = self._right.duplicate(), self._right.duplicate()
        left.array[:] = np.abs(self._average.left)
        self._dominant(left, True)
        rights, lefts = self._course(self._right, False), self._course(left, True)[::-1]
        total.array[:] = self._average.balance
        unbalance = np.exp(self._average.balance - total.max()[1])

        def mean(values: Iterable[Floats], weights: Any) -> Floats:
            found = np.zeros(len(unbalance))
            trapezium = np.convolve(self._spans / self._spans.sum(), [0.5, 0.5])
            for share, value in zip(trapezium, values, strict=True):
                total.array[:] = value * weights
                found += share * value / total.sum()
            return found

        return mean((u * unbalance for u in rights), self._mass), mean(map(np.multiply, rights, lefts), 1)

    def mult(self, _: Any, given: Any, wanted: Any) -> None:
        """One period, as PETSc asks of a matrix."""
        wanted.array[:] = self._course(given, self._transposed)[-1]

    def _of_the_mean(self) -> Principal:
        mean = self._matrices[0].duplicate()
        for matrix, span in zip(self._matrices, self._spans, strict=True):
            mean.axpy(span / self._spans.sum(), matrix)
        return principal(mean, self._mass)

    def _course(self, start: Any, transposed: bool) -> list[Floats]:
        """The vector at the start, and after each span: backwards in time if `transposed`."""
        vector, order = start.copy(), range(len(self._spans))
        found = [vector.array_r.copy()]
        for index in order[::-1] if transposed else order:
            self._carry(index, vector, transposed)
            found.append(vector.array_r.copy())
        return found

    def _dominant(self, vector: Any, transposed: bool) -> float:
        """The largest multiplier. Its eigenvector replaces the guess in `vector`."""
        self._transposed, image, before = transposed, vector.duplicate(), np.inf
        vector.normalize()
        while True:  # repeating the period is the quickest way, for as long as it converges well
            self.mult(None, vector, image)
            multiplier = float(image.normalize())
            residual = (image - vector).norm()
            image.copy(vector)
            if residual < _CONVERGED:
                return multiplier
            if not residual < 0.3 * before:
                break
            before = residual
        eps = SLEPc.EPS().create(vector.comm)
        eps.setOperators(PETSc.Mat().createPython(self._matrices[0].sizes, self, comm=vector.comm))
        eps.setProblemType(SLEPc.EPS.ProblemType.NHEP)
        eps.setDimensions(1, min(12, vector.size))
        eps.setTolerances(_CONVERGED, 200)
        eps.setInitialSpace(vector)
        eps.solve()
        if not eps.getConverged() or not (value := eps.getEigenvalue(0)).real > abs(value.imag):
            raise SolverError(
                "The growth over one period did not converge. Try a smaller landscape, or larger cells."
            )
        eps.getEigenvector(0, vector)
        eps.destroy()
        vector.scale(np.sign(vector.sum()))
        return float(value.real)

    def _carry(self, index: int, vector: Any, transposed: bool) -> None:
        function, matrix = self._function, self._matrices[index]
        # SLEPc's solveTranspose would go on using the first matrix that it was given.
        function.setOperator(matrix.transpose(PETSc.Mat()) if transposed else matrix)
        function.getFN().setScale(self._spans[index])
        function.solve(vector, self._image)
        if function.getConvergedReason() <= 0:
            raise SolverError(
                "The seasons are too stiff to follow. Use larger cells where they are smallest."
            )
        self._image.copy(vector)
        vector.scale(np.exp(-self._gains[index]))
