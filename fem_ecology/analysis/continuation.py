"""`continue`: how steady states change with a parameter, and where they tip."""

from collections.abc import Iterator
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from fem_ecology.analysis.answers import (
    JOINT_INVASION,
    Table,
    cell_warnings,
    claim,
    detail_warnings,
    opened,
    save,
)
from fem_ecology.analysis.drawn import Drawn
from fem_ecology.collective import collective
from fem_ecology.errors import InputError, SolverError, at
from fem_ecology.fem.checks import check_coefficients
from fem_ecology.fem.equations import Equations
from fem_ecology.fem.linearity import may_invade_jointly
from fem_ecology.models.expression import COMPARISONS, walk
from fem_ecology.models.model import terms_of
from fem_ecology.progress import Progress
from fem_ecology.scenario.scenario import Scenario
from fem_ecology.scenario.values import real, whole
from fem_ecology.solve.arclength import Curve, Pair
from fem_ecology.solve.crossings import Station
from fem_ecology.solve.family import Family
from fem_ecology.solve.losses import enters_empty_places
from fem_ecology.solve.steady import find_steady
from fem_ecology.solve.tracer import Tracer
from fem_ecology.start import initial_state

_FILES = ("branches.csv", "bifurcations.csv", "diagram.png")
_KINDS = {"fold": "Fold", "hopf": "Hopf point", "branch": "Branch point"}
_ENDINGS = {
    "limit": "reaches the end of the range",
    "lost": "ends where a species dies out",
    "negative": "ends where a density would go below zero",
    "joined": "joins an earlier branch",
    "closed": "comes round to its start",
    "steps": "was stopped after the most steps allowed",
    "stalled": "could not be followed further",
}
_ROOTED = (
    "'{}' does not move, so on this branch it never takes up ground that becomes suitable. Each such node "
    "gives a branch point, and leaves the state unstable. Start from the other end, or give it a little "
    "diffusion."
)
_UPRIGHT = (
    "The state keeps changing at that one value, as when a front crosses a long landscape. That takes "
    "many steps, and any fold comes after them. "
)


@dataclass(frozen=True)
class State:
    """One steady state of a branch, in figures."""

    value: float  # of the parameter
    totals: dict[str, float]
    lowest: dict[str, float]
    highest: dict[str, float]
    stable: bool  # at a bifurcation: but for the eigenvalue that crosses
    growth_rate: float  # the largest real part of an eigenvalue
    kind: str  # "fold", "hopf", "branch", or empty
    period: float | None  # of the cycles that start at a Hopf point


@dataclass(frozen=True, repr=False)
class Continuation(Drawn):
    """Branches of steady states, each in the order in which it was followed."""

    parameter: str
    branches: tuple[tuple[State, ...], ...]
    endings: tuple[str, ...]
    warnings: tuple[str, ...] = ()

    @property
    def folds(self) -> list[float]:
        """The parameter's values at which a branch turns back."""
        return self._values("fold")

    @property
    def hopfs(self) -> list[float]:
        """Those at which a complex pair of eigenvalues crosses the axis."""
        return self._values("hopf")

    @property
    def branch_points(self) -> list[float]:
        """Those at which two branches cross."""
        return self._values("branch")

    def to_dict(self) -> dict[str, Any]:
        """What --json prints."""
        pairs = zip(self.branches, self.endings, strict=True)
        branches = [{"ending": ending, "states": [*map(asdict, states)]} for states, ending in pairs]
        names = ("parameter", "folds", "hopfs", "branch_points", "warnings")
        return {name: getattr(self, name) for name in names} | {"branches": branches}

    def __repr__(self) -> str:
        lines = []
        for number, (states, ending) in enumerate(zip(self.branches, self.endings, strict=True), 1):
            stability = {frozenset([True]): "stable", frozenset([False]): "unstable"}.get(
                frozenset(state.stable for state in states[number > 1 :] if not state.kind), "partly stable"
            )
            lines.append(
                f"Branch {number}, {stability}, from {self.parameter} = {states[0].value:.6g}, "
                f"{_ENDINGS[ending]} at {states[-1].value:.6g}"
            )
            for state in (state for state in states if state.kind):
                period = f", period {state.period:.5g}" if state.period else ""
                aside = "" if state.stable else " (already unstable)"
                lines.append(f"  {_KINDS[state.kind]} at {self.parameter} = {state.value:.7g}{period}{aside}")
        if len(self.branches) == 1 and self.branch_points and not self.branches[0][-1].stable:
            lines.append("Stable states may lie on a crossing branch. Add --switch 1 to follow it.")
        return "\n".join(lines)

    def _values(self, kind: str) -> list[float]:
        found: list[float] = []
        for state in (state for branch in self.branches for state in branch if state.kind == kind):
            if not np.isclose(state.value, found, rtol=1e-6, atol=0).any():  # mirror images tip together
                found.append(state.value)
        return found

    def _table(self, only_bifurcations: bool) -> Table:
        species = list(self.branches[0][0].totals)
        figures = [f"{name}{suffix}" for name in species for suffix in ("", "_min", "_max")]
        yield ["branch", self.parameter, *figures, "stable", "growth_rate", "kind", "period"]
        for number, branch in enumerate(self.branches, 1):
            for one in (state for state in branch if state.kind or not only_bifurcations):
                numbers = [
                    figure[name] for name in species for figure in (one.totals, one.lowest, one.highest)
                ]
                yield [number, one.value, *numbers, int(one.stable), one.growth_rate, one.kind, one.period]


