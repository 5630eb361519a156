"""The error of one figure, from its values in finer runs."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import stdtrit

_FORMAL_ORDER = 2.0
_LEAST_ORDER = 0.5
_DOUBT = 0.5  # the share of an extrapolation that is added to the error
_ROUNDING = 1e-9


@dataclass(frozen=True)
class Accuracy:
    """How far one figure of a run can be trusted. What cannot be known is None.

    Attributes:
        value: In the scenario as it stands.
        by_cells: At each cell size, with the finest steps.
        best: The estimate for endlessly fine cells and steps.
        error: The estimated error of `value`.
        cell_error: The part that comes from the cells.
        step_error: The part that comes from the time steps.
        order: The observed power of the cell size with which the error falls.
        step_order: The same for the length of a step.
        scatter: In a chaotic or random run, the standard deviation among equally good runs.
        verdict: "trusted", "inaccurate", "scattered" or "not converging".
    """

    species: str
    figure: str
    value: float | None
    by_cells: list[float | None]
    best: float | None = None
    error: float | None = None
    cell_error: float | None = None
    step_error: float | None = None
    order: float | None = None
    step_order: float | None = None
    scatter: float | None = None
    verdict: str = "not converging"


def extrapolated(
    by_cells: Sequence[float], factor: float, by_steps: Sequence[float], steps: Sequence[int], allowed: float
) -> dict:
    """An `Accuracy`'s fields, by Richardson. `by_steps` leads from the given run to `by_cells[0]`."""
    value, finest = by_steps[0], by_cells[-1]
    before, last = np.diff(by_cells[-3:]).tolist()
    order = _order(before, last, factor, finest)
    converging = order is not None and order >= _LEAST_ORDER
    beyond = last / (factor ** min(order or 0, _FORMAL_ORDER) - 1) if converging else 0.0
    # Without a steady approach, all that is known is how much the figure still moves.
    doubt = _DOUBT * abs(beyond) if converging else max(abs(last), abs(before) / factor**_FORMAL_ORDER)
    best = finest + beyond
    cell_error, step_error = abs(by_cells[0] - best) + doubt, abs(value - by_cells[0])
    shortening = math.sqrt(steps[2] / steps[0])
    # Where stability sets the step, a tighter tolerance does not shorten it.
    shortens = min(steps[1] / steps[0], steps[2] / steps[1]) > 1.5
    gains = by_steps[1] - value, by_steps[2] - by_steps[1]
    step_order = _order(*gains, shortening, value) if shortens else None
    error = cell_error + step_error
    settling = converging or abs(last) <= abs(before) / factor or cell_error <= allowed
    return {
        "best": best,
        "error": error,
        "cell_error": cell_error,
        "step_error": step_error,
        "order": order,
        "step_order": step_order,
        "verdict": "trusted" if error <= allowed else "inaccurate" if settling else "not converging",
    }


def compared(by_cells: Sequence[float], factor: float, ensemble: Sequence[float], allowed: float) -> dict:
    """The fields of an `Accuracy` for a statistic, of which `ensemble` holds equally good values."""
    scatter, count, finest = float(np.std(ensemble, ddof=1)), len(ensemble), by_cells[-1]
    chance = float(stdtrit(count - 1, 0.975)) * scatter
    change = finest - float(np.mean(ensemble))
    by_chance = abs(change) <= chance * math.sqrt(1 + 1 / count)
    # The finest run errs too. Chance hides the order, so the method's own is taken.
    gain, ratio = finest - by_cells[0], factor ** (_FORMAL_ORDER * (len(by_cells) - 1))
    beyond = 0.0 if by_chance or abs(gain) <= chance * math.sqrt(2) else gain / (ratio - 1)
    best, shift = finest + beyond, abs(change + beyond) + _DOUBT * abs(beyond)
    error = shift + chance
    verdict = "trusted" if error <= allowed else "scattered" if by_chance else "inaccurate"
    return {"best": best, "error": error, "cell_error": shift, "scatter": scatter, "verdict": verdict}


def _order(before: float, last: float, factor: float, size: float) -> float | None:
    if before * last <= 0 or min(abs(before), abs(last)) <= _ROUNDING * abs(size):
        return None
    return math.log(before / last, factor)
