"""The on-disk cache of meshes and compiled code, safe to share between runs."""

import errno
import fcntl
import hashlib
import os
import shutil
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

from fem_ecology.errors import SolverError

_CHECKSUM = "checksum"
_NO_ROOM = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG, None)  # NumPy gives no number for a short write


def digest(*parts: object) -> str:
    """A short name for some content. Paths stand for their bytes."""
    total = hashlib.sha256()
    for part in parts:
        if isinstance(part, Path):
            with part.open("rb") as file:
                total.update(hashlib.file_digest(file, "sha256").digest())
        else:
            total.update(hashlib.sha256(part if isinstance(part, bytes) else repr(part).encode()).digest())
    return total.hexdigest()[:32]


def folder(kind: str) -> Path:
    """Where entries of one kind live: the first place that can be written."""
    usual = Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")) / "fem-ecology"
    fallback = Path(tempfile.gettempdir()) / f"fem-ecology-{os.getuid()}"
    for root in (Path(os.environ.get("FEM_ECOLOGY_CACHE") or usual), fallback):
        try:
            root.mkdir(mode=0o700, parents=True, exist_ok=True)
            # Code is loaded from the cache, so one that another user planted in /tmp will not do.
            if root == fallback and root.lstat().st_uid != os.getuid():
                continue
            (root / kind).mkdir(exist_ok=True)
            if os.access(root / kind, os.W_OK):
                return root / kind
        except OSError:
            continue
    raise SolverError("No cache folder can be written. Set FEM_ECOLOGY_CACHE to a writable folder.")


@contextmanager
def locked(path: Path) -> Iterator[None]:
    """Hold a lock that the system releases even if this process is killed."""
    with path.open("a") as file:
        fcntl.flock(file, fcntl.LOCK_EX)
        yield


def entry(kind: str, key: str, build: Callable[[Path], object]) -> Path:
    """The folder of one entry. `build` fills an empty folder if the entry is absent or damaged."""
    path = folder(kind) / key
    if _intact(path):
        return path
    with needing_room(path.parent), locked(path.with_suffix(".lock")):
        if not _intact(path):
            _build(path, build)
    return path


@contextmanager
def needing_room(path: Path) -> Iterator[None]:
    """Blame a full disk on the cache, while writing into one of its `folder`s."""
    try:
        yield
    except OSError as error:
        if error.errno not in _NO_ROOM:
            raise
        raise SolverError(
            f"The cache in {path.parent} cannot be written: {error.strerror or error}. Make room there "
            f"and in {tempfile.gettempdir()}, or set FEM_ECOLOGY_CACHE to a folder on another disk."
        ) from None


def _build(path: Path, build: Callable[[Path], object]) -> None:
    draft = path.with_suffix(".draft")
    for stale in (path, draft):
        shutil.rmtree(stale, ignore_errors=True)
    draft.mkdir()
    try:
        build(draft)
        (draft / _CHECKSUM).write_text(_checksum(draft))
        draft.rename(path)
    finally:
        shutil.rmtree(draft, ignore_errors=True)


def _checksum(path: Path) -> str:
    files = sorted(file for file in path.iterdir() if file.is_file() and file.name != _CHECKSUM)
    return digest([file.name for file in files], *files)


def _intact(path: Path) -> bool:
    try:
        return (path / _CHECKSUM).read_bytes() == _checksum(path).encode()
    except OSError:
        return False
