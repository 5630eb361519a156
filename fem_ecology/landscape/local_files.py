"""Handing files to GDAL so that it reads those files and nothing else.

GDAL picks a driver by content, gives meanings to parts of a path (/vsicurl, zip://, !) and opens files
that it finds nearby. So it is only shown files that start as their format should, under plain names, in an
empty folder.
"""

import tempfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

from fem_ecology.errors import InputError
from fem_ecology.text import require_file

TIFF_SIGNATURES = (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")
HDF5_SIGNATURE = b"\x89HDF"
NETCDF_SIGNATURES = (b"CDF\1", b"CDF\2", b"CDF\5", HDF5_SIGNATURE)


def first_bytes(path: Path) -> bytes:
    """The start of a local file, which tells its format."""
    if str(path).startswith("/vsi") or any(
        part in ("http:", "https:", "ftp:", "s3:", "gs:") for part in path.parts
    ):
        raise InputError("only local files are read. Download it, and give the path of the copy.")
    try:
        require_file(path)
        with path.open("rb") as file:
            return file.read(16)
    except OSError as error:
        raise InputError(f"cannot be read: {error.strerror}.") from None


def side_files(path: Path, endings: Iterable[str]) -> dict[str, Path]:
    """The files beside `path` that have its stem and one of these endings, in either letter case."""
    return {
        ending: file
        for ending in endings
        for spelling in (ending.upper(), ending)
        if (file := path.with_name(path.stem + spelling)).is_file()
    }


@contextmanager
def isolated(files: dict[str, Path]) -> Iterator[Path]:
    """Link files, given by ending, into an empty folder. Yields their common path, without an ending."""
    with tempfile.TemporaryDirectory(prefix="fem-ecology-") as folder:
        for ending, file in files.items():
            Path(folder, f"map{ending}").symlink_to(file.resolve())
        yield Path(folder, "map")
