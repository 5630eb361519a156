"""A model: species and parameters, stated once."""

import graphlib
import inspect
import re
import unicodedata
import zlib
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

from fem_ecology.errors import InputError, at, refuse_unknown, suggestion
from fem_ecology.models.evaluate import evaluate
from fem_ecology.models.expression import RESERVED, Expr, rewrite, substitute, symbol
from fem_ecology.models.parser import as_expr, plain_name
from fem_ecology.models.printer import to_value
from fem_ecology.models.read_only import ReadOnly
from fem_ecology.models.sources import Raster, Series
from fem_ecology.models.species import Species
from fem_ecology.models.tracing import tracing

MAX_SPECIES, MAX_PARAMETERS = 500, 5000

type Parameter = Expr | Raster | Series


@dataclass(frozen=True, init=False, repr=False)
class Model:
    """Species and the parameters that their equations use.

    Args:
        species: A `Species` for each name.
        parameters: For each name a number, an expression of x, y, t and other parameters, or a table of
            those by habitat.
        name: What to call the model.
    """

    species: Mapping[str, Species]
    parameters: Mapping[str, Parameter]
    name: str = field(compare=False)

    def __init__(
        self, species: Mapping[str, Species], parameters: Mapping[str, Any] | None = None, name: str = ""
    ) -> None:
        parameters = parameters or {}
        if not species:
            raise InputError("a model needs a species. Declare one, or choose a model from the catalogue.")
        if len(species) > MAX_SPECIES or len(parameters) > MAX_PARAMETERS:
            raise InputError(
                f"a model may have {MAX_SPECIES} species and {MAX_PARAMETERS:,} parameters. Merge some, or "
                "give data as a raster or a series."
            )
        names = _checked_names([*species, *parameters])
        spelled = greek_spellings(names)
        all_species, all_parameters = {}, {}
        for key, one in species.items():
            with at(f"species.{key}"):
                if not isinstance(one, Species):
                    raise InputError("expected fe.Species(diffusion=..., reaction=...).")
            all_species[plain_name(key)] = one.map(lambda expr: substitute(expr, spelled))
        for key, value in parameters.items():
            with at(f"parameters.{key}"):
                if isinstance(value, Mapping) and not value.keys().isdisjoint(["raster", "series"]):
                    raise InputError("give a number here, and the file in fe.Scenario(parameters=...).")
                is_data = isinstance(value, Raster | Series)
                all_parameters[plain_name(key)] = value if is_data else substitute(as_expr(value), spelled)
        object.__setattr__(self, "species", ReadOnly(all_species))
        object.__setattr__(self, "parameters", ReadOnly(all_parameters))
        object.__setattr__(self, "name", name)
        self._check()

    def with_parameters(self, /, **values: Any) -> "Model":
        """A copy with some parameters changed. A new name must be one that their new values use."""
        changed = self.redefined(**values)
        used = {name for value in changed.parameters.values() for name in getattr(value, "names", ())}
        refuse_unknown(
            [name for name in changed.parameters if name not in used], self.parameters, "parameter"
        )
        return changed

    def redefined(self, /, **values: Any) -> "Model":
        """A copy with some parameters changed or added."""
        spelled = greek_spellings([*self.species, *self.parameters])
        changes = {spelled[key].label if key in spelled else plain_name(key): v for key, v in values.items()}
        return Model(self.species, {**self.parameters, **changes}, self.name)

    def with_species(self, changes: Mapping[str, Mapping[str, Any]]) -> "Model":
        """A copy with some keys of some species changed, such as `{"u": {"initial": 1}}`."""
        refuse_unknown(map(plain_name, changes), self.species, "species")
        species = dict(self.species)
        for name, keys in changes.items():
            with at(f"species.{name}"):
                species[plain_name(name)] = species[plain_name(name)].replace(**keys)
        return Model(species, self.parameters, self.name)

    @cached_property
    def constants(self) -> Mapping[str, float]:
        """The parameters that are plain numbers."""
        return ReadOnly(
            {k: v.label for k, v in self.parameters.items() if isinstance(v, Expr) and v.op == "number"}
        )

    def expand(self, expr: Expr) -> Expr:
        """Write out the parameters that are expressions. Numbers and data stay symbols."""
        return substitute(expr, self._definitions)

    def expressions(self) -> Iterator[tuple[str, Expr]]:
        """Every expression, with its key in a scenario file."""
        for name, value in self.parameters.items():
            if isinstance(value, Expr):
                yield f"parameters.{name}", value
        for name, species in self.species.items():
            yield from ((f"species.{name}.{key}", expr) for key, expr in species.expressions())

    @cached_property
    def _definitions(self) -> dict[str, Expr]:
        given = {k: v for k, v in self.parameters.items() if isinstance(v, Expr) and v.op != "number"}
        try:
            order = [*graphlib.TopologicalSorter({k: v.names for k, v in given.items()}).static_order()]
        except graphlib.CycleError as error:
            circle = " -> ".join(reversed(error.args[1]))
            raise InputError(f"parameters: these define each other: {circle}. Give one a value.") from None
        definitions: dict[str, Expr] = {}
        for name in order:
            if name in given:
                with at(f"parameters.{name}"):
                    definitions[name] = substitute(with_own_draws(given[name], name), definitions)
        return definitions

    def _check(self) -> None:
        known = [*self.species, *self.parameters, "x", "y", "t"]
        for key, expr in self.expressions():
            with at(key):
                for name in sorted(expr.names.difference(known)):
                    raise InputError(
                        f"unknown name '{name}'. {suggestion(name, known)} Or add it to the parameters."
                    )
        self._definitions  # noqa: B018  (finds circles)
        for name, species in self.species.items():
            with at(f"species.{name}.taxis"):
                refuse_unknown(species.taxis, [*self.species, *self.parameters], "species or parameter")
            for key, expr in species.expressions():
                with at(f"species.{name}.{key}"):
                    self._check_role(key, self.expand(expr), isinstance(species.diffusion, Expr))

    def _check_role(self, key: str, expr: Expr, isotropic: bool) -> None:
        if "random" in expr.ops and key != "initial":
            raise InputError("random() may only stand in a start or an event. Use a raster for a random map.")
        fixed = key in ("initial", "preference") or key.endswith(".value")
        if fixed and (used := sorted(expr.names.intersection(self.species))):
            raise InputError(f"this cannot depend on the species '{used[0]}'. Use x, y and parameters.")
        if key == "preference" and "t" in expr.names:
            raise InputError("this cannot depend on t. Change it by an event, or use taxis.")
        signed = (
            key in ("reaction", "velocity")
            or key.startswith("taxis")
            or (key == "diffusion" and not isotropic)
        )
        if expr.names <= self.constants.keys() and expr.ops.isdisjoint(("habitat", "random")):
            value = float(evaluate(expr, self.constants))
            if not abs(value) < float("inf"):
                raise InputError(f"'{expr}' is {value}. It must be a finite number.")
            if value < 0 and not signed:
                raise InputError(f"it is negative ({value:g}). Give zero or more.")

    def __repr__(self) -> str:
        lines = [f"Model {self.name}".strip()]
        lines += [f"  {name}: {species!r}" for name, species in self.species.items()]
        values = [
            f"{k} = {v if isinstance(v, Expr) else type(v).__name__.lower()}"
            for k, v in self.parameters.items()
        ]
        return "\n".join(lines + [f"  with {', '.join(values)}"] * bool(values))

    def _repr_latex_(self) -> str:
        from fem_ecology.models.latex import equations

        return "\n".join(f"$${line}$$" for line in equations(self))


