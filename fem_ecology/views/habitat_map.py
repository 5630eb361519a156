"""A picture of a landscape: its coast, its habitats and, when they are few enough to see, its cells."""

from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from matplotlib.tri import Triangulation

from fem_ecology.landscape.landscape import Landscape
from fem_ecology.landscape.mesh import Mesh, habitat_shares
from fem_ecology.results.result import Result, read_habitats
from fem_ecology.results.stored_mesh import read_bare_mesh
from fem_ecology.views import style
from fem_ecology.views.maps import MapPainter, map_shape, panel_size

_VISIBLE_CELLS = 10_000


def of_landscape(landscape: Landscape, *, grey: bool = False) -> Figure:
    """Mesh a landscape, and draw it."""
    from fem_ecology.landscape.meshing import build_mesh

    mesh = build_mesh(landscape)
    habitat = habitat_shares(landscape, mesh, np.arange(len(mesh.cells))).argmax(axis=1)
    touching = (
        np.bincount(mesh.cells[habitat == k].ravel(), minlength=len(mesh.points))
        for k in range(len(mesh.habitats))
    )
    return _draw(mesh, mesh.habitats, lambda: habitat, touching, grey)


def of_result(result: Result, *, grey: bool = False) -> Figure:
    """The landscape of a run, from its folder alone."""

    def of_cells() -> np.ndarray:
        return np.asarray(
            np.argmax([share[result.cells].sum(axis=1) for share in result.habitats.values()], axis=0)
        )

    shares = read_habitats(result, mapped=True)
    return _draw(
        read_bare_mesh(result.path, result.info), [*shares] or ["default"], of_cells, shares.values(), grey
    )


def _draw(
    mesh: Mesh,
    names: Sequence[str],
    of_cells: Callable[[], np.ndarray],
    at_nodes: Iterable[np.ndarray],
    grey: bool,
) -> Figure:
    """`of_cells` numbers the name that covers most of each cell; `at_nodes` is how much there is of each."""
    points, cells, unit = mesh.points, mesh.cells, mesh.unit
    colours = style.category_colours(len(names), grey)
    scale: dict[str, Any] = {"cmap": colours, "vmin": -0.5, "vmax": len(names) - 0.5}
    legend_height = 0.25 * np.ceil(len(names) / 3) * (len(names) > 1)
    if points.shape[1] == 1:
        figure = style.new_figure(6.0, 1.3 + legend_height)
        axes, order = figure.add_subplot(), np.argsort(points[cells, 0].min(axis=1))
        borders = np.append(points[cells[order], 0].min(axis=1), points.max())
        axes.pcolorfast(borders, [0, 1], of_cells()[None, order], **scale)
        axes.set(xlabel=style.axis_label("x", unit), yticks=[])
    else:
        width, height = panel_size(map_shape(points), 5.2, 4.8)
        figure = style.new_figure(max(width + 0.8, 4.0), height + 0.85 + legend_height)
        axes, painter = figure.add_subplot(), MapPainter(points, cells, unit, pixels=1000)
        if len(cells) <= _VISIBLE_CELLS:
            thickness = min(0.4, 10 / np.sqrt(len(cells)))
            axes.tripcolor(
                Triangulation(points[:, 0], points[:, 1], cells),
                facecolors=of_cells(),
                edgecolors="#00000050",
                lw=thickness,
                **scale,
            )
        else:
            images = [*map(painter.image, at_nodes)]  # none, for a run with one habitat
            image = painter.land + (np.argmax(images, axis=0) if images else 0)
            painter.show(axes, image, interpolation_stage="rgba", **scale)
        painter.decorate(axes)
    axes.set_title(f"{len(points):,} nodes, {len(cells):,} cells", fontsize=9)
    if len(names) > 1:
        keys = [Patch(facecolor=colours(k), edgecolor=style.INK, linewidth=0.5) for k in range(len(names))]
        labels = [f" {style.plain(name)}" for name in names]  # a legend would skip a name that starts with _
        figure.legend(keys, labels, loc="outside lower center", ncols=3, frameon=False, fontsize=9)
    return figure
