"""Seeded trials of what must hold for any input."""

from contextlib import suppress

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import fem_ecology as fe
from fem_ecology.models.parser import as_expr

WORDS = """u r x t pi δ 2 0.5 1e308 1e-400 1e .5 0x1f 1_0 ٣ + - − * × / ^ ** ² ⁻¹ ₁ < <= == != = ( ) , [ ] '
exp( log( min( where( disc( box( lonlat( random() lambda __import__ . ; # % √ ! \\ \0"""


@settings(derandomize=True, database=None, deadline=None, max_examples=400)
@given(st.lists(st.sampled_from(WORDS.split()) | st.characters(), max_size=10), st.sampled_from(["", " "]))
def test_any_text_is_an_expression_or_bad_input(pieces, gap):
    expr = None
    with suppress(fe.InputError):
        expr = as_expr(gap.join(pieces))
    assert expr is None or as_expr(str(expr)) == expr


@pytest.mark.parametrize("method", ["explicit", "imex", "implicit"])
@pytest.mark.parametrize("seed", range(2))
def test_movement_and_exchange_conserve_the_total(seed, method, tmp_path):
    random = np.random.default_rng(seed)
    names = ("D", "E", "liking", "drift", "rate")
    by_habitat = {"diffusion": {"default": "D", "wood": "E"}, "preference": {"default": 1, "wood": "liking"}}
    model = fe.Model(
        {
            "u": fe.Species(**by_habitat, reaction="rate*(v - u^2)", initial="random()"),
            "v": fe.Species(diffusion="E", velocity=["drift*sin(y)", 0.3], reaction="rate*(u^2 - v)"),
        },
        dict(zip(names, 10 ** random.uniform(-1, 0.5, len(names)), strict=True)),
    )
    wood = {"disc": {"centre": random.uniform(1, 4, 2).tolist(), "radius": random.uniform(1, 2)}}
    landscape = fe.rectangle(6, 5, cell_size=0.5, habitats={"wood": wood})
    scenario = fe.Scenario(model, landscape, until=1, save_every=0.5, seed=seed, solver={"method": method})
    totals = fe.run(scenario, tmp_path).totals
    assert totals["v"].iloc[-1] > 0.01 * totals["u"][0]
    assert (totals["u"] + totals["v"]).to_numpy() == pytest.approx(totals["u"][0], rel=1e-9)
