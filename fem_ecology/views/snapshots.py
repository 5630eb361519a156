"""Maps of a result: densities at some times, and the time of arrival."""

import math

import numpy as np
from matplotlib.colors import BoundaryNorm, ListedColormap
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from fem_ecology.errors import InputError
from fem_ecology.results.result import Result, read_field
from fem_ecology.views import style
from fem_ecology.views.choices import (
    Limits,
    Names,
    Times,
    chosen_species,
    chosen_times,
    density_range,
    overflow,
)
from fem_ecology.views.maps import MapPainter, panel_size, shape_of
from fem_ecology.views.transects import mark_habitats, profiles

_MOST_PANELS = 120
_NEVER = "#E3E3E3"


def snapshots(
    result: Result, *, species: Names = None, times: Times = None, limits: Limits = None, grey: bool = False
) -> Figure:
    """A panel for each species and time. All the panels of a species share one colour scale."""
    if result.dimension == 1:
        return profiles(result, species=species, times=times, limits=limits, grey=grey)
    names, shape = chosen_species(result, species), shape_of(result)
    shown = chosen_times(result, times, 4)
    if len(names) * len(shown) > _MOST_PANELS:
        raise InputError(
            f"that makes over {_MOST_PANELS} panels. Choose fewer times or species, or `animate`."
        )
    columns = _columns(len(shown), len(names), shape)
    rows = math.ceil(len(shown) / columns)
    width, height = panel_size(
        shape, (style.PAGE_WIDTH - 1.5) / columns - 0.1, 4.8 if len(names) == 1 else 2.6
    )
    figure = style.new_figure(
        columns * (width + 0.1) + 1.5, len(names) * rows * (height + 0.34) + 0.5, layout="compressed"
    )
    grid = figure.subplots(len(names) * rows, columns, squeeze=False, sharex=True, sharey=True)
    painter = MapPainter.of(result, pixels=int(min(300 * max(width, height), 1200)))
    for name, panels in zip(names, grid.reshape(len(names), -1), strict=True):
        low, high = density_range(result, name, shown, limits)
        for axes, t in zip(panels, shown, strict=False):
            image = painter.draw(
                axes,
                read_field(result, name, t, mapped=True),
                cmap=style.colour_map(grey),
                vmin=low,
                vmax=high,
            )
            axes.set_title(style.time_label(t), fontsize=9, pad=4)
            axes.label_outer()
        for axes in panels[len(shown) :]:
            axes.set_axis_off()
        extend = overflow(result, name, shown, low, high)
        thinness = 9 * rows * height + 2
        bar = figure.colorbar(
            image, ax=panels, label=style.wrapped(name), extend=extend, pad=0.02, aspect=thinness
        )
        bar.ax.tick_params(labelsize=8)
    return figure


def arrival(
    result: Result, *, species: Names = None, threshold: float | None = None, grey: bool = False
) -> Figure:
    """When each species first passes a threshold at each place."""
    from fem_ecology.analysis.measures.arrival import arrival_time, first_crossing
    from fem_ecology.analysis.measures.threshold import default_threshold
    from fem_ecology.scenario.setting import releases_of

    names = chosen_species(result, species)
    columns = min(len(names), 2) if result.dimension == 2 else 1
    rows = math.ceil(len(names) / columns)
    if result.dimension == 2:
        width, height = panel_size(shape_of(result), style.PAGE_WIDTH / columns - 1.5, 4.8)
        painter = MapPainter.of(result, pixels=int(250 * max(width, height)))
    else:
        width, height = 4.5, 1.8
    size = columns * max(width + 1.5, 3.0), rows * (height + 0.8) + 0.3
    figure = style.new_figure(*size, layout="compressed" if result.dimension == 2 else "constrained")
    # A front that passes a place within one frame is timed no better than that.
    label = "arrival time" + f"\n(frames {np.diff(result.times).max(initial=0):.3g} apart)" * (
        len(result.times) > 1
    )
    for number, name in enumerate(names, start=1):
        level = default_threshold(result, name) if threshold is None else threshold
        when = arrival_time(result, name, level)
        axes = figure.add_subplot(rows, columns, number)
        gap = "\n" if len(name) > 12 else " "
        axes.set_title(style.plain(f"First time that{gap}{name} > {level:.3g}"), fontsize=10)
        if result.dimension == 1:
            order = np.argsort(result.points[:, 0])
            axes.plot(result.points[order, 0], when[order], color=style.INK if grey else style.COLOURS[0])
            axes.set_ylabel(label)
            mark_habitats(axes, result)
            continue
        # Bands of equal duration, so that the distance between their edges shows the speed.
        end = np.fmax.reduce(when, initial=0.0) or result.times[-1] or 1.0
        bands = np.asarray(MaxNLocator(15, steps=[1, 2, 2.5, 5, 10]).tick_values(0, end))
        colours = style.colour_map(grey, "viridis_r")(np.linspace(1, 0.25 if grey else 0, len(bands) - 1))
        painter.show(axes, painter.land, cmap=ListedColormap([_NEVER]))
        norm = BoundaryNorm(bands, len(colours), clip=True)
        # From the densities, since a pixel may be reached though a corner of its cell never is.
        frames = ((t, painter.image(read_field(result, name, t, mapped=True)).ravel()) for t in result.times)
        pixels = first_crossing(frames, level, releases_of(result.scenario, name)).reshape(painter.land.shape)
        image = painter.show(
            axes, pixels, cmap=ListedColormap(colours), norm=norm, interpolation_stage="rgba"
        )
        painter.decorate(axes)
        figure.colorbar(image, ax=axes, label=label, pad=0.03).ax.tick_params(labelsize=8)
        if np.isnan(when.max()) and not figure.legends:  # the greatest is NaN if any is
            style.add_key(figure, {f"not reached by {style.time_label(result.times[-1])}": _NEVER})
    return figure


def _columns(times: int, species: int, shape: float) -> int:
    """As few rows as keep the panels large enough, filled evenly."""
    most = (4 if shape > 0.4 else 2) if species > 1 or shape > 1.3 else round(math.sqrt(1.3 * times * shape))
    return math.ceil(times / math.ceil(times / max(min(most, 6), 1)))
