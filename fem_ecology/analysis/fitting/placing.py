"""Where on the mesh each observation was made."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy.sparse import csr_array
from scipy.spatial import KDTree

from fem_ecology.analysis.fitting.observations import Observations
from fem_ecology.errors import InputError, at, refuse_unknown
from fem_ecology.landscape.landscape import Landscape
from fem_ecology.landscape.mesh import Mesh, habitat_shares
from fem_ecology.landscape.meshing import build_mesh
from fem_ecology.landscape.projection import are_degrees
from fem_ecology.results.sampling import Locator

_SAME_SITE = 0.05  # of the smallest cells


@dataclass(frozen=True)
class Sites:
    """`matrix` takes values at the nodes to the observations' places. One off the mesh is in no habitat."""

    matrix: csr_array
    habitats: dict[str, np.ndarray]  # the share of each, at each place

    def only(self, chosen: np.ndarray) -> "Sites":
        """Those of a mask."""
        return Sites(self.matrix[np.flatnonzero(chosen)], {k: v[chosen] for k, v in self.habitats.items()})


def placed(
    data: Observations, landscape: Landscape, outside: str, chose_x: bool = False
) -> tuple[Observations, Sites, list[str]]:
    """The observations that count, their sites, and notes. A user who `chose_x` has the last word on it."""
    with at("outside"):
        refuse_unknown([outside], ("error", "skip", "nearest"), "choice")
    mesh = build_mesh(landscape)
    locator = Locator(mesh.points, mesh.cells)

    def inside(places: np.ndarray) -> np.ndarray:
        return np.isfinite(locator.matrix(places, "nan").sum(axis=1))

    data.refuse(
        ~np.isfinite(data.places).all(axis=1), data.lines, "this place is not on the landscape's map."
    )
    lost, notes = locator.lost(data.places, mesh.cell_size), []
    if names := _as_degrees(data, landscape, inside):
        x, y, (lon, lat) = data.columns["x"], data.columns["y"], names
        doubt = f"columns {x} and {y} look like degrees. If they are, give --column lon={lon} lat={lat}."
        if not chose_x or lost.all():
            other = "" if lost.all() else f" If not, give --column x={x} y={y}."
            raise InputError(f"{data.path}: the {doubt}{other}")
        notes.append(f"The {doubt}")
    count = f"{lost.sum()} of {len(data)} places lie outside the landscape"
    if lost.all() or (lost.any() and outside == "error"):
        hint = ""
        if landscape.projection and data.degrees is not None:
            lon, lat = data.degrees.T
            hint = landscape.projection.swap_hint(lon, lat, lambda x, y: inside(np.column_stack([x, y])))
        fix = "" if lost.all() else ", or give --outside skip or --outside nearest"
        raise InputError(
            f"{data.path}: {count}, the first on line {data.lines[lost][0]}.{hint} "
            f"Check their units and order{fix}."
        )
    fate = "are left out" if outside == "skip" else "take the density of the nearest node"
    data = data.only(~lost) if outside == "skip" else data
    cell_size = min(
        [mesh.cell_size, *(landscape.scale * (one.cell_size or 0) for one in landscape.finer_regions)]
    )
    data = replace(data, sites=_numbered(data.places, _SAME_SITE * cell_size))
    sites = _sites(data.places, landscape, mesh, locator)
    return data, sites, notes + [f"{count}, and {fate}."] * bool(lost.any())


def _numbered(places: np.ndarray, reach: float) -> np.ndarray:
    """One number for the places within reach of the first of them, since a GPS never gives the same twice."""
    distinct, which = np.unique(places, axis=0, return_inverse=True)
    tree, leaders = KDTree(distinct), np.arange(len(distinct))
    is_free = tree.query(distinct, 2)[0][:, 1] <= reach
    for index in np.flatnonzero(is_free).tolist():
        if is_free[index]:
            near = np.array(tree.query_ball_point(distinct[index], reach))
            leaders[near[is_free[near]]], is_free[near] = index, False
    return np.asarray(leaders[which])


def sites_at(places: np.ndarray, landscape: Landscape) -> Sites:
    """For places that are known to count. One outside the mesh takes the nearest node."""
    mesh = build_mesh(landscape)
    return _sites(places, landscape, mesh, Locator(mesh.points, mesh.cells))


def _sites(places: np.ndarray, landscape: Landscape, mesh: Mesh, locator: Locator) -> Sites:
    cells, shares = locator.locate(places)[0], np.zeros((len(places), len(mesh.habitats)))
    shares[cells >= 0] = habitat_shares(landscape, mesh, cells[cells >= 0], places[cells >= 0])
    return Sites(locator.matrix(places, "nearest"), dict(zip(mesh.habitats, shares.T, strict=True)))


def _as_degrees(data: Observations, landscape: Landscape, inside: Callable) -> list[str]:
    """The headers of longitude and latitude, if x and y lie in the landscape when read so.

    Near the origin of its map they may lie in it as x and y too.
    """
    if not landscape.projection or data.degrees is not None:
        return []
    for order in (1, -1):
        if are_degrees(*(degrees := data.places.T[::order])).all():
            places = np.column_stack(landscape.projection.from_lonlat(*degrees))
            if np.isfinite(places).all() and inside(places).mean() > 0.5:
                return [data.columns[axis] for axis in "xy"[::order]]
    return []
