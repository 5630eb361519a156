"""The scenarios that come with the package."""

import builtins
import tomllib
from itertools import takewhile
from pathlib import Path
from typing import Any

from fem_ecology.errors import refuse_unknown

_FOLDER = Path(__file__).with_name("shipped_scenarios")


class Listing(dict[str, str]):
    """The title of each shipped scenario, by name."""

    def to_dict(self) -> dict[str, Any]:
        """What `--json` prints."""
        return {"scenarios": [{"name": name, "title": title} for name, title in self.items()]}

    def __repr__(self) -> str:
        width = max(map(len, self), default=0)
        return "\n".join(f"{name:{width}}  {title}" for name, title in self.items())


class Shown(str):
    """The text of a scenario file."""

    def to_dict(self) -> dict[str, Any]:
        """What `--json` prints: the file's tables."""
        return tomllib.loads(self)

    def __repr__(self) -> str:
        return str(self)


def list() -> Listing:
    """The shipped scenarios: a dict from each name to its title."""
    return Listing({name: tomllib.loads(_text(name)).get("title", "") for name in names()})


def show(name: str) -> Shown:
    """A shipped scenario as TOML text, ready to edit."""
    text = _text(name)
    if "model" not in tomllib.loads(text):
        return Shown(text)
    # A catalogue model is spelled out, or its parameters and equations could not be seen.
    from fem_ecology.scenario.files import load

    notes = "".join(takewhile(lambda line: line.startswith("#"), text.splitlines(keepends=True)))
    return Shown(notes + load(path_of(name)).to_toml())


def names() -> builtins.list[str]:
    """The names of the shipped scenarios."""
    return sorted(file.stem for file in _FOLDER.glob("*.toml"))


def path_of(name: str) -> Path:
    """The file of a shipped scenario."""
    refuse_unknown([name], names(), "shipped scenario")
    return _FOLDER / f"{name}.toml"


def _text(name: str) -> str:
    return path_of(name).read_text(encoding="utf-8")
