"""One sparse matrix that stands for many, which differ only in some of their entries."""

from typing import Any

import numpy as np

from fem_ecology.fem.partition import Floats, Ints
from fem_ecology.parallel import Comm, PETSc
from fem_ecology.solve.matrices import rescale


class Refillable:
    """A PETSc `matrix` of which this rank has `size` rows. Making one is collective.

    It is a sum of terms, at global `rows` and `columns`. The first are `fixed`, and the rest change. Those
    must cover the diagonal. A *filling* holds only the entries that change, so hundreds fit in memory, and
    the matrix stays in the cache while they take turns.
    """

    def __init__(self, comm: Comm, size: int, rows: Ints, columns: Ints, fixed: Floats) -> None:
        first, total = comm.scan(size) - size, comm.allreduce(size)
        # PETSc keeps apart the entries whose columns are another rank's, so those come last.
        terms = ((columns < first) | (columns >= first + size), rows - first, columns)
        keys, entry = np.unique(np.ravel_multi_index(terms, (2, size + 1, total)), return_inverse=True)
        foreign, row, column = np.unravel_index(keys, (2, size + 1, total))
        self.entries = np.bincount(entry[: len(fixed)], fixed, len(keys)).astype(float)
        changing, self._place_of_term = np.unique(entry[len(fixed) :], return_inverse=True)
        self.changing = slice(None) if len(changing) == len(keys) else changing
        self._base, self._factors = self.entries[changing], np.ones(len(changing))
        self.diagonal = np.flatnonzero((first + row == column)[changing])  # in a filling
        self.comm, self.length = comm, len(changing)
        self.rows, self.columns = first + row, column  # of the entries

        def arrays(part: slice, origin: int) -> tuple[Any, Any, Floats]:
            starts = np.searchsorted(row[part], np.arange(size + 1)).astype(PETSc.IntType)
            return starts, (column[part] - origin).astype(PETSc.IntType), self.entries[part]

        split = np.searchsorted(foreign, 1)
        own, others = arrays(slice(split), first), arrays(slice(split, None), 0)
        parts = (own, others) if comm.size > 1 else own
        self.matrix = PETSc.Mat().createAIJWithArrays([(size, total)] * 2, parts, comm=comm)  # shares them

    def filling(self, terms: Floats) -> Floats:
        """That for some values of the terms that change."""
        return np.asarray((self._base + np.bincount(self._place_of_term, terms, self.length)) * self._factors)

    def fill(self, filling: Floats) -> Any:
        """The matrix with these entries, until the next call."""
        self.entries[self.changing] = filling
        return self.matrix

    def rescale(self, logarithms: Floats, fillings: list[Floats]) -> None:
        """Rescale these fillings and all that are made later. See `matrices.rescale`."""
        rescale(self.fill(np.ones(self.length)), logarithms)
        factors = np.nan_to_num(self.entries[self.changing])
        for filling in (self._factors, *fillings):
            filling *= factors
