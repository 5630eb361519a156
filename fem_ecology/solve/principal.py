"""The principal eigenvalue of a matrix whose entries off the diagonal are not negative.

Strong drift makes such a matrix far from normal: its eigenvector spans many powers of ten, and an eigensolver
then reports small residuals for wrong eigenvalues. Scaling rows and columns until the left and the right
eigenvector look alike cures that, and changes no eigenvalue.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy.sparse.csgraph import connected_components

from fem_ecology.errors import SolverError
from fem_ecology.fem.partition import Floats
from fem_ecology.parallel import PETSc
from fem_ecology.solve.matrices import highest, off_diagonal, own_rows, rescale, without_zeros
from fem_ecology.solve.resolvent import factorised, seek, use_as_solver

# isort: split
from slepc4py import SLEPc as _SLEPc

SLEPc: Any = _SLEPc

_ROUNDS = 100
_SWEEPS = 20  # in the first round; later rounds have more
_WORST_CONDITION = 1e3
_WEIGHINGS = 200
_MILD = 3.0  # e-folds of a rough balance. More could hide a stage in the eigensolver's error
_ROUNDING = 1e-12
_FAINTEST = 1e-100
_SMALL_PART = 48  # rows


class Principal(NamedTuple):
    """The matrix's own eigenvectors are `right` × exp(`balance`) and `left` / exp(`balance`)."""

    value: float
    right: Floats
    left: Floats
    balance: Floats
    resolvent: Any  # solves with the balanced matrix, taken from a shift above the eigenvalue; or None


def inverted(matrix: Any, shift: float, solve: Any, start: Any) -> Any:
    """A Krylov-Schur solver for the eigenvalues nearest to a shift. `solve` inverts shift − matrix."""

    def negated(given: Any, wanted: Any) -> None:
        solve(given, wanted)
        wanted.scale(-1.0)

    eps = SLEPc.EPS().create(matrix.comm)
    eps.setOperators(matrix)
    eps.setProblemType(SLEPc.EPS.ProblemType.NHEP)
    eps.setTarget(shift)
    eps.setWhichEigenpairs(SLEPc.EPS.Which.TARGET_MAGNITUDE)
    eps.setInitialSpace(start)
    transform = eps.getST()
    transform.setType("sinvert")
    transform.setMatMode(SLEPc.ST.MatMode.SHELL)
    use_as_solver(transform.getKSP(), negated)
    return eps


def principal(
    matrix: Any, mass: Floats, *, always_scale: bool = False, has_stages: bool = False, roughly: bool = False
) -> Principal:
    """By shift and invert, from above a bound on the eigenvalue. `mass` weighs the rows. Collective.

    `roughly` says that only the balance is wanted.
    """
    matrix = without_zeros(matrix)
    right, left = matrix.createVecs()
    image = right.duplicate()
    balance, mass = _weigh_stages(matrix, mass) if has_stages else (np.zeros(len(mass)), mass)
    right.set(1.0)
    left.array[:] = mass
    matrix.multTranspose(left, image)
    bound = highest(matrix, image.array_r / mass)  # no total grows faster than it would in the best place
    least, emptying = -np.inf, highest(matrix, np.abs(matrix.getDiagonal().array_r))
    for round_ in range(1, _ROUNDS + 1):
        # A norm would not do for the scale: it can be a fecundity of millions, in an egg's units.
        scale = max(2 * emptying, abs(bound)) or 1.0
        finest = 1e-9 * abs(bound) + 1e-13 * scale
        margin = min(1e-9 * scale, max(finest, (bound - least) / 100))
        shift = bound + margin
        ksp = factorised(matrix, shift, dominant=True)
        if round_ > always_scale and (value := _improve(matrix, shift, ksp.solve, right)) is not None:
            twin = _improve(matrix, shift, ksp.solveTranspose, left)
            agree = twin is not None and abs(value - twin) <= 1e-6 * abs(shift - value) + margin
            if agree and right.dot(left) * _WORST_CONDITION > 1:
                value = value if abs(value) > 1e-14 * scale else 0.0  # rounding is not growth
                return Principal(value, right.array_r.copy(), left.array_r.copy(), balance, ksp)

        # Inverse iteration is accurate in each entry, however small, and bounds the eigenvalue.
        for vector, solve in ((right, ksp.solve), (left, ksp.solveTranspose)):
            vector.set(1.0)
            for _ in range(_SWEEPS * min(round_, 15)):
                solve(vector, image)
                peak = highest(matrix, sizes := np.abs(image.array_r))
                sizes = np.maximum(sizes, _FAINTEST * peak)
                bound = min(bound, shift - 1 / highest(matrix, sizes / vector.array_r))
                vector.array[:] = sizes / peak
        least = highest(matrix, _of_small_parts(matrix)) if round_ == 1 else least
        if roughly and round_ > always_scale and bound - least < 1e-7 * scale:
            return Principal(least, right.array_r.copy(), left.array_r.copy(), balance, ksp)
        change = np.log(right.array_r / left.array_r) / 2
        rescale(matrix, change)
        balance += change
        right.array[:] = left.array[:] = shape = np.sqrt(right.array_r * left.array_r)
        if round_ > always_scale and shift - least < 100 * finest:
            return Principal(least, shape / right.norm(), shape / right.norm(), balance, None)
    raise SolverError(
        "The growth rate did not converge. If drift outruns diffusion across a cell, use smaller cells."
    )


