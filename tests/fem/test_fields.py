import math

import numpy as np
import pytest

import fem_ecology as fe
from fem_ecology.fem.space import Space
from fem_ecology.start import initial_state


@pytest.fixture(scope="module")
def square():
    return Space(fe.rectangle(20, 20, cell_size=1))


def start(initial, space, seed=0):
    model = fe.Model({"u": fe.Species(initial=initial), "v": fe.Species(initial=initial)})
    return initial_state(fe.Scenario(model, space.landscape, seed=seed), space)


@pytest.mark.parametrize(
    ("initial", "amount"),
    [
        ("5*box(10.2, 9.7, 3.3, 2.1)", 5 * 6.6 * 4.2),
        ("disc(7.3, 8.1, 4)", 16 * math.pi),
        ("2*disc(7.3, 8.1, 0.001)", 2e-6 * math.pi),
        ("box(0, 0, 0.1, 0.2)", 0.02),
        ("disc(7, 8, 0.3)*(1 - box(7, 8, 0.1, 0.1))", 0.09 * math.pi - 0.04),
        ("max(box(5, 5, 1, 1), box(6, 5, 1, 1))", 6),
        ("x*disc(7.3, 8.1, 0.2)", 7.3 * 0.04 * math.pi),
    ],
)
def test_an_indicator_puts_the_right_amount(initial, amount, square):
    assert square.integrals(start(initial, square))[0] == pytest.approx(amount, rel=1e-3)


def test_a_stretch_shorter_than_a_cell():
    line = Space(fe.interval(10, cell_size=1))
    assert line.integrals(start("3*box(4.3, 0.01)", line))[0] == pytest.approx(0.06)


@pytest.mark.parametrize(("initial", "amount"), [("box(0, 2)", 2), ("box(5, 1)", 2), ("box(5.5, 0.5)", 1)])
def test_a_stretch_that_ends_on_nodes(initial, amount):
    line = Space(fe.interval(10, cell_size=1))
    assert line.integrals(start(initial, line))[0] == pytest.approx(amount)


def test_each_random_is_a_draw_of_its_own(square):
    u, v = start("random()", square)
    assert abs(u.mean() - 0.5) < 0.05
    assert abs(np.corrcoef(u, v)[0, 1]) < 0.15
    assert abs(np.corrcoef(u, start("random()", square, seed=1)[0])[0, 1]) < 0.15
    assert start("1 + random() - random()", square).var() == pytest.approx(1 / 6, rel=0.15)


@pytest.mark.parametrize(
    ("initial", "advice"),
    [
        ("disc(50, 50, 3)", "outside the landscape"),
        ("x - 3", "negative"),
        ("1/x", "not a finite number at x = 0"),
        ("box(3, 1)", "half_height"),
        ("disc(5, 5, 0)", "no area"),
        ({"default": 0, "wood": 1}, "unknown habitat 'wood'"),
    ],
)
def test_a_bad_start_is_refused(initial, advice, square):
    with pytest.raises(fe.InputError, match=f"species.u.initial: .*{advice}"):
        start(initial, square)


@pytest.mark.parametrize("cell_size", [1, 0.7])
def test_a_comparison_along_the_edge_of_a_habitat_gives_the_right_amount(cell_size, tmp_path):
    wood = {"wood": {"box": {"centre": [15, 5], "half_widths": [5, 5]}}}
    land, levels = fe.rectangle(20, 10, cell_size=cell_size, habitats=wood), {"default": 0.2, "wood": 1.8}
    species = {
        "sown": fe.Species(diffusion=1, initial="K*(x < 10)"),
        "culled": fe.Species(diffusion=1, preference="K", initial="K"),
    }
    events = [{"at": 1, "set": {"culled": "where(x < 10, 0.5*culled, culled)"}}]
    scenario = fe.Scenario(fe.Model(species, {"K": levels}), land, until=1, events=events)
    totals = fe.run(scenario, tmp_path, progress=False).totals.iloc[-1]
    assert (totals.sown, totals.culled) == pytest.approx((20, 190), rel=1e-6)
