"""Pictures of the local theory: phase portraits, and branches of equilibria along a parameter."""

import itertools
import math
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from fem_ecology.analysis.local import Analysis
from fem_ecology.analysis.theory.plane import separatrices
from fem_ecology.errors import InputError, refuse_unknown
from fem_ecology.views import style

_MOST_PANELS = 6
_MARKS = {
    "hopf": ("o", "Hopf"),
    "fold": ("s", "fold"),
    "exchange": ("D", "exchange"),
    "turing": ("^", "Turing"),
}


def of_analysis(analysis: Analysis, *, kind: str | None = None, grey: bool = False) -> Figure:
    """`kind` is "portrait" or, by default when a parameter was followed, "branches"."""
    refuse_unknown([kind] if kind else [], ("portrait", "branches"), "kind of picture")
    if kind == "branches" and not analysis.parameter:
        raise InputError("there are no branches to draw. Give analyse a parameter.")
    if analysis.parameter and kind != "portrait":
        return _branches(analysis, grey)
    pairs = [*itertools.combinations(range(len(analysis.species)), 2)][:_MOST_PANELS]
    columns, rows = min(len(pairs), 3), math.ceil(len(pairs) / 3)
    figure = style.new_figure(*((4.8, 4.8) if len(pairs) < 2 else (9.0, 3.0 * rows + 0.6)))
    if not pairs:
        _phase_line(figure.add_subplot(), analysis)
    for number, pair in enumerate(pairs, start=1):
        _phase_plane(figure.add_subplot(rows, columns, number), analysis, [*pair], grey)
    _legend(figure, 3 if len(pairs) < 2 else 5)
    return figure


def _legend(figure: Figure, columns: int) -> None:
    lines = {str(line.get_label()): line for axes in figure.axes for line in axes.get_lines()}
    keys = {label: line for label, line in lines.items() if not label.startswith("_")}
    if keys:
        figure.legend(
            keys.values(), keys, loc="outside lower center", ncols=columns, frameon=False, fontsize=8
        )


def _mark(axes: Axes, place: np.ndarray, stable: bool, projected: bool = False) -> None:
    colour, marker, size = ("#777777", "s", 4) if projected else (style.INK, "o", 6)
    label = f"{'stable' if stable else 'not stable'}{', with others' * projected}"
    face = colour if stable else "white"
    axes.plot(
        *place, marker, color=colour, mfc=face, ms=size, clip_on=False, zorder=5 - projected, label=label
    )


def _phase_line(axes: Axes, analysis: Analysis) -> None:
    [(name, limit)] = analysis.limits.items()
    densities = np.linspace(0, 0.9 * limit, 500)
    axes.axhline(0, color="#999999", linewidth=0.7)
    axes.plot(densities, analysis.kinetics.rates(densities[None])[0], color=style.INK)
    for one in analysis.equilibria:
        _mark(axes, np.append(one.vector, 0), one.stable)
    axes.set(xlabel=style.plain(name), ylabel="rate of change", xlim=(0, densities[-1]))


def _phase_plane(axes: Axes, analysis: Analysis, pair: list[int], grey: bool) -> None:
    """The flow with the other species absent, if they stay so. What lies outside that plane is projected."""
    kinetics, names = analysis.kinetics, [analysis.species[index] for index in pair]
    limits = np.array([*analysis.limits.values()])
    others = ~np.isin(np.arange(len(limits)), pair)
    x, y = (np.linspace(0, limit, 60) for limit in limits[pair])
    state = np.zeros((len(limits), len(y), len(x)))
    state[pair] = np.meshgrid(x, y)
    rates = np.nan_to_num(kinetics.rates(state), posinf=0, neginf=0)
    closed = not rates[others].any()
    if closed:
        axes.streamplot(
            x, y, rates[pair[0]], rates[pair[1]], color="#BBBBBB", linewidth=0.6, density=0.9, arrowsize=0.7
        )
        for index, (name, lines) in zip(pair, analysis.null_clines(*names).items(), strict=True):
            look: dict[str, Any] = {
                "color": style.INK if grey else style.COLOURS[index % 8],
                "ls": ("-", "-.", ":")[index % 3 * grey],
            }
            for line in lines:
                axes.plot(*line.T, **look, linewidth=1.4, label=f"null-cline of {style.plain(name)}")
    for one in analysis.equilibria:
        for orbit in separatrices(kinetics, one, pair, limits) if closed else ():
            axes.plot(*orbit.T, "--", color=style.INK, linewidth=0.8, label="edge of a basin")
        _mark(axes, one.vector[pair], one.stable, projected=closed and bool(one.vector[others].any()))
    for cycle in (cycle for cycle in analysis.cycles if cycle.orbit[:, pair].any(axis=0).all()):
        projected = cycle.orbit[:, others].any()
        label = f"{'stable' if cycle.stable else 'unstable'} cycle{', with others' * bool(projected)}"
        look = {"color": "#777777" if projected else style.INK, "ls": "-" if cycle.stable else ":"}
        axes.plot(*cycle.orbit[:, pair].T, **look, linewidth=1.4, label=label)
    axes.set(xlim=(0, x[-1]), ylim=(0, y[-1]), xlabel=style.plain(names[0]), ylabel=style.plain(names[1]))
    if others.any():
        rest = ", ".join(np.array(analysis.species)[others])
        axes.set_title(style.plain(f"flow without {rest}" if closed else "projection"), fontsize=9)


def _usual(values: np.ndarray, densities: np.ndarray, log: bool) -> float:
    """The median along the axis. That of the points would not do: they crowd where a density nears zero."""
    places = np.log(values) if log else values
    covered = np.cumsum(np.abs(np.diff(places, prepend=places[0]))[np.argsort(densities)])
    return float(np.sort(densities)[np.searchsorted(covered, covered[-1] / 2)])


def _branches(analysis: Analysis, grey: bool) -> Figure:
    assert analysis.between
    low, high = analysis.between
    log = low > 0 and high > 20 * low
    figure = style.new_figure(6.0, 1.0 + 1.7 * len(analysis.species))
    panels = figure.subplots(len(analysis.species), sharex=True, squeeze=False)[:, 0]
    colour = style.INK if grey else style.COLOURS[0]
    for row, (axes, name) in enumerate(zip(panels, analysis.species, strict=True)):
        for branch in analysis.branches:
            densities = branch.states[:, row]
            axes.plot(branch.values, densities, "--", color="#888888", linewidth=0.9, label="not stable")
            axes.plot(
                branch.values, np.where(branch.stable, densities, np.nan), color=colour, lw=2, label="stable"
            )
        for one in analysis.bifurcations:
            marker, label = _MARKS[one.kind]
            axes.plot(
                one.value, one.state[name], marker, color=style.INK, markerfacecolor="white", label=label
            )
        # A branch that runs off to infinity would flatten the rest.
        usual = [_usual(branch.values, branch.states[:, row], log) for branch in analysis.branches]
        top = 6 * max([0, *usual, *(one.state[name] for one in analysis.bifurcations)])
        if 0 < top < axes.get_ylim()[1] / 2:
            axes.set_ylim(-0.04 * top, top)
        axes.set_ylabel(style.plain(name))
    panels[-1].set(xlabel=style.plain(analysis.parameter), xlim=(low, high))
    if log:
        panels[-1].set_xscale("log")
        style.tidy_log_ticks(panels[-1].xaxis, low, high)
    _legend(figure, 6)
    return figure
