"""The picture of `fit`: observed against fitted, over the landscape, and through time."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure

from fem_ecology.formatting import with_interval
from fem_ecology.landscape.meshing import build_mesh
from fem_ecology.views import style
from fem_ecology.views.maps import map_shape

if TYPE_CHECKING:
    from pandas import DataFrame

    from fem_ecology.analysis.fit import Fit

_MOST_TIMES = 30


def of_fit(found: Fit, *, grey: bool = False) -> Figure:
    """A row of panels for each species."""
    table = found.to_pandas()
    table["later"] = table.get("held_out", False)
    groups, timed = table.groupby("species", sort=False), "t" in table and table["t"].nunique() > 1
    figure = style.new_figure(3.4 * (2 + timed), 0.5 + 3.0 * len(groups))
    grid = figure.subplots(len(groups), 2 + timed, squeeze=False)
    mesh = build_mesh(found.scenario.require_landscape())
    (low, high), unit = (mesh.points.min(axis=0), mesh.points.max(axis=0)), mesh.unit
    for panels, (species, rows) in zip(grid, groups, strict=True):
        label = style.plain(f"{found.kind} of {species}")
        _against(panels[0], rows, found, label, grey)
        if "y" in rows:
            _residuals(panels[1], rows[~rows["censored"]] if "censored" in rows else rows, "y", grey)
            coast = LineCollection([*mesh.points[mesh.facets]], colors="#999999", linewidths=0.5, zorder=0)
            panels[1].add_collection(coast)
            panels[1].set(xlim=(low[0], high[0]), ylim=(low[1], high[1]), ylabel=style.axis_label("y", unit))
            panels[1].set_box_aspect(map_shape(mesh.points))
        else:
            _transect(panels[1], rows, label, grey)
        panels[1].set_xlabel(style.axis_label("x", unit))
        if timed:
            _course(panels[2], rows, label, grey)
    estimates = [
        "{} = {} ({})".format(key, *with_interval(value, *found.intervals[key], 3))
        for key, value in found.estimates.items()
    ]
    lines = (
        ",   ".join(estimates[first : first + 2 + timed]) for first in range(0, len(estimates), 2 + timed)
    )
    figure.suptitle(style.plain("\n".join(lines)), fontsize=9)
    return figure


def _against(axes: Axes, rows: DataFrame, found: Fit, label: str, grey: bool) -> None:
    """A single presence says little, so presences are pooled by their fitted probability."""
    pooled = found.kind == "presence"
    if "censored" in rows:  # a place that is not reached in the data or in the fit has nothing to show
        rows = rows[~rows["censored"] | (rows["fitted"] < rows["observed"])]
        rows = rows.assign(later=rows["censored"])
    names = ("arrived", "not yet arrived") if "censored" in rows else ("fitted", "held out")
    for later, part in rows.groupby("later"):
        points = part[["fitted", "observed"]]
        points = points.groupby((10 * points["fitted"]).clip(0, 9).to_numpy(int)).mean() if pooled else points
        colour = style.INK if grey else style.COLOURS[int(later)]
        if "last_absent" in part and not later:
            _spans(axes, part, "fitted", colour, "since last absent")
        (marks,) = axes.plot(
            *points.to_numpy().T, "^" if later else "o", color=colour, label=names[int(later)]
        )
        marks.set(ms=5 if pooled else 3, alpha=1 if pooled else 0.6, mfc="none" if later else colour)
    if found.likelihood == "lognormal":
        axes.set(xscale="log", yscale="log")
    ends = min(*axes.get_xlim(), *axes.get_ylim()), max(*axes.get_xlim(), *axes.get_ylim())
    for axis in (axes.xaxis, axes.yaxis) if found.likelihood == "lognormal" else ():
        style.tidy_log_ticks(axis, *ends, widest=100)
    axes.plot(ends, ends, color="#999999", linewidth=0.8, zorder=0)
    axes.set(xlim=ends, ylim=ends, xlabel="fitted" + " probability" * pooled)
    axes.set_ylabel(f"{'share with' if pooled else 'observed'} {label}")
    if rows["later"].any() or "last_absent" in rows:
        axes.legend(frameon=False, fontsize=8)


def _transect(axes: Axes, rows: DataFrame, label: str, grey: bool) -> None:
    axes.set_ylabel(label)
    if "censored" in rows:
        rows = rows[~rows["censored"]].assign(t=0.0)
    if not len(times := np.unique(rows["t"])):
        return
    if len(times) > max(1, len(rows) / 3):  # too few places at any one time for a line
        _residuals(axes, rows, "t", grey)
        axes.set_ylabel("t")
        return
    shown = times[np.unique(np.linspace(0, len(times) - 1, 5).round().astype(int))]
    look = "_" if "effort" in rows else "-"  # a line would show the effort as if it were a pattern in space
    for t, colour in zip(shown, style.line_colours(len(shown), grey), strict=True):
        part = rows[rows["t"] == t].sort_values("x")
        if "last_absent" in part:
            _spans(axes, part, "x", colour)
        axes.plot(part["x"], part["observed"], "o", ms=2.5, color=colour)
        axes.plot(part["x"], part["fitted"], look, color=colour, linewidth=1, label=style.time_label(t))
    if len(shown) > 1:
        axes.legend(frameon=False, fontsize=7)


def _spans(axes: Axes, rows: DataFrame, across: str, colour: Any, label: str = "") -> None:
    """A line from each arrival back to the last absence."""
    since = rows["last_absent"].fillna(0)
    axes.vlines(
        rows[across], since, rows["observed"], color=colour, linewidth=0.6, alpha=0.3, zorder=1, label=label
    )


def _residuals(axes: Axes, rows: DataFrame, up: str, grey: bool) -> None:
    if rows.empty:  # a species that has arrived nowhere
        return
    seen = (
        rows["fitted"].clip(rows["last_absent"], rows["observed"])
        if "last_absent" in rows
        else rows["observed"]
    )
    misses = (seen - rows["fitted"]).groupby([rows["x"], rows[up]]).mean().sort_values(key=abs)
    top, size = misses.abs().max() or 1, np.clip(3000 / len(misses), 3, 25)
    colours = style.colour_map(grey, "coolwarm")
    x, y = np.transpose([*misses.index])
    dots = axes.scatter(x, y, size, misses, cmap=colours, vmin=-top, vmax=top, lw=0)
    axes.figure.colorbar(dots, ax=axes).ax.tick_params(labelsize=8)
    axes.set_title("observed − fitted", fontsize=9)


def _course(axes: Axes, rows: DataFrame, label: str, grey: bool) -> None:
    times = rows["t"]
    periods = times if times.nunique() <= _MOST_TIMES else (_MOST_TIMES * times / times.max()).round()
    means = rows[["t", "observed", "fitted"]].groupby(periods.to_numpy()).mean()
    axes.plot(means["t"], means["fitted"], color=style.INK if grey else style.COLOURS[0], label="fitted")
    axes.plot(means["t"], means["observed"], "o", ms=3.5, color=style.INK, label="observed")
    if rows["later"].any() and not rows["later"].all():
        border = (times[~rows["later"]].max() + times[rows["later"]].min()) / 2
        axes.axvspan(border, times.max(), color="#EEEEEE", zorder=0, label="held out")
    axes.set(xlabel="t", ylabel=f"mean {label}")
    tight = {"borderaxespad": 0, "columnspacing": 1, "handlelength": 1.2}
    axes.legend(frameon=False, fontsize=8, loc="lower center", bbox_to_anchor=(0.5, 1), ncols=3, **tight)
