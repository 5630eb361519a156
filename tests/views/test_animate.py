import tracemalloc

import imageio_ffmpeg
import numpy as np
import pytest
from PIL import Image, ImageSequence

import fem_ecology as fe
from tests.results import runs


def uniform(points, t, row):
    return np.full(len(points), float(t))


def frames_of(movie):
    if movie.suffix == ".gif":
        return [np.asarray(frame.convert("RGB")) for frame in ImageSequence.Iterator(Image.open(movie))]
    reader = imageio_ffmpeg.read_frames(str(movie))
    width, height = next(reader)["size"]
    return [np.frombuffer(frame, np.uint8).reshape(height, width, 3) for frame in reader]


@pytest.mark.parametrize("name", ["a movie.mp4", "-50%d.gif"])
def test_every_frame_is_shown_on_one_scale(tmp_path, monkeypatch, name):
    monkeypatch.chdir(tmp_path)
    movie = runs.finished(tmp_path / "out", field=uniform).animate("u", name, grey=True).path
    greys = [frame[len(frame) // 2, frame.shape[1] // 2].mean() for frame in frames_of(movie.absolute())]
    np.testing.assert_allclose(greys, np.linspace(255, 0, 5), atol=4)


@pytest.mark.usefixtures("steady_heap")
def test_memory_does_not_grow_with_the_frames(tmp_path):
    result = runs.finished(tmp_path / "out", runs.scenario(1, names=["u"]), range(80))
    fe.plot(result, kind="totals")  # loads the fonts
    tracemalloc.start()
    movie = fe.animate(result).path
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    frames = frames_of(movie)
    assert len(frames) == 80 and peak < 15 * frames[0].nbytes


def test_a_failure_leaves_no_movie(tmp_path):
    result = runs.finished(tmp_path / "out", runs.scenario(1))
    (result.path / "data/frame_000003.h5").unlink()
    with pytest.raises(fe.InputError, match="frame_000003"):
        fe.animate(result)
    assert not list(result.path.glob("*.draft")) and not (result.path / "movie.mp4").exists()
