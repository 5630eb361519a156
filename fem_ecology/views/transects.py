"""Line pictures of a result: profiles and space-time diagrams of a transect, and totals over time."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from fem_ecology.errors import InputError
from fem_ecology.results.result import Result
from fem_ecology.results.sampling import interpolation_matrix
from fem_ecology.results.stored_mesh import read_cell_habitat
from fem_ecology.views import borders, style
from fem_ecology.views.choices import (
    Limits,
    Names,
    Times,
    at_most,
    chosen_species,
    chosen_times,
    density_range,
    overflow,
)

_PIXELS = 1500


def overview(
    result: Result, *, species: Names = None, times: Times = None, limits: Limits = None, grey: bool = False
) -> Figure:
    """For each species, its profiles beside its space-time diagram."""
    if len(result.times) < 2:
        return profiles(result, species=species, times=times, limits=limits, grey=grey)
    names = chosen_species(result, species)
    figure, grid = _stack(len(names), columns=2)
    for name, (left, right) in zip(names, grid, strict=True):
        _draw_profiles(left, result, name, times, limits, grey)
        _draw_spacetime(right, result, name, limits, grey)
    return _finished(figure, grid)


def profiles(
    result: Result, *, species: Names = None, times: Times = None, limits: Limits = None, grey: bool = False
) -> Figure:
    """Density against x, with a line for each time."""
    names = chosen_species(_transect(result, "profiles"), species)
    figure, grid = _stack(len(names))
    for name, (axes,) in zip(names, grid, strict=True):
        _draw_profiles(axes, result, name, times, limits, grey)
    return _finished(figure, grid)


def spacetime(result: Result, *, species: Names = None, limits: Limits = None, grey: bool = False) -> Figure:
    """Density as colour, against x and t."""
    names = chosen_species(_transect(result, "spacetime"), species)
    if len(result.times) < 2:
        raise InputError(
            f"{result.path} holds one frame, and a space-time diagram needs more. Use 'profiles'."
        )
    figure, grid = _stack(len(names))
    for name, (axes,) in zip(names, grid, strict=True):
        _draw_spacetime(axes, result, name, limits, grey)
    return _finished(figure, grid)


def totals(result: Result, *, species: Names = None, grey: bool = False) -> Figure:
    """Each species' integral over the landscape, against time. Each has its own scale."""
    names = chosen_species(result, species)
    figure, grid = _stack(len(names), width=5.5, row_height=1.4)
    for name, (axes,) in zip(names, grid, strict=True):
        colour = style.INK if grey else style.COLOURS[result.species.index(name) % 7]
        total = result.history(name)[0]
        axes.plot(result.times, total, color=colour, marker="." if len(total) <= 50 else "")
        axes.axhline(0, color="#BBBBBB", linewidth=0.6, zorder=0)  # so that rounding never looks like a trend
        axes.set(xlabel="t", ylabel=style.wrapped(f"total {name}"))
        axes.spines[["top", "right"]].set_visible(False)
    return _finished(figure, grid)


def mark_habitats(axes: Axes, result: Result) -> None:
    """Label the x axis of a transect, and mark where one habitat gives way to another."""
    x, _ = borders.stretches(result.points, result.cells, read_cell_habitat(result.path, result.info))
    span = axes.get_xaxis_transform()
    axes.vlines(x[1:-1], 0, 1, transform=span, colors="#999999", linestyles="dashed", linewidths=0.7)
    axes.set(xlim=(x[0], x[-1]), xlabel=style.axis_label("x", result.unit))


def _draw_profiles(axes: Axes, result: Result, name: str, times: Times, limits: Limits, grey: bool) -> None:
    shown = chosen_times(result, times, 5 if (len(result.times) - 1) % 5 == 0 else 4)
    if times is None:
        shown = np.union1d(result.times[:1], shown)
    order = np.argsort(result.points[:, 0])
    for t, colour in zip(shown, style.line_colours(len(shown), grey), strict=True):
        axes.plot(
            result.points[order, 0], result.field(name, t)[order], color=colour, label=style.time_label(t)
        )
    axes.set(ylabel=style.wrapped(name), ylim=padded(*density_range(result, name, shown, limits)))
    axes.spines[["top", "right"]].set_visible(False)
    mark_habitats(axes, result)


def _draw_spacetime(axes: Axes, result: Result, name: str, limits: Limits, grey: bool) -> None:
    times = at_most(result.times, _PIXELS)
    borders = np.linspace(result.points.min(), result.points.max(), _PIXELS + 1)
    matrix = interpolation_matrix(result.points, result.cells, (borders[1:] + borders[:-1]) / 2, "nan")
    values = np.array([matrix @ result.field(name, t) for t in times])
    between = np.concatenate([times[:1], (times[1:] + times[:-1]) / 2, times[-1:]])
    low, high = density_range(result, name, times, limits)
    image = axes.pcolorfast(borders, between, values, cmap=style.colour_map(grey), vmin=low, vmax=high)
    extend = overflow(result, name, times, low, high)
    axes.figure.colorbar(image, ax=axes, label=style.wrapped(name), extend=extend, pad=0.02)
    axes.set_ylabel("t")
    mark_habitats(axes, result)


def padded(low: float, high: float) -> tuple[float, float]:
    """Limits for an axis on which lines at `low` and `high` can be seen."""
    return low - 0.04 * (high - low), high + 0.04 * (high - low)


def _transect(result: Result, kind: str) -> Result:
    if result.dimension != 1:
        raise InputError(
            f"'{kind}' is for a transect, and {result.path} has two dimensions. Use 'snapshots'."
        )
    return result


def _stack(
    rows: int, columns: int = 1, width: float = style.PAGE_WIDTH, row_height: float = 1.9
) -> tuple[Figure, np.ndarray]:
    figure = style.new_figure(width, 0.9 + max(rows * row_height, 2.4))
    return figure, figure.subplots(rows, columns, squeeze=False, sharex=True)


def _finished(figure: Figure, grid: np.ndarray) -> Figure:
    for axes in grid[:-1].flat:
        axes.set_xlabel("")
    figure.align_ylabels()
    lines, labels = grid[0, 0].get_legend_handles_labels()
    if lines:
        figure.legend(lines, labels, loc="outside upper center", ncols=6, frameon=False, fontsize=8)
    return figure
