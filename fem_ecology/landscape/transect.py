"""The mesh of an interval, with a node on each end of each habitat."""

from itertools import pairwise

import numpy as np

from fem_ecology.errors import InputError
from fem_ecology.landscape.gmsh_session import gmsh_session, nodes_by_tag
from fem_ecology.landscape.landscape import Landscape
from fem_ecology.landscape.mesh import Mesh
from fem_ecology.landscape.sizes import GROWTH, SizeAt, spread

_SNAP = 0.01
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
        if min(end - breaks[-1], length - end) > _SNAP * size(np.array([[end]]))[0]:
            breaks.append(end)
    breaks.append(length)
    if landscape.finer_regions:
        inner = [spread(np.array([[start], [stop]]), size)[:-1, 0] for start, stop in pairwise(breaks)]
        x = np.concatenate([*inner, [length]])
    else:
        x = _even_nodes(breaks, cell_size)
    nodes = np.arange(len(x), dtype=np.int32)
    cells = np.column_stack([nodes[:-1], nodes[1:]])
    return Mesh(x[:, None], cells, np.zeros(len(cells), np.int16), nodes[[0, -1], None], cell_size)


def sizes_along(landscape: Landscape) -> SizeAt:
    """The cell size wanted at (n, 1) places."""
    zones = [(*zone.ends, zone.cell_size) for zone in landscape.finer_regions if zone.cell_size]

    def size(places: np.ndarray) -> np.ndarray:
        x = places[:, 0]
        near = [fine + GROWTH * np.abs(x - np.clip(x, start, stop)) for start, stop, fine in zones]
        return np.minimum.reduce([np.full(len(x), landscape.spacing), *near])

    return size


def _even_nodes(breaks: list[float], cell_size: float) -> np.ndarray:
    least = 2 if len(breaks) == 2 else 1
    counts = [max(least, round((stop - start) / cell_size)) for start, stop in pairwise(breaks)]
    # gmsh places nodes only to about 1e-12. It works in units of one cell, where rounding mends that.
    steps = np.cumsum([0, *counts])
    with gmsh_session() as gmsh:
        ends = [gmsh.model.geo.addPoint(float(step), 0, 0) for step in steps]
        for (start, stop), count in zip(pairwise(ends), counts, strict=True):
            gmsh.model.geo.mesh.setTransfiniteCurve(gmsh.model.geo.addLine(start, stop), count + 1)
        gmsh.model.geo.synchronize()
        gmsh.model.mesh.generate(1)
        return np.interp(np.sort(np.rint(nodes_by_tag(gmsh)[1][:, 0])), steps, breaks)
