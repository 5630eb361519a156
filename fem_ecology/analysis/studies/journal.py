"""The finished runs of a sweep, a line each, from which a stopped one continues."""

import hashlib
import json
from collections.abc import Iterable, Mapping
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

from fem_ecology.analysis.studies.design import Point
from fem_ecology.analysis.studies.folder import StudyFolder
from fem_ecology.errors import InputError
from fem_ecology.results.inputs import digest
from fem_ecology.scenario.scenario import Scenario

JOURNAL = "runs.jsonl"
_FILES = "input files"


class Journal:
    """The outcomes at points of one `study`. A folder that holds another study is refused."""

    def __init__(self, folder: StudyFolder, study: Mapping[str, Any]) -> None:
        self._path = folder.file(JOURNAL)
        self._outcomes: dict[str, dict[str, Any]] = {}
        if (record := folder.read_record()) is None:
            folder.refuse_existing()
        else:
            earlier = record["study"] if isinstance(record.get("study"), dict) else {}
            if isinstance(known := earlier.get(_FILES), dict):  # further values may name further files
                earlier[_FILES], study = study[_FILES] | known, {**study, _FILES: known | study[_FILES]}
            if changed := [name for name, value in study.items() if earlier.get(name) != value]:
                raise InputError(
                    f"{folder.path} holds a sweep that differs from this one in its {' and '.join(changed)}, "
                    "so their rows cannot be mixed. Name another folder, or add --overwrite to start again."
                )
            self._read()
        self.earlier, self.study = len(self._outcomes), study
        folder.write_record({"study": study, "status": "running"})

    def get(self, point: Point) -> dict[str, Any] | None:
        """The outcome at a point, if it is known."""
        return self._outcomes.get(_label(point))

    def add(self, point: Point, outcome: dict[str, Any]) -> None:
        """Keep an outcome. A failure is not stored, so the next attempt tries it again."""
        self._outcomes[_label(point)] = outcome
        if outcome["status"] == "finished":
            with self._path.open("a", encoding="utf-8") as file:
                # The line break comes first, to end a line that a kill has cut short.
                file.write("\n" + json.dumps({"point": point, "outcome": outcome}))

    def _read(self) -> None:
        for line in self._path.read_bytes().splitlines() if self._path.exists() else ():
            with suppress(ValueError, KeyError, TypeError, RecursionError):  # that run is made again
                entry = json.loads(line)
                if entry["outcome"]["status"] == "finished":
                    self._outcomes[_label(entry["point"])] = entry["outcome"]


def fingerprint(scenario: Scenario, variants: Iterable[tuple[Point, Scenario]]) -> dict[str, Any]:
    """What tells a scenario from any other, wherever its files lie. `variants` may name further files."""
    content = cache(digest)

    def contents(one: Scenario) -> list[str]:
        found: list[str] = []

        def noted(path: Path) -> str:
            found.append(content(path))
            return found[-1]

        one.to_toml(noted)
        return found

    text, own = scenario.set({"title": ""}).to_toml(content), contents(scenario)
    files = {_label(point): found for point, one in variants if (found := contents(one))}
    return {"scenario": hashlib.sha256(text.encode()).hexdigest(), _FILES: {"": own} | files}


def _label(point: Point) -> str:
    return json.dumps(point, sort_keys=True)
