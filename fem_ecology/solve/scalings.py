"""Ways to rescale the unknowns, under which a current's eigenvalues may survive rounding."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy.linalg import matrix_balance

from fem_ecology.fem.assembled import Assembled
from fem_ecology.fem.partition import Floats
from fem_ecology.parallel import PETSc
from fem_ecology.solve.principal import principal
from fem_ecology.solve.resolvent import Jacobian

_MILD = 8  # the logarithm of a range of scales that does no harm
_UNLIKE = 6  # that of a ratio of units beyond which eigenvalues lose digits
_SHARES = (0.9, 0.1, 1.1, 0.7, 0.3, 0.5)  # of the scaling that suits drift


def scalings_for(operator: Assembled, t: float, state: Floats, conserves: bool) -> list[Floats | None]:
    """Logarithms by which to scale the unknowns, the most promising first. Collective."""
    space = operator.space
    if not operator.equations.drifts:
        return [None]
    # This matrix's first eigenvalue may be sound without any scaling, and yet not those wanted here.
    matrix, mass = _cooperative(Jacobian(operator, t, state).matrix), np.repeat(space.mass, len(state))
    drift = principal(matrix, mass, always_scale=len(state) > 1 or conserves, roughly=True).balance
    # The densities themselves suit species that drift opposite ways, and live at opposite ends.
    highest = space.maxima(np.abs(state))[:, None]
    logarithms = np.log((np.abs(state) / highest.clip(1e-300)).clip(1e-100))
    density = operator.vector(np.where(highest > 0, logarithms, operator.view(drift))).array.copy()
    is_steep = space.maxima([np.where(state > 0, -logarithms, 0)])[0] > _MILD
    if len(state) == 1 or not (is_steep or space.maxima([drift, -drift]).sum() > _MILD):
        return [drift]
    return [
        drift,
        0 * drift,
        *[density, 0.8 * density] * bool(is_steep),
        *(share * drift for share in _SHARES),
    ]


def units(operator: Assembled, t: float, state: Floats) -> Floats | None:
    """A scaling by species, if they are counted as unlike as eggs and adults are. Collective."""
    free = operator.equations.free
    slopes = np.abs(operator.equations.reaction_slopes(t, state)) * free * free[:, None]
    strongest = operator.space.maxima(slopes.reshape(len(state) ** 2, state.shape[1])).reshape(len(state), -1)
    logarithms = np.log(matrix_balance(strongest, permute=False, separate=True)[1][0])
    return np.tile(logarithms, operator.space.n_owned) if np.ptp(logarithms) > _UNLIKE else None


def tilted(operator: Assembled, scaling: Floats) -> Iterator[Floats]:
    """Two that differ mildly from it, which is enough to move false eigenvalues."""
    space = operator.space
    low, high = np.array(space.mesh.bounds)
    across = ((space.points[: space.n_owned] - low) / (high - low)) @ [1, 0.5][: space.dimension]
    for sign in (1, -1):
        yield scaling + sign * _MILD / 2 * np.repeat(across, operator.shape[0])


def only_shrinks(operator: Assembled, t: float, state: Floats) -> bool:
    """Whether disturbances fade, relative to the densities. A cheap proof of stability. Collective."""
    highest = operator.space.maxima(state)[:, None]
    weights = operator.vector(np.maximum(state, 1e-12 * highest))
    image = weights.duplicate()
    _cooperative(Jacobian(operator, t, state).matrix).mult(weights, image)
    return bool((highest > 0).all() and image.max()[1] < 0)


def _cooperative(matrix: Any) -> Any:
    """The matrix with every entry off the diagonal made positive."""
    starts, columns, entries = matrix.getValuesCSR()
    made = PETSc.Mat().createAIJ(matrix.sizes, csr=(starts, columns, np.abs(entries)), comm=matrix.comm)
    made.setDiagonal(matrix.getDiagonal())
    return made
