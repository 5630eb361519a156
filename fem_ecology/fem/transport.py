"""Movement that depends on neither time nor densities, assembled once into a matrix."""

from dataclasses import dataclass, replace

import numpy as np
import scipy.sparse
import ufl

from fem_ecology.fem import weak_form
from fem_ecology.fem.elements import compiled, fem
from fem_ecology.fem.equations import Equations
from fem_ecology.fem.laws import Movement
from fem_ecology.fem.partition import Floats, Ints
from fem_ecology.fem.symbols import Symbols
from fem_ecology.models.expression import ZERO, Expr
from fem_ecology.parallel import together

type Matrix = scipy.sparse.csr_array

_ROUNDING = 1e-12


@dataclass(frozen=True, eq=False)
class Transport:
    """Matrices from a density at all slots to its rate of change at owned nodes."""

    rates: Matrix  # every rank's has a symmetric pattern, the same for all species
    added: Matrix  # the part of `rates` that the weak form lacks
    emptying: float  # the highest rate at which a node loses density. Twice it bounds the eigenvalues
    drifting: float  # the highest rate at which drift crosses a cell
    smearing: float  # the share of the exchange between nodes, or of the spread, that is added diffusion


def transports(equations: Equations) -> list[Transport | None]:
    """For each species its matrix, or None if it has no fixed one. Collective."""
    coefficients, known = equations.coefficients, equations.space.reusable.get("transports", {})
    found: dict[object, Transport] = {}
    each: list[Transport | None] = []
    for index, equation in enumerate(equations.each):
        exprs = equation.movement.expressions
        if not coefficients.is_fixed(*exprs):
            each.append(None)
            continue
        names = sorted(frozenset().union(*(expr.names for expr in exprs)))
        key = (equation.movement, *(equations.model.parameters.get(name) for name in names))
        each.append(found.setdefault(key, found.get(key) or known.get(key) or _assemble(equations, index)))
    equations.space.reusable["transports"] = found
    return each


def _assemble(equations: Equations, index: int) -> Transport:
    space, law = equations.space, equations.each[index].movement
    with together(space.comm):
        matrix = _weak_matrix(equations, law)
        rows = np.repeat(np.arange(matrix.shape[0], dtype=np.int32), np.diff(matrix.indptr))
        edgewise = sum(_taxis_by_edges(equations, law, *one, rows) for one in law.taxis)
    diagonal, owned = rows == matrix.indices, slice(matrix.indptr[space.n_owned])
    matrix.data += edgewise
    mirrored = matrix.T.tocsr().data

    def row_sums(data: Floats) -> Floats:
        return np.bincount(rows, data, matrix.shape[0]).astype(float)

    # A negative coupling, from drift or from an obtuse triangle, would let densities go negative. The least
    # diffusion along that edge removes it, and conserves the total. It would also undo a true anisotropy.
    extra = np.where(diagonal, 0, np.maximum(0, -np.minimum(matrix.data, mirrored)))
    if law.taxis:
        extra = np.where(diagonal, 0, np.maximum(extra, _exponential_fit(matrix.data, mirrored)))
    extra[extra < _ROUNDING * np.abs(matrix.diagonal())[rows]] = 0
    if not isinstance(law.diffusion, Expr):
        extra = np.minimum(extra, np.abs(matrix.data - mirrored) / 2)
    extra[diagonal] = -row_sums(extra)
    skew = row_sums(np.abs(matrix.data - mirrored))[: space.n_owned] / 4
    del mirrored

    scale = (equations.free[index] / space.mass)[rows[owned]] / equations.crowding[index][
        matrix.indices[owned]
    ]

    def as_rates(data: Floats) -> Matrix:
        pattern = (matrix.indices[owned], matrix.indptr[: space.n_owned + 1])
        return scipy.sparse.csr_array((data[owned] * scale, *pattern), shape=(space.n_owned, matrix.shape[1]))

    rates, added = as_rates(matrix.data + extra), as_rates(extra + edgewise).copy()
    added.eliminate_zeros()
    crowding = equations.crowding[index][: space.n_owned]
    losses = np.abs(rates.diagonal())
    if not isinstance(law.diffusion, Expr):  # some neighbours then take from a node too
        taken = row_sums(np.where(diagonal, 0, np.maximum(-matrix.data - extra, 0)))[: space.n_owned]
        losses += equations.free[index] * taken / space.mass / crowding
    emptying, drifting = space.maxima([losses, skew / space.mass / crowding])
    smeared, moved = space.integrals(np.abs([as_rates(extra).diagonal(), rates.diagonal()]))
    smearing = 0.0
    if smeared:
        links = np.flatnonzero(extra[owned] > 0)
        spread = _added_spread(equations, law, rows[links], matrix.indices[links], extra[links])
        smearing = max(smeared / moved, spread)
    return Transport(rates, added.copy(), emptying, drifting, smearing)


