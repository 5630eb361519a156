"""What simplifying did to an outline, in words."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import shapely

from fem_ecology.landscape.plan import polygons_of

_PLACES_NAMED = 3
_FAR = 1.5
"""Cells. Whatever lay farther than this from the new coast was more than a wiggle of the old one."""


@dataclass(frozen=True)
class _Changes:
    """What became of the pieces of land, or of the pieces of water between them."""

    lost: list[Any]
    merged: list[Any]
    split: list[Any]
    shortened: list[Any]


def describe_changes(before: Any, after: Any, cell_size: float, name: Callable[..., str]) -> list[str]:
    """Sentences on what was dropped, joined or cut. `name(x, y)` puts a place into words."""
    before = before.simplify(cell_size / 100)
    frame = before.envelope.buffer(5 * cell_size, join_style="mitre")
    land = _compare(before, after, cell_size)
    water = _compare(frame.difference(before), frame.difference(after), cell_size)

    def where(shapes: list[Any]) -> str:
        largest = sorted(shapes, key=lambda shape: -shape.area)[:_PLACES_NAMED]
        places = "; ".join(name(*shape.point_on_surface().coords[0]) for shape in largest)
        return f"{'at' if len(shapes) <= _PLACES_NAMED else 'such as at'} {places}"

    notes = []
    for verb, noun, shapes in (
        ("dropped", "island", land.lost),
        ("filled", "hole", water.lost),
        ("dropped", "narrow spit", land.shortened),
        ("joined the banks of", "narrow inlet", water.shortened),
    ):
        if shapes:
            share = sum(shape.area for shape in shapes) / before.area
            notes.append(f"{verb} {_count(shapes, noun)} ({100 * share:.2g}% of the area), {where(shapes)}")
    for verb, noun, places in (
        ("joined parts across", "narrow gap", land.merged + water.split),
        ("cut through", "narrow neck", land.split + water.merged),
    ):
        if places:
            notes.append(f"{verb} {_count(places, noun)}, {where(places)}")
    return [f"Simplifying to the cell size {note}." for note in notes]


def _count(things: list[Any], noun: str) -> str:
    return f"{len(things)} {noun}{'s' * (len(things) != 1)}"


def _compare(before: Any, after: Any, cell_size: float) -> _Changes:
    old, new = shapely.get_parts(polygons_of(before)), shapely.get_parts(polygons_of(after))
    # Two pieces are the same ground if either holds the heart of the other.
    links = np.unique(
        np.hstack([_hearts_held(old, new, cell_size), _hearts_held(new, old, cell_size)[::-1]]), axis=1
    )
    kept = np.isin(np.arange(len(old)), links[0])
    beyond = shapely.MultiPolygon(list(old[kept])).difference(after.buffer(_FAR * cell_size, quad_segs=2))
    return _Changes(
        lost=list(old[~kept]),
        merged=_gaps(old, links[0], links[1]),
        split=_gaps(new, links[1], links[0]),
        shortened=list(shapely.get_parts(polygons_of(beyond))),
    )


def _hearts_held(holders: np.ndarray, pieces: np.ndarray, cell_size: float) -> np.ndarray:
    precision = np.maximum(np.sqrt(shapely.area(pieces)) / 20, cell_size / 20)
    hearts = shapely.get_point(shapely.maximum_inscribed_circle(pieces, precision), 0)
    return shapely.STRtree(hearts).query(holders, predicate="contains")


def _gaps(pieces: np.ndarray, piece: np.ndarray, owner: np.ndarray) -> list[Any]:
    """Where pieces that have the same owner come closest to the largest of them."""
    gaps = []
    for shared in np.flatnonzero(np.bincount(owner) > 1):
        largest, *others = sorted(pieces[piece[owner == shared]], key=lambda shape: -shape.area)
        shapely.prepare(largest)
        gaps += list(shapely.centroid(shapely.shortest_line(largest, others)))
    return gaps
