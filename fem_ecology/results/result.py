"""A run folder read back, without MPI or PETSc."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property, partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

import fem_ecology
from fem_ecology.errors import InputError, refuse_unknown
from fem_ecology.formatting import for_notebook
from fem_ecology.landscape.mesh import measures
from fem_ecology.results import folder, frames, lock, stored_mesh

if TYPE_CHECKING:
    import pandas
    import pyvista
    import xarray
    from matplotlib.figure import Figure

    from fem_ecology.scenario.scenario import Scenario


def open(path: Result | str | Path) -> Result:
    """Read a run folder: finished, still running or killed."""
    return path if isinstance(path, Result) else Result(path)


class Result:
    """The frames that a run had saved when it was opened. Arrays are read when they are asked for."""

    def __init__(self, path: str | Path) -> None:
        path = Path(path).expanduser().absolute()
        self.path = path.parent if path.name in (folder.INFO, folder.INDEX) else path
        self.info = _true_info(self.path)
        self._stamp = _stamp(self.path)
        self.status: str = self.info["status"]
        self.species: tuple[str, ...] = tuple(self.info["species"])
        self.dimension: int = self.info["dimension"]
        self.crs: str | None = self.info.get("crs")
        self.unit: str | None = self.info.get("unit")
        self._totals = _frozen(frames.read_totals(self.path, self.info))
        self.times = self._totals[:, 0]

    @cached_property
    def scenario(self) -> Scenario:
        """The scenario as it was run."""
        from fem_ecology.scenario.files import load

        for file in folder.inside(self._folder, folder.INPUTS).rglob("*"):  # side files are named nowhere
            folder.inside(self._folder, file.relative_to(self.path).as_posix())
        return load(folder.inside(self._folder, folder.SCENARIO), confined=True)

    @cached_property
    def points(self) -> np.ndarray:
        """The nodes' coordinates, of shape (nodes, dimension)."""
        return _frozen(stored_mesh.read_points(self._folder, self.info))

    @cached_property
    def cells(self) -> np.ndarray:
        """The nodes of each triangle, or of each interval on a transect."""
        return _frozen(stored_mesh.read_cells(self._folder, self.info))

    @cached_property
    def periodic(self) -> np.ndarray:
        """Pairs (copy, original) of nodes that are one place on a periodic landscape."""
        return _frozen(stored_mesh.read_nodes(self._folder, self.info, "periodic", (None, 2)))

    @cached_property
    def weights(self) -> np.ndarray:
        """The area (in 1D the length) that each node stands for: `weights @ field` is the integral."""
        sizes = abs(measures(self.points, self.cells))
        corners = self.dimension + 1
        return _frozen(np.bincount(self.cells.ravel(), (sizes / corners).repeat(corners), len(self.points)))

    @cached_property
    def habitats(self) -> dict[str, np.ndarray]:
        """Each habitat's share, from 0 to 1, of the area that each node stands for."""
        shares = read_habitats(self) or {"default": np.ones(len(self.points))}
        return {name: _frozen(share) for name, share in shares.items()}

    @property
    def totals(self) -> pandas.DataFrame:
        """The table of totals.csv: `t`, then each species' integral, minimum and maximum."""
        import pandas

        return pandas.DataFrame(self._totals, columns=frames.columns(self.species), copy=True)

    def history(self, species: str) -> np.ndarray:
        """A species' integral, minimum and maximum at each saved time, of shape (3, times)."""
        refuse_unknown([species], self.species, "species")
        first = 1 + 3 * self.species.index(species)
        return self._totals[:, first : first + 3].T

    def index(self, t: float | None = None) -> int:
        """The number of the frame saved at time `t`; by default, of the last."""
        if not len(self.times):
            raise InputError(f"{self.path} holds no frame yet; the run's status is '{self.status}'.")
        if t is None:
            return len(self.times) - 1
        after = int(np.searchsorted(self.times, t).clip(0, len(self.times) - 1))
        near = sorted({max(after - 1, 0), after}, key=lambda index: abs(self.times[index] - t))
        if not abs(self.times[near[0]] - t) <= 1e-9 * abs(self.times[-1]):
            choices = " and ".join(f"{self.times[index]:.10g}" for index in sorted(near))
            raise InputError(f"{self.path}: no frame was saved at t = {t:g}. The nearest: {choices}.")
        return near[0]

    def field(self, species: str, t: float | None = None) -> np.ndarray:
        """A species' density at every node at a saved time, by default the last."""
        return read_field(self, species, t)

    def sample(
        self, species: str, points: Any, t: float | None = None, *, outside: str = "error"
    ) -> np.ndarray:
        """A species' density at any places. `outside` the landscape: "error", "nearest" or "nan"."""
        return sample_frames(self, species, points, [t], outside)[0]

    def grid(self, t: float | None = None) -> pyvista.UnstructuredGrid:
        """One frame as a PyVista grid, with a point field for each species."""
        import pyvista

        shape = pyvista.CellType.LINE if self.dimension == 1 else pyvista.CellType.TRIANGLE
        points = np.pad(self.points, ((0, 0), (0, 3 - self.dimension)))
        grid = pyvista.UnstructuredGrid({shape: self.cells.copy()}, points)
        for name in self.species:
            grid.point_data[name] = self.field(name, t)
        return grid

    def to_pandas(self, t: float | None = None) -> pandas.DataFrame:
        """One frame, by default the last: a row for each node, with its coordinates and densities."""
        import pandas

        coordinates = dict(zip("xy", self.points.T, strict=False))
        return pandas.DataFrame(coordinates | {name: self.field(name, t) for name in self.species})

    def to_xarray(self) -> xarray.Dataset:
        """Every frame, in memory: a variable for each species, over `t` and `node` (in 1D, `t` and `x`)."""
        import xarray

        self.index()
        along = "x" if self.dimension == 1 else "node"
        while along in self.species:
            along += "_"
        units = {"units": self.unit} if self.unit else {}
        places = {axis: (along, values, units) for axis, values in zip("xy", self.points.T, strict=False)}
        return xarray.Dataset(
            {name: (("t", along), [self.field(name, t) for t in self.times]) for name in self.species},
            coords={"t": self.times, **places},
            attrs={key: self.info[key] for key in ("title", "crs") if self.info.get(key)},
        )

    def to_dict(self) -> dict[str, Any]:
        """The content of run.json, with the true status."""
        return dict(self.info)

    def plot(self, out: str | Path | None = None, **options: Any) -> Figure:
        """Draw this result; see `fem_ecology.plot`."""
        return fem_ecology.plot(self, out, **options)

    def animate(self, species: str | None = None, out: str | Path | None = None, **options: Any) -> Any:
        """Write a movie of this result; see `fem_ecology.animate`."""
        return fem_ecology.animate(self, out, species=species, **options)

    @property
    def _folder(self) -> Path:
        """`path`, for reading: refused once another run has been written there."""
        if self._stamp and (now := _stamp(self.path)) and now != self._stamp:
            raise InputError(
                f"{self.path} now holds another run than this result's. To keep several runs, give each a "
                "folder of its own. To read the new one, use fe.open."
            )
        return self.path

    def __repr__(self) -> str:
        lines = [f"{self.path}: {self.status}, {len(self.times)} frames on {self.info['nodes']:,} nodes"]
        if len(self.times):
            lines.append(f"At t = {self.times[-1]:g}:")
            width = max(map(len, self.species), default=0)
            figures = self._totals[-1, 1:].reshape(-1, 3)
            for name, (total, low, high) in zip(self.species, figures, strict=True):
                lines.append(f"  {name:<{width}}  total {total:<12.6g} density {low:.4g} to {high:.4g}")
        if self.info.get("error"):
            lines.append(str(self.info["error"]))
        return "\n".join(lines)

    def _repr_html_(self) -> str:
        return for_notebook(repr(self), fem_ecology.plot(self)._repr_png_() if len(self.times) else None)


