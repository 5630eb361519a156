import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import fem_ecology as fe
from fem_ecology.models.calculus import derivative
from fem_ecology.models.evaluate import evaluate
from fem_ecology.models.expression import COMPARISONS, call, number, symbol
from fem_ecology.models.parser import parse
from fem_ecology.models.printer import to_text


def trees(unary, binary, numbers):
    leaves = st.sampled_from("uve").map(symbol) | numbers.map(number)
    return st.recursive(
        leaves,
        lambda inner: (
            st.builds(call, st.sampled_from(binary), inner, inner)
            | st.builds(call, st.sampled_from(unary), inner)
            | inner.map(lambda e: -e)
        ),
        max_leaves=12,
    )


@settings(derandomize=True, database=None, deadline=None, max_examples=300)
@given(
    trees(
        ["exp", "abs", "log"],
        ["add", "sub", "mul", "div", "pow", "min", "max", *COMPARISONS],
        st.floats(allow_nan=False, allow_infinity=False),
    )
)
def test_printing_then_parsing_gives_the_same_tree(expr):
    assert parse(to_text(expr)) == expr


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("-u^2", -4),
        ("u^-1", 0.5),
        ("u**3**2", 512),
        ("12/u/3", 2),
        ("1 - u - 3", -4),
        ("−u² × 3", -12),
        ("u⁻¹ · [1 + u]", 1.5),
        ("√(8*u) ÷ 2", 2),
        ("1 < u ≤ 2", 1),
        ("3 > u > 2", 0),
        ("where(u > 1, 5, 7) + max(1, u, 0)", 7),
        ("cos(π) + 2e-1", -0.8),
    ],
)
def test_text_means_what_it_does_on_paper(text, value):
    assert evaluate(parse(text), {"u": 2}) == pytest.approx(value)


@pytest.mark.parametrize(
    ("text", "advice"),
    [
        ("2u", r"write 2\*u"),
        ("u(1 - u)", r"write u\*\("),
        ("(1 - u", "not closed"),
        ("0,5 * u", "with a point"),
        ("ln(u)", "Did you mean 'log'"),
        ("exp(1, 2)", "takes 1"),
        ("u +", "found the end"),
        ("1e999", "finite"),
        ("__import__('os')", "not a function"),
        ("(" * 100 + "u" + ")" * 100, "nested"),
        ("u+" * 6000 + "u", "10,000 characters"),
    ],
    ids=lambda text: text[:12],
)
def test_broken_text_names_the_fix(text, advice):
    with pytest.raises(fe.InputError, match=advice):
        parse(text)


@pytest.mark.parametrize(
    "text",
    [
        "u^3/(1 + u*v)",
        "exp(-u)*log(u) - sqrt(u)",
        "u^v + v^u",
        "tanh(u)*sin(u)*cos(u)",
        "abs(1 - u) + min(u, v) + max(u^2, v)",
    ],
)
def test_derivatives_match_finite_differences(text):
    expr, u = parse(text), np.array([0.3, 0.9, 1.7])
    slope = (evaluate(expr, {"u": u + 1e-6, "v": 0.7}) - evaluate(expr, {"u": u - 1e-6, "v": 0.7})) / 2e-6
    assert evaluate(derivative(expr, "u"), {"u": u, "v": 0.7}) == pytest.approx(slope, rel=1e-7)


@pytest.mark.parametrize(
    ("misuse", "advice"),
    [
        (math.exp, "fe.exp"),
        (lambda u: max(u, 0), "fe.max"),
        (lambda u: 1 if u == 0 else u, "fe.where"),
        (lambda u: u ^ 2, r"\*\*"),
    ],
)
def test_python_that_cannot_be_traced_names_the_fix(misuse, advice):
    with pytest.raises(fe.InputError, match=advice):
        fe.model(lambda u: {u: fe.Species(reaction=misuse(u))})


def test_a_function_and_text_state_the_same_model():
    @fe.model
    def ricker(N, x, *, delta=0.5):
        return {N: fe.Species(diffusion=1, reaction=N * np.exp(-N) - delta * x * N)}

    assert ricker == fe.Model({"N": fe.Species(diffusion=1, reaction="N*exp(-N) - δ*x*N")}, {"delta": 0.5})


@pytest.mark.parametrize(
    ("species", "parameters", "advice"),
    [
        ({"reaction": "growht*u"}, {"growth": 1}, "species.u.reaction: .*Did you mean 'growth'"),
        ({"diffusion": "D"}, {"D": -1}, "species.u.diffusion: .*negative"),
        ({}, {"a": "b", "b": "2*a"}, "define each other"),
        ({}, {"t": 1}, "reserved"),
        ({}, {"u": 1}, "two things"),
        ({"reaction": "random()"}, {}, "only stand in a start"),
        ({}, {f"p{i}": f"p{i + 1}*p{i + 1}" for i in range(40)} | {"p40": 1}, "over the limit"),
    ],
)
def test_a_broken_model_names_the_key(species, parameters, advice):
    with pytest.raises(fe.InputError, match=advice):
        fe.Model({"u": fe.Species(**species)}, parameters)


def test_a_model_function_is_told_how_to_get_the_time():
    def seasonal(u):
        return {u: fe.Species(reaction=fe.sin(t) * u)}  # noqa: F821

    with pytest.raises(fe.InputError, match="to use t, add it to the function's arguments"):
        fe.model(seasonal)


@pytest.mark.parametrize(
    ("text", "hint"),
    [
        ("x > 1 and y < 2", "multiply"),
        ("(x > 1) | (y < 2)", "max"),
        ("t % 1", "season"),
        ("floor(t)", "season"),
    ],
)
def test_forms_from_other_languages_get_their_equivalent(text, hint):
    with pytest.raises(fe.InputError, match=hint):
        fe.Species(reaction=text)


@pytest.mark.parametrize("form", [lambda u: (u > 1) & (u < 2), lambda u: ~(u > 1), lambda u: u % 1])
def test_operators_that_a_python_model_lacks_are_explained(form):
    with pytest.raises(fe.InputError, match="fe\\."):
        fe.model(lambda u: {u: fe.Species(reaction=form(u))})
