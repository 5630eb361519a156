"""Limit cycles: orbits are followed until they nearly close, and then closed by Newton's method."""

import warnings
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from itertools import islice

import numpy as np
from scipy.integrate import odeint, solve_ivp
from scipy.linalg import expm
from scipy.optimize import minimize_scalar

from fem_ecology.analysis.theory.equilibria import Equilibrium, spectrum
from fem_ecology.analysis.theory.flow import Flow, Growth
from fem_ecology.models.kinetics import Kinetics

MOST_LOOPS = 8  # loops that an orbit may take before it closes
MOST_STARTS = 24
STEPS = 2500
NEUTRAL = 1e-5  # a multiplier this close to 1 neither attracts nor repels
_STRIDE = 0.02  # of a period. In logarithms a trough is straight, and steps would leap past its end
_NEUTRAL_ORBITS = "circle on a family of closed orbits, none of which attracts: the start sets the period."


@dataclass(frozen=True)
class Cycle:
    """A periodic orbit.

    Attributes:
        period: The time that it takes.
        stable: Whether it attracts, and no absent species can invade it.
        least: The lowest density of each species.
        greatest: The highest.
        invader_growth: The mean growth rate of the absent species when rare; None if all are present.
        orbit: Densities along it, shaped (time, species).
    """

    period: float
    stable: bool
    least: dict[str, float]
    greatest: dict[str, float]
    invader_growth: float | None
    orbit: np.ndarray = field(repr=False, compare=False)


def find_cycles(
    kinetics: Kinetics, equilibria: Sequence[Equilibrium], scale: np.ndarray
) -> tuple[list[Cycle], list[str]]:
    """The cycles, and notes on oscillations that are not limit cycles."""
    cycles: list[Cycle] = []
    notes: dict[str, str] = {}
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")  # the integrators complain of starts that lead nowhere
        beside, invaded = _starts(kinetics, equilibria, scale), _invasions(kinetics, equilibria, scale)
        for flow, start, pace in [*islice(beside, MOST_STARTS), *islice(invaded, MOST_STARTS)]:
            among = ", ".join(np.array(kinetics.species)[flow.present])
            if among in notes:  # such oscillations take long to follow, and further starts find them again
                continue
            found = _settle(flow, start, pace, cycles)
            if isinstance(found, Cycle):
                cycles.append(found)
            elif found:
                notes[among] = f"{among} {found}"
    return sorted(cycles, key=lambda cycle: cycle.period), [*notes.values()]


def _starts(
    kinetics: Kinetics, equilibria: Sequence[Equilibrium], scale: np.ndarray
) -> Iterator[tuple[Flow, np.ndarray, float]]:
    """Starts beside each equilibrium that can be circled, and far from it; most species first."""
    random, sourced = np.random.default_rng(0), ~Growth(kinetics, scale).sourceless
    for equilibrium in reversed(equilibria):
        state = equilibrium.vector
        present = state > 0
        if present.sum() < 2:
            present = present | sourced
        if present.sum() < 2 or not equilibrium.isolated or not state.any():
            continue
        values = spectrum(kinetics.jacobian(state)[np.ix_(present, present)])
        if not (pace := float(np.abs(values).min())):
            continue
        planar, size = present.sum() == 2, np.where(state > 0, state, 1e-3 * scale)
        if planar and np.prod(values).real < 0:  # in a plane no cycle surrounds a lone saddle
            continue
        forward = Flow(kinetics, np.where(state > 0, state, scale), present)
        nudge = random.choice([-1, 1], len(state)) * random.uniform(0.5, 1, len(state))
        if values[0].real >= 0:
            yield forward, forward.coordinates(size * np.exp(0.02 * nudge)), pace
        elif planar and values[0].imag:  # an unstable cycle attracts when time runs backwards
            backward = Flow(kinetics, forward.scale, present, sense=-1)
            yield backward, forward.coordinates(size * np.exp(0.05 * nudge)), pace
        yield forward, forward.coordinates(size * np.exp(1.5 * nudge)), pace
        yield forward, forward.coordinates(scale * np.exp(-3 * random.random(len(state)))), pace