def _added_spread(equations: Equations, law: Movement, starts: Ints, ends: Ints, weights: Floats) -> float:
    """The share of all diffusion that some links add; if diffusion is directed, in the worst direction.

    A long link adds much although it carries little, as one does along a narrow road.
    """
    space, coefficients, landscape = equations.space, equations.coefficients, equations.space.landscape
    steps = space.points[ends] - space.points[starts]
    for axis in map("xy".index, landscape.periodic):
        length = landscape.lengths[axis] * landscape.scale
        steps[:, axis] -= length * np.round(steps[:, axis] / length)
    added = space.comm.allreduce((weights * steps.T) @ steps) / (2 * space.mesh.area)

    def mean(entry: Expr) -> float:
        values = coefficients.values(0.0, "cells")
        return space.mean_of(coefficients.mixed(entry * law.crowding, values, space.cell_shares))

    if isinstance(law.diffusion, Expr):
        return float(added.trace() / (added.trace() + space.dimension * mean(law.diffusion)))
    whole = added + [[mean(entry) for entry in row] for row in law.diffusion]
    return float(np.linalg.eigvals(np.linalg.pinv(whole, 1e-9) @ added).real.max())


def _taxis_by_edges(equations: Equations, law: Movement, cue: Expr, strength: Expr, rows: Ints) -> Floats:
    """What to add to the weak form's entries, so that taxis along an edge follows the cue's rise along it."""
    still = Movement(ZERO, law.crowding, (), (), ())
    by_cells = _weak_matrix(equations, replace(still, taxis=((cue, strength),)))
    links, columns = _weak_matrix(equations, replace(still, diffusion=strength)).data, by_cells.indices
    level = equations.coefficients.mixed(cue, equations.coefficients.values())
    flows = links * (level[rows] - level[columns]) / 2
    flows[rows == columns] = -np.bincount(columns, flows, len(level))
    return np.asarray(flows - by_cells.data)


def _exponential_fit(there: Floats, back: Floats) -> Floats:
    """The diffusion to add along edges, so that densities at rest have the ratio exp(drift / diffusion).

    A cue that jumps, as at a habitat's edge, is as steep across a small cell as across a large one. So
    without this, smaller cells would not lessen the error.
    """
    spread, drift = (there + back) / 2, np.abs(there - back) / 2
    with np.errstate(all="ignore"):
        return np.where((spread > 0) & (drift > 0), drift / np.tanh(drift / spread) - spread, 0)


def _weak_matrix(equations: Equations, law: Movement) -> Matrix:
    """The weak form's movement between slots."""
    symbols, n_slots = Symbols(equations), equations.space.part.n_slots
    scalars, slot = symbols.elements.scalars, symbols.elements.slot_of_dof
    form = compiled(weak_form.movement(symbols, law, ufl.TrialFunction(scalars), ufl.TestFunction(scalars)))
    by_dof = fem.assemble_matrix(form)
    rows = np.repeat(slot, np.diff(by_dof.indptr))
    # Ghosts without a cell here get a diagonal entry too.
    ghosts = np.arange(equations.space.n_owned, n_slots, dtype=np.int32)
    lone = ghosts[~np.isin(ghosts, slot)]
    entries = (
        np.append(by_dof.data, 0.0 * lone),
        (np.append(rows, lone), np.append(slot[by_dof.indices], lone)),
    )
    return scipy.sparse.csr_array(entries, shape=(n_slots, n_slots))
