"""Taxis and ecological diffusion by formulas that hold densities or time, and jump or wrap round."""

import math

import numpy as np
import pytest

import fem_ecology as fe
from fem_ecology.fem.assembled import Assembled
from fem_ecology.fem.equations import Equations
from fem_ecology.fem.space import Space
from fem_ecology.start import started

LINE = fe.interval(10, cell_size=0.2)
RING = fe.interval(10, cell_size=0.2, periodic=["x"])
TORUS = fe.rectangle(10, 3, cell_size=0.5, periodic=["x", "y"])


def at_rest(landscape, method="auto", food=None, until=600, **movement):
    """x and the density of u, beside a species P that keeps its slope."""
    species = {"u": fe.Species(initial=1, **movement), "P": fe.Species(reaction=0, initial="1 - x/10")}
    model = fe.Model(species, {"food": food} if food else {})
    integrator = started(fe.Scenario(model, landscape, until=until, solver={"method": method}))
    u = integrator.advance(until)[0]
    return integrator.space.points[: len(u), 0], u


@pytest.mark.parametrize("method", ["auto", "implicit", "imex"])
@pytest.mark.parametrize(
    ("diffusion", "landscape", "exact"),
    [
        ("where(x > 5, 0.1, 1)*(1 + 0.5*u)", LINE, lambda x, u: np.where(x > 5, 0.1, 1) * (1 + 0.5 * u)),
        ("where(P > 0.45, 2, 1)", LINE, lambda x, u: np.where(x < 5.5, 2, 1)),
        ("1 - 0.9*(x > 5)*(t > 1)", LINE, lambda x, u: np.where(x > 5, 0.1, 1)),
        ("2 + sin(pi*x/5) + u", RING, lambda x, u: 2 + np.sin(np.pi * x / 5) + u),
        ("2 + sin(pi*x/5) + u", TORUS, lambda x, u: 2 + np.sin(np.pi * x / 5) + u),
    ],
    ids=["edge", "predator", "late-edge", "ring", "torus"],
)
def test_ecological_diffusion_evens_out_density_times_motility(diffusion, landscape, exact, method):
    x, u = at_rest(landscape, method, diffusion=diffusion, movement="ecological")
    level = u * exact(x, u)
    assert level == pytest.approx(level[0], rel=2e-3)


@pytest.mark.parametrize(
    ("food", "landscape", "exact"),
    [
        ("P*(x > 5)", LINE, lambda x: (1 - x / 10) * (x > 5)),
        ("P > 0.45", LINE, lambda x: x < 5.5),
        ("(P + x/10)*sin(pi*x/5)", RING, lambda x: np.sin(np.pi * x / 5)),
    ],
    ids=["edge", "threshold", "ring"],
)
def test_taxis_comes_to_rest_at_the_exponential_of_its_cue(food, landscape, exact):
    x, u = at_rest(landscape, food=food, diffusion=1, taxis={"food": 0.4})
    level = u * np.exp(-0.4 * exact(x))
    assert level == pytest.approx(level[0], rel=0.01)


@pytest.mark.parametrize("slight", ["1e-9*t", "1e-9*u"])
@pytest.mark.parametrize(("diffusion", "velocity"), [("1 + x/5", 0.1), ("3 - x/5", 0)])
def test_only_the_current_carries_animals_out(diffusion, velocity, slight):
    keys = {"movement": "ecological", "velocity": velocity, "boundary": {"right": {"outflow": True}}}
    fixed, changing = (
        at_rest(LINE, until=50, diffusion=one, **keys)[1] for one in (diffusion, f"{diffusion} + {slight}")
    )
    assert changing == pytest.approx(fixed, rel=0.02)


def test_motility_need_not_be_finite_on_a_hostile_coast():
    hostile = {"all": {"value": 0}}
    x, u = at_rest(LINE, until=5, diffusion="1 + 1e-9/u", movement="ecological", boundary=hostile)
    modes = np.arange(1, 20, 2) * math.pi / 10
    exact = (0.4 / modes * np.exp(-5 * modes**2)) @ np.sin(np.outer(modes, x))
    assert u == pytest.approx(exact, abs=2e-3)


@pytest.mark.parametrize(
    ("diffusion", "words"),
    [
        ("where(u > 0.5, 1, 0.1)", "stick"),
        ("0.05 + exp(-u)", "clumps"),
        ("sqrt(u)", None),
        ("1/(1 + u)", None),
    ],
)
def test_motility_that_no_mesh_can_follow_is_warned_of(diffusion, words):
    u = fe.Species(diffusion=diffusion, movement="ecological", initial="2 + 0.1*cos(x)")
    warnings = [*started(fe.Scenario(fe.Model({"u": u}), LINE, until=1)).warnings()]
    assert [words in one for one in warnings] == [True] * bool(words)


def test_motility_that_is_infinite_is_named():
    with pytest.raises(fe.SolverError, match="diffusion of 'u'.* not a finite number.* x = 10"):
        at_rest(LINE, diffusion="1/P", movement="ecological")


def test_food_per_head_need_not_be_defined_on_a_hostile_coast():
    keys = {"food": "(1 + x/10)*u/(u + u)", "until": 5, "diffusion": 1, "boundary": {"all": {"value": 0}}}
    following, carried = at_rest(LINE, taxis={"food": 4}, **keys), at_rest(LINE, velocity=0.2, **keys)
    assert following[1] == pytest.approx(carried[1], abs=1e-3)


@pytest.mark.parametrize("part", ["all", "movement"])
def test_the_jacobian_is_the_residuals_derivative(part):
    species = {
        "u": fe.Species(
            diffusion="(1 + u*v + x/9)*(2 + sin(t))",
            movement="ecological",
            velocity=[4, 0],
            preference={"default": 1, "wood": 3},
            reaction="u*(1 - v)",
        ),
        "v": fe.Species(diffusion=1, taxis={"food": 0.3, "u": 0.1}, boundary={"top": {"value": 1}}),
    }
    wood = {"wood": {"disc": {"centre": [4, 3], "radius": 2}}}
    space = Space(fe.rectangle(9, 7, cell_size=1, habitats=wood, periodic=["x"]))
    equations = Equations(fe.Model(species, {"food": "u*v*(x > 4)"}), space)
    operator, random = Assembled(equations), np.random.default_rng(2)
    state = random.uniform(0.5, 1.5, operator.shape)
    nudge = random.normal(size=state.shape) * equations.free
    above, below = (operator.rate(0.7, state + way * nudge, part) for way in (1e-7, -1e-7))
    slope, product = (above - below) / 2e-7, operator.vector()
    operator.jacobian(0.7, state, part).mult(operator.vector(nudge), product)
    assert np.abs(operator.view(product.array) - slope).max() < 1e-6 * np.abs(slope).max()
