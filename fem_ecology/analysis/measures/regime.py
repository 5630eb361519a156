"""Which kind of spread a run shows. docs/measures.md states these rules in words."""

from dataclasses import dataclass

import numpy as np

from fem_ecology.analysis.measures.census import Census
from fem_ecology.analysis.measures.spread import Spread
from fem_ecology.analysis.measures.threshold import FLAT, Levels

REGIMES = (
    "extinct",
    "uniform",
    "smooth_front",
    "rings",
    "irregular_wake",
    "patchy",
    "stationary_patches",
    "other",
)
_NO_LOSS = 2e-3  # the mean recent fall of the density behind the front, over the range of the field


@dataclass(frozen=True)
class Evidence:
    """The figures behind a verdict."""

    remnant: float  # the last peak over the highest peak of the run
    contrast: float  # the range of the last frame over its peak
    foci: int  # patches when the species first appeared
    patches: int
    has_front: bool  # there is empty land ahead
    ahead_share: float  # that land over the whole landscape
    loose_patches: int  # patches that border that land and touch no boundary
    raggedness: float  # the squared length of the front of those, over that of `foci` discs of equal area
    largest_share: float  # the largest patch over the occupied area
    hollow_share: float  # land behind the front that is empty again, over all that is behind it
    spots: int  # patches, gaps or crests that enclose nothing; in 1D, unevenly spaced crests
    wake_change: float  # mean recent change well behind the front, over the range of the field
    anchored_share: float  # patches with a place that was occupied in every recent frame
    drifting: bool  # the range still grows or shrinks
    fragmented: bool  # uneven land or releases can have made the patches, and none has recently lost


def verdict(evidence: Evidence, dying: bool) -> tuple[str, str]:
    """The regime, and the rule that gave it."""
    e = evidence
    if dying:
        return "extinct", f"the peak has fallen to {e.remnant:.2g} of its highest"
    if e.contrast < FLAT:
        return "uniform", f"the density varies by {e.contrast:.2%} of its peak"
    if e.patches == 0:
        return "other", "the species persists, but nowhere above the threshold"
    separate = e.patches > 1 or e.loose_patches > 0
    if separate and not e.drifting and e.anchored_share >= 0.9:
        return "stationary_patches", "the patches keep their number and places, and the range is steady"
    # One patch can cut off a last scrap of empty land, and would then pass for a whole front.
    if not e.has_front or (e.ahead_share < 0.1 and e.spots >= e.foci + 2):
        if e.fragmented or (e.patches > 1 and e.anchored_share >= 0.9):
            return "other", f"there is no front, and the {e.patches} patches have yet to settle"
        if e.patches >= 3 and e.largest_share < 0.5 and e.anchored_share < 0.9:
            return "patchy", f"{e.patches} moving patches fill the landscape"
        return "other", "there is no front, and no set of separate patches"
    if e.fragmented and e.drifting:
        return "smooth_front", f"the range is in {e.patches} patches, which only grow"
    if e.loose_patches >= e.foci + 2:
        return "patchy", f"{e.loose_patches} separate patches border the empty land, from {e.foci} at first"
    if e.raggedness > 3.5:
        return "other", "the range is whole, but made of shoots"
    if e.spots >= e.foci + 2 and e.wake_change > 0.02:
        return "irregular_wake", f"the front is whole, with {e.spots} changing spots behind it"
    if e.hollow_share > 0.05 and e.spots < e.foci + 2:
        return "rings", f"the front is whole, and {e.hollow_share:.0%} of the land behind it is empty again"
    if e.hollow_share > 0.05:
        return "stationary_patches", f"the front is whole, and leaves {e.spots} spots that stand still"
    return "smooth_front", "the front is whole, and the land behind it stays occupied"


