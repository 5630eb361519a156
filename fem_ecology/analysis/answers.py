"""What `persist`, `steady` and `continue` share: how they start, and how they hand over their answers."""

import os
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

import fem_ecology
from fem_ecology.errors import at
from fem_ecology.fem.equations import Equations
from fem_ecology.fem.formulas import equation_warnings
from fem_ecology.fem.gathering import to_all
from fem_ecology.fem.mixing import mixing_warnings
from fem_ecology.fem.partition import Floats
from fem_ecology.fem.smearing import drift_warnings, washout_warnings
from fem_ecology.fem.space import Space
from fem_ecology.parallel import all_or_abort, on_root, together, world
from fem_ecology.progress import warn
from fem_ecology.results.folder import inside
from fem_ecology.results.outputs import checked_folder, write_table
from fem_ecology.scenario.files import load
from fem_ecology.scenario.map_warnings import map_warnings
from fem_ecology.scenario.resolution import RUNS, coarse_cell_warning
from fem_ecology.scenario.scenario import Scenario
from fem_ecology.solve.resolvent import own_errors

type Table = Iterable[Sequence[Any]]

_EVEN = 0.5  # of its highest density: a species that stays above this has no front
JOINT_INVASION = (
    "The answer is for each absent species alone. Together they may still invade, as two sexes can. "
    "Run the scenario with a little of each to see."
)


class Warnings(list[str]):
    """Printed as they come, and kept for the answer."""

    def give(self, *messages: str) -> None:
        for message in messages:
            self.append(message)
            warn(message)


@contextmanager
def opened(source: Scenario | str | Path) -> Iterator[tuple[Scenario, Space, Warnings]]:
    """The scenario, its space and the first warnings. Errors inside name the file, and end every rank."""
    with all_or_abort(world):
        with together(world):
            scenario = load(source)
            landscape = scenario.require_landscape()
        with at(scenario.origin), own_errors():
            space = Space(landscape, one_band=True)
            mixing = detail_warnings(Equations(scenario.model, space), scenario.until)
            warnings = Warnings()
            warnings.give(*space.mesh.notes, *map_warnings(scenario, space.mesh), *mixing)
            if scenario.events:
                warnings.give(
                    "The events are left out: this answer is for the parameters that hold before them."
                )
            yield scenario, space, warnings


def detail_warnings(equations: Equations, until: float | None) -> list[str]:
    """Of ground and formulas that change within a cell. Collective."""
    narrow = equation_warnings(equations.coefficients, 0.0, until or 0.0)
    return [*mixing_warnings(equations), *narrow.values()]


def cell_warnings(scenario: Scenario, equations: Equations, state: Floats) -> list[str]:
    """What a run would say of cells too large for these equations, if it bears on this state. Collective."""
    space, survey = equations.space, equations.coefficients.survey(RUNS)
    absent = np.array(equations.names)[space.maxima(state) == 0].tolist()
    found = [*drift_warnings(equations, 1.0, state), *washout_warnings(equations, absent)]
    if (-space.maxima(-state) < _EVEN * space.maxima(state)).any():
        asked = Scenario(equations.model, space.landscape, until=scenario.until)
        found.append(on_root(world, lambda: coarse_cell_warning(asked, space.mesh.cell_size, survey)) or "")
    return [*filter(None, found)]


def habitat_shares(space: Space) -> dict[str, Floats]:
    """Each habitat's share of the area around each of the mesh's nodes."""
    rows = np.array([share[: space.n_owned] for share in space.node_shares.values()])
    return dict(zip(space.node_shares, to_all(space.part, rows), strict=True))


def claim(out: str | Path | None, names: Iterable[str], overwrite: bool) -> None:
    """Refuse, before the work begins, a folder that cannot take these files."""
    if out is not None:
        on_root(world, lambda: checked_folder(out, names, overwrite))


def save(answer: object, out: str | Path | None, tables: Mapping[str, Table | None], picture: str) -> None:
    """Write an answer's tables and its picture, from rank 0. None removes the table of an earlier answer."""

    def write(folder: Path) -> None:
        for name, rows in tables.items():
            if rows is None:
                inside(folder, name).unlink(missing_ok=True)
            else:
                write_table(inside(folder, name), rows)
        fem_ecology.plot(answer, inside(folder, picture))

    if out is not None:
        on_root(world, lambda: write(Path(os.path.expanduser(out))))
