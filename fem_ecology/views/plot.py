"""`plot`: the picture of a result, a landscape or the answer of an analysis."""

import functools
import inspect
import os
from collections.abc import Callable
from importlib import import_module
from pathlib import Path
from typing import Any

from fem_ecology.errors import InputError, refuse_unknown
from fem_ecology.results.result import Result
from fem_ecology.views.output import checked_target, writing

# Each drawing is "module:function" in this package, imported when needed. It takes the object and options
# by keyword, and returns a figure.
KINDS = {
    "snapshots": "snapshots:snapshots",
    "profiles": "transects:profiles",
    "spacetime": "transects:spacetime",
    "totals": "transects:totals",
    "arrival": "snapshots:arrival",
    "landscape": "habitat_map:of_result",
    "surface": "surface:surface",
}
_DRAWINGS = {
    "landscape.landscape.Landscape": "habitat_map:of_landscape",
}
_FORMATS = ("png", "pdf", "svg")
_DPI = 300


def plot(subject: Any, out: str | Path | None = None, *, kind: str | None = None, **options: Any) -> Any:
    """Draw a result, a run folder, a landscape or the answer of an analysis. No display is needed.

    Args:
        subject: What to draw.
        out: A .png, .pdf or .svg file to write as well.
        kind: For a result: "snapshots", "totals", "arrival", "landscape", "surface" (2D), "profiles" or
            "spacetime" (1D). By default snapshots in 2D; in 1D, profiles beside a space-time diagram.
        options: `species` (a name or several), `times` (saved times), `limits` (the ends of the scale of
            density), `threshold` (for "arrival") and `grey=True`, wherever they apply.

    Returns:
        The Matplotlib figure; for "surface", the PyVista plotter.
    """
    if isinstance(subject, str | os.PathLike):
        subject = Result(Path(subject))
    draw = _drawing(subject, kind)
    given = {name: value for name, value in options.items() if value is not None}
    _refuse_idle_options(draw, given)
    target = None if out is None else checked_target(out, ("png",) if kind == "surface" else _FORMATS)
    picture = draw(subject, **given)
    if target:
        _save(picture, *target)
    return picture


def _drawing(subject: object, kind: str | None) -> Callable[..., Any]:
    if isinstance(subject, Result):
        refuse_unknown([kind] if kind else [], KINDS, "kind of picture")
        default = "transects:overview" if subject.dimension == 1 else KINDS["snapshots"]
        address = KINDS[kind] if kind else default
    else:
        name = f"{type(subject).__module__}.{type(subject).__name__}".removeprefix("fem_ecology.")
        if name not in _DRAWINGS:
            raise InputError(
                f"there is no picture of a {type(subject).__name__}. Give a result, a run folder, a landscape "
                "or the answer of an analysis."
            )
        address = _DRAWINGS[name]
    module, function = address.split(":")
    draw = getattr(import_module(f"fem_ecology.views.{module}"), function)
    if kind and not isinstance(subject, Result):
        _refuse_idle_options(draw, {"kind": kind})
        return functools.partial(draw, kind=kind)
    return draw


def _refuse_idle_options(draw: Callable[..., Any], given: dict[str, Any]) -> None:
    _, *known = inspect.signature(draw).parameters.values()
    if not any(parameter.kind is parameter.VAR_KEYWORD for parameter in known):
        refuse_unknown(given, [parameter.name for parameter in known], "option for this picture,")


def _save(picture: Any, path: Path, kind: str) -> None:
    import matplotlib
    from matplotlib.image import imsave

    # Journals ask for TrueType fonts in a PDF.
    with writing(path) as draft, matplotlib.rc_context({"pdf.fonttype": 42}):
        if hasattr(picture, "screenshot"):
            imsave(draft, picture.screenshot(return_img=True), format=kind)
        else:
            picture.savefig(draft, format=kind, dpi=_DPI)
