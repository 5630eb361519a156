"""HDF5 files of plain arrays, which survive a full disk and cannot point elsewhere."""

import io
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from fem_ecology.landscape import chunks
from fem_ecology.results import folder


class _DeferringFile(io.FileIO):
    """Keeps write errors from HDF5, which cannot close a file after one and may crash at exit."""

    failure: OSError | None = None

    def write(self, data: Any, /) -> int:
        whole = rest = memoryview(data).cast("B")
        try:
            while rest and not self.failure:
                rest = rest[super().write(rest) :]
        except OSError as error:
            self.failure = error
        return len(whole)

    def truncate(self, size: int | None = None, /) -> int:
        try:
            return super().truncate(size)
        except OSError as error:
            self.failure = self.failure or error
            return size or 0


@contextmanager
def writing(path: Path) -> Iterator[h5py.File]:
    """A new file, which takes its name only when complete."""
    with folder.replacing(path) as draft, _DeferringFile(draft, "x+") as raw:
        with h5py.File(raw, "w") as file:
            yield file
        if raw.failure:
            raise raw.failure


def read(
    path: Path, name: str, shape: tuple[int | None, ...], kinds: str = "f", mapped: bool = False
) -> np.ndarray:
    """One array, of a known shape (None for any length) and kind of number. If `mapped`, it stays on disk.

    HDF5 only says where in this file the numbers lie. Its links, external storage, virtual data sets and
    filter plug-ins are therefore never followed, and an array cannot be larger than its file.
    """
    try:
        with path.open("rb") as raw:
            with h5py.File(raw, "r") as file:
                if not isinstance(file.get(name, getlink=True), h5py.HardLink):
                    raise ValueError(f"it does not itself hold '{name}'")
                array = file[name]
                found, dtype, size, offset = array.shape, array.dtype, array.size, array.id.get_offset()
            lengths = zip(shape, found, strict=True)
            if dtype.kind not in kinds or any(wanted not in (None, length) for wanted, length in lengths):
                raise ValueError(f"'{name}' has the wrong shape or type")
            if size and (offset is None or offset + size * dtype.itemsize > path.stat().st_size):
                raise ValueError(f"it does not itself hold '{name}'")
            if mapped and size:
                return chunks.mapped(raw, dtype, found, offset)
            raw.seek(offset if size else 0)
            return np.fromfile(raw, dtype, size).reshape(found)
    except (OSError, ValueError, KeyError, TypeError, AttributeError, RuntimeError) as error:
        raise folder.damaged(path, getattr(error, "strerror", None) or error) from None
