"""Watches species that fall too low for PETSc's error control, in case they could have come back."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from fem_ecology.fem.equations import Equations
from fem_ecology.fem.partition import Floats
from fem_ecology.solve.stepper import Record

_BETTER = 1.01  # than when it faded, since growth that movement outweighed then is no news


def take_over(equations: Equations, record: Record, state: Floats, seen_above: Floats) -> None:
    """Begin to watch species that explicit steps or an event have left too low. Collective."""
    highest, known = np.array(record.highest), np.array([name in record.faded for name in equations.names])
    hidden = (highest > 0) & (highest < seen_above)
    for index in np.flatnonzero(hidden & ~known):
        record.faded[equations.names[index]] = _growth(equations, record.t, state, hidden)


def watch(equations: Equations, record: Record, state: Floats, before: Floats, seen_above: Floats) -> None:
    """Note what the last step did to species whose highest densities were `before`. Collective."""
    names, hidden = equations.names, np.array(record.highest) < seen_above
    watched = np.array([name in record.faded for name in names]) | (hidden & (before >= seen_above))
    if not watched.any():
        return
    growth = _growth(equations, record.t, state, watched)
    for index in np.flatnonzero(watched):
        name = names[index]
        if before[index] >= seen_above[index]:  # it has just faded, or an event has brought it back
            record.faded[name] = growth
        elif growth > _BETTER * record.faded[name]:
            record.lost.setdefault(name, record.t)
        if not hidden[index]:
            del record.faded[name]


def warnings(record: Record) -> Iterator[str]:
    """Of the species whose return is in doubt."""
    for name, t in record.lost.items():
        yield (
            f"{name} fell too low everywhere for the {record.method} method to follow, yet by t = {t:.6g} it "
            "could have grown again. When it returns, if at all, is therefore in doubt. "
            'Use solver.method = "explicit", or a much tighter tolerance.'
        )


def _growth(equations: Equations, t: float, state: Floats, watched: NDArray[np.bool_]) -> float:
    """The fastest that these species together could grow anywhere."""
    among = equations.reaction_slopes(t, state)[watched][:, watched] * equations.free[watched]
    rates = np.linalg.eigvals(np.moveaxis(np.nan_to_num(among, posinf=0, neginf=0), -1, 0)).real
    return max(0.0, float(equations.space.maxima([rates])[0]))
