"""Direct solves with shift − J, on which steady states and eigenvalues both rest.

Iterative methods are unreliable here: near a fold or an unstable state the matrix is singular or indefinite.
"""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np

from fem_ecology.errors import SolverError
from fem_ecology.fem.assembled import Assembled
from fem_ecology.fem.islands import islands
from fem_ecology.fem.linearity import has_slopes
from fem_ecology.fem.partition import Floats
from fem_ecology.parallel import MPI, PETSc, free_dropped

_SMALL = 20_000  # unknowns up to which MUMPS's overhead is most of its time
# PETSc's own factors solve five times as fast as MUMPS's, but do not pivot, and each rank needs them whole.
_COPIED = 500_000  # unknowns times ranks
_OUT_OF_MEMORY = (-5, -7, -13, -19)  # MUMPS's codes
_NUDGE = 1e-10  # of the typical rate: keeps a singular Jacobian solvable, and barely slows Newton's method


def factorised(matrix: Any, shift: float, dominant: bool = False) -> Any:
    """A KSP that solves with shift − matrix, and with its transpose.

    `dominant` promises that the diagonal outweighs the rest, so that no pivoting is needed.
    """
    free_dropped(matrix.comm)
    shifted = matrix.copy()
    shifted.scale(-1.0)
    shifted.shift(shift)
    ksp = PETSc.KSP().create(matrix.comm)
    ksp.setOperators(shifted)
    ksp.setType("preonly")
    pc = ksp.getPC()
    ranks, size = matrix.comm.size, matrix.size[0]
    if dominant and ranks * size <= _COPIED:
        pc.setType("redundant" if ranks > 1 else "lu")
    elif ranks == 1 and size <= _SMALL:
        pc.setType("lu")
        pc.setFactorSolverType("superlu")
    else:
        pc.setType("lu")
        pc.setFactorSolverType("mumps")
        pc.setFactorSetUpSolverType()
        factors = pc.getFactorMatrix()
        factors.setMumpsIcntl(7, 2)  # minimum fill: nested dissection takes longer to find than it saves
        factors.setMumpsIcntl(14, 60)  # room for pivoting, in percent
        ksp.setUp()
        if factors.getMumpsInfog(1) in _OUT_OF_MEMORY:
            raise SolverError("The direct solver ran out of memory. Use larger cells, or more memory.")
    ksp.setUp()
    return ksp


def use_as_solver(ksp: Any, solve: Callable[[Any, Any], None], transposed: Any = None) -> None:
    """Make a KSP call `solve(right side, solution)`."""

    class Shell:
        def apply(self, _: Any, given: Any, wanted: Any) -> None:
            solve(given, wanted)

        def applyTranspose(self, _: Any, given: Any, wanted: Any) -> None:
            transposed(given, wanted)

    ksp.setType("preonly")
    ksp.getPC().setType("python")
    ksp.getPC().setPythonContext(Shell())


@contextmanager
def own_errors() -> Iterator[None]:
    """Raise what a function that PETSc called has raised, such as Ctrl-C, and not PETSc's wrapping of it."""
    try:
        yield
    except (PETSc.Error, SystemError) as error:
        cause: BaseException = error
        while isinstance(cause, PETSc.Error | SystemError) and cause.__cause__:
            cause = cause.__cause__
        raise cause from None


class Conserved:
    """The weighted totals that the equations cannot change, on each island. Each makes J singular.

    They are found by trying states. With several operators and times, they are those that all conserve.
    """

    def __init__(self, operators: Sequence[tuple[Assembled, float]], scales: Floats) -> None:
        self.space = space = operators[0][0].space
        count, draws = len(scales), np.random.default_rng(0)
        net, gross = [], np.zeros(count)
        for operator, t in operators:
            for levels in draws.uniform(0.1, 1, (count + 3, count, 1)):
                ripple = 1 + np.sin(space.part.owned * levels * 0.1) / 2
                rates = np.nan_to_num(operator.rate(t, scales[:, None] * levels * ripple))
                net.append(space.integrals(rates))
                gross += space.integrals(np.abs(rates))
        gross = np.where(gross > 0, gross, 1)
        _, sizes, directions = np.linalg.svd(np.array(net) / gross)
        # A species that never changes has a total of its own, like any other.
        self.weights: Floats = directions[sizes < 1e-14] / gross
        self.weights /= np.abs(self.weights).max(axis=1, keepdims=True)
        if len(self.weights):
            self._n_islands, self.island = islands(space.part)

    def __bool__(self) -> bool:
        return bool(len(self.weights))

    def totals(self, state: Floats) -> Floats:
        """By island, then by conserved quantity."""
        rows = self.weights @ state * self.space.mass
        sums = np.array([np.bincount(self.island, row, self._n_islands) for row in rows], dtype=float)
        self.space.comm.Allreduce(MPI.IN_PLACE, sums, MPI.SUM)
        return sums.T


class Jacobian:
    """∂F/∂u at a state. A change to a value that a boundary holds dies away at once."""

    def __init__(self, operator: Assembled, t: float, state: Floats) -> None:
        self.operator, self.matrix = operator, operator.jacobian(t, state)
        space, diagonal = operator.space, self.matrix.getDiagonal()
        size = self.matrix.norm(PETSc.NormType.INFINITY)  # a maximum, which passes over NaN
        is_finite = np.isfinite(size + self.matrix.getRowSum().sum())
        if not (is_finite and has_slopes(operator.equations, t, state)):
            raise SolverError(
                "The equations have no finite derivative at this state. "
                "Look for a division by a density, a root or logarithm of one, or a jump where it is zero."
            )
        area = space.integrals(np.ones((1, 1)))[0]
        mean = space.integrals(np.abs(operator.view(diagonal.array_r))).max() / area
        self.typical_rate: float = mean or size or 1.0
        self.nudge: float = _NUDGE * self.typical_rate
        self.holding_rate: float = 4 * (size or 1.0)
        held = operator.vector(self.holding_rate * (operator.equations.free.astype(float) - 1))
        self.matrix.setDiagonal(held, PETSc.InsertMode.ADD_VALUES)


class Resolvent:
    """Solves (shift − J) x = b for an x that leaves the conserved totals alone."""

    def __init__(
        self, jacobian: Jacobian, conserved: Conserved, shift: float = 0.0, dominant: bool = False
    ) -> None:
        self.operator, self.conserved = jacobian.operator, conserved
        self._ksp = factorised(jacobian.matrix, shift or jacobian.nudge, dominant)
        self._given, self._wanted = self.operator.vector(), self.operator.vector()
        if conserved:
            self._neutral = np.array([self._solve(weights[:, None]) for weights in conserved.weights])
            self._amounts = np.stack([conserved.totals(one) for one in self._neutral], axis=-1)

    def __call__(self, given: Floats, gain: Any = 0.0) -> Floats:
        """x, which changes the conserved totals by `gain`."""
        solution = self._solve(given)
        if self.conserved and np.isfinite(self._amounts).all():
            excess = self.conserved.totals(solution) - gain
            shares = (np.linalg.pinv(self._amounts) @ excess[..., None])[self.conserved.island, :, 0]
            solution -= np.einsum("nk,ksn->sn", shares, self._neutral)
        return solution

    def _solve(self, given: Floats) -> Floats:
        self.operator.view(self._given.array)[:] = given
        self._ksp.solve(self._given, self._wanted)
        return np.array(self.operator.view(self._wanted.array_r), order="C")
