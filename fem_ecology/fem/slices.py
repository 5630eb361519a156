"""Sparse matrices in the form that the kernel reads.

Rows are taken as many at a time as a vector has lanes. Within such a slice, entries are grouped by their
offset from the diagonal, so each group is one vector load at that offset times one vector of weights,
and there are no gathers. Equal weight vectors are stored once. On a lattice that leaves a handful, which
stay in the cache, and the matrix costs little more than a hand-written stencil.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from fem_ecology.fem.partition import Floats, Ints
from fem_ecology.fem.transport import Matrix

LATTICE_NEIGHBOURS = {1: 2, 2: 6}  # by dimension
_SLICES_AT_ONCE = 1 << 14
_EQUAL_BITS = 38  # weights of congruent cells differ in their last bits, through rounded coordinates
_ROUNDING = 1e-13


def aligned(shape: tuple[int, ...]) -> Floats:
    """Zeros that start on a cache line."""
    size = int(np.prod(shape))
    raw = np.zeros(size + 8)
    first = -raw.ctypes.data % 64 // 8
    return raw[first : first + size].reshape(shape)


def padded(n: int, lanes: int) -> Ints:
    """0, 1, ... n − 1, with the last repeated to fill a slice. Spare lanes thus compute nothing invalid."""
    return np.minimum(np.arange(-(-n // lanes) * lanes), n - 1)


class Table:
    """Vectors that the kernel finds by number."""

    def __init__(self, first: Floats) -> None:
        self._parts, self._count = [first], len(first)

    def add(self, vectors: Floats, bits: int = 52) -> Ints:
        """The number of each vector. Those that agree to some leading bits get the same."""
        spare = np.uint64(52 - bits)
        words = (
            np.ascontiguousarray(vectors).view(np.uint64) + (np.uint64(1) << spare >> np.uint64(1))
        ) >> spare
        hashes = np.zeros(len(words), dtype=np.uint64)
        for lane in words.T:
            hashes = (hashes ^ lane) * np.uint64(0x9E3779B97F4A7C15)
            hashes ^= hashes >> np.uint64(29)
        _, firsts, kinds = np.unique(hashes, return_index=True, return_inverse=True)
        kept = np.sort(firsts)  # in order of use, so that reading them streams
        numbers = self._count + np.searchsorted(kept, firsts)[kinds]
        self._parts.append(vectors[kept])
        self._count += len(kept)
        return numbers.astype(np.int32)

    def array(self) -> Floats:
        """All of them."""
        if len(self._parts) > 1 or self._parts[0].ctypes.data % 64:
            self._parts = [np.concatenate(self._parts, out=aligned((self._count, self._parts[0].shape[1])))]
        return self._parts[0]


@dataclass(frozen=True)
class Slices:
    """The arrays of the same names in kernel.c, and which slices read a ghost."""

    table: Floats
    first_entry: Ints
    entries: Ints
    row_sums: Ints
    alike: Ints
    on_border: Ints


def sliced(matrices: Sequence[Matrix], n_owned: int, lanes: int, neighbours: int) -> Slices:
    """Matrices of one pattern, for registers of padded owned nodes, a spare slice, then the ghosts."""
    rows, table = padded(n_owned, lanes), Table(np.zeros((0, lanes)))
    n_slices = len(rows) // lanes
    counts, on_border = np.zeros(n_slices + 1, np.int64), np.zeros(n_slices, np.int8)
    entries = [np.zeros((0, 1 + len(matrices)), np.int32)]
    row_sums = np.zeros((n_slices, len(matrices)), np.int32)
    for first in range(0, n_slices if matrices else 0, _SLICES_AT_ONCE):
        some = rows[first * lanes : (first + _SLICES_AT_ONCE) * lanes]
        blocks = [matrix[some] for matrix in matrices]
        row, column = np.repeat(np.arange(len(some)), np.diff(blocks[0].indptr)), blocks[0].indices
        beside = column != some[row]
        row, column = row[beside], column[beside].astype(np.int64)
        ghostly = column >= n_owned
        on_border[first + row[ghostly] // lanes] = 1
        offset = column + ghostly * (len(rows) + lanes - n_owned) - (first * lanes + row)
        groups, group = np.unique((row // lanes << 32) + offset + (1 << 31), return_inverse=True)
        counts[first + 1 : first + 1 + len(some) // lanes] = np.bincount(
            groups >> 32, minlength=len(some) // lanes
        )
        columns: list[Ints] = [(groups & 0xFFFFFFFF) - (1 << 31)]
        for index, block in enumerate(blocks):
            weights = np.zeros((len(groups), lanes))
            weights[group, row % lanes] = block.data[beside]
            columns.append(table.add(weights, _EQUAL_BITS))
            sums = block.sum(axis=1)
            sums[np.abs(sums) <= _ROUNDING * abs(block).sum(axis=1)] = 0
            row_sums[first : first + len(some) // lanes, index] = table.add(sums.reshape(-1, lanes))
        entries.append(np.stack(columns, axis=1).astype(np.int32))
    first_entry, listed = np.cumsum(counts).astype(np.int32), np.concatenate(entries)
    weights = table.array()
    on_lattice = (counts[1:] == neighbours) & ~weights.any(axis=1)[row_sums].any(axis=1)
    return Slices(weights, first_entry, listed, row_sums, _alike(first_entry, listed, on_lattice), on_border)


def _alike(first_entry: Ints, entries: Ints, on_lattice: Ints) -> Ints:
    """For each slice on the lattice, how many from it on have the same entries."""
    goes_on = on_lattice & np.append(on_lattice[1:], False)
    (pairs,), count = np.nonzero(goes_on), np.diff(first_entry)[on_lattice].max(initial=0)
    for n in range(count):
        goes_on[pairs] &= (entries[first_entry[pairs] + n] == entries[first_entry[pairs + 1] + n]).all(axis=1)
    ends, here = np.flatnonzero(~goes_on), np.arange(len(goes_on))
    lengths = ends[np.searchsorted(ends, here)] + 1 - here
    return np.where(lengths > 1, lengths, 0).astype(np.int32)
