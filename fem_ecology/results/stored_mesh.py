"""The mesh as a run folder keeps it."""

from pathlib import Path
from typing import Any

import numpy as np

from fem_ecology.landscape.mesh import Mesh
from fem_ecology.results import folder, hdf5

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
        "boundaries": list(mesh.boundaries),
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
        file["cell_habitat"] = mesh.cell_habitat.astype("<i2")
        file["facets"] = mesh.facets.astype("<i4")
        for number, facets in enumerate(mesh.boundaries.values()):
            file[f"boundary_{number}"] = facets.astype("<i4")


def read_mesh(path: Path, info: dict[str, Any]) -> Mesh:
    """The run's own mesh, so that it can go on whatever mesh a later release would make."""
    file, dimension = folder.inside(path, folder.MESH), info["dimension"]
    if not (isinstance(size := info.get("cell_size"), int | float) and size > 0):
        raise folder.damaged(path / folder.INFO, "'cell_size' is not a number above zero")
    facets = read_nodes(path, info, "facets", (None, dimension))
    return Mesh(
        points=read_points(path, info, mapped=True),
        cells=read_nodes(path, info, "cells", (info["cells"], dimension + 1), mapped=True),
        cell_habitat=_indices(file, "cell_habitat", (info["cells"],), len(info["habitats"])),
        facets=facets,
        cell_size=size,
        boundaries={
            name: _indices(file, f"boundary_{number}", (None,), len(facets))
            for number, name in enumerate(info["boundaries"])
        },
        habitats=tuple(info["habitats"]),
        periodic=read_nodes(path, info, "periodic", (None, 2)),
        notes=tuple(info["notes"]),
        crs=info.get("crs"),
        unit=info.get("unit"),
    )


def read_points(path: Path, info: dict[str, Any], mapped: bool = False) -> np.ndarray:
    file = folder.inside(path, folder.MESH)
    points = hdf5.read(file, "points", (info["nodes"], 2), mapped=mapped)
    if not np.isfinite(points).all():
        raise folder.damaged(file, "a coordinate is not finite")
    return np.ascontiguousarray(points[:, : info["dimension"]])


def read_nodes(
    path: Path, info: dict[str, Any], name: str, shape: tuple[int | None, int], mapped: bool = False
) -> np.ndarray:
    """An array of node numbers."""
    return _indices(folder.inside(path, folder.MESH), name, shape, info["nodes"], mapped)


def _indices(
    file: Path, name: str, shape: tuple[int | None, ...], count: int, mapped: bool = False
) -> np.ndarray:
    """They are checked here, because VTK and DOLFINx trust them."""
    indices = hdf5.read(file, name, shape, kinds="i", mapped=mapped)
    if indices.size and not 0 <= indices.min() <= indices.max() < count:
        raise folder.damaged(file, f"'{name}' refers to nodes or parts that are not there")
    return indices
