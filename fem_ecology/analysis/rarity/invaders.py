"""Splits a model into the species that are rare and the residents."""

from collections.abc import Callable, Collection
from itertools import compress
from typing import Any

import numpy as np

from fem_ecology.errors import InputError
from fem_ecology.fem.equations import Equations
from fem_ecology.fem.partition import Floats
from fem_ecology.models.calculus import SPECK
from fem_ecology.models.expression import ZERO, Expr, rewrite, substitute
from fem_ecology.models.model import Model
from fem_ecology.models.terms import decided

_MIXTURES = 97  # dealt out over the nodes, in several rounds


def rare_group(equations: Equations, asked: Collection[str], period: float | None) -> list[str]:
    """The species asked for, and the stages of life or of disease that come and go with them. Collective."""
    names, web, asked = equations.names, _Web(equations, period), set(asked)
    if not web.arriving(asked):
        return [name for name in names if name in asked]
    # A host or a prey could stay away on its own, so it is no stage of the species.
    most = web.staying_absent({name for name in names if name in asked or web.arriving({name})}, asked)
    doomed = web.doomed(asked)
    hosts = web.staying_absent(most - doomed, set())  # with stages of their own
    groups = []
    others = [name for name in names if name in most - doomed]
    for order in (others[::-1], others)[: 1 + (len(others) > 1)]:
        turns = sorted(order, key=lambda name: name not in hosts)
        group = web.least(most, asked, turns + [name for name in names[::-1] if name in doomed])
        if web.arriving(group - asked):
            groups.append([name for name in names if name in group])
    who = ", ".join(name for name in names if name in asked)
    if not groups:
        raise InputError(
            f"'{who}' is never rare: a source, a value on a boundary, or a species that can do without it "
            "brings it in where it is absent. Set that source to zero, or ask about that species. If that "
            "is another stage of it, name both."
        )
    if groups[0] != groups[-1]:
        raise InputError(
            f"'{who}' could be rare as one of {', '.join(groups[0])}, or of {', '.join(groups[-1])}. "
            "Name all the stages that come and go with it."
        )
    return groups[0]


class _Web:
    """Which species give rise to which, by trying the reactions on mixtures of all sizes. Collective."""

    def __init__(self, equations: Equations, period: float | None) -> None:
        self._equations, self._names, space = equations, equations.names, equations.space
        random, shape = np.random.default_rng(0), (len(self._names), _MIXTURES)
        spreads = random.uniform(-6, 6, _MIXTURES) + random.uniform(-3, 3, shape) * random.random(_MIXTURES)
        self._mixtures = random.uniform(0.3, 0.9, shape) * 10 ** (spreads * (np.arange(_MIXTURES) % 4 > 0))
        rounds = max(12 if period else 4, -(-_MIXTURES // len(space.mesh.points)))
        self._times = (period or 0) * (np.arange(rounds) * 0.6180339887 % 1)
        if period:  # a stage may be needed in one brief season only
            stops = np.union1d([0, period], equations.pulses(period))
            self._times = np.concatenate([self._times, stops[:-1], (stops[:-1] + stops[1:]) / 2])
        self._reactions = [rewrite(equation.reaction, _finite_at_zero) for equation in equations.each]

    def arriving(self, group: set[str]) -> set[str]:
        """Those of an absent group that the other species or a source bring in."""
        present = {*self._names} - group
        return group and group & self._where(present, lambda rates, held: np.abs(rates) + held > 0)

    def staying_absent(self, group: set[str], needed: set[str]) -> set[str]:
        """The most of a group that can stay absent together, or none if that leaves out one `needed`."""
        while came := self.arriving(group):
            group = set() if came & needed else group - came
        return group

    def least(self, group: set[str], needed: set[str], turns: list[str]) -> set[str]:
        """What is left of such a group when each species in turn leaves it if it can."""
        for name in turns:
            if name in group - needed:
                group = self.staying_absent(group - {name}, needed) or group
                needed = needed | (group & {name})
        return group

    def doomed(self, gone: set[str]) -> set[str]:
        """These, and all that can only decline without them."""
        while True:
            left = {*self._names} - gone
            cannot_gain = left - self._where(left, lambda rates, _: rates > 0)
            if not (dying := {one for one in cannot_gain if one in self._where({one}, _declines)}):
                return gone
            gone = gone | dying

    def _where(self, present: set[str], test: Callable[[Floats, Floats], Any]) -> set[str]:
        """The species whose rates and densities pass a test anywhere, if only some are present."""
        space, mask = self._equations.space, np.isin(self._names, list(present))[:, None]
        passed = np.zeros(len(self._names), bool)
        for turn, t in enumerate(self._times):
            state = self._mixtures[:, (len(self._times) * space.part.owned + turn) % _MIXTURES] * mask
            rates = np.nan_to_num(self._equations.at_nodes(self._reactions, t, state)) * self._equations.free
            self._equations.hold(t, state)
            passed |= test(rates, state).any(axis=1)
        return {*compress(self._names, space.maxima(passed[:, None]) > 0)}


def _finite_at_zero(part: Expr) -> Expr:
    """So that 0/0 or 0*log(0) in one term, among absent species, does not hide the other terms."""
    is_steep = part.op in ("div", "log")
    return Expr(part.op, (*part.args[:-1], part.args[-1] + SPECK)) if is_steep else part


def _declines(rates: Floats, state: Floats) -> Any:
    return rates < -1e-12 * state


def without(model: Model, rare: Collection[str]) -> Model | None:
    """The residents' model, if there are any residents."""
    zeros = dict.fromkeys(rare, ZERO)

    def absent(expr: Expr) -> Expr:
        """Without the terms that vanish, and so without any seasons that only those have."""
        return expr if expr.names.isdisjoint(rare) else rewrite(substitute(expr, zeros), decided)

    species = {
        name: one.replace(taxis={cue: pull for cue, pull in one.taxis.items() if cue not in rare}).map(absent)
        for name, one in model.species.items()
        if name not in rare
    }
    parameters = {k: absent(v) if isinstance(v, Expr) else v for k, v in model.parameters.items()}
    return Model(species, parameters, model.name) if species else None
