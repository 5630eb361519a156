"""Pulses, scars and tight bends in a river, against the speed 2√(rD) - 1.5/t of a pulled front."""

import re

import numpy as np
import pytest
import shapely
from pytest import approx

import fem_ecology as fe

pytestmark = pytest.mark.usefixtures("pieces")
_ALONG = np.linspace(0, 90, 361)
MEANDER = shapely.LineString(np.c_[_ALONG, 14 * np.sin(_ALONG / 5)]).buffer(1)


def in_the_river(folder, species, until, frames, shape=MEANDER):
    (path := folder / "river.geojson").write_text(shapely.to_geojson(shape))
    river = fe.outline(path, crs="none", cell_size=0.5)
    scenario = fe.Scenario(fe.Model(species), river, until=until, save_every=until / frames)
    return fe.run(scenario, folder / "out", progress=False)


def epidemic(start, regrowth=0, **movement):
    return {
        "u": fe.Species(diffusion=1, reaction="u*(2*s - 1)", initial=f"0.3*{start}", **movement),
        "s": fe.Species(reaction=f"{regrowth}*s*(1 - s) - 2*u*s", initial=1),
    }


def measured(folder, frames, deaths="0", depletion=0):
    species = {
        "u": fe.Species(diffusion=1, reaction=f"u*(1 - u - w - {deaths})", initial="disc(0, 0, 2)"),
        "w": fe.Species(reaction=f"{depletion}*u", initial=0),
    }
    return fe.measure(in_the_river(folder, species, 70, frames), "u", threshold=0.3)


@pytest.mark.parametrize(
    "wake",
    [{}, {"depletion": 0.08}, {"depletion": 0.3}, {"deaths": "5*(t > 35)*(t < 55)*disc(15.7, 0, 6)"}],
    ids=["plain", "wide pulse", "narrow pulse", "scar that heals"],
)
def test_what_happens_behind_a_pulled_front_does_not_change_its_speed(wake, tmp_path):
    found = measured(tmp_path, 50, **wake)
    assert found.speed_between[1] == 70
    assert found.speed == approx(2 - 1.5 / np.mean(found.speed_between), rel=0.02)
    assert "bends" not in "".join(found.notes)


@pytest.mark.parametrize("depletion", [0, 0.3])
def test_frames_that_miss_the_bends_are_pointed_out(depletion, tmp_path):
    found = measured(tmp_path, 7, depletion=depletion)
    assert found.speed < 1.9
    assert "rounds bends between two frames" in "".join(found.notes)


def test_later_outbreaks_do_not_change_the_speed_of_the_first(tmp_path):
    result = in_the_river(tmp_path, epidemic("disc(0, 0, 2)", regrowth=0.15), 70, 70)
    for found in (fe.measure(result, "u", t=t) for t in (49, 70)):
        assert found.speed == approx(2 - 1.5 / np.mean(found.speed_between), rel=0.03)


def test_a_slower_return_after_a_cull_has_its_own_speed(tmp_path):
    reaction = "u*(1 - 0.75*(t > 35) - u) - 15*u*(t > 35)*(t < 38)*(1 - disc(0, 0, 10))"
    species = {"u": fe.Species(diffusion=1, reaction=reaction, initial="disc(0, 0, 2)")}
    result = in_the_river(tmp_path, species, 112, 40)
    for found in (fe.measure(result, t=t) for t in (84, 112)):
        assert found.speed == approx(1 - 3 / (np.mean(found.speed_between) - 38), rel=0.05)
    meanwhile = fe.measure(result, t=42)
    assert meanwhile.speed_between[1] < 38
    assert "Since then the range has lost" in "".join(meanwhile.notes)


def test_two_pulses_in_a_current_are_both_given(tmp_path):
    strip = fe.rectangle(120, 8, cell_size=0.7, periodic=["x"])
    model = fe.Model(epidemic("disc(100, 4, 3)", velocity=[1, 0]))
    result = fe.run(fe.Scenario(model, strip, until=21, save_every=1.5), tmp_path, progress=False)
    (note,) = (one for one in fe.measure(result, "u").notes if "median" in one)
    assert [*map(float, re.findall(r"\d(?:\.\d+)?", note))] == approx([1, 3], abs=0.15)


def test_a_range_that_follows_its_climate_is_not_timed_by_a_peninsula(shared_data, tmp_path):
    habitat = "where(t < 5, disc(lonlat(-1, 51.2), 70), abs(y + 330 - 3.5*t) < 84)"
    moth = fe.Species(diffusion=49, reaction=f"u*(2*{habitat} - 1 - u)", initial="disc(lonlat(-1, 51.2), 35)")
    britain = fe.outline(shared_data / "great_britain.geojson", cell_size=7)
    scenario = fe.Scenario(fe.Model({"u": moth}), britain, until=400 / 3, save_every=40 / 3)
    assert fe.measure(fe.run(scenario, tmp_path, progress=False)).speed == approx(3.5, rel=0.05)


def test_a_front_in_a_bend_is_not_timed_from_the_empty_river_ahead(tmp_path):
    """A pushed front has the speed √(2k)(1/2 - a)."""
    species = {"u": fe.Species(diffusion=1, reaction="4*u*(1 - u)*(u - 0.3)", initial="disc(0, 0, 5)")}
    along = np.linspace(0, 120, 481)
    result = in_the_river(
        tmp_path, species, 88, 22, shapely.LineString(np.c_[along, 14 * np.sin(along / 5)]).buffer(1)
    )
    for t in (84, 88):
        assert fe.measure(result, t=t).speed == approx(0.2 * 8**0.5, rel=0.1)


def test_outbreaks_that_follow_each_other_down_a_valley_have_the_speed_of_the_first(tmp_path):
    valley = shapely.LineString(np.c_[2 * _ALONG, 15 * np.sin(_ALONG / 7.5)]).buffer(4)
    (path := tmp_path / "valley.geojson").write_text(shapely.to_geojson(valley))
    model, land = (
        fe.Model(epidemic("disc(0, 0, 3)", regrowth=0.15)),
        fe.outline(path, crs="none", cell_size=0.7),
    )
    result = fe.run(fe.Scenario(model, land, until=70, save_every=0.7), tmp_path / "out", progress=False)
    for t in (63, 66.5, 70):
        assert fe.measure(result, "u", t=t).speed == approx(2, rel=0.05)


def test_a_host_retreats_round_bends_as_fast_as_its_disease_advances(tmp_path):
    result = in_the_river(tmp_path, epidemic("disc(0, 0, 2)"), 70, 70)
    for found in (fe.measure(result, "s", t=t) for t in (45, 70)):
        assert -found.speed == approx(2 - 1.5 / np.mean(found.speed_between), rel=0.04)
