"""What all pictures share: the page, the colours and the labels."""

import io
import textwrap
from collections.abc import Collection, Mapping
from typing import Any, Literal

import matplotlib
import numpy as np
from matplotlib.axis import Axis
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.colors import Colormap, ListedColormap
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from matplotlib.ticker import LogLocator

PAGE_WIDTH = 7.2  # inches: two columns of a journal
INK = "#222222"
# Okabe and Ito's colours, which colour-blind readers can tell apart.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000", "#F0E442")


class Picture(Figure):
    """A figure that needs neither pyplot nor a display, and shows itself in a notebook."""

    def _repr_png_(self) -> bytes:
        picture = io.BytesIO()
        self.savefig(picture, format="png", dpi=110)
        return picture.getvalue()


def new_figure(
    width: float = PAGE_WIDTH,
    height: float = 4.0,
    layout: Literal["constrained", "compressed"] = "constrained",
) -> Picture:
    """An empty figure, in inches. Give maps, whose shape is fixed, the layout "compressed"."""
    figure = Picture(figsize=(width, height), layout=layout)
    FigureCanvasAgg(figure)
    return figure


def colour_map(grey: bool = False, name: str = "viridis") -> Colormap:
    """Colours in order of brightness. In grey, as in the papers, dense is dark."""
    return matplotlib.colormaps["gray_r" if grey else name]


def line_colours(count: int, grey: bool = False) -> np.ndarray:
    """Colours for lines in an order, from light to dark, none too pale to see on white."""
    return colour_map(grey, "viridis_r")(np.linspace(1.0, 0.25, count)[::-1])


def category_colours(count: int, grey: bool = False) -> ListedColormap:
    """Colours for habitats, of which the first is the background."""
    if grey:
        return ListedColormap(colour_map(grey)(np.linspace(0.08, 0.8, count)))
    soft = ("#009E73", "#E69F00", "#56B4E9", "#CC79A7", "#F0E442", "#0072B2", "#D55E00")
    more = matplotlib.colormaps["tab20b"](np.arange(count) % 20)
    return ListedColormap(["#E8E4D8", *soft, *map(tuple, more)][:count])


def legend_columns(names: Collection[str]) -> int:
    """As many as fit under the narrowest figure, up to three."""
    return int(np.clip(60 // (8 + max(map(len, names))), 1, 3))


def add_key(figure: Figure, colours: Mapping[str, Any]) -> None:
    """Say under a figure what each colour stands for."""
    keys = [Patch(facecolor=colour, edgecolor=INK, linewidth=0.5) for colour in colours.values()]
    labels = [f" {plain(name)}" for name in colours]  # a legend would skip a name that starts with _
    figure.legend(
        keys, labels, loc="outside lower center", ncols=legend_columns(colours), frameon=False, fontsize=9
    )


def wrapped(name: str, width: int = 14) -> str:
    """A species' name as a label beside a low panel, broken after underscores."""
    words = textwrap.wrap(name.replace("_", "_ "), width, break_long_words=False)
    return plain("\n".join(words).replace("_ ", "_"))


def tidy_log_ticks(axis: Axis, low: float, high: float, widest: float = 1000) -> None:
    """Plain numbers at 1, 2 and 5, if the span is narrow. Matplotlib's own labels would overprint."""
    if high <= widest * low:
        axis.set_major_locator(LogLocator(subs=(1, 2, 5)))
        axis.set_major_formatter("{x:g}")
        axis.set_minor_formatter("")


def plain(text: object) -> str:
    """A user's text as a label in which Matplotlib will find no mathematics."""
    return str(text).replace("$", r"\$")


def axis_label(axis: str, unit: str | None) -> str:
    """Such as "x (km)"."""
    return plain(f"{axis} ({unit})") if unit else axis


def time_label(t: float) -> str:
    return f"t = {t:.6g}"
