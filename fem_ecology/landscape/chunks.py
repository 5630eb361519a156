"""Arrays with a row for each node or cell. They lie on disk, and are worked on a chunk at a time."""

import mmap
import tempfile
from collections.abc import Iterable, Iterator, Sized
from contextlib import suppress
from itertools import chain
from pathlib import Path
from typing import IO
from weakref import WeakSet

import numpy as np
from numpy.typing import DTypeLike

from fem_ecology import cache

_CHUNK = 1 << 16
_CHUNKS_KEPT = 8
_SAMPLES = 64
"""Keys drawn from each chunk, to cut a sort into parts of about one chunk."""
_maps: WeakSet[mmap.mmap] = WeakSet()


def chunks_of(rows: Sized, width: int = 1) -> Iterator[slice]:
    """Slices that cover some rows, each of which stands for `width` nodes or cells.

    Every few chunks, what has been read of mapped arrays leaves the memory.
    """
    step = max(1, _CHUNK // width)
    for count, first in enumerate(range(0, len(rows), step), 1):
        yield slice(first, min(first + step, len(rows)))
        if count % _CHUNKS_KEPT == 0:
            _let_go()


def numbers(count: int) -> Iterator[np.ndarray]:
    """`np.arange`, a chunk at a time."""
    return (np.arange(chunk.start, chunk.stop) for chunk in chunks_of(range(count)))


def _let_go() -> None:
    """Pages of a file count as this process's memory from when it touches them until now. No data is lost."""
    for pages in list(_maps):
        with suppress(OSError):  # an MPI library may have locked them
            pages.madvise(mmap.MADV_DONTNEED)


def mapped(
    file: IO[bytes], dtype: DTypeLike, shape: tuple[int, ...], offset: int = 0, writable: bool = False
) -> np.ndarray:
    """An array that stays in its file, which may then be closed."""
    if 0 in shape:
        return np.empty(shape, dtype)
    pages = mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_WRITE if writable else mmap.ACCESS_READ)
    _maps.add(pages)
    return np.ndarray(shape, dtype, pages, offset)


def joined(parts: Iterable[np.ndarray]) -> np.ndarray:
    """`np.concatenate`, into a file that goes when the array does."""
    # Not in the temporary folder, which is often itself in memory.
    with tempfile.TemporaryFile(dir=cache.folder("meshes")) as file:
        rows, like = 0, None
        for part in parts:
            like = part[:0].copy() if like is None else like
            file.write(np.ascontiguousarray(part, like.dtype).data)
            rows += len(part)
        assert like is not None
        file.flush()
        return mapped(file, like.dtype, (rows, *like.shape[1:]), writable=True)


def taken(array: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """`array[rows]`, on disk."""
    return joined(array.take(rows[chunk], axis=0) for chunk in chain([slice(0)], chunks_of(rows)))


def zeros(rows: int, dtype: DTypeLike) -> np.ndarray:
    """They are really written, so that a full disk raises here and is no crash later."""
    return joined(np.zeros(chunk.stop - chunk.start, dtype) for chunk in chunks_of(range(rows)))


def save(path: Path, array: np.ndarray) -> None:
    """`np.save`."""
    header = {"descr": array.dtype.str, "fortran_order": False, "shape": array.shape}
    with path.open("wb") as file:
        np.lib.format.write_array_header_1_0(file, header)
        for chunk in chunks_of(array):
            file.write(np.ascontiguousarray(array[chunk]).data)


def load(path: Path) -> np.ndarray:
    """Map what `save` wrote."""
    with path.open("rb") as file:
        np.lib.format.read_magic(file)
        shape, _, dtype = np.lib.format.read_array_header_1_0(file)
        return mapped(file, dtype, shape, file.tell())


def extremes(array: np.ndarray) -> np.ndarray:
    """The least and the greatest value of each column, as two rows. A NaN spreads to both."""
    # Column by column, which is many times faster than along an axis.
    columns = array.reshape(len(array), -1).T
    found = np.array([[(c[chunk].min(), c[chunk].max()) for c in columns] for chunk in chunks_of(array)])
    return np.array([found[..., 0].min(axis=0), found[..., 1].max(axis=0)])


def argsorted(keys: np.ndarray) -> np.ndarray:
    """A stable `np.argsort`: the rows are dealt into ranges of keys, and then each range is sorted."""
    random = np.random.default_rng(0)  # evenly spaced samples could all fall in one column of a lattice
    samples = np.concatenate([random.choice(keys[chunk], _SAMPLES) for chunk in chunks_of(keys)])
    limits = np.sort(samples)[_SAMPLES::_SAMPLES]

    def cuts(ascending: np.ndarray) -> np.ndarray:
        return np.concatenate([[0], np.searchsorted(ascending, limits), [len(ascending)]])

    starts = np.zeros(len(limits) + 2, np.int64)
    for chunk in chunks_of(keys):
        starts += cuts(np.sort(keys[chunk]))
    order, free = zeros(len(keys), np.int32 if len(keys) < 1 << 31 else np.int64), starts[:-1].copy()
    for chunk in chunks_of(keys):
        rows = np.argsort(keys[chunk], kind="stable")
        ends = cuts(keys[chunk][rows])
        for part in np.flatnonzero(np.diff(ends)).tolist():
            dealt = chunk.start + rows[ends[part] : ends[part + 1]]
            order[free[part] : free[part] + len(dealt)] = dealt
            free[part] += len(dealt)
    for part, _ in enumerate(chunks_of(keys)):  # there are as many ranges as chunks
        rows = order[starts[part] : starts[part + 1]]
        rows[:] = rows[np.argsort(keys[rows], kind="stable")]
    return order
