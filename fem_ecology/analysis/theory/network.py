"""Well-mixed patches that exchange individuals, as one system of ordinary differential equations."""

from collections.abc import Mapping, Sequence
from itertools import pairwise
from typing import Any

import numpy as np
from scipy.integrate import LSODA

from fem_ecology.analysis.theory.flow import Growth
from fem_ecology.errors import SolverError
from fem_ecology.models.kinetics import Kinetics
from fem_ecology.models.sources import Series

TOLERANCE = 1e-10
MOST_STEPS = 500_000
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
        relative = np.where(logged, 1e-13, TOLERANCE).ravel()
        absolute = np.where(logged, TOLERANCE, np.where(growth.sourceless[:, None], 1e-100, 1e-14)).ravel()

        def densities(point: np.ndarray, lowest: float = -np.inf) -> np.ndarray:
            point = point.reshape(state.shape)
            # The clip cuts only errors below 1e-100.
            plain = np.where(growth.sourceless[:, None], point.clip(0), point)
            return scale * np.where(logged, np.exp(np.clip(point, lowest, 700)), plain)

        def velocity(t: float, point: np.ndarray) -> np.ndarray:
            now = densities(point, _LOWEST)
            moving = np.einsum("si,sij->sj", now, self.rates) - self._leaving * now
            return ((growth.rates(now, *self.free(t)) + moving) / np.where(logged, now, scale)).ravel()

        found, budget = [state], MOST_STEPS
        with np.errstate(all="ignore"):
            point = np.where(logged, np.log(state / scale), state / scale).ravel()
            inner = stops[(stops > times[0]) & (stops < times[-1])]
            for start, end in pairwise([times[0], *inner, times[-1]]):
                if end - start < 1e-13 * end:
                    continue
                stepper = LSODA(
                    velocity, start, point, end, max_step=(end - start) / 4, rtol=relative, atol=absolute
                )
                while stepper.status == "running":
                    stepper.step()
                    stalled = stepper.t == stepper.t_old  # as at a blow-up, where steps fall below rounding
                    point, budget = stepper.y, budget - (MOST_STEPS // 500 if stalled else 1)
                    bounded = np.abs(densities(point) / scale).max() < 1e200
                    if stepper.status == "failed" or budget < 0 or not bounded:
                        raise SolverError(self._failure(stepper.t, densities(point) / scale))
                    if len(due := times[len(found) : np.searchsorted(times, stepper.t, side="right")]):
                        found += [densities(between) for between in stepper.dense_output()(due).T]
            return np.array(found + [densities(point)] * (len(times) - len(found)))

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
