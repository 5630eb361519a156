"""Well-mixed patches that exchange individuals, as one system of ordinary differential equations."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from itertools import pairwise
from typing import Any

import numpy as np
from scipy.integrate import LSODA

from fem_ecology.analysis.theory.flow import Growth, careful_steps
from fem_ecology.analysis.theory.groups import Groups
from fem_ecology.errors import InputError, SolverError
from fem_ecology.models.expression import COMPARISONS, ZERO, symbol, walk
from fem_ecology.models.kinetics import Kinetics
from fem_ecology.models.sources import Series

TOLERANCE = 1e-10
MOST_STEPS = 500_000
_DIP = 1e-12  # of the typical density: further below zero than the error of a step reaches
_LAYER = 1e-9  # of the typical density: a switch at zero density is spread over this
_DEEPEST = 1e-100  # of the typical density. A population that dies out pays in steps for each power of ten
_REVIEW = 10  # steps between looks at how rare each group has become
_CRAWLS = 10_000  # steps in a row that get nowhere
_LOWEST = -300.0  # growth per head is taken no lower than at this logarithm of the typical density


class Network:
    """One stretch of time between events. A state is shaped (species, patch).

    Args:
        kinetics: The model in every patch, with t and then the parameters in `data` as free symbols.
        data: For each parameter that comes from a file, its series in each patch.
        rates: Entry (species, i, j) is the rate at which each individual moves from patch i to patch j.
    """

    def __init__(self, kinetics: Kinetics, data: Mapping[str, Sequence[Series]], rates: np.ndarray) -> None:
        self.kinetics, self.data, self.rates = kinetics, data, rates
        self._leaving = rates.sum(axis=2)

    def free(self, t: float) -> list[Any]:
        """The values of the free symbols."""
        return [np.float64(t), *(np.array([one.at(t) for one in series]) for series in self.data.values())]

    def advance(self, state: np.ndarray, times: np.ndarray, stops: np.ndarray) -> np.ndarray:
        """The states at `times`, from `state` at the first. No step crosses one of `stops`."""
        peaks = np.abs(state).max(axis=1, keepdims=True)
        scale = np.broadcast_to(np.where(peaks > 0, peaks, peaks.max() or 1.0), state.shape)
        growth = Growth(self.kinetics, scale, *self.free(times[0]))
        # A closed population without a source is followed by its logarithm, and so however low it dips.
        closed = ~self.rates.any(axis=1)
        logged = growth.sourceless[:, None] & closed & (state > 0)
        signed = np.repeat(~growth.sourceless, state.shape[1])
        parts = (part for rate in self.kinetics.reactions for part in walk(rate))
        switches = {frozenset(part.args) for part in parts if part.op in COMPARISONS}
        switched = ~growth.sourceless & [{symbol(name), ZERO} in switches for name in self.kinetics.species]
        relative = np.where(logged, 1e-13, TOLERANCE).ravel()
        groups = Groups(self.kinetics, growth.sourceless)
        grouped = groups.members.repeat(state.shape[1])

        def tolerances(point: np.ndarray) -> np.ndarray:
            """A stage may be zero while its group is not, and then has no size of its own to go by."""
            levels = np.transpose([groups.levels(patch) for patch in (densities(point) / scale).T])
            plain = 1e-14 * np.minimum(levels, 1) * ~growth.sourceless[:, None]
            return np.where(logged, TOLERANCE, np.maximum(plain, _DEEPEST)).ravel()

        def densities(point: np.ndarray, lowest: float = -np.inf) -> np.ndarray:
            point = point.reshape(state.shape)
            # What the error of a step leaves below zero must not grow there.
            return scale * np.where(logged, np.exp(np.clip(point, lowest, 700)), point.clip(0))

        def reactions(t: float, now: np.ndarray) -> np.ndarray:
            """A quota that stops at zero takes just what arrives there. Steps cannot follow a bare switch."""
            layer = _LAYER * scale
            within = switched[:, None] & (now < layer)
            rates = base = growth.rates(bare := np.where(within, 0, now), *self.free(t))
            for row in np.flatnonzero(within.any(axis=1)):
                raised = bare.copy()
                raised[row] += within[row] * layer[row]
                rates = rates + (growth.rates(raised, *self.free(t)) - base) * now[row] / layer[row]
            return rates

        def velocity(t: float, point: np.ndarray) -> np.ndarray:
            now = densities(point, _LOWEST)
            moving = np.einsum("si,sij->sj", now, self.rates) - self._leaving * now
            return ((reactions(t, now) + moving) / np.where(logged, now, scale)).ravel()

        def steps(point: np.ndarray, start: float, span: float) -> Iterator[tuple[np.ndarray, LSODA]]:
            """The point before each step, and the stepper after it.

            Its time counts from `start`, since the first steps in an empty patch are far below rounding.
            """
            rates, t = (lambda since, y: velocity(start + since, y)), 0.0
            while span - t > 1e-14 * span:
                # From rest within a layer, LSODA would never find that it is stiff.
                point = np.where(switched.repeat(state.shape[1]) & (point < _LAYER), 0, point)
                point = np.where(grouped, point.clip(0), point)  # an old error would outweigh a rarer group
                absolute = tolerances(point)
                path = careful_steps(
                    rates, point, (t, span), logged.ravel(), span / 4, rtol=relative, atol=absolute
                )
                for taken, (before, stepper) in enumerate(path, 1):
                    yield before, stepper
                    point, t = stepper.y, stepper.t
                    due = grouped.any() and taken % _REVIEW == 0
                    if t >= span or (due and np.abs(np.log10(tolerances(point) / absolute)).max() > 3):
                        break

        found, budget = [state], MOST_STEPS
        with np.errstate(all="ignore"):
            point = np.where(logged, np.log(state / scale), state / scale).ravel()
            inner = stops[(stops > times[0]) & (stops < times[-1])]
            for start, end in pairwise([times[0], *inner, times[-1]]):
                if end - start < 1e-13 * end:
                    continue
                crawls, since = 0, times - start
                for before, stepper in steps(point, start, end - start):
                    floor = np.where(signed, np.minimum(before, 0) - _DIP, -np.inf)
                    if (stepper.y < floor).any() and stepper.t > stepper.t_old:
                        path = stepper.dense_output()
                        t = _first_below(path, floor, stepper.t_old, stepper.t)
                        self._refuse_overdraft(start + t, densities(path(t)))
                    stalled = stepper.t == stepper.t_old  # as at a blow-up, where steps fall below rounding
                    point, budget = stepper.y, budget - (MOST_STEPS // 500 if stalled else 1)
                    failed = stepper.status == "failed"
                    crawls = (crawls + 1) * (failed or stepper.t - stepper.t_old < 1e-8 * (end - start))
                    bounded = np.abs(densities(point) / scale).max() < 1e200
                    if failed or budget < 0 or crawls > _CRAWLS or not bounded:
                        raise SolverError(self._failure(start + stepper.t, densities(point) / scale))
                    if len(due := since[len(found) : np.searchsorted(since, stepper.t, side="right")]):
                        found += [densities(between) for between in stepper.dense_output()(due).T]
            return np.array(found + [densities(point)] * (len(times) - len(found)))

    def _refuse_overdraft(self, t: float, state: np.ndarray) -> None:
        """Refuse a reaction that takes away where there is none, beyond what error explains."""
        less, now, more = (
            self.kinetics.rates((1 + k * 100 * TOLERANCE) * state, *self.free(t)) for k in (-1, 0, 1)
        )
        for row, patch in np.argwhere((state == 0) & (-now > np.abs(more - less) / 2)):
            name, where = self.kinetics.species[row], f", in patch {patch + 1}" * (state.shape[1] > 1)
            raise InputError(
                f"species.{name}.reaction: it drives '{name}' negative at t = {t:.6g}{where}, because "
                "it takes some away where there is none. Make each loss vanish with the density, as "
                f"h*{name}/({name} + 0.01) does."
            )

    def _failure(self, t: float, shares: np.ndarray) -> str:
        worst = int(np.argmax(np.nan_to_num(np.abs(shares), nan=np.inf).max(axis=1)))
        if np.isnan(shares).any():
            cause = (
                "a reaction has no value there. Look for a division by zero, or a root of a negative number"
            )
        elif np.abs(shares).max() > 1e10:
            cause = f"'{self.kinetics.species[worst]}' grows without bound. Check the signs in its reaction"
        else:
            cause = "it needs too many steps. Shorten the run, or smooth any switch in the reactions"
        return f"the run stopped at t = {t:.6g}: {cause}."


def _first_below(path: Callable[[float], np.ndarray], floor: np.ndarray, early: float, late: float) -> float:
    """When a path falls below the floor, by bisection. By the end of the step a harvest may be over."""
    for _ in range(30):
        middle = (early + late) / 2
        early, late = (early, middle) if (path(middle) < floor).any() else (middle, late)
    return late
