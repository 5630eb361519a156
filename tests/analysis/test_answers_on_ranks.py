"""The commands `persist`, `steady` and `continue` answer on two ranks as the functions do on one."""

import json

import numpy as np
import pytest

import fem_ecology as fe

POND = """
[parameters]
h = 0.05
r = { default = 1, weed = 2 }
[species.u]
diffusion = 1
velocity = [0.3, 0]
reaction = "r*u*(1 - u) - h*u/(0.2 + u)"
initial = 1
boundary = { right = { value = 0 } }
[landscape]
rectangle = [5, 2]
cell_size = 0.5
habitats.weed.disc = { centre = [2, 1], radius = 0.7 }
"""


@pytest.fixture
def pond(tmp_path):
    (tmp_path / "pond.toml").write_text(POND)
    return tmp_path / "pond.toml"


def answer(cli, *words):
    done = cli(*words, "--json", ranks=2)
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout)


def test_persist(cli, pond, tmp_path):
    seasons = "1 + x*sin(t)/20"
    one = fe.persist(fe.Scenario.load(pond).set({"r.default": seasons}))
    two = answer(cli, "persist", pond, "--species", "u", "--set", f"r.default={seasons}", "--out", tmp_path)
    assert two["growth_rate"] == pytest.approx(one.growth_rate, abs=1e-6)
    maps = np.loadtxt(tmp_path / "map.csv", delimiter=",", skiprows=1)[:, -2:].T
    assert maps == pytest.approx(np.array([one.density, one.sensitivity]), abs=1e-5)


@pytest.mark.parametrize("current", ["0.3", "sin(t)"])
def test_persist_of_two_stages_in_seasons(current, cli, pond):
    adults = POND.replace("[0.3,", f'["{current}",').replace("r*u*(1 - u)", "seed*(1 + sin(t - x)) - u")
    pond.write_text(adults + '[species.seed]\nreaction = "r*u - seed"')
    two = answer(cli, "persist", pond, "--species", "u")
    assert two["growth_rate"] == pytest.approx(fe.persist(pond, "u").growth_rate, abs=1e-6)


def test_seasonal_movement_leaves_an_even_growth_rate_alone(cli, tmp_path):
    """Uneven cells give some nodes a neighbour whose place on the next rank is the same as their own."""
    (tmp_path / "even.toml").write_text(
        '[species.u]\ndiffusion = "1 + 0.5*sin(2*pi*t)"\nreaction = "u*(cos(2*pi*t) - 0.1 - u)"\n'
        "[landscape]\nrectangle = [40, 20]\ncell_size = 4\n"
        "habitats.wood = { disc = { centre = [20, 10], radius = 2 }, cell_size = 0.2 }"
    )
    assert answer(cli, "persist", tmp_path / "even.toml")["growth_rate"] == pytest.approx(-0.1, abs=1e-6)


def test_steady(cli, pond, tmp_path):
    one, two = fe.steady(pond), answer(cli, "steady", pond, "--out", tmp_path / "out")
    assert (two["totals"], two["stable"]) == (pytest.approx(one.totals), True)
    assert complex(*two["eigenvalues"][0]) == pytest.approx(one.eigenvalues[0])
    assert fe.open(tmp_path / "out").field("u") == pytest.approx(one.fields["u"], abs=1e-8)


def test_continue(cli, pond):
    [fold] = fe.continue_(pond, "h", 0.6, modes=2).folds
    near = ["--set", f"h={0.99 * fold}", "--max-steps", 8]
    two = answer(cli, "continue", pond, "--parameter", "h", "--to", 0.6, "--modes", 2, *near)
    assert (two["folds"], two["hopfs"]) == (pytest.approx([fold]), [])


def test_a_failure_ends_both_ranks_with_one_message(cli, pond):
    done = cli("steady", pond, "--set", "species.u.reaction=r*exp(u) + h", "--nearest", "--json", ranks=2)
    assert (done.returncode, done.stderr.count("No steady state")) == (1, 1)
    assert "totals" not in json.loads(done.stdout)
