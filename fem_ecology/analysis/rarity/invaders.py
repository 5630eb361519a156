"""Splits a model into the species that are rare and the residents."""

from collections.abc import Collection
from itertools import combinations

import numpy as np

from fem_ecology.errors import InputError
from fem_ecology.fem.equations import Equations
from fem_ecology.models.expression import ZERO, Expr, substitute
from fem_ecology.models.model import Model

_MOST_STAGES_ADDED = 4


def rare_group(equations: Equations, asked: Collection[str], end: float) -> list[str]:
    """The species asked for, and the stages of life or of disease that come and go with them. Collective."""
    names, space = equations.names, equations.space
    levels = np.random.default_rng(0).uniform(0.3, 0.9, (len(names), 1))
    changing = not equations.coefficients.is_autonomous(*equations.expressions)
    times = end * (np.arange(12) * 0.6180339887 % 1) if changing else [0.0]

    def stays_absent(group: Collection[str]) -> bool:
        absent, arrivals = np.isin(names, list(group)), []
        for t in times:
            state = levels * ~absent[:, None] * np.ones(space.n_owned)
            rates = equations.reactions(t, state)
            equations.hold(t, state)
            arrivals.append(np.nan_to_num(np.abs(rates[absent]) + state[absent]))
        return not space.maxima([arrivals])[0] > 0

    others = [name for name in names if name not in asked]
    for count in range(_MOST_STAGES_ADDED + 1):
        for added in combinations(others, count):
            # A host or a prey could stay away on its own, so it is no stage of the species.
            if stays_absent([*asked, *added]) and not (added and stays_absent(added)):
                return [name for name in names if name in (*asked, *added)]
    raise InputError(
        f"'{', '.join(asked)}' is never rare: a source in its reaction, or a value on a boundary, brings it "
        "in where it is absent. Set that source to zero to ask whether it could persist on its own."
    )


def without(model: Model, rare: Collection[str]) -> Model | None:
    """The residents' model, if there are any residents."""
    zeros = dict.fromkeys(rare, ZERO)
    species = {
        name: one.replace(taxis={cue: pull for cue, pull in one.taxis.items() if cue not in rare}).map(
            lambda expr: substitute(expr, zeros)
        )
        for name, one in model.species.items()
        if name not in rare
    }
    parameters = {k: substitute(v, zeros) if isinstance(v, Expr) else v for k, v in model.parameters.items()}
    return Model(species, parameters, model.name) if species else None
