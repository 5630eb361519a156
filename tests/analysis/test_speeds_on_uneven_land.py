"""The speed of a front over poor ground and along hedges, and the notes on it."""

import re

import numpy as np
import pytest
from pytest import approx

import fem_ecology as fe

pytestmark = pytest.mark.usefixtures("pieces")


@pytest.mark.parametrize(("period", "capacity"), [(40, 0.2), (60, 0.05), (25, 0.4)])
def test_a_threshold_line_that_leaps_over_poor_land_comes_with_the_pace_of_the_tail(
    period, capacity, tmp_path
):
    """Growth when rare is 1 everywhere, so the invasion's speed is near 2 - 1.5/t."""
    reaction = f"u*(1 - u/where(sin(2*pi*x/{period}) > 0, 1, {capacity}))"
    model = fe.Model({"u": fe.Species(diffusion=1, reaction=reaction, initial="x < 5")})
    scenario = fe.Scenario(model, fe.interval(200, cell_size=0.4), until=60, save_every=10)
    result, told = fe.run(scenario, tmp_path, progress=False), 0
    for t in (30, 40, 50, 60):
        found = fe.measure(result, threshold=0.5, t=t)
        other = re.search(r"depends on the threshold.* it is ([\d.]+)\. ", str(found))
        told += bool(other)
        assert (float(other[1]) if other else found.speed) == approx(1.97, rel=0.03 if other else 0.12)
    assert told


def two_hedges(gap, mortality, start, folder, until):
    reaction = f"u*(where(abs(abs(y - 25) - {gap / 2 + 2}) < 2, 1, -{mortality}) - u)"
    species = fe.Species(diffusion=1, reaction=reaction, initial=f"disc({start}, {27 + gap / 2}, 2)")
    scenario = fe.Scenario(
        fe.Model({"u": species}), fe.rectangle(100, 50, cell_size=0.6), until=until, save_every=2
    )
    return fe.run(scenario, folder, progress=False)


def test_a_second_hedge_that_catches_up_is_not_the_head(tmp_path):
    result = two_hedges(8, 0.5, 5, tmp_path, until=36)
    axis = np.c_[np.linspace(0, 100, 2001), np.full(2001, 31)]
    for t in (28, 32, 36):
        found = fe.measure(result, t=t)
        heads = [axis[result.sample("u", axis, t) > found.threshold, 0].max() for t in found.speed_between]
        assert found.speed == approx(np.diff(heads)[0] / np.diff(found.speed_between)[0], rel=0.03)


def test_the_creep_of_banks_after_the_head_has_arrived_is_not_passed_off_as_the_invasion(tmp_path):
    result = two_hedges(4, 0.1, 40, tmp_path, until=56)
    found = fe.measure(result)
    when = re.search(r"reached the end of the landscape after t = (\d+)", str(found))
    assert found.speed < 0.3
    assert fe.measure(result, t=int(when[1])).speed == approx(1.65, rel=0.08)


def test_the_head_in_a_curved_hedge_is_timed_beyond_a_gate(tmp_path):
    """The gate breaks the range, and the hedge bends back towards the origin."""
    hedge = "(abs(sqrt((x - 29)^2 + (y - 29)^2) - 25) < 2)*(1 - (x > 29)*(abs(y - 29) < 1.5))"
    reaction = f"u*(where({hedge}*max(x > 27, y > 29), 1, -0.5) - u)"
    model = fe.Model({"u": fe.Species(diffusion=1, reaction=reaction, initial="disc(29, 4, 2)")})
    scenario = fe.Scenario(model, fe.rectangle(58, 58, cell_size=0.6), until=56, save_every=2)
    result = fe.run(scenario, tmp_path, progress=False)
    angles = np.linspace(-np.pi / 2, np.pi, 2001)
    axis = 29 + 25 * np.c_[np.cos(angles), np.sin(angles)]
    for t in (52, 56):
        found = fe.measure(result, t=t)
        heads = [
            25 * angles[result.sample("u", axis, t) > found.threshold].max() for t in found.speed_between
        ]
        assert found.speed == approx(np.diff(heads)[0] / np.diff(found.speed_between)[0], rel=0.03)
