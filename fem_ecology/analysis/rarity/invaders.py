"""Splits a model into the species that are rare and the residents."""

from collections.abc import Collection
from itertools import compress

import numpy as np

from fem_ecology.errors import InputError
from fem_ecology.fem.equations import Equations
from fem_ecology.models.expression import ZERO, Expr, substitute
from fem_ecology.models.model import Model


def rare_group(equations: Equations, asked: Collection[str], end: float) -> list[str]:
    """The species asked for, and the stages of life or of disease that come and go with them. Collective."""
    names, space = equations.names, equations.space
    levels = np.random.default_rng(0).uniform(0.3, 0.9, (len(names), 1))
    changing = not equations.coefficients.is_autonomous(*equations.expressions)
    times = end * (np.arange(12) * 0.6180339887 % 1) if changing else [0.0]

    def arriving(group: set[str]) -> set[str]:
        """Those of an absent group that the other species or a source bring in."""
        absent, arrivals = np.isin(names, list(group)), np.zeros((len(names), space.n_owned))
        for t in times:
            state = levels * ~absent[:, None] * np.ones(space.n_owned)
            rates = equations.reactions(t, state)
            equations.hold(t, state)
            arrivals += np.nan_to_num(np.abs(rates) + state) > 0
        return {*compress(names, space.maxima(arrivals) > 0)} & group

    def staying_absent(group: set[str], needed: set[str]) -> set[str]:
        """The most of a group that can stay absent together, or none if that leaves out one `needed`."""
        while group and (came := arriving(group)):
            group = set() if came & needed else group - came
        return group

    needed = set(asked)
    if not arriving(needed):
        return [name for name in names if name in needed]
    # A host or a prey could stay away on its own, so it is no stage of the species.
    group = staying_absent({name for name in names if name in needed or arriving({name})}, needed)
    doubtful = staying_absent(group - needed, set())  # a host with stages of its own, and what lives on it
    for name in sorted(names, key=lambda name: (name in doubtful, names.index(name)), reverse=True):
        if name in group - needed:
            group = staying_absent(group - {name}, needed) or group
            needed |= group & {name}
    if not arriving(group - {*asked}):
        raise InputError(
            f"'{', '.join(asked)}' is never rare: a source in its reaction, or a value on a boundary, brings "
            "it in where it is absent. Set that source to zero to ask whether it could persist on its own."
        )
    return [name for name in names if name in group]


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
