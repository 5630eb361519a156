"""The picture of a Lyapunov exponent."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
from matplotlib.figure import Figure

from fem_ecology.views import style

if TYPE_CHECKING:
    from fem_ecology.analysis.lyapunov import Lyapunov


def of_lyapunov(found: Lyapunov, *, grey: bool = False) -> Figure:
    """The growth of the disturbance, and the line whose slope is the exponent."""
    figure = style.new_figure(5.0, 3.2)
    axes = figure.add_subplot()
    axes.axvspan(0, found.between[0], color="#EEEEEE", label="transient")
    axes.plot(found.times, found.growth, color=style.INK if grey else style.COLOURS[0], linewidth=1.2)
    slope = f"slope {found.exponent:.3g} ± {found.uncertainty:.2g}"
    ends = np.interp(found.between, found.times, found.growth)
    axes.plot(found.between, ends, "--", color=style.INK, linewidth=1, label=slope)
    axes.set(xlabel="t", ylabel="ln of the disturbance's growth")
    axes.margins(x=0)
    axes.legend(frameon=False, fontsize=9)
    return figure
