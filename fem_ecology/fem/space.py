"""A landscape as one rank holds it: nodes, lumped masses, habitats and rasters. It knows of no model."""

from functools import cached_property
from typing import Any

import numpy as np

from fem_ecology.errors import InputError, at
from fem_ecology.fem.exchange import agree_on_maxima
from fem_ecology.fem.partition import Floats, Partition
from fem_ecology.landscape.landscape import Landscape
from fem_ecology.landscape.mesh import Mesh, habitat_shares, measures
from fem_ecology.landscape.meshing import build_mesh
from fem_ecology.models.sources import Raster
from fem_ecology.parallel import MPI, Comm, together, world


class Space:
    """P1 fields on a landscape. Many runs can share one. Making one, and most methods, are collective.

    A state is an array of shape (species, `n_owned`).
    """

    def __init__(
        self, landscape: Landscape, comm: Comm = world, mesh: Mesh | None = None, *, one_band: bool = False
    ) -> None:
        self.landscape, self.comm, self._one_band = landscape, comm, one_band
        with together(comm):
            with at("landscape"):
                self.mesh: Mesh = mesh or build_mesh(landscape)
            self.part = part = Partition(self.mesh, comm, one_band=one_band)
            shares = self._cell_shares()
        self.dimension: int = self.mesh.points.shape[1]
        self.n_owned = part.n_owned
        self.points: Floats = np.asarray(self.mesh.points[np.concatenate([part.owned, part.ghosts])])
        self.cell_measures = np.abs(measures(part.points, part.cells))
        self.mass = self.lump(np.ones(len(part.cells)))

        held = np.array([share.any() for share in shares])
        comm.Allreduce(MPI.IN_PLACE, held, MPI.LOR)
        for name, kept in list(zip(self.mesh.habitats, held, strict=True))[1:]:
            if not kept:
                raise InputError(
                    f"landscape: the habitat '{name}' holds no cell. If it is a class of land cover, "
                    "check its codes against the raster."
                )
        self.cell_shares = {
            name: s for name, s, kept in zip(self.mesh.habitats, shares, held, strict=True) if kept
        }
        self.node_shares = dict(
            zip(self.cell_shares, self.to_nodes([*self.cell_shares.values()]), strict=True)
        )
        self.reusable: dict[str, Any] = {}  # the last transport matrices and their like, for the next run
        self._rasters: dict[Raster, RasterValues] = {}

    def scaled(self, factor: float) -> "Space":
        """The same nodes on the same ranks, with every length multiplied."""
        return Space(self.landscape.scaled(factor), self.comm, one_band=self._one_band)

    def lump(self, in_cells: Floats) -> Floats:
        """The integral of a cellwise field against each owned node's basis function."""
        part, portions = self.part, in_cells * self.cell_measures / (self.dimension + 1)
        total = np.zeros(part.n_slots)
        for corner in part.cells.T:
            total += np.bincount(part.slot_of_vertex[corner], portions, part.n_slots)
        return total[: self.n_owned]

    def to_nodes(self, in_cells: Any) -> Floats:
        """Rows of cell values, averaged around each slot's node. Rounding takes none beyond a row's range."""
        means = np.array([self.lump(row) / self.mass for row in in_cells])
        lowest, highest = -self.maxima(-np.asarray(row) for row in in_cells), self.maxima(in_cells)
        return self.part.with_ghosts(np.clip(means, lowest[:, None], highest[:, None], out=means))

    @cached_property
    def centroids(self) -> Floats:
        """The middle of each cell."""
        corners = sum(self.part.points[corner] for corner in self.part.cells.T)
        return np.asarray(corners) / (self.dimension + 1)

    @cached_property
    def cell_sizes(self) -> "RasterValues":
        """The edge of an equilateral cell as large as those at each place."""
        sizes = self.edges_of(slice(None))[None]
        return RasterValues(None, sizes, self.to_nodes(sizes))

    def edges_of(self, cells: Any) -> Floats:
        """The edge of an equilateral cell as large as each of some."""
        measures = self.cell_measures[cells]
        return np.asarray(measures if self.dimension == 1 else np.sqrt(measures * 4 / 3**0.5))

    def raster(self, raster: Raster) -> "RasterValues":
        """A raster's averages over this rank's cells and nodes."""
        if raster not in self._rasters:
            from fem_ecology.landscape.rasters import cell_means

            with together(self.comm):
                times, values = cell_means(
                    raster, self.landscape.projection, self.part.points[self.part.cells]
                )
            self._rasters[raster] = RasterValues(times, _tidied(values), _tidied(self.to_nodes(values)))
        return self._rasters[raster]

    def integrals(self, state: Floats) -> Floats:
        """The integral of each row over the landscape."""
        sums: Floats = np.array([np.sum(row * self.mass) for row in state])
        self.comm.Allreduce(MPI.IN_PLACE, sums, MPI.SUM)
        return sums

    def mean_of(self, in_cells: Floats) -> float:
        """The mean of a cellwise field over the landscape."""
        return float(self.integrals(np.array([self.lump(in_cells) / self.mass]))[0] / self.mesh.area)

    def highest_around(self, values: Floats) -> Floats:
        """The greatest of some nodal values at each owned node and its neighbours."""
        corners, highest = (
            self.part.slot_of_vertex[self.part.cells].T,
            self.part.with_ghosts(values[None])[0].copy(),
        )
        in_cells = highest[corners].max(axis=0)
        for corner in corners:
            np.maximum.at(highest, corner, in_cells)
        return np.asarray(highest[: self.n_owned])

    def maxima(self, rows: Any) -> Floats:
        """The greatest value of each row on any rank."""
        tops: Floats = np.array(
            [np.max(np.asarray(row, dtype=float), initial=-np.inf) for row in rows], dtype=float
        )
        agree_on_maxima(self.comm, tops)
        return tops

    def sample(self, rows: Floats, count: int) -> Floats:
        """Rows of nodal values at some scattered nodes, which are the same on any number of ranks."""
        nodes = np.random.default_rng(0).integers(len(self.mesh.points), size=count)
        slots = self.part.owned_slots(nodes)
        found = np.hstack(self.comm.allgather(np.vstack([self.part.owned[slots], rows[:, slots]])))
        return np.asarray(found[1:, np.argsort(found[0])])

    def locate(self, score: Floats) -> tuple[int, int, str]:
        """Where rows of owned values are highest, NaN above all: the row, the slot here or -1, the place."""
        best: tuple[float, int, int, int, str] = (-np.inf, 0, 0, -1, "")
        if self.n_owned:
            score = np.nan_to_num(score, nan=np.inf, posinf=np.inf)
            row, slot = map(int, np.unravel_index(np.argmax(score), score.shape))
            best = (score[row, slot], -row, -self.part.owned[slot], slot, place(self.points[slot]))
        winner = max(self.comm.allgather(best))
        return -winner[1], winner[3] if winner == best else -1, winner[4]

    def _cell_shares(self) -> Floats:
        if len(self.mesh.habitats) == 1:
            return np.broadcast_to(1.0, (1, len(self.part.cells)))
        return np.ascontiguousarray(habitat_shares(self.landscape, self.mesh, self.part.cell_ids).T)


