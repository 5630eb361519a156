"""The notes on why the speed of a front may mislead."""

from collections.abc import Iterator

import numpy as np

from fem_ecology.analysis.measures.endings import heads, held_at_edge
from fem_ecology.analysis.measures.leaps import leaps
from fem_ecology.analysis.measures.speeds import Speeds, latest_speeds
from fem_ecology.analysis.measures.spread import MOST_FRAMES, Spread
from fem_ecology.analysis.measures.threshold import FLAT, Levels
from fem_ecology.analysis.measures.trail import Trail
from fem_ecology.scenario.setting import BALANCED

_SWELLING = 1.5  # a factor on the peak
_OTHER_PACE = 0.25  # of a speed
_FAR_AHEAD, _TWO_WAYS = 2.5, 1.25  # one speed over another
_FAR_BELOW = 0.1  # one density over another
_TAIL = 0.01  # of the level
_APART = 0.1  # of the greater of two speeds
_FAR = 0.85  # of the greatest distance that the front has reached
_LOSS = 0.1  # of a range
_LOPSIDED = 0.02  # see `Setting.imbalance`
_UNEVEN = 0.2  # how far a front may run ahead of its mean pace and fall behind it, over its whole advance


def of_window(spread: Spread, speeds: Speeds) -> list[str]:
    """Why another window might give quite another speed."""
    (then, now), setting = speeds.between, spread.setting
    if speeds.advance < spread.surface.cell_size:
        return []
    if speeds.cuts_bends:
        return [
            "The front rounds bends between two frames, so along its way it may be faster. Save more "
            f"frames, up to {MOST_FRAMES - 1}, or measure at an earlier time."
        ]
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
    is_whole, least = (
        spread.patches[-1] <= spread.patches[spread.first],
        speeds.by_sector[speeds.telling].min(),
    )
    if speeds.arms:
        yield "This is the median. Parts of the front advance at about {:.2g}, and others at {:.2g}.".format(
            *speeds.arms
        )
    elif (
        is_whole and not spread.has_lapped and min(gain, loss) > max(gain / 4, loss / 4, cell / (now - then))
    ):
        yield (
            f"The range advances at up to {gain:.3g} in some directions, and retreats at up to {loss:.3g} in "
            "others, so one figure says little. See the speeds by direction."
        )
    elif is_whole and gain > max(_FAR_AHEAD * abs(speeds.typical), cell / (now - then)):
        yield f"The speed is the median over directions. In some the front advances at up to {gain:.3g}."
    elif (
        is_whole
        and speeds.telling.sum() == 2
        and gain > max(_TWO_WAYS * least, least + cell / (now - then))
        and least > 0
    ):
        yield f"The speed is the mean of two fronts that differ: they advance at {least:.3g} and {gain:.3g}."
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


def of_rear(spread: Spread, speeds: Speeds) -> Iterator[str]:
    """Seen from land that a wave runs towards, its rear is the outermost line."""
    if speeds.typical * (speeds.between[1] - speeds.between[0]) > -spread.surface.cell_size:
        return
    frames = np.searchsorted(spread.times, speeds.between)
    gained, lost = np.diff(Trail(spread).areas[frames])[0], -np.diff(np.take(spread.areas, frames))[0]
    if gained > max(lost, spread.areas[frames[1]]) / 4 and (speeds.by_sector[speeds.moving] < 0).all():
        yield (
            "Meanwhile the species reached new land, so this may be the rear of a wave that runs inwards. "
            "For its front, measure the species that it displaces, or map the arrivals."
        )


