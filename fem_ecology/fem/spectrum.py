"""How far the eigenvalues of a movement matrix reach, which limits a stable explicit step."""

import math
from weakref import WeakKeyDictionary

import numpy as np

from fem_ecology.fem.fields import uniform
from fem_ecology.fem.space import Space
from fem_ecology.fem.transport import Transport

_DEGREE = 20
_FAINTEST = 0.01  # how little of the farthest mode the noise is taken to hold


def radius(space: Space, transport: Transport) -> float:
    """At most twice `emptying`, and on equilateral cells about one and a half times. Collective.

    Chebyshev's polynomial of the matrix leaves noise bounded if all eigenvalues lie within that lower figure.
    Otherwise its growth tells how far beyond it they go, even if only at a few nodes.
    """
    known = space.reusable.setdefault("radii", WeakKeyDictionary())
    if transport not in known and transport.emptying:
        least = 1.5 * transport.emptying
        older = newer = 2 * uniform(space.part.owned, (0,)) - 1
        for degree in range(_DEGREE):
            shifted = newer + (transport.rates @ space.part.with_ghosts(newer[None])[0]) * (2 / least)
            older, newer = newer, 2 * shifted - older if degree else shifted
        growth = max(1.0, *space.maxima([np.abs(newer)])) / _FAINTEST
        known[transport] = min(
            least * math.cosh(math.acosh(growth) / (2 * _DEGREE)) ** 2, 2 * transport.emptying
        )
    return float(known.get(transport, 0.0))
