"""The largest multiplier of a year, and its eigenvector."""

from typing import Any

import numpy as np

from fem_ecology.parallel import PETSc
from fem_ecology.solve.mean_season import MeanSeason
from fem_ecology.solve.principal import SLEPc
from fem_ecology.solve.resolvent import seek
from fem_ecology.solve.year import Year

CONVERGED = 1e-6
MOST_DIRECTIONS = 40
_PATIENCE = 4  # periods, before a new factorisation is worth its cost
_SEEDING = 1e-2  # of a first guess, spread everywhere: the seasons may favour a place that it leaves empty


def seeded(vector: Any) -> Any:
    """The same vector, of length 1 and nowhere zero."""
    vector.normalize()
    vector.shift(_SEEDING / vector.size**0.5)
    vector.normalize()
    return vector


class Multiplier:
    """That of a year or of its transpose, divided by exp(`gain`) so that a number holds it. Collective."""

    def __init__(self, year: Year, gain: float, mean: MeanSeason, transposed: bool) -> None:
        self._year, self._gain, self._mean, self._transposed = year, gain, mean, transposed
        self._period = mean.period

    def mult(self, _: Any, given: Any, wanted: Any) -> None:
        """One period, as PETSc asks of a matrix."""
        given.copy(wanted)
        gain = self._year.apply(wanted, self._transposed)
        wanted.scale(np.exp(gain - self._gain))

    def find(self, vector: Any, image: Any, is_thorough: bool) -> float:
        """The largest multiplier. Its eigenvector replaces the guess, whose image may be None.

        It is 0 if none is found, and negated if the eigenvector has both signs.
        """
        for known in (image, None):
            multiplier = self._davidson(vector, known) or (self._krylov_schur(vector) if is_thorough else 0)
            vector.scale(np.sign(vector.sum()))
            if multiplier > 0 and vector.min()[1] > -0.05 * vector.max()[1]:
                return multiplier
            vector.abs()  # separate places that grow alike can be mixed with either sign
            vector.normalize()
        return -multiplier if multiplier > 0 else 0.0

    def _davidson(self, vector: Any, image: Any) -> float | None:
        """One period barely tells broad shapes apart, so the mean of A does that, as a preconditioner.

        If the seasons changed nothing, a shape that falls behind by x in a period would need its residual
        divided by 1 − exp(−x). That is nearly a factor 1 + 1/x, which takes one direct solve.
        """
        basis, images = list[Any](), list[Any]()
        small, new, residual = np.zeros((MOST_DIRECTIONS,) * 2), vector.copy(), vector.duplicate()
        for last in range(MOST_DIRECTIONS):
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
            if not value.imag and residual.norm() < CONVERGED * value.real:
                return float(value.real)
            if last == _PATIENCE and value.real > 0 and residual.norm() > 100 * CONVERGED * value.real:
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
        eps.setTolerances(CONVERGED, 200)
        vector.abs()
        eps.setInitialSpace(seeded(vector))
        seek(eps)
        if not eps.getConverged() or not (value := eps.getEigenvalue(0)).real > abs(value.imag):
            return np.nan
        eps.getEigenvector(0, vector)
        eps.destroy()
        return float(value.real)
