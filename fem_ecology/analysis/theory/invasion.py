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
                speed, steepness = _leading_edge(growth, diffusion, drift)
                worth = _reproductive_values(growth + steepness * drift + steepness**2 * diffusion)
                ends = _ends(kinetics, state, members, equilibria, scale)
                pushed = _why_pushed(kinetics, state, members, worth, ends)
            else:
                rivals = [e for e in equilibria if e.stable and e.vector[members].all()]
                bistable = bool(rivals) and (resident.stable or rate == 0)
                speed, pushed = None, _DENSE_START if bistable else None
            names = tuple(kinetics.species[member] for member in members)
            yield Invasion(names, resident.state, rate, speed, pushed)


def _leading_edge(growth: np.ndarray, diffusion: np.ndarray, drift: np.ndarray) -> tuple[float, float]:
    """The least speed c of an edge exp(-s (x - ct)), and its s; 0 if that does not affect the stages' mix."""
    rate, spread = spectrum(growth)[0].real, max(diffusion.diagonal().max(), 0)
    fastest, lag = drift.diagonal().max(), np.ptp(drift.diagonal())
    if len(growth) == 1 or spread == lag == 0:
        return float(fastest + 2 * np.sqrt(rate * spread)), 0.0
    # Stages that drift apart spread the population, as diffusion does. Either may set the steepness.
    usual = np.log([rate / pace for pace in (np.sqrt(rate * spread), lag) if pace > 0])

    def speed(log_steepness: float) -> float:
        s = np.exp(log_steepness)
        return float(spectrum(growth + s * drift + s**2 * diffusion)[0].real / s)

    least = minimize_scalar(speed, bounds=(usual.min() - 12, usual.max() + 12), options={"xatol": 1e-8})
    return float(least.fun if spread else min(least.fun, fastest)), float(np.exp(least.x))


def _reproductive_values(growth: np.ndarray) -> np.ndarray:
    """What one of each stage adds to the population in the long run."""
    values, vectors = np.linalg.eig(growth.T)
    return np.abs(vectors[:, values.real.argmax()])


def _why_pushed(
    kinetics: Kinetics, state: np.ndarray, members: np.ndarray, worth: np.ndarray, ends: Sequence[np.ndarray]
) -> str | None:
    """A front is pulled if nowhere behind its edge does the invader grow or move faster than at the edge."""
    invading = np.isin(np.arange(len(state)), members)
    block = np.ix_(members, members)
    growth, mobility = kinetics.jacobian(state)[block], kinetics.mobility(state)[block].diagonal()
    shares = np.random.default_rng(0).random((len(state), 400))
    shares[invading] = np.logspace(-4, 0, 400)

    def outgrows(states: np.ndarray) -> bool:
        excess = kinetics.rates(states)[members] - growth @ states[members]
        return bool((worth @ excess > 1e-7 * worth @ np.abs(growth) @ states[members]).any())

    for end in ends:
        between = state[:, None] + shares * (end - state)[:, None]
        if outgrows(np.where(invading[:, None], between, state[:, None])):
            return "it grows faster at some density than when rare (an Allee effect)"
        moving = kinetics.mobility(between)
        if (np.einsum("iik->ik", moving[block]) > mobility[:, None] * (1 + 1e-9)).any():
            return "it moves faster behind the front than at its edge"
        if (kinetics.drift(between)[block] != kinetics.drift(state)[block][..., None]).any():
            return "its drift depends on density"
        if outgrows(between):
            return "it changes the other species in its own favour"
        rise = np.where(np.isclose(end, state, rtol=1e-7, atol=0), 0, end - state)
        forwards = (moving * rise[:, None] > 0).any(axis=2) & ~np.eye(len(state), dtype=bool)
        for cue in np.flatnonzero(forwards[members].any(axis=0)):
            return f"it moves forwards along a slope of {kinetics.species[cue]} that it makes itself"
    return None


def _ends(
    kinetics: Kinetics,
    state: np.ndarray,
    members: np.ndarray,
    equilibria: Sequence[Equilibrium],
    scale: np.ndarray,
) -> list[np.ndarray]:
    """The states that the front may leave behind: equilibria if there are any, or else a guess."""
    guess, resting = state.copy(), kinetics.rates(state)
    guess[members] = scale[members]
    for _ in state:  # what the invader makes may make something in turn
        trend = kinetics.rates(state + 0.6 * (guess - state)) - resting
        guess = np.select([guess != state, trend > 0, trend < 0], [guess, state + scale, 0.0], state)
    involved = (state > 0) | (guess > 0)
    ends = [e.vector for e in equilibria if e.vector[members].all() and not e.vector[~involved].any()]

    def lasts(end: np.ndarray) -> bool:
        """Not if a species that it lacks would come back."""
        lost = involved & (end == 0)
        return not lost.any() or spectrum(kinetics.jacobian(end)[np.ix_(lost, lost)])[0].real <= 0

    return [*filter(lasts, ends)] or ends or [guess]
