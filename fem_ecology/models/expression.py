"""The mesh-free expression tree from which UFL, C, NumPy, LaTeX and text are all derived."""

import math
import numbers
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any, NoReturn

from fem_ecology.errors import InputError
from fem_ecology.models.tracing import traced_species

MAX_DEPTH = 200
MAX_SIZE = 50_000

COMPARISONS = ("lt", "le", "gt", "ge", "eq", "ne")
INDICATORS = ("box", "disc")
# The numbers of arguments that each function takes.
FUNCTIONS = {
    **dict.fromkeys(("exp", "log", "sqrt", "abs", "sin", "cos", "tanh"), (1,)),
    "min": (2,),
    "max": (2,),
    "where": (3,),
    "random": (0,),
    "box": (2, 4),
    "disc": (3,),
}
RESERVED = frozenset({"x", "y", "t", "pi", "lonlat", *FUNCTIONS})

_NUMPY_NAMES = {
    "add": "add",
    "subtract": "sub",
    "multiply": "mul",
    "divide": "div",
    "power": "pow",
    "less": "lt",
    "less_equal": "le",
    "greater": "gt",
    "greater_equal": "ge",
    "equal": "eq",
    "not_equal": "ne",
    "negative": "neg",
    "absolute": "abs",
    "minimum": "min",
    "maximum": "max",
    **{name: name for name in ("exp", "log", "sqrt", "sin", "cos", "tanh")},
}
# These only arrange values in an array, such as a matrix of interactions.
_JOINING = ("concatenate", "hstack", "stack", "vstack")
_FILLING = ("append", "copyto", "fill_diagonal", "insert")


def _operator(op: str, reflected: bool = False) -> Callable[["Expr", Any], "Expr"]:
    return lambda self, other: call(op, other, self) if reflected else call(op, self, other)


@dataclass(frozen=True, eq=False, repr=False, slots=True)
class Expr:
    """An operation on other expressions.

    `op` is one of:

    - `number` or `symbol`, whose `label` is the value or the name;
    - `add sub mul div pow neg`, one of COMPARISONS (worth 1 or 0), or one of FUNCTIONS;
    - `easting` or `northing` of a longitude and a latitude;
    - `habitat`, whose `label` names the habitat of each argument.
    """

    op: str
    args: tuple["Expr", ...] = ()
    label: Any = None
    names: frozenset[str] = field(init=False)  # free symbols; an indicator reads x and y
    ops: frozenset[str] = field(init=False)
    depth: int = field(init=False)
    size: int = field(init=False)
    _hash: int = field(init=False)

    def __post_init__(self) -> None:
        own = {self.label} if self.op == "symbol" else set()
        if self.op in INDICATORS:
            own = {"x"} if len(self.args) == 2 else {"x", "y"}
        names, ops, depth, size = frozenset(own), frozenset([self.op]), 0, 1
        for arg in self.args:
            names, ops, depth, size = names | arg.names, ops | arg.ops, max(depth, arg.depth), size + arg.size
        code = hash((self.op, self.args, self.label))
        for name, value in (
            ("names", names),
            ("ops", ops),
            ("depth", depth + 1),
            ("size", size),
            ("_hash", code),
        ):
            object.__setattr__(self, name, value)
        if self.depth > MAX_DEPTH or self.size > MAX_SIZE:
            raise InputError(
                f"the expression, with its parameters written out, is over the limit of {MAX_DEPTH} "
                f"levels or {MAX_SIZE:,} operations. Simplify it."
            )

    __add__, __radd__ = _operator("add"), _operator("add", reflected=True)
    __sub__, __rsub__ = _operator("sub"), _operator("sub", reflected=True)
    __mul__, __rmul__ = _operator("mul"), _operator("mul", reflected=True)
    __truediv__, __rtruediv__ = _operator("div"), _operator("div", reflected=True)
    __pow__, __rpow__ = _operator("pow"), _operator("pow", reflected=True)
    __lt__, __le__, __gt__, __ge__ = _operator("lt"), _operator("le"), _operator("gt"), _operator("ge")

    def __neg__(self) -> "Expr":
        return number(-self.label) if self.op == "number" else Expr("neg", (self,))

    def __pos__(self) -> "Expr":
        return self

    def __abs__(self) -> "Expr":
        return Expr("abs", (self,))

    def __hash__(self) -> int:
        return self._hash

    def __reduce__(self) -> tuple[type, tuple[Any, ...]]:
        return Expr, (self.op, self.args, self.label)  # the hash of a text differs between processes

    def __deepcopy__(self, memo: dict) -> "Expr":
        return self

    def __eq__(self, other: object) -> Any:
        """Whether the two are written alike, but in a model's function a comparison of their values."""
        if self is other or (
            isinstance(other, Expr)
            and (self._hash, self.op, self.label, self.args)
            == (other._hash, other.op, other.label, other.args)
        ):
            return True
        if (species := traced_species()) is not None and isinstance(other, Expr | numbers.Real):
            # A loop over the species may still ask which one it is at.
            if not (self.label in species and getattr(other, "label", None) in species):
                return call("eq", self, other)
        elif isinstance(other, numbers.Real) or (species is not None and isinstance(other, str)):
            self.__bool__()  # `if u == 0:` would silently take one branch
        return False

    def __ne__(self, other: object) -> Any:
        same = self.__eq__(other)
        return Expr("ne", same.args) if isinstance(same, Expr) else not same

    def __str__(self) -> str:
        """In a model's function, f"{a - b}*u" must keep its meaning."""
        return f"({self!r})" if self.args and traced_species() is not None else repr(self)

    def __format__(self, spec: str) -> str:
        return format(str(self), spec)

    def __bool__(self) -> NoReturn:
        raise InputError(
            "a species or parameter has no single value here, so Python's if, and, or, min and max "
            "cannot use it. Write fe.where(condition, a, b), fe.min(a, b) or fe.max(a, b). "
            "To ask which parameter one is, write `is` for == or in."
        )

    def __float__(self) -> NoReturn:
        raise InputError(
            "a species or parameter is not a Python number. Write fe.exp for math.exp, and likewise "
            "fe.log, fe.sqrt, fe.sin, fe.cos and fe.tanh."
        )

    def __xor__(self, other: object) -> NoReturn:
        raise InputError("^ is not a power in Python. Write ** instead.")

    def __and__(self, other: object = None) -> NoReturn:
        raise InputError(
            "conditions are worth 1 or 0. Write a*b for a & b, fe.max(a, b) for a | b, and 1 - a for ~a."
        )

    __or__ = __invert__ = __and__

    def __mod__(self, other: object) -> NoReturn:
        raise InputError("there is no remainder. For a season, compare a cosine, as in fe.cos(2*pi*t) > 0.")

    def __floordiv__(self, other: object = None) -> NoReturn:
        raise InputError("there is no rounding. For steps, add up comparisons, as in (t > 1) + (t > 2).")

    __rfloordiv__ = __round__ = __floor__ = __ceil__ = __int__ = __floordiv__

    def __array_function__(self, function: Any, types: Any, args: Any, keywords: Any) -> Any:
        import numpy as np

        if function.__name__ in _JOINING and args:
            return function(_boxed(args[0]), *args[1:], **keywords)
        if function.__name__ in _FILLING:
            return function(*_boxed(args), **dict(zip(keywords, _boxed(keywords.values()), strict=True)))
        if function.__name__ != "where" or len(args) != 3:
            raise InputError(
                f"a model cannot use numpy.{function.__name__} on a species or parameter, which stands for "
                "its value at one place, and not for the whole landscape. It has: "
                f"{', '.join(FUNCTIONS)}."
            )
        return np.frompyfunc(_where, 3, 1)(*_boxed(args))

    def __array_ufunc__(self, function: Any, method: str, *inputs: Any, **options: Any) -> "Expr":
        if function.__name__ not in _NUMPY_NAMES or method != "__call__" or options:
            raise InputError(f"a model cannot use numpy.{function.__name__}. It has: {', '.join(FUNCTIONS)}.")
        return call(_NUMPY_NAMES[function.__name__], *inputs)

    def __repr__(self) -> str:
        from fem_ecology.models.printer import to_text

        return to_text(self)


