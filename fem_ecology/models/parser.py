"""Reads an expression from text, with a fixed list of functions. The text is never run."""

import math
import re
import unicodedata
from collections.abc import Mapping
from functools import reduce
from typing import Any, NamedTuple, NoReturn

from fem_ecology.errors import InputError, at, suggestion
from fem_ecology.models.expression import FUNCTIONS, INDICATORS, Expr, call, number, symbol

MAX_LENGTH = 10_000
MAX_NESTING = 64

# Each operator's operation, and how tightly it binds.
OPERATORS = {
    "<": ("lt", 1),
    "<=": ("le", 1),
    ">": ("gt", 1),
    ">=": ("ge", 1),
    "==": ("eq", 1),
    "!=": ("ne", 1),
    "+": ("add", 2),
    "-": ("sub", 2),
    "*": ("mul", 3),
    "/": ("div", 3),
    "^": ("pow", 5),
}
COMPARING, NEGATING = 1, 4

_TYPESET = str.maketrans(
    {
        **dict.fromkeys("−–—‐‑", "-"),
        **dict.fromkeys("×·⋅∙∗", "*"),
        **dict.fromkeys("÷∕⁄", "/"),
        **dict.fromkeys("\u200b\ufeff\u2061", ""),
        "≤": "<=",
        "≥": ">=",
        "≠": "!=",
        "√": " sqrt",
        "[": "(",
        "]": ")",
    }
)
_SEASON = "For a season, compare a cosine: cos(2*pi*(t - 0.5)) > 0 holds in the middle half of each year."
_FOREIGN = {
    **dict.fromkeys(["and", "&"], "for both conditions, multiply them, as in (x > 1)*(y < 2)."),
    **dict.fromkeys(["or", "|"], "for either condition, write max, as in max(x > 1, y < 2)."),
    "%": f"there is no remainder. {_SEASON} For a percentage, write 0.05 for 5%.",
}
_RAISED = re.compile("[⁺⁻]?[⁰¹²³⁴⁵⁶⁷⁸⁹]+")
_TOKEN = re.compile(
    r"(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)|(?P<name>[^\W\d]\w*)|(?P<sign>\*\*|[<>=!]=|\S)"
)


class _Token(NamedTuple):
    kind: str
    text: str
    start: int


def plain_name(name: str) -> str:
    """One spelling for names that look alike: u₁ is u1, and the micro sign is mu's letter."""
    return unicodedata.normalize("NFKC", name)


def parse(text: str) -> Expr:
    """The expression that a text spells."""
    if len(text) > MAX_LENGTH:
        raise InputError(
            f"an expression may have {MAX_LENGTH:,} characters at most. Name parts as parameters."
        )
    text = _RAISED.sub(lambda raised: f"^({plain_name(raised[0])})", text)
    if raised := next(
        (c for c in text if unicodedata.decomposition(c).startswith(("<super>", "<frac"))), None
    ):
        raise InputError(
            f"cannot read '{raised}' in \"{text[:80]}\". Write powers with ^ and fractions with /."
        )
    parser = _Parser(plain_name(text).translate(_TYPESET).strip())
    expr = parser.expression()
    parser.expect("")
    return expr


def as_expr(value: Any) -> Expr:
    """An expression from a number, a text, or a table of those by habitat."""
    if isinstance(value, Expr):
        return value
    if isinstance(value, str):
        return parse(value)
    if not isinstance(value, Mapping):
        return number(value)
    if not value:
        raise InputError("the table is empty. Give values by habitat, such as { default = 1, forest = 2 }.")
    choices = []
    for habitat, choice in value.items():
        with at(habitat):
            if isinstance(choice, Mapping):
                raise InputError("expected a number or an expression. Give a table a parameter of its own.")
            choices.append(as_expr(choice))
    return Expr("habitat", tuple(choices), tuple(str(habitat) for habitat in value))


