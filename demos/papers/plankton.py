"""Zhang and Zhao (2013). The paper gives no start and counts "iterations", which are taken as time here."""

from functools import partial
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from scipy.integrate import quad

import fem_ecology as fe
from papers import pictures
from papers.bench import Bench, Finding, Section
from papers.scenarios import figure, settings

SECTION = Section("Phytoplankton with a refuge (Zhang and Zhao, 2013)")
PLANKTON = fe.Scenario("plankton")
d, s, e, D2 = (PLANKTON.model.constants[name] for name in ("d", "s", "e", "D2"))
REFUGES = (0.1, 0.2, 0.5)
LOCAL = "no mesh"


def coexistence(b: float) -> Any:
    return next(one for one in fe.analyse(PLANKTON.set({"b": b})).equilibria if min(one.state.values()) > 0)


def least_speed(b: float) -> float:
    """The paper's c*."""
    return 2 * np.sqrt(D2 * (e / (b + 1) - d))


def spiral_cores(result: Any, t: float, centre: dict[str, float]) -> int:
    """The triangles around which the phase of the cycle makes a whole turn."""
    N, P = (np.log(np.maximum(result.field(name, t), 1e-300) / centre[name]) for name in ("N", "P"))
    phase = np.arctan2(P, N)[result.cells]
    turns = (np.roll(phase, 1, axis=1) - phase + np.pi) % (2 * np.pi) - np.pi
    return int(np.count_nonzero(np.abs(turns.sum(axis=1)) > np.pi))


def spirals(b: float, cell: float = 2) -> Any:
    """Frames at 140 and 3000 are wanted, and few others."""
    return figure("plankton", 3000, b=b).set({"save_every": 140, "landscape.cell_size": cell})


def figure_1(b: float, bench: Bench) -> Finding:
    result, centre = bench.run(spirals(b)), coexistence(b).state
    early, late = (spiral_cores(result, t, centre) for t in (140, 3000))
    bench.plot(result, species="N", times=[140, 980, 3000])
    measured = f"spiral cores: {early} at t = 140, {late} at t = 3000"
    return Finding(measured, settings(result), early >= 1 and late >= 10 * early)


for refuge in REFUGES:
    SECTION.add(
        f"plankton_fig1_b{refuge}",
        f"Fig. 1: at b = {refuge} a spiral forms and breaks up",
        partial(figure_1, refuge),
    )


@SECTION.row("plankton_fig1_finer", "At b = 0.2 and 0.5 the outcome is the same on cells of half the size")
def finer_spirals(bench: Bench) -> Finding:
    results = {(b, cell): bench.run(spirals(b, cell)) for b in (0.2, 0.5) for cell in (2, 1)}
    cores = {(b, cell): spiral_cores(one, 3000, coexistence(b).state) for (b, cell), one in results.items()}
    bench.compare({f"b = {b}, cell {cell}": one for (b, cell), one in results.items()}, "N")
    return Finding(
        "spiral cores: "
        + "; ".join(f"{count} at b = {b}, cell {cell}" for (b, cell), count in cores.items()),
        settings(results[0.5, 1]),
        all((cores[b, 2] >= 10) == (cores[b, 1] >= 10) for b in (0.2, 0.5)),
    )


def unevenness(times: np.ndarray, density: np.ndarray) -> float:
    """The scatter of the intervals between rises through the mean, over their mean."""
    above = density - density.mean()
    rises = np.flatnonzero((above[:-1] < 0) & (above[1:] >= 0))
    intervals = np.diff([np.interp(0, above[i : i + 2], times[i : i + 2]) for i in rises])
    return float(intervals.std() / intervals.mean())


@SECTION.row("plankton_fig2", "Fig. 2: the time series and phase plots of those runs are irregular")
def figure_2(bench: Bench) -> Finding:
    picture, scatters = Figure(figsize=(7.2, 4.8), layout="constrained"), {}
    places = [(x, y) for x in (125, 375) for y in (200, 400, 600)]
    for b, (series, phase) in zip(REFUGES, picture.subplots(3, 2, width_ratios=[3, 1]), strict=True):
        first = bench.run(spirals(b))
        later = fe.Scenario(spirals(b).model, spirals(b).landscape, until=500, save_every=2, start=first.path)
        result = bench.run(later)
        N, P = (
            np.array([one["density"] for one in fe.measure(result, name, points=places).series])
            for name in "NP"
        )
        scatters[b] = np.median([unevenness(result.times, one) for one in P])
        series.plot(result.times + 3000, N[0], linewidth=0.8)
        series.set(xlabel="t", ylabel=f"N at b = {b}")
        phase.plot(N[0], P[0], linewidth=0.5)
        phase.set(xlabel="N", ylabel="P")
    pictures.save(picture, bench.picture)
    return Finding(
        "the period varies by " + ", ".join(f"{scatter:.1%} at b = {b}" for b, scatter in scatters.items()),
        "those runs from t = 3000 to 3500; the median of six places; irregular means over 5%",
        min(scatters.values()) > 0.05,
    )


