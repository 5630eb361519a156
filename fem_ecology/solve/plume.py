"""The principal eigenvector downstream, where individuals end up but leave no offspring.

Balanced, it is all but zero there, and undoing the balance would turn its error into the population.
All here is collective.
"""

from typing import Any

import numpy as np

from fem_ecology.fem.partition import Floats
from fem_ecology.solve.matrices import highest, rescale, without_zeros
from fem_ecology.solve.principal import Principal
from fem_ecology.solve.resolvent import factorised

HARMLESS = 5.0  # e-folds by which the balance may magnify an error, against the density's peak
_CLOSE = 1e-8  # of the fastest rate: how far the shift lies above the eigenvalue
_MOST_SWEEPS = 200
_SETTLED = 1e-8


def polished(matrix: Any, found: Principal) -> Principal:
    """With a `right` that is accurate in every entry that counts, however small."""
    if not _magnifies(matrix, found):
        return found
    fastest = max(highest(matrix, np.abs(matrix.getDiagonal().array_r)), abs(found.value))
    ksp, (vector, image) = _resolvent(matrix, found, _CLOSE * fastest), matrix.createVecs()
    vector.array[:], density = np.abs(found.right), np.zeros(len(found.right))
    for _ in range(_MOST_SWEEPS):
        ksp.solve(vector, image)
        image.abs()
        image.normalize()
        image.copy(vector)
        logarithms, before = found.balance + _log(vector.array_r), density
        density = np.exp(logarithms - highest(matrix, logarithms))
        if highest(matrix, np.abs(density - before)) < _SETTLED:
            break
    return found._replace(right=vector.array_r.copy())


def rebalanced(matrix: Any, found: Principal, span: float) -> Principal:
    """For iterations that each take a `span` of time: a balance that magnifies none of their errors.

    It is lowered to that of the source, but not below the density, nor below what an error of the source's
    size grows to in that time. The eigenvalue stays as well conditioned. A new balance has no resolvent.
    """
    if not _magnifies(matrix, found):
        return found
    balance, right, (error, grown) = found.balance, polished(matrix, found).right, matrix.createVecs()
    right = right / highest(matrix, right)
    source = highest(matrix, balance[right == 1])
    error.array[:] = np.exp(np.minimum(source - balance, 0)) / span
    _resolvent(matrix, found, 1 / span).solve(error, grown)
    change = np.maximum(source - balance, _log(right + np.abs(grown.array_r))).clip(max=0)
    grown.array[:] = np.exp(_log(right) - change)
    grown.normalize()
    return Principal(found.value, grown.array_r.copy(), found.left * np.exp(change), balance + change, None)


def _magnifies(matrix: Any, found: Principal) -> bool:
    shape = _log(found.right / highest(matrix, found.right))
    return highest(matrix, found.balance) > highest(matrix, found.balance + shape) + HARMLESS


def _resolvent(matrix: Any, found: Principal, above: float) -> Any:
    rescale(balanced := without_zeros(matrix), found.balance)
    return factorised(balanced, found.value + above, dominant=True)


def _log(values: Floats) -> Floats:
    with np.errstate(divide="ignore"):
        return np.asarray(np.log(np.abs(values)))