@collective
def continue_(
    scenario: Scenario | str | Path,
    parameter: str,
    to: float,
    out: str | Path | None = None,
    *,
    switch: int = 0,
    nearest: bool = False,
    modes: int = 4,
    max_steps: int = 400,
    overwrite: bool = False,
    progress: bool = True,
) -> Continuation:
    """Follow steady states, around folds, from the scenario's value of a parameter to another.

    It starts from the state that `steady` finds. Where a species dies out, it goes on without it.
    Under `mpirun`, call it on every rank.

    Args:
        scenario: A `Scenario`, a TOML file, or the name of a shipped scenario.
        parameter: A parameter that is one number, or "size" for a factor on the whole landscape.
        to: The value to go to.
        out: A folder for branches.csv, bifurcations.csv and diagram.png.
        switch: At how many branch points to follow the other branch as well.
        nearest: Find the first state by Newton's method alone, as in `steady`.
        modes: How many of the rightmost eigenvalues to watch.
        max_steps: The most steps along one branch.
        overwrite: Whether those files may be replaced.
        progress: Whether to show progress on standard error.
    """
    for name, number, least in (("switch", switch, 0), ("modes", modes, 2), ("max_steps", max_steps, 1)):
        with at(name):
            whole(number, least=least)
    claim(out, _FILES, overwrite)
    with opened(scenario) as (scenario, space, warnings):
        family, names = Family(scenario.model, space, parameter), list(scenario.model.species)
        with at("to"):
            if (to := real(to)) == family.start:
                raise InputError(f"{family.name} is {to:g} already. Give another value to go to.")
            check_coefficients(Equations(*family.at(to)), 0.0, 0.0)
        warnings.give(*family.warnings())
        start = initial_state(scenario, space)
        _, state, conserved, doubts = find_steady(scenario, scenario.model, space, start, nearest)
        if conserved and family.in_start:
            warnings.give(
                f"A total is conserved. It stays that of the start at {family.name} = {family.start:g}."
            )
        curve, crowded, doubtful = Curve(family, state, to, start), [], []
        notable: dict[str, Pair] = {}  # the first bifurcation, and the ends
        branches: dict[int, list[State]] = {}
        rooted: set[str] = set()

        def report(number: int, station: Station) -> None:
            (state, value), spectrum = station.point.at, station.spectrum
            totals = space.integrals(state) * (value**space.dimension if family.is_size else 1)
            figures = np.maximum([totals, -space.maxima(-state), space.maxima(state)], 0).tolist()
            total, lowest, highest = (dict(zip(names, row, strict=True)) for row in figures)
            period = (
                2 * np.pi / abs(spectrum.values[station.crossing].imag) if station.kind == "hopf" else None
            )
            growth = float(spectrum.values.real.max(initial=-np.inf))
            stable = station.crossing == 0 if station.kind else not spectrum.unstable
            told = State(float(value), total, lowest, highest, stable, growth, station.kind, period)
            branches.setdefault(number, []).append(told)
            notable.setdefault("bifurcation" if station.kind else "first", station.point.at)
            notable["last"] = station.point.at
            crowded.append(spectrum.unstable >= modes)
            operator, t = family.operator(value)
            doubtful.append(stable and may_invade_jointly(operator.equations, t, state))
            if station.kind == "branch" and stable and not station.is_corner:
                entering = enters_empty_places(curve, state, spectrum.modes[station.crossing])
                rooted.update(set(np.array(names)[entering]) & {*operator.equations.coefficients.sessile})
            bar.update(round(100 * min(abs(value - family.start) / curve.span, 1)))

        tracer = Tracer(curve, _limits(family.start, to), modes, max_steps, switch, report)
        with Progress(f"Following {family.name}, in % of its range", 100, enabled=progress) as bar:
            tracer.trace(Pair(state, family.start), np.sign(to - family.start))
        answer = Continuation(family.name, tuple(map(tuple, branches.values())), tuple(tracer.endings))
        # Points that are out of sight change no state's stability.
        warnings.give(*() if answer.branches[0][0].stable else doubts)
        warnings.give(*_left_undone(answer, tracer.troubles, any(crowded) and switch > 0, modes))
        warnings.give(*_crawling(answer, scenario))
        warnings.give(*_coarse_cells(scenario, family, [notable[key] for key in sorted(notable)]))
        warnings.give(*map(_ROOTED.format, sorted(rooted)))
        if any(doubtful):
            warnings.give(JOINT_INVASION)
        answer = replace(answer, warnings=tuple(warnings))
        tables = {_FILES[0]: answer._table(False), _FILES[1]: answer._table(True)}
        save(answer, out, tables, _FILES[2])
    return answer


