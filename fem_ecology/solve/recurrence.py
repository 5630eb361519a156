"""Sums of Chebyshev polynomials of a sparse matrix, times a vector, in compiled code.

On the lattice, rows that follow one another have their entries on the same few diagonals. A *stripe* is as
much of a diagonal as a register holds, and is multiplied at once. PETSc takes the entries that are left over.
"""

import ctypes
from collections.abc import Iterator
from importlib.resources import files
from typing import Any

import numpy as np

from fem_ecology.fem import compiler
from fem_ecology.fem.partition import Floats
from fem_ecology.parallel import PETSc, together
from fem_ecology.solve.refillable import Refillable

_SOURCES = ("fem/vectors.h", "solve/recurrence.c")


class Recurrence:
    """For the matrices of a `frame` that will not be rescaled any more. Collective.

    All its series share four vectors, which so stay in the cache.
    """

    def __init__(self, frame: Refillable) -> None:
        self.frame, self._stripes = frame, dict[bool, _Stripes]()
        source = "".join((files("fem_ecology") / name).read_text() for name in _SOURCES)
        with together(frame.comm):
            self._library = compiler.load(source)
        self._library.advance.argtypes = [ctypes.c_int64, *[ctypes.c_void_p] * 7, *[ctypes.c_double] * 2]
        self.total, *self._terms = (frame.matrix.createVecLeft() for _ in range(4))
        self._addresses = [one.array.ctypes.data for one in (*self._terms, self.total)]

    def fill(self, filling: Floats, transposed: bool) -> None:
        """Choose the matrix."""
        if transposed not in self._stripes:
            self._stripes[transposed] = _Stripes(self.frame, self._library.lanes(), transposed)
        self._chosen = self._stripes[transposed]
        self._chosen.fill(filling)

    def add_up(self, scale: float, weights: Floats) -> Iterator[tuple[Any, Any]]:
        """Replace `total` by (w₀ + 2 Σ wₖ Tₖ(scale × matrix)) `total`. Yields the last two terms so far."""
        stripes, (before, term, after), (old, now, new, total) = self._chosen, self._terms, self._addresses
        before.set(0.0)
        self.total.copy(term)
        self.total.scale(weights[0])
        for order, weight in enumerate(weights[1:].tolist()):
            stripes.rest_times(term, after)
            factor = 2 * scale if order else scale
            self._library.advance(*stripes.arguments, old, now, new, total, factor, 2 * weight)
            self.total.stateIncrease()  # or PETSc would keep to the norm that it last found
            before, term, after, old, now, new = term, after, before, now, new, old
            yield before, term


class _Stripes:
    """The entries of a frame's matrix, or of its transpose, as the compiled loop reads them."""

    def __init__(self, frame: Refillable, lanes: int, transposed: bool) -> None:
        first, end = frame.matrix.getOwnershipRange()
        size, rows, columns = end - first, frame.rows - first, frame.columns - first
        rows, columns = (columns, rows) if transposed else (rows, columns)
        group, lane = np.divmod(rows, lanes)
        start = columns - lane
        fit = np.flatnonzero((group >= 0) & (group < size // lanes) & (start >= 0) & (start + lanes <= size))
        keys, stripe, counts = np.unique((group * size + start)[fit], return_inverse=True, return_counts=True)
        pays = counts > max(1, lanes // 4)
        striped, (groups, starts) = fit[pays[stripe]], np.divmod(keys[pays], max(size, 1))

        self._split, is_rest = lanes * len(groups), np.ones(len(rows), dtype=bool)
        is_rest[striped] = False
        places = self._split + np.cumsum(is_rest) - 1
        places[striped] = lanes * (np.cumsum(pays) - 1)[stripe[pays[stripe]]] + lane[striped]
        self._entries, self._changing = np.zeros(self._split + is_rest.sum()), places[frame.changing]
        self._entries[places] = frame.entries
        # The frame's entries are sorted already, so a filling of the rest keeps their order.
        self._rest = Refillable(frame.comm, size, frame.rows[is_rest], frame.columns[is_rest], np.empty(0))
        self._rest.matrix.setOption(PETSc.Mat.Option.USE_INODES, False)  # so that it skips empty rows
        self.rest_times = self._rest.matrix.multTranspose if transposed else self._rest.matrix.mult
        self._layout = np.searchsorted(groups, np.arange(size // lanes + 1)), starts.astype(np.int32)
        self.arguments = size, *(one.ctypes.data for one in (*self._layout, self._entries))

    def fill(self, filling: Floats) -> None:
        self._entries[self._changing] = filling
        self._rest.fill(self._entries[self._split :])
