import json

import numpy as np
import pytest
from PIL import Image

import fem_ecology as fe
from fem_ecology.views.maps import MapPainter
from tests.results import runs

FIELD = {"field": {"box": {"centre": [4, 2], "half_widths": [1, 1]}}}


@pytest.fixture(scope="module")
def plane(tmp_path_factory):
    landscape = fe.rectangle(8, 4, cell_size=0.25, unit="km", habitats=FIELD)
    return runs.finished(tmp_path_factory.mktemp("plane"), runs.scenario(landscape=landscape), range(9))


@pytest.fixture(scope="module")
def line(tmp_path_factory):
    landscape = fe.interval(8, cell_size=0.25, habitats={"$x_$": {"interval": [2, 5]}})
    return runs.finished(tmp_path_factory.mktemp("line"), runs.scenario(landscape=landscape))


def value_at(image, x, y):
    left, right, bottom, top = image.get_extent()
    rows, columns = image.get_array().shape
    return image.get_array()[
        int((y - bottom) / (top - bottom) * rows), int((x - left) / (right - left) * columns)
    ]


def test_snapshots_share_one_scale_and_show_the_right_values(plane):
    panels = [axes for axes in fe.plot(plane, species="v", grey=True).axes if axes.images]
    assert [axes.get_title() for axes in panels] == ["t = 2", "t = 4", "t = 6", "t = 8"]
    assert {axes.images[0].get_clim() for axes in panels} == {(0, 50)}
    assert panels[-1].get_xlabel() == "x (km)"
    assert value_at(panels[1].images[0], 6, 1) == pytest.approx(2 * (1 + 4 + 6 + 2), abs=0.1)
    assert panels[0].images[0].cmap(1.0) == (0, 0, 0, 1)


def test_the_coast_and_the_habitat_edges_lie_where_they_are(plane, monkeypatch):
    monkeypatch.setattr("fem_ecology.landscape.chunks._CHUNK", 50)
    axes = fe.plot(plane, species="u", times=0).axes[0]
    edge = np.vstack(axes.collections[0].get_segments())
    np.testing.assert_allclose(abs(edge - [4, 2]).max(axis=1), 1)

    centres = plane.points[plane.cells].mean(axis=1)
    ring = MapPainter(plane.points, plane.cells[abs(centres - [4, 2]).max(axis=1) > 1], pixels=80)
    assert np.nansum(np.hypot(*np.diff(ring._coast))) == pytest.approx(24 + 8)
    assert np.isnan(ring.image(plane.field("u"))).mean() == pytest.approx(4 / 32)


@pytest.mark.parametrize("cell_size", [0.5, 0.05])
def test_a_road_far_narrower_than_a_cell_is_drawn(cell_size, tmp_path):
    road = {"road": {"box": {"centre": [3, 2], "half_widths": [0.02, 3]}}}
    landscape = fe.rectangle(8, 4, cell_size=cell_size, habitats=road)
    result = runs.finished(tmp_path, runs.scenario(landscape=landscape), [0])
    edges = np.vstack(fe.plot(result, species="u").axes[0].collections[0].get_segments())
    assert np.unique(edges[:, 0].round(9)).tolist() == [2.98, 3.02]
    for drawn in (fe.plot(landscape), fe.plot(result, kind="landscape")):
        axes = drawn.axes[0]
        if axes.images:  # too many cells to draw
            assert axes.images[0].get_array().mean() == pytest.approx(0.04 / 8, rel=0.25)
        else:
            cells = axes.collections[0]
            corners = np.array([path.vertices[:3] for path in cells.get_paths()])[cells.get_array() == 1]
            assert abs(np.linalg.det(corners[:, 1:] - corners[:, :1])).sum() / 2 == pytest.approx(0.04 * 4)


def test_a_transect_marks_a_narrow_road(tmp_path):
    landscape = fe.interval(8, cell_size=1, habitats={"road": {"interval": [3, 3.1]}})
    axes = fe.plot(runs.finished(tmp_path, runs.scenario(landscape=landscape)), kind="profiles").axes[0]
    assert [line[0, 0] for line in axes.collections[0].get_segments()] == pytest.approx([3, 3.1])


def test_an_arrival_map_covers_the_whole_range(tmp_path):
    result = runs.finished(tmp_path)  # 1 + t + x + 2 y, until t = 4
    image = fe.plot(result, kind="arrival", species="u", threshold=17).axes[0].images[-1].get_array()
    assert image.count() / image.size == pytest.approx(4 / 32, rel=0.01)