def _weigh_stages(matrix: Any, mass: Floats) -> tuple[Floats, Floats]:
    """Rescale the matrix so that an egg counts for less than an adult. Returns the balance, and row weights.

    With `mass` for those, the first bound is near the fecundity, and it takes a second factorisation.
    """
    rows, (right, left), image = own_rows(matrix), matrix.createVecs(), matrix.createVecLeft()
    step = 0.5 / (matrix.norm(PETSc.NormType.INFINITY) or 1.0)
    right.array[:], left.array[:] = 1, mass
    left.scale(left.size / left.sum())
    for vector, multiply in ((right, matrix.mult), (left, matrix.multTranspose)):
        for _ in range(_WEIGHINGS):
            multiply(vector, image)
            vector.axpy(step, image)
    # With anisotropy some couplings are negative, and other weights then give no bound.
    takes = highest(matrix, -step * rows.data[off_diagonal(matrix, rows)]) > _ROUNDING
    if takes or not min(right.min()[1], left.min()[1]) > 0:
        return np.zeros(len(mass)), mass
    balance = (np.log(right.array_r / left.array_r) / 2).clip(-_MILD, _MILD)
    rescale(matrix, balance)
    return balance, left.array_r * np.exp(balance)


def _of_small_parts(matrix: Any) -> Floats:
    """Bounds from below: the diagonal, and the eigenvalues of small sets of rows that feed each other.

    If nothing moves upstream, such as between the stages at one node, the greatest is the eigenvalue itself.
    """
    own = own_rows(matrix)[:, slice(*matrix.getOwnershipRange())]
    own.eliminate_zeros()
    found, parts = [own.diagonal()], connected_components(own, connection="strong")[1]
    sizes = np.bincount(parts)[parts]
    for size in np.unique(sizes[(sizes > 1) & (sizes <= _SMALL_PART)]):
        members = np.flatnonzero(sizes == size)
        rows = members[np.argsort(parts[members], kind="stable")].reshape(-1, size)
        blocks = own[rows.repeat(size), np.tile(rows, size).ravel()].reshape(-1, size, size)
        found.append(np.linalg.eigvals(blocks).real.max(axis=1))
    return np.concatenate(found)


def _improve(matrix: Any, shift: float, solve: Any, vector: Any) -> float | None:
    """The eigenvalue, if SLEPc finds one with an eigenvector of one sign. That is left in `vector`."""
    eps = inverted(matrix, shift, solve, vector)
    eps.setDimensions(1, min(20, matrix.size[0]))
    eps.setTolerances(1e-10, 4)
    seek(eps)
    if not eps.getConverged() or (value := eps.getEigenvalue(0)).imag:
        return None
    eps.getEigenvector(0, vector)
    vector.scale(np.sign(vector.sum()) / vector.norm())
    # Anisotropy can leave small negative couplings, and so small negative entries.
    return float(value.real) if vector.min()[1] > -0.05 * vector.max()[1] else None