def gather_evidence(spread: Spread, levels: Levels, census: Census) -> Evidence:
    """The figures for the last frame of `spread`."""
    total, is_patch, is_outside = census.regions.total, census.regions.is_patch, census.is_outside
    areas, patch_areas = total("area"), census.patch_areas
    has_front = bool(is_outside.any() and spread.fronts[-1].present.any())

    on_outside = np.zeros_like(is_patch)
    on_outside[census.borders[is_outside[census.borders].any(axis=1)]] = True
    behind, hollow = areas[~is_outside].sum(), areas[~(is_patch | is_outside | census.is_barren)].sum()
    patches = spread.patches[-1]
    foci, loose = spread.patches[spread.first], is_patch & on_outside & (total("rim") == 0)
    length, span = total("outline")[is_outside].sum(), levels.peaks[-1] - levels.lows[-1]
    wake_area, change = census.in_wake("area"), census.in_wake("change")
    # Habitats and hostile coasts give spots and a ragged edge to a range that does nothing but fill up.
    is_filling = spread.setting.is_shaped and total("loss")[~is_outside].sum() <= _NO_LOSS * behind * span
    is_wintering = is_filling and spread.spans_years  # poor ground is low each year, and no worse for it
    return Evidence(
        remnant=levels.remnant,
        contrast=levels.contrast,
        foci=foci,
        patches=patches,
        has_front=has_front,
        ahead_share=float(1 - behind / areas.sum()) if has_front else 0.0,
        loose_patches=int(loose.sum()),
        raggedness=float(length**2 / (4 * np.pi * behind * foci)) if loose.any() and not is_filling else 0.0,
        largest_share=float(patch_areas[0] / patch_areas.sum()) if patch_areas.any() else 0.0,
        hollow_share=float(hollow / behind) if behind and not is_wintering else 0.0,
        spots=_spots(spread, census, span),
        wake_change=float(change / wake_area / span) if span and wake_area and not is_filling else 0.0,
        anchored_share=int(np.count_nonzero(total("held"))) / patches if patches else 0.0,
        drifting=_drifting(spread, total("held").sum()),
        fragmented=spread.can_be_broken and patches > 1 and _has_no_loss(spread, census, span),
    )


def only_fills(regime: str, evidence: Evidence, spread: Spread, levels: Levels, census: Census) -> bool:
    """Whether the range has no spots of its own making, and has recently gained without any loss."""
    is_plain = evidence.spots < evidence.foci + 2 if evidence.has_front else evidence.patches == 1
    if not (is_plain and regime in ("smooth_front", "other")):
        return False
    span, recent = levels.peaks[-1] - levels.lows[-1], spread.times[spread.recent]
    rise = levels.lows[-1] - levels.lows[np.searchsorted(spread.all_times, recent)]
    gains = evidence.drifting or rise > FLAT * span
    return bool(gains and _has_no_loss(spread, census, span))


def _has_no_loss(spread: Spread, census: Census, span: float) -> bool:
    return bool(census.regions.total("loss").sum() <= _NO_LOSS * spread.areas[-1] * span)


def _spots(spread: Spread, census: Census, span: float) -> int:
    """Counted at the threshold, and at the crests of the wake, which may never dip as low as that."""
    crests = []
    if count := census.in_wake("nodes"):
        mean = census.in_wake("rise") / count
        if (ripple := max(census.in_wake("squares") / count - mean**2, 0) ** 0.5) > 0.03 * span:
            crests.append(census.floor + mean + ripple / 2)
    if spread.surface.dimension == 1:
        field = spread.field_at(spread.times[-1])
        return max(_uneven_crests(spread.surface.contour(field, level)) for level in (spread.level, *crests))
    return max([census.spots(), *map(census.crests, crests)])


def _uneven_crests(contour: np.ndarray) -> int:
    """How often the spacing of crests along a line jumps by over a quarter, the origin's gap apart."""
    crossings = np.sort(contour[:, 0, 0])
    spacings = np.diff(crossings[::2])
    return max(0, int(np.count_nonzero(np.abs(np.diff(np.log(spacings + 1e-300))) > np.log(1.25))) - 2)


def _drifting(spread: Spread, held: float) -> bool:
    """Whether the recent frames show a trend, as against standing still or pulsing on the spot."""
    areas, patches = np.array(spread.areas), np.array(spread.patches)[spread.telling]
    change = abs(areas[-1] - areas[spread.recent])
    trend = _is_one_way(spread) and change > max(0.05 * np.ptp(areas[spread.first :]), 1e-3 * areas[-1])
    # However strongly a patch pulses, it keeps the land that it has at its smallest.
    roaming = held < 0.5 * areas[spread.telling].min()
    reach = np.nan_to_num(spread.distances).max(axis=1)
    reaching = reach[-1] > 1.1 * max(reach[: spread.recent + 1])
    gains = np.diff(spread.distances[spread.recent :], axis=0)
    is_advancing = (gains > 0).all(axis=0) & (
        gains.sum(axis=0) > max(0.05 * reach[-1], spread.surface.cell_size)
    )
    shifting = patches[-1] == 1 and is_advancing.any()
    return bool(trend or roaming or reaching or shifting or np.ptp(patches) > 0.1 * patches[-1])


def _is_one_way(spread: Spread) -> bool:
    """Whether the area has recently only risen or only fallen: with seasons, against earlier years."""
    times, areas = spread.times[spread.recent :], np.array(spread.areas[spread.recent :])
    steps = np.diff(areas)
    if spread.spans_years:
        earlier = np.interp(times - np.ptp(times), spread.times, spread.areas)
        steps = (areas - earlier)[areas + earlier > 0]
    return bool((steps > 0).all() or (steps < 0).all())
