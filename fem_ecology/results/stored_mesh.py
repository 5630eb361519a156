"""The mesh as a run folder keeps it."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from fem_ecology.results import folder, hdf5

if TYPE_CHECKING:
    from fem_ecology.landscape.mesh import Mesh

_ROWS_AT_ONCE = 1 << 18  # the mesh may be mapped from the cache, and need never be in memory whole


def describe(mesh: Mesh) -> dict[str, Any]:
    """What run.json says of the mesh."""
    return {
        "dimension": mesh.points.shape[1],
        "nodes": len(mesh.points),
        "cells": len(mesh.cells),
        "area": mesh.area,
        "cell_size": mesh.cell_size,
        "unit": mesh.unit,
        "crs": mesh.crs,
        "habitats": list(mesh.habitats),
        "notes": list(mesh.notes),
    }


def write_mesh(path: Path, mesh: Mesh) -> None:
    # XDMF has no geometry of one dimension, so a transect lies along y = 0.
    arrays = {"points": (mesh.points, 2, "<f8"), "cells": (mesh.cells, mesh.cells.shape[1], "<i4")}
    with hdf5.writing(folder.inside(path, folder.MESH)) as file:
        for name, (array, width, dtype) in arrays.items():
            stored = file.create_dataset(name, (len(array), width), dtype)
            for first in range(0, len(array), _ROWS_AT_ONCE):
                rows = array[first : first + _ROWS_AT_ONCE]
                stored[first : first + len(rows)] = np.pad(rows, ((0, 0), (0, width - rows.shape[1])))
        file["periodic"] = np.reshape(mesh.periodic, (-1, 2)).astype("<i4")


def read_points(path: Path, info: dict[str, Any]) -> np.ndarray:
    file = folder.inside(path, folder.MESH)
    points = hdf5.read(file, "points", (info["nodes"], 2))
    if not np.isfinite(points).all():
        raise folder.damaged(file, "a coordinate is not finite")
    return np.ascontiguousarray(points[:, : info["dimension"]])


def read_nodes(path: Path, info: dict[str, Any], name: str, shape: tuple[int | None, int]) -> np.ndarray:
    """An array of node numbers. They are checked here, because VTK trusts them."""
    file = folder.inside(path, folder.MESH)
    nodes = hdf5.read(file, name, shape, kinds="i")
    if nodes.size and not 0 <= nodes.min() <= nodes.max() < info["nodes"]:
        raise folder.damaged(file, f"'{name}' refers to nodes that are not there")
    return nodes
