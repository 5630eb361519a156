"""The files that views write."""

import os
import uuid
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from fem_ecology.errors import InputError
from fem_ecology.results.folder import replacing


@dataclass(frozen=True, repr=False)
class Written:
    """A file that was written. It can be used as a path."""

    path: Path

    def to_dict(self) -> dict[str, object]:
        return {"path": str(self.path), "bytes": self.path.stat().st_size}

    def __fspath__(self) -> str:
        return str(self.path)

    def __repr__(self) -> str:
        return f"Wrote {self.path}"


def checked_target(out: str | Path, formats: Sequence[str]) -> tuple[Path, str]:
    """The path to write and the format that its name asks for, checked before the work begins."""
    path = Path(os.path.expanduser(out))
    kind = path.suffix.lower().removeprefix(".")
    if path.is_dir():
        raise InputError(f"{path} is a folder. Name a file, such as {path / f'result.{formats[0]}'}.")
    if kind not in formats:
        raise InputError(f"{path}: the name must end in {' or '.join(f'.{known}' for known in formats)}.")
    home = next(parent for parent in path.absolute().parents if parent.exists())
    if not (home.is_dir() and os.access(home, os.W_OK)):
        raise InputError(
            f"{path} cannot be written, as {home} is not a writable folder. Give another with --out."
        )
    return path, kind


@contextmanager
def writing(path: Path) -> Iterator[Path]:
    """A temporary name to write to, so that a failure leaves an earlier file as it was."""
    path.parent.mkdir(parents=True, exist_ok=True)
    # No lock guards a picture, so each of two writers needs a draft of its own.
    with replacing(path, path.with_name(f".{uuid.uuid4().hex}.draft")) as draft:
        yield draft
