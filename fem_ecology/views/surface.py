"""Densities as a relief, drawn by PyVista without a display."""

import os
import sys
from pathlib import Path

import matplotlib
import numpy as np
import pyvista

from fem_ecology.errors import InputError
from fem_ecology.results.result import Result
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

_RELIEF = 0.035  # the height of the densest place, as a share of the landscape's length
_MOST_PANELS = 16
FONT = str(Path(matplotlib.get_data_path(), "fonts/ttf/DejaVuSans.ttf"))  # VTK's own has no Greek


def surface(
    result: Result, *, species: Names = None, times: Times = None, limits: Limits = None, grey: bool = False
) -> pyvista.Plotter:
    """An off-screen plotter with a panel for each species and time, by default the last."""
    if result.dimension == 1:
        raise InputError(f"'surface' needs two dimensions, and {result.path} is a transect. Use 'spacetime'.")
    names, shown = chosen_species(result, species), chosen_times(result, times, 1)
    count = len(names) * len(shown)
    if count > _MOST_PANELS:
        raise InputError(f"that makes over {_MOST_PANELS} panels. Choose fewer times or species.")
    rows, columns = (len(names), len(shown)) if len(shown) > 1 else (1, len(names))
    width = min(1400, 2400 // columns)
    prepare_rendering()
    plotter = pyvista.Plotter(
        off_screen=True,
        shape=(rows, columns),
        window_size=[width * columns, width * rows * 4 // 5],
        border=False,
    )
    spans = np.ptp(result.points, axis=0)
    length, aspect = float(spans.max()), spans[1] / spans[0]
    for number, (name, t) in enumerate((name, t) for name in names for t in shown):
        plotter.subplot(*divmod(number, columns))
        low, high = density_range(result, name, shown, limits)
        values = result.field(name, t)
        sheet = sheet_of(result, _RELIEF * length * (values.clip(low, high) - low) / (high - low))
        plotter.add_mesh(
            sheet,
            scalars=values,
            cmap=style.colour_map(grey),
            clim=(low, high),
            smooth_shading=True,
            ambient=0.1,
            diffuse=0.9,
            # PyVista merges colour bars that have one title.
            scalar_bar_args=colour_bar(" " * (number + 1), max(width // 50, 12), low, high),
        )
        cut = (
            "" if overflow(result, name, np.array([t]), low, high) == "neither" else ", cut off at the limits"
        )
        plotter.add_text(
            f"{name} at {style.time_label(t)}{cut}", font_size=max(width // 80, 8), font_file=FONT
        )
        plotter.view_vector((0, -0.62, 1), viewup=(0, 0, 1))
        plotter.camera.zoom(1.0 if 0.7 < aspect < 1.4 else 0.85)
    return plotter


def sheet_of(result: Result, heights: np.ndarray | float = 0.0) -> pyvista.PolyData:
    """The triangles, about their own centre, since graphics cards round map coordinates badly."""
    points = np.zeros((len(result.points), 3))
    points[:, :2], points[:, 2] = result.points - result.points.mean(axis=0), heights
    return pyvista.PolyData.from_regular_faces(points, np.array(result.cells))


def colour_bar(title: str, font_size: int, low: float = 0.0, high: float = 1.0) -> dict[str, object]:
    """PyVista's arguments for a slim bar on the right, with digits enough to tell its ends apart."""
    size = max(abs(low), abs(high))
    digits = 3 + int(np.log10(size / (high - low)).clip(0, 4))
    digits = max(digits, len(f"{size:.0f}")) if size < 1e6 else digits
    place = {"vertical": True, "position_x": 0.86, "position_y": 0.3, "width": 0.05, "height": 0.55}
    text = {"fmt": f"{{:.{digits}g}}", "title_font_size": font_size, "label_font_size": font_size}
    return {"title": title, **place, **text}


def prepare_rendering() -> None:
    """Let VTK draw with the environment's own Mesa where there is no display."""
    if sys.platform == "linux" and not os.environ.get("DISPLAY"):
        os.environ.setdefault("VTK_DEFAULT_OPENGL_WINDOW", "vtkEGLRenderWindow")
    if (vendors := Path(sys.prefix, "share/glvnd/egl_vendor.d")).is_dir():
        os.environ.setdefault("__EGL_VENDOR_LIBRARY_DIRS", str(vendors))
