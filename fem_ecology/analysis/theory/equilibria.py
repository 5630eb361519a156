"""Equilibria and their stability."""

from dataclasses import dataclass

import numpy as np

from fem_ecology.analysis.theory.balance import Balance
from fem_ecology.analysis.theory.flow import Flow
from fem_ecology.analysis.theory.roots import Root
from fem_ecology.models.calculus import derivative, has_kink_in
from fem_ecology.models.evaluate import evaluate
from fem_ecology.models.expression import Expr, walk
from fem_ecology.models.kinetics import Kinetics

_GUARD = 1e-6  # the most that a divisor is taken to be raised by, only to keep it from zero


@dataclass(frozen=True)
class Equilibrium:
    """A uniform state at rest.

    Attributes:
        state: The density of each species.
        stable: Whether every small disturbance of a well-mixed population dies away.
        kind: `node`, `focus`, `saddle`, `centre`, `degenerate` (a zero eigenvalue), `singular` (the rates
            have no slope here) or `continuum`.
        eigenvalues: Those of the Jacobian, greatest real part first; none if it is singular.
        isolated: False if this is one of a whole curve or surface of equilibria.
    """

    state: dict[str, float]
    stable: bool
    kind: str
    eigenvalues: tuple[complex, ...]
    isolated: bool = True

    @property
    def vector(self) -> np.ndarray:
        return np.array([*self.state.values()])


def spectrum(matrix: np.ndarray) -> np.ndarray:
    """Eigenvalues, greatest real part first. Infinite slopes count as huge ones."""
    values = np.linalg.eigvals(np.nan_to_num(matrix, posinf=1e150, neginf=-1e150)).astype(complex)
    return np.sort(values)[::-1]


def classify(kinetics: Kinetics, root: Root, scale: np.ndarray) -> Equilibrium:
    """The stability of a root: by its eigenvalues, or by following small disturbances where they are mute."""
    state = dict(zip(kinetics.species, root.state.tolist(), strict=True))
    # As a column: among single numbers, a factor of zero would hide 0/0.
    gross = (
        Balance(kinetics, kinetics.slopes)(root.state[:, None]).sum(axis=0).reshape(len(state), len(state))
    )
    jacobian = kinetics.jacobian(root.state)
    absent = [name for name, density in state.items() if not density]
    doubtful = not np.isfinite(gross).all() or has_kink_in(kinetics.reactions, absent)
    slopeless = doubtful and not _has_slopes(kinetics, root.state, scale)
    if slopeless or hiding_guard(kinetics, root.state, scale):
        stable = not _invades_alone(kinetics, root.state, scale) and _attracts(kinetics, root.state, scale)
        return Equilibrium(state, stable, "singular", (), root.isolated)

    values = spectrum(jacobian)
    pace = max(np.abs(values).max(), np.nan_to_num(gross.diagonal(), posinf=0).max())
    real = np.where(np.abs(values.real) > 1e-12 * pace, values.real, 0.0)
    if root.singular:  # a double root is only found to the square root of rounding
        least = np.argmin(np.abs(values))
        real[least] *= abs(values[least]) > 1e-6 * pace
    spins = np.abs(values.imag) > 1e-7 * pace
    if not root.isolated:
        stable, kind = False, "continuum"
    elif real.max() > 0 > real.min():
        stable, kind = False, "saddle"
    elif real.all():
        stable, kind = bool(real.max() < 0), "focus" if spins.any() else "node"
    elif spins[real == 0].all():
        stable, kind = False, "centre"
    else:
        stable, kind = bool(real.max() == 0 and _attracts(kinetics, root.state, scale)), "degenerate"
    return Equilibrium(state, stable, kind, tuple((real + 1j * values.imag * spins).tolist()), root.isolated)


def hiding_guard(kinetics: Kinetics, state: np.ndarray, scale: np.ndarray) -> float:
    """The 1e-12 of M*F/(M + F + 1e-12), if absent species grow only once they outweigh it. Otherwise 0."""
    absent, values = state == 0, kinetics.values | dict(zip(kinetics.species, state, strict=True))
    names = [name for name in kinetics.species if not values[name]]
    parts = (part for rate in kinetics.reactions for part in walk(rate) if part.op == "div")

    def size(expr: Expr) -> float:
        with np.errstate(all="ignore"):
            return abs(float(evaluate(expr, values)))

    # With a slope of its own above the line, or near the usual densities, it is a true half-saturation.
    guards = [
        size(below)
        for above, below in (part.args for part in parts if not part.args[1].names.isdisjoint(names))
        if size(below) <= _GUARD * min(1, 100 * scale[absent].max())
        and not any(size(derivative(above, name)) for name in names)
    ]
    if not (guard := max(guards, default=0.0)):
        return 0.0
    beneath, beyond = (
        spectrum(kinetics.jacobian(state + trace * absent)[np.ix_(absent, absent)]).real
        for trace in (0, 100 * guard)
    )
    return guard if ((beneath <= 0) & (beyond > 0.01 * np.abs(beneath))).any() else 0.0


def _has_slopes(kinetics: Kinetics, state: np.ndarray, scale: np.ndarray) -> bool:
    """Whether the Jacobian has one limit, however the absent species tend to zero."""
    traces = scale[:, None] * 10 ** np.random.default_rng(0).uniform(-20, 0, (len(state), 8))
    jacobian, absent = kinetics.jacobian(state), state == 0
    # What absent species do to those present changes no eigenvalue.
    matter = absent[:, None] | ~absent

    def agrees_with(size: float) -> bool:
        nearby = kinetics.jacobian(np.where(absent[:, None], size * traces, state[:, None]))
        return bool(np.allclose(nearby[matter], jacobian[matter, None], rtol=1e-6, atol=1e-15))

    jumps = np.abs(kinetics.rates(np.where(absent, 1e-100 * scale, state)))[absent] > 1e-30 * scale[absent]
    if jumps.any() or not np.isfinite(jacobian).all():
        return False
    return agrees_with(1e-40) or agrees_with(1e-120)  # a small root nears its limit slowly


def _invades_alone(kinetics: Kinetics, state: np.ndarray, scale: np.ndarray) -> bool:
    """Whether some absent species grows while the others stay away, as prey do without predators."""
    absent = state == 0
    rates = kinetics.rates(state[:, None] + np.diag(1e-9 * scale * absent))[np.ix_(absent, absent)]
    return bool(((rates.diagonal() > 0) & (np.count_nonzero(rates, axis=0) == 1)).any())


def _attracts(kinetics: Kinetics, state: np.ndarray, scale: np.ndarray) -> bool:
    """Whether disturbances of a thousandth, in several directions, all shrink tenfold in the end."""
    count, random = len(state), np.random.default_rng(0)
    size = np.where(state > 0, state, scale)
    flow = Flow(kinetics, size, np.ones(count, bool))
    pace = np.nanmax(np.abs(kinetics.rates(2 * size) / size)) or 1.0
    nudges = np.vstack([np.eye(count), -np.eye(count), random.normal(size=(4, count))]) * 1e-3
    traces = 1e-7 * flow.logged
    for nudge in nudges:
        start = state + size * np.where(state > 0, nudge, np.abs(nudge) + traces)
        _, points = flow.follow(flow.coordinates(start), 1e14 / pace, steps=1500)
        if not np.abs((flow.state(points[-1]) - state) / size).max() < 1e-4:
            return False
    return True
