"""Morozov, Ruan and Li (2008), sections 2 and 4: two mutualists and an exploiter."""

from collections.abc import Callable
from functools import partial
from itertools import groupby, product
from typing import Any

import fem_ecology as fe
from papers import spread
from papers.bench import Bench, Finding, Section
from papers.scenarios import figure, finer, moved, on_square, settings, starts_of
from papers.spread import WHOLE, listed, measure, outcome

SECTION = Section("Two mutualists and an exploiter (Morozov, Ruan and Li, 2008)")
square = partial(on_square, "mutualism")
RUNGS = (0.7, 0.695, 0.69, 0.685, 0.68, 0.675, 0.67, 0.665, 0.66, 0.65, 0.64, 0.63, 0.62, 0.61, 0.6)
SIDE, UNTIL = 160, 200  # of the runs that look for extinction

SECTION.add(
    "fig1", "Fig. 1: without v the mutualists are bistable", partial(spread.bistable, "mutualism", "v")
)
SECTION.add(
    "fig2",
    "Fig. 2: the front breaks into moving patches",
    lambda bench: spread.patchy_figure(figure("mutualism"), [100, 200, 300, 400], bench),
)
SECTION.add(
    "fig2_finer",
    "Fig. 2 survives a finer mesh",
    lambda bench: spread.survives_refinement(square(SIDE, 0.5, 120), bench),
)


def fronts(bench: Bench) -> dict[float, Any]:
    """Runs that end before a whole front reaches the wall."""
    deltas = (1.3, 1.2, 1.15, 1.1, 1.0, 0.9, 0.8, 0.75, 0.71, 0.68)
    return {delta: bench.run(square(300, 0.5, 60, delta=delta)) for delta in deltas}


@SECTION.row(
    "succession", "Text: as delta falls, a round front, an irregular wake, rings, patchy spread, extinction"
)
def succession(bench: Bench) -> Finding:
    results = fronts(bench)
    regimes = {delta: measure(result).regime for delta, result in results.items()}
    bench.compare({f"delta = {delta}": result for delta, result in results.items()}, "u2")
    stages = [regime for regime, _ in groupby(regimes.values())]
    return Finding(listed(regimes), settings(results[1.3]), stages == [*WHOLE, "patchy", "extinct"])


@SECTION.row("irregular_wake", "That irregular wake lasts, and grows with the range")
def irregular_wake(bench: Bench) -> Finding:
    result, times = bench.run(square(400, 0.5, 100, delta=1.15)), [60, 80, 100]
    found = [measure(result, t) for t in times]
    spots = [one.evidence.spots for one in found]
    bench.plot(result, species="u2", times=times[::2], grey=True)
    return Finding(
        "; ".join(f"t = {one.t:g}: {spread.words(one.regime)}, {one.evidence.spots} spots" for one in found),
        f"delta = 1.15; {settings(result)}",
        {one.regime for one in found} == {"irregular_wake"} and spots[-1] > spots[0],
    )


@SECTION.row("speed_drop", "Text: the speed drops where patchy spread sets in")
def speed_drop(bench: Bench) -> Finding:
    speeds = {delta: measure(result).speed for delta, result in fronts(bench).items() if 0.75 <= delta <= 1}
    result = bench.run(figure("mutualism"))
    patchy = (measure(result, 200).front - measure(result, 100).front) / 100
    whole = ", ".join(f"{speed:.2f} at {delta:g}" for delta, speed in speeds.items())
    trend = speeds[0.75] - (speeds[0.8] - speeds[0.75]) * (0.75 - 0.71) / (0.8 - 0.75)
    return Finding(
        f"rings: {whole}; patches: {patchy:.2f} at 0.71, where the trend of the rings gives {trend:.2f}",
        "`succession`, and `fig2` from t = 100 to 200; agrees if a quarter below the slowest ring",
        patchy < 0.75 * min(speeds.values()),
    )


@SECTION.row("no_rings", "Text: with omega1 = omega2 = 0.4 the front breaks without a ring stage")
def no_rings(bench: Bench) -> Finding:
    scenario_at = partial(square, 120, 0.5, 200, omega1=0.4, omega2=0.4)
    outcomes = spread.search(bench, lambda delta: scenario_at(delta=delta), 0.3, 1.3)
    for delta in [float(f"{[*outcomes][-1] * factor:.3g}") for factor in (1.02, 1.05, 1.1, 1.2)]:
        outcomes[delta] = outcome(bench.run(scenario_at(delta=delta)))
    results = {f"delta = {delta}": bench.run(scenario_at(delta=delta)) for delta in sorted(outcomes)[::-1]}
    bench.compare(results, "u2")
    agrees = "patchy" in outcomes.values() and "rings" not in outcomes.values()
    return Finding(listed(outcomes), settings(next(iter(results.values()))), agrees)


@SECTION.row("equal_diffusion", "Text: patchy spread appears with equal diffusivities too")
def equal_diffusion(bench: Bench) -> Finding:
    def scenario_at(delta: float) -> Any:
        return square(120, 0.5, 120, eps1=1, eps2=1, delta=delta)

    outcomes = spread.search(bench, scenario_at, 0.3, 1.1)
    # The paper's own way to reach patches that its start misses: begin from those of the defaults.
    embryo = bench.run(square(300, 0.5, 60, delta=0.71))
    spreading = fe.Scenario(embryo.scenario.model, embryo.scenario.landscape, until=100, start=embryo.path)
    results = {
        delta: bench.run(spreading.set({"eps1": 1, "eps2": 1, "delta": delta}))
        for delta in (0.7, 0.66, 0.64, 0.63, 0.625, 0.62)
    }
    # `regime` counts against the many patches of this start. They came from one focus, so three suffice.
    loose = {delta: measure(result).evidence.loose_patches for delta, result in results.items()}
    later = ", ".join(f"{count} at {delta}" for delta, count in loose.items())
    bench.compare({f"delta = {delta}": result for delta, result in results.items()}, "u2")
    return Finding(
        f"from the paper's start, {listed(outcomes)}. From young patches, the front's pieces: {later}",
        f"eps1 = eps2 = 1; {settings(bench.run(scenario_at(0.7)))}; then {settings(results[0.7])}",
        "patchy" in outcomes.values() or max(loose.values()) >= 3,
    )