def _boxed(values: Iterable[Any]) -> list[Any]:
    """With each expression inside an array, which NumPy handles by itself."""
    import numpy as np

    return [np.array(value, object) if isinstance(value, Expr) else value for value in values]


def _where(condition: Any, a: Any, b: Any) -> Any:
    return call("where", condition, a, b) if isinstance(condition, Expr) else a if condition else b


def number(value: Any) -> Expr:
    """A finite constant."""
    if getattr(value, "shape", None) == ():
        value = value.item()
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise InputError(f"expected a number or an expression, not {value!r:.60}.")
    try:
        real = float(value)
    except OverflowError:
        real = math.inf
    if not math.isfinite(real):
        raise InputError(f"{real} is not a finite number. Give a finite one.")
    return Expr("number", label=real + 0.0)


def symbol(name: str) -> Expr:
    """A species, a parameter, or x, y or t."""
    return Expr("symbol", label=name)


def call(op: str, *args: Any) -> Expr:
    """Apply an operation to expressions and numbers."""
    return Expr(op, tuple(arg if isinstance(arg, Expr) else number(arg) for arg in args))


ZERO, ONE = number(0), number(1)


def walk(expr: Expr) -> Iterator[Expr]:
    """Each distinct part of an expression once, arguments before what uses them."""
    return iter(_parts(expr))


@lru_cache(maxsize=512)  # every run of a study walks the same expressions
def _parts(expr: Expr) -> tuple[Expr, ...]:
    seen: dict[Expr, None] = {}

    def visit(part: Expr) -> None:
        for arg in part.args:
            if arg not in seen:
                visit(arg)
        seen[part] = None

    visit(expr)
    return tuple(seen)


def rewrite(expr: Expr, rule: Callable[[Expr], Expr]) -> Expr:
    """Apply a rule to every part, from the leaves up."""
    changed: dict[Expr, Expr] = {}
    for part in walk(expr):
        touched = changed and any(arg in changed for arg in part.args)
        new = rule(
            Expr(part.op, tuple(changed.get(a, a) for a in part.args), part.label) if touched else part
        )
        if new is not part:
            changed[part] = new
    return changed.get(expr, expr)


def substitute(expr: Expr, values: Mapping[str, Expr]) -> Expr:
    """Replace symbols by expressions."""
    if expr.names.isdisjoint(values):
        return expr
    return rewrite(expr, lambda part: values.get(part.label, part) if part.op == "symbol" else part)


def in_habitat(expr: Expr, habitat: str) -> Expr:
    """The expression as it reads in one habitat."""

    def choose(part: Expr) -> Expr:
        if part.op != "habitat":
            return part
        choices = dict(zip(part.label, part.args, strict=True))
        if habitat not in choices and "default" not in choices:
            raise InputError(f"the table {part} has no value for the habitat '{habitat}'. Add default = ...")
        return choices[habitat if habitat in choices else "default"]

    return rewrite(expr, choose) if "habitat" in expr.ops else expr