def of_release(spread: Spread, speeds: Speeds) -> Iterator[str]:
    """A young patch first spreads out, and then grows on the spot."""
    start, last = np.searchsorted(spread.times, speeds.between)
    counts = leaps(spread)[:, speeds.telling]
    may_hide_leaps = spread.setting.uneven or spread.setting.rhythms
    if np.mean(counts[max(start - (last - start) // 2, 0)] < counts[last]) > 0.5:
        yield (
            "The front has lately leapt, perhaps to a further release, which has not yet found its pace. "
            "Compare with a run without that release."
        )
    elif may_hide_leaps and any(at <= speeds.between[1] for at in spread.releases):
        yield (
            "With seasons or on uneven land, a leap to a further release can pass for the front's own "
            "advance. Compare with a run without that release."
        )


def of_tail(spread: Spread, speeds: Speeds) -> Iterator[str]:
    """On uneven land, the threshold line may wait at poor ground and then leap, while the tail goes on."""
    if not spread.setting.uneven or speeds.is_winding or spread.level <= 0:
        return
    span, cell = speeds.between[1] - speeds.between[0], spread.surface.cell_size
    tail = spread.at_level(_TAIL * spread.level, speeds.between)
    before = spread.surface.contour(spread.field_at(speeds.between[0]), tail.level)
    if not len(before):
        return
    moved = tail.compass.advance(tail.fronts[1], tail.fronts[0], before)
    # The landscape's edge bends a tail that is nearer to it than half its own length.
    length = tail.distances[1] - spread.distances[np.searchsorted(spread.times, speeds.between[1])]
    clear = speeds.telling & np.isfinite(moved) & (tail.compass.room - tail.distances[1] > length / 2)
    if 2 * clear.sum() < speeds.telling.sum():
        return

    def differ(low: float, given: float) -> bool:
        return low > 0 and abs(low - given) > max(_APART * max(low, given), cell / span)

    # Two frames are quick to compare, but only all of them can follow a tail round a bend.
    if differ(np.median(moved[clear]) / span, np.median(speeds.by_sector[clear])):
        whole = latest_speeds(spread.at_level(tail.level, spread.times.tolist()))
        if whole and differ(whole.typical, speeds.typical):
            yield (
                f"The speed depends on the threshold: at {tail.level:.2g} it is {whole.typical:.3g}. "
                "Poor ground can hold up the threshold line, which then leaps. Compare both in a longer run."
            )


def of_halt(spread: Spread, speeds: Speeds) -> Iterator[str]:
    """Near an edge, the frames cannot tell whether the habitat or the edge has stopped a front."""
    if speeds.between[1] < spread.times[-1] and held_at_edge(spread)[-1, speeds.telling].any():
        yield (
            f"The front has since stopped, near the edge of the landscape. The speed is from before that, up "
            f"to t = {speeds.between[1]:g}."
        )


def _of_arrival(spread: Spread, speeds: Speeds) -> Iterator[str]:
    times, furthest = spread.times, np.fmax.reduce(spread.distances, axis=1)
    far = spread.compass.room > _FAR * np.fmax.reduce(furthest)
    frame = int(np.argmax([front.left[far].any() for front in spread.fronts])) - 1
    if frame > spread.first and times[frame] < speeds.between[1]:
        pace = (furthest[frame] - furthest[spread.first]) / (times[frame] - times[spread.first])
        if abs(speeds.typical) < pace / 2:
            yield (
                f"The head reached the end of the landscape after t = {times[frame]:g}, and this is the "
                "speed of the front that is left. For that of the invasion, measure at that time."
            )


def of_history(spread: Spread, speeds: Speeds) -> Iterator[str]:
    """Why the speed may be that of only a part of the invasion."""
    (then, now), end, area = speeds.between, spread.times[-1], spread.areas[-1]
    old = speeds.earlier or speeds
    reached, before = np.take(spread.areas, np.searchsorted(spread.times, [now, old.between[1]]))
    differs = abs(old.typical - speeds.typical) > _OTHER_PACE * speeds.typical
    is_settled = before > reached / 4 and old.between[0] > spread.times[spread.first]  # the start says little
    if spread.has_lapped:
        yield (
            "The range goes round the periodic landscape, so its front has no distance, and the speed is "
            f"only that from t = {then:g} to {now:g}."
        )
        return
    if differs and old.between[1] <= then and is_settled:
        how = ", in a straight line" * (old.is_narrow and old.typical < speeds.typical)
        yield f"From t = {old.between[0]:g} to {old.between[1]:g} the speed was {old.typical:.3g}{how}."
    elif spread.setting.uneven and spread.patches[spread.first] <= 2:  # not a pattern that arises all over
        yield from _of_arrival(spread, speeds)
    if now < 0.75 * end and 1.25 * reached < area < 0.9 * spread.surface.area:
        yield (
            f"The speed is from t = {then:g} to {now:g}, when the front was last seen in most directions. "
            f"The range has since grown by {area / reached - 1:.0%}."
        )
    since = np.array(spread.areas[np.searchsorted(spread.times, now) :]) + np.finfo(float).tiny
    loss = 1 - (since / np.maximum.accumulate(since)).min()
    if speeds.is_winding and loss > _LOSS and not spread.setting.rhythms:
        yield f"The speed is from t = {then:g} to {now:g}. Since then the range has lost up to {loss:.0%}."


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