SECTION.add(
    "mutualism_chaos",
    "Text: the largest Lyapunov exponent is positive",
    lambda bench: spread.chaos(fe.Scenario.load("mutualism_chaos"), bench),
)


@SECTION.row("mutualism_1d", "Text: in one dimension the same values give extinction")
def on_a_line(bench: Bench) -> Finding:
    # The paper's start cut along x, then along y, and then a wide one. No pulse can reach an end in time.
    starts = [
        {
            "u1": f"5*box(500, {width})",
            "u2": f"5*box(500, {width})",
            "v": f"12*box({500 + offset}, {exploited})",
        }
        for width, offset, exploited in ((7.5, 2.5, 5), (10, 5, 2.5), (40, 20, 10))
    ]
    line = fe.Scenario("mutualism", fe.interval(1000, cell_size=0.25), until=250)
    return spread.dies_on_a_line(line, starts, "u2", bench)


def one_start(delta: float, cell: float = 0.5) -> Any:
    return square(SIDE, cell, UNTIL, delta=delta)


def two_starts(delta: float) -> Any:
    shift = (SIDE - 400) / 2
    pair = {
        f"species.{name}.initial": f"{moved(start, shift - 20, shift)} + {moved(start, shift + 20, shift)}"
        for name, start in starts_of("mutualism").items()
    }
    return one_start(delta).set(pair)


def developed(bench: Bench, delta: float) -> Any:
    """From the patches that the defaults have made by t = 120."""
    scenario, embryo = one_start(delta), bench.run(square(SIDE, 0.5, 120))
    return fe.Scenario(scenario.model, scenario.landscape, until=UNTIL, start=embryo.path)


def descend(bench: Bench, scenario_at: Callable[[float], Any]) -> dict[float, str]:
    """Lower delta until two runs in a row die. In chaos, one might do so by chance."""
    fates: dict[float, str] = {}
    for delta in RUNGS:
        fates[delta] = "extinct" if measure(bench.run(scenario_at(delta))).patches == 0 else "alive"
        if [*fates.values()][-2:] == ["extinct"] * 2:
            break
    return fates


def extinction(limit: float, scenario_at: Callable[[float], Any], bench: Bench) -> Finding:
    fates = descend(bench, scenario_at)
    agrees = all((fate == "extinct") == (delta < limit) for delta, fate in fates.items())
    return Finding(listed(fates), settings(bench.run(scenario_at(RUNGS[0]))), agrees)


SECTION.add(
    "limit_one",
    "Discussion: from one start, extinction below delta = 0.698",
    partial(extinction, 0.698, one_start),
)
SECTION.add(
    "limit_one_coarse",
    "The same on a coarse mesh, which the paper may have used",
    partial(extinction, 0.698, partial(one_start, cell=1)),
)


@SECTION.row("limit_one_finer", "The same on a finer mesh, at the lowest delta that lived")
def limit_finer(bench: Bench) -> Finding:
    delta = min(delta for delta, fate in descend(bench, one_start).items() if fate == "alive")
    result = bench.run(finer(square(SIDE, 0.5, 120, delta=delta)))
    agrees = (measure(result).patches == 0) == (delta < 0.698)
    return Finding(f"{spread.described(result)} at {delta}", f"{settings(result)}, tolerance 1e-05", agrees)


SECTION.add(
    "limit_two", "From two starts (here 40 apart), below 0.696", partial(extinction, 0.696, two_starts)
)
SECTION.add(
    "limit_developed",
    "From a developed pattern, below 0.694",
    lambda bench: extinction(0.694, partial(developed, bench), bench),
)


@SECTION.row(
    "trigger", "A disc of radius L/10 with delta 5–10% higher seeds the patches, and can be removed later"
)
def trigger(bench: Bench) -> Finding:
    """The paper gives no L, so both ours and that of `fig2` are tried, at two deltas that die unaided."""
    deltas = [delta for delta, fate in descend(bench, one_start).items() if fate == "extinct"][:2]
    results, texts = {}, []
    for delta, radius in product(deltas, (SIDE / 10, 40.0)):
        runs = {percent: bench.run(with_disc(delta, radius, percent)) for percent in (5, 7.5, 10)}
        results |= {f"{delta}, r {radius:g}, {percent}%": one for percent, one in runs.items()}
        texts.append(f"delta = {delta}, radius {radius:g}: {', '.join(map(spread.described, runs.values()))}")
    bench.compare(results, "u2")
    return Finding(
        "with 5, 7.5 and 10% more. " + "; ".join(texts),
        f"{settings(runs[5])}; the disc is in the middle until t = 100",
        any(measure(one).regime == "patchy" for one in results.values()),
    )


def with_disc(delta: float, radius: float, percent: float) -> Any:
    disc = f"disc({SIDE / 2}, {SIDE / 2}, {radius})"
    raised = one_start(delta).set({"delta": f"{delta}*(1 + {percent / 100}*{disc})"})
    removed = [{"at": 100, "set": {"delta": delta}}]
    return fe.Scenario(raised.model, raised.landscape, until=UNTIL, events=removed)
