"""Pulses, scars and tight bends in a river, against the speed 2√(rD) - 1.5/t of a pulled front."""

import numpy as np
import pytest
import shapely
from pytest import approx

import fem_ecology as fe

pytestmark = pytest.mark.usefixtures("pieces")
_ALONG = np.linspace(0, 90, 361)
MEANDER = shapely.LineString(np.c_[_ALONG, 14 * np.sin(_ALONG / 5)]).buffer(1)


def measured(folder, frames, deaths="0", depletion=0):
    (path := folder / "river.geojson").write_text(shapely.to_geojson(MEANDER))
    species = {
        "u": fe.Species(diffusion=1, reaction=f"u*(1 - u - w - {deaths})", initial="disc(0, 0, 2)"),
        "w": fe.Species(reaction=f"{depletion}*u", initial=0),
    }
    river = fe.outline(path, crs="none", cell_size=0.5)
    scenario = fe.Scenario(fe.Model(species), river, until=70, save_every=70 / frames)
    return fe.measure(fe.run(scenario, folder / "out", progress=False), "u", threshold=0.3)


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
