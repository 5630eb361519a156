"""The shipped figures, on other squares and meshes."""

import re
from typing import Any

import fem_ecology as fe

TIGHT = 1e-5  # the tolerance of the finer runs; the default is 1e-4


def figure(name: str, until: float | None = None, frames: int = 20, **parameters: Any) -> Any:
    """A shipped scenario with few frames, and perhaps other parameters."""
    scenario = fe.Scenario.load(name)
    until = until or scenario.until
    return scenario.set({"until": until, "save_every": until / frames, **parameters})


def on_square(name: str, side: float, cell_size: float, until: float, **parameters: Any) -> Any:
    """A shipped scenario on another square, with its start moved to the new middle."""
    scenario = figure(name, until, **parameters)
    shift = (side - scenario.landscape.lengths[0]) / 2
    starts = {
        f"species.{species}.initial": moved(start, shift, shift) for species, start in starts_of(name).items()
    }
    return scenario.set({"landscape.rectangle": [side, side], "landscape.cell_size": cell_size, **starts})


def finer(scenario: Any) -> Any:
    """The same with half the cell size and a tenth of the tolerance."""
    return scenario.set({"landscape.cell_size": scenario.landscape.cell_size / 2, "solver.tolerance": TIGHT})


def starts_of(name: str) -> dict[str, str]:
    """The initial density of each species in a shipped scenario, as text."""
    return {species: str(keys["initial"]) for species, keys in fe.show(name).to_dict()["species"].items()}


def moved(start: str, dx: float, dy: float) -> str:
    """An initial density with each of its boxes shifted."""
    return re.sub(
        r"box\(([\d.]+), ([\d.]+)", lambda box: f"box({float(box[1]) + dx:g}, {float(box[2]) + dy:g}", start
    )


def settings(result: Any) -> str:
    """The landscape, cell size and end of a run."""
    landscape = result.scenario.landscape
    size = " × ".join(f"{length:g}" for length in landscape.lengths)
    size = f"length {size}" if result.dimension == 1 else size
    return f"{size}, cell {landscape.cell_size:g}, until {result.times[-1]:g}"
