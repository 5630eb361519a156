"""A mesh as plain arrays, and its form on disk."""

import json
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

if TYPE_CHECKING:
    from fem_ecology.landscape.landscape import Landscape

ROW_HEIGHT = 3**0.5 / 2
"""The height of an equilateral triangle of edge 1."""
_CHUNK = 1 << 16
_ARRAYS = ("points", "cells", "cell_habitat", "facets", "periodic")
_FACTS = ("cell_size", "area", "habitats", "notes", "crs", "unit")


@dataclass(frozen=True, eq=False, repr=False)
class Mesh:
    """Segments or anticlockwise triangles. Those that come from the cache are read-only memory maps."""

    points: np.ndarray
    """(nodes, dimension) coordinates."""
    cells: np.ndarray
    """(cells, dimension + 1) nodes."""
    cell_habitat: np.ndarray
    """For each cell, an index into `habitats`."""
    facets: np.ndarray
    """(facets, dimension) nodes of the boundary. Periodic sides are no boundary."""
    cell_size: float
    boundaries: dict[str, np.ndarray] = field(default_factory=dict)
    """For each name, indices into `facets`."""
    habitats: tuple[str, ...] = ("default",)
    periodic: np.ndarray = field(default_factory=lambda: np.empty((0, 2), np.int32))
    """Pairs of a copy and the node that it stands for, which is never a copy itself."""
    notes: tuple[str, ...] = ()
    """What meshing dropped, joined or repaired."""
    crs: str | None = None
    unit: str | None = None

    @property
    def dimension(self) -> int:
        """1 or 2."""
        return self.points.shape[1]

    @cached_property
    def area(self) -> float:
        """The area, or the length in 1D."""
        return float(sum(measures(self.points, self.cells[chunk]).sum() for chunk in chunks_of(self.cells)))

    def save(self, folder: Path) -> None:
        """Write into an existing folder."""
        for name in _ARRAYS:
            np.save(folder / f"{name}.npy", getattr(self, name))
        facts = {name: getattr(self, name) for name in _FACTS}
        facts["boundaries"] = {name: indices.tolist() for name, indices in self.boundaries.items()}
        (folder / "mesh.json").write_text(json.dumps(facts))

    @classmethod
    def load(cls, folder: Path) -> "Mesh":
        """Open what `save` wrote, without reading the large arrays."""
        facts = json.loads((folder / "mesh.json").read_text())
        area = facts.pop("area")
        facts["boundaries"] = {name: np.array(found, np.int32) for name, found in facts["boundaries"].items()}
        facts["habitats"], facts["notes"] = tuple(facts["habitats"]), tuple(facts["notes"])
        facts |= {name: np.asarray(np.load(folder / f"{name}.npy", mmap_mode="r")) for name in _ARRAYS}
        mesh = cls(**facts)
        vars(mesh)["area"] = area
        return mesh

    def __repr__(self) -> str:
        return (
            f"Mesh({len(self.points):,} nodes, {len(self.cells):,} cells of size {self.cell_size:.3g}, "
            f"habitats {list(self.habitats)}, boundaries {list(self.boundaries)})"
        )


def chunks_of(array: np.ndarray) -> list[slice]:
    """Slices that cover an array, so that work on a large mesh needs little memory besides the mesh."""
    return [slice(first, min(first + _CHUNK, len(array))) for first in range(0, len(array), _CHUNK)]


def measures(points: np.ndarray, cells: np.ndarray) -> np.ndarray:
    """The length or area of each cell, negative where its nodes run backwards."""
    first = points[cells[:, 1]] - points[cells[:, 0]]
    if points.shape[1] == 1:
        return first[:, 0]
    second = points[cells[:, 2]] - points[cells[:, 0]]
    return (first[:, 0] * second[:, 1] - first[:, 1] * second[:, 0]) / 2


def habitat_shares(landscape: "Landscape", mesh: Mesh, cell_indices: np.ndarray) -> np.ndarray:
    """The share of each habitat in each of some cells. Land cover fills the cells that no shape claims."""
    cell_indices = np.asarray(cell_indices, dtype=np.intp)
    habitat = mesh.cell_habitat[cell_indices]
    shares = np.zeros((len(habitat), len(mesh.habitats)))
    shares[np.arange(len(habitat)), habitat] = 1
    unclaimed = np.flatnonzero(habitat == 0)
    if landscape.cover and len(unclaimed):
        from fem_ecology.landscape.rasters import class_shares

        cover = landscape.cover
        corners = mesh.points[mesh.cells[cell_indices[unclaimed]]] / landscape.scale
        found = class_shares(
            cover.raster, cover.classes, landscape.unscaled.projection, corners, fill=cover.fill
        )
        shares[np.ix_(unclaimed, [mesh.habitats.index(name) for name in cover.classes])] = found
        shares[unclaimed, 0] = np.maximum(1 - found.sum(axis=1), 0)
    return shares