def read_field(result: Result, species: str, t: float | None = None, mapped: bool = False) -> np.ndarray:
    """`Result.field`. If `mapped`, it stays on disk, and only the values that are used are read."""
    refuse_unknown([species], result.species, "species")
    file = folder.inside(result._folder, folder.frame_name(result.index(t)))
    return frames.read_field(file, result.species.index(species), result.info["nodes"], mapped)


def sample_frames(
    result: Result, species: str, places: ArrayLike, times: Sequence[float | None], outside: str = "error"
) -> np.ndarray:
    """`Result.sample` at several saved times, shaped (time, place)."""
    from fem_ecology.landscape.projection import Projection
    from fem_ecology.results.gathering import Gathering, gathered_by
    from fem_ecology.results.sampling import as_places, interpolation_matrix

    refuse_unknown([species], result.species, "species")
    saved = [float(result.times[result.index(t)]) for t in times]
    mesh, scenario = stored_mesh.read_bare_mesh(result._folder, result.info), result.scenario
    where = as_places(places, mesh.dimension, Projection(mesh.crs, mesh.unit) if mesh.crs else None)
    matrix = interpolation_matrix(mesh.points, mesh.cells, where, outside)
    nodes, weights = (part.reshape(-1, mesh.dimension + 1) for part in (matrix.indices, matrix.data))
    whole = partial(stored_mesh.read_mesh, result._folder, result.info)
    around = read_habitats(result, mapped=True)
    gathering = Gathering(scenario.require_landscape(), whole, around, where, nodes)
    found, model, ratios = np.empty((len(saved), len(nodes))), None, np.ones(())
    for row, t in zip(found, saved, strict=True):
        if len(nodes) and model is not (model := gathered_by(scenario, species, t)):
            ratios = np.asarray(gathering.ratios(model, species) if model else 1.0)
        row[:] = (weights * ratios * read_field(result, species, t, mapped=True)[nodes]).sum(axis=1)
    return found


def read_habitats(result: Result, mapped: bool = False) -> dict[str, np.ndarray]:
    """`Result.habitats`, or none if there is only the one."""
    names, nodes = result.info["habitats"], result.info["nodes"]
    file, rows = folder.inside(result._folder, folder.HABITATS), enumerate(names if len(names) > 1 else ())
    return {name: frames.read_field(file, row, nodes, mapped) for row, name in rows}


def _true_info(path: Path) -> dict[str, Any]:
    """run.json, which still says "running" after a kill, set right by the lock."""
    info = folder.read_info(path)
    if info["status"] == "running" and not lock.is_held(path):
        info = folder.read_info(path)  # the run may have ended properly just now
        if info["status"] == "running":
            info["status"] = "interrupted"
    return info


def _stamp(path: Path) -> int | None:
    """When the mesh was written, which a new run does and a resumed one does not."""
    try:
        return (path / folder.MESH).lstat().st_mtime_ns
    except OSError:
        return None


def _frozen(array: np.ndarray) -> np.ndarray:
    array.flags.writeable = False
    return array
