"""Pixel values as the decimals that a GIS shows.

In single precision 0.7 is stored as 0.69999999, and 3 packed with a scale of 0.1 gives 0.30000000000000004.
Either would be on the wrong side of a comparison with the number that the map's author meant.
"""

from decimal import Decimal

import numpy as np

_DIGITS = 6  # which single precision always keeps
_TENS = np.array([float(10**power) for power in range(23)])  # the powers that are exact


def as_decimals(values: np.ndarray) -> np.ndarray:
    """As doubles. A value that only its precision's rounding parts from a short decimal becomes that."""
    doubles = values.astype(float)
    if values.dtype.kind != "f":
        return doubles
    with np.errstate(all="ignore"):
        sizes = np.abs(doubles)
        places = np.nan_to_num(_DIGITS - 1 - np.floor(np.log10(sizes))).clip(0, len(_TENS) - 1)
        factors = _TENS[places.astype(np.intp)]
        short = np.rint(doubles * factors) / factors
        return np.where(
            np.abs(short - doubles) <= 1.5 * float(np.finfo(values.dtype).eps) * sizes, short, doubles
        )


def unpacked(counts: np.ndarray, scale: float, offset: float) -> np.ndarray:
    """Whole counts times a scale plus an offset, with no more decimal places than those two have."""
    scale, offset = _as_written(scale), _as_written(offset)
    values = counts * scale + offset
    if not np.isfinite([scale, offset]).all():
        return values
    places = max(-int(Decimal(repr(one)).as_tuple().exponent) for one in (scale, offset))
    return np.round(values, places) if places <= 2 * _DIGITS else values


def _as_written(number: float) -> float:
    """A file's double may once have been a single."""
    single = np.array(number, np.float32)
    return float(as_decimals(single) if float(single) == float(number) else number)
