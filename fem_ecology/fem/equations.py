"""A model's equations on a landscape."""

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from fem_ecology.errors import InputError, at, refuse_unknown
from fem_ecology.fem.clustering import over_pixels, with_mean_over_pixels
from fem_ecology.fem.coefficients import Coefficients
from fem_ecology.fem.laws import Equation, Movement, factor_and_shape, prepared_species
from fem_ecology.fem.partition import Floats, Ints
from fem_ecology.fem.space import Space
from fem_ecology.fem.zones import Zoning
from fem_ecology.models.calculus import derivative
from fem_ecology.models.evaluate import evaluate
from fem_ecology.models.expression import (
    COMPARISONS,
    ONE,
    ZERO,
    Expr,
    in_habitat,
    substitute,
    symbol,
    walk,
)
from fem_ecology.models.model import Model
from fem_ecology.models.pulses import passing_times, pulse_times
from fem_ecology.models.ratios import with_finite_slope
from fem_ecology.models.species import Boundary, Species
from fem_ecology.models.vanishing import has_factor

_LOOKOUTS = 16  # nodes that watch for a travelling pulse


def mean_crowding(index: int) -> Expr:
    """Stands for `Equations.crowding` of one species. No user's name has a space."""
    return symbol(f"crowding {index}")


class Equations:
    """The equation of each species, in order. Making one is collective."""

    def __init__(self, model: Model, space: Space) -> None:
        self.model, self.space = model, space
        self.coefficients = Coefficients(model, space)
        self.names = list(model.species)
        self.each: list[Equation] = []
        self.clustering: dict[str, Expr] = {}  # by species, a k that varies from pixel to pixel of one raster
        self.pixel_crowding: dict[str, Expr] = {}  # and every k, before any mean over pixels
        for name, species in model.species.items():
            with at(f"species.{name}"):
                self.each.append(self._equation(name, species))
        self.written = self.expressions  # before any mean hides how the reactions depend on place
        self.each = [replace(one, reaction=f) for one, f in zip(self.each, self._means(), strict=True)]
        caps = [part for equation in self.each for part in walk(equation.reaction) if part.op == "min"]
        self.ranges = self.coefficients.ranges(frozenset().union(*(cap.names for cap in caps)))

    @cached_property
    def crowding(self) -> Floats:
        """The mean k around each slot's node. States hold the mean density there, which is this times w."""
        if all(equation.movement.crowding == ONE for equation in self.each):
            return np.broadcast_to(1.0, (len(self.each), self.space.part.n_slots))
        values = self.coefficients.values()
        return np.array(
            [self.coefficients.mixed(equation.movement.crowding, values) for equation in self.each]
        )

    @cached_property
    def free(self) -> Ints:
        """1 at owned nodes, but 0 where a boundary holds the value."""
        free = np.ones((len(self.each), self.space.n_owned), dtype=np.int8)
        for row, equation in zip(free, self.each, strict=True):
            for slots, _ in equation.held:
                row[slots] = 0
        return free

    def hold(self, t: float, state: Floats) -> None:
        """Put the boundaries' fixed values into a state."""
        for row, equation in zip(state, self.each, strict=True):
            for slots, value in equation.held:
                row[slots] = self.coefficients.mixed(value, *self.coefficients.at_slots(slots, t))

    @property
    def expressions(self) -> list[Expr]:
        """Everything in the equations."""
        groups = [
            (e.pace, e.reaction, *e.movement.expressions, *(value for _, value in e.held)) for e in self.each
        ]
        return [expr for group in groups for expr in group]

    @cached_property
    def can_compile(self) -> bool:
        """Whether movement is a fixed matrix, and the boundaries' values are fixed too."""
        return self.holds_still and all(
            self.coefficients.is_fixed(*e.movement.expressions) for e in self.each
        )

    @cached_property
    def holds_still(self) -> bool:
        """Whether the boundaries' values stay the same."""
        return self.coefficients.is_fixed(*(value for equation in self.each for _, value in equation.held))

    @cached_property
    def proportional(self) -> list[bool]:
        """Which species change only in proportion to their own density, and so need relative accuracy."""
        each = zip(self.names, self.each, strict=True)
        return [has_factor(equation.reaction, [name], self.ranges) for name, equation in each]

    @cached_property
    def steers(self) -> NDArray[np.bool_]:
        """Whether the movement of each species, by row, depends on the density of each, by column."""
        return self._reads([(one.pace, *one.movement.expressions) for one in self.each])

    @cached_property
    def nodal_cues(self) -> list[Expr]:
        """The potentials, and the cues in which densities meet a switch or a periodic axis. See `Cues`."""

        def is_rough(cue: Expr) -> bool:
            is_smooth = cue.ops.isdisjoint(COMPARISONS) and cue.names.isdisjoint(
                self.space.landscape.periodic
            )
            return not (is_smooth or cue.names.isdisjoint(self.names))

        laws = [one.movement for one in self.each]
        return [
            *dict.fromkeys(cue for law in laws for cue in law.cues if cue is law.potential or is_rough(cue))
        ]

    @cached_property
    def reacts(self) -> NDArray[np.bool_]:
        """The same for the reactions."""
        return self._reads([(one.reaction,) for one in self.each])

    def _reads(self, rows: list[tuple[Expr, ...]]) -> NDArray[np.bool_]:
        return np.array([[any(name in e.names for e in row) for name in self.names] for row in rows])

    @cached_property
    def crowded_diffusions(self) -> dict[str, Expr]:
        """By species, the diffusions that depend on densities."""
        found = {}
        for name, equation in zip(self.names, self.each, strict=True):
            least = equation.pace * equation.movement.least_diffusion
            if not least.names.isdisjoint(self.names):
                found[name] = least
        return found

    @property
    def drifts(self) -> bool:
        """Whether anything but diffusion moves some species."""
        return any(one.movement.drifts for one in self.each)

    def over_pixels(self, exprs: dict[str, Expr]) -> list[Expr]:
        """Reactions or new densities, as means over the pixels in which species gather. Collective."""
        return over_pixels(self.coefficients, self.clustering, exprs)

    def by_habitat(self, expr: Expr) -> Expr:
        """An expression of densities, in terms of the means that a state holds. See `densities`."""
        within = {
            name: equation.movement.crowding / mean_crowding(index) * symbol(name)
            for index, (name, equation) in enumerate(zip(self.names, self.each, strict=True))
            if "habitat" in equation.movement.crowding.ops
        }
        return substitute(expr, within)

    @cached_property
    def gatherings(self) -> list[dict[str, Floats]]:
        """For each species that prefers some habitats: its density in each over the mean, at owned nodes."""
        values = self.coefficients.at_slots(slice(self.space.n_owned), 0.0)[0]
        laws = zip((one.movement.crowding for one in self.each), self.crowding, strict=True)
        with np.errstate(all="ignore"):
            return [
                {
                    name: np.nan_to_num(evaluate(in_habitat(k, name), values) / mean[: self.space.n_owned])
                    for name in self.space.cell_shares
                    if "habitat" in k.ops
                }
                for k, mean in laws
            ]

    def densities(self, state: Floats) -> dict[str, Floats]:
        """The values at owned nodes that `by_habitat` needs."""
        means = {mean_crowding(i).label: row[: self.space.n_owned] for i, row in enumerate(self.crowding)}
        return means | dict(zip(self.names, state, strict=True))

    @cached_property
    def has_steep_roots(self) -> bool:
        """Whether some slope is infinite where a density is zero, as that of √u is."""
        parts = (part for expr in self.expressions for part in walk(expr))
        return any(0 < self.coefficients.fractional_power(part) < 1 for part in parts)

    @cached_property
    def differentiable_reactions(self) -> list[tuple[Expr, ...]]:
        """For each species, all reactions in a form with the right slope by it, even where it is absent."""
        return [
            tuple(with_finite_slope(one.reaction, name, self.names) for one in self.each)
            for name in self.names
        ]

    @cached_property
    def may_surge(self) -> bool:
        """Whether a reaction may rise or fall sharply in time, yet without a jump."""
        parts = [part for equation in self.each for part in walk(equation.reaction)]
        bending = [part for part in parts if part.op in ("exp", "tanh", "pow")]
        divisors = [part.args[1] for part in parts if part.op == "div"]
        return not self.coefficients.is_autonomous(*bending, *divisors)

    def reactions(self, t: float, state: Floats) -> Floats:
        """Each reaction at the owned nodes for the mean densities there, by NumPy; zero where held."""
        return np.where(self.free, self.at_nodes([equation.reaction for equation in self.each], t, state), 0)

    def reaction_slopes(self, t: float, state: Floats, slots: Ints | None = None) -> Floats:
        """The reactions' Jacobian, by reaction, species and node. Slopes that are not finite are zero."""
        found = np.nan_to_num(self.at_nodes(self.slopes, t, state, slots), posinf=0, neginf=0)
        return np.asarray(found.reshape(len(state), len(state), found.shape[1]))

    @cached_property
    def slopes(self) -> list[Expr]:
        """The reactions' Jacobian, row by row."""
        rows = zip(*self.differentiable_reactions, strict=True)
        return [derivative(f, name) for row in rows for f, name in zip(row, self.names, strict=True)]

    def at_nodes(self, exprs: list[Expr], t: float, state: Floats, slots: Ints | None = None) -> Floats:
        """Some expressions of the densities, at the owned nodes or some of them."""
        chosen = slice(self.space.n_owned) if slots is None else slots
        values, shares = self.coefficients.at_slots(chosen, t)
        values |= {name: row[chosen] for name, row in self.densities(state).items()}
        with np.errstate(all="ignore"):
            return np.array([self.coefficients.mixed(expr, values, shares) for expr in exprs])

    def pulses(self, end: float) -> Floats:
        """The times before `end` at which a step must end, so that none passes over a pulse. Collective."""
        coefficients, (clocks, travelling) = self.coefficients, self.changing_parts()
        used = frozenset().union(*(expr.names for expr in self.expressions))
        rows = [
            data.times for name, data in (coefficients.series | coefficients.rasters).items() if name in used
        ]
        stops = pulse_times(clocks, coefficients.scalars, rows, end)
        if not (read := frozenset().union(*(part.names for part in travelling))):
            return stops
        return passing_times(travelling, coefficients.at_places(read, _LOOKOUTS), stops, end)

    def changing_parts(self) -> tuple[list[Expr], list[Expr]]:
        """The parts of the formulas that depend on time alone, and those that depend on time and place."""
        coefficients = self.coefficients
        parts = dict.fromkeys(
            part
            for expr in self.expressions
            if not coefficients.is_autonomous(expr)
            for name in self.space.cell_shares
            for part in walk(in_habitat(expr, name))
            if not coefficients.is_autonomous(part)
        )
        unknown = [*self.names, *coefficients.changing_rasters]
        return (
            [part for part in parts if coefficients.is_uniform(part)],
            [part for part in parts if not coefficients.is_uniform(part) and part.names.isdisjoint(unknown)],
        )

    def facets(self, movement: Movement) -> list[tuple[Ints, Boundary]]:
        """The facets under each boundary condition. Where sides overlap, the one with fewer rules."""
        mesh, ruling = self.space.mesh, np.full(len(self.space.mesh.facets), -1)
        sides = [mesh.boundaries[side] for side, _ in movement.sides]
        for index in sorted(range(len(sides)), key=lambda index: -len(sides[index])):
            ruling[sides[index]] = index
        return [
            (np.asarray(mesh.facets)[ruling == i], condition)
            for i, (_, condition) in enumerate(movement.sides)
        ]

    def _equation(self, name: str, species: Species) -> Equation:
        prepared = self.coefficients.prepared
        with at("boundary"):
            refuse_unknown(species.boundary, self.space.mesh.boundaries, "side")
        if len(species.velocity) not in (0, self.space.dimension):
            raise InputError(
                f"velocity: give {self.space.dimension} value(s), one for each axis of the landscape."
            )
        species = prepared_species(self.coefficients, species)
        sides = tuple(sorted(species.boundary.items(), key=lambda side: side[0] != "all"))
        taxis = [(prepared(symbol(cue)), strength) for cue, strength in species.taxis.items()]
        velocity = species.velocity if any(component != ZERO for component in species.velocity) else ()
        pace, diffusion, by_pixel = ONE, species.diffusion, species.preference
        crowding, has_potential = with_mean_over_pixels(self.coefficients, by_pixel), False

        if isinstance(diffusion, Expr):
            factor, shape = factor_and_shape(self.coefficients, diffusion)
            if species.movement == "ecological" and self.coefficients.is_fixed(shape):
                by_pixel = by_pixel if shape == ONE else by_pixel / shape
                if (mean := self.coefficients.harmonic(shape)) != shape:
                    shape, diffusion = mean, factor * mean
                crowding = crowding if shape == ONE else crowding / shape
            elif species.movement == "ecological":
                if "habitat" in shape.ops:
                    raise InputError(
                        "ecological diffusion that differs by habitat cannot also depend on densities, and "
                        'may change in time only by a common factor. Use "fickian" with a preference.'
                    )
                has_potential = True
            if not velocity and not taxis and all(kind != "loss" for _, (kind, _) in sides):
                pace, diffusion = factor, shape
        elif self.space.dimension == 1 or species.movement == "ecological":
            raise InputError("diffusion: give one value. A list needs a map, and fickian movement.")
        if not crowding.names.isdisjoint(self.coefficients.temporal):
            raise InputError("preference: this cannot change in time. Change it by an event, or use taxis.")
        self.pixel_crowding[name] = by_pixel
        if self.coefficients.only_raster(by_pixel):
            self.clustering[name] = by_pixel

        potential = (
            diffusion * symbol(name) / crowding if has_potential and isinstance(diffusion, Expr) else None
        )
        movement = Movement(diffusion, crowding, velocity, tuple(taxis), sides, potential)
        held = tuple(
            (self.space.part.owned_slots(np.unique(facets)), amount)
            for facets, (kind, amount) in self.facets(movement)
            if kind == "value"
        )
        return Equation(pace, movement, species.reaction, held)

    def _means(self) -> list[Expr]:
        """The reactions, as means over the zones and pixels around each node."""
        coefficients = self.coefficients
        typed = [coefficients.located(species.reaction) for species in self.model.species.values()]
        by_species = dict(zip(self.names, typed, strict=True))
        places, pixels = (Zoning(coefficients, by_species, [*self._attractions()]) for _ in range(2))
        reactions = places.by_place(typed)
        places.add_maps()
        reactions = [coefficients.prepared(f) for f in reactions]
        gathers = any("habitat" in one.movement.crowding.ops for one in self.each)
        is_drawn = not self.space.landscape.cover and (gathers or any("habitat" in f.ops for f in reactions))
        if gathers or is_drawn:
            reactions = [coefficients.with_shapes_by_habitat(f) for f in reactions]
        reactions = pixels.by_pixel(self.over_pixels(dict(zip(self.names, reactions, strict=True))))
        pixels.add_maps()
        return [coefficients.with_shapes_by_habitat(f) for f in reactions] if is_drawn else reactions

    def _attractions(self) -> Iterator[Expr]:
        for name, species in self.model.species.items():
            yield from map(symbol, species.taxis)
            if name not in self.clustering:
                yield species.preference
                if species.movement == "ecological" and isinstance(species.diffusion, Expr):
                    yield species.diffusion
