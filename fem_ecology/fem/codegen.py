"""Writes a model's reactions as C. The C holds none of the user's names or numbers."""

from collections import Counter
from collections.abc import Sequence
from functools import cache, reduce
from importlib.resources import files
from operator import mul

from fem_ecology.fem.equations import Equations
from fem_ecology.fem.schedule import DEPTH
from fem_ecology.models.calculus import slope_by_density
from fem_ecology.models.expression import ONE, ZERO, Expr, call, rewrite, symbol, walk

_MOST_INLINED = 16  # slopes. Inlining more gains nothing, and doubles the time to compile


def freedom(index: int) -> Expr:
    """Stands for `Equations.free` of one species."""
    return symbol(f"free {index}")


class Kernel:
    """The source of one model's kernel, and the inputs that it expects.

    Whatever does not depend on densities is worked out outside the loop, and passed in.

    Attributes:
        scalars: Values that are the same throughout a habitat. The species' paces come first.
        fields: Values that change from node to node, but not in time.
        maps: The names of rasters that change in time.
    """

    def __init__(self, equations: Equations, matrix_of: list[int]) -> None:
        self._names, self._coefficients = equations.names, equations.coefficients
        self.scalars = [equation.pace for equation in equations.each]
        self.fields: list[Expr] = []
        self.maps = self._coefficients.changing_rasters
        reactions = _nodal_reactions(equations)
        self.layered = any("habitat" in reaction.ops for reaction in reactions)
        slopes = [slope_by_density(f, name) for f in reactions for name in self._names]
        functions = [
            "INLINE " + self._function("reaction", _sharing_quotients(reactions, self._names)),
            ("INLINE " if len(slopes) <= _MOST_INLINED else "APART ") + self._function("slopes", slopes),
        ]
        counts = {
            "SPECIES": len(reactions),
            "MATRICES": max(matrix_of) + 1,
            "DEPTH": DEPTH,
            "PLANAR": int(equations.space.dimension == 2),
            "LAYERED": int(self.layered),
            "SCALARS": len(self.scalars),
            "FIELDS": len(self.fields),
            "MAPS": len(self.maps),
        }
        lists: dict[str, Sequence[int]] = {"matrix_of": matrix_of, "proportional": equations.proportional}
        self.source = "\n".join(
            [
                _text("vectors.h"),
                *(f"#define {name} {count}" for name, count in counts.items()),
                *(
                    f"static const int {k}[] = {{{', '.join(str(int(i)) for i in v)}}};"
                    for k, v in lists.items()
                ),
                *functions,
                *map(_text, ("kernel.c", "mail.c", "steps.c")),
            ]
        )

    def _function(self, name: str, results: list[Expr]) -> str:
        lines: list[str] = []
        variables: dict[Expr, str] = {}

        def variable(part: Expr) -> str:
            if part not in variables:
                value = self._input(part)
                if value is None and part.op == "habitat":
                    return variable(_as_choices(part))
                value = value or f"v_{part.op}({', '.join(map(variable, part.args))})"
                variables[part] = f"a{len(variables)}"
                lines.append(f"  const vec {variables[part]} = {value};")
            return variables[part]

        for index, result in enumerate(results):
            lines.append(f"  out[{index}] = {variable(rewrite(result, _small_powers))};")
        arguments = (
            "const vec *u, const double *p, const vec *table, const int32_t *field, const vec *map, vec *out"
        )
        return "\n".join([f"void {name}({arguments}) {{", *lines, "}"])

    def _input(self, part: Expr) -> str | None:
        """How C reads a part, unless it has to compute it."""
        coefficients = self._coefficients
        if part.op == "symbol" and part.label in self._names:
            return f"u[{self._names.index(part.label)}]"
        if part.op == "symbol" and part.label in self.maps:
            return f"map[{self.maps.index(part.label)}]"
        if part == ZERO:
            return "all(0)"
        everywhere = part.names <= coefficients.scalars(0.0).keys()
        if everywhere and (coefficients.is_fixed(part) or "habitat" not in part.ops):
            return f"all(p[{_position(self.scalars, part, first=len(self._names))}])"
        if coefficients.is_fixed(part):
            return f"table[field[{_position(self.fields, part)}]]"
        return None


@cache
def _text(name: str) -> str:
    return (files(__package__) / name).read_text()


def _nodal_reactions(equations: Equations) -> list[Expr]:
    """The reactions in terms of what a state holds, which is the mean density around a node."""
    reactions = [equations.by_habitat(equation.reaction) for equation in equations.each]
    return [call("where", freedom(i), f, 0) if equations.each[i].held else f for i, f in enumerate(reactions)]


def _sharing_quotients(reactions: list[Expr], species: list[str]) -> list[Expr]:
    """Writes e*N*P/(b + N) as e*(N*P/(b + N)), so that predator and prey share one slow division."""

    def split(part: Expr) -> tuple[list[Expr], Expr]:
        factors = _factors(part.args[0])
        rates = [factor for factor in factors if factor.names.isdisjoint(species)]
        rest = [factor for factor in factors if factor not in rates]
        rest.sort(key=lambda factor: [name not in factor.names for name in species])
        return rates, reduce(mul, rest or [ONE]) / part.args[1]

    divisions = (part for f in reactions for part in walk(f) if part.op == "div")
    quotients = {part: split(part) for part in divisions if not part.args[1].names.isdisjoint(species)}
    uses = Counter(core for _, core in quotients.values())

    def shared(part: Expr) -> Expr:
        rates, core = quotients.get(part, ([], part))
        return reduce(mul, [*rates, core]) if uses[core] > 1 else part

    return [rewrite(reaction, shared) for reaction in reactions]


def _factors(part: Expr) -> list[Expr]:
    return [factor for arg in part.args for factor in _factors(arg)] if part.op == "mul" else [part]


def _small_powers(part: Expr) -> Expr:
    if part.op != "pow" or part.args[1].op != "number":
        return part
    base, exponent = part.args
    return base * base if exponent.label == 2 else Expr("sqrt", (base,)) if exponent.label == 0.5 else part


def _as_choices(table: Expr) -> Expr:
    """A table by habitat of things that the loop computes, as a chain of `where`."""
    choices = dict(zip(table.label, table.args, strict=True))
    chain = choices.pop("default", ZERO)
    for habitat, choice in choices.items():
        chain = Expr("where", (Expr("habitat", (ONE, ZERO), (habitat, "default")), choice, chain))
    return chain


def _position(items: list[Expr], item: Expr, first: int = 0) -> int:
    if item not in items[first:]:
        items.append(item)
    return items.index(item, first)
