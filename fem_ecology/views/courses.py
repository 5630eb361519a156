"""Pictures of what changes through time: densities in patches, and the measures of a run."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import ListedColormap, Normalize
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from fem_ecology.views import style

if TYPE_CHECKING:
    from fem_ecology.analysis.measure import Measurement
    from fem_ecology.analysis.patches import PatchRun

_DASHES = ("-", "--", ":", "-.")


def _look(index: int, grey: bool) -> dict:
    if grey:
        return {"color": style.INK, "linestyle": _DASHES[index % len(_DASHES)]}
    return {"color": style.COLOURS[index % len(style.COLOURS)]}


def of_patches(run: PatchRun, *, grey: bool = False) -> Figure:
    """A panel for each species, with a line for each patch."""
    figure = style.new_figure(6.0, 0.8 + 1.5 * len(run.densities))
    panels = figure.subplots(len(run.densities), sharex=True, squeeze=False)[:, 0]
    count = len(run.taken_at)
    many, shades = count > len(_DASHES if grey else style.COLOURS), style.line_colours(count, grey)
    times, courses = run._between_rows or (run.times, run.densities)
    for axes, (name, densities) in zip(panels, courses.items(), strict=True):
        for patch, course in enumerate(densities.T):
            look = {"color": shades[patch]} if many else _look(patch, grey)
            axes.plot(times, course, **look, linewidth=1.2, label=f"patch {patch + 1}")
        axes.set_ylabel(style.wrapped(name))
        axes.margins(x=0)
    panels[-1].set_xlabel("t")
    if many:
        key = ScalarMappable(Normalize(0.5, count + 0.5), ListedColormap(shades))
        figure.colorbar(key, ax=panels, label="patch", ticks=MaxNLocator("auto", integer=True))
    elif count > 1:
        lines = panels[0].get_lines()
        figure.legend(handles=lines, loc="outside lower center", ncols=4, frameon=False, fontsize=9)
    return figure


def of_measurement(measured: Measurement, *, grey: bool = False) -> Figure:
    """The range, patches and front through time; the speed by direction; the edge and the chosen points."""
    history = {key: np.array(values, dtype=float) for key, values in measured.history.items()}
    flat = len(measured.origin) == 1

    def through_time(key: str, label: str, axes: Axes) -> None:
        axes.plot(history["t"], history[key], **_look(0, grey))
        axes.set(xlabel="t", ylabel=label, ylim=(0, None))
        axes.yaxis.set_major_locator(MaxNLocator(5, integer=key == "patches"))

    panels: list[tuple[Callable[[Axes], None], bool]] = [
        (partial(through_time, "area", "occupied length" if flat else "occupied area"), False),
        (partial(through_time, "patches", "patches"), False),
    ]
    if np.isfinite(history["front"]).any():
        panels.append((partial(through_time, "front", "distance of the front"), False))
    if measured.speed is not None and not flat:
        panels.append((partial(_speeds, measured, grey), True))
    panels += [(partial(_edge, measured, grey), False)] * bool(measured.edge)
    panels += [(partial(_series, measured, grey), False)] * bool(measured.series)
    rows = (len(panels) + 1) // 2
    figure = style.new_figure(height=0.4 + 2.4 * rows)
    for number, (draw, polar) in enumerate(panels, start=1):
        draw(figure.add_subplot(rows, 2, number, polar=polar))
    title = f"{measured.species} > {measured.threshold:.3g}: {measured.regime.replace('_', ' ')}"
    figure.suptitle(style.plain(title), fontsize=11)
    return figure


def _speeds(measured: Measurement, grey: bool, axes: Axes) -> None:
    angles, speeds = np.array([(one["angle"], one["speed"]) for one in measured.directions], dtype=float).T
    axes.plot(np.radians(angles), speeds, "o", color=_look(0, grey)["color"], markersize=3)
    axes.set_ylim(min(0, 1.1 * np.nanmin(speeds)), max(1.15 * np.nanmax(speeds), 0) or None)
    axes.yaxis.set_major_locator(MaxNLocator(3))
    axes.tick_params(labelsize=7, pad=0)
    axes.set_title("speed by direction", fontsize=9)


def _edge(measured: Measurement, grey: bool, axes: Axes) -> None:
    assert measured.edge
    nowhere = [np.nan] * len(measured.origin)
    centres = np.array([centre or nowhere for centre in measured.edge["centres"]])
    for index, course in enumerate(centres.T):
        axes.plot(measured.edge["t"], course, **_look(index, grey), label="xy"[index])
    axes.set(xlabel="t", ylabel=style.plain(f"edge with {measured.edge['against']}"))
    axes.legend(frameon=False, fontsize=8)


def _series(measured: Measurement, grey: bool, axes: Axes) -> None:
    for index, one in enumerate(measured.series):
        label = ", ".join(f"{value:.7g}" for value in one["point"])
        axes.plot(one["t"], one["density"], **_look(index, grey), label=f"at {label}")
    axes.set(xlabel="t", ylabel=style.plain(measured.species))
    axes.legend(frameon=False, fontsize=8)
