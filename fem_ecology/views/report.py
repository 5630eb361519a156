"""`report`: a run as one HTML file that needs no network."""

import base64
import io
import warnings
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import jinja2
import numpy as np
from matplotlib import mathtext, rc_context
from matplotlib.font_manager import FontProperties
from PIL import Image

from fem_ecology.errors import InputError, launched_rank
from fem_ecology.models.latex import equations
from fem_ecology.progress import Progress
from fem_ecology.results import folder
from fem_ecology.results.outputs import Written, checked_file, writing
from fem_ecology.results.result import Result, open, read_field
from fem_ecology.scenario.parameters import write_parameter
from fem_ecology.text import read_text
from fem_ecology.views import style
from fem_ecology.views.choices import at_most, chosen_species
from fem_ecology.views.film import film
from fem_ecology.views.methods import cautions, methods_paragraph
from fem_ecology.views.plot import plot

_MOST_FRAMES = 101  # for each species
_MOST_IMAGES = 400  # in all the players
_PLAYER_BYTES = 9_000_000  # before Base64 adds a third, so that the file can go by e-mail
_LONGEST_EQUATION = 3000  # characters; Matplotlib takes minutes over a generated monster


def report(result: Result | str | Path, out: str | Path | None = None, *, progress: bool = True) -> Written:
    """Write one HTML file that works offline: equations, parameters, players, measures and methods.

    Args:
        result: A result or its folder.
        out: An .html file; by default report.html in the run folder.
        progress: Whether to show a progress bar.
    """
    run = open(result)
    path, _ = checked_file(out or run.path / "report.html", ("html", "htm"))
    if launched_rank() != 0:  # under mpirun, a script gets here on every rank
        return Written(path)
    names, model = chosen_species(run, None), run.scenario.model
    times = at_most(run.times, min(_MOST_FRAMES, max(_MOST_IMAGES // len(names), 2)))
    players: dict[str, list[dict[str, str]]] = {name: [] for name in names}
    measures = {}
    with Progress("Reporting", (len(times) + 1) * len(names), progress) as bar:
        for number, name in enumerate(names):
            for done, frame in enumerate(_frames(run, name, times), start=number * (len(times) + 1) + 1):
                players[name].append(frame)
                bar.update(done)
            measures[name] = _measure(run, name)
    pages = jinja2.Environment(
        loader=jinja2.PackageLoader("fem_ecology.views", "page"), autoescape=True, trim_blocks=True
    )
    page = pages.get_template("report.html").render(
        run=run,
        info=run.info,
        title=run.scenario.title or model.name or run.path.name,
        cautions=[*cautions(run), *_arrival_cautions(run)],
        players=players,
        measures=measures,
        equations=[(line, _typeset(line)) for line in equations(model)],
        parameters={name: _in_words(write_parameter(v, _file_name)) for name, v in model.parameters.items()},
        starts={name: str(species.initial) for name, species in model.species.items()},
        figures={kind: _figure(run, kind) for kind in _figure_kinds(run)},
        methods=methods_paragraph(run),
        scenario=read_text(folder.inside(run.path, folder.SCENARIO)),
    )
    with writing(path) as draft:
        draft.write_text(page, encoding="utf-8")
    return Written(path)


def _frames(run: Result, name: str, times: np.ndarray) -> Iterator[dict[str, str]]:
    """A player's images, each compressed to its share of the budget."""
    share = _PLAYER_BYTES / (len(times) * len(run.species))
    for t, pixels in zip(times, film(run, [name], times, inches=3.6, dpi=160), strict=True):
        image, quality = Image.fromarray(pixels), 85
        while len(data := _webp(image, quality=quality, method=2)) > share:
            if quality > 45:
                quality -= 20
            else:
                image = image.resize((image.width * 3 // 4, image.height * 3 // 4))
        yield {"label": style.time_label(t), "source": _address("image/webp", data)}


def _measure(run: Result, name: str) -> Any:
    """The measures of a species, or the reason why there are none."""
    from fem_ecology.analysis.measure import measure

    try:
        return measure(run, name)
    except InputError as error:
        return str(error)


def _arrival_cautions(run: Result) -> list[str]:
    from fem_ecology.analysis.measures.arrival import arrival_doubts
    from fem_ecology.analysis.measures.threshold import default_threshold

    return [
        f"In the map of the arrival of {name}: {doubt}"
        for name in (run.species if "arrival" in _figure_kinds(run) else ())
        for doubt in arrival_doubts(
            partial(read_field, run, name, mapped=True), run.times, default_threshold(run, name)
        )
    ]


def _figure_kinds(run: Result) -> list[str]:
    over_time = ["totals", "spacetime" if run.dimension == 1 else "arrival"]
    return ["landscape", *(over_time if len(run.times) > 1 else [])]


def _figure(run: Result, kind: str) -> str:
    picture = io.BytesIO()
    plot(run, kind=kind).savefig(picture, format="png", dpi=170)
    return _address("image/webp", _webp(Image.open(picture), quality=90, method=2))


def _typeset(line: str) -> str | None:
    """An equation as outlines, which look the same in every browser. None if it cannot be drawn."""
    if len(line) > _LONGEST_EQUATION:
        return None
    picture = io.BytesIO()
    with rc_context({"svg.fonttype": "path", "savefig.transparent": True}), warnings.catch_warnings():
        warnings.simplefilter("error", UserWarning)  # a letter that the font lacks
        try:
            font = FontProperties(size=14, math_fontfamily="stix")
            mathtext.math_to_image(rf"$\,{line}\,$", picture, prop=font, format="svg")
        except (ValueError, RecursionError, UserWarning):
            return None
    return _address("image/svg+xml", picture.getvalue())


def _in_words(value: object) -> str:
    """A parameter's entry in a scenario file, without the punctuation."""
    if isinstance(value, dict):
        return ", ".join(f"{key}: {_in_words(item)}" for key, item in value.items())
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(_in_words, value[:8]))}{', …' * (len(value) > 8)}]"
    return f"{value:.12g}" if isinstance(value, float) else str(value)


def _file_name(path: Path) -> str:
    return path.name


def _webp(image: Image.Image, **options: int) -> bytes:
    data = io.BytesIO()
    image.save(data, "WEBP", **options)
    return data.getvalue()


def _address(kind: str, data: bytes) -> str:
    return f"data:{kind};base64,{base64.b64encode(data).decode()}"
