"""What to hold a changing matrix at in each half of a span, so that two exponentials follow it.

This is the commutator-free Magnus method of order four. It needs the matrix's mean and slope in time.
"""

import numpy as np

from fem_ecology.fem.partition import Floats
from fem_ecology.solve.matrices import highest
from fem_ecology.solve.refillable import Refillable


class Magnus:
    """By Gauss's rule, which reads the matrix at an even `count` of `shares` of a span.

    Two give order four. More follow a steep season in far fewer spans.
    """

    def __init__(self, count: int) -> None:
        points, weights = np.polynomial.legendre.leggauss(count)
        self.shares, self.weights = (points + 1) / 2, weights / 2
        self._means = weights * np.array([points < 0, points > 0])
        # The first half is held at mean + (early - late)/√3, with these read off the polynomial at the usual
        # two points. For a sine that errs a quarter as much as the true first moment would.
        early, late = np.vander([-(3**-0.5), 3**-0.5], count) @ np.linalg.inv(np.vander(points))
        self._lean = self.weights + (early - late) / 3**0.5 - self._means[0]

    def times(self, spans: Floats) -> Floats:
        """When to read the matrix, with a row for each of some spans that follow one another from 0."""
        return (np.cumsum(spans) - spans)[:, None] + spans[:, None] * self.shares

    def halves(self, frame: Refillable, fillings: Floats, span: float) -> tuple[Floats, Floats]:
        """From a filling for each share, the mean of each half, leaning away from the other. Collective."""
        (first, second), lean = self._means @ fillings, self._lean @ fillings
        # Movement that all but stops within a span would be leant into diffusing backwards, which blows up.
        # Without leaning the order is two.
        higher = np.maximum(first[frame.diagonal], second[frame.diagonal])
        gains = np.abs(lean[frame.diagonal]) + np.minimum(higher, 0)
        if highest(frame.matrix, gains) * span < 1:
            return first + lean, second - lean
        return first, second
