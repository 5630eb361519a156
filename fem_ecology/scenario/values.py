"""Checks of the plain values in a scenario."""

import numbers
import os
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from fem_ecology.errors import InputError, refuse_unknown
from fem_ecology.models.expression import number as constant
from fem_ecology.text import require_file


def real(value: Any, *, above: float | None = None, least: float | None = None) -> float:
    """A finite number, within bounds."""
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise InputError(f"expected a number without quotes, not {value!r:.60}.")
    number = constant(value).label
    if above is not None and number <= above:
        raise InputError(f"it is {number:g}. Give a number above {above:g}.")
    if least is not None and number < least:
        raise InputError(f"it is {number:g}. Give {least:g} or more.")
    return number


def whole(value: Any, least: int) -> int:
    """A whole number that fits in 64 bits."""
    if real(value, least=least) % 1 or value >= 2**63:
        raise InputError(f"expected a whole number below 2^63, not {value!r:.60}.")
    return int(value)


def flag(value: Any) -> bool:
    """True or false."""
    if not isinstance(value, bool):
        raise InputError(f"expected true or false without quotes, not {value!r:.60}.")
    return value


def text(value: Any) -> str:
    """A text."""
    if not isinstance(value, str):
        raise InputError(f"expected a text in quotes, not {value!r:.60}.")
    return value


def table(value: Any, example: str, keys: Collection[str] | None = None) -> dict[str, Any]:
    """A table, whose keys are all among `keys` if those are given."""
    if not isinstance(value, Mapping):
        raise InputError(f"expected a table such as {example}, not {value!r:.60}.")
    found = {str(key): item for key, item in value.items()}
    if keys is not None:
        refuse_unknown(found, keys)
    return found


def headers(value: Any) -> dict[str, Any]:
    """The columns of a data frame, by their names in lower case. Anything else has none."""
    return {str(name).strip().lower(): name for name in getattr(value, "columns", ())}


@dataclass(frozen=True)
class Folder:
    """Where relative paths start. If `confined`, no input may lie outside it."""

    path: Path = Path()
    confined: bool = False

    def locate(self, value: Any) -> Path:
        """The absolute form of a local path."""
        name = os.fspath(value) if isinstance(value, os.PathLike) else text(value)
        if "://" in name or name.startswith("/vsi"):
            raise InputError(f"'{name:.200}' is not a local path. Download the file, and give its path.")
        if not name or any(character < " " for character in name):
            raise InputError(f"{name!r:.200} is not a path. Write / between folders, since \\ is an escape.")
        if len(name) > 1000 or any(len(part.encode(errors="replace")) > 255 for part in name.split("/")):
            raise InputError(f"'{name:.60}...' is too long for a path. Check it.")
        return (self.path / os.path.expanduser(name)).absolute()

    def file(self, value: Any) -> Path:
        """An input file that exists."""
        path = self.locate(value)
        self.admit(path)
        require_file(path)
        return path

    def admit(self, path: Path) -> None:
        """Refuse an input that leads out of a confined folder, itself or by a side file such as a .dbf."""
        if not self.confined:
            return

        def outside(file: Path) -> bool:
            return not Path(os.path.realpath(file)).is_relative_to(os.path.realpath(self.path))

        sides = (file for file in path.parent.glob("*") if file.name.startswith(f"{path.stem}."))
        if outside(path) or any(map(outside, sides)):
            raise InputError(
                f"{path} leads outside {self.path}, and a run folder may use only its own files. "
                "Copy the file into the folder, and correct its path."
            )
