"""The picture of `check`: the mesh with its habitats, and each species' start."""

import math

import numpy as np
from matplotlib.figure import Figure

from fem_ecology.analysis.check import Check
from fem_ecology.views import style
from fem_ecology.views.habitat_map import of_landscape
from fem_ecology.views.maps import MapPainter, map_shape, panel_size


def of_check(checked: Check, *, grey: bool = False) -> Figure:
    """The picture of the landscape, with a panel added for each species."""
    scenario, mesh, start = checked.preview.scenario, checked.preview.mesh, checked.preview.start
    figure = of_landscape(scenario.require_landscape(), grey=grey)
    [habitats], legend_height = (
        figure.axes,
        0.25 * math.ceil(len(mesh.habitats) / style.legend_columns(mesh.habitats)),
    )
    titles = [style.plain(f"{name} at t = 0") for name in scenario.model.species]
    if mesh.dimension == 1:
        figure.set_size_inches(6.0, 1.2 + 1.3 * len(start) + legend_height)
        grid = figure.add_gridspec(1 + len(start), height_ratios=[0.4] + [1] * len(start))
        order = np.argsort(mesh.points[:, 0])
        for number, density in enumerate(start):
            axes = figure.add_subplot(grid[number + 1], sharex=habitats, ylabel=titles[number])
            axes.plot(mesh.points[order, 0], density[order], color=style.INK if grey else style.COLOURS[0])
        axes.set_xlabel(habitats.get_xlabel())
        habitats.set_xlabel("")
    else:
        rows, (width, height) = len(start) // 2 + 1, panel_size(map_shape(mesh.points), 2.8, 3.6)
        figure.set_size_inches(2 * width + 2.6, rows * (height + 0.8) + legend_height)
        grid = figure.add_gridspec(rows, 2)
        painter = MapPainter(mesh.points, mesh.cells, mesh.unit, pixels=700)
        for number, density in enumerate(start):
            axes = figure.add_subplot(grid[number + 1])
            image = painter.draw(axes, density, cmap=style.colour_map(grey), vmin=0, vmax=density.max() or 1)
            figure.colorbar(image, cax=axes.inset_axes((1.04, 0, 0.05, 1))).ax.tick_params(labelsize=8)
            axes.set_title(titles[number], fontsize=9)
    habitats.set_subplotspec(grid[0])
    return figure
