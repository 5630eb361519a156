"""The value of a parameter at which the growth rate is zero."""

from collections.abc import Callable
from contextlib import suppress

import numpy as np
from scipy.optimize import brentq

from fem_ecology.errors import InputError, SolverError

_DOUBLINGS = 12


def critical_value(
    rate: Callable[[float], float], name: str, start: float, between: tuple[float, float] | None
) -> tuple[float, bool]:
    """A root of `rate`, which should remember its values, and whether it rises there.

    Without `between`, it is sought from `start`.
    """
    low, high = between or _bracket(rate, name, start)
    if rate(low) * rate(high) > 0:
        raise InputError(
            f"between: the growth rate is {rate(low):.4g} at {name} = {low:g} and {rate(high):.4g} at "
            f"{high:g}. Give two values at which its signs differ."
        )
    # A bracket that holds zero says nothing of the root's size, which for a rate of contact may be 1e-9.
    least = min(abs(high - low), abs(low), abs(high)) if low * high > 0 else 1e-10 * abs(high - low)
    root = brentq(rate, low, high, xtol=1e-7 * least, rtol=1e-8, maxiter=200)
    return float(root), bool((rate(high) - rate(low)) * (high - low) > 0)


def _bracket(rate: Callable[[float], float], name: str, start: float) -> tuple[float, float]:
    factors = 2.0 ** np.array([0.25, *range(1, _DOUBLINGS + 1)])
    if start:
        ways = [start * factors, np.concatenate([start / factors[:-2], [0], -start * factors[1:]])]
    else:
        ways = [factors / 16, -factors / 16]
    with suppress(InputError, SolverError):  # first the way in which the rate nears zero
        if (rate(ways[0][0]) - rate(start)) * rate(start) > 0:
            ways.reverse()
    tried = [start]
    failures: list[str] = []
    for way in ways:
        before = start
        for value in way.tolist():
            try:
                if rate(value) * rate(start) <= 0:
                    return min(before, value), max(before, value)
            except (InputError, SolverError) as error:  # the model makes no sense here, or cannot be solved
                if found := _short_of(rate, before, value):
                    return found
                if isinstance(error, SolverError) or not start > 0 >= value:  # many must stay positive
                    failures.append(f"\nThe search could not go further: {error}")
                break
            tried.append(before := value)
    raise SolverError(
        f"The growth rate stays {'above' if rate(start) > 0 else 'below'} zero for every {name} tried, from "
        f"{min(tried):.4g} to {max(tried):.4g}. There may be no critical value. "
        "If you know two values on either side of one, give them with --between." + "".join(failures)
    )


def _short_of(rate: Callable[[float], float], valid: float, invalid: float) -> tuple[float, float] | None:
    """A bracket before the values that make no sense, as a share above 1 does, or cannot be solved."""
    unsolved = 0
    for _ in range(_DOUBLINGS):
        middle = (valid + invalid) / 2
        try:
            if rate(middle) * rate(valid) <= 0:
                return min(valid, middle), max(valid, middle)
            valid = middle
        except (InputError, SolverError) as error:
            invalid, unsolved = middle, unsolved + isinstance(error, SolverError)
            if unsolved > 1:  # each may take long
                break
    return None
