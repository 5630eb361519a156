"""Skips the parts of a landscape that rest at a stable state, as most of it does early in an invasion.

A slice sleeps until a neighbour differs from the resting state by 1e-13 of a species' highest density.
Nothing sleeps unless that state is stable everywhere, because a cut-off ahead of a pulled front would
change its speed.
"""

import numpy as np

from fem_ecology.fem.compiled import ASLEEP, RESTLESS, Compiled
from fem_ecology.fem.equations import Equations
from fem_ecology.fem.linearity import grow_as_one
from fem_ecology.fem.partition import Floats
from fem_ecology.fem.slices import padded
from fem_ecology.fem.transport import transports
from fem_ecology.models.calculus import slope_by_density
from fem_ecology.models.evaluate import evaluate
from fem_ecology.models.expression import ONE, in_habitat

SLACK = 1e-13
_WORTH_TRYING = 0.1  # the share of nodes that rest; the full test costs as much as several steps


def stable_rest(operator: Compiled, t: float, state: Floats) -> Floats | None:
    """Load a state, and find the stable densities at which much of it rests, if any. Collective."""
    space, equations = operator.space, operator.equations
    # The median is the resting state, if most nodes rest.
    highest, sample = space.maxima(state), space.sample(state, 101)
    rest = np.median(sample, axis=1)
    operator.slack[:] = SLACK * highest
    rest[rest <= operator.slack] = 0
    at_rest = float((np.abs(sample.T - rest) <= operator.slack).all(axis=1).mean())
    may_sleep = at_rest > _WORTH_TRYING and equations.coefficients.is_autonomous(*equations.expressions)
    if may_sleep := may_sleep and (decay := _slowest_decay(equations, rest)) > 0:
        uniform = np.broadcast_to(rest[:, None], state.shape)
        stays = np.abs(operator.rate(t, uniform)).max(axis=1, initial=0) <= decay * operator.slack
        # Two sexes may grow together where neither could alone.
        may_sleep = not space.maxima([~stays])[0] and grow_as_one(equations, t, uniform, rest == 0)
    operator.load(state)
    return rest if may_sleep else None


def put_to_sleep(operator: Compiled, state: Floats, rest: Floats) -> None:
    """Let what rests in the loaded state sleep."""
    operator.wakefulness[:], operator.rest[:] = ASLEEP, rest
    operator.rouse(0)
    operator.load(np.where(wakefulness(operator) == ASLEEP, rest[:, None], state))


def wakefulness(operator: Compiled) -> Floats:
    """For each owned node, how awake its slice is."""
    return np.repeat(operator.wakefulness, operator.lanes)[: operator.space.n_owned].astype(float)


def restore(operator: Compiled, rest: Floats, by_node: Floats) -> None:
    """Take up sleep where a checkpoint left it, perhaps with other slices. The state must be loaded."""
    by_slice = by_node[padded(len(by_node), operator.lanes)].reshape(-1, operator.lanes).max(axis=1)
    operator.wakefulness[:] = by_slice
    operator.rest[:], operator.slack[:] = rest, np.inf
    operator.rouse(0)


def wake_all(operator: Compiled) -> None:
    """Let nothing sleep."""
    operator.wakefulness[:], operator.rest[:] = RESTLESS, 0


def _slowest_decay(equations: Equations, rest: Floats) -> float:
    """The least rate at which a disturbance of any wavelength dies away, in any habitat and place."""
    space, n = equations.space, len(rest)
    laws = [equation.movement for equation in equations.each]
    if rest.any() and any(law.diffusion != ONE or law.crowding != ONE or law.drifts for law in laws):
        return 0.0  # the test for Turing patterns below needs plain diffusion
    reactions = [equation.reaction for equation in equations.each]
    values = equations.coefficients.values() | dict(zip(equations.names, rest, strict=True))
    slopes = [slope_by_density(reaction, name) for reaction in reactions for name in equations.names]
    moves = [bool(one and one.emptying) for one in transports(equations)]
    spread = np.diag([float(evaluate(equation.pace, values)) for equation in equations.each]) * moves
    fastest, jacobians = [-np.inf], []
    for habitat, share in space.node_shares.items():
        entries = np.broadcast_arrays(*(evaluate(in_habitat(slope, habitat), values) for slope in slopes))
        J = np.stack(entries, axis=-1).reshape(-1, n, n)
        jacobians.append(J[share > 0] if len(J) > 1 else J)
    # Species may feed each other in different places, as with spawning grounds and a nursery.
    feeds = space.maxima([[side(J, k).any() for J in jacobians] for side, k in ((np.triu, 1), (np.tril, -1))])
    for J in jacobians:
        if not np.isfinite(J).all():
            fastest.append(np.inf)
        elif not feeds.all():
            fastest.append(np.diagonal(J, axis1=1, axis2=2).max(initial=-np.inf))
        elif any(
            not slope.names.isdisjoint(equations.coefficients.spatial) or "habitat" in slope.ops
            for slope in slopes
        ):
            fastest.append(np.inf)  # movement between places that are each stable can still bring growth
        elif len(J):
            squares = np.append(0, np.logspace(-6, 8, 500)) * np.abs(J).max() / (spread.max() or 1)
            fastest.append(np.linalg.eigvals(J - squares[:, None, None] * spread).real.max())
    return -float(space.maxima([fastest])[0])