def test_patches_are_drawn_between_their_rows():
    model = fe.Model({"u": fe.Species(reaction="cos(t)", initial=2)})
    run = fe.patches(fe.Scenario(model, until=28, save_every=7))
    times, drawn = fe.plot(run).axes[0].lines[0].get_data()
    assert run.times.tolist() == [0, 7, 14, 21, 28]
    assert np.interp(np.arange(28), times, drawn) == pytest.approx(2 + np.sin(np.arange(28)), abs=1e-3)


def test_an_arrival_map_shows_the_time_of_crossing(plane):
    image = fe.plot(plane, kind="arrival", species="u", threshold=12).axes[0].images[-1]
    assert value_at(image, 4, 1) == pytest.approx(12 - 1 - 4 - 2, abs=0.05)
    assert value_at(image, 0.5, 0.5) is np.ma.masked


def test_a_transect_gets_profiles_beside_a_space_time_diagram(line):
    profiles, diagram = line.plot(species="u").axes[:2]
    x, density = profiles.lines[-1].get_data()
    np.testing.assert_allclose(density, 5 + x)
    assert [segment[0, 0] for segment in profiles.collections[0].get_segments()] == [2, 5]
    np.testing.assert_allclose(diagram.images[0].get_array()[:, 0], 1 + line.times, atol=0.01)
    np.testing.assert_allclose(line.plot(kind="totals").axes[1].lines[0].get_ydata(), 16 * (5 + line.times))


@pytest.mark.parametrize(("suffix", "start"), [("png", b"\x89PNG"), ("PDF", b"%PDF"), ("svg", b"<?xml")])
def test_each_format_is_written_whatever_a_habitat_is_called(line, tmp_path, suffix, start):
    fe.plot(line.path, tmp_path / "new" / f"map.{suffix}", kind="landscape")
    assert (tmp_path / "new" / f"map.{suffix}").read_bytes().startswith(start)


def test_notebooks_get_pictures(line, plane):
    assert "At t = " in line._repr_html_() and "data:image/png;base64,iVBOR" in line._repr_html_()
    assert plane.scenario.landscape._repr_png_().startswith(b"\x89PNG")


def test_notebooks_get_the_figures_and_equations_too_and_titles_stay_text():
    scenario = fe.Scenario.load("fisher").set({"title": "<b>\n\n# bold"})
    equations, summary = scenario._repr_markdown_().split("\n\n", 1)
    assert equations.startswith(r"$$\dfrac{\partial u}") and "Until t = " in summary
    assert all(line.startswith("    ") for line in summary.splitlines() if line)
    page = fe.analyse(scenario)._repr_html_()
    assert "linear speed 2" in page and "base64,iVBOR" in page and "<b>" not in page


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"kind": "total"}, "Did you mean 'totals'"),
        ({"kind": "spacetime"}, "for a transect"),
        ({"kind": "totals", "times": [1]}, "unknown option 'times'"),
        ({"gray": True}, "Did you mean 'grey'"),
        ({"times": [1.5]}, "nearest: 1 and 2"),
        ({"limits": (2, 1)}, "a lower and a higher"),
        ({"out": "picture.bmp"}, ".png or .pdf or .svg"),
    ],
)
def test_mistakes_are_named(plane, options, message):
    with pytest.raises(fe.InputError, match=message):
        fe.plot(plane, **options)


def test_the_command_draws_a_surface_without_a_display(plane, cli, monkeypatch):
    monkeypatch.delenv("DISPLAY", raising=False)
    done = cli("plot", plane.path, "--kind", "surface", "--species", "u", "--json")
    assert (done.returncode, done.stderr) == (0, "")
    red, _, blue = np.moveaxis(
        np.asarray(Image.open(json.loads(done.stdout)["path"]).convert("RGB"), int), 2, 0
    )
    half = red.shape[1] // 2
    assert (blue - red)[:, :half].mean() > (blue - red)[
        :, half:
    ].mean() + 5  # from blue on the left to yellow


def test_under_mpirun_only_the_first_rank_writes(line, tmp_path, monkeypatch):
    monkeypatch.setenv("PMI_RANK", "1")
    for write, name in ((fe.plot, "a.png"), (fe.animate, "a.mp4"), (fe.report, "a.html")):
        write(line, tmp_path / name)
    assert not list(tmp_path.iterdir())
