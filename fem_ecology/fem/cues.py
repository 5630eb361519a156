"""Formulas of densities whose gradient moves a species, and that must be read at the nodes.

The chain rule would lose a jump, and would see a cliff in x where a periodic landscape wraps round.
"""

import numpy as np

from fem_ecology.fem.equations import Equations
from fem_ecology.fem.partition import Floats
from fem_ecology.models.calculus import derivative


class Cues:
    """`Equations.nodal_cues`, which the weak form takes for further unknowns. All methods are collective.

    Attributes:
        followed: Pairs of a species and a cue that moves it.
        read: Pairs of a cue and a species that it depends on.
    """

    def __init__(self, equations: Equations) -> None:
        self._equations, cues, names = equations, equations.nodal_cues, equations.names
        laws = [one.movement for one in equations.each]
        self.count = len(cues)
        self.followed = [
            (i, k) for i, law in enumerate(laws) for k, cue in enumerate(cues) if cue in law.cues
        ]
        self.read = [
            (k, j) for k, cue in enumerate(cues) for j, name in enumerate(names) if name in cue.names
        ]
        self._potentials = [
            (i, cues.index(law.potential)) for i, law in enumerate(laws) if law.potential is not None
        ]
        self._exprs = [equations.by_habitat(cue) for cue in cues]
        self._slopes = [derivative(self._exprs[k], names[j]) for k, j in self.read]

    def values(self, t: float, state: Floats) -> Floats:
        """A row for each cue, at all slots."""
        values = self._equations.at_nodes(self._exprs, t, state)
        for species, cue in self._potentials:
            values[cue, state[species] == 0] = 0  # diffusion need not be finite where there is no one
        return self._equations.space.part.with_ghosts(values)

    def slopes(self, t: float, state: Floats) -> Floats:
        """A row for each pair in `read`, at all slots."""
        slopes = np.nan_to_num(self._equations.at_nodes(self._slopes, t, state), posinf=0, neginf=0)
        return self._equations.space.part.with_ghosts(slopes)
