"""The names in a run folder, and how its files are read and written safely.

A folder may come from a stranger, so no name in it is followed through a link. A run may be killed at
any moment, so every file appears whole or not at all.
"""

import json
import os
import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path, PurePosixPath
from typing import Any

from fem_ecology.errors import InputError
from fem_ecology.formatting import for_json

FORMAT = 1

INFO = "run.json"
SCENARIO = "scenario.toml"
TOTALS = "totals.csv"
INDEX = "solution.xdmf"
LOCK = ".lock"
STAGE = ".inputs.draft"
INPUTS = "inputs"
MESH = "data/mesh.h5"
HABITATS = "data/habitats.h5"
FRAMES = "data/frames.h5"
RESERVE = "data/.reserve"
CHECKPOINTS = ("checkpoints/latest.bin", "checkpoints/previous.bin")

BEFORE_INFO = (LOCK, STAGE, f".{INFO}.draft")
"""All that a run can leave if it is killed before it has written run.json."""

_FIXED_NAMES = (INDEX, TOTALS, FRAMES, *CHECKPOINTS, SCENARIO, MESH, HABITATS, RESERVE)
_FRAME_NAME = re.compile(r"\.?frame_(\d+)\.h5(\.draft)?")


def frame_name(index: int) -> str:
    return f"data/frame_{index:06d}.h5"


def inside(folder: Path, name: str) -> Path:
    """The path of a file of the run, which must not lead out of its folder."""
    path = folder
    for part in PurePosixPath(name).parts:
        path = path / part
        if part in ("..", "/", "//") or "\0" in part or path.is_symlink():
            raise InputError(
                f"{folder}: '{name}' is a link, or leads outside the run folder. Put the file itself there."
            )
    if path.exists() and not (path.is_file() or path.is_dir()):
        raise InputError(f"{path} is not an ordinary file.")
    return path


def frame_files(folder: Path, first: int = 0) -> list[Path]:
    """The frames from number `first` on, with any that a kill left half written."""
    data = inside(folder, "data")
    matches = (_FRAME_NAME.fullmatch(file.name) for file in data.glob("*"))
    return [data / match[0] for match in matches if match and int(match[1]) >= first]


def output_files(folder: Path) -> list[Path]:
    """The files present that bear a name which runs write, but for run.json and the inputs."""
    paths = [inside(folder, name) for name in _FIXED_NAMES]
    return [path for path in (*paths, *map(_draft_of, paths)) if path.exists()] + frame_files(folder)


@contextmanager
def replacing(path: Path, draft: Path | None = None) -> Iterator[Path]:
    """Give a new temporary name to write to, which becomes `path` once all is written."""
    draft = draft or _draft_of(path)
    draft.unlink(missing_ok=True)
    try:
        yield draft
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


def write_text(folder: Path, name: str, text: str) -> None:
    with replacing(inside(folder, name)) as draft:
        draft.write_text(text, encoding="utf-8", newline="")


def sync(path: Path) -> None:
    """Wait until a file, or a folder's list of names, is on the disk."""
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    except OSError:
        if not path.is_dir():  # some network file systems cannot do this for a folder
            raise
    finally:
        os.close(descriptor)


def write_info(folder: Path, info: dict[str, Any]) -> None:
    write_text(folder, INFO, json.dumps(for_json(info), indent=2) + "\n")


def read_info(folder: Path) -> dict[str, Any]:
    """The content of run.json, checked as far as the readers rely on it."""
    path = inside(folder, INFO)
    if not path.is_file():
        cause = f"it holds no {INFO}" if folder.is_dir() else "there is no such folder"
        raise InputError(f"{folder} is not a run folder: {cause}. Give the folder that `run --out` wrote.")
    try:
        info = json.loads(path.read_bytes())
    except (OSError, ValueError, RecursionError) as error:
        raise damaged(path, error) from None
    if not isinstance(info, dict) or not isinstance(info.get("format"), int):
        raise damaged(path, "it names no format")
    refuse_newer(path, info["format"], FORMAT)
    for key, kind in {"status": str, "nodes": int, "cells": int, "dimension": int, "species": list}.items():
        if not isinstance(info.get(key), kind):
            raise damaged(path, f"'{key}' is missing or of the wrong type")
    for key in ("species", "habitats", "boundaries", "inputs", "warnings", "notes"):
        names = info.setdefault(key, [])
        if not isinstance(names, list) or not all(isinstance(name, str) for name in names):
            raise damaged(path, f"'{key}' is not a list of text")
    return info


def is_set_up(info: dict[str, Any]) -> bool:
    """Whether the other files belong with this run.json, and not with the run that it is replacing."""
    return info.get("scenario_checksum", "") is not None


def refuse_newer(path: Path, found: int, known: int) -> None:
    if found > known:
        raise InputError(
            f"{path} has format {found}, and this release reads formats up to {known}. Upgrade fem-ecology."
        )


def damaged(path: Path, cause: object) -> InputError:
    return InputError(f"{path} is damaged or incomplete ({cause}). Copy it again, or repeat the run.")


def _draft_of(path: Path) -> Path:
    return path.with_name(f".{path.name}.draft")