@SECTION.row("plankton_fig3", "Fig. 3 and Theorem 3: at b = 1.2 the pattern fades to the uniform state")
def figure_3(bench: Bench) -> Finding:
    result, rest = bench.run(fe.Scenario.load("plankton_fading")), coexistence(1.2).state
    gaps = [max(np.abs(result.field(name, t) - rest[name]).max() for name in rest) for t in (0, 200, 3000)]
    bench.plot(result, species="N", times=[0, 200, 3000])
    measured = "at most {:.1g}, {:.1g} and {:.1g} from coexistence at t = 0, 200 and 3000".format(*gaps)
    return Finding(measured, settings(result), gaps[-1] < 1e-4)


@SECTION.row("plankton_fig4", "Fig. 4: a wave from (1, 0) to coexistence, at c* = 2√(D2 (e/(b + 1) − d))")
def figure_4(bench: Bench) -> Finding:
    result, rest = bench.run(fe.Scenario.load("plankton_wave")), coexistence(1.2).state
    speed, behind = fe.measure(result, "P", 0.5, origin=0).speed, result.sample("N", [100])[0]
    bench.plot(result, kind="profiles", species="N", times=[3500, 4000, 4500, 5000])
    measured = f"speed {speed:.5f} against c* = {least_speed(1.2):.5f}; N = {behind:.6f} behind it"
    agrees = abs(speed / least_speed(1.2) - 1) < 0.01 and abs(behind - rest["N"]) < 1e-4
    return Finding(measured, settings(result), agrees)


@SECTION.row(
    "plankton_eq34", "Equations 33 and 34: the wave's tail stops oscillating at c = 2√(1/(b + 1) − d)"
)
def printed_speed(bench: Bench) -> Finding:
    speeds = {
        b: next(one.speed for one in fe.analyse(PLANKTON.set({"b": b})).invasions if one.resident["N"] > 0)
        for b in (*REFUGES, 1.2)
    }
    printed, error = 2 * np.sqrt(1 / 2.2 - d), max(abs(speeds[b] / least_speed(b) - 1) for b in speeds)
    measured = (
        f"least speeds {', '.join(f'{speed:.6f}' for speed in speeds.values())} "
        f"at b = 0.1, 0.2, 0.5, 1.2; the equations give {printed:.2f} at b = 1.2. "
        f"They drop e and D2. The text's c* is off by {error:.4%}"
    )
    return Finding(measured, LOCAL, abs(printed / speeds[1.2] - 1) < 0.01)


@SECTION.row(
    "plankton_stability",
    "Theorem 2: coexistence is stable while N > (1 − b)/2, and P is lost at d = e/(b + 1)",
)
def stability(bench: Bench) -> Finding:
    analysis = fe.analyse(PLANKTON, parameter="b", between=(0.05, 4))
    hopf, loss = (
        next(one for one in analysis.bifurcations if one.kind == kind) for kind in ("hopf", "exchange")
    )
    cycles = [fe.analyse(PLANKTON.set({"b": b})).cycles[0] for b in REFUGES]
    bench.plot(analysis)
    measured = (
        f"Hopf point at b = {hopf.value:.6f}, N = {hopf.state['N']:.6f}; "
        f"P is lost at b = {loss.value:.6f}. "
        f"At b = 0.1, 0.2, 0.5 cycles of period {', '.join(f'{one.period:.2f}' for one in cycles)}, "
        f"on which N dips to {', '.join(f'{one.least["N"]:.2g}' for one in cycles)}"
    )
    exact = np.allclose([hopf.state["N"], loss.value], [(1 - hopf.value) / 2, e / d - 1], rtol=1e-6)
    return Finding(measured, LOCAL, exact and coexistence(1.2).stable)


@SECTION.row("plankton_bound", "Theorem 1: in the long run N ≤ 1 and P ≤ b + 1, whatever the parameters")
def bound(bench: Bench) -> Finding:
    def peak(**values: float) -> float:
        return fe.analyse(PLANKTON.set(values)).cycles[0].greatest["P"]

    usual, greedy = max(peak(b=b) / (b + 1) for b in REFUGES), peak(b=0.1, e=1)
    measured = (
        f"the paper's cycles reach {usual:.0%} of the bound, "
        f"but at e = 1, b = 0.1 the cycle reaches P = {greedy:.3f}"
    )
    return Finding(measured, LOCAL, usual <= 1 and greedy <= 1.1)


@SECTION.row("plankton_eq25", "Equation 25: the function V of Theorem 3 falls along every orbit")
def lyapunov_function(bench: Bench) -> Finding:
    b, (n, p) = 1.2, coexistence(1.2).state.values()
    orbit = fe.patches(PLANKTON.set({"b": b}), initial={"N": 0.9, "P": 0.2}, until=60).densities

    def greatest_rise(rate: float) -> float:
        def slope(u: float) -> float:
            return e + (rate * (n - u) - e * n / (b + n)) * (1 + b / u)

        states = zip(orbit["N"][:, 0], orbit["P"][:, 0], strict=True)
        V = np.array([quad(slope, n, N)[0] + P - p - p * np.log(P / p) for N, P in states])
        return float((V - np.minimum.accumulate(V)).max())

    measured = f"as printed, V rises by {greatest_rise(d):.2g}; with s for d, by {greatest_rise(s):.1g}"
    return Finding(measured, "well mixed, b = 1.2, from (0.9, 0.2)", greatest_rise(d) < 1e-9)
