"""The compiled operator against the assembled weak form, and the derived Jacobian against differences."""

import platform
import shlex
import shutil

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import fem_ecology as fe
from fem_ecology.fem import compiler, schedule
from fem_ecology.fem.assembled import Assembled
from fem_ecology.fem.compiled import Compiled
from fem_ecology.fem.equations import Equations
from fem_ecology.fem.space import Space
from fem_ecology.models.catalogue import CATALOGUE
from fem_ecology.solve import methods

WOOD = {"wood": {"disc": {"centre": [4, 3], "radius": 2}}}
PATCHY = fe.Model(
    {
        "u": fe.Species(
            diffusion={"default": "1 + x/10", "wood": 0.2},
            preference={"default": 1, "wood": 3},
            reaction="r*u*(1 - u/K) - m*u*v*exp(-y*t)",
            velocity=["9*sin(y)", 0.5],
            taxis={"K": 0.3},
            boundary={"all": {"loss": 0.4}, "bottom": {"value": 1}, "top": {"outflow": True}},
        ),
        "v": fe.Species(
            diffusion="D*(2 + cos(t))", movement="ecological", reaction={"default": "u^n - v", "wood": "-v^2"}
        ),
        "w": fe.Species(diffusion=[[2, 0.3], [0.3, 1]], reaction="where(u > 1, v, -w) + box(t, 3, 2, 2)"),
        "still": fe.Species(reaction="sqrt(u) - still"),
    },
    {"r": 1, "n": 2, "K": {"default": 1, "wood": "2 + y"}, "m": "1 + sin(t)", "D": {"default": 1, "wood": 4}},
)


@pytest.fixture(scope="module")
def plain():
    return Space(fe.rectangle(9, 7, cell_size=0.5))


def densities(equations):
    state = np.random.default_rng(1).uniform(0.1, 2, (len(equations.names), equations.space.n_owned))
    equations.hold(0.0, state)
    return state


def assert_equal_residuals(model, space):
    equations = Equations(model, space)
    state = densities(equations)
    assembled = Assembled(equations).rate(0.7, state)
    assert np.abs(Compiled(equations).rate(0.7, state) - assembled).max() < 1e-13 * np.abs(assembled).max()


@pytest.mark.parametrize("name", CATALOGUE)
def test_residuals_agree_for_the_catalogue(name, plain):
    assert_equal_residuals(CATALOGUE[name], plain)


@pytest.mark.parametrize("periodic", [[], ["x"]])
def test_residuals_agree_with_every_fixed_kind_of_movement(periodic):
    assert_equal_residuals(PATCHY, Space(fe.rectangle(9, 7, cell_size=0.5, habitats=WOOD, periodic=periodic)))


@pytest.mark.parametrize("landscape", ["line", "map"])
@pytest.mark.parametrize(
    "movement",
    [
        {"diffusion": 1, "taxis": {"c": 1}},
        {"diffusion": "1 + c", "velocity": 0.3},
        {"diffusion": 1, "velocity": "c"},
        {"diffusion": "c + u"},
    ],
)
def test_reactions_are_read_at_the_nodes_whatever_movement_reads_in_the_cells(movement, landscape):
    if landscape == "line":
        space = Space(fe.interval(9, cell_size=0.5, habitats={"wood": {"interval": [2, 4]}}))
    else:
        space = Space(fe.rectangle(9, 7, cell_size=1, habitats=WOOD))
        movement = movement | ({"velocity": [movement["velocity"], 0]} if "velocity" in movement else {})
    model = fe.Model({"u": fe.Species(reaction="u*(1 - u)", **movement)}, {"c": {"default": 0.1, "wood": 1}})
    operator = Assembled(Equations(model, space))
    u = densities(operator.equations)
    assert operator.rate(0, u) - operator.rate(0, u, "movement") == pytest.approx(u * (1 - u), abs=1e-12)
    whole, moving = (operator.jacobian(0, u, part) for part in ("all", "movement"))
    assert whole.getDiagonal().array - moving.getDiagonal().array == pytest.approx(1 - 2 * u[0], abs=1e-12)


