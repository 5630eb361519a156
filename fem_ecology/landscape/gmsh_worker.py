"""The process in which gmsh opens a user's file, so that a crash or an endless loop ends only that process.

Run as `python gmsh_worker.py FILE CELL_SIZE MOST_NODES MEMORY`. Beside FILE it leaves arrays.npz and
groups.json, or else error.txt. It imports nothing of this package, and starts at once.
"""

import json
import math
import os
import resource
import sys
import threading
import time
from contextlib import suppress
from pathlib import Path

import gmsh
import numpy as np

_PARSING_SECONDS, _CAD_SECONDS, _MESHING_SECONDS = 2, 60, 900
_BYTES_PER_SECOND = 200_000
_MOST_ALONG_A_LINE = 10_000


def main(path: Path, cell_size: float, most_nodes: float, memory: int) -> None:
    """Read or mesh the file, within limits on memory and processor time."""
    threading.Thread(target=_end_with_parent, daemon=True).start()
    gmsh.initialize(readConfigFiles=False, interruptible=False)
    gmsh.option.setNumber("General.Terminal", 0)
    _limit(resource.RLIMIT_CORE, 0)
    _limit(resource.RLIMIT_DATA, memory)
    is_script = path.suffix == ".geo"
    uses_cad = is_script and b"OpenCASCADE" in path.read_bytes()
    _allow_seconds((_CAD_SECONDS if uses_cad else _PARSING_SECONDS) + path.stat().st_size / _BYTES_PER_SECOND)
    gmsh.open(str(path))
    _allow_seconds(_MESHING_SECONDS)
    if is_script:
        _generate(cell_size, most_nodes)
    _save(path.parent, gmsh.option.getNumber("Mesh.ScalingFactor"))


def _end_with_parent() -> None:
    os.read(sys.stdin.fileno(), 1)
    os._exit(1)


def _limit(kind: int, value: int) -> None:
    with suppress(ValueError, OSError):  # a stricter limit is in force already
        resource.setrlimit(kind, (value, resource.getrlimit(kind)[1]))


def _allow_seconds(seconds: float) -> None:
    _limit(resource.RLIMIT_CPU, math.ceil(time.process_time() + seconds))


def _generate(cell_size: float, most_nodes: float) -> None:
    dimension = gmsh.model.getDimension()
    if dimension < 1:
        raise ValueError("it describes no surface or line")
    if dimension > 2:
        raise ValueError("it must describe surfaces or a line, and no volume")
    if cell_size:
        gmsh.model.mesh.removeConstraints()
        size = cell_size / gmsh.option.getNumber("Mesh.ScalingFactor")
        if dimension == 1:  # these cells only tell where the lines are, and that they are straight
            box = gmsh.model.getBoundingBox(-1, -1)
            size = max(size, math.dist(box[:3], box[3:]) / _MOST_ALONG_A_LINE)
        for name, value in {"Min": size, "Max": size, "Factor": 1, "ExtendFromBoundary": 0}.items():
            gmsh.option.setNumber(f"Mesh.MeshSize{name}", value)
    _refuse_huge(dimension, most_nodes)
    gmsh.model.mesh.generate(1)
    if cell_size and dimension == 2:
        # The surfaces will be filled with a lattice. Any triangles will do to tell where they are.
        gmsh.option.setNumber("Mesh.MeshSizeMax", 1e22)
        gmsh.option.setNumber("Mesh.Algorithm", 3)
        gmsh.option.setNumber("Mesh.RecombineAll", 0)
        gmsh.option.setNumber("Mesh.SubdivisionAlgorithm", 0)
    if dimension == 2:
        gmsh.model.mesh.generate(2)
    if grouped := {tag for group in gmsh.model.getPhysicalGroups(dimension) for tag in _entities(group)}:
        for entity in gmsh.model.getEntities(dimension):
            if entity[1] not in grouped:
                gmsh.model.mesh.removeElements(*entity)


def _refuse_huge(dimension: int, most_nodes: float) -> None:
    """Mesh with far larger cells first, and see how the number of nodes grows."""
    factor, fewest = gmsh.option.getNumber("Mesh.MeshSizeFactor"), None
    for coarsening in 10.0 ** np.arange(12, 0, -1):
        gmsh.option.setNumber("Mesh.MeshSizeFactor", factor * coarsening)
        gmsh.model.mesh.generate(1)
        if fewest is None:
            on_curves = sorted(
                len(gmsh.model.mesh.getNodes(*curve)[0]) for curve in gmsh.model.getEntities(1)
            )
            if math.prod(on_curves[-dimension:]) > 10 * most_nodes:
                raise ValueError("its transfinite curves ask for more nodes than the memory holds")
        with suppress(Exception):  # curves may cross when they are drawn this coarsely
            gmsh.model.mesh.generate(dimension)
        inner = len(gmsh.model.mesh.getNodes(dimension, returnParametricCoord=False)[0])
        gmsh.model.mesh.clear()
        fewest = inner if fewest is None else fewest
        if inner > 2 * fewest + 20:
            if (nodes := inner * coarsening**dimension) > most_nodes:
                raise ValueError(
                    f"its mesh would have about {nodes:.1g} nodes, and the free memory holds "
                    f"{most_nodes:.1g}. Give a larger cell_size"
                )
            break
    gmsh.option.setNumber("Mesh.MeshSizeFactor", factor)


def _entities(group: tuple[int, int]) -> list[int]:
    return [abs(int(tag)) for tag in gmsh.model.getEntitiesForPhysicalGroup(*group)]


def _save(folder: Path, scale: float) -> None:
    """Cells of each shape as rows of their entity and their corners."""
    tags, coordinates, _ = gmsh.model.mesh.getNodes(returnParametricCoord=False)
    order = np.argsort(tags)
    sorted_tags = tags[order]
    blocks: dict[int, list[np.ndarray]] = {
        corners: [np.empty((0, corners + 1), np.int32)] for corners in (1, 2, 3, 4)
    }
    for dimension, entity in gmsh.model.getEntities():
        for kind, _, nodes in zip(*gmsh.model.mesh.getElements(dimension, entity), strict=True):
            if dimension == 3:
                raise ValueError("it is a 3D mesh, and a landscape is 1D or 2D. Save its surface alone")
            _, _, _, count, _, corners = gmsh.model.mesh.getElementProperties(kind)
            cells = np.searchsorted(sorted_tags, nodes.reshape(-1, count)[:, :corners]).astype(np.int32)
            blocks[corners].append(np.column_stack([np.full(len(cells), entity, np.int32), cells]))
    arrays = {f"corners_{corners}": np.vstack(block) for corners, block in blocks.items()}
    np.savez(
        folder / "arrays.npz", allow_pickle=False, points=coordinates.reshape(-1, 3)[order] * scale, **arrays
    )
    groups = [
        [group[0], gmsh.model.getPhysicalName(*group).strip() or str(group[1]), _entities(group)]
        for group in gmsh.model.getPhysicalGroups()
    ]
    curves = [tag for _, tag in gmsh.model.getEntities(1)]
    periodic = bool(curves) and list(gmsh.model.mesh.getPeriodic(1, curves)) != curves
    (folder / "groups.json").write_text(json.dumps({"groups": groups, "periodic": periodic}))


if __name__ == "__main__":
    try:
        main(Path(sys.argv[1]), float(sys.argv[2]), float(sys.argv[3]), int(sys.argv[4]))
    except Exception as error:  # gmsh raises nothing more specific
        Path(sys.argv[1]).with_name("error.txt").write_text(str(error), encoding="utf-8", errors="replace")
        sys.exit(1)
