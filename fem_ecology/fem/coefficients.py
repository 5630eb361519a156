"""A model's expressions, given their values on a landscape."""

import math
from collections.abc import Callable, Mapping
from functools import cached_property, partial
from typing import Any, cast

import numpy as np

from fem_ecology.errors import InputError, at, refuse_unknown
from fem_ecology.fem.indicators import Indicator
from fem_ecology.fem.partition import Floats
from fem_ecology.fem.patch import Patch
from fem_ecology.fem.space import RasterValues, Space, place
from fem_ecology.models.evaluate import evaluate, without_indicators
from fem_ecology.models.expression import (
    INDICATORS,
    Expr,
    call,
    in_habitat,
    number,
    rewrite,
    substitute,
    symbol,
    walk,
)
from fem_ecology.models.model import Model, sessile
from fem_ecology.models.ranges import Range, range_of
from fem_ecology.models.ratios import with_unsigned_divisors
from fem_ecology.models.sources import Raster, Series
from fem_ecology.models.vanishing import without_cancellation
from fem_ecology.parallel import together

_BEGUN = 1 / 300  # of a file's span: years taken for days use less
_KEPT_MEANS = 8  # a fit makes new ones for each run
_CELL_SIZE = "cell size"  # no user's name has a space


class Coefficients:
    """Evaluates expressions at this rank's nodes (all slots) or in its cells. Making one is collective."""

    def __init__(self, model: Model, space: Space) -> None:
        self.model, self.space = model, space
        self.species = list(model.species)
        self.series = {name: value for name, value in model.parameters.items() if isinstance(value, Series)}
        self.rasters = {}
        for name, value in model.parameters.items():
            if isinstance(value, Raster):
                with at(f"parameters.{name}"):
                    self.rasters[name] = space.raster(value)
        self._shapes: dict[str, Patch] = {}
        self.folded: set[str] = (
            set()
        )  # the names that went into means over pixels or zones, and so are hidden
        self.gauged: set[Expr] = set()  # the parts that are read at the few values that stand for the pixels
        self.changing_rasters = [name for name, raster in self.rasters.items() if len(raster.times)]
        # The symbols whose values change in time, and from place to place.
        self.temporal = frozenset({"t", *self.series, *self.changing_rasters})
        self.spatial = {"x", "y", *self.rasters}
        for key, expr in model.expressions():
            with at(key):
                self.check_names(expr)

    @cached_property
    def sessile(self) -> list[str]:
        """The species that stay where they are."""
        return sessile(self.model)

    def check_names(self, expr: Expr) -> None:
        """Refuse habitats and axes that the landscape lacks."""
        if self.space.dimension == 1 and "y" in expr.names:
            raise InputError("a transect has no y. Use x alone, and box(centre, half_width) for a stretch.")
        for part in walk(expr):
            if part.op == "habitat":
                refuse_unknown(part.label, self.space.mesh.habitats, "habitat")
                for habitat in self.space.cell_shares:
                    in_habitat(part, habitat)
            if part.op == "box" and len(part.args) != 2 * self.space.dimension:
                raise InputError("on a map, write box(x0, y0, half_width, half_height).")
            if part.op == "easting":
                self.located(part)

    def located(self, expr: Expr) -> Expr:
        """The expression with its parameters written out, and longitudes and latitudes projected."""

        def project(part: Expr) -> Expr:
            if part.op not in ("easting", "northing"):
                return part
            if (projection := self.space.landscape.projection) is None:
                raise InputError("lonlat() needs a landscape that lies on the map. Give x and y, or the crs.")
            lon, lat = (float(evaluate(arg, self.model.constants)) for arg in part.args)
            return number(projection.from_lonlat(lon, lat)[part.op == "northing"])

        expr = self.model.expand(expr)
        return rewrite(expr, project) if "easting" in expr.ops else expr

    def prepared(self, expr: Expr, side: str | None = None) -> Expr:
        """The expression as the equations use it. Collective.

        A box or disc that stays put becomes a raster of its share of each cell, or of a `side` of the
        landscape. Any other fades out over one cell, so that it does not switch each node on with a jolt.
        """

        def blend(part: Expr) -> Expr:
            if part.op == "where" and part.args[0].op in INDICATORS:
                inside, then, otherwise = part.args
                return inside * then + (1 - inside) * otherwise
            return part

        expr = rewrite(rewrite(self.located(expr), blend), partial(self._clipped, side=side))
        expr = with_unsigned_divisors(expr, self.species, self._never_negative)
        expr = without_cancellation(rewrite(expr, self._guarded), self.species)
        if not expr.ops.isdisjoint(INDICATORS):
            self.spatial.add(_CELL_SIZE)
            self._cell_sizes = self.space.cell_sizes
        return without_indicators(expr, blur=symbol(_CELL_SIZE))

    def with_shapes_by_habitat(self, expr: Expr) -> Expr:
        """A prepared expression with each shape's share of each habitat around a node. Collective.

        On an edge that both follow, those who gather in the habitat are then wholly inside the shape.
        """
        tables = {}
        for shape in self.shapes(expr):
            tables[shape], maps = self._shapes[shape].by_habitat(self.space, shape)
            for name, at_nodes in maps.items():
                self.add_map(name, self._shapes[shape].in_cells, at_nodes)
        return substitute(expr, tables)

    def shapes(self, expr: Expr) -> list[str]:
        """The symbols that stand for boxes, discs and zones in a prepared expression."""
        return sorted(expr.names & self._shapes.keys())

    def harmonic(self, expr: Expr) -> Expr:
        """A fixed expression of one raster as its harmonic mean over each cell; any other as it is.

        That is the motility that ecological diffusion has on a map finer than the cells. Collective.
        """
        if not (name := self.only_raster(expr)):
            return expr
        means, unsound = self.pixel_means(1 / expr, name)
        with together(self.space.comm), at("diffusion"):
            if unsound.max(initial=0) > 1e-6:
                where = place(self.space.centroids[unsound.argmax()])
                raise InputError(f"it is not above zero in a pixel near {where}. Make it above zero.")
        return 1 / self.add_map(self.label(1 / expr, name), means)

    def pixel_means(self, expr: Expr, name: str) -> Floats:
        """Each cell's mean of an expression of one raster, and its share where that is below 0 or infinite.

        Those pixels count as zero. Collective.
        """
        from fem_ecology.landscape.rasters import recoded_means

        def levels(pixels: Floats) -> list[Floats]:
            found = evaluate(expr, {**self.model.constants, name: pixels})
            is_sound = (found >= 0) & np.isfinite(found)
            return [np.where(is_sound, found, 0), 1.0 * ~is_sound]

        space, label = self.space, self.label(expr, name)
        self.folded |= expr.names
        known = space.reusable.setdefault("pixel means", {})
        if label not in known:
            with together(space.comm):
                corners = space.part.points[space.part.cells]
                known[label] = recoded_means(self.source(name), space.landscape.projection, corners, levels)
        found: Floats = known[label]
        space.reusable["pixel means"] = dict([*known.items()][-_KEPT_MEANS:])
        return found

    def only_raster(self, expr: Expr) -> str | None:
        """The raster that an expression depends on, if that is fixed and the rest is constant."""
        name, *others = [*(expr.names - self.model.constants.keys())] or [""]
        is_map = isinstance(self.model.parameters.get(name), Raster) and name not in self.temporal
        return name if is_map and not others and "habitat" not in expr.ops else None

    def source(self, name: str) -> Raster:
        """The file of a raster."""
        return cast(Raster, self.model.parameters[name])

    def label(self, expr: Expr, name: str) -> str:
        """A name for a map made from an expression of a raster. Matrices are kept under it."""
        return (
            f"{expr} of {self.source(name)} with {[self.model.constants.get(n) for n in sorted(expr.names)]}"
        )

    def add_map(self, name: str, in_cells: Floats | None, at_nodes: Floats | None = None) -> Expr:
        """A symbol for further values. Those of reactions need none in the cells. Collective."""
        cells = np.broadcast_to(np.nan, len(self.space.part.cells)) if in_cells is None else in_cells
        nodes = self.space.to_nodes(cells[None]) if at_nodes is None else at_nodes[None]
        self.rasters[name] = RasterValues(None, cells[None], nodes)
        self.spatial.add(name)
        return symbol(name)

    def add_shape(self, name: str, shares: Patch) -> None:
        """A symbol for the share of the ground that lies in some place. Collective."""
        self.add_map(name, shares.in_cells, shares.at_nodes(self.space))
        self._shapes[name] = shares

    def fractional_power(self, part: Expr) -> float:
        """The exponent, if a part raises densities to one that may not be whole, or else 0."""
        if part.op not in ("sqrt", "pow") or part.args[0].names.isdisjoint(self.species):
            return 0.0
        exponent, constants = part.args[-1], self.model.constants
        if part.op == "sqrt" or "habitat" in exponent.ops or not exponent.names <= constants.keys():
            return 0.5
        value = float(evaluate(exponent, constants))
        return 0.0 if value.is_integer() else value

    def _never_negative(self, expr: Expr) -> bool:
        ranges = self.ranges(expr.names)
        del ranges["t"]  # which may stand for a parameter that is varied
        return range_of(expr, ranges)[0] >= 0

    def _guarded(self, part: Expr) -> Expr:
        """Within a step a density may dip just below zero, where roots fail."""
        if not self.fractional_power(part):
            return part
        clamped = {name: call("where", symbol(name) < 0, 0, symbol(name)) for name in self.species}
        return Expr(part.op, (substitute(part.args[0], clamped), *part.args[1:]))

    def _clipped(self, part: Expr, side: str | None = None) -> Expr:
        constants = self.model.constants
        if part.op not in INDICATORS or any(
            "habitat" in arg.ops or not arg.names <= constants.keys() for arg in part.args
        ):
            return part
        numbers = [float(evaluate(arg, constants)) for arg in part.args]
        name = f"{part.op} {numbers}"
        if side is not None:
            along = Indicator(part, numbers).along(self.space, side)
            return self.add_map(f"{name} on {side}", np.zeros(len(self.space.part.cells)), along)
        if name not in self.rasters:
            self.add_shape(name, Indicator(part, numbers).patch(self.space))
        return symbol(name)

    def is_fixed(self, *exprs: Expr) -> bool:
        """Whether prepared expressions depend on neither time nor densities."""
        return self.is_autonomous(*exprs) and all(expr.names.isdisjoint(self.species) for expr in exprs)

    def is_autonomous(self, *exprs: Expr) -> bool:
        """Whether prepared expressions do not depend on time."""
        return all(expr.names.isdisjoint(self.temporal) for expr in exprs)

    def is_uniform(self, expr: Expr) -> bool:
        """Whether a prepared expression is the same everywhere."""
        return "habitat" not in expr.ops and expr.names.isdisjoint([*self.spatial, *self.species])

    def clock_warnings(self, end: float) -> list[str]:
        """For files that may count days where the model counts years."""
        return [
            f"By t = {end:g}, '{name}' has hardly begun its {len(times)} maps, which go on to "
            f"t = {times[-1]:g}. If its file counts time in another unit than the model, give `times`."
            for name in self.changing_rasters
            if self.source(name).times is None
            and len(times := self.rasters[name].times) > 1
            and 0 < end < max(_BEGUN * (times[-1] - times[0]), (len(times) > 2) * (times[1] - times[0]) / 2)
        ]

    def scalars(self, t: Any) -> dict[str, Any]:
        """The values of the symbols that are the same everywhere."""
        return {
            **self.model.constants,
            "t": t,
            **{name: series.at(t) for name, series in self.series.items()},
        }

    def values(self, t: float = 0.0, where: str = "nodes") -> dict[str, Any]:
        """The values of all symbols but the species, at `"nodes"` or in `"cells"`."""
        points = self.space.points if where == "nodes" else self.space.centroids
        rasters = {name: raster.at(t, where) for name, raster in self.rasters.items()}
        if _CELL_SIZE in self.spatial:
            rasters[_CELL_SIZE] = self._cell_sizes.at(t, where)
        return self.scalars(t) | dict(zip("xy", points.T, strict=False)) | rasters

    def ranges(self, names: frozenset[str]) -> dict[str, Range]:
        """The least and greatest values of constants, densities, t, and these symbols. Collective."""
        found = {name: (value, value) for name, value in self.model.constants.items()}
        found |= dict.fromkeys(["t", _CELL_SIZE, *self.species], (0.0, math.inf))
        data: dict[str, Any] = dict(zip("xy", self.space.points.T, strict=False))
        data |= {name: series.values for name, series in self.series.items()}
        data |= {name: raster.at_nodes for name, raster in self.rasters.items()}
        for name in sorted(names & data.keys()):
            values = np.asarray(data[name])
            values = values[..., : self.space.n_owned] if name in self.spatial else values
            below, above = self.space.maxima([-values, values]).tolist()
            found[name] = -below, above
        return found

    def at_slots(self, slots: Any, t: float) -> tuple[dict[str, Any], dict[str, Floats]]:
        """The symbols' values and the habitats' shares at some slots, as `mixed` takes them."""
        values = {name: value[slots] if np.ndim(value) else value for name, value in self.values(t).items()}
        return values, {habitat: share[slots] for habitat, share in self.space.node_shares.items()}

    def survey(self, count: int) -> dict[str, Floats]:
        """The values of x, y and the rasters at scattered nodes, and at scattered times. Collective."""
        found = dict(zip("xy", self.space.sample(self.space.points.T, count), strict=False))
        for name, raster in self.rasters.items():
            times = np.quantile(raster.times, np.arange(8) * 0.6180339887 % 1) if len(raster.times) else [0.0]
            frames = self.space.sample(np.array([raster.at(t, "nodes") for t in times]), count)
            found[name] = frames[np.arange(count) % len(times), np.arange(count)]
        return found

    def at_places(self, names: frozenset[str], count: int) -> list[Callable[[Any], dict[str, Any]]]:
        """For some nodes, the values of some symbols there as a function of time. Collective.

        The nodes are `count` scattered ones, and those where each map is least and greatest.
        """
        maps = {name: value for name, value in self.values().items() if name in self.spatial & names}
        space, table = self.space, np.array([*maps.values()])[:, : self.space.n_owned]
        ends = [slot for row in (*table, *-table) if (slot := space.locate(row[None])[1]) >= 0]
        rows = np.hstack([space.sample(table, count), *space.comm.allgather(table[:, ends])])

        def values_at(row: Floats, t: Any) -> dict[str, Any]:
            return self.scalars(t) | dict(zip(maps, row, strict=True))

        return [partial(values_at, row) for row in np.unique(rows.T, axis=0)]

    def mixed(
        self, expr: Expr, values: Mapping[str, Any], shares: Mapping[str, Floats] | None = None
    ) -> Floats:
        """An expression's values, averaged over the habitats that meet at each node."""
        shares = shares or self.space.node_shares
        total = np.zeros(len(next(iter(shares.values()))))
        if "habitat" not in expr.ops:
            return np.asarray(total + evaluate(expr, values))
        with np.errstate(invalid="ignore"):
            for habitat, share in shares.items():
                total += np.where(share > 0, share * evaluate(in_habitat(expr, habitat), values), 0)
        return total
