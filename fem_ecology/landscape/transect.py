"""The mesh of an interval, with a node on each end of each habitat."""

from collections.abc import Iterator
from itertools import chain, pairwise

import numpy as np

from fem_ecology.errors import InputError
from fem_ecology.landscape.chunks import joined, numbers, zeros
from fem_ecology.landscape.landscape import Landscape
from fem_ecology.landscape.mesh import Mesh
from fem_ecology.landscape.sizes import GROWTH, SizeAt, spread_between

SNAP = 0.01
"""Ends closer than this share of a cell are taken to be one."""


def mesh_transect(landscape: Landscape) -> Mesh:
    """Even cells between the habitats' ends, graded where finer ones are asked for."""
    assert landscape.spacing
    (length,), cell_size = landscape.lengths, landscape.spacing
    size = sizes_along(landscape)
    for zone in landscape.refine:
        if zone.ends[1] < 0 or zone.ends[0] > length:
            raise InputError(f"{zone.name} lies outside the landscape, which runs from 0 to {length:g}.")

    breaks = [0.0]
    for end in sorted(end for region in (*landscape.habitats, *landscape.refine) for end in region.ends):
        if min(end - breaks[-1], length - end) > SNAP * size(np.array([[end]]))[0]:
            breaks.append(end)
    breaks.append(length)
    if landscape.finer_regions:
        graded = (x for start, stop in pairwise(breaks) for x in spread_between(start, stop, size))
        x = joined(chain(graded, [np.array([length])]))
    else:
        x = joined(_even_nodes(breaks, cell_size))
    cells = joined(np.column_stack([left, left + 1]).astype(np.int32) for left in numbers(len(x) - 1))
    ends = np.array([[0], [len(cells)]], np.int32)
    return Mesh(x[:, None], cells, zeros(len(cells), np.int16), ends, cell_size)


def sizes_along(landscape: Landscape) -> SizeAt:
    """The cell size wanted at (n, 1) places."""
    zones = [(*zone.ends, zone.cell_size) for zone in landscape.finer_regions if zone.cell_size]

    def size(places: np.ndarray) -> np.ndarray:
        x = places[:, 0]
        near = [fine + GROWTH * np.abs(x - np.clip(x, start, stop)) for start, stop, fine in zones]
        return np.minimum.reduce([np.full(len(x), landscape.spacing), *near])

    return size


def _even_nodes(breaks: list[float], cell_size: float) -> Iterator[np.ndarray]:
    least = 2 if len(breaks) == 2 else 1
    counts = [max(least, round((stop - start) / cell_size)) for start, stop in pairwise(breaks)]
    steps = np.cumsum([0, *counts])
    return (np.interp(nodes, steps, breaks) for nodes in numbers(steps[-1] + 1))
