"""A picture of a landscape: its coast, its habitats and, when they are few enough to see, its cells."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.tri import Triangulation

from fem_ecology.landscape.landscape import Landscape
from fem_ecology.landscape.mesh import Mesh, habitat_shares
from fem_ecology.results.result import Result, read_habitats
from fem_ecology.results.stored_mesh import read_bare_mesh, read_cell_habitat
from fem_ecology.views import borders, style
from fem_ecology.views.maps import MapPainter, map_shape, panel_size

_VISIBLE_CELLS = 10_000


def of_landscape(landscape: Landscape, *, grey: bool = False) -> Figure:
    """Mesh a landscape, and draw it."""
    from fem_ecology.landscape.meshing import build_mesh

    mesh = build_mesh(landscape)
    habitat = habitat_shares(landscape, mesh, np.arange(len(mesh.cells))).argmax(axis=1)
    return _draw(replace(mesh, cell_habitat=habitat), {}, grey)


def of_result(result: Result, *, grey: bool = False) -> Figure:
    """The landscape of a run, from its folder alone."""
    mesh, shares = read_bare_mesh(result.path, result.info), read_habitats(result, mapped=True)
    habitat = read_cell_habitat(result.path, result.info)
    if len(mesh.cells) <= _VISIBLE_CELLS and borders.has_cover(habitat, len(shares)):
        commonest = np.argmax([share[mesh.cells].sum(axis=1) for share in shares.values()], axis=0)
        habitat = np.where(habitat, habitat, commonest)
    return _draw(replace(mesh, cell_habitat=habitat, habitats=(*shares,) or ("default",)), shares, grey)


def _draw(mesh: Mesh, shares: Mapping[str, np.ndarray], grey: bool) -> Figure:
    """`shares` are at the nodes, for the land cover of cells that have no habitat of their own."""
    names = mesh.habitats
    points, cells, unit = mesh.points, mesh.cells, mesh.unit
    colours = style.category_colours(len(names), grey)
    scale: dict[str, Any] = {"cmap": colours, "vmin": -0.5, "vmax": len(names) - 0.5}
    legend_height = 0.25 * np.ceil(len(names) / style.legend_columns(names)) * (len(names) > 1)
    if points.shape[1] == 1:
        figure = style.new_figure(6.0, 1.3 + legend_height)
        axes, (ends, habitat) = figure.add_subplot(), borders.stretches(points, cells, mesh.cell_habitat)
        axes.pcolormesh(ends, [0, 1], habitat[None], **scale)
        axes.set(xlabel=style.axis_label("x", unit), yticks=[])
    else:
        width, height = panel_size(map_shape(points), 5.2, 4.8)
        figure = style.new_figure(max(width + 0.8, 4.0), height + 0.85 + legend_height)
        axes, painter = figure.add_subplot(), MapPainter(points, cells, unit, shares, 1000, mesh.cell_habitat)
        if len(cells) <= _VISIBLE_CELLS:
            thickness = min(0.4, 10 / np.sqrt(len(cells)))
            axes.tripcolor(
                Triangulation(points[:, 0], points[:, 1], cells),
                facecolors=mesh.cell_habitat,
                edgecolors="#00000050",
                lw=thickness,
                **scale,
            )
        else:
            painter.show(axes, painter.habitat_image(), interpolation_stage="rgba", **scale)
        painter.decorate(axes, habitat_edges=False)
    axes.set_title(f"{len(points):,} nodes, {len(cells):,} cells", fontsize=9)
    if len(names) > 1:
        style.add_key(figure, {name: colours(k) for k, name in enumerate(names)})
    return figure
