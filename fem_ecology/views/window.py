"""`view`: a window on a run, which follows it while it goes on."""

import os
import sys
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
import pyvista

from fem_ecology.errors import InputError, launched_rank
from fem_ecology.results.result import Result, open
from fem_ecology.views import style
from fem_ecology.views.choices import chosen_species, density_range
from fem_ecology.views.surface import FONT, colour_bar, sheet_of
from fem_ecology.views.transects import padded

_POLL_MILLISECONDS = 1000
_NO_DISPLAY = (
    "there is no display to open a window on. Use `fem-ecology plot`, `animate` or `report`, which need "
    "none; or connect with `ssh -X`; or copy the folder to your own machine."
)


def view(
    result: Result | str | Path, *, species: str | None = None, show: bool = True
) -> pyvista.Plotter | None:
    """Open a window with a time slider and a choice of species. It follows a run that is going on.

    Args:
        result: A result or its folder.
        species: The one to show first.
        show: If false, return at once, so that you can add to the plotter and then call its `show`.
    """
    if launched_rank() != 0:  # under mpirun, one window is enough
        return None
    run = open(result)
    name = chosen_species(run, species)[0]
    if sys.platform == "linux" and not os.environ.get("DISPLAY"):
        raise InputError(_NO_DISPLAY)
    plotter = pyvista.Plotter(window_size=[1000, 820], title=f"fem-ecology: {run.path.name}", notebook=False)
    # Where the display does not answer, VTK quietly draws off screen, and would wait for ever for a key.
    if plotter.render_window.GetClassName() in ("vtkEGLRenderWindow", "vtkOSOpenGLRenderWindow"):
        raise InputError(_NO_DISPLAY)
    Window(run, plotter, name)
    if show:
        plotter.show()
    return plotter


class Window:
    """Fills a plotter, and answers its slider, buttons, keys and timer."""

    def __init__(self, result: Result, plotter: pyvista.Plotter, species: str) -> None:
        self._result, self._plotter, self._species = result, plotter, species
        self._frame = len(result.times) - 1
        self._paint = _Map(result, plotter) if result.dimension == 2 else _Profile(result, plotter)
        self._caption = plotter.add_text(
            " ", position="upper_edge", font_size=12, font_file=FONT, name="caption"
        )
        self._slider = plotter.add_slider_widget(
            lambda place: self._show(round(place * (len(self._result.times) - 1))),
            rng=(0, 1),
            value=1,
            pointa=(0.15, 0.04),
            pointb=(0.85, 0.04),
            style="modern",
            slider_width=0.02,
            tube_width=0.02,
            interaction_event="always",
        ).GetRepresentation()
        self._slider.ShowSliderLabelOff()
        for number, name in enumerate(reversed(result.species)):
            self._add_button(name, height=70 + 34 * number)
        for key, step in (("Left", -1), ("Right", 1)):
            plotter.add_key_event(key, lambda step=step: self._show(self._frame + step))
        plotter.iren.add_observer("TimerEvent", self._follow)
        plotter.iren.initialize()
        plotter.iren.create_timer(_POLL_MILLISECONDS, repeating=True)
        self._show(self._frame)

    def _add_button(self, name: str, height: int) -> None:
        def choose() -> None:
            self._species = name
            self._show(self._frame)

        chosen = name == self._species
        self._plotter.add_radio_button_widget(
            choose,
            "species",
            value=chosen,
            position=(12, height),
            size=26,
            border_size=4,
            color_on=style.COLOURS[0],
        )
        self._plotter.add_text(name, position=(46, height + 2), font_size=10, font_file=FONT)

    def _follow(self, *event: object) -> None:
        """Take up new frames. A window that showed the last one goes on showing the last one."""
        with suppress(InputError):  # the folder is being moved or replaced: keep what is on the screen
            old, new = self._result, Result(self._result.path)
            same_run = all(new.info[key] == old.info[key] for key in ("species", "nodes", "cells"))
            if same_run and len(new.times) and (len(new.times), new.status) != (len(old.times), old.status):
                self._result = new
                self._show(len(new.times) if self._frame == len(old.times) - 1 else self._frame)

    def _show(self, frame: int) -> None:
        result, name, last = self._result, self._species, len(self._result.times) - 1
        self._frame = min(max(frame, 0), last)
        t = result.times[self._frame]
        self._paint(name, result.field(name, t), density_range(result, name, result.times, None))
        status = "" if result.status == "finished" else f" ({result.status})"
        self._caption.set_text("upper_edge", f"{name} at {style.time_label(t)}{status}")
        if hasattr(self, "_slider"):  # which calls this once while it is being made
            self._slider.SetValue(self._frame / last if last else 1)
        self._plotter.render()


class _Map:
    def __init__(self, result: Result, plotter: pyvista.Plotter) -> None:
        self._sheet = sheet_of(result)
        self._sheet["density"] = np.zeros(len(result.points))
        self._mapper = plotter.add_mesh(
            self._sheet, cmap=style.colour_map(), lighting=False, scalar_bar_args=colour_bar("density", 15)
        ).mapper
        plotter.view_xy()
        plotter.enable_parallel_projection()
        plotter.enable_2d_style()
        width, height = np.ptp(result.points, axis=0)
        plotter.camera.parallel_scale = max(0.6 * height, 0.53 * width)

    def __call__(self, name: str, values: np.ndarray, limits: tuple[float, float]) -> None:
        self._sheet["density"][:] = values
        self._mapper.scalar_range = limits


class _Profile:
    def __init__(self, result: Result, plotter: pyvista.Plotter) -> None:
        self._order = np.argsort(result.points[:, 0])
        self._x = result.points[self._order, 0]
        self._chart: Any = pyvista.Chart2D(size=(0.86, 0.83), loc=(0.12, 0.1))
        self._chart.x_label = style.axis_label("x", result.unit)
        self._chart.x_range = self._x[[0, -1]].tolist()
        self._line = self._chart.line(self._x, self._x, color=style.COLOURS[0], width=2.5)
        plotter.add_chart(self._chart)

    def __call__(self, name: str, values: np.ndarray, limits: tuple[float, float]) -> None:
        self._line.update(self._x, values[self._order])
        self._chart.y_label, self._chart.y_range = "density", list(padded(*limits))
