"""The pictures of `converge` and `sweep`."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Sequence
from itertools import combinations
from os.path import commonprefix
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.colors import to_rgba_array
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.tri import Triangulation

from fem_ecology.analysis.measures.regime import REGIMES
from fem_ecology.views import style

if TYPE_CHECKING:
    from fem_ecology.analysis.converge import Convergence
    from fem_ecology.analysis.studies.design import Axis
    from fem_ecology.analysis.studies.richardson import Accuracy
    from fem_ecology.analysis.sweep import Sweep

_OUTCOMES = (*REGIMES, "failed")
_MARKERS = dict(zip(_OUTCOMES, "vsoD*^PhX", strict=True))
_COLOURS = dict(zip(_OUTCOMES, ("#777777", *style.COLOURS[5::-1], "#B8A800", "#C00000"), strict=True))
_MOST_PANELS = 24
_LONGEST_LABEL = 20


def of_convergence(found: Convergence, *, grey: bool = False) -> Figure:
    """Each figure against the cell size."""
    shown = found.figures[:_MOST_PANELS]
    rows = -(-len(shown) // 3)
    figure = style.new_figure(height=0.8 + 1.8 * rows)
    keys: dict[str, Any] = {}
    for number, one in enumerate(shown, 1):
        _refinement(axes := figure.add_subplot(rows, 3, number), one, found, grey)
        handles, labels = axes.get_legend_handles_labels()
        keys |= dict(zip(labels, handles, strict=True))
    figure.legend([*keys.values()], [*keys], loc="outside lower center", ncols=4, frameon=False, fontsize=8)
    title = "The regime changes between runs" if found.regime_changes else "The regime stands"
    title += ". Statistics are compared, not states" * found.statistical
    if len(shown) < len(found.figures):
        title += f"\nThe first {len(shown)} of {len(found.figures)} figures; the table has them all"
    figure.suptitle(title, fontsize=11)
    return figure


def _refinement(axes: Axes, one: Accuracy, found: Convergence, grey: bool) -> None:
    colour, alarm = (style.INK, style.INK) if grey else style.COLOURS[:2]
    sizes = found.cell_sizes
    if one.best is not None:
        margin = found.accuracy * abs(one.best)
        axes.axhspan(
            one.best - margin, one.best + margin, color="#E6E6E6", label=f"±{100 * found.accuracy:g}%"
        )
        axes.axhline(one.best, color="#777777", linewidth=0.8, linestyle="--", label="best estimate")
    axes.plot(sizes, np.array(one.by_cells, dtype=float), ".-", color=colour, label="finest steps")
    if one.value is not None:
        axes.errorbar(
            sizes[0],
            one.value,
            one.error,
            fmt="o",
            color=alarm,
            mfc="none",
            lw=0.8,
            label="as given, and its error",
        )
    order = "" if one.order is None else f", order {one.order:.1f}"
    title = style.plain(f"{one.species} {one.figure}\n{one.verdict}{order}")
    axes.set_title(title, fontsize=9, color=style.INK if one.verdict == "trusted" else alarm)
    axes.set_xlim(0, 1.1 * sizes[0])
    axes.set_xlabel("cell size", fontsize=8)
    axes.ticklabel_format(axis="y", useOffset=False, scilimits=(-3, 5))
    axes.tick_params(labelsize=7)


def of_sweep(found: Sweep, *, grey: bool = False) -> Figure:
    """The regime map: over one key with the total and the speed, or over each pair of the first three."""
    varied = [axis for axis in found.axes if len(axis.values) > 1] or found.axes
    varied = ([axis for axis in varied if axis.key != "seed"] or varied)[:3]
    if len(varied) == 1:
        figure = _along(found, varied[0], grey)
    else:
        pairs = [*combinations(varied, 2)]
        figure = style.new_figure(*((6.0, 5.0) if len(pairs) == 1 else (10.0, 3.9)))
        for number, pair in enumerate(pairs, 1):
            _map(figure.add_subplot(1, len(pairs), number), found, *pair, grey)
    present = {*map(_outcome, found.rows)}
    keys: list[Artist] = [
        Line2D([], [], label=name.replace("_", " "), **_look(name, grey))
        for name in _OUTCOMES
        if name in present
    ]
    keys += figure.axes[0].get_legend_handles_labels()[0]
    figure.legend(handles=keys, loc="outside lower center", ncols=4, frameon=False, fontsize=9)
    figure.suptitle(style.plain(f"The regimes of {found.species} in {len(found.rows)} runs"), fontsize=11)
    return figure


def _along(found: Sweep, axis: Axis, grey: bool) -> Figure:
    columns = {f"total.{found.species}": f"total {found.species} at the end"}
    columns |= {"speed": "front speed"} if any(row["speed"] is not None for row in found.rows) else {}
    figure = style.new_figure(6.0, 1.3 + 1.8 * len(columns))
    panels = figure.subplots(len(columns), sharex=True, squeeze=False)[:, 0]
    for axes, (column, label) in zip(panels, columns.items(), strict=True):
        for name in {*map(_outcome, found.rows)}:
            rows = [row for row in found.rows if _outcome(row) == name]
            places = [_position(axis, row) for row in rows]
            if name == "failed":  # on the floor of the panel, since it has no figure
                axes.plot(
                    places, [0.04] * len(rows), transform=axes.get_xaxis_transform(), **_look(name, grey)
                )
            else:
                axes.plot(places, np.array([row[column] for row in rows], dtype=float), **_look(name, grey))
        for number, border in enumerate(found.borders):
            ends = [_position(axis, point) for point in border["points"]]
            axes.axvspan(min(ends), max(ends), color="#DDDDDD", zorder=0, label="" if number else "border")
        axes.set_ylabel(style.plain(label))
        if np.ptp(limits := axes.get_ylim()) < 1e-3 * abs(limits[1]):  # the steps' error would fill the axis
            axes.set_ylim(sorted([0, 1.1 * limits[1]]))
    swings = [(_position(axis, row), row["trough"], row["crest"]) for row in found.rows if row["crest"]]
    if swings:
        panels[0].vlines(*np.transpose(swings), "#777777", linewidth=0.8, zorder=1, label="late swings")
    _label(panels[-1], "x", axis)
    return figure


def _map(axes: Axes, found: Sweep, across: Axis, up: Axis, grey: bool) -> None:
    """Where several runs share a place, it shows their commonest regime, hollow unless all agree."""
    votes: dict[tuple[float, float], Counter] = defaultdict(Counter)
    for row in found.rows:
        votes[_position(across, row), _position(up, row)][_outcome(row)] += 1
    winners = [(count.most_common(1)[0][0], len(count) > 1) for count in votes.values()]
    places, size = np.array([*votes]), float(np.clip(60 / np.sqrt(len(votes)), 2, 6))
    for name, mixed in {*winners}:
        here = places[[winner == (name, mixed) for winner in winners]]
        (marks,) = axes.plot(*here.T, **_look(name, grey))
        marks.set(ms=size, mfc="white" if mixed else "auto")
    _label(axes, "x", across)
    _label(axes, "y", up)
    # With a third key, places that are near on the page need not be near at all.
    is_plane = sum(len(axis.values) > 1 and axis.key != "seed" for axis in found.axes) == 2
    if is_plane and across.continuous and up.continuous and not grey:
        _shade(axes, places, np.array([_COLOURS[name] for name, _ in winners]))


def _shade(axes: Axes, places: np.ndarray, colours: np.ndarray) -> None:
    """Between runs in two regimes, the border lies nearer to the one that bisection has put close to it."""
    axes.set(xlim=axes.get_xlim(), ylim=axes.get_ylim())
    on_page = (axes.transScale + axes.transLimits).transform(places)
    if np.linalg.matrix_rank(on_page - on_page[0], tol=1e-9) < 2:
        return
    triangles, room = Triangulation(*on_page.T), np.ones(len(places))
    for one in np.unique(triangles.edges[np.not_equal(*colours[triangles.edges].T)]):
        room[one] = np.hypot(*(on_page[colours != colours[one]] - on_page[one]).T).min()
    for colour in np.unique(colours):
        depth, pale = np.where(colours == colour, room, -room), 0.78 + 0.22 * to_rgba_array(colour)
        behind = axes.tricontourf(triangles, depth, [0, 2], colors=pale, transform=axes.transAxes, zorder=0)
        behind.set_in_layout(False)


def _outcome(row: dict[str, Any]) -> str:
    return row["regime"] or "failed"


def _look(name: str, grey: bool) -> dict[str, Any]:
    return {"ls": "", "marker": _MARKERS[name], "ms": 5, "color": style.INK if grey else _COLOURS[name]}


def _position(axis: Axis, point: dict[str, Any]) -> float:
    return float(point[axis.key] if axis.continuous else axis.values.index(point[axis.key]))


def _label(axes: Axes, side: str, axis: Axis) -> None:
    log = axis.log or (axis.continuous and _spans_decades(axis.values))
    axes.set(**{f"{side}label": style.plain(axis.key), f"{side}scale": "log" if log else "linear"})
    if log:
        style.tidy_log_ticks(getattr(axes, f"{side}axis"), min(axis.values), max(axis.values))
    elif side == "x":
        axes.locator_params(axis="x", nbins=6)  # or long labels would overlap
    if not axis.continuous and len(axis.values) <= 20:
        labels = [*map(style.plain, _shortened([*map(str, axis.values)]))]
        getattr(axes, f"set_{side}ticks")(range(len(labels)), labels, fontsize=8)


def _spans_decades(values: Sequence[float]) -> bool:
    """Whether most marks would crowd at one end of a linear axis."""
    return bool(min(values) > 0 and np.median(values) <= max(values) / 10)


def _shortened(texts: list[str]) -> list[str]:
    """Long labels lose what all of them begin with, and then their ends."""
    spare = max(map(len, texts)) - _LONGEST_LABEL
    skipped = min(len(commonprefix(texts)) - 4, spare + 1) if spare > 0 and len(texts) > 1 else 0
    kept = ["…" + text[skipped:] if skipped > 1 else text for text in texts]
    cut = [text if len(text) <= _LONGEST_LABEL else text[: _LONGEST_LABEL - 1] + "…" for text in kept]
    return cut if len({*cut}) == len(cut) else [f"{number}: {text}" for number, text in enumerate(cut, 1)]
