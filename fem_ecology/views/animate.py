"""`animate`: a result as a movie."""

import itertools
import subprocess
import tempfile
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

import numpy as np

from fem_ecology.errors import InputError, SolverError, launched_rank
from fem_ecology.progress import Progress
from fem_ecology.results.outputs import Written, checked_file, writing
from fem_ecology.results.result import Result, open
from fem_ecology.views.choices import Limits, Names, chosen_species
from fem_ecology.views.film import film

_ENCODING = {
    # Players need even sides and this pixel format.
    "mp4": "-vf pad=ceil(iw/2)*2:ceil(ih/2)*2:color=white -c:v libx264 -preset veryfast -crf 18 "
    "-pix_fmt yuv420p -movflags +faststart",
    # One palette for the whole movie would keep every frame in memory.
    "gif": "-vf split[a][b];[a]palettegen=stats_mode=single[p];[b][p]paletteuse=new=1:dither=none",
}


def animate(
    result: Result | str | Path,
    out: str | Path | None = None,
    *,
    species: Names = None,
    fps: float | None = None,
    limits: Limits = None,
    grey: bool = False,
    progress: bool = True,
) -> Written:
    """Write every saved frame as a movie, in constant memory and without a display.

    Args:
        result: A result or its folder.
        out: An .mp4 or .gif file; by default movie.mp4 in the run folder.
        species: A name or several; by default all, side by side.
        fps: Frames a second. By default from 5 to 25, so that the movie takes about ten seconds.
        limits: The ends of the scale of density, which is the same in every frame.
        grey: Greyscale, in which dense is dark.
        progress: Whether to show a progress bar.
    """
    run = open(result)
    path, kind = checked_file(out or run.path / "movie.mp4", tuple(_ENCODING))
    if launched_rank() != 0:  # under mpirun, a script gets here on every rank
        return Written(path)
    names = chosen_species(run, species)
    if fps is None:
        fps = min(max(len(run.times) // 10, 5), 25)
    if not 0.1 <= fps <= 100:
        raise InputError(f"fps: expected from 0.1 to 100 frames a second, not {fps:g}.")
    images = film(run, names, run.times, limits=limits, grey=grey, dpi=150 if kind == "mp4" else 100)
    with Progress("Animating", len(run.times), progress) as bar, writing(path) as draft:
        _encode(images, draft, kind, fps, bar)
    return Written(path)


def _encode(images: Iterator[np.ndarray], path: Path, kind: str, fps: float, bar: Progress) -> None:
    """Pipe the images to FFmpeg. Unlike imageio's own writer, this notices when it fails."""
    from imageio_ffmpeg import get_ffmpeg_exe

    try:
        ffmpeg = get_ffmpeg_exe()
    except RuntimeError:
        raise SolverError("Movies need FFmpeg, which was not found. Install the package ffmpeg.") from None
    first = next(images)
    source = f"-f rawvideo -pix_fmt rgb24 -s {first.shape[1]}x{first.shape[0]} -r {fps} -i pipe:0"
    command = [ffmpeg, *f"-v error -xerror {source} {_ENCODING[kind]} -f {kind}".split(), f"file:{path}"]
    with tempfile.TemporaryFile() as log:
        with (
            suppress(BrokenPipeError),
            subprocess.Popen(command, stdin=subprocess.PIPE, stderr=log) as encoder,
        ):
            assert encoder.stdin
            for done, image in enumerate(itertools.chain([first], images), start=1):
                encoder.stdin.write(image.tobytes())
                bar.update(done)
        if encoder.returncode:
            log.seek(0)
            raise SolverError(
                f"FFmpeg could not write the movie: {log.read().decode(errors='replace')[-400:]}"
            )
