"""One sparse matrix that stands for many, which differ only in some of their entries."""

from typing import Any

import numpy as np

from fem_ecology.fem.partition import Floats, Ints
from fem_ecology.parallel import Comm, PETSc
from fem_ecology.solve.principal import rescale


class Refillable:
    """A PETSc `matrix` of which this rank has `size` rows. Making one is collective.

    It is a sum of terms, each at a row of this rank and a global column. The first are `fixed`, and the rest
    change. Those must cover the diagonal. A *filling* holds only the entries that change, so hundreds fit in
    memory, and the matrix stays in the cache while they take turns.
    """

    def __init__(self, comm: Comm, size: int, rows: Ints, columns: Ints, fixed: Floats) -> None:
        first, total = comm.scan(size) - size, comm.allreduce(size)
        # PETSc keeps apart the entries whose columns are another rank's.
        rows = rows + size * ((columns < first) | (columns >= first + size))
        keys, entry = np.unique(rows.astype(np.int64) * total + columns, return_inverse=True)
        rows, columns = np.divmod(keys, total)
        self._entries = np.bincount(entry[: len(fixed)], fixed, len(keys)).astype(float)
        changing, self._place_of_term = np.unique(entry[len(fixed) :], return_inverse=True)
        self._changing = slice(None) if len(changing) == len(keys) else changing
        self._base = self._entries[changing]
        self.diagonal = np.flatnonzero(rows[changing] == columns[changing] - first)  # in a filling
        self.length = len(changing)

        def arrays(row: int, column: int) -> tuple[Any, Any, Floats]:
            starts = np.searchsorted(rows, row + np.arange(size + 1)).astype(PETSc.IntType)
            part = slice(starts[0], starts[-1])
            return starts - starts[0], (columns[part] - column).astype(PETSc.IntType), self._entries[part]

        parts = (arrays(0, first), arrays(size, 0)) if comm.size > 1 else arrays(0, 0)
        self.matrix = PETSc.Mat().createAIJWithArrays([(size, total)] * 2, parts, comm=comm)  # shares them

    def filling(self, terms: Floats) -> Floats:
        """That for some values of the terms that change."""
        return self._base + np.bincount(self._place_of_term, terms, self.length)

    def fill(self, filling: Floats) -> Any:
        """The matrix with these entries, until the next call."""
        self._entries[self._changing] = filling
        return self.matrix

    def rescale(self, logarithms: Floats) -> Floats:
        """See `principal.rescale`. Returns what each filling must be multiplied by from now on."""
        rescale(self.fill(np.ones(self.length)), logarithms)
        return np.nan_to_num(self._entries[self._changing])
