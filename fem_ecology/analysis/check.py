"""`check`: whether a scenario can run, and what it will take."""

import shutil
from dataclasses import dataclass, field, fields, replace
from pathlib import Path
from typing import Any

import numpy as np

from fem_ecology.analysis.drawn import Drawn
from fem_ecology.errors import at
from fem_ecology.formatting import aligned
from fem_ecology.landscape.limits import available_memory, bytes_per_node
from fem_ecology.landscape.mesh import Mesh
from fem_ecology.scenario.files import load
from fem_ecology.scenario.map_warnings import map_warnings
from fem_ecology.scenario.resolution import RUNS, Survey, coarse_cell_warning, needed_cell_size
from fem_ecology.scenario.scenario import Scenario
from fem_ecology.scenario.setting import sparse_frames_warning

MOST_MESHED = 1_000_000  # a scenario with more nodes is validated on larger cells
_STAND_IN_NODES = 200_000


@dataclass(frozen=True)
class Preview:
    """The scenario that was validated, its mesh, and its start shaped (species, node)."""

    scenario: Scenario
    mesh: Mesh
    start: np.ndarray


@dataclass(frozen=True, repr=False)
class Check(Drawn):
    """A valid scenario and its needs. `fem_ecology.plot` draws its mesh, habitats and start.

    Attributes:
        nodes: Exact up to a million, and estimated beyond.
        area: In 1D the length.
        needed_cell_size: The largest that the model's fronts and patterns allow; None if none is foreseen.
        memory_bytes: The peak of a run on one rank, roughly.
        disk_bytes: The size of the run folder, without copied inputs.
        start_totals: The amount of each species at the start.
    """

    title: str
    nodes: int
    area: float
    habitats: tuple[str, ...]
    boundaries: tuple[str, ...]
    cell_size: float
    needed_cell_size: float | None
    frames: int
    memory_bytes: int
    disk_bytes: int
    start_totals: dict[str, float]
    warnings: tuple[str, ...]
    notes: tuple[str, ...]
    preview: Preview = field(compare=False)

    def to_dict(self) -> dict[str, Any]:
        """What --json prints."""
        return {key.name: getattr(self, key.name) for key in fields(self) if key.name != "preview"}

    def __repr__(self) -> str:
        size = self.needed_cell_size
        need = f"fronts need {size:.2g} or less" if size else "no front is foreseen"
        rows = {
            "nodes": f"{self.nodes:,}",
            "area" if self.preview.mesh.dimension == 2 else "length": f"{self.area:.6g}",
            "habitats": ", ".join(self.habitats),
            "boundaries": ", ".join(self.boundaries),
            "cell size": f"{self.cell_size:.3g}; {need}",
            "start": ", ".join(f"{total:.6g} of {name}" for name, total in self.start_totals.items()),
            "memory": f"about {_size(self.memory_bytes)}",
            "disk": f"about {_size(self.disk_bytes)} for {self.frames:,} frames",
        }
        notes = [f"Note: {note}" for note in self.notes]
        warnings = [f"Warning: {warning}" for warning in self.warnings]
        return "\n".join([f"{self.title}: valid", *aligned(rows.items()), *notes, *warnings])


