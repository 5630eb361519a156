"""The operator that runs a generated C loop over matrices assembled once from the weak form."""

import ctypes
from collections.abc import Sequence
from typing import Any

import numpy as np

from fem_ecology.fem import compiler, schedule, spectrum
from fem_ecology.fem.codegen import Kernel, freedom
from fem_ecology.fem.equations import Equations, mean_crowding
from fem_ecology.fem.mail import Mail
from fem_ecology.fem.operator import REGISTERS, Clock, Scheme, Stage, Stiffness, Verdict
from fem_ecology.fem.partition import Floats, Ints
from fem_ecology.fem.slices import Slices, Table, aligned, layered, padded, sliced
from fem_ecology.fem.transport import Transport, transports
from fem_ecology.models.evaluate import evaluate
from fem_ecology.models.expression import in_habitat
from fem_ecology.parallel import together

ASLEEP, CALM, RESTLESS = range(3)
_EULER = Scheme(Stage(time=0, source=0, target=1, slope=1))
_ARRAYS = (
    "table first_offset offsets runs loners next first_layer layers scalars maps "
    "wakefulness rest slack faint floors specks found"
)


class _Grid(ctypes.Structure):
    _fields_ = (
        ("registers", ctypes.c_void_p),
        ("stride", ctypes.c_int64),
        ("n_slices", ctypes.c_int64),
        ("n_habitats", ctypes.c_int64),
        *((name, ctypes.c_void_p) for name in _ARRAYS.split()),
    )


class _Step(ctypes.Structure):
    _fields_ = (
        ("phases", ctypes.c_void_p * (schedule.DEPTH + 1)),
        ("look_ahead", ctypes.c_int64),
        ("stages", ctypes.c_void_p),
        ("n_stages", ctypes.c_int64),
        ("order", ctypes.c_int64 * REGISTERS),
        ("dt", ctypes.c_double),
    )


