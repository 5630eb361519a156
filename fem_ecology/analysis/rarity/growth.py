"""The growth rate of rare species on one landscape, with the residents settled."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np

from fem_ecology.analysis.answers import JOINT_INVASION
from fem_ecology.analysis.rarity import banks, change
from fem_ecology.analysis.rarity.block import Block
from fem_ecology.analysis.rarity.entering import entering, is_fed
from fem_ecology.analysis.rarity.invaders import rare_group, without
from fem_ecology.errors import InputError, SolverError, at
from fem_ecology.fem.checks import check_coefficients
from fem_ecology.fem.equations import Equations
from fem_ecology.fem.linearity import may_invade_jointly
from fem_ecology.fem.partition import Floats
from fem_ecology.fem.space import Space
from fem_ecology.models.model import Model
from fem_ecology.scenario.parameters import require_cover
from fem_ecology.scenario.scenario import Scenario
from fem_ecology.solve.floquet import Floquet, sample_times
from fem_ecology.solve.integrator import Integrator
from fem_ecology.solve.principal import principal
from fem_ecology.solve.scalings import only_shrinks
from fem_ecology.solve.stability import rightmost
from fem_ecology.solve.steady import find_steady

_FIRST_SLICES, _MOST_SLICES = 4, 1024
_MOST_PERIODS = 2000
_ALIKE = 5e-3
_SEASONAL_ACCURACY = 1e-4  # of the growth rate, relative to itself or to one over the period
_UNSTABLE = (
    "The residents' steady state is unstable, so they may never be at it. "
    "The growth rate among cycling or patterned residents can differ, even in sign."
)
_ASLANT = (
    "The habitat is a band that runs aslant into the landscape's edges, and those edges are carried along "
    "with it. The true rate changes as it passes them, and may differ even in sign: check with `run`."
)
_BETTER_LATER = (
    "This is the growth rate of those that keep up with the habitat. The land behind it is better still, so "
    "the species may grow faster there: check with `run`."
)


@dataclass(frozen=True)
class Growth:
    """Maps have a row for each rare species, at the owned nodes. Each map integrates to 1 over all rows."""

    rare: list[str]
    rate: float
    density: Floats
    sensitivity: Floats
    residents: dict[str, float]
    period: float | None = None
    shift: tuple[float, ...] | None = None
    warnings: list[str] = field(default_factory=list)
    lead: float = 0.0  # of those that stay behind a moving habitat, over those that keep up


@dataclass(frozen=True)
class Invasion:
    """A question that can be asked of a model at several values of a parameter. Collective.

    The stages that are rare with those `asked` about are found anew for each, since a zero may hide one.
    """

    scenario: Scenario
    asked: list[str]
    start: Floats  # of all species
    period: float | None
    _climates: list[Floats] = field(default_factory=list)

    def growth(self, model: Model, space: Space, examine: bool = False) -> Growth:
        """Without `examine`, only the rate is sure to be filled in."""
        equations = Equations(model, space)
        if not _changes(equations):
            return self._constant(equations, examine)
        period = self.period or change.period_of(equations)
        shift = None if self.period else change.shift_of(equations)
        if shift is not None and (period is None or self._is_climate(equations, shift, period)):
            found = self._following_or_staying(equations, shift, examine)
            if period:
                found.warnings.append(
                    "This is taken for a habitat that moves on for good. If it is a season, give "
                    f"--period {period:.9g}."
                )
            return replace(found, shift=tuple(shift.tolist()))
        if period is None:
            raise InputError(
                "the equations change in time, but neither by sines of t with a short common period nor by "
                "a habitat that moves at a steady speed. If they repeat, give the length of a year with "
                "--period. Otherwise fix the changing values."
            )
        found = self._seasonal(equations, period, examine)
        found.warnings.extend(equations.coefficients.clock_warnings(period))
        if self.period and not change.repeats(equations, period):
            found.warnings.append(
                f"The formulas do not repeat after {period:g}. The answer is for their first {period:g} "
                "units of time, again and again."
            )
        return found

    def _is_climate(self, equations: Equations, shift: Floats, period: float) -> bool:
        """Whether a very long wave holds a niche within the landscape, and is not far too fast to follow.

        Otherwise it is a season that comes later in some places. A search keeps to the first yes.
        """
        crossing = change.crossing_time(equations.space, shift)
        if not self._climates and period > 4 * crossing:
            with suppress(SolverError):
                away = (self._moving(equations, 0 * shift, t=side * crossing).rate for side in (-1.5, 1.5))
                if self._moving(equations, shift / 5).rate > 0 and max(away) < 0:
                    self._climates.append(shift)
        return bool(self._climates)

    def _following_or_staying(self, equations: Equations, shift: Floats, examine: bool) -> Growth:
        """The better of two lots. The moving frame would count those who stay behind as lost."""
        found = self._moving(equations, shift, examine)
        if not shift.any():
            return found
        if change.is_band(equations) and banks.are_aslant(equations.space.mesh, shift):
            found.warnings.append(_ASLANT)
        crossing = change.crossing_time(equations.space, shift)
        with suppress(InputError, SolverError), np.errstate(all="ignore"):  # formulas may fail that far away
            if change.rests_from(equations, change.FAR * crossing):
                staying = partial(self._moving, equations, 0 * shift, t=change.FAR * crossing)
                if (behind := staying()).rate > found.rate:
                    behind = staying(examine=True) if examine else behind
                    told = (
                        "This is the growth rate of those that stay behind, once the change has passed. For "
                        f"those that keep up with it, the rate is {found.rate:.4g}."
                    )
                    warnings = [told, *found.warnings, *behind.warnings]
                    return replace(behind, warnings=warnings, lead=behind.rate - found.rate)
            elif examine and self._moving(equations, 0 * shift, t=1.5 * crossing).rate > max(found.rate, 0):
                found.warnings.append(_BETTER_LATER)
        return found

    def _moving(self, equations: Equations, shift: Floats, examine: bool = False, t: float = 0.0) -> Growth:
        model, space = equations.model, equations.space
        seen = Equations(change.moving_with(model, shift, t), space)
        check_coefficients(seen, 0.0, 0.0)
        rare = rare_group(seen, self.asked, None)
        if not (residents := without(model, rare)):
            return self._among(None, seen, rare, examine)
        # Carried along, a slow resident that lives everywhere would be swept off the landscape.
        names, highest, lowest = np.array(seen.names), space.maxima(self.start), -space.maxima(-self.start)
        even = names[highest - lowest <= 1e-12 * highest].tolist()
        still, sides = change.unmoved(residents, even), banks.leading_sides(space.mesh, shift)
        if sides and (waiting := [name for name in even if name in residents.species.keys() - still]):
            start = self.start[~np.isin(names, rare)]
            residents = entering(self.scenario, residents, space, start, waiting, shift)
        found = self._among(change.moving_with(residents, shift, t, but=still), seen, rare, examine)
        swept = [
            name
            for name, total in found.residents.items()
            if name not in still
            and (total or name in names[highest > 0])
            and not is_fed(residents, name, sides)
        ]
        if shift.any() and swept:
            found.warnings.append(
                f"The landscape is carried along with the habitat, and no {' or '.join(swept)} enter across "
                "its leading edge. If they live ahead of the habitat too, hold their value at that edge."
            )
        return found

    def _constant(self, equations: Equations, examine: bool) -> Growth:
        check_coefficients(equations, 0.0, 0.0)
        rare = rare_group(equations, self.asked, None)
        return self._among(without(equations.model, rare), equations, rare, examine)

    def _settled(self, residents: Model, space: Space, rows: Any, examine: bool) -> tuple[Floats, list[str]]:
        operator, state, conserved, _ = find_steady(self.scenario, residents, space, self.start[rows])
        in_doubt = examine and not only_shrinks(operator, 0.0, state)
        is_unstable = in_doubt and rightmost(operator, 0.0, state, conserved, 1).unstable > 0
        return state, [_UNSTABLE] * is_unstable

    def _among(self, residents: Model | None, equations: Equations, rare: list[str], examine: bool) -> Growth:
        space, state, block = equations.space, np.zeros_like(self.start), Block(equations, rare)
        warnings = block.warnings()
        if residents:
            state[~block.rows], doubts = self._settled(residents, space, ~block.rows, examine)
            warnings += doubts
        found = principal(block.matrix(0.0, state), block.mass)
        if examine and found.value <= 0 and may_invade_jointly(equations, 0.0, state):
            warnings.append(JOINT_INVASION)
        balance = found.balance - space.maxima([found.balance])[0]
        maps = block.maps(found.right * np.exp(balance), found.right * found.left)
        return Growth(rare, found.value, *maps, block.residents(space.integrals(state)), warnings=warnings)

    def _seasonal(self, equations: Equations, period: float, examine: bool) -> Growth:
        """The period is cut into ever more slices, until the rate no longer changes."""
        check_coefficients(equations, 0.0, period)
        for name, data in (equations.coefficients.series | equations.coefficients.rasters).items():
            if len(data.times):
                with at(f"parameters.{name}"):
                    require_cover(data.times, period, getattr(data, "steps", False))
        rare = rare_group(equations, self.asked, period)
        block, state = Block(equations, rare), np.zeros_like(self.start)
        residents, model, warnings = None, without(equations.model, rare), block.warnings(period)
        if model and not _changes(Equations(model, equations.space)):
            state[~block.rows], doubts = self._settled(model, equations.space, ~block.rows, examine)
            warnings += doubts
        elif model:
            solver = replace(self.scenario.solver, tolerance=min(self.scenario.solver.tolerance, 1e-6))
            residents = Scenario(model, equations.space.landscape, until=period, solver=solver)
            first = _periodic_state(residents, equations.space, self.start[~block.rows])

        def matrices(times: Floats) -> Iterator[Any]:
            integrator = residents and Integrator(residents, equations.space).start(first)
            for t in times:
                if integrator:
                    state[~block.rows] = integrator.advance(t)
                totals.append(equations.space.integrals(state))
                yield block.matrix(t, state)

        stops = np.union1d([0, period], equations.pulses(period))
        counts = np.ceil(np.diff(stops) / period * _FIRST_SLICES - 1e-6).clip(1).astype(int)
        rates: list[float] = []
        found = None
        while len(rates) < 2 or counts.sum() <= _MOST_SLICES:
            spans, totals = np.repeat(np.diff(stops) / counts, counts), list[Floats]()
            found = Floquet(matrices(sample_times(spans)), spans, block.mass, found)
            rates.append(found.value)
            counts = 2 * counts
            allowed = _SEASONAL_ACCURACY * (abs(rates[-1]) + 1 / period)
            moves = np.append([np.inf, np.inf], np.diff(rates))
            # Two rates can agree by chance, so the shape must agree too, or the rate before them.
            if abs(moves[-1]) < allowed and (found.reshaped < _ALIKE or abs(moves[-2]) < 16 * allowed):
                means = block.residents(np.average(totals, axis=0, weights=spans.repeat(2)))
                maps = block.maps(*found.maps()) if examine else (np.empty(0), np.empty(0))
                # The error falls with the fourth power of the slice, so most of it can be taken out.
                rate = float(rates[-1] + moves[-1] / 15)
                doubt = examine and rate <= 0 and may_invade_jointly(equations, period, state)
                return Growth(rare, rate, *maps, means, period, warnings=warnings + [JOINT_INVASION] * doubt)
        raise SolverError(
            f"The growth rate still changed with {_MOST_SLICES} slices of the period. "
            "Smooth the briefest seasons. In place of a < or > whose edge moves, write a box or a tanh."
        )


def _changes(equations: Equations) -> bool:
    return not equations.coefficients.is_autonomous(*equations.expressions)


def _periodic_state(residents: Scenario, space: Space, state: Floats) -> Floats:
    """Step through the period again and again, until it ends as it began."""
    peaks = space.maxima(state)
    for _ in range(_MOST_PERIODS):
        before = state
        state = Integrator(residents, space).start(before).advance(residents.require_until()).copy()
        highest = space.maxima(state)
        peaks = np.maximum(peaks, highest)
        if (space.maxima(np.abs(state - before)) <= 1e-6 * highest + 1e-12 * peaks).all():
            return state
    raise SolverError(
        f"The residents do not repeat themselves after {_MOST_PERIODS} periods. "
        "If their cycle takes several, give that multiple with --period."
    )
