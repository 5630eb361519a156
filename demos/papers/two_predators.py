"""Morozov, Ruan and Li (2008), section 3.2: outbreaks of one prey under two predators."""

from functools import partial
from typing import Any

import numpy as np

import fem_ecology as fe
from papers import spread
from papers.bench import Bench, Finding, Section
from papers.scenarios import figure, on_square, settings
from papers.spread import described, listed

SECTION = Section("One prey and two predators (Morozov, Ruan and Li, 2008)")
square = partial(on_square, "two_predators")

SECTION.add("fig9", "Fig. 9: without w, u and v are bistable", partial(spread.bistable, "two_predators", "w"))
SECTION.add(
    "fig10",
    "Fig. 10: a patchy outbreak",
    lambda bench: spread.patchy_figure(figure("two_predators", frames=15), [500, 1000, 1500], bench),
)
SECTION.add(
    "fig10_finer",
    "Fig. 10 survives a finer mesh",
    lambda bench: spread.survives_refinement(square(240, 1, 800), bench),
)


def lower_state(scenario: Any) -> dict[str, float]:
    """Where u and v rest between outbreaks."""
    stable = [one.state for one in fe.analyse(scenario, without="w").equilibria if one.stable]
    return min(stable, key=lambda state: state["u"])


def fate_of_w(result: Any) -> str:
    return "w dies" if fe.measure(result, "w").regime == "extinct" else described(result)


@SECTION.row(
    "predator_gap", "Text: for 0.405 < delta2 ≤ 0.427, w dies out, although the local model has it coexist"
)
def gap(bench: Bench) -> Finding:
    results = {delta: bench.run(square(150, 1, 1000, delta2=delta)) for delta in (0.427, 0.42, 0.413, 0.406)}
    fates = {delta: fate_of_w(result) for delta, result in results.items()}
    analyses = {delta: fe.analyse(result.scenario) for delta, result in results.items()}
    cycles = {
        delta: "a stable cycle of all three"
        if any(cycle.stable and cycle.least["w"] > 0 for cycle in analysis.cycles)
        else "stable coexistence at rest"
        if any(one.stable and one.state["w"] > 0 for one in analysis.equilibria)
        else "no coexistence"
        for delta, analysis in analyses.items()
    }
    agrees = {*fates.values()} == {"w dies"} and "no coexistence" not in cycles.values()
    return Finding(f"{listed(fates)}. Well mixed: {listed(cycles)}", settings(results[0.42]), agrees)


@SECTION.row("pulsing_patch", "Text: below delta2 = 0.405 one pulsing patch remains")
def pulsing_patch(bench: Bench) -> Finding:
    deltas = (0.403, 0.4, 0.395, 0.39, 0.38, 0.36, 0.34, 0.32, 0.3, 0.28)
    results = {delta: bench.run(square(150, 1, 1000, delta2=delta)) for delta in deltas}
    fates = {delta: fate_of_w(result) for delta, result in results.items()}
    swings = {
        delta: np.ptp(late := result.totals["w"].iloc[-6:]) / late.mean()
        for delta, result in results.items()
        if fates[delta] == "stationary patches"
    }
    pulses = ", ".join(f"{swing:.0%} at {delta}" for delta, swing in swings.items())
    measured = listed(fates) + f". The total of w swings by {pulses}" * bool(swings)
    return Finding(measured, settings(results[0.4]), swings.get(deltas[0], 0) > 0.05)


@SECTION.row(
    "no_closure",
    "Text: patchy spread also at sigma = 0.55, closure1 = 0.26, delta2 = 0.49, delta1 = closure2 = 0",
)
def no_closure(bench: Bench) -> Finding:
    scenario = square(250, 1, 600, sigma=0.55, closure1=0.26, delta2=0.49, delta1=0, closure2=0)
    rest = lower_state(scenario)
    outbreak = f"{rest['u']:.6f} + (5 - {rest['u']:.6f})*box(125, 125, 25, 20)"
    start = {"species.u.initial": outbreak, "species.v.initial": round(rest["v"], 6)}
    return spread.patchy_figure(scenario.set(start), [150, 450, 600], bench)


SECTION.add(
    "two_predators_chaos",
    "Text: the outbreak of Fig. 10 has a positive Lyapunov exponent",
    lambda bench: spread.chaos(square(240, 1, 2000), bench),
)


@SECTION.row("two_predators_1d", "Text: in one dimension the values of Fig. 10 give extinction")
def on_a_line(bench: Bench) -> Finding:
    line = fe.Scenario("two_predators", fe.interval(2000, cell_size=0.5), until=2000)
    rest = lower_state(line)
    starts = [
        {
            "u": f"{rest['u']:.6f} + (5 - {rest['u']:.6f})*box(1000, {width})",
            "v": f"{rest['v']:.6f}",
            "w": f"0.2*box({1000 + offset}, {hunted})",
        }
        for width, offset, hunted in ((25, 10, 10), (20, 5, 15), (60, 20, 10))
    ]
    return spread.dies_on_a_line(line, starts, "w", bench)
