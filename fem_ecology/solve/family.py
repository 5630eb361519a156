"""A model and its landscape as functions of one number: a parameter, or the landscape's size."""

from functools import lru_cache

from fem_ecology.errors import InputError, refuse_unknown
from fem_ecology.fem.assembled import Assembled
from fem_ecology.fem.equations import Equations
from fem_ecology.fem.space import Space
from fem_ecology.models.expression import INDICATORS, walk
from fem_ecology.models.model import Model
from fem_ecology.models.sources import Raster
from fem_ecology.scenario.parameters import declared_name, used_parameters

SIZE = "size"


class Family:
    """`size` multiplies the whole landscape, habitats and cells too, unless a parameter has that name.

    A parameter that only sets the start is refused, unless the caller `restarts` at each value.
    """

    def __init__(self, model: Model, space: Space, name: str, restarts: bool = False) -> None:
        self.in_start = any(
            declared_name(model, name) in model.expand(one.initial).names for one in model.species.values()
        )
        # The start is left out, since it need not make sense at other values.
        model = Model(
            {k: one.replace(initial=0) for k, one in model.species.items()}, model.parameters, model.name
        )
        self.model, self.space, self.name = model, space, declared_name(model, name)
        if (whole := declared_name(model, name.partition(".")[0])) in model.parameters and "." in name:
            raise InputError(
                f"'{name}' is only a part of {whole}. Give that value a name of its own, as in {whole} = "
                f'{{ default = 1, {name.partition(".")[2]} = "level" }} and level = 2, and vary that.'
            )
        refuse_unknown([self.name], [*model.parameters, SIZE], "parameter")
        self.is_size = self.name not in model.parameters
        used = used_parameters(model)
        if self.is_size:
            if space.landscape.cover or any(isinstance(model.parameters[one], Raster) for one in used):
                raise InputError("a landscape with a raster cannot change its size. Vary a parameter.")
            if any("easting" in model.expand(expr).ops for _, expr in model.expressions()):
                raise InputError(
                    "a landscape of another size has no place on the map, so lonlat() would mean nothing. "
                    "Make the radius or the width a parameter, and vary that."
                )
        elif self.name not in model.constants:
            raise InputError(
                f"'{self.name}' is not one number, so it cannot be varied. Write it with a new parameter, "
                f'such as {self.name} = "level * (...)" and level = 1, and vary that.'
            )
        elif self.name not in used:
            if not self.in_start:
                raise InputError(f"nothing depends on '{self.name}'. Vary another parameter.")
            if not restarts:
                raise InputError(
                    f"only the start depends on '{self.name}', and a branch has none. `sweep` it."
                )
        self.start = 1.0 if self.is_size else model.constants[self.name]
        self._built = lru_cache(maxsize=3)(lambda value: Assembled(Equations(*self.at(value))))
        self._timed: Assembled | bool | None = None

    def warnings(self) -> list[str]:
        """Of what `size` leaves as it is."""
        placed = [key for key, expr in self.model.expressions() if not expr.names.isdisjoint("xy")]
        if not (self.is_size and placed):
            return []
        return [
            f"`size` scales the landscape and its habitats, but not what is placed by x, y, box or disc, as "
            f"in {placed[0]}. To scale that too, draw it as a habitat, or vary a parameter in it."
        ]

    def at(self, value: float) -> tuple[Model, Space]:
        """The model and the space. All spaces have the same nodes on the same ranks. Collective."""
        if not self.is_size:
            return self.model.redefined(**{self.name: value}), self.space
        return self.model, self.space if value == 1 else self.space.scaled(value)

    def operator(self, value: float) -> tuple[Assembled, float]:
        """An operator, and the time to give it. The equations must not change in time. Collective.

        Time is free to stand for the parameter, so one operator serves all values, unless the parameter is
        built into a matrix of movement, the cells' shares of some place, or a mean over pixels.
        """
        if self._timed is None:
            self._timed = not self._is_built_in() and Assembled(
                Equations(self.model.redefined(**{self.name: "t"}), self.space)
            )
        return (self._timed, value) if isinstance(self._timed, Assembled) else (self._built(value), 0.0)

    def _is_built_in(self) -> bool:
        equations = Equations(self.model, self.space)
        laws = [equation.movement for equation in equations.each]
        fixed = [
            e for law in laws if equations.coefficients.is_fixed(*law.expressions) for e in law.expressions
        ]
        parts = (part for _, expr in self.model.expressions() for part in walk(self.model.expand(expr)))
        fixed += [*(law.crowding for law in laws), *(part for part in parts if part.op in INDICATORS)]
        hidden = equations.coefficients.folded
        return self.is_size or self.name in hidden or any(self.name in e.names for e in fixed)
