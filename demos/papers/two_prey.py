"""Morozov, Ruan and Li (2008), section 3.1: an edible prey, an inedible one and a predator."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

import fem_ecology as fe
from papers import spread
from papers.bench import Bench, Finding, Section
from papers.scenarios import figure, on_square, settings
from papers.spread import described, listed, measure, words

SECTION = Section("Two prey and a predator (Morozov, Ruan and Li, 2008)")
square = partial(on_square, "two_prey")
slow_square = partial(square, r=0.75, chi12=3)

SECTION.add("fig3", "Fig. 3: without v the prey are bistable", partial(spread.bistable, "two_prey", "v"))
SECTION.add(
    "fig4",
    "Fig. 4: patchy spread",
    lambda bench: spread.patchy_figure(figure("two_prey"), [150, 300, 450, 600], bench),
)
SECTION.add(
    "fig4_finer",
    "Fig. 4 survives a finer mesh",
    lambda bench: spread.survives_refinement(square(140, 0.5, 200), bench),
)


def reach(found: Any) -> float:
    """The furthest point of the front over the nearest, from where it began."""
    distances = [one["distance"] for one in found.directions if one["distance"]]
    return max(distances) / min(distances)


def cells(result: Any) -> int:
    """Into how many pieces the edible prey has cut the range of the other."""
    return fe.measure(result, "u2", 0.5).patches


def lobes(result: Any, t: float | None = None) -> tuple[str, bool]:
    """By speeds, since a lopsided start leaves even a stable front off centre."""
    found = measure(result, t)
    text = f"{words(found.regime)}, {found.anisotropy:.1f} times as fast in some directions as in others"
    return text, found.regime == "smooth_front" and found.anisotropy > 1.5


def honeycomb(result: Any) -> tuple[str, bool]:
    share = measure(result).area_share
    return f"u1 covers {share:.0%}, and cuts u2 into {cells(result)} cells", share < 0.5 and cells(
        result
    ) >= 3


def shoots(result: Any) -> tuple[str, bool]:
    found = measure(result)
    text = f"patches: {found.patches}; {reach(found):.1f} times as far in some directions as in others"
    return text, found.regime == "patchy" and reach(found) > 2


def spots(result: Any) -> tuple[str, bool]:
    late = result.totals.query("t >= 500")["u1"]
    pulse = np.ptp(late) / late.mean()
    text = f"{described(result)}; after t = 500 the total of u1 swings by {pulse:.0%}"
    return text, measure(result).regime == "stationary_patches" and pulse > 0.05


type Judge = Callable[[Any], tuple[str, bool]]
FIGURES: dict[int, tuple[str, str, Judge]] = {
    5: ("two_prey_lobes", "a curved front, no longer round", lobes),
    6: ("two_prey_cells", "shoots, then cells by t = 3000", honeycomb),
    7: ("two_prey_shoots", "patchy spread, up to five times faster in some directions", shoots),
    8: ("two_prey_spots", "a fixed number of still, pulsing patches", spots),
}


def delta_of(name: str) -> float:
    return fe.Scenario.load(name).model.constants["delta"]


def as_printed(name: str, bench: Bench) -> Finding:
    """Figure 5 is judged before the front reaches the wall. The others need u2 to last."""
    result = bench.run(square(150, 0.5, 400, r=0.75, delta=delta_of(name)))
    left, (front, lobed) = result.totals["u2_max"].iloc[-1], lobes(result, 80)
    if name == FIGURES[8][0]:
        bench.plot(result, species="u1", times=[60, 100, 200, 400], grey=True)
    measured = f"at t = 80 a {front}. It takes the square, and the peak of u2 ends at {left:.1g}"
    return Finding(measured, settings(result), lobed if name == FIGURES[5][0] else left > 0.5)


def corrected(name: str, judge: Judge, bench: Bench) -> Finding:
    result = bench.run(figure(name))
    bench.plot(result, species="u1", times=result.times[[2, 6, 12, 20]], grey=True)
    measured, agrees = judge(result)
    return Finding(measured, settings(result), agrees)


def refined(name: str, bench: Bench) -> Finding:
    return spread.survives_refinement(slow_square(110, 0.5, 500, delta=delta_of(name)), bench)


for number, (shipped, claim, judged_by) in FIGURES.items():
    claimed = f"Fig. {number}, delta = {delta_of(shipped)}: {claim}"
    SECTION.add(f"fig{number}_printed", claimed, partial(as_printed, shipped))
    SECTION.add(f"fig{number}", "The same with chi12 = 3", partial(corrected, shipped, judged_by))
    SECTION.add(f"fig{number}_finer", "That pattern survives a finer mesh", partial(refined, shipped))


@SECTION.row("fig7_nearby", "With chi12 = 3, the separate patches of Fig. 7 appear at a nearby delta")
def nearby(bench: Bench) -> Finding:
    results = {
        delta: bench.run(slow_square(200, 1, 1500, delta=delta)) for delta in (0.153, 0.15, 0.148, 0.147)
    }
    bench.compare({f"delta = {delta}": result for delta, result in results.items()}, "u1")
    measured = "; ".join(f"at {delta}, {shoots(result)[0]}" for delta, result in results.items())
    return Finding(measured, settings(results[0.15]), any(shoots(result)[1] for result in results.values()))


@SECTION.row("fig7_diffusion", "Text: such spread needs eps1 < eps2 (chi12 = 3)")
def needs_fast_predator(bench: Bench) -> Finding:
    deltas = (0.18, 0.175, 0.17, 0.165, 0.16, 0.157, 0.145, 0.13, 0.12, 0.11, 0.1)
    results = {delta: bench.run(slow_square(150, 1, 400, eps2=1, delta=delta)) for delta in deltas}
    outcomes = {delta: spread.outcome(result) for delta, result in results.items()}
    bench.compare({f"delta = {delta}": result for delta, result in results.items()}, "u1")
    neither = {*outcomes.values()}.isdisjoint(["other", "stationary_patches"])
    return Finding(listed(outcomes), f"eps1 = eps2 = 1; {settings(results[0.18])}", neither)


def extinction(chi12: float, deltas: tuple[float, ...], bench: Bench) -> Finding:
    results = {delta: bench.run(slow_square(150, 1, 600, chi12=chi12, delta=delta)) for delta in deltas}
    outcomes = {delta: spread.outcome(result) for delta, result in results.items()}
    bench.compare({f"delta = {delta}": result for delta, result in results.items()}, "u1")
    return Finding(listed(outcomes), settings(results[0.143]), {*outcomes.values()} == {"extinct"})


SECTION.add(
    "two_prey_limit_printed",
    "Text: at r = 0.75, extinction below delta = 0.144",
    partial(extinction, 2, (0.143, 0.135, 0.13, 0.125, 0.12, 0.115, 0.11, 0.1, 0.09, 0.08)),
)
SECTION.add(
    "two_prey_limit", "The same with chi12 = 3", partial(extinction, 3, (0.143, 0.14, 0.138, 0.135, 0.13))
)
SECTION.add(
    "two_prey_chaos",
    "Text: the patchy spread of Fig. 4 has a positive Lyapunov exponent",
    lambda bench: spread.chaos(square(150, 1, 1000), bench),
)


@SECTION.row("two_prey_1d", "Text: in one dimension the values of Fig. 4 give extinction")
def on_a_line(bench: Bench) -> Finding:
    starts = [
        {"u1": f"box(500, {width})", "u2": "1", "v": f"0.5*box({500 + offset}, {hunted})"}
        for width, offset, hunted in ((15, 5, 15), (15, 10, 10), (40, 20, 10))
    ]
    line = fe.Scenario("two_prey", fe.interval(1000, cell_size=0.25), until=600)
    return spread.dies_on_a_line(line, starts, "u1", bench)
