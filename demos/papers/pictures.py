"""Small pictures for the table."""

import io
import math
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from PIL import Image

PIXELS = 140  # across one panel


def save(figure: Figure, path: Path) -> None:
    """Write a figure at screen size, in few colours."""
    drawn = io.BytesIO()
    figure.savefig(drawn, format="png", dpi=100)
    path.parent.mkdir(parents=True, exist_ok=True)
    Image.open(drawn).convert("RGB").quantize(32, Image.Quantize.MAXCOVERAGE).save(path, optimize=True)


def side_by_side(results: Mapping[str, Any], species: str) -> Figure:
    """The last frame of each run on a rectangle. All share one scale, on which dense is dark."""
    rows = math.ceil(len(results) / 6)
    columns = math.ceil(len(results) / rows)
    figure = Figure(figsize=(1.45 * columns, 1.7 * rows), layout="constrained")
    highest = max(result.totals[f"{species}_max"].iloc[1:].max() for result in results.values())
    for number, (title, result) in enumerate(results.items(), 1):
        width, height = result.points.max(axis=0)
        x, y = np.meshgrid(np.linspace(0, width, PIXELS), np.linspace(0, height, PIXELS))
        density = result.sample(species, np.column_stack([x.ravel(), y.ravel()])).reshape(x.shape)
        axes = figure.add_subplot(rows, columns, number, xticks=[], yticks=[])
        axes.imshow(density, "gray_r", vmin=0, vmax=highest, origin="lower", extent=(0, width, 0, height))
        axes.set_title(title, fontsize=8)
    return figure
