"""Typesets expressions and models, in LaTeX plain enough for MathJax and for Matplotlib."""

import math
import re
from typing import TYPE_CHECKING

from fem_ecology.models.expression import ONE, ZERO, Expr, symbol
from fem_ecology.models.species import Species

if TYPE_CHECKING:
    from fem_ecology.models.model import Model

_LETTERS = "alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi rho sigma tau upsilon"
_LETTERS += " phi chi psi omega Gamma Delta Theta Lambda Xi Sigma Phi Psi Omega"
_GREEK = {name: rf"\{name}" for name in _LETTERS.split()} | {"eps": r"\varepsilon"}
_GREEK |= dict(zip("αβγδεζηθικλμνξρστυφχψωΓΔΘΛΞΣΦΨΩ", _GREEK.values(), strict=False))
_RELATIONS = {"lt": "<", "le": r"\leq", "gt": ">", "ge": r"\geq", "eq": "=", "ne": r"\neq"}
_SUM, _PRODUCT, _FRACTION, _POWER, _ATOM = range(5)


def to_latex(expr: Expr) -> str:
    """The expression, with no more brackets than it needs."""
    match expr.op, expr.args:
        case "number", _:
            return _number(expr.label)
        case "symbol", _:
            return _name(expr.label)
        case "add", (a, b):
            return _sum([to_latex(a), to_latex(b)])
        case "sub", (a, b):
            return f"{to_latex(a)} - {_factor(b)}"
        case "neg", (a,):
            return f"-{_factor(a)}"
        case "mul", (a, b):
            first, second = to_latex(a) if _binding(a) > _SUM else _bracket(to_latex(a)), _factor(b)
            numbers = second[0].isdigit() or (a.op, b.op) == ("number", "div")
            last = a.args[-1] if a.op in ("mul", "neg") else a
            words = last.op == b.op == "symbol" and (_is_word(last) or _is_word(b))
            return first + (r" \cdot " if numbers or words else r"\, ") + second
        case "div", (a, b):
            return rf"\dfrac{{{to_latex(a)}}}{{{to_latex(b)}}}"
        case "pow", (a, b):
            base = to_latex(a) if _binding(a) == _ATOM else _bracket(to_latex(a))
            return f"{base}^{{{to_latex(b).replace(r'\dfrac', r'\frac')}}}"
        case "sqrt", (a,):
            return rf"\sqrt{{{to_latex(a)}}}"
        case "abs", (a,):
            return rf"\left|{to_latex(a)}\right|"
        case "where", (condition, a, b):
            test = _relation(condition) if condition.op in _RELATIONS else rf"{to_latex(condition)} \neq 0"
            return _bracket(rf"{to_latex(a)}\ \mathrm{{if}}\ {test},\ \mathrm{{else}}\ {to_latex(b)}")
        case "habitat", values:
            places = (r"\mathrm{elsewhere}" if h == "default" else _upright(f"in {h}") for h in expr.label)
            cases = sorted(
                zip(places, values, strict=True), key=lambda case: case[0] == r"\mathrm{elsewhere}"
            )
            return _bracket(r",\ ".join(rf"{to_latex(value)}\ {place}" for place, value in cases))
        case op, _ if op in _RELATIONS:
            return rf"\mathbf{{1}}\left[{_relation(expr)}\right]"
    return _upright(expr.op) + _bracket(", ".join(map(to_latex, expr.args)) or r"\,")


def equations(model: "Model") -> list[str]:
    """One line for each species."""
    return [
        rf"\dfrac{{\partial {_name(name)}}}{{\partial t}} = {_rate(model, name, species)}"
        for name, species in model.species.items()
    ]