class _Parser:
    def __init__(self, text: str) -> None:
        self.text = text
        self.tokens = [
            _Token(str(match.lastgroup), match[0], match.start()) for match in _TOKEN.finditer(text)
        ]
        self.tokens.append(_Token("end", "", len(text)))
        self.position = 0
        self.nesting = 0

    @property
    def next(self) -> _Token:
        return self.tokens[self.position]

    def take(self, text: str) -> bool:
        found = self.next.text == text
        self.position += found
        return found

    def fail(self, problem: str) -> NoReturn:
        first = max(0, self.next.start - 60)
        shown = "".join(c if c.isprintable() else " " for c in self.text[first : first + 120])
        raise InputError(f'cannot read "{shown}" at character {self.next.start + 1}: {problem}')

    def expect(self, text: str) -> None:
        token, before = self.next, self.tokens[self.position - 1]
        if self.take(text):
            return
        if token.text in _FOREIGN:
            self.fail(_FOREIGN[token.text])
        if token.kind in ("name", "number") or token.text == "(":
            self.fail(f"an operator is missing. For a product, write {before.text}*{token.text}.")
        hints = {
            "": "a bracket is not closed. Add ')'.",
            ")": "this bracket was never opened. Remove it.",
            ",": "unexpected comma. Write decimals with a point, as in 0.5.",
            "=": "give only the right-hand side, or write == to compare.",
        }
        self.fail(hints.get(token.text, f"{token.text!r} is not an operator. Use + - * / ^ or a comparison."))

    def expression(self, tightest: int = 0) -> Expr:
        self.nesting += 1
        if self.nesting > MAX_NESTING:
            self.fail(f"it is nested more than {MAX_NESTING} deep. Name parts as parameters.")
        left, compared = self.operand(), None
        while (found := OPERATORS.get(self.next.text.replace("**", "^"))) and found[1] > tightest:
            op, binding = found
            self.position += 1
            right = self.expression(NEGATING if op == "pow" else binding)
            if binding == COMPARING:  # a < b < c means both
                if compared is not None and "random" in compared.ops:
                    self.fail("random() cannot stand between two comparisons. Write abs(random() - a) < b.")
                left = call(op, left, right) if compared is None else left * call(op, compared, right)
                compared = right
            else:
                left = call(op, left, right)
        self.nesting -= 1
        return left

    def operand(self) -> Expr:
        token = self.next
        if self.take("-"):
            return -self.expression(NEGATING)
        if self.take("+"):
            return self.expression(NEGATING)
        if self.take("("):
            inner = self.expression()
            self.expect(")")
            return inner
        if token.kind not in ("name", "number"):
            found = repr(token.text) if token.text else "the end"
            self.fail(f"expected a number, a name or '(', but found {found}.")
        self.position += 1
        if token.kind == "number":
            return number(float(token.text))
        if token.text in ("pi", "π"):
            return number(math.pi)
        if token.text == "lonlat":
            self.fail("lonlat gives the centre of a disc or a box, as in disc(lonlat(-1.5, 52), 10).")
        if token.text in FUNCTIONS:
            return self.function(token.text)
        if self.next.text == "(":
            if token.text == "ln":
                self.fail("'ln' is not a function. Did you mean 'log'? It is the natural logarithm.")
            if token.text in ("floor", "mod"):
                self.fail(f"'{token.text}' is not a function. {_SEASON}")
            near = suggestion(token.text, FUNCTIONS)
            self.fail(f"'{token.text}' is not a function. For a product, write {token.text}*(...). {near}")
        return symbol(token.text)

    def function(self, name: str) -> Expr:
        args = self.arguments(name)
        if name in ("min", "max") and len(args) > 2:
            return reduce(lambda a, b: call(name, a, b), args)
        if len(args) not in FUNCTIONS[name]:
            counts = " or ".join(map(str, FUNCTIONS[name]))
            self.fail(f"{name} takes {counts} argument(s), but has {len(args)}.")
        # Each random() is a draw of its own, so equal calls must not be taken for one.
        draws = (
            sum(token.text == "random" for token in self.tokens[: self.position])
            if name == "random"
            else None
        )
        return Expr(name, tuple(args), draws)

    def arguments(self, name: str) -> list[Expr]:
        if not self.take("("):
            self.fail(f"{name} is a function. Write {name}(...).")
        if self.take(")"):
            return []
        if name in INDICATORS and self.take("lonlat"):
            place = self.arguments("lonlat")
            if len(place) != 2:
                self.fail("lonlat takes a longitude and a latitude.")
            args = [call("easting", *place), call("northing", *place)]
        else:
            args = [self.expression()]
        while self.take(","):
            args.append(self.expression())
        self.expect(")")
        return args