class RasterValues:
    """A raster on the mesh. Between its times it changes linearly."""

    def __init__(self, times: Any, in_cells: Floats, at_nodes: Floats) -> None:
        self.times: Floats = np.asarray(times if times is not None and len(times) > 1 else [], dtype=float)
        self._frames = {"cells": in_cells, "nodes": at_nodes}

    @property
    def at_nodes(self) -> Floats:
        """Its values at the nodes, by frame."""
        return self._frames["nodes"]

    def at(self, t: float, where: str) -> Floats:
        """Its values in `"cells"` or at `"nodes"`."""
        frames = self._frames[where]
        if not len(self.times):
            return np.asarray(frames[0])
        position = float(np.interp(t, self.times, np.arange(len(self.times))))
        before = min(int(position), len(self.times) - 2)
        return np.asarray(frames[before] + (position - before) * (frames[before + 1] - frames[before]))


def _tidied(means: Floats) -> Floats:
    """In place. A mean of equal pixels gets their value back, so that rounding does not decide `F == 42`."""
    with np.errstate(all="ignore"):
        for row in means:
            rounded = row.round(3)
            np.copyto(row, rounded, where=np.abs(row - rounded) < 1e-10 * np.abs(row))
    return means


def place(point: Floats) -> str:
    """A point as messages name it."""
    return ", ".join(f"{axis} = {value:.6g}" for axis, value in zip("xy", point, strict=False))
