"""The operator that runs a generated C loop over matrices assembled once from the weak form."""

import ctypes
from typing import Any

import numpy as np

from fem_ecology.fem import compiler
from fem_ecology.fem.codegen import Kernel, freedom, mean_crowding
from fem_ecology.fem.equations import Equations
from fem_ecology.fem.operator import Stiffness, Terms, Verdict
from fem_ecology.fem.partition import Floats, Halo, Ints
from fem_ecology.fem.slices import LATTICE_NEIGHBOURS, Slices, Table, aligned, padded, runs, sliced
from fem_ecology.fem.transport import Transport, transports
from fem_ecology.models.evaluate import evaluate
from fem_ecology.models.expression import in_habitat
from fem_ecology.parallel import MPI, together

ASLEEP, CALM, RESTLESS = range(3)
_POINTERS = (
    *("table", "first_entry", "entries", "row_sums", "alike", "first_layer", "layers", "scalars", "maps"),
    *("wakefulness", "rest", "slack", "floors", "found"),
)


class _Grid(ctypes.Structure):
    _fields_ = (
        ("registers", ctypes.c_void_p),
        *((name, ctypes.c_int64) for name in ("stride", "n_slices")),
        *((name, ctypes.c_void_p) for name in _POINTERS),
    )


class _Stage(ctypes.Structure):
    _fields_ = (
        *((name, ctypes.c_int32) for name in ("source", "target", "n_terms")),
        *(("terms", ctypes.c_int32 * 3), ("weights", ctypes.c_double * 3)),
        *(("dt", ctypes.c_double), ("error_dt", ctypes.c_double)),
    )