class Compiled:
    """An `Operator` for equations that `can_compile`. All methods are collective.

    Slices may sleep: see `resting.py`. `wakefulness`, `rest` and `slack` are shared with the kernel. So
    is `specks`: how far below zero a density may end a step, and be raised to zero without a word.
    """

    name = "compiled"
    _grid: Any
    _found: Floats
    _bounds: Floats
    _scalars: Floats
    _maps: Floats

    def __init__(self, equations: Equations) -> None:
        self.equations, self.space = equations, equations.space
        self._transports = [one for one in transports(equations) if one]
        moving = [*dict.fromkeys(one for one in self._transports if one.emptying)]
        matrix_of = [moving.index(one) if one in moving else -1 for one in self._transports]
        self._moves = np.array(matrix_of) >= 0
        with together(self.space.comm):
            self._kernel = Kernel(equations, matrix_of)
            self._library = compiler.load(self._kernel.source)
            self.lanes = self._library.lanes()
            slices, self._phases = self._sliced(moving)
        self._rows = padded(self.space.n_owned, self.lanes)
        phases = tuple(phase.ctypes.data for phase in self._phases)
        self._step = ctypes.pointer(_Step(phases, schedule.look_ahead()))
        self._allocate(slices)
        is_fixed = equations.coefficients.is_fixed
        self._changing = [(i, expr) for i, expr in enumerate(self._kernel.scalars) if not is_fixed(expr)]
        self._times: list[float | None] = [None] * schedule.DEPTH

    def register(self, index: int) -> Floats:
        """See `Operator`."""
        return self._registers[index, :, self.lanes : self.lanes + self.space.n_owned]

    def load(self, state: Floats) -> None:
        """See `Operator`. Sleeping slices are never written, so all registers must agree on them."""
        end = self.lanes + self.space.n_owned
        self._registers[0, :, self.lanes : end] = state
        self._registers[0, :, end : self.lanes + len(self._rows)] = state[:, self._rows[self.space.n_owned :]]
        if self._mail:
            self._call(self._library.share, 0)
        self._registers[1:] = self._registers[0]

    def step(self, scheme: Scheme, order: Sequence[int], clock: Clock, dt: float, floors: Floats) -> Verdict:
        """See `Operator`."""
        self._prepare(scheme, order, dt, floors)
        depth = 1 if self._kernel.maps else schedule.DEPTH  # a pass has only one set of maps
        for first in range(0, len(scheme.stages), depth):
            stages = scheme.stages[first : first + depth]
            for index, stage in enumerate(stages if self._changing or self._kernel.maps else ()):
                self._set_time(clock(stage.time), index)
            self._call(self._library.advance, self._step, first, len(stages))
        return self._verdict()

    def burst(
        self,
        scheme: Scheme,
        order: Sequence[int],
        dt: float,
        floors: Floats,
        most: int,
        usual: Sequence[Verdict],
    ) -> tuple[int, Verdict]:
        """Take up to `most` equal steps of equations that do not depend on time, without a pause for Python.

        A step passes if its verdict lies between the two `usual` ones and no density is negative. Its
        result then comes first in the order. Returns how many passed, and the verdict on the one after them.
        """
        self._prepare(scheme, order, dt, floors)
        self._bounds[:] = [[one.error, one.growth, 0, *one.highest.tolist()] for one in usual]
        return self._call(self._library.burst, self._step, most, *self._bound_pointers), self._verdict()

    def stiffness(self, t: float, source: int) -> Stiffness:
        """See `Operator`.

        Notes the reactions' own radius in `reacting`, and in `unseeded` how fast each species could grow
        where it is under `faint`.
        """
        self._set_time(t)
        self._call(self._library.survey, source)
        loss, self.reacting = self._found[:2].tolist()
        self.unseeded = self._found[3:].copy()
        paced = self._paced()
        emptying = max(pace * one.emptying for pace, one in paced)
        drifting = max(pace * one.drifting for pace, one in paced)
        return Stiffness(emptying + loss, 2 * emptying + 1.2 * self.reacting, drifting)

    def radius_excess(self) -> float:
        """By how much the last `stiffness` overstates the radius. The first call costs some dozen stages."""
        paced = self._paced()
        radius = max(pace * spectrum.radius(self.space, one) for pace, one in paced)
        return 2 * max(pace * one.emptying for pace, one in paced) - radius

    def rate(self, t: float, state: Floats) -> Floats:
        """F(t, u). It overwrites the registers."""
        self.load(state)
        dt = 2.0**200  # so long a step that adding u loses none of F's digits
        self.step(_EULER, range(REGISTERS), lambda _: t, dt, np.ones(len(state)))
        return (self.register(1) - state) / dt

    def rouse(self, source: int) -> None:
        """Wake the slices that are away from rest, and their neighbours."""
        self._library.rouse(self._grid, source)

    def _paced(self) -> list[tuple[float, Transport]]:
        return [*zip(np.abs(self._scalars[0, 0]).tolist(), self._transports, strict=False)]

    def _prepare(self, scheme: Scheme, order: Sequence[int], dt: float, floors: Floats) -> None:
        self._floors[:], step = floors, self._step.contents
        step.stages, step.n_stages, step.order[:], step.dt = scheme.address, len(scheme.stages), order, dt

    def _call(self, function: Any, *arguments: Any) -> int:
        answer: int = function(self._grid, self._mail and self._mail.pointer, *arguments)
        if self._mail:
            self._mail.check()
        return answer

    def _verdict(self) -> Verdict:
        error, growth, depth = self._found[:3].tolist()
        return Verdict(error, growth, self._found[3:].copy(), -depth)

    def _set_time(self, t: float, stage: int = 0) -> None:
        """Work out the coefficients for one of the stages in a pass."""
        coefficients = self.equations.coefficients
        if t == self._times[stage] or not (self._changing or self._kernel.maps):
            return
        if t in self._times:
            self._scalars[stage] = self._scalars[self._times.index(t)]
        else:
            values = coefficients.scalars(t)
            for index, expr in self._changing:
                self._scalars[stage, :, index] = evaluate(expr, values)
        self._times[stage] = t
        for index, name in enumerate(self._kernel.maps):
            self._maps[:, index] = self._by_slice(coefficients.rasters[name].at(t, "nodes"))

    def _by_slice(self, values: Any) -> Floats:
        return np.asarray(values, dtype=float)[self._rows].reshape(-1, self.lanes)

    def _sliced(self, moving: list[Transport]) -> tuple[Slices, list[Ints]]:
        key, reusable = (moving, self.lanes), self.space.reusable
        if reusable.get("slices", [None])[0] != key:
            slices = sliced(
                [one.rates for one in moving], self.space.n_owned, self.lanes, self.space.dimension
            )
            reusable["slices"] = key, slices, schedule.phases(slices, self.lanes)
            reusable["layers"] = {}  # their tables begin with that of the slices
        return reusable["slices"][1], reusable["slices"][2]

    def _mail_for(self, slices: Slices, first_ghost: int) -> Mail:
        key, reusable = (len(self._moves), self.lanes, self._moves.any()), self.space.reusable
        if reusable.get("mail", [None])[0] != key:
            reusable["mail"] = key, Mail(self.space.part, len(self._moves), first_ghost, slices.ghost_readers)
        mail: Mail = reusable["mail"][1]
        return mail

    def _allocate(self, slices: Slices) -> None:
        """Make the arrays that the kernel works on."""
        part, lanes, n_species, n_slices = self.space.part, self.lanes, len(self._moves), len(slices)
        # Spare slices around the owned nodes and the ghosts take loads that stray.
        # A stride that is no multiple of a page keeps the rows from competing for cache sets.
        first_ghost = lanes + len(self._rows) + lanes
        stride = -(-(first_ghost + len(part.ghosts) + lanes) // 512) * 512 + 40
        self._registers = aligned((REGISTERS, n_species, stride))
        self._mail = self._mail_for(slices, first_ghost - lanes) if part.comm.size > 1 else None

        self.wakefulness = np.full(n_slices, RESTLESS, dtype=np.int8)
        self.rest, self.slack, self.faint, self._floors, self.specks, self.unseeded = np.zeros((6, n_species))
        self._found, self._bounds = np.zeros(3 + n_species), np.zeros((2, 3 + n_species))
        self._bound_pointers = [ctypes.c_void_p(row.ctypes.data) for row in self._bounds]
        self._maps = aligned((n_slices, len(self._kernel.maps), lanes))
        values = self.equations.coefficients.scalars(0.0)
        shares = self.space.node_shares if self._kernel.layered else {"default": np.ones(part.n_slots)}
        self._scalars = np.array(
            [[[evaluate(in_habitat(e, h), values) for e in self._kernel.scalars] for h in shares]]
            * schedule.DEPTH
        )
        # Without fields, no parameter enters the layers.
        known = {} if self._kernel.fields else self.space.reusable["layers"]
        if self._kernel.layered not in known:
            known[self._kernel.layered] = self._layers(slices, shares)
        table, *layers = known[self._kernel.layered]
        self._arrays = (
            *(table, slices.first_offset, slices.offsets),
            *(slices.runs, slices.loners, slices.next, *layers),
            *(self._scalars, self._maps, self.wakefulness, self.rest, self.slack, self.faint, self._floors),
            *(self.specks, self._found),
        )
        pointers = (array.ctypes.data for array in self._arrays)
        self._grid = ctypes.pointer(
            _Grid(self._registers.ctypes.data + 8 * lanes, stride, n_slices, len(shares), *pointers)
        )

    def _layers(self, slices: Slices, shares: dict[str, Floats]) -> tuple[Floats, Ints, Ints]:
        """The kernel's `table`, which gains the shares and fields, and its `first_layer` and `layers`."""
        equations, n_slots, table = self.equations, self.space.part.n_slots, Table(slices.table)
        values = equations.coefficients.values()
        for index, (crowding, free) in enumerate(zip(equations.crowding, equations.free, strict=True)):
            values[mean_crowding(index).label] = crowding
            values[freedom(index).label] = np.pad(free, (0, n_slots - len(free)))
        owners, layers = [], []
        for number, (habitat, share) in enumerate(shares.items()):
            present = np.flatnonzero(self._by_slice(share).any(axis=1))
            fields = [share, *(evaluate(in_habitat(expr, habitat), values) for expr in self._kernel.fields)]
            columns = [
                table.add(self._by_slice(np.broadcast_to(field, n_slots))[present]) for field in fields
            ]
            layers.append(np.stack([np.full(len(present), number, np.int32), *columns], axis=1))
            owners.append(present)
        return table.array(), *layered(np.concatenate(owners), np.concatenate(layers), len(slices))
