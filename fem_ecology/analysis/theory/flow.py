"""The reactions as an ordinary differential equation that keeps small densities accurate."""

import warnings
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from scipy.integrate import LSODA

from fem_ecology.analysis.theory.groups import Groups
from fem_ecology.models.evaluate import NUMPY, Table, fold, without_indicators
from fem_ecology.models.expression import COMPARISONS, Expr
from fem_ecology.models.kinetics import TRACE, Kinetics

_LOWEST = -300.0  # growth per head is taken no lower than at this logarithm of the typical density
_FELT = -30.0  # the logarithm below which a population is taken to have no effect
_LEAP = 5.0  # the most that a logarithm may rise above that in one step

# Arithmetic in which NaN means "any number".
_PRODUCTS: Table = {
    **{op: NUMPY[op] for op in ("add", "sub", "neg", "abs", "sqrt", "tanh", "sin")},
    "mul": lambda a, b: np.where((a == 0) | (b == 0), 0, a * b),
    "div": lambda a, b: np.where(a == 0, 0, a / b),
    "pow": lambda a, b: np.where(a == 0, 0, np.nan),
    "where": lambda _, a, b: np.where(a == b, a, np.nan),
}
_ANY: Table = {
    **{op: function for op, function in NUMPY.items() if op not in COMPARISONS},
    **_PRODUCTS,
    "pow": lambda a, b: np.where(a == 0, 0, a**b),
}


def careful_steps(
    velocity: Callable[[float, np.ndarray], np.ndarray],
    point: np.ndarray,
    between: tuple[float, float],
    logged: np.ndarray,
    longest: float = np.inf,
    **tolerances: Any,
) -> Iterator[tuple[np.ndarray, LSODA]]:
    """The point before each step, and the stepper after it, whose status tells of a failure.

    The logarithm of a rare population is straight, so steps grow until one leaps past its return. LSODA's
    stiff method can accept that step, so it is taken again here.
    """
    (t, end), limit = between, longest
    stepper = LSODA(velocity, t, point, end, max_step=limit, **tolerances)
    while stepper.status == "running":
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "lsoda")
            stepper.step()
        taken, before = stepper.t - t, limit
        if taken > 1e-14 * end and not (stepper.y <= np.maximum(point, _FELT) + _LEAP)[logged].all():
            limit = taken / 4
        else:
            yield point, stepper
            has_levelled = taken > limit / 2 and (stepper.y < point + _LEAP / 100)[logged].all()
            point, t = stepper.y, stepper.t
            limit = longest if has_levelled and t < end else limit
        if limit != before:
            stepper = LSODA(velocity, t, point, end, max_step=limit, **tolerances)


class Growth:
    """Rates per head, for the species that have no source: those that cannot arise from nothing.

    `scale` holds typical densities, shaped like a state.
    """

    def __init__(self, kinetics: Kinetics, scale: np.ndarray, *free: Any) -> None:
        self._kinetics = kinetics
        rows = range(len(scale))
        alone = (
            np.where((np.arange(len(scale)) == row).reshape(-1, *[1] * (scale.ndim - 1)), 0, scale)
            for row in rows
        )
        smooth = [
            not (np.abs(kinetics.own_slopes(state, *free)[row]) > 1e60).any()
            for row, state in enumerate(alone)
        ]
        self.sourceless = np.array([smooth[row] and self._vanishes(row, _ANY) for row in rows])
        self._cancelling = [
            row for row in rows if self.sourceless[row] and not self._vanishes(row, _PRODUCTS)
        ]

    def _vanishes(self, row: int, table: Table) -> bool:
        kinetics = self._kinetics
        known = {**kinetics.values, **dict.fromkeys(kinetics.inputs, np.nan), kinetics.species[row]: 0.0}

        def leaf(part: Expr) -> Any:
            return np.asarray({"number": part.label, "symbol": known.get(part.label)}.get(part.op), float)

        with np.errstate(all="ignore"):
            return bool(np.all(fold(without_indicators(kinetics.reactions[row]), leaf, table) == 0))

    def rates(self, state: np.ndarray, *free: Any) -> np.ndarray:
        """The reactions, kept accurate at densities where a term such as 1 - exp(-u) rounds to nothing."""
        rates = self._kinetics.rates(state, *free)
        for row in self._cancelling:
            halved, far_less = state.copy(), state.copy()
            halved[row], far_less[row] = state[row] / 2, state[row] / 1000
            slope, limit = (self._kinetics.own_slopes(near, *free)[row] for near in (halved, far_less))
            is_linear = np.abs(slope - limit) < 1e-7 * np.abs(slope)
            rates[row] = np.where(is_linear, state[row] * slope, rates[row])
        return rates


class Flow:
    """The equation among the species that are `present`, in coordinates where an error of 1e-9 is small.

    A species without a source, alone or in a group, is followed by its logarithm, however low it dips; the
    others by their share of the typical density `scale`. `sense` is -1 to go back in time.
    """

    def __init__(self, kinetics: Kinetics, scale: np.ndarray, present: np.ndarray, sense: int = 1) -> None:
        self.kinetics, self.scale, self.present, self.sense = kinetics, scale, present, sense
        self._growth = Growth(kinetics, scale)
        self._groups = Groups(kinetics, self._growth.sourceless)
        # A loss that goes on at zero density leads below it, where a logarithm cannot follow.
        rare = np.where(self._groups.members, 1e-6, 1.0) * scale * present
        gains = kinetics.rates(rare[:, None] * (1 - np.eye(len(scale)))).diagonal() >= 0
        self.logged = (self._growth.sourceless | (self._groups.members & gains))[present]
        self._unit = scale[present]

    def coordinates(self, state: np.ndarray) -> np.ndarray:
        shares = state[self.present] / self._unit
        return np.where(self.logged, np.log(np.maximum(shares, TRACE)), shares)

    def state(self, point: np.ndarray) -> np.ndarray:
        """The densities of all species at one point, or at each row of points."""
        state = np.zeros((*point.shape[:-1], len(self.scale)))
        logs = np.minimum(point, 300)
        state[..., self.present] = np.where(self.logged, np.exp(logs), point) * self._unit
        return state

    def velocity(self, _: float, point: np.ndarray) -> np.ndarray:
        state = self.state(self._lifted(point) if point.min() < _LOWEST else point)
        units = np.where(self.logged, state[self.present], self._unit)
        return self.sense * self._growth.rates(state)[self.present] / units

    def _lifted(self, point: np.ndarray) -> np.ndarray:
        """Clear of underflow. A group rises as a whole, since its rates per head depend on its make-up."""
        logs = np.full(len(self.scale), -np.inf)
        logs[self.present] = np.where(self.logged, point, 0)
        lift = np.maximum(_LOWEST - self._groups.levels(logs)[self.present], 0)
        return np.where(self.logged, np.maximum(point + lift, 2 * _LOWEST), point)

    def follow(self, point: np.ndarray, duration: float, steps: int) -> tuple[np.ndarray, np.ndarray]:
        """Times and points of a rough orbit. It ends early if it blows up or runs out of steps."""
        times, points = [0.0], [point]
        for _, stepper in careful_steps(
            self.velocity, point, (0, duration), self.logged, rtol=1e-7, atol=1e-7
        ):
            huge = np.where(self.logged, stepper.y > 60, abs(stepper.y) > 1e26)
            if len(times) >= steps or huge.any() or not np.isfinite(stepper.y).all():
                break
            times.append(stepper.t)
            points.append(stepper.y)
        return np.array(times), np.array(points)
