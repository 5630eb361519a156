"""Signs, along a branch of steady states, that a species is dying out. All are collective."""

import numpy as np
from numpy.typing import NDArray

from fem_ecology.fem.partition import Floats
from fem_ecology.solve.arclength import Curve, Pair, Point

type Which = NDArray[np.bool_]  # by species

_FAINT, _NEGATIVE, _UNRESOLVED = 1e-4, 1e-7, 1e-8  # of a species' scale
_MOST_EMPTYINGS = 4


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


def negative_in_places(curve: Curve, point: Point) -> bool:
    """Whether a species has gone below zero in some places, but lasts in others."""
    depths, heights = curve.space.maxima(-point.at.state), curve.space.maxima(point.at.state)
    return bool((negative(curve, point) & (heights > 1e-3 * depths)).any())


def nodes_below_zero(curve: Curve, point: Point) -> int:
    """At how many nodes some species is."""
    below = (-point.at.state > _NEGATIVE * curve.scales[:, None]).any(axis=0)
    return int(curve.space.comm.allreduce(int(below.sum())))


def negative_despite_arrivals(curve: Curve, point: Point) -> bool:
    """Whether a species has gone below zero, though a source or a boundary brings it in."""
    if not (below := negative(curve, point)).any():
        return False
    operator, t = curve.family.operator(point.at.value)
    state = np.abs(point.at.state) * ~below[:, None]
    arrivals = operator.equations.reactions(t, state)
    operator.equations.hold(t, state)
    return bool((below & (curve.space.maxima(arrivals + state) > 0)).any())


def enters_empty_places(curve: Curve, state: Floats, mode: Floats) -> Which:
    """The species that live in some places, and that a mode adds where they do not."""
    highest, sizes = curve.space.maxima(state), np.abs(mode) / curve.scales[:, None]
    is_empty = state < _UNRESOLVED * highest[:, None]
    new, old = (curve.space.maxima(sizes * places) for places in (is_empty, ~is_empty))
    return np.asarray((highest > 0) & (new > 1e-6 * old.max()) & (new > 1e-3 * old))


def with_places_emptied(curve: Curve, point: Point) -> Point | None:
    """The steady state at the same value of the parameter that is empty where this one is below zero."""
    onward = Pair(curve.along.state, np.copysign(curve.span, point.tangent.value))
    for _ in range(_MOST_EMPTYINGS):
        if (found := curve.correct(curve.without(point.at, point.at.state < 0), onward)) is None:
            break
        if not negative(curve, point := Point(Pair(found.at.state, point.at.value), found.tangent)).any():
            return point
    return None
