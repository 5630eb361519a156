"""Growth when rare, and the speed of the front that it pulls."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.optimize import minimize_scalar
from scipy.sparse.csgraph import connected_components

from fem_ecology.analysis.theory.equilibria import Equilibrium, spectrum
from fem_ecology.analysis.theory.turing import Dispersion
from fem_ecology.models.kinetics import Kinetics

_DENSE_START = "it does not grow when rare, but a dense start may still spread"


@dataclass(frozen=True)
class Invasion:
    """A few individuals among residents at rest.

    Attributes:
        invaders: The species; several if each gives rise to the others, as life stages do.
        resident: The equilibrium that they enter.
        growth_rate: Their growth when rare.
        speed: The linear spreading speed, which a pulled front tends to; None unless they grow.
        pushed: Why a real front may be faster than that, or None.
    """

    invaders: tuple[str, ...]
    resident: dict[str, float]
    growth_rate: float
    speed: float | None
    pushed: str | None


def find_invasions(
    kinetics: Kinetics, equilibria: Sequence[Equilibrium], scale: np.ndarray
) -> Iterator[Invasion]:
    """Each absent species at each equilibrium that is stable among its own species."""
    for resident in equilibria:
        state = resident.vector
        linear, present = Dispersion(kinetics, state), state > 0
        if resident.kind == "singular":
            continue
        own = spectrum(linear.jacobian[np.ix_(present, present)])
        if present.any() and own[0].real > 1e-9 * np.abs(own).max():
            continue
        absent = np.flatnonzero(~present)
        gives_rise = linear.jacobian[np.ix_(absent, absent)] != 0
        groups, labels = connected_components(gives_rise, connection="strong")
        for members in sorted((absent[labels == group] for group in range(groups)), key=min):
            if linear.jacobian[np.ix_(members, present)].any():  # the residents make it: it is no invader
                continue
            growth, diffusion, drift = (
                matrix[np.ix_(members, members)]
                for matrix in (linear.jacobian, linear.mobility, linear.drift)
            )
            rate = float(spectrum(growth)[0].real) + 0.0
            if rate > 0:
                pushed = _why_pushed(kinetics, state, members, equilibria, scale)
            else:
                rivals = [e for e in equilibria if e.stable and e.vector[members].all()]
                bistable = bool(rivals) and (resident.stable or rate == 0)
                pushed = _DENSE_START if bistable else None
            names = tuple(kinetics.species[member] for member in members)
            speed = spreading_speed(growth, diffusion, drift) if rate > 0 else None
            yield Invasion(names, resident.state, rate, speed, pushed)


def spreading_speed(growth: np.ndarray, diffusion: np.ndarray, drift: np.ndarray) -> float:
    """The least speed of a leading edge exp(-s (x - ct)), over its steepness s."""
    rate, spread = spectrum(growth)[0].real, max(diffusion.diagonal().max(), 0)
    fastest, lag = drift.diagonal().max(), np.ptp(drift.diagonal())
    if len(growth) == 1 or spread == lag == 0:
        return float(fastest + 2 * np.sqrt(rate * spread))
    # Stages that drift apart spread the population, as diffusion does. Either may set the steepness.
    usual = np.log([rate / pace for pace in (np.sqrt(rate * spread), lag) if pace > 0])

    def speed(log_steepness: float) -> float:
        s = np.exp(log_steepness)
        return float(spectrum(growth + s * drift + s**2 * diffusion)[0].real / s)

    least = minimize_scalar(speed, bounds=(usual.min() - 12, usual.max() + 12), options={"xatol": 1e-8}).fun
    return float(least if spread else min(least, fastest))


def _why_pushed(
    kinetics: Kinetics,
    state: np.ndarray,
    members: np.ndarray,
    equilibria: Sequence[Equilibrium],
    scale: np.ndarray,
) -> str | None:
    """A front is pulled if nowhere behind its edge does the invader grow or move faster than at the edge."""
    invading = np.isin(np.arange(len(state)), members)
    ends = [
        e.vector
        for e in equilibria
        if e.vector[invading].all() and not e.vector[(state == 0) & ~invading].any()
    ]
    block = np.ix_(members, members)
    growth, mobility = kinetics.jacobian(state)[block], kinetics.mobility(state)[block].diagonal()
    shares = np.random.default_rng(0).random((len(state), 400))
    shares[invading] = np.logspace(-4, 0, 400)

    def outgrows(states: np.ndarray) -> bool:
        excess = kinetics.rates(states)[members] - growth @ states[members]
        return bool((excess > 1e-7 * np.abs(growth) @ states[members]).any())

    for end in ends or [np.where(invading, scale, state)]:
        between = state[:, None] + shares * (end - state)[:, None]
        if outgrows(np.where(invading[:, None], between, state[:, None])):
            return "it grows faster at some density than when rare (an Allee effect)"
        if (np.einsum("iik->ik", kinetics.mobility(between)[block]) > mobility[:, None] * (1 + 1e-9)).any():
            return "it moves faster behind the front than at its edge"
        if (kinetics.drift(between)[block] != kinetics.drift(state)[block][..., None]).any():
            return "its drift depends on density"
        if outgrows(between):
            return "it changes the other species in its own favour"
    return None
