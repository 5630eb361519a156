"""Larvae in a current that changes with the season, against finite volumes that never subtract."""

import numpy as np
import pytest
from pytest import approx
from scipy import sparse

import fem_ecology as fe

LENGTH, REEF = 12, (3, 8)


def on_a_reef(speed, swing, D, h, fecundity=100):
    larva = fe.Species(
        diffusion=D,
        velocity=[f"{speed}*(1 + {swing}*cos(2*pi*t))"],
        reaction=f"{fecundity}*adult - 12*larva",
        boundary={"right": {"outflow": True}},
    )
    adult = fe.Species(reaction=f"{10 / fecundity}*rock*larva - 0.2*adult - adult^2")
    river = fe.interval(LENGTH, cell_size=h, habitats={"reef": {"interval": [*REEF]}})
    model = fe.Model({"larva": larva, "adult": adult}, {"rock": {"default": 0, "reef": 1}})
    return fe.persist(fe.Scenario(model, river), "adult")


def by_positive_sums(speed, swing, D, h, slices=160):
    """Each entry of the year's matrix is then accurate, however small."""
    x = np.arange(0, LENGTH + h / 2, h)
    widths, one = np.where((x == 0) | (x == x[-1]), h / 2, h), sparse.eye_array(len(x))
    rock = sparse.diags_array(np.diff(np.clip([x - h / 2, x + h / 2], *REEF), axis=0)[0] / h)
    year = np.eye(2 * len(x))
    for v in speed * (1 + swing * np.cos(2 * np.pi * (np.arange(slices) + 0.5) / slices)):
        up = max(D / h - v / 2, 0)
        leaving = np.r_[up + v, np.full(len(x) - 2, 2 * up + v), up + v]
        flow = sparse.diags_array(
            [(up + v) / widths[1:], -leaving / widths, up / widths[:-1]], offsets=[-1, 0, 1]
        )
        rates = sparse.block_array([[flow - 12 * one, 100 * one], [0.1 * rock, -0.2 * one]]) / slices
        fastest = -rates.diagonal().min()
        positive, term = (rates + fastest * sparse.eye_array(len(year))).tocsr(), year
        for order in range(1, int(10 + 3 * fastest)):
            year = year + (term := positive @ term / order)
        year *= np.exp(-fastest)
    power = year
    for _ in range(25):
        power = power @ power
        power = np.where(power > 1e-150 * power.max(), power / power.max(), 0)
    return np.log((year @ power).sum() / power.sum())


@pytest.mark.parametrize(
    ("case", "fecundity"),
    [((50, 1, 1, 0.25), 100), ((20, 0.5, 1, 0.1), 1e6), ((5, 0.5, 0.1, 0.2), 100)],
    ids=["slack-season", "fine-cells", "never-upstream"],
)
def test_the_growth_rate(case, fecundity):
    assert on_a_reef(*case, fecundity).growth_rate == approx(by_positive_sums(*case), abs=1e-4)


def test_added_diffusion_is_warned_of_as_in_a_steady_current():
    # Upwinding adds vh/2 - D to D.
    assert "adds diffusion worth 90% of the movement of 'larva'" in on_a_reef(20, 0.01, 1, 1).warnings[0]


def in_a_channel(velocity, growth, length, cell_size):
    u = fe.Species(
        diffusion=1, velocity=[velocity], reaction=f"u*({growth} - u)", boundary={"all": {"value": 0}}
    )
    return fe.Scenario(fe.Model({"u": u}), fe.interval(length, cell_size=cell_size))


def test_a_brief_flood_is_enough_for_that_warning():
    found = fe.persist(in_a_channel("120*exp(100*(cos(2*pi*t) - 1))", 1.1, 30, 0.5), period=1)
    assert "adds diffusion" in " ".join(found.warnings)


def test_a_faint_current_changes_little_though_the_halves_are_good_in_turn():
    """With u = w exp(vx/2D), the current becomes a loss of v²/4D."""
    growth = "7 + 100*cos(2*pi*t)*(1 - x/8)"
    still, moving = (fe.persist(in_a_channel(v, growth, 16, 0.125)).growth_rate for v in (0, 0.5))
    assert moving == approx(still - 0.5**2 / 4, abs=2e-3)


def test_a_flood_on_coarse_cells_is_warned_of_whatever_its_month():
    def warnings(month):
        flood = f"10*(cos(2*pi*(t - {month})/12) > 0.956)"
        fish = fe.Species(diffusion=1, velocity=[flood], reaction="u*(1 - 0.1*(x - 30)^2)")
        return fe.persist(fe.Scenario(fe.Model({"u": fish}), fe.interval(60, cell_size=0.19))).warnings

    assert warnings(0) == warnings(2)
    assert "wash 'u' out" in warnings(2)[0]
