"""Sparse matrices in the form that the kernel reads.

Rows are taken as many at a time as a vector has lanes. Within such a slice, entries are grouped by their
offset from the diagonal, so each group is one vector load at that offset times one vector of weights,
and there are no gathers. Equal weight vectors are stored once. Where the mesh is a lattice and nothing
drifts, long runs of slices have just two weights, and there the matrix is a hand-written stencil.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from fem_ecology.errors import InputError
from fem_ecology.fem.partition import Floats, Ints
from fem_ecology.fem.transport import Matrix

_LATTICE_NEIGHBOURS = {1: 2, 2: 6}  # by dimension
_SLICES_AT_ONCE = 1 << 14
_EQUAL_BITS = 38  # weights of congruent cells differ in their last bits, through rounded coordinates
_CONGRUENT = 2.0 ** (2 - _EQUAL_BITS)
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
    """The arrays of the same names in kernel.c, and a row of a ghost and a slice for each that reads one."""

    table: Floats
    first_offset: Ints
    offsets: Ints
    runs: Ints
    loners: Ints
    next: Ints
    ghost_readers: Ints

    def __len__(self) -> int:
        return len(self.first_offset) - 1


def sliced(matrices: Sequence[Matrix], n_owned: int, lanes: int, dimension: int) -> Slices:
    """Matrices of one pattern, for registers of padded owned nodes, a spare slice, then the ghosts."""
    rows, table = padded(n_owned, lanes), Table(np.zeros((0, lanes)))
    n_slices = len(rows) // lanes
    counts, readers = np.zeros(n_slices + 1, np.int64), [np.zeros((0, 2), np.int64)]
    entries = [np.zeros((0, 1 + len(matrices)), np.int32)]
    row_sums = np.zeros((n_slices, len(matrices)), np.int32)
    for first in range(0, n_slices if matrices else 0, _SLICES_AT_ONCE):
        some = rows[first * lanes : (first + _SLICES_AT_ONCE) * lanes]
        blocks = [matrix[some] for matrix in matrices]
        row, column = np.repeat(np.arange(len(some)), np.diff(blocks[0].indptr)), blocks[0].indices
        beside = column != some[row]
        row, column = row[beside], column[beside].astype(np.int64)
        ghostly = column >= n_owned
        readers.append(np.column_stack([column[ghostly] - n_owned, first + row[ghostly] // lanes]))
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
    runs, lone = _runs(weights, first_entry, listed, ~weights.any(axis=1)[row_sums].any(axis=1), dimension)
    if weights.size >= 2**31:
        raise InputError("landscape: it has too many nodes for one rank. Use more, with `mpirun -n`.")
    listed[:, 1:] *= lanes
    loners, places = _loners(lone, first_entry, listed, row_sums * lanes)
    every = np.arange(n_slices + 1)
    following = np.searchsorted(runs[:-1, 1], every, "right"), places[np.searchsorted(lone, every)]
    starts = np.column_stack(following).astype(np.int32)
    return Slices(weights, first_entry, listed[:, 0].copy(), runs, loners, starts, np.concatenate(readers))


def _loners(slices: Ints, first_entry: Ints, entries: Ints, row_sums: Ints) -> tuple[Ints, Ints]:
    """The kernel's `loners`, packed so that reading them streams, and where each begins."""
    counts, width = np.diff(first_entry)[slices], entries.shape[1]
    heads = np.column_stack([slices, counts, row_sums[slices]])
    places = np.append(0, np.cumsum(heads.shape[1] + counts * width))
    packed, in_head = np.full(places[-1] + 1, len(row_sums), np.int32), np.zeros(places[-1], bool)
    in_head[places[:-1, None] + np.arange(heads.shape[1])] = True
    is_lone = np.repeat(np.isin(np.arange(len(row_sums)), slices), np.diff(first_entry))
    packed[:-1][in_head], packed[:-1][~in_head] = heads.ravel(), entries[is_lone].ravel()
    return packed, places


def _runs(
    table: Floats, first_entry: Ints, entries: Ints, conserving: NDArray[np.bool_], dimension: int
) -> tuple[Ints, Ints]:
    """The kernel's `runs`: stretches of slices that share a lattice's stencil, and the other slices."""
    count = _LATTICE_NEIGHBOURS[dimension]
    slices = np.flatnonzero((np.diff(first_entry) == count) & conserving)
    listed = entries[first_entry[slices, None] + np.arange(count)]
    along_first = np.argsort(np.abs(listed[..., 0]) != 1, axis=1, kind="stable")
    listed = np.take_along_axis(listed, along_first[..., None], axis=1)
    offsets, vectors = listed[..., 0], listed[..., 1:]
    weights = table[vectors[:, [0, -1]], 0]  # by slice, direction and matrix
    slack = _CONGRUENT * np.abs(weights).max(axis=1, keepdims=True)

    fits = (offsets[:, :2] == [-1, 1]).all(axis=1) & (offsets[:, 3::2] == offsets[:, 2::2] + 1).all(axis=1)
    for extremes in table.min(axis=1), table.max(axis=1):
        for n in range(count):
            fits &= (np.abs(extremes[vectors[:, n]] - weights[:, int(n > 1)]) <= slack[:, 0]).all(axis=1)
    slices, offsets, weights, slack = slices[fits], offsets[fits], weights[fits], slack[fits]

    def like(others: Ints) -> Ints:
        close = (np.abs(weights - weights[others]) <= slack).all(axis=(1, 2))
        return np.asarray(close & (offsets == offsets[others]).all(axis=1))

    starts = (np.diff(slices, prepend=-2) > 1) | ~like(np.arange(len(slices)) - 1)
    starts |= ~like(np.flatnonzero(starts)[np.cumsum(starts) - 1])  # weights may creep
    firsts = np.flatnonzero(starts)
    ends = slices[firsts] + np.diff(firsts, append=len(slices))
    by_matrix = weights[firsts].transpose(0, 2, 1).reshape(len(firsts), 2 * weights.shape[2])
    rows = offsets[firsts][:, [-4 % count, -2]]
    runs = np.column_stack([slices[firsts], ends, rows, np.ascontiguousarray(by_matrix).view(np.int64)])
    past_the_end = np.full((1, runs.shape[1]), len(conserving))
    return np.vstack([runs, past_the_end]), np.delete(np.arange(len(conserving)), slices)


def layered(slices: Ints, parts: Ints, n_slices: int) -> tuple[Ints, Ints]:
    """The kernel's `first_layer` and `layers`, from the slice of each habitat, share and fields."""
    order = np.argsort(slices, kind="stable")
    starts = np.searchsorted(slices[order], np.arange(n_slices + 1))
    more = starts[slices[order] + 1] - np.arange(len(order)) - 1
    layers = np.insert(parts[order], 1, more, axis=1)
    sole = np.diff(starts)[slices[order]] == 1
    repeats = np.zeros(len(layers), bool)
    repeats[1:] = sole[1:] & sole[:-1] & (layers[1:] == layers[:-1]).all(axis=1)
    return (np.cumsum(~repeats) - 1)[starts[:-1]].astype(np.int32), layers[~repeats]