def test_a_space_keeps_nothing_that_the_next_model_must_not_have():
    space = Space(fe.rectangle(9, 7, cell_size=0.5, habitats=WOOD))
    rates = 1, {"default": 1, "wood": 3}, {"default": 2, "wood": 0}, "x", "2*x", 2
    for diffusion in 1, {"default": 1, "wood": 0.2}, {"default": 1, "wood": 5}:
        for rate in rates:
            species = fe.Species(diffusion=diffusion, reaction="r*u")
            assert_equal_residuals(fe.Model({"u": species}, {"r": rate}), space)


def test_a_kernel_is_loaded_once_for_each_source_compiler_and_flags(monkeypatch):
    source = "#ifndef N\n#define N 1\n#endif\nint n(void) { return N; }"
    assert compiler.load(source) is compiler.load(source)
    assert [compiler.load(text).n() for text in (source, source.replace("N 1", "N 2"))] == [1, 2]
    monkeypatch.setenv("CC", shlex.join([*compiler.require_compiler(), "-DN=3"]))
    assert compiler.load(source).n() == 3
    monkeypatch.setenv("FEM_ECOLOGY_CFLAGS", "-UN -DN=4")
    assert compiler.load(source).n() == 4


TERMS = st.recursive(
    st.sampled_from(["u", "v", "x", "t", "a", "0.5"]),
    lambda inner: st.builds(
        str.format,
        st.sampled_from(
            [
                "({} + {})",
                "({} - {})",
                "{}*{}",
                "{}/(1 + abs({}))",
                "min({}, tanh({}))",
                "sin({})^2*exp(-abs({}))",
            ]
        ),
        inner,
        inner,
    ),
    max_leaves=8,
)


@settings(derandomize=True, database=None, deadline=None, max_examples=5)
@given(first=TERMS, second=TERMS)
def test_residuals_agree_for_generated_models(first, second, plain):
    species = {
        "u": fe.Species(diffusion=1, reaction=f"u*{first} + {second}"),
        "v": fe.Species(diffusion="a", reaction=second),
    }
    assert_equal_residuals(fe.Model(species, {"a": 0.3}), plain)


@pytest.mark.parametrize(
    ("variable", "value"),
    [
        ("FEM_ECOLOGY_CFLAGS", "-mno-avx512f"),
        ("FEM_ECOLOGY_CFLAGS", "-mno-avx"),
        ("FEM_ECOLOGY_CFLAGS", "-mno-avx -D__AVX512F__"),
        ("CC", "clang"),
    ],
)
def test_the_kernel_is_right_at_other_vector_widths_and_with_clang(variable, value, plain, monkeypatch):
    if not (shutil.which(value) if variable == "CC" else platform.machine() == "x86_64"):
        pytest.skip("not on this machine")
    equations = Equations(CATALOGUE["mutualism"], plain)
    state = densities(equations)
    assembled = Assembled(equations).rate(0, state)
    monkeypatch.setenv(variable, value)
    assert Compiled(equations).rate(0, state) == pytest.approx(assembled, abs=1e-11)


@pytest.mark.parametrize("part", ["all", "movement", "reaction"])
def test_the_jacobian_is_the_residuals_derivative(part):
    model = PATCHY.with_species({"w": {"diffusion": "0.1 + w*u", "taxis": {"v": 0.2}}})
    equations = Equations(model, Space(fe.rectangle(9, 7, cell_size=1, habitats=WOOD, periodic=["x"])))
    operator, state = Assembled(equations), densities(equations)
    nudge = np.random.default_rng(2).normal(size=state.shape) * equations.free
    above, below = (operator.rate(0.7, state + way * nudge, part) for way in (1e-7, -1e-7))
    slope, product = (above - below) / 2e-7, operator.vector()
    operator.jacobian(0.7, state, part).mult(operator.vector(nudge), product)
    assert np.abs(operator.view(product.array) - slope).max() < 1e-6 * np.abs(slope).max()


