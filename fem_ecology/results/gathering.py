"""A node holds the mean density over the habitats and pixels around it, but a place lies in one of them."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from fem_ecology.landscape.chunks import chunks_of
from fem_ecology.landscape.landscape import Landscape
from fem_ecology.landscape.mesh import Mesh, habitat_shares, measures
from fem_ecology.models.evaluate import evaluate
from fem_ecology.models.expression import INDICATORS, Expr, in_habitat, rewrite, symbol
from fem_ecology.models.model import Model, sessile
from fem_ecology.models.sources import Raster
from fem_ecology.results.sampling import Locator
from fem_ecology.scenario.scenario import Scenario

SHAPE = "a shape"
# For time and other maps, which are not read. They cancel as a common factor, or the mean must do.
_STAND_INS = (1.0, 0.6)


def gathered_by(scenario: Scenario, species: str, t: float) -> Model | None:
    """The model under which the species last moved, before any event at `t`. None if it has not moved."""
    if t == 0 and scenario.start is None:
        return None
    earlier = [event.at for event in scenario.events if event.at < t]
    models = [scenario.model, *map(scenario.model_at, earlier)][bool(earlier and earlier[0] == 0) :]
    return next((model for model in reversed(models) if species not in sessile(model)), None)


def crowding_of(model: Model, species: str) -> Expr:
    """What the density is in proportion to, over a short distance."""
    one = model.species[species]
    is_ecological = one.movement == "ecological" and isinstance(one.diffusion, Expr)
    crowding = model.expand(one.preference / one.diffusion if is_ecological else one.preference)
    return rewrite(crowding, lambda part: symbol(SHAPE) if part.op in INDICATORS else part)


def guesses_for(crowding: Expr, model: Model) -> list[dict[str, Any]]:
    """Two sets of values for its names. Only what both agree on holds."""
    return [dict.fromkeys(crowding.names, value) | dict(model.constants) for value in _STAND_INS]


@dataclass
class Gathering:
    """`nodes` are the corners of each place's cell, and `around` each habitat's share at every node."""

    landscape: Landscape
    read_mesh: Callable[[], Mesh]
    around: Mapping[str, np.ndarray]
    places: np.ndarray
    nodes: np.ndarray

    def ratios(self, model: Model, species: str) -> np.ndarray | float:
        """The density at each place over the mean at each of its nodes."""
        crowding = crowding_of(model, species)
        maps = {n: s for n, s in model.parameters.items() if n in crowding.names and isinstance(s, Raster)}
        guesses = guesses_for(crowding, model)
        with np.errstate(all="ignore"):
            if "habitat" in crowding.ops and self.around:
                first, second = (self._by_habitat(crowding, values) for values in guesses)
            elif (
                len(maps) == 1
                and "habitat" not in crowding.ops
                and crowding.names.isdisjoint(("x", "y", SHAPE))
            ):
                first, second = self._by_pixel(crowding, guesses, *maps.popitem())
            else:
                return 1.0
            holds = np.isclose(first, second, rtol=1e-9, atol=0) & (self._cells >= 0)[:, None] & (first >= 0)
        return np.where(holds & np.isfinite(first), first, 1.0)

    @cached_property
    def _mesh(self) -> Mesh:
        return self.read_mesh()

    @cached_property
    def _cells(self) -> np.ndarray:
        return Locator(self._mesh.points, self._mesh.cells).locate(self.places)[0]

    @cached_property
    def _own_habitats(self) -> np.ndarray:
        on, own = self._cells >= 0, np.zeros((len(self.places), len(self.around)))
        own[on] = habitat_shares(self.landscape, self._mesh, self._cells[on], self.places[on])
        return own

    def _by_habitat(self, crowding: Expr, values: dict[str, Any]) -> np.ndarray:
        values = values | dict(zip("xy", np.moveaxis(self._mesh.points[self.nodes], -1, 0), strict=False))
        own, mean = np.zeros((2, *self.nodes.shape))
        for column, (name, everywhere) in enumerate(self.around.items()):
            if (share := everywhere[self.nodes]).any():
                level = evaluate(in_habitat(crowding, name), values)
                own, mean = own + self._own_habitats[:, column, None] * level, mean + share * level
        return np.asarray(own / mean)

    def _by_pixel(
        self, crowding: Expr, guesses: list[dict[str, Any]], name: str, raster: Raster
    ) -> np.ndarray:
        from fem_ecology.landscape.rasters import pixels_at, raster_times, recoded_means

        mesh, projection, on = self._mesh, self.landscape.projection, self._cells >= 0
        found = np.ones((len(guesses), *self.nodes.shape))
        if raster_times(raster) is not None or not on.any():
            return found

        def levels(pixels: np.ndarray) -> Iterator[np.ndarray]:
            return (
                np.nan_to_num(evaluate(crowding, one | {name: pixels}), posinf=0, neginf=0) for one in guesses
            )

        wanted, index = np.unique(self.nodes[on], return_inverse=True)
        sums = np.zeros((1 + len(guesses), len(wanted)))
        for chunk in chunks_of(mesh.cells):
            is_wanted = np.isin(mesh.cells[chunk], wanted)
            if len(cells := mesh.cells[chunk][near := is_wanted.any(axis=1)]):
                means = recoded_means(raster, projection, mesh.points[cells], levels)
                amounts = np.abs(measures(mesh.points, cells)) * np.vstack([np.ones(len(cells)), means])
                cell, corner = np.nonzero(is_wanted[near])
                np.add.at(sums.T, np.searchsorted(wanted, cells[cell, corner]), amounts.T[cell])
        own = np.array([*levels(pixels_at(raster, projection, self.places[on], mesh.points[self.nodes[on]]))])
        found[:, on] = own[..., None] / (sums[1:] / sums[0])[:, index.reshape(-1, self.nodes.shape[1])]
        return found
