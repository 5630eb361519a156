"""Turns the expressions of starts and events into nodal values."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from fem_ecology.errors import InputError
from fem_ecology.fem.coefficients import Coefficients
from fem_ecology.fem.indicators import Indicator, polygons
from fem_ecology.fem.partition import Floats, Ints
from fem_ecology.fem.space import Space, place
from fem_ecology.fem.zones import Zoning
from fem_ecology.models.evaluate import evaluate
from fem_ecology.models.expression import INDICATORS, Expr, rewrite, symbol, walk
from fem_ecology.parallel import together


def nodal(
    coefficients: Coefficients,
    expr: Expr,
    seed: tuple[int, ...],
    t: float = 0.0,
    densities: Mapping[str, Floats] | None = None,
    together_with: Mapping[str, Expr] | None = None,
) -> Floats:
    """A density at the owned nodes, refused if negative or not finite. Collective.

    At the edge of a box, disc or comparison a node gets the mean around it, so that the amount is right.
    `together_with` holds all that is set at once, by species: see `Zoning`.
    """
    space, n = coefficients.space, coefficients.space.n_owned
    coefficients.check_names(expr)
    values, shares = coefficients.at_slots(slice(n), t)
    values |= densities or {}
    scalars, shapes = coefficients.scalars(t), {}

    def named(part: Expr) -> Expr:
        if part.op == "random":
            draw = part.label or 0
            key = (*seed, draw) if draw >= 0 else (seed[0], -draw)  # a parameter's is the same for all
            values[f"random {part.label}"] = uniform(space.part.owned, key)
            return symbol(f"random {part.label}")
        if part.op in INDICATORS and all(
            a.names <= scalars.keys() and "habitat" not in a.ops for a in part.args
        ):
            shapes[f"inside {part}"] = Indicator(part, [float(evaluate(arg, scalars)) for arg in part.args])
            if not shapes[f"inside {part}"].has_area:
                raise InputError(f"{part} has no area. Give it a finite place and a size above zero.")
            return symbol(f"inside {part}")
        return part

    zoning, located = Zoning(coefficients, together_with or {}), [coefficients.located(expr)]
    # Boxes and discs alone are clipped more finely below.
    (zoned,) = zoning.by_pixel(zoning.by_place(located) if zoning.compares_places(located) else located)
    spelled = rewrite(zoning.by_habitat(zoned), named)
    values |= {name: row[:n] for name, row in zoning.maps.items()}
    inside = {name: 1.0 * (shape.distance(space.points[:n]) <= 0) for name, shape in shapes.items()}
    field = coefficients.mixed(spelled, values | inside, shares)
    if shapes:
        with together(space.comm):
            nodes, cells, weights, points, flags = _pieces(space, shapes)
        sampled = {name: value[nodes] if np.ndim(value) else value for name, value in values.items()}
        sampled |= dict(zip("xy", points.T, strict=False)) | flags
        samples = coefficients.mixed(
            spelled, sampled, {habitat: share[cells] for habitat, share in space.cell_shares.items()}
        )
        near = np.unique(nodes)
        field[near] = np.bincount(nodes, weights * samples, n)[near] / np.bincount(nodes, weights, n)[near]
        for name, met in zip(
            shapes, space.maxima([np.append(inside[k], flags[k]) for k in shapes]), strict=True
        ):
            if not met > 0:
                raise InputError(_missed(coefficients, expr, shapes[name]))

    highest, depth = space.maxima([field, np.nan_to_num(-field, nan=np.inf)])
    if not (depth <= 1e-12 * abs(highest) < np.inf):
        _, _, where = space.locate(np.where(np.isfinite(field), -field, np.inf)[None])
        problem = f"negative ({-depth:.3g})" if np.isfinite([highest, depth]).all() else "not a finite number"
        raise InputError(
            f"this is {problem} at {where}. A density must be zero or more; max(0, ...) may help."
        )
    return np.maximum(field, 0)


def _pieces(
    space: Space, shapes: Mapping[str, Indicator]
) -> tuple[Ints, Ints, Floats, Floats, dict[str, Floats]]:
    """Quadrature around the owned nodes near an edge: nodes, cells, weights, points, and what holds them."""
    import shapely

    part, middles = space.part, space.centroids
    cut = {name: shape.cuts(space) for name, shape in shapes.items()}
    any_cut, slots = np.any([*cut.values()], axis=0), part.slot_of_vertex[part.cells]
    near = np.zeros(part.n_slots, dtype=bool)
    near[slots[any_cut]] = True
    for shape in shapes.values() if len(space.mesh.periodic) else ():  # it ends at a periodic side too
        near[slots[(shape.distance(space.points) <= 0)[slots] != (shape.distance(middles) <= 0)[:, None]]] = (
            True
        )
    near[space.n_owned :] = False

    cell = np.flatnonzero(near[slots].any(axis=1))
    pieces = polygons(part.points[part.cells[cell]])
    flags: dict[str, Any] = {
        name: 1.0 * (shape.distance(middles[cell]) <= 0) for name, shape in shapes.items()
    }
    for name, shape in shapes.items():
        outline = shape.polygon(space.mesh.cell_size)
        split = np.flatnonzero(cut[name][cell])
        within = shapely.intersection(pieces[split], outline)
        pieces[split], flags[name][split] = shapely.difference(pieces[split], outline), 0
        flags = {
            key: np.append(flag, np.ones(len(split)) if key == name else flag[split])
            for key, flag in flags.items()
        }
        pieces, cell = np.append(pieces, within), np.append(cell, cell[split])
        solid = shapely.area(pieces) > 0
        pieces, cell, flags = pieces[solid], cell[solid], {key: flag[solid] for key, flag in flags.items()}

    # A basis function is linear, so its integral over a piece is the area times its value at the centroid.
    corners = part.points[part.cells[cell]]
    centroids = shapely.get_coordinates(shapely.centroid(pieces))[:, None, : space.dimension]
    edges = (corners[:, 1:] - corners[:, :1]).transpose(0, 2, 1)
    along = np.linalg.solve(edges, (centroids - corners[:, :1]).transpose(0, 2, 1))[..., 0]
    weights = shapely.area(pieces)[:, None] * np.column_stack([1 - along.sum(axis=1), along]).clip(0)
    points = np.where(any_cut[cell][:, None, None], centroids, corners)
    piece, corner = np.nonzero(near[slots[cell]])
    return (
        slots[cell[piece], corner],
        cell[piece],
        weights[piece, corner],
        points[piece, corner],
        {k: f[piece] for k, f in flags.items()},
    )


def _missed(coefficients: Coefficients, expr: Expr, shape: Indicator) -> str:
    low, high = coefficients.space.mesh.bounds
    for part in walk(coefficients.model.expand(expr)):
        if (
            part.op in INDICATORS
            and part.args[0].op == "easting"
            and coefficients.located(part) == shape.expr
        ):
            return f"{part} lies outside the landscape: off the coast, or with lon and lat swapped."
    extent = f"{place(low)} to {place(high)}"
    return f"{shape.expr} lies outside the landscape, which reaches from {extent}. Move it inside."


def uniform(nodes: Ints, seed: tuple[int, ...]) -> Floats:
    """Draws that depend on a node's number and not on which rank holds it (the SplitMix64 generator)."""
    z = np.random.SeedSequence([*seed]).generate_state(1, np.uint64) + nodes.astype(np.uint64) * np.uint64(
        0x9E3779B97F4A7C15
    )
    for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB), (31, 1)):
        z = (z ^ (z >> np.uint64(shift))) * np.uint64(factor)
    return np.asarray((z >> np.uint64(11)) / 2.0**53)