@pytest.mark.parametrize("part", ["all", "movement"])
def test_the_jacobian_stores_no_tie_that_the_model_lacks(plain, part):
    reactions = {"u": "u*(1 - v)", "v": "v*(u - w)", "w": "w*(v - 1)"}
    model = fe.Model({name: fe.Species(diffusion=1, reaction=f) for name, f in reactions.items()})
    operator = Assembled(Equations(model, plain))
    stored = operator.jacobian(0, densities(operator.equations), part).getValuesCSR()[2]
    nodes = len(plain.mesh.points)
    edges = nodes + len(plain.mesh.cells) - 1  # by Euler's formula
    assert len(stored) == 3 * (nodes + 2 * edges) + 4 * nodes * (part == "all")


def test_new_values_and_other_names_give_the_same_c(plain):
    def source(name, rate):
        model = fe.Model(
            {name: fe.Species(diffusion="int", reaction=f"int*{name}*({rate} - {name})")}, {"int": rate}
        )
        return Compiled(Equations(model, plain))._kernel.source

    assert source("wolves", 2.5) == source("δ", 7.25)
    assert "wolves" not in source("wolves", 2.5)


@pytest.mark.parametrize(
    ("eaten", "gained", "divisions"),
    [
        ("N*P/(b + N)", "e*N*P/(b + N)", 1),
        ("b*N*P/(1 + b*N)", "P*e*b*b*N/(1 + b*N)", 1),
        ("N*N*P*x/(b + N)", "e*(1 + t)*P*N*N/(b + N)", 1),
        ("e/(b + N)", "b/(b + N)", 1),
        ("N*P/(b + N)", "e*N*P/(b + P)", 2),
        ("N*P/(b + N)", "N*N*P/(b + N)", 2),
    ],
)
def test_predator_and_prey_share_a_division_however_it_is_written(eaten, gained, divisions, plain):
    species = {"N": fe.Species(diffusion=1, reaction=f"N - {eaten}"), "P": fe.Species(reaction=gained)}
    model = fe.Model(species, {"b": 0.2, "e": 0.4})
    source = Compiled(Equations(model, plain))._kernel.source
    assert source.split("void reaction(")[1].split("}")[0].count("v_div") == divisions
    assert_equal_residuals(model, plain)


SEASONAL = fe.Model(
    {
        "u": fe.Species(diffusion="1 + t", reaction="u*(r*cos(3*t) - v)"),
        "v": fe.Species(diffusion=0.5, reaction="v*(u - exp(-t))"),
        "w": fe.Species(reaction="u*t - w"),
    },
    {"r": {"default": 1, "wood": 3}},
)


@pytest.mark.parametrize(
    "scheme",
    [methods.SSP, methods.LONG_SSP, methods.Chebyshev(0.2).scheme(9)],
    ids=["ssp", "long", "chebyshev"],
)
@pytest.mark.parametrize("periodic", [[], ["x", "y"]])
@pytest.mark.parametrize("model", [CATALOGUE["mutualism"], SEASONAL], ids=["steady", "seasonal"])
def test_stages_that_share_a_pass_give_the_plain_step(scheme, periodic, model, monkeypatch):
    monkeypatch.setattr(schedule, "_NODES_PER_TASK", 32)
    space = Space(fe.rectangle(12, 20, cell_size=0.5, habitats=WOOD, periodic=periodic))
    equations, results = Equations(model, space), []
    for operator in Compiled(equations), Assembled(equations):
        operator.load(densities(equations))
        verdict = operator.step(scheme, [2, 0, 3, 1], lambda part: part, 0.03, np.full(3, 0.1))
        results.append(
            [
                *operator.register([2, 0, 3, 1][scheme.stages[-1].target]).ravel(),
                *verdict[:2],
                *verdict.highest,
            ]
        )
    assert results[0] == pytest.approx(results[1], rel=1e-10)
