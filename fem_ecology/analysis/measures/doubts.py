"""The notes on why the speed of a front may mislead."""

from collections.abc import Iterator

import numpy as np

from fem_ecology.analysis.measures.endings import heads
from fem_ecology.analysis.measures.setting import BALANCED
from fem_ecology.analysis.measures.speeds import Speeds
from fem_ecology.analysis.measures.spread import Spread
from fem_ecology.analysis.measures.threshold import FLAT, Levels

_SWELLING = 1.5  # a factor on the peak
_OTHER_PACE = 0.25  # of a speed
_FAR_AHEAD = 2.5  # one speed over another
_FAR_BELOW = 0.1  # one density over another
_LOPSIDED = 0.02  # see `Setting.imbalance`
_UNEVEN = 0.2  # how far a front may run ahead of its mean pace and fall behind it, over its whole advance


def of_window(spread: Spread, speeds: Speeds) -> list[str]:
    """Why another window might give quite another speed."""
    (then, now), setting = speeds.between, spread.setting
    if speeds.advance < spread.surface.cell_size:
        return []
    if speeds.is_winding:
        return _of_unevenness(spread, speeds, speeds.wobble)
    within = (spread.times >= then) & (spread.times <= now)
    course = (heads(spread) if speeds.is_banked else spread.distances[:, speeds.telling])[within]
    if not np.isfinite(course[[0, -1]]).all():
        return []
    lags = course - course[0] - np.outer((spread.times[within] - then) / (now - then), course[-1] - course[0])
    wobble = np.median(np.nanmax(lags, axis=0) - np.nanmin(lags, axis=0))
    if setting.rhythms:
        imbalance = setting.imbalance(np.array([now - then]), spread.times[-1])[0]
        if imbalance > _LOPSIDED and (wobble > _UNEVEN / 20 * speeds.advance or len(course) < 4):
            return [
                f"The speed is from t = {then:g} to {now:g}, which is no whole number of like seasons, so it "
                "may be far off. Run for more years, with a save_every that divides the year."
            ]
        if imbalance <= BALANCED:
            return []
    return _of_unevenness(spread, speeds, wobble)


def _of_unevenness(spread: Spread, speeds: Speeds, wobble: float) -> list[str]:
    then, now = speeds.between
    if wobble <= max(_UNEVEN * speeds.advance, spread.surface.cell_size):
        return []
    return [
        f"The front moved unevenly from t = {then:g} to {now:g}, so other times may give another speed. "
        "Compare it with the history of the front."
    ]


def of_meaning(spread: Spread, speeds: Speeds, levels: Levels) -> Iterator[str]:
    """Why the one figure may not be the speed at which the species spreads."""
    (then, now), cell = speeds.between, spread.surface.cell_size
    gain, loss = np.nanmax(speeds.by_sector), -np.nanmin(speeds.by_sector)
    is_whole = spread.patches[-1] <= spread.patches[spread.first]
    if is_whole and min(gain, loss) > max(gain / 4, loss / 4, cell / (now - then)):
        yield (
            f"The range advances at up to {gain:.3g} in some directions, and retreats at up to {loss:.3g} in "
            "others, so one figure says little. See the speeds by direction."
        )
    elif is_whole and gain > max(_FAR_AHEAD * abs(speeds.typical), cell / (now - then)):
        yield f"The speed is the median over directions. In some the front advances at up to {gain:.3g}."
    elif speeds.is_banked and gain > 0:
        flanks = np.quantile(speeds.by_sector[np.isfinite(speeds.by_sector)], 0.5, method="lower")
        if flanks > max(cell / (now - then), 0.01 * gain):
            yield f"This is the speed of the head. The median over directions is {flanks:.3g}."
    earlier, later = np.take(spread.areas, np.searchsorted(spread.times, speeds.between))
    if speeds.is_passing and later < 0.9 * earlier:
        yield f"This is the speed of the head. Meanwhile the range shrank by {1 - later / earlier:.0%}."
    start, end = np.searchsorted(spread.all_times, speeds.between)
    is_swelling = levels.peaks[end] > _SWELLING * levels.peaks[: start + 1].max()
    if is_swelling and levels.peaks[start] < spread.level / _FAR_BELOW and speeds.typical > 0:
        yield (
            f"The peak was still rising fast from t = {then:g} to {now:g}, so the speed is partly that of "
            "growth on the spot. Give a threshold far below the peak."
        )
    if max(gain, loss) * (now - then) < cell:
        before, after = (spread.area_above(_FAR_BELOW * spread.level, t) for t in speeds.between)
        if after - before > 0.1 * before + 2 * max(later - earlier, 0):  # more than a slow front brings along
            yield "The species still spreads, but at densities below the threshold. Give a lower one."


def of_history(spread: Spread, speeds: Speeds) -> Iterator[str]:
    """Why the speed may be that of only a part of the invasion."""
    (then, now), end, area = speeds.between, spread.times[-1], spread.areas[-1]
    old = speeds.earlier or speeds
    reached, before = np.take(spread.areas, np.searchsorted(spread.times, [now, old.between[1]]))
    differs = abs(old.typical - speeds.typical) > _OTHER_PACE * speeds.typical
    if differs and old.between[1] <= then and before > reached / 4:  # the first frames say little
        yield "From t = {:g} to {:g} the speed was {:.3g}.".format(*old.between, old.typical)
    if now < 0.75 * end and 1.25 * reached < area < 0.9 * spread.surface.area:
        yield (
            f"The speed is from t = {then:g} to {now:g}, when the front was last seen in most directions. "
            f"The range has since grown by {area / reached - 1:.0%}."
        )


def of_origin(spread: Spread) -> Iterator[str]:
    """Why the front's distance may say little."""
    if (foci := spread.patches[spread.first]) > 1 and spread.origin_given is None:
        yield (
            f"The range began as {foci} patches, and the front's distance is from their common centre. "
            "To follow one of them, give its place as the origin."
        )


def of_threshold(spread: Spread, levels: Levels) -> Iterator[str]:
    """Why the default threshold may miss land on which the species lives."""
    if levels.dying or not 0 < spread.level == levels.threshold():
        return
    if levels.contrast < FLAT and levels.peaks[-1] <= spread.level:
        yield (
            f"It lives everywhere, at {levels.peaks[-1]:.3g}. The range is where it was higher than that: "
            "for all the land that it holds, give a lower threshold."
        )
    elif spread.setting.uneven and (plateau := _plateau_below(spread)):
        yield (
            "It has also settled at about {:g}, below the threshold, on {:.0%} of the landscape. To count "
            "that land, give a lower one.".format(*plateau)
        )


def _plateau_below(spread: Spread) -> tuple[float, float] | None:
    """A density below the level at which much land has settled, and that land's share. A tail has none."""
    edges = spread.level * np.geomspace(0.01, 1, 41)
    sums, last = np.zeros((2, len(edges) - 1)), spread.times[[spread.recent, -1]]
    for piece in spread.surface.pieces():
        before, now = (piece.of(spread.field_at(t)) for t in last)
        settled = piece.weights * (np.abs(now - before) < 0.05 * now)
        sums += [np.histogram(now, edges, weights=weights)[0] for weights in (settled, settled * now)]
    bands = sums[:, 1:] + sums[:, :-1]
    area, total = bands[:, bands[0].argmax()].tolist()
    is_much = area > max(sums[0].sum() / 2, spread.areas[-1] / 4)
    return (float(f"{total / area:.2g}"), area / spread.surface.area) if is_much else None