def _rate(model: "Model", name: str, species: Species) -> str:
    terms = [_dispersal(model, name, species)]
    if any(component != ZERO for component in species.velocity):
        velocity = _bracket(r",\ ".join(map(to_latex, species.velocity)))
        carried = velocity if len(species.velocity) > 1 else _factor(species.velocity[0])
        terms.append(f"-{_divergence(rf'{carried}\, {_name(name)}')}")
    for cue, strength in species.taxis.items():
        terms.append(f"-{_divergence(rf'{_coefficient(strength)}{_name(name)}\, \nabla {_name(cue)}')}")
    if species.reaction != ZERO:
        terms.append(to_latex(species.reaction))
    return _sum([term for term in terms if term] or ["0"])


def _dispersal(model: "Model", name: str, species: Species) -> str:
    diffusion, preference, u = species.diffusion, species.preference, _name(name)
    if diffusion == ZERO:
        return ""
    if isinstance(diffusion, Expr):
        D, written = _coefficient(diffusion), model.expand(diffusion)
        if preference == ONE and written.names <= model.constants.keys() and "habitat" not in written.ops:
            return rf"{D}\nabla^2 {u}"
    else:
        rows = (r",\ ".join(map(to_latex, row)) for row in diffusion)
        D = r"\left[" + r";\ ".join(rows) + r"\right] "
    ecological = species.movement == "ecological"
    if preference == ONE:
        return rf"\nabla^2 {_bracket(D + u)}" if ecological else _divergence(rf"{D}\nabla {u}")
    k, ratio = _coefficient(preference), to_latex(symbol(name) / preference)
    flux = rf"{k}\nabla {_bracket(D + ratio)}" if ecological else rf"{D}{k}\nabla {ratio}"
    return _divergence(flux)


def _binding(expr: Expr) -> int:
    if expr.op == "number":
        return _ATOM if re.fullmatch(r"[\d.]+|\\pi", _number(expr.label)) else _PRODUCT
    ranks = {"add": _SUM, "sub": _SUM, "neg": _PRODUCT, "mul": _PRODUCT, "div": _FRACTION, "pow": _POWER}
    return ranks.get(expr.op, _ATOM)


def _is_word(name: Expr) -> bool:
    """Whether a name would run into its neighbour, as in "a marten grey"."""
    return _name(name.label).startswith(r"\mathrm")


def _factor(expr: Expr) -> str:
    """The expression as it must be written after a sign or another factor."""
    text = to_latex(expr)
    return _bracket(text) if _binding(expr) == _SUM or text.startswith("-") else text


def _coefficient(expr: Expr) -> str:
    return "" if expr == ONE else rf"{_factor(expr)}\, "


def _sum(terms: list[str]) -> str:
    return terms[0] + "".join(f" - {term[1:]}" if term[0] == "-" else f" + {term}" for term in terms[1:])


def _relation(expr: Expr) -> str:
    return f" {_RELATIONS[expr.op]} ".join(map(to_latex, expr.args))


def _divergence(flux: str) -> str:
    return rf"\nabla \cdot {_bracket(flux)}"


def _bracket(text: str) -> str:
    return rf"\left({text}\right)"


def _number(value: float) -> str:
    if value == math.pi:
        return r"\pi"
    if value == math.tau:  # Python works out 2*pi before the model sees it
        return r"2\, \pi"
    digits, _, exponent = repr(value).removesuffix(".0").partition("e")
    return rf"{digits} \times 10^{{{int(exponent)}}}" if exponent else digits


def _name(name: str) -> str:
    """Such as `delta1` and `D_max`: a letter or a word, and a subscript."""
    parts = re.fullmatch(r"([^\W\d_]+)(?:_(\w+)|(\d+))?", name)
    if not parts:
        return _upright(name)
    stem, index = parts[1], parts[2] or parts[3]
    letter = _GREEK.get(stem) or (stem if len(stem) == 1 and stem.isascii() else _upright(stem))
    return f"{letter}_{{{index if index.isdigit() else _upright(index)}}}" if index else letter


def _upright(text: str) -> str:
    """Any text. Whatever could be a command is left out."""
    words = re.sub(r"[^\w]+", " ", text).replace("_", r"\_").split()
    return r"\mathrm{" + r"\ ".join(words or ["?"]) + "}"
