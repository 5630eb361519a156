"""The operator that DOLFINx assembles from the weak form, with its derived Jacobian."""

from collections.abc import Sequence
from functools import cached_property
from itertools import product
from typing import Any, NamedTuple

import numpy as np
import ufl

from fem_ecology.fem import weak_form
from fem_ecology.fem.cues import Cues
from fem_ecology.fem.elements import assemble_into, compiled, fem
from fem_ecology.fem.equations import Equations
from fem_ecology.fem.operator import REGISTERS, Clock, Scheme, Stiffness, Verdict
from fem_ecology.fem.partition import Floats, Ints
from fem_ecology.fem.symbols import Habitat, Symbols
from fem_ecology.fem.transport import transports
from fem_ecology.models.evaluate import evaluate
from fem_ecology.parallel import PETSc, together


class _Entries(NamedTuple):
    """The global row and column of what is assembled, of what acts through cues, and of what is added."""

    rows: Ints
    columns: Ints
    places: Ints  # of the first in DOLFINx's matrix
    scales: Floats
    cued: Sequence[tuple[Ints, Floats, int, Ints]]  # those of the second, and its place in `Cues.slopes`


class Assembled:
    """du/dt = F(t, u) for any model. All methods are collective.

    `part` is `"all"`, `"movement"` or `"reaction"`. F is zero where a boundary holds the value.
    PETSc vectors and matrices list the species of one node together.
    """

    name = "assembled"

    def __init__(self, equations: Equations) -> None:
        self.equations, self.space = equations, equations.space
        self.shape = (len(equations.each), self.space.n_owned)
        self._transports = transports(equations)
        self._symbols = symbols = Symbols(equations)
        self._cues = Cues(equations)
        self._size = size = self.shape[0] + self._cues.count
        functions, self._slot_of_dof = symbols.elements.nodal_space((size,))
        self._unknown = fem.Function(functions)
        w, φ = ([f[i] for i in range(size)] for f in (self._unknown, ufl.TestFunction(functions)))
        pace = Habitat(symbols, "cells", w, None)
        moving = sum(
            weak_form.movement(symbols, equation.movement, w[i], pace(equation.pace) * φ[i], w)
            for i, equation in enumerate(equations.each)
        )
        reacting = weak_form.reaction(symbols, [equation.reaction for equation in equations.each], w, φ)
        self._forms = {"all": moving + reacting, "movement": moving, "reaction": reacting}
        variants = equations.differentiable_reactions  # most often all the same
        self._differentiable = [
            (
                weak_form.reaction(symbols, fs, w, φ),
                [one == fs for one in variants] + [False] * self._cues.count,
            )
            for fs in dict.fromkeys(variants)
        ]
        self._residuals: dict[str, Any] = {}
        self._jacobians: dict[str, Any] = {}
        self._patterns: dict[str, _Entries] = {}
        self._scale = equations.free / self.space.mass
        self._added = [(i, one.added) for i, one in enumerate(self._transports) if one and one.added.nnz]

    def rate(self, t: float, state: Floats, part: str = "all") -> Floats:
        """F(t, u)."""
        u, slot, n_slots = self._set(t, state), self._slot_of_dof, self.space.part.n_slots
        if part not in self._residuals:
            with together(self.space.comm):
                self._residuals[part] = compiled(self._forms[part])
        by_dof = fem.assemble_vector(self._residuals[part]).array.reshape(-1, self._size)[:, : self.shape[0]]
        rate = self._scale * [np.bincount(slot, column, n_slots)[: self.shape[1]] for column in by_dof.T]
        for index, added in self._added if part != "reaction" else ():
            rate[index] += self._pace(t, index) * (added @ u[index])
        return np.asarray(rate)

    def jacobian(self, t: float, state: Floats, part: str = "all", into: Any = None) -> Any:
        """∂F/∂u, as a PETSc matrix: a new one, or `into`, which `matrix` made for that part."""
        u = self._set(t, state)
        form, local = self._derived(part), self._local
        assemble_into(local, form)
        extras = [(part != "reaction") * self._pace(t, index) * added.data for index, added in self._added]
        matrix, entries = self.matrix(part) if into is None else into, self._entries(part)
        values = [local.data.take(entries.places) * entries.scales]
        if entries.cued:
            slopes = self._cues.slopes(t, u[:, : self.shape[1]])
            values += [
                local.data.take(at) * scale * slopes[row, slots] for at, scale, row, slots in entries.cued
            ]
        matrix.setValuesCOO(np.concatenate([*values, *extras]))
        return matrix

    def matrix(self, part: str = "all") -> Any:
        """An empty matrix with the Jacobian's pattern."""
        entries = self._entries(part)
        matrix = PETSc.Mat().create(self.space.comm)
        matrix.setSizes([(self.shape[0] * self.shape[1], None)] * 2, bsize=self.shape[0])
        matrix.setType("aij")
        matrix.setPreallocationCOO(entries.rows.copy(), entries.columns.copy())
        return matrix

    def vector(self, state: Floats | None = None) -> Any:
        """A PETSc vector, with a copy of the state if one is given."""
        vector = PETSc.Vec().createMPI((self.shape[0] * self.shape[1], None), self.shape[0], self.space.comm)
        self.view(vector.array)[:] = 0 if state is None else state
        return vector

    def view(self, array: Floats) -> Floats:
        """A PETSc vector's array, seen as a state."""
        return array.reshape(self.shape[::-1]).T

    def register(self, index: int) -> Floats:
        """See `Operator`."""
        return np.asarray(self._registers[index])

    def load(self, state: Floats) -> None:
        """See `Operator`."""
        self._registers[:] = state

    def step(self, scheme: Scheme, order: Sequence[int], clock: Clock, dt: float, floors: Floats) -> Verdict:
        """See `Operator`."""
        registers = [self._registers[index] for index in order]
        with np.errstate(all="ignore"):
            for stage in scheme.stages:
                t, u, new = clock(stage.time), registers[stage.source], registers[stage.target]
                rate = self.rate(t, u)
                pull = sum(weight * (registers[index] - u) for weight, index in stage.terms)
                new[:] = u + (stage.slope * dt * rate + (0 if stage is scheme.stages[-1] else pull))
            error = np.abs(stage.error_slope * dt * rate + pull) / (np.abs(new) + floors[:, None])
        worst, depth, *highest = self.space.maxima([np.nan_to_num(error, nan=np.inf), -new, *new]).tolist()
        return Verdict(worst, self._growth(t, u, rate), np.array(highest), -depth)

    def _growth(self, t: float, state: Floats, rate: Floats) -> float:
        with np.errstate(all="ignore"):
            per_head = np.minimum(np.abs(rate), np.abs(self.equations.reactions(t, state))) / (
                np.abs(state) + 1e-280
            )
        return max(0.0, float(self.space.maxima([np.nan_to_num(per_head[self.equations.proportional])])[0]))

    def stiffness(self, t: float, source: int) -> Stiffness:
        """See `Operator`."""
        diagonal = self.jacobian(t, self._registers[source], into=self._scratch).getDiagonal()
        emptying = float(self.space.maxima([np.abs(np.nan_to_num(diagonal.array, posinf=0, neginf=0))])[0])
        paced = [(self._pace(t, i), one) for i, one in enumerate(self._transports) if one]
        emptying = max([emptying, *(pace * one.emptying for pace, one in paced)])
        drifting = max([0.0, *(pace * one.drifting for pace, one in paced)])
        return Stiffness(emptying, 2.2 * emptying, drifting)  # Gershgorin's bound, with room for change

    @cached_property
    def _registers(self) -> Floats:
        return np.zeros((REGISTERS, *self.shape))

    @cached_property
    def _scratch(self) -> Any:
        return self.matrix()

    def _pace(self, t: float, index: int) -> float:
        return float(evaluate(self.equations.each[index].pace, self.equations.coefficients.scalars(t)))

    def _set(self, t: float, state: Floats) -> Floats:
        """Give the form its time and unknown, and return the state at all slots."""
        if not self.equations.holds_still:
            state = state.copy()
            self.equations.hold(t, state)
        u = self.space.part.with_ghosts(state)
        self._symbols.set_time(t)
        w = u / self.equations.crowding
        if self._cues.count:
            w = np.vstack([w, self._cues.values(t, state)])
        self._unknown.x.array[:] = w.T[self._slot_of_dof].ravel()
        return u

    def _derived(self, part: str) -> Any:
        if part not in self._jacobians:
            with together(self.space.comm):
                functions = self._unknown.function_space
                # A term worth zero keeps the form from vanishing when nothing depends on a density.
                nothing = fem.Constant(self._symbols.mesh, 0.0) * ufl.inner(
                    self._unknown, ufl.TestFunction(functions)
                )
                form = nothing * self._symbols.dx_lumped + (
                    self._forms["movement"] if part != "reaction" else 0
                )
                trial = ufl.TrialFunction(functions)
                slopes = ufl.derivative(form, self._unknown, trial)
                for reacting, chosen in self._differentiable if part != "movement" else ():
                    change = ufl.as_vector([trial[i] if one else 0 for i, one in enumerate(chosen)])
                    slopes += ufl.derivative(reacting, self._unknown, change)
                self._jacobians[part] = compiled(slopes)
        return self._jacobians[part]

    @cached_property
    def _local(self) -> Any:
        """This rank's matrix, in DOLFINx's numbering. All parts have the same pattern."""
        return fem.create_matrix(self._derived(next(iter(self._jacobians), "all")))

    def _entries(self, part: str) -> _Entries:
        if part not in self._patterns:
            self._patterns[part] = self._find_entries(part)
        return self._patterns[part]

    def _find_entries(self, part: str) -> _Entries:
        """Those in DOLFINx's full blocks that can differ from zero. Reactions tie species at one node."""
        (n_species, n_owned), local, slot = self.shape, self._local, self._slot_of_dof
        node = self.space.part.numbering().astype(PETSc.IntType)
        row, column = np.repeat(slot, np.diff(local.indptr)), slot[local.indices]
        moving = self.equations.steers | np.eye(n_species, dtype=bool)
        ties = np.array([moving, moving | (self.equations.reacts & (part != "movement"))])
        ties, size = np.pad(ties, [(0, 0), *[(0, self._cues.count)] * 2]), self._size
        places = np.flatnonzero(ties[(row == column).astype(np.intp)] & (row < n_owned)[:, None, None])
        block, down, across = np.unravel_index(places, (len(row), size, size))
        scales = self._scale[down, row[block]] / self.equations.crowding[across, column[block]]
        rows, columns = [node[row[block]] * n_species + down], [node[column[block]] * n_species + across]
        block, cued = np.flatnonzero(row < n_owned), []
        for (i, k), (pair, (cue, j)) in product(self._cues.followed, enumerate(self._cues.read)):
            if cue == k:
                at = (block * size + i) * size + n_species + k
                cued.append((at, self._scale[i, row[block]], pair, column[block]))
                rows.append(node[row[block]] * n_species + i)
                columns.append(node[column[block]] * n_species + j)
        for index, added in self._added:
            rows.append(node[added.tocoo().row] * n_species + index)
            columns.append(node[added.indices] * n_species + index)
        return _Entries(
            np.concatenate(rows).astype(PETSc.IntType),
            np.concatenate(columns).astype(PETSc.IntType),
            places,
            scales,
            cued,
        )
