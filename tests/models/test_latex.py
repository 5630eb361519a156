import pytest
from matplotlib.mathtext import MathTextParser

import fem_ecology as fe
from fem_ecology.models.catalogue import CATALOGUE
from fem_ecology.models.latex import equations, to_latex
from fem_ecology.models.parser import as_expr


@pytest.mark.parametrize(
    ("text", "latex"),
    [
        ("r*u*(1 - u/K)", r"r\, u\, \left(1 - \dfrac{u}{K}\right)"),
        ("a - (b - c)", r"a - \left(b - c\right)"),
        ("a + -b", "a - b"),
        ("a + (-b + c)", "a - b + c"),
        ("-(a + b)", r"-\left(a + b\right)"),
        ("a*(-b)", r"a\, \left(-b\right)"),
        ("a - -b*c", r"a - \left(-b\, c\right)"),
        (
            "a*fox*hare*(1 - hare)",
            r"a \cdot \mathrm{fox} \cdot \mathrm{hare}\, \left(1 - \mathrm{hare}\right)",
        ),
        ("6.283185307179586*t", r"2\, \pi\, t"),
        ("u*2*3", r"u \cdot 2 \cdot 3"),
        ("2*(1/3)", r"2 \cdot \dfrac{1}{3}"),
        ("(-2)^n", r"\left(-2\right)^{n}"),
        ("(a^b)^c", r"\left(a^{b}\right)^{c}"),
        ("1e-7^2", r"\left(1 \times 10^{-7}\right)^{2}"),
        ("delta1*λ*D_max*prey", r"\delta_{1}\, \lambda\, D_{\mathrm{max}} \cdot \mathrm{prey}"),
        ("u*(x > 3)", r"u\, \mathbf{1}\left[x > 3\right]"),
    ],
)
def test_brackets_stand_where_they_are_needed(text, latex):
    assert to_latex(as_expr(text)) == latex


@pytest.mark.parametrize(
    ("keys", "rate"),
    [
        ({}, "0"),
        ({"diffusion": "D", "reaction": "-u"}, r"D\, \nabla^2 u - u"),
        ({"diffusion": "E"}, r"\nabla \cdot \left(E\, \nabla u\right)"),
        ({"diffusion": "E", "movement": "ecological"}, r"\nabla^2 \left(E\, u\right)"),
        ({"diffusion": 1, "preference": "E"}, r"\nabla \cdot \left(E\, \nabla \dfrac{u}{E}\right)"),
        ({"velocity": ["D"]}, r"-\nabla \cdot \left(D\, u\right)"),
        ({"taxis": {"E": 2}}, r"-\nabla \cdot \left(2\, u\, \nabla E\right)"),
    ],
)
def test_movement_is_written_as_it_is_solved(keys, rate):
    model = fe.Model({"u": fe.Species(**keys)}, {"D": 1, "E": "1 + x"})
    assert equations(model) == [rf"\dfrac{{\partial u}}{{\partial t}} = {rate}"]


def test_all_of_it_can_be_typeset():
    odd = fe.Species(
        diffusion=[1, {"default": 2, r"a $\input{b}_%": 3}],
        reaction="where(u_a_b > 1, sqrt(abs(x)), exp(-t/2)^(1/3)) + min(u_a_b, pi) * box(1, 2)",
    )
    for model in [*CATALOGUE.values(), fe.Model({"u_a_b": odd})]:
        for line in equations(model):
            assert r"\input" not in line and MathTextParser("path").parse(f"${line}$").width > 50
