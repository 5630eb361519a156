"""How one species moves, reacts, starts and meets the boundary."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, fields
from typing import Any, NamedTuple

from fem_ecology.errors import InputError, at, refuse_unknown
from fem_ecology.models.expression import ONE, ZERO, Expr
from fem_ecology.models.parser import as_expr, plain_name
from fem_ecology.models.printer import to_value
from fem_ecology.models.read_only import ReadOnly

type Tensor = tuple[tuple[Expr, Expr], tuple[Expr, Expr]]


class Boundary(NamedTuple):
    """What happens at one side: a fixed `value`, a `loss` in proportion to density, or `outflow`."""

    kind: str
    amount: Expr


@dataclass(frozen=True, init=False, repr=False)
class Species:
    """One density u, which obeys ∂u/∂t = ∇·(D ∇u − v u) + reaction.

    Any value may be a number, an expression (as text too), or a table of those by habitat.

    Args:
        diffusion: D; `[Dx, Dy]` or a symmetric 2 × 2 list if it depends on direction. 0 for a species
            that does not move. It may depend on densities.
        reaction: The local rate of change.
        initial: The density at t = 0.
        velocity: The current or wind that carries it, one value for each axis.
        taxis: `{name: strength}` adds strength × the gradient of a species or parameter to the velocity.
        preference: The density jumps by the ratio of these values across a habitat's edge.
        movement: `"fickian"` for ∇·(D ∇u), or `"ecological"` for ∆(D u).
        boundary: `{side: {"value": u}}`, `{side: {"loss": rate}}` or `{side: {"outflow": True}}`.
            Other sides have zero flux.
    """

    diffusion: Expr | Tensor
    reaction: Expr
    initial: Expr
    velocity: tuple[Expr, ...]
    taxis: Mapping[str, Expr]
    preference: Expr
    movement: str
    boundary: Mapping[str, Boundary]

    def __init__(
        self,
        *,
        diffusion: Any = 0.0,
        reaction: Any = 0.0,
        initial: Any = 0.0,
        velocity: Any = (),
        taxis: Any = None,
        preference: Any = 1.0,
        movement: str = "fickian",
        boundary: Any = None,
    ) -> None:
        readers: list[tuple[str, Callable[[Any], Any], Any]] = [
            ("diffusion", _diffusion, diffusion),
            ("reaction", as_expr, reaction),
            ("initial", as_expr, initial),
            ("velocity", _velocity, velocity),
            ("taxis", _taxis, {} if taxis is None else taxis),
            ("preference", as_expr, preference),
            ("movement", _movement, movement),
            ("boundary", _boundaries, {} if boundary is None else boundary),
        ]
        for key, read, value in readers:
            with at(key):
                object.__setattr__(self, key, read(value))

    def to_table(self, write: Callable[[Expr], Any] = to_value) -> dict[str, Any]:
        """The keys that differ from their defaults, as a scenario file holds them."""
        D = self.diffusion
        table = {
            "diffusion": write(D) if isinstance(D, Expr) else [[*map(write, row)] for row in D],
            "reaction": write(self.reaction),
            "initial": write(self.initial),
            "velocity": [*map(write, self.velocity)],
            "taxis": {name: write(strength) for name, strength in self.taxis.items()},
            "preference": write(self.preference),
            "movement": self.movement,
            "boundary": {
                side: {kind: True if kind == "outflow" else write(amount)}
                for side, (kind, amount) in self.boundary.items()
            },
        }
        return {key: value for key, value in table.items() if getattr(self, key) != getattr(_PLAIN, key)}

    def replace(self, /, **keys: Any) -> "Species":
        """A copy with some keys changed."""
        refuse_unknown(keys, [field.name for field in fields(self)])
        return Species(**(self.to_table(lambda expr: expr) | keys))

    def map(self, change: Callable[[Expr], Expr]) -> "Species":
        """A copy with every expression changed."""
        return Species(**self.to_table(change))

    def expressions(self) -> Iterator[tuple[str, Expr]]:
        """Every expression, with the key that holds it."""
        rows = [[self.diffusion]] if isinstance(self.diffusion, Expr) else self.diffusion
        yield from (("diffusion", entry) for row in rows for entry in row)
        yield from (("reaction", self.reaction), ("initial", self.initial), ("preference", self.preference))
        yield from (("velocity", component) for component in self.velocity)
        yield from ((f"taxis.{name}", strength) for name, strength in self.taxis.items())
        yield from ((f"boundary.{side}.{kind}", amount) for side, (kind, amount) in self.boundary.items())

    def __repr__(self) -> str:
        return f"Species({', '.join(f'{key}={value!r}' for key, value in self.to_table().items())})"


def _diffusion(value: Any) -> Expr | Tensor:
    match value:
        case [[xx, xy], [yx, yy]]:
            if as_expr(xy) != as_expr(yx):
                raise InputError(
                    "the matrix must be symmetric. Give the same value above and below the diagonal."
                )
            return (as_expr(xx), as_expr(xy)), (as_expr(yx), as_expr(yy))
        case [xx, yy]:
            return (as_expr(xx), ZERO), (ZERO, as_expr(yy))
        case [*_]:
            raise InputError("give one value, [Dx, Dy], or [[Dxx, Dxy], [Dxy, Dyy]].")
    return as_expr(value)


def _velocity(value: Any) -> tuple[Expr, ...]:
    components = value if isinstance(value, list | tuple) else [value]
    if len(components) > 2:
        raise InputError("give one value for each axis, such as [0.2, 0].")
    return tuple(as_expr(component) for component in components)


def _taxis(value: Any) -> Mapping[str, Expr]:
    if not isinstance(value, Mapping):
        raise InputError("give a strength for each species or parameter that attracts, such as { prey = 2 }.")
    return ReadOnly({plain_name(str(name)): as_expr(strength) for name, strength in value.items()})


def _movement(value: Any) -> str:
    refuse_unknown([value], ("fickian", "ecological"), "movement")
    return str(value)


def _boundaries(value: Any) -> Mapping[str, Boundary]:
    if not isinstance(value, Mapping):
        raise InputError("give a condition for each side, such as { left = { value = 0 } }.")
    sides = {}
    for side, condition in value.items():
        with at(side):
            if not isinstance(condition, Mapping) or len(condition) != 1:
                raise InputError("give one of { value = ... }, { loss = ... } and { outflow = true }.")
            refuse_unknown(condition, ("value", "loss", "outflow"))
            [(kind, amount)] = condition.items()
            if kind == "outflow" and amount is not True:
                raise InputError("write outflow = true, or { loss = 0 } for a closed side.")
            sides[str(side)] = Boundary(kind, ONE if kind == "outflow" else as_expr(amount))
    return ReadOnly(sides)


_PLAIN = Species()
