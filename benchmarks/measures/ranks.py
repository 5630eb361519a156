"""More than one rank: measured on this machine, and estimated beyond it."""

import math
from argparse import Namespace
from dataclasses import replace

from benchmarks.measures.costs import active
from benchmarks.problems import INVASION, SPIRALS
from benchmarks.runs import ALL_RANKS, in_turn, nanoseconds, run, scenario_of, side_for, stepping
from benchmarks.table import row

# Assumed, not measured: a cluster's network, and one core's share of its bandwidth.
LATENCY = 3e-6  # seconds a message
BANDWIDTH = 0.2e9  # bytes a second


def two_ranks(options: Namespace) -> list[dict]:
    """Two ranks against one on a million nodes, with the whole domain active and on an invasion."""
    nodes = options.scale * 1e6
    side = side_for(nodes, 0.5)
    off_centre = scenario_of(replace(INVASION, side=side, until=40), 0.5, middle=side / 4)
    rows = []
    for name, scenario, target in (
        ("whole domain active", active(nodes, until=100), "≥ 1.8"),
        ("invasion off centre", off_centre, "≥ 1.5"),
    ):
        one, two = in_turn((scenario, 1), (scenario, 2), repeats=options.repeats)
        note = f"{stepping(one):.2f} and {stepping(two):.2f} s"
        speed = stepping(one) / stepping(two)
        rows.append(row(f"Two ranks against one, {name}", speed, "×", target, note, runs=[one, two]))
    return rows


def crowded(options: Namespace) -> list[dict]:
    """Eight ranks against two. It means what it says only on two cores: use `taskset -c 0,1`."""

    def implicit(side: float, until: float = 10) -> dict:
        return scenario_of(
            replace(SPIRALS, side=10 if options.small else side, until=until), 0.5, method="implicit"
        )

    scenarios = {
        "explicit": scenario_of(INVASION.on_tile() if options.small else INVASION, 0.5),
        "implicit": implicit(75),
    }
    if not options.small:
        scenarios |= {
            "explicit, small mesh": active(20_000, until=2000),
            "explicit, the least mesh on which all work": active(161_000, until=200),
            "implicit, small mesh": implicit(55),
            "implicit, the least mesh on which all work": implicit(187, until=2),
        }
    rows = []
    for name, scenario in scenarios.items():
        jobs = (scenario, 2), (scenario, 8), (scenario, 8, ALL_RANKS)
        two, eight, forced = in_turn(*jobs, repeats=options.repeats)
        note = f"{stepping(two):.2f} and {stepping(eight):.2f} s; {two['nodes']:,} nodes"
        if asleep := eight["sleeping_ranks"]:
            note += f"; {asleep} sleep, and if all work it is {stepping(forced) / stepping(two):.2f}×"
        what = f"Eight ranks on two cores against two, time, {name}"
        rows.append(row(what, stepping(eight) / stepping(two), "×", "≤ 2", note, runs=[two, eight]))
    return rows


def estimate(options: Namespace) -> list[dict]:
    """An estimate, not a measurement, of stepping efficiency up to 1,000 ranks.

    A stage costs its nodes, a fixed overhead, and the exchange of the halo; a step adds one reduction.
    Nothing is taken to overlap. A rank's nodes are some rows of a strip, and its halo is their outline.
    """
    nodes = options.scale * 1e6
    busy = run(active(nodes, until=50), ranks=2)
    node = 2e-9 * nanoseconds(busy)
    tiny = run(active(500, until=5000), ranks=2)
    fixed = stepping(tiny) / tiny["stages"]
    spread = run(active(nodes, until=1), ranks=8, env=ALL_RANKS)
    width = spread["halo_nodes"] / 2  # this mesh is one strip, so the halo is a row above and a row below
    stages, species = busy["stages"] / busy["steps"], 2

    def efficiency(total: float, ranks: int) -> float:
        own = total / ranks
        exchange = 6 * LATENCY + 8 * species * 2 * (width + own / width) / BANDWIDTH
        reduction = 2 * LATENCY * math.log2(ranks) / stages
        return 100 * node * own / (node * own + fixed + exchange + reduction)

    rows = [
        row("Cost of a node and stage, two cores busy", 1e9 * node, "ns"),
        row("Fixed cost of a stage on two ranks", 1e6 * fixed, "µs"),
        row("Largest halo among eight ranks", spread["halo_nodes"], "nodes", note=f"of {spread['nodes']:,}"),
    ]
    assumed = f"assumes {LATENCY * 1e6:g} µs a message and {BANDWIDTH / 1e9:g} GB/s a rank"
    for total, ranks in ((1e7, 100), (1e7, 1000), (1e8, 1000), (1e9, 1000)):
        what = f"Estimated efficiency, {total / 1e6:,.0f} million nodes on {ranks:,} ranks"
        rows.append(row(what, efficiency(total, ranks), "%", note=assumed))
    return rows
