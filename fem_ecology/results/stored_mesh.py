"""The mesh as a run folder keeps it."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from fem_ecology.landscape.chunks import chunks_of
from fem_ecology.landscape.mesh import Mesh
from fem_ecology.results import folder, hdf5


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
    with hdf5.writing(folder.inside(path, folder.MESH)) as file:
        # XDMF has no geometry of one dimension, so a transect lies along y = 0.
        points = mesh.points if mesh.dimension == 2 else np.pad(mesh.points, ((0, 0), (0, 1)))
        for name, array, dtype in (
            ("points", points, "<f8"),
            ("cells", mesh.cells, "<i4"),
            ("periodic", np.reshape(mesh.periodic, (-1, 2)), "<i4"),
            ("cell_habitat", mesh.cell_habitat, "<i2"),
            ("facets", mesh.facets, "<i4"),
        ):
            stored = file.create_dataset(name, array.shape, dtype)
            for chunk in chunks_of(array):
                stored[chunk] = array[chunk]
        for number, facets in enumerate(mesh.boundaries.values()):
            file[f"boundary_{number}"] = facets.astype("<i4")


def read_mesh(path: Path, info: dict[str, Any]) -> Mesh:
    """The run's own mesh, so that it can go on whatever mesh a later release would make."""
    file = folder.inside(path, folder.MESH)
    facets = read_nodes(path, info, "facets", (None, info["dimension"]))
    return replace(
        read_bare_mesh(path, info),
        cell_habitat=read_cell_habitat(path, info),
        facets=facets,
        boundaries={
            name: _indices(file, f"boundary_{number}", (None,), len(facets))
            for number, name in enumerate(info["boundaries"])
        },
        habitats=tuple(info["habitats"]),
        periodic=read_nodes(path, info, "periodic", (None, 2)),
        notes=tuple(info["notes"]),
    )


def read_bare_mesh(path: Path, info: dict[str, Any]) -> Mesh:
    """Its points and cells, which stay on disk, without habitats, boundaries or periodic sides."""
    if not (isinstance(size := info.get("cell_size"), int | float) and size > 0):
        raise folder.damaged(path / folder.INFO, "'cell_size' is not a number above zero")
    points, cells = read_points(path, info, mapped=True), read_cells(path, info, mapped=True)
    habitat, facets = np.broadcast_to(np.int16(0), len(cells)), np.empty((0, info["dimension"]), np.int32)
    return Mesh(points, cells, habitat, facets, size, crs=info.get("crs"), unit=info.get("unit"))


def read_points(path: Path, info: dict[str, Any], mapped: bool = False) -> np.ndarray:
    file = folder.inside(path, folder.MESH)
    points = hdf5.read(file, "points", (info["nodes"], 2), mapped=mapped)
    if not all(np.isfinite(points[chunk]).all() for chunk in chunks_of(points)):
        raise folder.damaged(file, "a coordinate is not finite")
    return np.ascontiguousarray(points[:, : info["dimension"]])


def read_cells(path: Path, info: dict[str, Any], mapped: bool = False) -> np.ndarray:
    return read_nodes(path, info, "cells", (info["cells"], info["dimension"] + 1), mapped)


def read_cell_habitat(path: Path, info: dict[str, Any]) -> np.ndarray:
    """The number of the shape that holds each cell, or 0. It stays on disk."""
    file = folder.inside(path, folder.MESH)
    return _indices(file, "cell_habitat", (info["cells"],), len(info["habitats"]), mapped=True)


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
    if not all(0 <= indices[chunk].min() <= indices[chunk].max() < count for chunk in chunks_of(indices)):
        raise folder.damaged(file, f"'{name}' refers to nodes or parts that are not there")
    return indices