class Compiled:
    """An `Operator` for equations that `can_compile`. All methods are collective.

    Slices may sleep: see `resting.py`. `wakefulness`, `rest` and `slack` are shared with the kernel.
    """

    name = "compiled"

    def __init__(self, equations: Equations) -> None:
        self.equations, self.space = equations, equations.space
        space, n_species = self.space, len(equations.each)
        self._transports = [one for one in transports(equations) if one]
        moving = [*dict.fromkeys(one for one in self._transports if one.emptying)]
        self.moves = np.array([one in moving for one in self._transports])
        with together(space.comm):
            self._kernel = Kernel(
                equations, [moving.index(one) if one in moving else -1 for one in self._transports]
            )
            self._library = compiler.load(self._kernel.source)
        self.lanes = lanes = self._library.lanes()
        self._rows = padded(space.n_owned, lanes)
        slices, n_slices = self._slices(moving), len(self._rows) // lanes

        # A spare slice at each end takes loads that stray. An odd stride keeps the rows apart in the cache.
        length = lanes + len(self._rows) + len(space.part.ghosts) + lanes
        stride = -(-length // 512) * 512 + 40
        self._registers = aligned((4, n_species, stride))
        self._halo = (
            Halo(space.part, n_species, stride, lanes, lanes + len(self._rows))
            if space.comm.size > 1
            else None
        )
        self.on_border = slices.on_border
        self._runs = runs(1 - slices.on_border), runs(slices.on_border)
        self._inner, self._border = (ctypes.c_void_p(run.ctypes.data) for run in self._runs)

        self.wakefulness = np.full(n_slices, RESTLESS, dtype=np.int8)
        self.rest, self.slack, self._floors = np.zeros((3, n_species))
        self.unseeded = np.zeros(n_species)
        self._found = np.zeros(3 + n_species)
        self._maps = aligned((n_slices, len(self._kernel.maps), lanes))
        self._scalars = self._fixed_scalars()
        self._changing = [
            (i, e) for i, e in enumerate(self._kernel.scalars) if not equations.coefficients.is_fixed(e)
        ]
        self._time: float | None = None
        self._arrays = (
            *self._layers(slices),
            *(self._scalars, self._maps, self.wakefulness, self.rest, self.slack, self._floors, self._found),
        )
        pointers = (array.ctypes.data for array in self._arrays)
        self._grid = ctypes.pointer(
            _Grid(self._registers.ctypes.data + 8 * lanes, stride, n_slices, *pointers)
        )

    def register(self, index: int) -> Floats:
        """See `Operator`."""
        return self._registers[index, :, self.lanes : self.lanes + self.space.n_owned]

    def load(self, state: Floats) -> None:
        """See `Operator`. Sleeping slices are never written, so all registers must agree on them."""
        self._registers[:, :, self.lanes : self.lanes + len(self._rows)] = state[:, self._rows]

    def stage(self, t: float, source: int, target: int, dt: float, terms: Terms = ()) -> None:
        """See `Operator`."""
        self._sweep(self._library.stage, t, source, target, dt, 0.0, terms)

    def last_stage(
        self, t: float, source: int, target: int, dt: float, estimate: tuple[float, Terms], floors: Floats
    ) -> Verdict:
        """See `Operator`."""
        self._floors[:], self._found[:] = floors, 0
        self._sweep(self._library.last_stage, t, source, target, dt, *estimate)
        error, growth, depth = self._agreed()
        return Verdict(error, growth, np.maximum(self._found[3:], self.rest), -depth)

    def stiffness(self, t: float, source: int) -> Stiffness:
        """See `Operator`. Notes in `unseeded` how fast each species could grow where it is all but absent."""
        self._set_time(t)
        self._library.survey(self._grid, source)
        loss, radius, _ = self._agreed()
        self.unseeded = self._found[3:].copy()
        paced = [
            (abs(pace) * one.emptying, abs(pace) * one.drifting)
            for pace, one in zip(self._scalars[0], self._transports, strict=False)
        ]
        emptying, drifting = map(float, np.max(paced, axis=0))
        return Stiffness(emptying + loss, 2 * emptying + 1.2 * radius, drifting)

    def rate(self, t: float, state: Floats) -> Floats:
        """F(t, u). It overwrites the registers."""
        self.load(state)
        self.stage(t, 0, 1, dt=2.0**200)  # so long a step that adding u loses none of F's digits
        return (self.register(1) - state) / 2.0**200

    def rouse(self, source: int) -> None:
        """Wake the slices that are away from rest, and their neighbours."""
        self._library.rouse(self._grid, source)

    def _sweep(
        self, loop: Any, t: float, source: int, target: int, dt: float, error_dt: float, terms: Terms
    ) -> None:
        self._set_time(t)
        weights, registers = zip(*terms, strict=True) if terms else ((), ())
        stage = ctypes.byref(_Stage(source, target, len(terms), registers, weights, dt, error_dt))
        if self._halo is None:
            loop(self._grid, stage, self._inner)
            return
        values = self._registers[source]
        self._halo.begin(values)
        loop(self._grid, stage, self._inner)
        self._halo.end(values)
        loop(self._grid, stage, self._border)

    def _agreed(self) -> list[float]:
        if self._halo is not None:
            self.space.comm.Allreduce(MPI.IN_PLACE, self._found, MPI.MAX)
        found: list[float] = self._found[:3].tolist()
        return found

    def _set_time(self, t: float) -> None:
        if (self._changing or self._kernel.maps) and t != self._time:
            self._time, coefficients = t, self.equations.coefficients
            values = coefficients.scalars(t)
            for index, expr in self._changing:
                self._scalars[:, index] = evaluate(expr, values)
            for index, name in enumerate(self._kernel.maps):
                self._maps[:, index] = self._by_slice(coefficients.rasters[name].at(t, "nodes"))

    def _by_slice(self, values: Any) -> Floats:
        return np.asarray(values, dtype=float)[self._rows].reshape(-1, self.lanes)

    def _slices(self, moving: list[Transport]) -> Slices:
        key, reusable = (moving, self.lanes), self.space.reusable
        if reusable.get("slices", [None])[0] != key:
            matrices, neighbours = [one.rates for one in moving], LATTICE_NEIGHBOURS[self.space.dimension]
            reusable["slices"] = key, sliced(matrices, self.space.n_owned, self.lanes, neighbours)
        slices: Slices = reusable["slices"][1]
        return slices

    def _fixed_scalars(self) -> Floats:
        values = self.equations.coefficients.scalars(0.0)
        habitats = self.space.node_shares if self._kernel.layered else ["default"]
        return np.array(
            [[evaluate(in_habitat(e, h), values) for e in self._kernel.scalars] for h in habitats]
        )

    def _layers(self, slices: Slices) -> tuple[Floats | Ints, ...]:
        """The kernel's arrays from `table` to `layers`."""
        equations, table, n_slots = self.equations, Table(slices.table), self.space.part.n_slots
        values = equations.coefficients.values()
        for index, (crowding, free) in enumerate(zip(equations.crowding, equations.free, strict=True)):
            values[mean_crowding(index).label] = crowding
            values[freedom(index).label] = np.pad(free, (0, n_slots - len(free)))
        shares = self.space.node_shares if self._kernel.layered else {"default": np.ones(n_slots)}
        owners, layers = [], []
        for number, (habitat, share) in enumerate(shares.items()):
            present = np.flatnonzero(self._by_slice(share).any(axis=1))
            fields = [share, *(evaluate(in_habitat(expr, habitat), values) for expr in self._kernel.fields)]
            columns = [
                table.add(self._by_slice(np.broadcast_to(field, n_slots))[present]) for field in fields
            ]
            layers.append(np.stack([np.full(len(present), number, np.int32), *columns], axis=1))
            owners.append(present)
        owner = np.concatenate(owners)
        order = np.argsort(owner, kind="stable")
        first_layer = np.searchsorted(owner[order], np.arange(len(self.wakefulness) + 1)).astype(np.int32)
        return (
            table.array(),
            slices.first_entry,
            slices.entries,
            slices.row_sums,
            slices.alike,
            first_layer,
            np.concatenate(layers)[order],
        )