def _limits(start: float, to: float) -> tuple[float, float]:
    """Beyond a fold a branch may go back past its start, by as much again, but not through zero."""
    back = 2 * start - to
    if start * (to - start) >= 0 and back * to <= 0:
        back = min(to / 100, start or to, key=abs)
    return min(back, to), max(back, to)


def _coarse_cells(scenario: Scenario, family: Family, places: list[Pair]) -> list[str]:
    """The warnings for the first of some states where the cells are too large."""
    at_start = detail_warnings(Equations(*family.at(family.start)), scenario.until)  # which were given
    for state, value in places:
        with at(f"at {family.name} = {value:.4g}"):
            equations = Equations(*family.at(value))
            messages = cell_warnings(scenario, equations, state)
        if messages := messages + ([] if at_start else detail_warnings(equations, scenario.until)):
            return [f"At {family.name} = {value:.4g}: {message}" for message in messages]
    return []


def _left_undone(answer: Continuation, troubles: dict[int, str], crowded: bool, modes: int) -> Iterator[str]:
    """A first branch that stalls before any bifurcation answers nothing, and is an error."""
    for number, (branch, ending) in enumerate(zip(answer.branches, answer.endings, strict=True), 1):
        where = f"Branch {number} {_ENDINGS[ending]}, at {answer.parameter} = {branch[-1].value:.6g}."
        if ending == "stalled":
            trouble = troubles.get(number - 1)
            advice = trouble or (
                "A jump or a kink in the equations can do that, as when a threshold passes a raster's "
                "pixels: write it with tanh. So can cells too large for the solution, or a pattern that "
                "starts to travel."
            )
            if number == 1 and not any(state.kind for state in branch):
                fix = "Stop short of that value" + ", or use smaller cells" * (not trouble)
                raise SolverError(f"{where} {advice} {fix}.")
            yield f"{where} {advice}"
        elif ending == "negative":
            yield f"{where} The species may last beyond that, in another state: ask `steady`."
        elif ending == "steps":
            yield f"{where} {_UPRIGHT * _stands_still(branch)}Raise --max-steps to go on."
    if crowded:
        yield (
            f"On some states {modes} or more eigenvalues grow. There only folds were looked for: "
            "raise --modes to see further Hopf and branch points."
        )


def _crawling(answer: Continuation, scenario: Scenario) -> Iterator[str]:
    parts = (part for term in terms_of(scenario.model) for part in walk(term) if part.op in COMPARISONS)
    if "steps" in answer.endings and (moved := [part for part in parts if answer.parameter in part.names]):
        yield f"{moved[0]} can make the steps tiny, as it passes nodes or pixels. Write it with tanh."


def _stands_still(branch: tuple[State, ...]) -> bool:
    """Whether the parameter has all but stopped in the last steps, though some total has not."""
    figures = np.array([[state.value, *state.totals.values()] for state in branch])
    shares = np.ptp(figures[-20:], axis=0) / np.ptp(figures, axis=0).clip(1e-300)
    return bool(shares[0] < 1e-4 and shares[1:].max() > 1e-3)
