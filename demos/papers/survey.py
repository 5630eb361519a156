"""The survey of random parameter sets in Morozov, Ruan and Li (2008), section 2.2."""

from collections.abc import Iterator
from itertools import islice
from typing import Any

import numpy as np
from matplotlib.figure import Figure

import fem_ecology as fe
from papers import pictures
from papers.bench import Bench, Finding, Section
from papers.scenarios import on_square
from papers.spread import outcome, search

SECTION = Section("Random parameter sets for the mutualists")
SETS, SIDE, CELL, UNTIL, TOLERANCE = 100, 120, 1, 120, 1e-3
CHECKED = 10
PATCHY, NOT_FOUND, NO_SPREAD = "patchy spread", "none found", "dies even as the exploiter starves"
MARKS = {PATCHY: ("o", "#0072B2"), NOT_FOUND: ("s", "#D55E00"), NO_SPREAD: ("x", "#777777")}


def bistable_sets() -> Iterator[tuple[dict[str, float], float]]:
    """Random parameters, each with the delta above which the exploiter starves."""
    random = np.random.default_rng(2008)
    while True:
        mu, gamma, omega = random.uniform([2, 0.4, 0.1], [3.5, 0.75, 0.45]).round(3).tolist()
        values = {"mu1": mu, "mu2": mu, "gamma": gamma, "omega1": omega, "omega2": omega}
        states = fe.analyse(fe.Scenario("mutualism", parameters=values), without="v").equilibria
        if u1 := max(one.state["u1"] for one in states if one.stable):
            yield values, u1 / (1 + gamma * u1)


def fate(values: dict[str, float], starving: float, bench: Bench, cell: float = CELL) -> str:
    """What bisecting delta finds for one set."""

    def scenario_at(delta: float) -> Any:
        scenario = on_square("mutualism", SIDE, cell, UNTIL, delta=delta, **values)
        return scenario.set({"solver.tolerance": TOLERANCE, "save_every": 10})

    def dies(delta: float) -> bool:
        return outcome(bench.run(scenario_at(float(f"{delta:.4g}")))) == "extinct"

    low = 0.02 * starving
    if dies((low + starving) / 2) and dies(2 * starving):
        return NO_SPREAD
    return PATCHY if "patchy" in search(bench, scenario_at, low, starving, 0.01).values() else NOT_FOUND


@SECTION.row("survey", "Text: patchy spread appears, at some delta, for most of 100 random bistable sets")
def survey(bench: Bench) -> Finding:
    sets = [*islice(bistable_sets(), SETS)]
    fates = np.array([fate(values, starving, bench) for values, starving in sets])
    figure = Figure(figsize=(5, 3.4), layout="constrained")
    axes = figure.add_subplot(xlabel="mu", ylabel="omega")
    places = np.array([(values["mu1"], values["omega1"]) for values, _ in sets])
    for label, (marker, colour) in MARKS.items():
        axes.scatter(*places[fates == label].T, s=18, marker=marker, color=colour, label=label)
    figure.legend(loc="outside upper center", ncols=3, frameon=False, fontsize=8)
    pictures.save(figure, bench.picture)
    return Finding(
        "; ".join(f"{label}: {np.count_nonzero(fates == label)}" for label in MARKS),
        f"{SIDE} × {SIDE}, cell {CELL}, until {UNTIL}, tolerance {TOLERANCE:g}; delta bisected to 1%",
        np.mean(fates == PATCHY) > 0.5,
    )


@SECTION.row("survey_finer", f"The first {CHECKED} sets have the same fates on cells of half the size")
def survey_finer(bench: Bench) -> Finding:
    sets = [*islice(bistable_sets(), CHECKED)]
    coarse, fine = (np.array([fate(*one, bench, cell) for one in sets]) for cell in (CELL, CELL / 2))
    return Finding(
        f"{np.sum(coarse == fine)} of {CHECKED} alike; patchy spread for {np.sum(coarse == PATCHY)} "
        f"at cell {CELL} and {np.sum(fine == PATCHY)} at cell {CELL / 2}",
        "as `survey`",
        (coarse == fine).all(),
    )
