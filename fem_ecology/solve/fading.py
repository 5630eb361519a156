"""Keeps account of species that fall too low for error control, and warns if their return is in doubt."""

from collections.abc import Iterator, Sequence

import numpy as np
from numpy.typing import NDArray

from fem_ecology.fem.equations import Equations
from fem_ecology.fem.partition import Floats
from fem_ecology.solve.stepper import Record

type Flags = NDArray[np.bool_]  # one for each species


def update(names: Sequence[str], record: Record, fell: Flags, hidden: Flags, declined: bool) -> Flags:
    """Add those that `fell` to `record.faded`, and drop those no longer `hidden`. Returns those that stay."""
    for name, falls, hides in zip(names, fell, hidden, strict=True):
        if not hides or name in record.lost:
            record.faded.pop(name, None)
        elif falls:
            record.faded.setdefault(name, declined)
    return np.array([name in record.faded for name in names])


def note_prospects(record: Record, could_grow: bool) -> None:
    """Implicit steps follow a tiny population while it grows, but may wipe it out once it declines."""
    if could_grow:
        record.lost |= {name: record.t for name, declined in record.faded.items() if declined}
    else:
        record.faded = dict.fromkeys(record.faded, True)


def note_returns(equations: Equations, record: Record, t: float, state: Floats, hidden: Flags) -> None:
    """Explicit steps leave a remnant as large as their error, which returns too soon. Collective.

    A species that a source has brought back is beyond doubt.
    """
    faded = np.array([name in record.faded for name in equations.names])
    if not (back := faded & ~hidden).any():
        return
    without = np.where(faded[:, None], 0.0, state)
    equations.hold(t, without)
    slopes = equations.reaction_slopes(t, state)[faded][:, faded]
    growth = np.linalg.eigvals(np.moveaxis(slopes, -1, 0)).real.max(axis=1)
    with np.errstate(all="ignore"):
        fed = np.nan_to_num(equations.reactions(t, without))
    fastest, sources = equations.space.maxima([growth])[0], equations.space.maxima(fed)
    supplied = (equations.space.maxima(without) > 0) | (sources >= 0.1 * fastest * np.array(record.highest))
    if not supplied[back].any():
        record.lost |= {equations.names[index]: record.t for index in np.flatnonzero(back)}


def warnings(record: Record) -> Iterator[str]:
    """Of the species whose return is in doubt."""
    advice = (
        "It is followed to 1e-100 of its peak, but only to 1e-12 if anything might add to it. "
        "If a source does, end that by an event."
        if record.method == "explicit"
        else 'Use solver.method = "explicit", or a much tighter tolerance.'
    )
    for name, t in record.lost.items():
        yield (
            f"{name} fell too low everywhere for the {record.method} method to follow, yet by t = {t:.6g} it "
            f"could have grown again. When it returns, if at all, is therefore in doubt. {advice}"
        )
