"""What is read off a run for a habitat, a place or a pixel."""

import json

import numpy as np
import pandas as pd
import pytest
import rasterio
from pytest import approx

import fem_ecology as fe
from fem_ecology.views.methods import methods_paragraph
from tests.results import runs

HEDGE = {"wood": {"box": {"centre": [15, 10], "half_widths": [1, 8]}}}


def run(folder, landscape, until, save_every, **species):
    scenario = fe.Scenario(
        fe.Model({"u": fe.Species(**species)}), landscape, until=until, save_every=save_every
    )
    return fe.run(scenario, folder, progress=False)


@pytest.mark.usefixtures("pieces")
@pytest.mark.parametrize(
    ("ratio", "keys"),
    [
        (1, {"diffusion": 1}),
        (5, {"diffusion": 1, "preference": {"default": 1, "wood": 5}}),
        (4, {"diffusion": {"default": 2, "wood": 0.5}, "movement": "ecological"}),
    ],
)
def test_the_totals_by_habitat_follow_the_preference(ratio, keys, tmp_path):
    result = run(tmp_path, fe.rectangle(30, 20, cell_size=2, habitats=HEDGE), 2000, 1000, initial=1, **keys)
    found, level = fe.measure(result), 600 / (568 + 32 * ratio)
    assert found.habitat_totals == approx({"default": 568 * level, "wood": 32 * ratio * level}, rel=1e-3)
    assert any("gathers" in note for note in found.notes) == (ratio > 1)
    assert fe.measure(result, t=0).habitat_totals == approx({"default": 568, "wood": 32})


@pytest.mark.parametrize("diffusion", [0, 1])
def test_a_preference_that_has_not_yet_acted_gathers_nothing(diffusion, tmp_path):
    u = fe.Species(diffusion=diffusion, initial=1, preference={"default": 1, "wood": "p"})
    scenario = fe.Scenario(
        fe.Model({"u": u}, {"p": 1 if diffusion else 3}),
        fe.rectangle(30, 20, cell_size=2, habitats=HEDGE),
        until=2,
        save_every=1,
        events=[{"at": 1, "set": {"p": 5}}],
    )
    result = fe.run(scenario, tmp_path, progress=False)
    assert fe.measure(result, t=1).habitat_totals == approx({"default": 568, "wood": 32})
    assert result.sample("u", [[15, 10]], t=1) == approx([1])


@pytest.mark.parametrize(("outside", "cell_size"), [(0, 2), (0, 0.5), (0.95, 2)])
def test_totals_that_a_sharp_border_blurs_are_said_to_be(outside, cell_size, tmp_path):
    landscape = fe.rectangle(30, 20, cell_size=cell_size, habitats=HEDGE)
    found = fe.measure(run(tmp_path, landscape, 1, 1, initial={"default": outside, "wood": 1}))
    assert ("blurs" in "".join(found.notes)) == (found.habitat_totals["wood"] < 0.9 * 32) == (outside == 0)


@pytest.mark.parametrize(("save_every", "is_sparse"), [(20, True), (1, False)])
def test_sparse_frames_are_told_wherever_arrivals_are_given(save_every, is_sparse, tmp_path, capsys):
    keys = {"diffusion": 1, "reaction": "u*(1 - u)", "initial": "disc(15, 15, 2)"}
    result, words = (
        run(tmp_path, fe.rectangle(30, 30, cell_size=1), 20, save_every, **keys),
        "between two frames",
    )
    assert (words in "".join(fe.measure(result, points=[(20, 15)]).notes)) == is_sparse
    fe.export(result, kind="arrival")
    assert (words in capsys.readouterr().err) == is_sparse
    assert (words in fe.report(result, progress=False).path.read_text()) == is_sparse


def test_a_map_of_arrivals_covers_the_whole_range(tmp_path):
    result = runs.finished(tmp_path)  # 1 + t + x + 2 y, until t = 4
    written = fe.export(
        result, tmp_path / "a.tif", kind="arrival", species="u", threshold=12.01, pixel_size=0.1
    )
    x, y = np.meshgrid(np.arange(0.05, 8, 0.1), np.arange(3.95, 0, -0.1))
    exact = np.maximum(11.01 - x - 2 * y, 0)
    with rasterio.open(written.path) as file:
        assert file.read(1) == approx(np.where(exact < 4, exact, np.nan), abs=1e-5, nan_ok=True)
        assert "12.01" in file.tags(1)["long_name"]
    assert written.to_dict()["thresholds"] == {"u": 12.01}


def test_an_edge_across_a_periodic_side_is_centred_there(tmp_path):
    def field(points, t, row):
        return np.hypot((points[:, 0] - 1 + 10) % 20 - 10, points[:, 1] - 6) if row else 4 + 0 * points[:, 0]

    scenario = runs.scenario(landscape=fe.rectangle(20, 12, cell_size=0.5, periodic=["x"]))
    edge = fe.measure(runs.finished(tmp_path, scenario, field=field), "v", against="u").edge
    assert edge["centre"] == approx([1, 6], abs=0.02)


def test_places_may_be_negative_or_in_a_table(tmp_path, cli):
    result = runs.finished(tmp_path, runs.scenario(landscape=fe.disc(8, cell_size=1)))
    typed = json.loads(
        cli("measure", tmp_path, "--species", "u", "--points", "-1,2", "-.5,-1", "--json").stdout
    )
    tabled = fe.measure(result, "u", points=pd.DataFrame({"y": [2, -1], "x": [-1, -0.5]}))
    for series in (typed["series"], tabled.series):
        assert [one["density"][-1] for one in series] == approx([8, 2.5])


@pytest.mark.parametrize(
    ("periodic", "boundary", "words"),
    [
        ([], {"all": {"value": 0}}, "On the whole boundary, u had a fixed density of 0. The"),
        (["y"], {}, "periodic along y. Otherwise no flux"),
        ([], {"all": {"value": 0}, "left": {"loss": 1}}, "of density. On the rest of the boundary, u had"),
    ],
)
def test_the_methods_say_what_held_at_each_side(periodic, boundary, words, tmp_path):
    landscape = fe.rectangle(6, 6, cell_size=1, periodic=periodic)
    assert words in methods_paragraph(
        run(tmp_path, landscape, 1, 1, diffusion=1, initial=1, boundary=boundary)
    )
