"""The wavelength of a range that only fills up, and of one on narrow land."""

import numpy as np
import pytest
from pytest import approx

import fem_ecology as fe
from fem_ecology.analysis.measures.surface import Surface
from fem_ecology.analysis.measures.wavelength import dominant_wave
from fem_ecology.landscape.meshing import build_mesh
from tests.analysis.test_measure import measured

pytestmark = pytest.mark.usefixtures("pieces")


@pytest.mark.parametrize("foci", [[(20, 30), (55, 60)], [(20, 20), (55, 60), (60, 15), (15, 65)]])
def test_releases_that_fill_a_landscape_have_no_wavelength(foci, tmp_path):
    start = " + ".join(f"disc({x}, {y}, {3 - min(k, 1)})" for k, (x, y) in enumerate(foci))
    model = fe.Model({"u": fe.Species(diffusion=1, reaction="u*(1 - u)", initial=start)})
    result = fe.run(
        fe.Scenario(model, fe.rectangle(80, 80, cell_size=1), until=36, save_every=2),
        tmp_path,
        progress=False,
    )
    assert [fe.measure(result, t=t).wavelength for t in (6, 10, 32, 34, 36)] == [None] * 5


def test_striped_ground_that_is_still_filling_keeps_its_wavelength(tmp_path):
    reaction = "u*(1 - u/(1 + 0.5*cos(2*pi*x/10)))"
    model = fe.Model({"u": fe.Species(diffusion=1, reaction=reaction, initial=0.01)})
    scenario = fe.Scenario(model, fe.rectangle(80, 20, cell_size=1), until=8, save_every=0.5)
    result = fe.run(scenario, tmp_path, progress=False)
    assert [fe.measure(result, t=t, threshold=0.1).wavelength for t in (6, 7, 8)] == approx(
        [10] * 3, rel=0.02
    )


@pytest.mark.parametrize(
    ("width", "turn", "is_blurred"), [(4, 0, False), (4, np.pi / 2, False), (4, 0.8, True), (40, 0.8, False)]
)
def test_stripes_across_a_strip_are_read_rightly_or_with_a_note(width, turn, is_blurred):
    mesh = build_mesh(fe.rectangle(100, width, cell_size=0.8))
    turned = mesh.points @ [[np.cos(turn), np.sin(turn)], [-np.sin(turn), np.cos(turn)]]
    wave = dominant_wave(Surface(turned, mesh.cells), np.sin(2 * np.pi * mesh.points[:, 0] / 10 + 1))
    assert bool(wave.notes) == is_blurred == (wave.length != approx(10, rel=0.02))


def test_a_measurement_says_that_narrow_land_blurs_its_wavelength():
    found = measured(lambda x, y, t: 1 + np.sin(0.2 * x + 0.3 * y), fe.rectangle(100, 15, cell_size=1))
    assert "narrow for so long a wavelength" in repr(found)


def test_one_pulse_has_no_wavelength(tmp_path):
    species = {
        "S": fe.Species(reaction="-0.5*S*I", initial=1),
        "I": fe.Species(diffusion=0.5, reaction="0.5*S*I - 0.2*I", initial="0.001*box(0, 2)"),
    }
    epidemic = fe.Scenario(fe.Model(species), fe.interval(300, cell_size=0.5), until=120)
    measured = fe.measure(fe.run(epidemic, tmp_path / "out", progress=False), "I")
    assert (measured.regime, measured.wavelength) == ("rings", None)
