"""Signs, along a branch of steady states, that a species is dying out. All are collective."""

import numpy as np
from numpy.typing import NDArray

from fem_ecology.solve.arclength import Curve, Pair, Point

type Which = NDArray[np.bool_]  # by species

_FAINT, _NEGATIVE, _UNRESOLVED = 1e-4, 1e-7, 1e-8  # of a species' scale


def negative(curve: Curve, point: Point) -> Which:
    """The species that are below zero somewhere."""
    return np.asarray(curve.space.maxima(-point.at.state) > _NEGATIVE * curve.scales)


def fading(curve: Curve, point: Point) -> Which:
    """Those that are all but gone, and falling."""
    highest, falling = curve.space.maxima(point.at.state), curve.space.integrals(point.tangent.state) < 0
    return np.asarray(falling & (highest > 0) & (highest < _FAINT * curve.scales))


def vanished(curve: Curve, here: Point, ahead: Point) -> Which:
    """Those that a step has left absent, without passing below zero."""
    before, after = (curve.space.maxima(point.at.state) for point in (here, ahead))
    return np.asarray((before > 0) & (after < _FAINT * before) & ~negative(curve, ahead))


def has_slipped(curve: Curve, here: Point, guess: Pair, ahead: Point) -> bool:
    """Whether Newton's method took a step onto the branch without a species that the guess still had."""
    before, guessed = curve.space.maxima(here.at.state), curve.space.maxima(np.abs(guess.state))
    expected = (before > _UNRESOLVED * curve.scales) & (guessed > _FAINT * before)
    return bool((vanished(curve, here, ahead) & expected).any())


def is_negative_but_not_lost(curve: Curve, point: Point) -> bool:
    """Whether a species has gone below zero only in places, or though something brings it in."""
    if not (below := negative(curve, point)).any():
        return False
    state, (operator, t) = point.at.state, curve.family.operator(point.at.value)
    sunk = curve.space.integrals(state) < 0
    arrives = curve.space.maxima(operator.equations.reactions(t, np.abs(state) * ~sunk[:, None])) > 0
    return bool((below & (arrives | ~sunk)).any())
