"""Using gmsh quietly, repeatably and without leaving state behind."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np


@contextmanager
def gmsh_session(options: dict[str, float] | None = None) -> Iterator[Any]:
    """The gmsh module with an empty model. A session that the user has open is left as it was."""
    import gmsh

    ours = not gmsh.isInitialized()
    if ours:
        gmsh.initialize(readConfigFiles=False, interruptible=False)
    wanted = {"General.Terminal": 0, "General.NumThreads": 1, **(options or {})}
    before = {name: gmsh.option.getNumber(name) for name in wanted}
    current = gmsh.model.getCurrent()
    try:
        for name, value in wanted.items():
            gmsh.option.setNumber(name, value)
        gmsh.model.add("fem-ecology")
        yield gmsh
    finally:
        if ours:
            gmsh.finalize()
        else:
            gmsh.model.remove()
            gmsh.model.setCurrent(current)
            for name, value in before.items():
                gmsh.option.setNumber(name, value)


def nodes_by_tag(gmsh: Any) -> tuple[np.ndarray, np.ndarray]:
    """The sorted tags of the model's nodes, and their three coordinates."""
    tags, coordinates, _ = gmsh.model.mesh.getNodes(returnParametricCoord=False)
    order = np.argsort(tags)
    return tags[order], coordinates.reshape(-1, 3)[order]
