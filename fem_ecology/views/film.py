"""A result as a sequence of images, for a movie or for the report's players."""

import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes

from fem_ecology.results.result import Result, read_field
from fem_ecology.views import style
from fem_ecology.views.choices import Limits, density_range, overflow
from fem_ecology.views.maps import MapPainter, panel_size, shape_of
from fem_ecology.views.transects import mark_habitats, padded

type Update = Callable[[np.ndarray], object]


def film(
    result: Result,
    names: Sequence[str],
    times: np.ndarray,
    *,
    limits: Limits = None,
    grey: bool = False,
    inches: float = 4.4,
    dpi: int = 150,
) -> Iterator[np.ndarray]:
    """An RGB image for each time, with a panel `inches` long for each species. One is in memory at once."""
    if result.dimension == 1:
        columns, width, height, painter = 1, inches + 0.6, 0.6 * inches / math.sqrt(len(names)), None
    else:
        shape = shape_of(result)
        columns = min(len(names), 1 if shape < 0.45 else 2 if len(names) == 4 else 3)
        side = inches * (1.0 if columns == 1 else 0.75)
        width, height = panel_size(shape, side * (1.4 if shape < 0.45 else 1.0), side)
        painter = MapPainter.of(result, pixels=int(dpi * max(width, height)))
    rows = math.ceil(len(names) / columns)
    size = columns * (width + (1.35 if painter else 0.4)), rows * (height + 0.55) + 0.35
    figure = style.new_figure(*size, layout="compressed" if painter else "constrained")
    figure.set_dpi(dpi)
    clock = figure.suptitle(style.time_label(times[0]), fontsize=11)
    updates: dict[str, Update] = {}
    moving: list[Artist] = [clock]
    for number, name in enumerate(names, start=1):
        axes = figure.add_subplot(rows, columns, number)
        low, high = density_range(result, name, times, limits)
        if painter:
            image = painter.draw(
                axes, read_field(result, name, times[0], mapped=True), cmap=style.colour_map(grey)
            )
            image.set_clim(low, high)
            extend = overflow(result, name, times, low, high)
            bar = figure.colorbar(image, ax=axes, label=style.plain(name), extend=extend, pad=0.03)
            bar.ax.tick_params(labelsize=8)
            updates[name] = _map_update(painter, image)
        else:
            updates[name] = _profile(axes, result, style.INK if grey else style.COLOURS[(number - 1) % 7])
            axes.set(ylabel=style.plain(name), ylim=padded(low, high))
        moving += [*axes.images, *axes.collections, *axes.lines, *axes.spines.values()]
    redraw = _redrawer(figure, moving)
    for t in times:
        clock.set_text(style.time_label(t))
        for name, update in updates.items():
            update(read_field(result, name, t, mapped=True))
        yield redraw()


def _map_update(painter: MapPainter, image: Any) -> Update:
    image.set(interpolation="nearest", interpolation_stage="data")  # it was sampled at the size shown
    return lambda values: image.set_data(painter.image(values))


def _profile(axes: Axes, result: Result, colour: str) -> Update:
    order = np.argsort(result.points[:, 0])
    (line,) = axes.plot(result.points[order, 0], np.zeros(len(order)), color=colour)
    mark_habitats(axes, result)
    return lambda values: line.set_ydata(values[order])


def _redrawer(figure: Any, moving: Sequence[Artist]) -> Callable[[], np.ndarray]:
    """Draw the axes and labels once, and give a function that draws only what moves."""
    figure.draw_without_rendering()
    figure.set_layout_engine("none")
    for artist in moving:
        artist.set_visible(False)
    figure.canvas.draw()
    background = figure.canvas.copy_from_bbox(figure.bbox)

    def redraw() -> np.ndarray:
        figure.canvas.restore_region(background)
        for artist in moving:
            artist.set_visible(True)
            figure.draw_artist(artist)
        return np.array(figure.canvas.buffer_rgba())[:, :, :3]

    return redraw
