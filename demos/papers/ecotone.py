"""Jiang, Gao and DeAngelis, appendix. It gives no values, so these rows use the catalogue's."""

from typing import Any

import numpy as np

import fem_ecology as fe
from papers.bench import Bench, Finding, Section
from papers.scenarios import figure, settings

SECTION = Section("Coastal vegetation and salinity (Jiang, Gao and DeAngelis)")
ECOTONE = fe.Scenario("ecotone")
ONE_OF_EACH = {"N1": [10 / 13, 0], "N2": [0, 1], "S": [3, 7]}  # the two stable states at g = 3


def edge(result: Any, t: float | None = None) -> float:
    """Where the two kinds of vegetation are equal."""
    return fe.measure(result, "N1", against="N2", t=t).edge["centre"][0]


def differ(run: Any) -> bool:
    """Whether two patches end with different vegetation."""
    return len({first > second for first, second in zip(run.final["N1"], run.final["N2"], strict=True)}) == 2


@SECTION.row("ecotone_bistable", "Both kinds of vegetation are stable between g1* and g2*, here 10/7 and 6")
def bistable(bench: Bench) -> Finding:
    analysis = fe.analyse(ECOTONE, parameter="g", between=(0.5, 8))
    ends = sorted(one.value for one in analysis.bifurcations if one.changes_stability)
    bench.plot(analysis)
    measured = f"stability changes at g = {' and '.join(f'{value:.6f}' for value in ends)}"
    return Finding(measured, "no mesh", len(ends) == 2 and np.allclose(ends, [10 / 7, 6], rtol=1e-6))


@SECTION.row(
    "ecotone_saddle",
    "Theorem 1.5: one unstable mixed state exists, just when both kinds are stable",
)
def saddle(bench: Bench) -> Finding:
    states = {g: fe.analyse(ECOTONE.set({"g": g})).equilibria for g in (1, 1.5, 3, 5.9, 7)}
    mixed = {g: [one for one in found if min(one.state.values()) > 0] for g, found in states.items()}
    holds = all(
        [one.stable for one in mixed[g]] == [False] * (sum(one.stable for one in states[g]) == 2)
        for g in states
    )
    measured = (
        f"mixed states at g = 1, 1.5, 3, 5.9, 7: {', '.join(str(len(found)) for found in mixed.values())}. "
        f"At g = 3 it is ({', '.join(f'{value:.6f}' for value in mixed[3][0].state.values())}), "
        f"with the eigenvalue {mixed[3][0].eigenvalues[0].real:.6f}"
    )
    return Finding(measured, "no mesh", holds)


@SECTION.row("ecotone_patches", "A.5: two patches keep different vegetation if they exchange little")
def two_patches(bench: Bench) -> Finding:
    def lasts(rate: float) -> bool:
        return differ(fe.patches(ECOTONE, initial=ONE_OF_EACH, exchange=rate, until=50_000))

    low, high = 0.001, 0.02
    bracketed = lasts(low) and not lasts(high)
    while high - low > 5e-7:
        middle = (low + high) / 2
        low, high = (middle, high) if lasts(middle) else (low, middle)
    return Finding(f"up to an exchange rate of {low:.6f}", "g = 3 in both, until 50,000", bracketed)


@SECTION.row("ecotone_transect", "A.4: a smooth gradient of salinity makes one sharp edge, from any start")
def transect(bench: Bench) -> Finding:
    def from_edge(x: float) -> Any:
        starts = {"species.N1.initial": f"0.7*(x > {x})", "species.N2.initial": f"1*(x <= {x})"}
        return bench.run(figure("ecotone", 5000).set(starts))

    result, settled = bench.run(fe.Scenario.load("ecotone")), [from_edge(x) for x in (25, 50, 90)]
    ends, totals = [edge(one) for one in settled], settled[0].totals.iloc[-1]
    bench.plot(result, kind="profiles", times=[0, 50, 200, 1000])
    measured = (
        f"the edge is at {', '.join(f'{edge(result, t):.2f}' for t in (50, 200, 1000))} "
        f"at t = 50, 200, 1000. From x = 25, 50 and 90 it settles at {', '.join(f'{x:.3f}' for x in ends)}, "
        f"with totals {totals['N1']:.3f}, {totals['N2']:.3f}, {totals['S']:.2f}"
    )
    return Finding(measured, settings(settled[0]), np.ptp(ends) < 0.05)


@SECTION.row(
    "ecotone_surge", "A storm surge moves that edge only for a while; between weakly linked patches, for good"
)
def surge(bench: Bench) -> Finding:
    result = bench.run(fe.Scenario.load("ecotone_surge"))
    course, storm = fe.measure(result, "N1", against="N2").edge, result.scenario.events[0]
    before, after = edge(result, storm.at - 50), edge(result)
    furthest = max(centre[0] for centre in course["centres"] if centre)
    flooded = fe.Scenario("ecotone", events=[{"at": 500, "set": storm.set}])
    calm, stormy = (
        fe.patches(one, initial=ONE_OF_EACH, exchange=0.005, until=5000) for one in (ECOTONE, flooded)
    )
    bench.plot(result, kind="spacetime", species="N1")
    measured = (
        f"the edge goes from {before:.2f} to {furthest:.2f} and back to {after:.2f}. Of two patches, "
        f"the fresh one ends with N1 = {stormy.final['N1'][0]:.2f}, "
        f"against {calm.final['N1'][0]:.2f} without a surge"
    )
    agrees = furthest > before + 1 and abs(after - before) < 0.05 and differ(calm) and not differ(stormy)
    return Finding(measured, f"S + 100; {settings(result)}; patches exchange at 0.005", agrees)
