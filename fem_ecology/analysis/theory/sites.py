"""The places at which a model is read when there is no mesh: coordinates, habitats and data."""

from collections.abc import Sequence
from functools import cached_property, partial
from pathlib import Path
from typing import Any

import numpy as np

from fem_ecology.errors import InputError, at, refuse_unknown
from fem_ecology.landscape import values
from fem_ecology.landscape.landscape import Landscape
from fem_ecology.models.evaluate import evaluate
from fem_ecology.models.expression import Expr, number, rewrite
from fem_ecology.models.kinetics import named_habitats
from fem_ecology.models.model import Model
from fem_ecology.models.sources import Raster, Series
from fem_ecology.scenario.files import load
from fem_ecology.scenario.scenario import Scenario


def as_scenario(source: Scenario | Model | str | Path) -> Scenario:
    """A scenario, also of a bare model."""
    return Scenario(source) if isinstance(source, Model) else load(source)


def coordinates(place: Any, landscape: Landscape | None) -> np.ndarray:
    """The x, and in 2D the y, of a place given as numbers or as `{"lon": ..., "lat": ...}`."""
    place = place.tolist() if isinstance(place, np.ndarray) else place
    where = values.place(place, landscape.dimension if landscape else 1 if np.size(place) == 1 else 2)
    if not isinstance(where, values.LonLat):
        return np.array(where)
    if landscape is None or landscape.projection is None:
        raise InputError("lon and lat need a landscape that is on a map. Give x and y.")
    return np.ravel(landscape.projection.from_lonlat(np.array(where.lon), np.array(where.lat)))


class Site:
    """One place of a scenario. Nothing is meshed or read until the model turns out to need it.

    Without `place` it is the middle of the landscape. Without `habitat` it has that of the given place,
    or else the default one.
    """

    def __init__(self, scenario: Scenario, place: Any = None, habitat: str | None = None) -> None:
        self._landscape, self._model = scenario.landscape, scenario.model
        with at("at"):
            self._given = None if place is None else coordinates(place, scenario.landscape)
        self._habitat = habitat
        if habitat is not None:
            regions = self._landscape.habitats if self._landscape else ()
            classes = self._landscape.cover.classes if self._landscape and self._landscape.cover else ()
            known = [*named_habitats(self._model), *(region.name for region in regions), *classes]
            refuse_unknown([habitat], dict.fromkeys(known), "habitat")

    @cached_property
    def point(self) -> np.ndarray:
        landscape = self._landscape
        if self._given is not None:
            return self._given
        if landscape is None or landscape.kind == "disc":
            return np.zeros(2)
        if landscape.lengths:
            return np.array(landscape.lengths) * landscape.scale / 2
        if landscape.kind == "outline":
            return np.array(landscape.coast.geometry.representative_point().coords[0]) * landscape.scale
        from fem_ecology.landscape.meshing import build_mesh

        points = build_mesh(landscape).points
        return np.array(points[np.argmin(((points - points.mean(axis=0)) ** 2).sum(axis=1))])

    @cached_property
    def habitat(self) -> str:
        landscape, named = self._landscape, named_habitats(self._model)
        if self._habitat is not None or self._given is None or landscape is None or named == ["default"]:
            return self._habitat or named[0]
        from fem_ecology.landscape.mesh import habitat_shares
        from fem_ecology.landscape.meshing import build_mesh
        from fem_ecology.results.sampling import interpolation_matrix

        mesh = build_mesh(landscape)
        weights = interpolation_matrix(mesh.points, mesh.cells, [self._given], outside="nan")
        if np.isnan(weights.data).any():
            raise InputError(
                f"the place {self._given.tolist()} lies outside the landscape. Choose one inside."
            )
        cell = np.flatnonzero(np.isin(mesh.cells, weights.indices).all(axis=1))[:1]
        return mesh.habitats[int(habitat_shares(landscape, mesh, cell).argmax())]

    def data(self, name: str) -> Series:
        """A parameter from a file, as it is here: for a raster, its mean over one cell."""
        source = self._model.parameters[name]
        if isinstance(source, Series):
            return source
        assert isinstance(source, Raster)
        if self._landscape is None:
            raise InputError(
                f"parameters.{name}: a raster needs a landscape. Add one, or use --set {name}=..."
            )
        from fem_ecology.landscape.rasters import cell_means

        landscape = self._landscape
        shape = [[-0.5], [0.5]] if landscape.dimension == 1 else [[-0.5, -0.29], [0.5, -0.29], [0, 0.58]]
        size = landscape.cell_size or 1e-6 * max(1, np.abs(self.point).max())
        corners = self.point + size * np.array([shape])
        with at(f"parameters.{name}"):
            times, means = cell_means(source, landscape.projection, corners)
        return Series((0.0,) if times is None else tuple(times), tuple(means[:, 0]))

    def values(self, names: Sequence[str], t: float) -> dict[str, float]:
        """What those of the names that are not the model's own numbers are worth here at time `t`."""
        found = {"t": t} if "t" in names else {}
        for name in names:
            if name in ("x", "y"):
                found[name] = float(np.append(self.point, 0.0)["xy".index(name)])
            elif isinstance(self._model.parameters.get(name), Raster | Series):
                found[name] = float(self.data(name).at(t))
        return found


def located(expr: Expr, model: Model, landscape: Landscape | None) -> Expr:
    """An expression of the model with each `lonlat(lon, lat)` turned into coordinates."""

    def locate(part: Expr) -> Expr:
        if part.op not in ("easting", "northing"):
            return part
        lon, lat = (float(evaluate(model.expand(arg), model.constants)) for arg in part.args)
        return number(coordinates({"lon": lon, "lat": lat}, landscape)[int(part.op == "northing")])

    return rewrite(expr, locate) if "easting" in expr.ops else expr


def on_the_map(model: Model, landscape: Landscape | None) -> Model:
    """The model with all its expressions located."""
    change = partial(located, model=model, landscape=landscape)
    parameters = {name: change(p) if isinstance(p, Expr) else p for name, p in model.parameters.items()}
    return Model({name: one.map(change) for name, one in model.species.items()}, parameters, model.name)
