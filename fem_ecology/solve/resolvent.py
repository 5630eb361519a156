"""Direct solves with shift − J, on which steady states and eigenvalues both rest.

Iterative methods are unreliable here: near a fold or an unstable state the matrix is singular or indefinite.
"""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np

from fem_ecology.errors import SolverError
from fem_ecology.fem.assembled import Assembled
from fem_ecology.fem.linearity import has_slopes
from fem_ecology.fem.partition import Floats
from fem_ecology.parallel import PETSc, free_dropped
from fem_ecology.solve.conserved import Conserved, Filler

_SMALL = 20_000  # unknowns up to which MUMPS's overhead is most of its time
# PETSc's own factors solve five times as fast as MUMPS's, but do not pivot, and each rank needs them whole.
_COPIED = 500_000  # unknowns times ranks
_FULLEST = 1_200_000  # entries, beyond which they take longer to find than they save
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
    if dominant and ranks * size <= _COPIED and shifted.getInfo()["nz_used"] <= _FULLEST:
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


def seek(eps: Any) -> None:
    """Let SLEPc solve. Broken off, as by Ctrl-C, it is kept: destroying it prints pages of errors."""
    try:
        eps.solve()
    except BaseException:
        eps.incRef()
        raise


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
        self.counts = np.ones((len(state), 1))  # 0 for a species that is left out
        self.makeweight = np.ones((1, 1))  # in what proportions to add to a conserved total

    def sparing_the_rare(
        self, times: Sequence[tuple[Assembled, float]], state: Floats, conserved: Conserved
    ) -> "Jacobian":
        """Keep a solve's rounding from rare species, which a current can swell a trillionfold. Collective.

        Those that are absent, and stay so under these operators, are left out. A local total would pass
        rounding on to them too.
        """
        space = self.operator.space
        if self.operator.equations.drifts:
            self.makeweight = np.abs(state)
        elif not len(conserved.local):
            return self
        absent, before = space.maxima(np.abs(state)) == 0, np.inf
        while 0 < absent.sum() < before:
            before, others = absent.sum(), np.where(absent[:, None], 0, 1.1 * state + 1e-3 * (state == 0))
            rates = [space.maxima(np.nan_to_num(np.abs(one.rate(t, others)), nan=1)) for one, t in times]
            absent = absent & ~np.any(rates, axis=0)
        if absent.any():
            self.counts = 1.0 * ~absent[:, None]
            kept = self.operator.vector(self.counts + 0 * state)
            self.matrix.diagonalScale(kept, kept)
            dropped = self.operator.vector(self.holding_rate * (self.counts - 1) + 0 * state)
            self.matrix.setDiagonal(dropped, PETSc.InsertMode.ADD_VALUES)
        return self


class Resolvent:
    """Solves (shift − J) x = b for an x that leaves the conserved totals alone."""

    def __init__(
        self, jacobian: Jacobian, conserved: Conserved, shift: float = 0.0, dominant: bool = False
    ) -> None:
        self.operator, self.conserved, self._counts = jacobian.operator, conserved, jacobian.counts
        self._shift, self._stiffness, matrix = shift or jacobian.nudge, jacobian.typical_rate, jacobian.matrix
        if len(conserved.local):  # a change to one of those dies away, so they leave no eigenvalues at zero
            self._local = conserved.local_parts(self._counts)
            matrix = _plus_blocks(matrix, -self._stiffness * self._local)
        self._ksp = factorised(matrix, self._shift, dominant)
        self._given, self._wanted = self.operator.vector(), self.operator.vector()
        if len(conserved.weights):
            sources = conserved.sources() * jacobian.makeweight * np.ones(self.operator.shape)
            self._by_sources = Filler(conserved, sources)
            self._by_neutral = Filler(conserved, np.array([*map(self._solve, sources)]))

    def __call__(self, given: Floats, gap: Floats | None = None) -> Floats:
        """x, which changes the conserved totals as adding the state `gap` would."""
        if not len(self.conserved.weights):
            return self._solve(given, gap)
        gain = 0.0 if gap is None else self.conserved.totals(gap)
        if self.conserved.n_islands > 1:  # or what crosses a fence would carry one side's swollen rounding
            given = self._by_sources(given, self._shift * gain)
        return self._by_neutral(self._solve(given, gap), gain)

    def _solve(self, given: Floats, gap: Floats | None = None) -> Floats:
        wanted = 0.0 if gap is None else gap
        if has_local := len(self.conserved.local):
            given = given + self._local_part((self._stiffness + self._shift) * wanted - given)
        self.operator.view(self._given.array)[:] = given * self._counts
        self._ksp.solve(self._given, self._wanted)
        solution = np.array(self.operator.view(self._wanted.array_r), order="C")
        return solution + self._local_part(wanted - solution) if has_local else solution

    def _local_part(self, state: Floats) -> Floats:
        return np.asarray((self._local @ state.T[..., None])[..., 0].T)


def _plus_blocks(matrix: Any, blocks: Floats) -> Any:
    """The sum with a block on the diagonal for each node, or the same one for all."""
    (first, last), size = matrix.getOwnershipRange(), blocks.shape[-1]
    blocks = np.broadcast_to(blocks, ((last - first) // size, size, size))
    nodes, rows, columns = np.nonzero(blocks)
    added = PETSc.Mat().create(matrix.comm)
    added.setSizes(matrix.sizes, bsize=size)
    added.setType("aij")
    added.setPreallocationCOO(
        *((first + nodes * size + one).astype(PETSc.IntType) for one in (rows, columns))
    )
    added.setValuesCOO(blocks[nodes, rows, columns])
    total = matrix.copy()
    total.axpy(1.0, added)
    return total