def check(scenario: Scenario | str | Path) -> Check:
    """Validate a scenario on its mesh without solving, and estimate its needs. Faults raise `InputError`."""
    scenario = load(scenario)
    landscape, notes = scenario.require_landscape(), []
    with at(scenario.origin), at("landscape"):
        nodes = landscape.estimate_nodes()
    tried = scenario
    if nodes > MOST_MESHED and landscape.kind != "mesh":
        coarser = landscape.refined((_STAND_IN_NODES / nodes) ** (1 / landscape.dimension))
        tried = replace(scenario, landscape=coarser).named(scenario.origin)
        notes.append(f"to be quick, it was validated on cells of size {coarser.cell_size:.3g}.")
    if scenario.until is None:
        tried = replace(tried, until=0).named(scenario.origin)

    mesh, start, totals, survey, of_equations = _set_up(tried, exact := tried.landscape is landscape)
    nodes = len(mesh.points) if exact else nodes
    cell_size = mesh.cell_size if exact else landscape.cell_size or mesh.cell_size
    species, frames = len(start), 1 if scenario.until is None else len(scenario.save_times())
    memory = _memory(scenario, nodes)
    disk = _disk(nodes, mesh, species, frames)
    warnings = [
        coarse_cell_warning(scenario, cell_size, survey),
        *map_warnings(scenario, mesh),
        *of_equations,
        _late_event(scenario),
        sparse_frames_warning(scenario, mesh),
        scenario.until is None and "there is no end time, which `run` needs. Add, for example, until = 100.",
        _shortage("memory", memory, available_memory(), "Use larger cells, or ranks on several machines."),
        _shortage("disk", disk, shutil.disk_usage(".").free, "Raise save_every, or write to another disk."),
    ]
    return Check(
        title=scenario.title or scenario.origin,
        nodes=nodes,
        area=mesh.area,
        habitats=mesh.habitats,
        boundaries=tuple(mesh.boundaries),
        cell_size=cell_size,
        needed_cell_size=needed_cell_size(scenario, survey),
        frames=frames,
        memory_bytes=memory,
        disk_bytes=disk,
        start_totals=dict(zip(scenario.model.species, totals.tolist(), strict=True)),
        warnings=tuple(warning for warning in warnings if warning),
        notes=(*notes, *mesh.notes),
        preview=Preview(tried, mesh, start),
    )


def _set_up(scenario: Scenario, exact: bool) -> tuple[Mesh, np.ndarray, np.ndarray, Survey, list[str]]:
    """All that a run does before its first step, on this rank alone: mesh, start, totals, maps, warnings.

    Unless the cells are `exact`ly the run's, no warning is given that depends on them.
    """
    from fem_ecology.fem.space import Space
    from fem_ecology.parallel import MPI
    from fem_ecology.start import earlier_run_warnings, started

    with at(scenario.origin):
        space = Space(scenario.require_landscape(), MPI.COMM_SELF)
        integrator = started(scenario, space)
    state = integrator.state
    start = np.empty((len(state), len(space.mesh.points)))
    start[:, space.part.owned] = state
    copies, originals = space.mesh.periodic.T
    start[:, copies] = start[:, originals]
    coefficients = integrator.equations.coefficients
    warnings = [*integrator.warnings()] if exact else coefficients.clock_warnings(scenario.until or 0)
    warnings += earlier_run_warnings(scenario)
    return space.mesh, start, state @ space.mass, coefficients.survey(RUNS), warnings


def _late_event(scenario: Scenario) -> str | None:
    late = [event.at for event in scenario.events if scenario.until is not None and event.at > scenario.until]
    if not late:
        return None
    return f"the event at t = {late[0]:g} will not happen, since the run goes from 0 to {scenario.until:g}."


def _memory(scenario: Scenario, nodes: int) -> int:
    return int(140e6 + nodes * bytes_per_node(len(scenario.model.species), scenario.solver.method))


def _disk(nodes: int, mesh: Mesh, species: int, frames: int) -> int:
    """The frames and the mesh, habitat shares, and two checkpoints, of one to three rows a species."""
    cells = nodes * len(mesh.cells) / len(mesh.points)
    habitats = len(mesh.habitats) * (len(mesh.habitats) > 1)
    fields_stored = (frames + 4) * species + habitats + 2
    return int(8 * nodes * fields_stored + 4 * (mesh.dimension + 1) * cells + 4000 * frames)


def _shortage(what: str, needed: int, free: int, fix: str) -> str | None:
    if needed <= free:
        return None
    return f"it needs about {_size(needed)} of {what}, and {_size(free)} is free. {fix}"


def _size(count: float) -> str:
    large = (("TB", 1e12), ("GB", 1e9), ("MB", 1e6))
    unit, factor = next((pair for pair in large if count >= pair[1]), ("kB", 1e3))
    return f"{float(f'{count / factor:.2g}'):,g} {unit}"
