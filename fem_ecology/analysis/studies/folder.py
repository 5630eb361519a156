"""The folder that a study writes: a record in JSON, tables, and a picture."""

import json
import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, Self

import fem_ecology
from fem_ecology.errors import InputError
from fem_ecology.formatting import for_json, write_rows
from fem_ecology.results import folder
from fem_ecology.results.lock import Lock
from fem_ecology.results.outputs import checked_folder

FORMAT = 1


class StudyFolder:
    """The folder of one `command`, locked inside a `with` block. `others` name its further files."""

    def __init__(self, path: str | Path, command: str, others: Sequence[str] = ()) -> None:
        self.path = Path(os.path.expanduser(path))
        self._record, self._picture = f"{command}.json", f"{command}.png"
        self._names = [f"{command}.csv", self._picture, *others, self._record]

    def __enter__(self) -> Self:
        try:
            self.path.mkdir(parents=True, exist_ok=True)
            self._lock = Lock(self.path)
        except OSError as error:
            raise InputError(
                f"{self.path} cannot be written: {error.strerror}. Name another folder."
            ) from None
        return self

    def __exit__(self, *exception: object) -> None:
        self._lock.release()

    def file(self, name: str) -> Path:
        """The path of one of its files."""
        return folder.inside(self.path, name)

    def refuse_existing(self) -> None:
        """Raise if the study would replace a file."""
        checked_folder(self.path, self._names, overwrite=False)

    def clear(self) -> None:
        """Remove what such a study writes, and nothing else."""
        for name in self._names:
            self.file(name).unlink(missing_ok=True)

    def read_record(self) -> dict[str, Any] | None:
        """What an earlier study recorded, if there was one."""
        if not (path := self.file(self._record)).is_file():
            return None
        try:
            record = json.loads(path.read_bytes())
            version = int(record["format"])
        except (ValueError, KeyError, TypeError, OverflowError, RecursionError):
            raise InputError(f"{path} is damaged. Add --overwrite to start again.") from None
        folder.refuse_newer(path, version, FORMAT)
        return dict(record)

    def write_record(self, record: Mapping[str, Any]) -> None:
        """Save what --json prints."""
        text = json.dumps(for_json({"format": FORMAT, **record}), indent=2)
        folder.write_text(self.path, self._record, text + "\n")

    def write_table(self, rows: Sequence[Mapping[str, Any]], name: str | None = None) -> None:
        """Save rows that have the same keys. What does not exist is left empty."""
        with folder.replacing(self.file(name or self._names[0])) as draft:
            with draft.open("w", encoding="utf-8", newline="") as file:
                write_rows(file, [*rows[:1], *(row.values() for row in rows)])

    def write_picture(self, answer: object) -> None:
        """Draw the study's answer."""
        fem_ecology.plot(answer, self.file(self._picture))
