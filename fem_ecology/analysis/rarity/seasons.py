"""Takes the seasons out of a model, so that a habitat which moves through them can be recognised."""

from dataclasses import dataclass
from functools import cache

import numpy as np

from fem_ecology.analysis.rarity import change
from fem_ecology.fem.equations import Equations
from fem_ecology.fem.partition import Floats
from fem_ecology.models.evaluate import evaluate
from fem_ecology.models.expression import ONE, ZERO, Expr, call, substitute, symbol
from fem_ecology.models.model import Model

_DAYS = 365
_STAND_INS = 0.37, 0.61  # a speed that depends on the season differs between them


@dataclass(frozen=True)
class Seasons:
    """The formulas of time alone, by the names of the parameters that stand in for them in `held`."""

    formulas: dict[str, Expr]
    means: dict[str, float]
    held: Model
    shift: Floats  # of the habitat
    period: float

    @classmethod
    def of(cls, equations: Equations, period: float | None) -> "Seasons | None":
        """None unless all else that changes is a habitat that moves at a steady speed. Collective."""
        model, space, names = equations.model, equations.space, dict[Expr, str]()
        prefix = "season"
        while any(name.startswith(prefix) for name in (*model.species, *model.parameters)):
            prefix += "_"

        @cache
        def held(part: Expr) -> Expr:
            if change.is_season(equations, part):
                return symbol(names.setdefault(part, f"{prefix}{len(names)}"))
            if part.op == "where" and change.is_season(equations, part.args[0]):
                during = held(call("where", part.args[0], ONE, ZERO))
                return during * held(part.args[1]) + (1 - during) * held(part.args[2])
            return Expr(part.op, tuple(map(held, part.args)), part.label) if part.args else part

        species = {name: one.map(lambda e: held(model.expand(e))) for name, one in model.species.items()}
        if not names or not (period := period or change.period_of(equations, [*names])):
            return None
        formulas = {name: formula for formula, name in names.items()}
        year = _through_the_year(equations, formulas, period)
        if not np.isfinite([*year.values()]).all():
            return None
        first, second = (
            Equations(Model(species, {**model.parameters, **_stand_ins(year, share)}, model.name), space)
            for share in _STAND_INS
        )
        extremes = (int(find(one)) for one in year.values() for find in (np.argmin, np.argmax))
        days = sorted({*range(0, _DAYS, _DAYS // 8), *extremes})
        seasons = [{}, *({name: one[day] for name, one in year.items()} for day in days)]
        shift, again = (change.shift_of(one, seasons) for one in (first, second))
        if shift is None or again is None or not shift.any() or not np.allclose(shift, again, atol=0):
            return None
        means = {name: float(one.mean()) for name, one in year.items()}
        return cls(formulas, means, first.model, shift, period)

    def are_felt(self, model: Model) -> bool:
        """Whether some of the species of `held` feel them."""
        exprs = (expr for one in model.species.values() for _, expr in one.expressions())
        return any(expr.names & self.formulas.keys() for expr in exprs)

    def restored(self, model: Model) -> Model:
        """A model that was made from `held`, with its seasons again."""
        species = {
            k: one.map(lambda expr: substitute(expr, self.formulas)) for k, one in model.species.items()
        }
        return Model(species, model.parameters, model.name)


def _through_the_year(equations: Equations, formulas: dict[str, Expr], period: float) -> dict[str, Floats]:
    times = period * np.arange(_DAYS) / _DAYS
    return {name: evaluate(one, equations.coefficients.scalars(times)) for name, one in formulas.items()}


def _stand_ins(year: dict[str, Floats], share: float) -> dict[str, float]:
    """Within the range of each season, and neither true nor false, so that none turns its terms off."""
    return {
        name: float(one.min() + (share + 0.001 * index) * (np.ptp(one) or 1))
        for index, (name, one) in enumerate(year.items())
    }
