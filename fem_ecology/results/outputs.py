"""What a user names with `out`, other than a run folder: checked before the work, and written whole."""

import os
import uuid
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from fem_ecology.errors import InputError
from fem_ecology.formatting import write_rows
from fem_ecology.results.folder import inside, replacing


@dataclass(frozen=True, repr=False)
class Written:
    """A file that was written. It can be used as a path."""

    path: Path

    def to_dict(self) -> dict[str, Any]:
        """What --json prints."""
        return {"path": str(self.path), "bytes": self.path.stat().st_size}

    def __fspath__(self) -> str:
        return str(self.path)

    def __repr__(self) -> str:
        return f"Wrote {self.path}"


def checked_file(out: str | Path, formats: Sequence[str]) -> tuple[Path, str]:
    """The path of a file to write, and the one of `formats` that its name asks for."""
    path = Path(os.path.expanduser(out))
    kind = path.suffix.lower().removeprefix(".")
    if path.is_dir():
        raise InputError(f"{path} is a folder. Name a file, such as {path / f'result.{formats[0]}'}.")
    if kind not in formats:
        raise InputError(f"{path}: the name must end in {' or '.join(f'.{known}' for known in formats)}.")
    if path.exists() and not path.is_file():
        raise InputError(f"{path} exists and is not a file. Choose another name.")
    _refuse_unwritable(path, path.absolute().parent)
    return path, kind


def checked_folder(out: str | Path, names: Iterable[str], overwrite: bool) -> Path:
    """The path of a folder that can take files of these names."""
    path = Path(os.path.expanduser(out))
    _refuse_unwritable(path, path.absolute())
    for name in names:
        if inside(path, name).exists() and not overwrite:
            raise InputError(f"{path} already holds {name}. Choose another folder, or add --overwrite.")
    return path


@contextmanager
def writing(path: Path) -> Iterator[Path]:
    """A temporary name to write to, so that a failure leaves an earlier file as it was."""
    path.parent.mkdir(parents=True, exist_ok=True)
    # No lock guards such a file, so each of two writers needs a draft of its own.
    with replacing(path, path.with_name(f".{uuid.uuid4().hex}.draft")) as draft:
        yield draft


def write_table(path: Path, rows: Iterable[Iterable[Any]]) -> None:
    """Write a CSV file, whose first row holds the headings."""
    with writing(path) as draft, draft.open("w", encoding="utf-8", newline="") as file:
        write_rows(file, rows)


def _refuse_unwritable(path: Path, folder: Path) -> None:
    home = next(parent for parent in (folder, *folder.parents) if parent.exists())
    if not (home.is_dir() and os.access(home, os.W_OK)):
        raise InputError(
            f"{path} cannot be written, as {home} is not a writable folder. Give another with --out."
        )
