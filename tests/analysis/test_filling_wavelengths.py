"""The wavelength of a range that only fills up."""

import pytest
from pytest import approx

import fem_ecology as fe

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
