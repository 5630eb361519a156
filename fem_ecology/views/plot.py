"""`plot`: the picture of a result, a landscape or the answer of an analysis."""

import inspect
import os
from collections.abc import Callable
from importlib import import_module
from pathlib import Path
from typing import Any

from fem_ecology.errors import InputError, at, launched_rank, refuse_unknown
from fem_ecology.results.outputs import checked_file, writing
from fem_ecology.results.result import Result

# Each drawing is "module:function" in this package, imported when needed. It takes the object and options
# by keyword, and returns a figure.
_KINDS = {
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
    "analysis.local.Analysis": "portraits:of_analysis",
    "analysis.patches.PatchRun": "courses:of_patches",
    "analysis.measure.Measurement": "courses:of_measurement",
    "analysis.check.Check": "preview:of_check",
    "analysis.converge.Convergence": "studies:of_convergence",
    "analysis.sweep.Sweep": "studies:of_sweep",
    "analysis.fit.Fit": "fits:of_fit",
    "analysis.persist.Persistence": "answers:of_persistence",
    "analysis.steady.Steady": "answers:of_steady",
    "analysis.continuation.Continuation": "answers:of_continuation",
    "analysis.lyapunov.Lyapunov": "divergence:of_lyapunov",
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
        The Matplotlib figure; for "surface", the PyVista plotter. Under `mpirun` only rank 0 draws
        and writes `out`, and the others get None.
    """
    if out is not None and launched_rank() != 0:
        return None
    if isinstance(subject, str | os.PathLike):
        subject = Result(Path(subject))
    if isinstance(subject, Result):
        draw = _load(_kind_of_result(subject, kind))
    else:
        draw, options = _load(_drawing_of(subject)), options | {"kind": kind}
    given = {name: value for name, value in options.items() if value is not None}
    _refuse_idle_options(draw, given)
    target = None if out is None else checked_file(out, ("png",) if kind == "surface" else _FORMATS)
    picture = draw(subject, **given)
    if target:
        _save(picture, *target)
    return picture


def _kind_of_result(result: Result, kind: str | None) -> str:
    if kind is None:
        return "transects:overview" if result.dimension == 1 else _KINDS["snapshots"]
    refuse_unknown([kind], _KINDS, "kind of picture")
    return _KINDS[kind]


def _drawing_of(subject: object) -> str:
    name = f"{type(subject).__module__}.{type(subject).__name__}".removeprefix("fem_ecology.")
    if name not in _DRAWINGS:
        raise InputError(
            f"there is no picture of a {type(subject).__name__}. Give a result, a run folder, "
            "a landscape or the answer of an analysis."
        )
    return _DRAWINGS[name]


def _load(address: str) -> Callable[..., Any]:
    module, function = address.split(":")
    return getattr(import_module(f"fem_ecology.views.{module}"), function)


def _refuse_idle_options(draw: Callable[..., Any], given: dict[str, Any]) -> None:
    _, *known = inspect.signature(draw).parameters.values()
    if not any(parameter.kind is parameter.VAR_KEYWORD for parameter in known):
        with at("this kind of picture"):
            refuse_unknown(given, [parameter.name for parameter in known], "option")


def _save(picture: Any, path: Path, kind: str) -> None:
    import matplotlib
    from matplotlib.image import imsave

    # Journals ask for TrueType fonts in a PDF.
    with writing(path) as draft, matplotlib.rc_context({"pdf.fonttype": 42}):
        if hasattr(picture, "screenshot"):
            imsave(draft, picture.screenshot(return_img=True), format=kind)
        else:
            picture.savefig(draft, format=kind, dpi=_DPI)
