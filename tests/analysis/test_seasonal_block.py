"""The seasons' matrices, made from slopes at the nodes, against those that DOLFINx derives."""

import numpy as np
import pytest
from pytest import approx
from scipy.integrate import quad
from scipy.sparse import csr_array

import fem_ecology as fe
from fem_ecology.analysis.rarity.block import Block
from fem_ecology.analysis.rarity.seasonal_block import SeasonalBlock
from fem_ecology.analysis.rarity.switches import Moment, Switches
from fem_ecology.fem.equations import Equations
from fem_ecology.fem.space import Space

MOVES = {
    "plain": {"diffusion": 1},
    "paced": {"diffusion": "(1 + sin(t))*(1 + x)", "boundary": {"left": {"value": 0}}},
    "preferring": {"diffusion": {"default": 1, "wood": 3}, "preference": {"default": 1, "wood": 4}},
    "ecological": {"diffusion": "1 + x*y", "movement": "ecological"},
    "carried": {"diffusion": 0.01, "velocity": [1, "x"], "boundary": {"all": {"outflow": True}}},
    "drawn": {"diffusion": 1, "taxis": {"b": 2}, "boundary": {"top": {"loss": 3}}},
    "tidal": {"diffusion": 1, "velocity": ["sin(t)", 0], "boundary": {"left": {"value": 0}}},
}


def dense(matrix):
    return csr_array(matrix.getValuesCSR()[::-1], shape=matrix.size).toarray()


@pytest.mark.parametrize("moves", MOVES)
def test_a_filling_is_the_jacobian_of_the_weak_form(moves):
    species = {
        "egg": fe.Species(reaction="b*(1 + cos(t - x))*max(0, adult)*N/(1 + N + adult) - 2*egg"),
        "N": fe.Species(diffusion=1, reaction="N*(1 - N - adult)", preference={"default": 2, "wood": 1}),
        "adult": fe.Species(reaction="egg*(1 + disc(1 + sin(t), 1, 0.6)) - adult*(N + egg)", **MOVES[moves]),
    }
    land = fe.rectangle(3, 2, cell_size=0.4, habitats={"wood": {"disc": {"centre": [1, 1], "radius": 0.7}}})
    equations = Equations(fe.Model(species, {"b": {"default": 1, "wood": "3 + y"}}), space := Space(land))
    block = Block(equations, ["egg", "adult"])
    through = SeasonalBlock(equations, block, Switches(equations, block, []))
    state = np.random.default_rng(0).random((3, space.n_owned)) * ~block.rows[:, None]
    for t in (0.7, 4.0):
        filling, _ = through.halves([Moment(t, state)] * len(through.rule.shares), 0.1)
        found, exact = dense(through.matrix.fill(filling)), dense(block.matrix(t, state))
        assert found == approx(exact, abs=1e-12 * np.abs(exact).max())


def test_a_steep_season():
    grass = fe.Species(diffusion=1, reaction="u*(tanh(6*cos(2*pi*t) - 4) - u)")
    exact = quad(lambda t: np.tanh(6 * np.cos(2 * np.pi * t) - 4), 0, 1)[0]
    found = fe.persist(fe.Scenario(fe.Model({"u": grass}), fe.interval(2, cell_size=0.5)))
    assert found.growth_rate == approx(exact, abs=2e-5)
