"""What `persist`, `steady` and `continue` share: how they start, and how they hand over their answers."""

import csv
import os
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

import fem_ecology
from fem_ecology.errors import InputError, at
from fem_ecology.fem.partition import Floats
from fem_ecology.fem.space import Space
from fem_ecology.parallel import all_or_abort, on_root, together, world
from fem_ecology.progress import warn
from fem_ecology.results.folder import inside, replacing
from fem_ecology.scenario.files import load
from fem_ecology.scenario.scenario import Scenario
from fem_ecology.solve.resolvent import own_errors
from fem_ecology.text import csv_cell

type Table = Iterable[Sequence[Any]]


@contextmanager
def opened(source: Scenario | str | Path) -> Iterator[tuple[Scenario, Space]]:
    """The scenario and its space. Errors inside name the file, and end every rank."""
    with all_or_abort(world):
        with together(world):
            scenario = load(source)
            landscape = scenario.require_landscape()
        with at(scenario.origin), own_errors():
            space = Space(landscape)
            for note in space.mesh.notes:
                warn(note)
            if scenario.events:
                warn("The events are left out: this answer is for the parameters that hold before them.")
            yield scenario, space


def gathered(space: Space, rows: Floats) -> Floats:
    """Rows of owned values, at all the mesh's nodes and on every rank."""
    whole = np.empty((len(rows), len(space.mesh.points)))
    for first, block in space.part.blocks(np.ascontiguousarray(rows)):
        whole[:, first : first + block.shape[1]] = block
    space.comm.Bcast(whole)
    return whole


def habitat_shares(space: Space) -> dict[str, Floats]:
    """Each habitat's share of the area around each of the mesh's nodes."""
    rows = np.array([share[: space.n_owned] for share in space.node_shares.values()])
    return dict(zip(space.node_shares, gathered(space, rows), strict=True))


def claim(out: str | Path | None, names: Iterable[str], overwrite: bool) -> None:
    """Refuse, before the work begins, a folder that cannot take these files."""

    def check(folder: Path) -> None:
        home = next(path for path in (folder.absolute(), *folder.absolute().parents) if path.exists())
        if not (home.is_dir() and os.access(home, os.W_OK)):
            raise InputError(f"{home} is not a writable folder. Give another with --out.")
        for name in names:
            if inside(folder, name).exists() and not overwrite:
                raise InputError(f"{folder} already holds {name}. Choose another folder, or add --overwrite.")

    if out is not None:
        on_root(world, lambda: check(Path(out)))


def save(answer: object, out: str | Path | None, tables: Mapping[str, Table], picture: str) -> None:
    """Write an answer's tables and its picture, from rank 0."""

    def write(folder: Path) -> None:
        folder.mkdir(parents=True, exist_ok=True)
        for name, rows in tables.items():
            with (
                replacing(inside(folder, name)) as draft,
                draft.open("w", newline="", encoding="utf-8") as file,
            ):
                csv.writer(file).writerows(
                    [csv_cell(c) if isinstance(c, str) else c for c in row] for row in rows
                )
        fem_ecology.plot(answer, inside(folder, picture))

    if out is not None:
        on_root(world, lambda: write(Path(out)))
