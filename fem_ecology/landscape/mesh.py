"""A mesh as plain arrays, and its form on disk."""

import json
from dataclasses import dataclass, field, replace
from functools import cached_property, reduce
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from fem_ecology.landscape import chunks
from fem_ecology.landscape.chunks import chunks_of

if TYPE_CHECKING:
    from fem_ecology.landscape.landscape import Landscape

ROW_HEIGHT = 3**0.5 / 2
"""The height of an equilateral triangle of edge 1."""
_BLOCK = 1 << 12
"""The nodes, or cells, that the index of a mesh takes as one."""
_ARRAYS = ("points", "cells", "cell_habitat", "facets", "periodic", "bounds", "_index")
_FACTS = ("cell_size", "area", "habitats", "notes", "crs", "unit", "coast_share")


@dataclass(frozen=True, eq=False, repr=False)
class Mesh:
    """Segments or anticlockwise triangles. Its large arrays are usually mapped from disk."""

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
    coast_share: float = 1.0
    """The length of its boundary, over that of the outline as drawn."""

    @property
    def dimension(self) -> int:
        """1 or 2."""
        return self.points.shape[1]

    @cached_property
    def area(self) -> float:
        """The area, or the length in 1D."""
        return float(sum(measures(self.points, self.cells[chunk]).sum() for chunk in chunks_of(self.cells)))

    @cached_property
    def bounds(self) -> np.ndarray:
        """The lowest and the highest coordinates, as two rows."""
        return chunks.extremes(self.points)

    def scaled(self, factor: float) -> "Mesh":
        """The mesh with its coordinates multiplied, which has no place on the Earth."""
        points = chunks.joined(self.points[chunk] * factor for chunk in chunks_of(self.points))
        mesh = replace(self, points=points, cell_size=self.cell_size * factor, crs=None)
        vars(mesh).update(bounds=self.bounds * factor, _index=self._index)
        return mesh

    def cells_touching(self, first: int, stop: int) -> np.ndarray:
        """The cells, ascending, with a corner among these nodes. A periodic copy counts as its original.

        Only cells near those are read.
        """
        copies, originals = self.periodic.T
        wanted, given = ((first <= nodes) & (nodes < stop) for nodes in (originals, copies))
        crossing = copies[wanted != given]
        node_blocks = np.append(np.arange(first // _BLOCK, -(-stop // _BLOCK)), copies[wanted] // _BLOCK)
        blocks = np.unique(self._index[np.isin(self._index[:, 0], node_blocks), 1])
        found = [np.empty(0, np.int64)]
        for some in chunks_of(blocks, _BLOCK):
            cells = (blocks[some, None] * _BLOCK + np.arange(_BLOCK)).ravel()
            cells = cells[cells < len(self.cells)]
            corners = self.cells.take(cells, axis=0)
            inside = ((first <= corners) & (corners < stop)) != np.isin(corners, crossing)
            found.append(cells[reduce(np.logical_or, inside.T)])
        return np.concatenate(found)

    @cached_property
    def _index(self) -> np.ndarray:
        """Pairs of a block of nodes and a block of cells that touches it."""
        pairs = []
        for chunk in chunks_of(self.cells):
            cell_block = np.arange(chunk.start, chunk.stop) // _BLOCK
            keys = ((self.cells[chunk].T // _BLOCK).astype(np.int64, order="C") << 32 | cell_block).ravel()
            pairs.append(np.unique(keys[np.diff(keys, prepend=-1) != 0]))  # most repeat the one before
        return np.column_stack(np.divmod(np.concatenate(pairs), 1 << 32))

    def save(self, folder: Path) -> None:
        """Write into an existing folder."""
        for name in _ARRAYS:
            chunks.save(folder / f"{name}.npy", getattr(self, name))
        facts = {name: getattr(self, name) for name in _FACTS}
        facts["boundaries"] = {name: indices.tolist() for name, indices in self.boundaries.items()}
        (folder / "mesh.json").write_text(json.dumps(facts))

    @classmethod
    def load(cls, folder: Path) -> "Mesh":
        """Open what `save` wrote, without reading the large arrays."""
        facts = json.loads((folder / "mesh.json").read_text())
        facts["boundaries"] = {name: np.array(found, np.int32) for name, found in facts["boundaries"].items()}
        facts["habitats"], facts["notes"] = tuple(facts["habitats"]), tuple(facts["notes"])
        facts |= {name: chunks.load(folder / f"{name}.npy") for name in _ARRAYS}
        derived = {name: facts.pop(name) for name in ("area", "bounds", "_index")}
        mesh = cls(**facts)
        vars(mesh).update(derived)
        return mesh

    def __repr__(self) -> str:
        return (
            f"Mesh({len(self.points):,} nodes, {len(self.cells):,} cells of size {self.cell_size:.3g}, "
            f"habitats {list(self.habitats)}, boundaries {list(self.boundaries)})"
        )


def measures(points: np.ndarray, cells: np.ndarray) -> np.ndarray:
    """The length or area of each cell, negative where its nodes run backwards."""
    start = points.take(cells[:, 0], axis=0)
    first = points.take(cells[:, 1], axis=0) - start
    if points.shape[1] == 1:
        return first[:, 0]
    second = points.take(cells[:, 2], axis=0) - start
    return (first[:, 0] * second[:, 1] - first[:, 1] * second[:, 0]) / 2


def habitat_shares(
    landscape: "Landscape", mesh: Mesh, cell_indices: np.ndarray, places: np.ndarray | None = None
) -> np.ndarray:
    """The share of each habitat in each of some cells, or just around a place in each.

    Land cover fills the cells that no shape claims.
    """
    cell_indices = np.asarray(cell_indices, dtype=np.intp)
    habitat = mesh.cell_habitat[cell_indices]
    shares = np.zeros((len(habitat), len(mesh.habitats)))
    shares[np.arange(len(habitat)), habitat] = 1
    unclaimed = np.flatnonzero(habitat == 0)
    if landscape.cover and len(unclaimed):
        from fem_ecology.landscape.rasters import class_shares

        cover = landscape.cover
        corners = mesh.points[mesh.cells[cell_indices[unclaimed]]]
        if places is not None:
            corners = 0.999 * places[unclaimed, None] + 0.001 * corners
        corners = corners / landscape.scale
        found = class_shares(
            cover.raster, cover.classes, landscape.unscaled.projection, corners, fill=cover.fill
        )
        shares[np.ix_(unclaimed, [mesh.habitats.index(name) for name in cover.classes])] = found
        shares[unclaimed, 0] = np.maximum(1 - found.sum(axis=1), 0)
    return shares
