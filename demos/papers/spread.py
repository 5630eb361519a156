"""Tests that the three models of patchy spread share."""

from collections import Counter
from collections.abc import Callable, Iterable
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np

import fem_ecology as fe
from papers.bench import Bench, Finding
from papers.scenarios import TIGHT, finer, settings

WHOLE = ("smooth_front", "irregular_wake", "rings")
# The species that the paper draws, and the density above which it counts as a patch.
SHOWN = {"mutualism": ("u2", 1.0), "two_prey": ("u1", 0.1), "two_predators": ("u", 3.0)}


def shown(result: Any) -> tuple[str, float]:
    return SHOWN[result.scenario.model.name]


def measure(result: Any, t: float | None = None) -> Any:
    return _measured(result.path, *shown(result), t)


@lru_cache(maxsize=12)
def _measured(run: Path, species: str, level: float, t: float | None) -> Any:
    return fe.measure(run, species, level, t=t)


def words(regime: str) -> str:
    return regime.replace("_", " ")


def described(result: Any) -> str:
    """The regime at the end, and the number of patches."""
    found = measure(result)
    return words(found.regime) + (f" ({found.patches})" if found.patches > 1 else "")


def listed(outcomes: dict[float, str]) -> str:
    """Such as "rings at 0.9, 0.8; patchy at 0.7", from the highest value down."""
    groups: list[tuple[str, list[str]]] = []
    for value in sorted(outcomes, reverse=True):
        if not groups or groups[-1][0] != outcomes[value]:
            groups.append((outcomes[value], []))
        groups[-1][1].append(f"{value:g}")
    return "; ".join(f"{words(outcome)} at {', '.join(values)}" for outcome, values in groups)


def outcome(result: Any) -> str:
    """The kind of front that neared the wall, if it was whole then; otherwise the regime at the end.

    The last frame alone would mislead: a ring that has run into the wall leaves an empty square, and a
    chaotic wake that has filled it looks like patchy spread.
    """
    final, side = measure(result), result.points.max()
    near_wall = np.abs(result.points - side / 2).max(axis=1) > 0.42 * side
    there = (t for t in result.times if result.field(final.species, t)[near_wall].max() > final.threshold)
    arrival = next(there, result.times[-1])
    front = measure(result, result.times[result.times < arrival].max(initial=result.times[1]))
    if front.regime in WHOLE and len(front.directions) == 36:
        return str(front.regime)
    return "other" if final.regime in WHOLE else str(final.regime)


def search(
    bench: Bench, scenario_at: Callable[[float], Any], low: float, high: float, within: float = 0.004
) -> dict[float, str]:
    """Bisect towards the edge of extinction, where patchy spread lies, until it is found."""
    outcomes = {}
    while high - low > within * high and "patchy" not in outcomes.values():
        middle = float(f"{(low + high) / 2:.4g}")
        outcomes[middle] = outcome(bench.run(scenario_at(middle)))
        low, high = (low, middle) if outcomes[middle] in (*WHOLE, "other") else (middle, high)
    return outcomes


def bistable(name: str, without: str, bench: Bench) -> Finding:
    """A phase portrait."""
    analysis = fe.analyse(name, without=without)
    stable = [[one.state[name] for name in analysis.species] for one in analysis.equilibria if one.stable]
    bench.plot(analysis)
    states = " and ".join(f"({first:.6g}, {second:.6g})" for first, second in stable)
    return Finding(f"stable states {states}", "no mesh", len(stable) == 2)


def patchy_figure(scenario: Any, times: Iterable[float], bench: Bench) -> Finding:
    """Snapshots of patchy spread."""
    result = bench.run(scenario)
    (species, level), found = shown(result), [measure(result, t) for t in times]
    bench.plot(result, species=species, times=times, grey=True)
    measured = (
        f"{words(found[-1].regime)}: {', '.join(str(one.patches) for one in found)} patches "
        f"of {species} > {level:g} at t = {', '.join(f'{t:g}' for t in times)}"
    )
    return Finding(measured, settings(result), all(one.regime == "patchy" for one in found[1:]))


def survives_refinement(scenario: Any, bench: Bench) -> Finding:
    """Compare a run with the same on cells of half the size, at a tenth of the tolerance.

    Moving patches touch now and then, so the commonest regime of several frames is compared.
    """
    results = {f"cell {one.landscape.cell_size:g}": bench.run(one) for one in (scenario, finer(scenario))}
    coarse, fine = results.values()
    bench.compare(results, shown(coarse)[0])
    regimes, texts = set(), []
    for cell, result in results.items():
        found = [measure(result, t) for t in result.times[-9::2]]
        regime, frames = Counter(one.regime for one in found).most_common(1)[0]
        regimes.add(regime)
        texts.append(
            f"{cell}: {words(regime)} in {frames} of {len(found)} late frames, "
            f"at last {found[-1].patches} in number, of area {found[-1].area:.0f}"
        )
    species, level = shown(coarse)
    first, second = coarse.field(species) > level, fine.sample(species, coarse.points) > level
    texts.append(f"the last ranges overlap by {(first & second).sum() / (first | second).sum():.0%}")
    return Finding("; ".join(texts), f"{settings(coarse)}; then tolerance {TIGHT:g}", len(regimes) == 1)


def chaos(scenario: Any, bench: Bench) -> Finding:
    """The largest Lyapunov exponent, on a square that the patches fill."""
    result, found = bench.run(scenario), fe.lyapunov(scenario)
    measured = f"{found.exponent:.3g} ± {found.uncertainty:.2g} from t = {found.between[0]:g}"
    return Finding(f"{measured}; {described(result)}", settings(result), found.sign == 1)


def dies_on_a_line(scenario: Any, starts: Iterable[dict[str, str]], invader: str, bench: Bench) -> Finding:
    """Whether the invader is lost in one dimension, from each of several starts."""
    results = [
        bench.run(fe.Scenario(scenario.model, scenario.landscape, until=scenario.until, initial=start))
        for start in starts
    ]
    left = [one.totals[f"{invader}_max"].iloc[-1] for one in results]
    measured = (
        f"peak of {invader} at the end, from {len(left)} starts: {', '.join(f'{peak:.1g}' for peak in left)}"
    )
    return Finding(measured, settings(results[0]), max(left) < 1e-6)