def _invasions(
    kinetics: Kinetics, equilibria: Sequence[Equilibrium], scale: np.ndarray
) -> Iterator[tuple[Flow, np.ndarray, float]]:
    """Starts with a few of an invader. Three species can cycle together though they share no equilibrium."""
    for state in (one.vector for one in reversed(equilibria) if one.isolated):
        growth = np.where(state > 0, 0, np.diag(kinetics.jacobian(state)))
        for invader in np.flatnonzero(growth > 0) if np.count_nonzero(state) >= 2 else ():
            start = np.where(np.arange(len(state)) == invader, 1e-3 * scale, state)
            flow = Flow(kinetics, np.where(state > 0, state, scale), start > 0)
            yield flow, flow.coordinates(start), float(growth[invader])


def _settle(flow: Flow, point: np.ndarray, pace: float, known: list[Cycle]) -> Cycle | str | None:
    """A new cycle that the orbit from `point` tends to, or words for what it does instead."""
    effort = 0
    for _ in range(4):
        times, points = flow.follow(point, 1e5 / pace, STEPS)
        if len(times) < STEPS:
            return None
        times, points, point = times[STEPS // 4 :], points[STEPS // 4 :], points[-1]
        swing = np.ptp(points[len(points) // 2 :], axis=0)
        if swing.max() < 1e-4:
            return None
        axis = int(np.argmax(swing))
        moments, returns = _crossings(times, points, axis)
        for loops in range(1, min(MOST_LOOPS, len(moments) - 1) + 1):
            if np.abs(returns[-1] - returns[-1 - loops]).max() > 0.02 * swing.max():
                continue
            period = moments[-1] - moments[-1 - loops]
            if any(_is_on(cycle, flow, returns[-1], period, 2e-3) for cycle in known):
                return None
            effort += loops
            if effort > 2 * MOST_LOOPS or (closed := _close(flow, returns[-1], period, axis)) is None:
                break
            start, period, multiplier = closed
            if any(_is_on(cycle, flow, start, period, 1e-5) for cycle in known):
                return None
            if abs(multiplier - 1) < NEUTRAL:
                return _NEUTRAL_ORBITS
            if multiplier < 1:
                return _describe(flow, start, period)
    half = len(points) // 2
    lasting = np.ptp(points[half:, axis]) > 0.9 * np.ptp(points[:half, axis]) > 0.1
    if flow.sense > 0 and len(moments) > 3 and lasting and flow.present.sum() > 2:
        return f"keep oscillating with no period of up to {MOST_LOOPS} loops: they may be chaotic."
    return None


def _crossings(times: np.ndarray, points: np.ndarray, axis: int) -> tuple[np.ndarray, np.ndarray]:
    """When and where the orbit rises through the middle of its late range along one axis."""
    late = points[len(points) // 2 :, axis]
    height = points[:, axis] - (late.min() + late.max()) / 2
    before = np.flatnonzero((height[:-1] < 0) & (height[1:] >= 0))
    share = height[before] / (height[before] - height[before + 1])
    moments = times[before] + share * np.diff(times)[before]
    return moments, points[before] + share[:, None] * np.diff(points, axis=0)[before]


def _is_on(cycle: Cycle, flow: Flow, point: np.ndarray, period: float, tolerance: float) -> bool:
    state = flow.state(point)
    least, greatest = np.array([[*cycle.least.values()], [*cycle.greatest.values()]])
    loops = max(1, round(period / cycle.period))
    within = (
        np.array_equal(greatest > 0, flow.present)
        and (0.9 * least <= state).all()
        and (state <= 1.1 * greatest).all()
    )
    return bool(within and abs(period / loops / cycle.period - 1) < tolerance)


def _close(flow: Flow, point: np.ndarray, period: float, axis: int) -> tuple[np.ndarray, float, float] | None:
    """A point that returns to itself, its period, and its greatest Floquet multiplier but the trivial one."""

    def advance(start: np.ndarray) -> np.ndarray:
        options = {"rtol": 1e-12, "atol": 1e-12, "mxstep": 30_000, "hmax": _STRIDE * period}
        return odeint(flow.velocity, start, [0, period], tfirst=True, **options)[-1]

    point, identity, step = point.copy(), np.eye(len(point)), 1e-5
    others = np.arange(len(point)) != axis
    for _ in range(14):
        end = advance(point)
        speed = flow.velocity(0, end)
        if not np.abs(speed).max() * period > 1e-3:  # it has shrunk onto an equilibrium
            return None
        moved = np.array([advance(point + step * shift) - end for shift in identity[others]]).T / step
        if not np.isfinite(moved).all():
            return None
        matrix = np.column_stack([moved - identity[:, others], speed * period])
        change = np.linalg.lstsq(matrix, point - end, rcond=1e-7)[0]
        return_map = (moved - np.outer(speed / speed[axis], moved[axis]))[others]
        multiplier = float(np.abs(spectrum(return_map)).max())
        miss = point - end - speed * (point - end)[axis] / speed[axis]  # across the orbit
        if abs(multiplier - 1) < 10 * NEUTRAL and np.abs(miss).max() < 1e-9:
            return point, period, 1.0
        if np.abs(change).max() > 1 + 0.1 * np.abs(point).max() or abs(change[-1]) > 0.5:
            return None
        point[others] += change[:-1]
        period *= 1 + change[-1]
        if np.abs(change).max() < 1e-7:
            return point, period, multiplier
    return None


def _describe(flow: Flow, start: np.ndarray, period: float) -> Cycle:
    # A little over one period, so that no extreme lies at an end.
    options = {"rtol": 1e-12, "atol": 1e-12, "max_step": _STRIDE * period}
    path = solve_ivp(flow.velocity, (0, 1.1 * period), start, "LSODA", dense_output=True, **options)

    def extreme(axis: int, sign: int) -> float:
        index = 1 + int(np.argmin(sign * path.y[axis, 1:-1]))
        bounds = path.t[index - 1], path.t[index + 1]
        best = minimize_scalar(
            lambda t: sign * path.sol(t)[axis], bounds=bounds, options={"xatol": 1e-9 * period}
        )
        return sign * best.fun

    least, greatest = (
        flow.state(np.array([extreme(i, sign) for i in range(len(start))])) for sign in (1, -1)
    )
    growth = None
    if not flow.present.all():
        states = flow.state(path.sol((np.arange(2000) + 0.5) * period / 2000).T)[:: flow.sense]
        growth = _mean_growth(flow.kinetics.jacobian(states.T)[np.ix_(~flow.present, ~flow.present)], period)
    names = flow.kinetics.species
    return Cycle(
        period=float(period),
        stable=flow.sense > 0 and (growth is None or growth < 0),
        least=dict(zip(names, least.tolist(), strict=True)),
        greatest=dict(zip(names, greatest.tolist(), strict=True)),
        invader_growth=growth,
        orbit=flow.state(path.y.T),
    )


def _mean_growth(jacobians: np.ndarray, period: float) -> float:
    """The Floquet exponent of a linear equation whose matrix is given at even times along the last axis."""
    product, logarithm = np.eye(len(jacobians)), 0.0
    for factor in expm(np.moveaxis(jacobians, -1, 0) * period / jacobians.shape[-1]):
        product = factor @ product
        size = np.abs(product).max()
        product, logarithm = product / size, logarithm + np.log(size)
    return float((logarithm + np.log(np.abs(spectrum(product)).max())) / period)
