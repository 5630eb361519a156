"""Multigrid on coarse levels that all species share, and that serve a whole run.

Multigrid for each species alone cannot see species that fast reactions tie together, and its iterations then
grow with the mesh. Here every level keeps the reactions between the species of a node.
"""

from typing import Any

import numpy as np
from scipy import sparse

from fem_ecology.fem.equations import Equations
from fem_ecology.fem.partition import Floats
from fem_ecology.fem.space import Space
from fem_ecology.fem.transport import Matrix, Transport, transports
from fem_ecology.parallel import Comm, PETSc
from fem_ecology.solve.options import defaults

_COARSEST = 100  # nodes
_FAINT = 1e-9  # of the strongest link, so that no node is cut off
_MOST_DRIFT = 50  # with much more, the cycle diverges in long steps
_HELD = 1e-3  # how far a correction reaches a held value; at zero, a coarse level could be singular
# PETSc's `hmg` is here only to hand over BoomerAMG's interpolations.
_COARSENING = {
    "pc_type": "hmg",
    "hmg_inner_pc_type": "hypre",
    "hmg_inner_pc_hypre_boomeramg_max_coarse_size": _COARSEST,
    "mg_levels_ksp_type": "richardson",
    "mg_levels_pc_type": "none",
    "mg_coarse_pc_type": "none",
}


def interpolations(equations: Equations) -> list[tuple[Matrix, int]]:
    """From the coarsest level up, this rank's rows and its number of columns. Collective.

    There are none unless movement is fixed, and its drift is mild.
    """
    each = transports(equations)
    moving = [one for one in each if one and one.emptying]
    if not (all(each) and moving) or any(_drift(equations.space, one) > _MOST_DRIFT for one in moving):
        return []
    graph, coarsener = _graph(equations), PETSc.PC().create(equations.space.comm)
    coarsener.setOptionsPrefix("coarsening_")
    coarsener.setOperators(graph)
    with defaults({f"coarsening_{name}": value for name, value in _COARSENING.items()}):
        coarsener.setFromOptions()
        coarsener.setUp()
    found = []
    for level in range(1, coarsener.getMGLevels()):
        matrix = coarsener.getMGInterpolation(level)
        (rows, _), (own_columns, columns) = matrix.getSizes()
        found.append((sparse.csr_array(matrix.getValuesCSR()[::-1], shape=(rows, columns)), own_columns))
        matrix.destroy()
    coarsener.destroy()
    graph.destroy()
    return found


def configure(pc: Any, equations: Equations, levels: list[tuple[Matrix, int]]) -> None:
    """Make a preconditioner the V-cycle over some `interpolations`, with incomplete LU for its smoother."""
    space, species = equations.space, len(equations.each)
    pc.setType("mg")
    pc.setMGLevels(len(levels) + 1)
    for level, (nodal, own_columns) in enumerate(levels, 1):
        matrix, layout = sparse.kron(nodal, sparse.eye_array(species), "csr"), (own_columns, species)
        if level == len(levels):  # the equations are for each unit of area, and density ÷ crowding is smooth
            reach = np.where(equations.free, 1.0, _HELD)
            weighted = _distributed(_scaled(matrix, reach * space.mass), *layout, space.comm)
            pc.setMGRestriction(level, weighted.transpose())
            matrix = _scaled(matrix, reach * equations.crowding[:, : space.n_owned])
        pc.setMGInterpolation(level, _distributed(matrix, *layout, space.comm))
        smoother = pc.getMGSmoother(level)
        smoother.setType("richardson")
        smoother.setTolerances(max_it=1)
        smoother.getPC().setType("asm" if space.comm.size > 1 else "ilu")
    with defaults({"pc_mg_galerkin": "both"}):
        pc.setFromOptions()


def _drift(space: Space, transport: Transport) -> float:
    """Drift against the slowest diffusion, as it would be on cells as wide as the landscape."""
    if transport.drifting <= _FAINT * transport.emptying:
        return 0.0
    losses = np.abs(transport.rates.diagonal())
    slowest = -space.maxima([-losses[losses > 0]])[0]
    return float(transport.drifting / slowest * len(space.mesh.points) ** 0.5)


def _graph(equations: Equations) -> Any:
    """A Laplacian whose links are the geometric mean of the species', so that a barrier to any is one."""
    space = equations.space
    moving = [(index, one.rates) for index, one in enumerate(transports(equations)) if one and one.emptying]
    graph = moving[0][1].copy()
    rows = np.repeat(np.arange(space.n_owned), np.diff(graph.indptr))
    graph.data[:] = 1
    for index, rates in moving:
        links = rates.data * space.mass[rows] * equations.crowding[index][rates.indices]
        strongest = space.maxima([np.abs(links)])[0]
        graph.data *= np.maximum(links / strongest, _FAINT) ** (1 / len(moving))
    graph.data *= np.where(diagonal := rows == graph.indices, 0, -1)
    graph.data[diagonal] = -(1 + _FAINT) * np.bincount(rows, graph.data, space.n_owned)
    entries = graph.data, space.part.numbering()[graph.indices], graph.indptr
    shape = space.n_owned, space.comm.allreduce(space.n_owned)
    return _distributed(sparse.csr_array(entries, shape=shape), space.n_owned, 1, space.comm)


def _scaled(matrix: Matrix, factors: Floats) -> Matrix:
    """With its rows multiplied by the values of a state."""
    return sparse.csr_array(sparse.diags_array(factors.T.ravel()) @ matrix)


def _distributed(rows: Matrix, own_columns: int, species: int, comm: Comm) -> Any:
    rows.sort_indices()
    entries = rows.indptr.astype(PETSc.IntType), rows.indices.astype(PETSc.IntType), rows.data
    sizes = (rows.shape[0], None), (own_columns * species, None)
    return PETSc.Mat().createAIJ(sizes, species, csr=entries, comm=comm)