def sessile(model: Model) -> list[str]:
    """The species that stay where they are."""

    def is_zero(expr: object) -> bool:
        if not isinstance(expr, Expr) or "habitat" in (expr := model.expand(expr)).ops:
            return False
        return expr.names <= model.constants.keys() and bool(evaluate(expr, model.constants) == 0)

    return [
        name
        for name, one in model.species.items()
        if all(map(is_zero, (one.diffusion, *one.velocity, *one.taxis.values())))
    ]


def with_own_draws(expr: Expr, owner: str) -> Expr:
    """A parameter's `random()` is one map, wherever it is used. A negative label marks such a draw."""

    def owned(part: Expr) -> Expr:
        if part.op != "random" or (part.label or 0) < 0:
            return part
        return Expr("random", (), -1 - zlib.crc32(f"{owner} {part.label}".encode()))

    return rewrite(expr, owned)


def terms_of(model: Model) -> list[Expr]:
    """The expressions in its equations, with their parameters written out."""
    return [
        model.expand(e) for one in model.species.values() for key, e in one.expressions() if key != "initial"
    ]


def model(function: Callable[..., Mapping[Expr, Species]]) -> Model:
    """Make a `Model` from a function that returns a `Species` for each species.

    The function's plain arguments are the species, and `x`, `y` and `t` if it needs them. Arguments
    with a default are the parameters.
    """
    arguments = inspect.signature(function).parameters
    defaults = {name: given.default for name, given in arguments.items() if given.default is not given.empty}
    names = [name for name in arguments if name not in (*defaults, "x", "y", "t")]
    with at(function.__name__):
        try:
            with tracing(names):
                returned = function(**{name: symbol(name) for name in arguments})
        except NameError as error:
            if error.name not in ("x", "y", "t"):
                raise
            raise InputError(f"to use {error.name}, add it to the function's arguments.") from None
        if not isinstance(returned, Mapping):
            raise InputError("the function must return a dict, such as {u: fe.Species(...)}.")
        species = {str(key): value for key, value in returned.items()}
        _checked_names([name for name in species if name in RESERVED])
        refuse_unknown(species, names, "species")
        for name in names:
            if name not in species:
                raise InputError(f"'{name}' has no equation. Return a Species for it, or give it a default.")
        made = Model({name: species[name] for name in names}, defaults, function.__name__)
        for key, expr in made.expressions():
            with at(f"{key}, as a run would store it"):
                as_expr(to_value(expr))
        return made


def _checked_names(given: list[str]) -> list[str]:
    names: dict[str, None] = {}
    for name in (plain_name(str(name)) for name in given):
        if name in RESERVED or name == "π":
            raise InputError(f"'{name}' is reserved, so it cannot name a species or a parameter. Rename it.")
        if not re.fullmatch(r"[^\W\d]\w{0,63}", name):
            raise InputError(
                f"{name!r:.80} cannot be a name. Use up to 64 letters, digits and _, a letter first."
            )
        if name in names:
            raise InputError(f"'{name}' names two things. Rename one.")
        names[name] = None
    return [*names]


def greek_spellings(names: list[str]) -> dict[str, Expr]:
    """Lets δ1 stand for a declared delta1, as it does when pasted from a paper."""
    letters = {
        unicodedata.name(chr(code)).split()[-1].lower(): chr(code) for code in range(ord("α"), ord("ω") + 1)
    }
    letters |= {"lambda": "λ", "eps": "ε"}
    spelled = {}
    for name in names:
        stem = name.rstrip("0123456789")
        if stem in letters and (greek := letters[stem] + name[len(stem) :]) not in names:
            spelled[greek] = symbol(name)
    return spelled
