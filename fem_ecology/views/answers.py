"""The pictures of `persist`, `steady` and `continue`."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from itertools import groupby, pairwise
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from fem_ecology.views import borders, style
from fem_ecology.views.maps import MapPainter, map_shape

if TYPE_CHECKING:
    from fem_ecology.analysis.continuation import Continuation, State
    from fem_ecology.analysis.persist import Critical, Persistence
    from fem_ecology.analysis.steady import Steady

_MARKS = {"fold": ("o", "fold"), "hopf": ("^", "Hopf point"), "branch": ("s", "branch point")}


def of_persistence(found: Persistence, *, grey: bool = False) -> Figure:
    """Where the population lives, where help counts most, and the growth rate around a critical value."""
    fields = {"Where it lives": found.density, "Where better habitat helps most": found.sensitivity}
    figure, panels = _fields(found, fields, grey, extra=found.critical is not None)
    if found.critical:
        _critical(panels[-1], found.critical, grey)
    names = " + ".join(found.species)
    if len(names) > 45 and len(found.species) > 2:
        names = f"{found.species[0]} and {len(found.species) - 1} others"
    title = f"Growth rate of {names} when rare: {found.growth_rate:.4g}"
    figure.suptitle(style.plain(title), fontsize=11)
    return figure


def of_steady(found: Steady, *, grey: bool = False) -> Figure:
    """Each species."""
    figure, _ = _fields(found, found.fields, grey)
    figure.suptitle(f"{'A stable' if found.stable else 'An unstable'} steady state", fontsize=11)
    return figure


def of_continuation(found: Continuation, *, grey: bool = False) -> Figure:
    """The bifurcation diagram: each species' total, and its highest density, against the parameter."""
    species = list(found.branches[0][0].totals)
    figure = style.new_figure(height=0.9 + 1.8 * len(species))
    grid = figure.subplots(len(species), 2, sharex=True, squeeze=False)
    colour = style.INK if grey else style.COLOURS[0]
    for name, row in zip(species, grid, strict=True):
        for axes, figures, label in zip(row, ("totals", "highest"), ("total", "highest"), strict=True):
            for branch in found.branches:
                _branch(axes, branch, [getattr(state, figures)[name] for state in branch], colour)
            axes.set_ylabel(style.plain(f"{label} {name}"))
            low, high = axes.dataLim.intervaly
            if high - low <= 0.01 * high:  # a level line, which the axis would magnify into noise
                axes.set_ylim(np.array([-0.05, 1.1]) * (high or 1))
    for axes in grid[-1]:
        axes.set_xlabel(style.plain(found.parameter))
    kinds = {state.kind for branch in found.branches for state in branch}
    keys = [
        Line2D([], [], color=colour, ls=line, label=label)
        for line, label in (("-", "stable"), ("--", "unstable"))
    ]
    keys += [Line2D([], [], label=_MARKS[kind][1], **_mark(kind)) for kind in _MARKS if kind in kinds]
    figure.legend(handles=keys, loc="outside upper center", ncols=len(keys), frameon=False, fontsize=9)
    return figure


def _branch(axes: Any, branch: Sequence[State], heights: list[float], colour: str) -> None:
    values, first = [state.value for state in branch], 0
    # A stretch takes its stability from an end that is no bifurcation. The first state may be a fork.
    stretches = [a.stable and b.stable if b.kind else b.stable for a, b in pairwise(branch)]
    for index, (a, b) in enumerate(pairwise(branch)):
        if b.kind and not a.kind:
            stretches[index] = a.stable
    for stable, run in groupby(stretches):
        last = first + len(list(run))
        line = {"ls": "-", "lw": 1.8} if stable else {"ls": "--", "lw": 1.0}
        axes.plot(values[first : last + 1], heights[first : last + 1], color=colour, **line)
        first = last
    for state, height in zip(branch, heights, strict=True):
        if state.kind:
            axes.plot(state.value, height, zorder=3, **_mark(state.kind))


def _mark(kind: str) -> dict[str, Any]:
    return {"marker": _MARKS[kind][0], "ls": "", "ms": 5, "mfc": "white", "mec": style.INK}


def _fields(
    found: Persistence | Steady, fields: Mapping[str, np.ndarray], grey: bool, extra: bool = False
) -> tuple[Figure, list[Any]]:
    """A panel for each field: a map, or a profile with the habitats shaded."""
    mesh, count = found.mesh, len(fields) + extra
    points, flat = np.asarray(mesh.points), mesh.points.shape[1] == 2
    columns = min(count, 3) if flat and map_shape(points) > 0.4 else 1
    rows = -(-count // columns)
    width = min(4.5 * columns + 2.7 * (columns == 1 < count), 3.6 * max(columns, 2))
    height = float(np.clip((width / columns - 1.3) * map_shape(points), 1.0, 4.0)) + 0.8 if flat else 1.8
    figure = style.new_figure(
        width, 0.4 + rows * height, "compressed" if flat and not extra else "constrained"
    )
    panels = [figure.add_subplot(rows, columns, index + 1) for index in range(count)]
    painter = (
        MapPainter(points, np.asarray(mesh.cells), mesh.unit, found.habitats, 700, mesh.cell_habitat)
        if flat
        else None
    )
    shades = 1 - (1 - style.category_colours(len(mesh.habitats), grey)(range(len(mesh.habitats)))) / 4
    if not flat and len(shades) > 1:
        style.add_key(figure, dict(zip(mesh.habitats[1:], shades[1:], strict=True)))
    for axes, (title, values) in zip(panels, fields.items(), strict=False):
        axes.set_title(style.plain(title), fontsize=10)
        top = values.max() or 1.0
        if painter:
            image = painter.draw(axes, values, cmap=style.colour_map(grey), vmin=0, vmax=top)
            figure.colorbar(image, cax=axes.inset_axes((1.04, 0, 0.04, 1))).ax.tick_params(labelsize=8)
            continue
        x = points[:, 0]
        ends, habitat = borders.stretches(points, np.asarray(mesh.cells), mesh.cell_habitat)
        for index in np.flatnonzero(habitat):
            axes.axvspan(*ends[index : index + 2], color=shades[habitat[index]], linewidth=0.5, zorder=0)
        axes.plot(x, values, color=style.INK if grey else style.COLOURS[0])
        axes.set(
            xlim=(x.min(), x.max()), ylim=(-0.02 * top, 1.08 * top), xlabel=style.axis_label("x", mesh.unit)
        )
    return figure, panels


def _critical(axes: Any, critical: Critical, grey: bool) -> None:
    axes.axhline(0, color="#999999", linewidth=0.8)
    axes.plot(*zip(*critical.tried, strict=True), ".-", color=style.INK if grey else style.COLOURS[0])
    axes.plot(critical.value, 0, **_mark("fold"))
    axes.set(xlabel=style.plain(critical.parameter), ylabel="growth rate")
    axes.set_title(style.plain(f"Critical {critical.parameter}: {critical.value:.5g}"), fontsize=10)
