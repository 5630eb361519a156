"""The speed at which a resident gives way, where its own outermost edge would mislead.

It may come back behind a wave, as prey do, or retreat round bends. The land that it loses spreads as an
invader does, and is timed as one.
"""

import numpy as np

from fem_ecology.analysis.measures import doubts
from fem_ecology.analysis.measures.speeds import Speeds, latest_speeds
from fem_ecology.analysis.measures.spread import Spread
from fem_ecology.analysis.measures.trail import Trail

_RESIDENT = 0.85  # of the landscape, at the start
_ALIKE = 0.04  # of a speed


def by_losses(spread: Spread, own: Speeds | None) -> tuple[Speeds, list[str]] | None:
    """One speed for all directions, and notes on it, if it is better than the range's `own`."""
    areas, setting = spread.areas, spread.setting
    if areas[0] < _RESIDENT * spread.surface.area or min(areas) >= areas[0]:
        return None
    if setting.rhythms or setting.has_open_edges:  # winters and hostile banks empty land too
        return None
    if not (own or _loses_new_land(spread)):  # quick to see, which matters in a sweep
        return None
    empty = spread.of_empty_land()
    found = latest_speeds(empty) if empty.patches[empty.first] == 1 else None
    if not found or found.typical <= 0 or found.advance < spread.surface.cell_size:
        return None
    # An earlier window may have been ended by a dip of the whole range, and not by the landscape's edge.
    if found.between[1] < spread.times[-1] and not (own and own.between[0] < found.between[1]):
        return None
    if own and abs(own.typical + found.typical) < _ALIKE * found.typical:
        return None
    winds = (found.is_winding or found.cuts_bends) and found.is_narrow and not setting.uneven
    if not (winds and spread.surface.dimension == 2) and Trail(empty).is_range:
        return None
    sectors = spread.fronts[-1].present
    by_sector = np.where(sectors if sectors.any() else np.isfinite(found.by_sector), -found.typical, np.nan)
    return Speeds(by_sector, found.between, is_winding=True), doubts.of_window(empty, found)


def _loses_new_land(spread: Spread) -> bool:
    """Whether some place that it had always held is empty in the last frame."""
    for piece in spread.surface.pieces():
        always = np.ones(len(piece.nodes), bool)
        for t in spread.times[:-1]:
            always &= spread.occupied(piece, t)
        if (always & ~spread.occupied(piece, spread.times[-1])).any():
            return True
    return False
