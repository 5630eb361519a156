"""The growth rate of rare species on a landscape that stays in place, with the residents settled."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from itertools import compress, pairwise
from typing import Any

import numpy as np

from fem_ecology.analysis.answers import JOINT_INVASION
from fem_ecology.analysis.rarity.block import Block
from fem_ecology.analysis.rarity.invaders import rare_group, without
from fem_ecology.analysis.rarity.seasonal_block import SeasonalBlock
from fem_ecology.analysis.rarity.slicing import first_edges
from fem_ecology.analysis.rarity.switches import Moment, Switches
from fem_ecology.analysis.rarity.yearly import courses, periodic_state
from fem_ecology.errors import SolverError, at
from fem_ecology.fem.checks import check_coefficients
from fem_ecology.fem.equations import Equations
from fem_ecology.fem.linearity import may_invade_jointly
from fem_ecology.fem.partition import Floats
from fem_ecology.fem.space import Space
from fem_ecology.models.model import Model
from fem_ecology.scenario.parameters import require_cover
from fem_ecology.scenario.scenario import Scenario
from fem_ecology.solve.floquet import Floquet
from fem_ecology.solve.integrator import Integrator
from fem_ecology.solve.plume import polished, rebalanced
from fem_ecology.solve.principal import Principal
from fem_ecology.solve.scalings import only_shrinks
from fem_ecology.solve.stability import rightmost
from fem_ecology.solve.steady import find_steady

_FIRST_SLICES, _MOST_SLICES = 4, 1024
_MONTHS = 12  # at first, if a switch may turn twice between two maps
_WATCHFUL_SLICES = 32  # at first, if a resident may pass a threshold briefly
_MOST_SPLITS, _MOST_HELD = 64, 10**8  # of each row of long data; numbers kept of all slices, at 16 bytes
_ALIKE = 5e-3
_SEASONAL_ACCURACY = 1e-4  # of the growth rate, relative to itself or to one over the period
_MOST_FAILURES = 3  # in a row, of ever finer slices
_SWEPT = (
    "The growth rate is lost in rounding, as the seasons of the current sweep the population too far. "
    "Try a shorter landscape, or `run` it from a small start."
)
_UNSTABLE = (
    "The residents' steady state is unstable, so they may never be at it. "
    "The growth rate among cycling or patterned residents can differ, even in sign."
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
class Newcomers:
    """The species `asked` about, in equations that are constant or seasonal. Collective.

    The stages that are rare with them are found anew for each model, since a zero may hide one.
    """

    scenario: Scenario
    asked: list[str]
    start: Floats  # of all species

    def in_place(self, equations: Equations, period: float | None, examine: bool) -> Growth:
        """With or without seasons. Without `examine`, only the rate is sure to be filled in."""
        residents = without(equations.model, rare := self.rare_stages(equations, period))
        if period is None:
            return self.among(residents, equations, rare, examine)
        return self.seasonal(residents, equations, rare, period, examine)

    def rare_stages(self, equations: Equations, period: float | None) -> list[str]:
        """The stages that are rare, once the equations are seen to be sound throughout any period."""
        check_coefficients(equations, 0.0, period or 0.0)
        for name, data in (equations.coefficients.series | equations.coefficients.rasters).items():
            if period and len(data.times):
                with at(f"parameters.{name}"):
                    require_cover(data.times, period, getattr(data, "steps", False))
        return rare_group(equations, self.asked, period)

    def _settled(self, residents: Model, space: Space, rows: Any, examine: bool) -> tuple[Floats, list[str]]:
        operator, state, conserved, _ = find_steady(self.scenario, residents, space, self.start[rows])
        in_doubt = examine and not only_shrinks(operator, 0.0, state)
        is_unstable = in_doubt and rightmost(operator, 0.0, state, conserved, 1).unstable > 0
        return state, [_UNSTABLE, *_left_out(operator.equations, self.start[rows], state, 0.0)] * is_unstable

    def among(self, residents: Model | None, equations: Equations, rare: list[str], examine: bool) -> Growth:
        """Without seasons: the principal eigenvalue."""
        space, state, block = equations.space, np.zeros_like(self.start), Block(equations, rare)
        warnings = list[str]()
        if residents:
            state[~block.rows], doubts = self._settled(residents, space, ~block.rows, examine)
            warnings += doubts
        found = block.principal(matrix := block.matrix(0.0, state))
        found = polished(matrix, found) if examine else found
        if examine and found.value <= 0 and may_invade_jointly(equations, 0.0, state):
            warnings.append(JOINT_INVASION)
        balance = found.balance - space.maxima([found.balance])[0]
        maps = block.maps(found.right * np.exp(balance), found.right * found.left)
        warnings = [*(block.warnings(state, maps[0]) if examine else ()), *warnings]
        return Growth(rare, found.value, *maps, block.residents(space.integrals(state)), warnings=warnings)

    def seasonal(
        self, model: Model | None, equations: Equations, rare: list[str], period: float, examine: bool
    ) -> Growth:
        """Among the residents of `model`. The period is cut into ever more slices, until the rate rests.

        The map of density may take more of them than the rate does.
        """
        block, state = Block(equations, rare), np.zeros_like(self.start)
        residents, warnings = None, list[str]()
        if model and not changes(Equations(model, equations.space)):
            state[~block.rows], doubts = self._settled(model, equations.space, ~block.rows, examine)
            warnings += doubts
        elif model:
            solver = replace(self.scenario.solver, tolerance=min(self.scenario.solver.tolerance, 1e-6))
            residents = Scenario(model, equations.space.landscape, until=period, solver=solver)
            first = periodic_state(residents, equations.space, self.start[~block.rows])
            warnings += _left_out(Equations(model, equations.space), self.start[~block.rows], first, period)

        stops = first_edges(
            equations, period, courses(residents, equations.space, first) if residents else ()
        )
        switches = Switches(equations, block, [*residents.model.species] if residents else [])
        through = SeasonalBlock(equations, block, switches)
        least = _WATCHFUL_SLICES if switches.may_be_brief else _MONTHS if switches else _FIRST_SLICES
        least = _MOST_SLICES // 4 if switches.are_others else least
        counts = np.ceil(np.diff(stops) / period * least - 1e-6).clip(1).astype(int)
        size = equations.space.comm.allreduce(through.matrix.length + len(block.mass))
        most = max(_MOST_SLICES, min(_MOST_SPLITS * len(stops), _MOST_HELD // size))
        totals, rates = list[Floats](), list[float]()

        def held(spans: Floats) -> Iterator[Floats]:
            integrator = residents and Integrator(residents, equations.space).start(first)
            totals.clear()
            for span, times in zip(spans, through.rule.times(spans), strict=True):
                moments = []
                for t in times:
                    if integrator:
                        state[~block.rows] = integrator.advance(t)
                    moments.append(Moment(t, state.copy()))
                mean = np.average([one.state for one in moments], axis=0, weights=through.rule.weights)
                totals.append(equations.space.integrals(mean))
                yield from through.halves(moments, span)

        def solve(mean: Any) -> Principal:
            found = block.principal(mean)
            return rebalanced(mean, found, period) if examine else found

        found, failures = None, 0
        while len(rates) < 2 or counts.sum() <= most:
            spans = np.repeat(np.diff(stops) / counts, counts)
            found = Floquet(through.matrix, held(spans), spans, solve, found, through.stages)
            if (failures := 0 if found.is_sure else failures + 1) > _MOST_FAILURES:
                raise SolverError(_SWEPT)
            rates.append(found.value)
            counts = 2 * counts
            allowed = _SEASONAL_ACCURACY * (abs(rates[-1]) + 1 / period)
            moves = np.append([np.inf, np.inf], np.diff(rates))
            # Two rates can agree by chance, so the shape must agree too, or the rate before them.
            rests = abs(moves[-1]) < allowed and (found.reshaped < _ALIKE or abs(moves[-2]) < 16 * allowed)
            may_blur = examine and counts.sum() <= most
            if found.is_sure and rests and not (may_blur and found.blur(block.mass) > _ALIKE):
                means = block.residents(np.average(totals, axis=0, weights=spans))
                maps = block.maps(*found.maps(block.mass)) if examine else (np.empty(0), np.empty(0))
                warnings = [*(block.warnings(state, maps[0], spans) if examine else ()), *warnings]
                # The error falls with the fourth power of the slice, so most of it can be taken out.
                rate = float(rates[-1] + moves[-1] / 15)
                doubt = examine and rate <= 0 and may_invade_jointly(equations, period, state)
                return Growth(rare, rate, *maps, means, period, warnings=warnings + [JOINT_INVASION] * doubt)
        raise SolverError(
            f"The growth rate still changed with {len(spans):,} slices of the period. Smooth the briefest "
            "seasons, or give means over weeks in place of daily data. In place of a < or > whose edge "
            "moves, write a box or a tanh. In a fast current, use smaller cells."
        )


def _left_out(residents: Equations, start: Floats, state: Floats, period: float) -> list[str]:
    """Of those that were never there, perhaps for want of an `initial`, if a few could grow somewhere."""
    space = residents.space
    if not (absent := space.maxima(start + state) == 0).any():
        return []
    edges = (
        np.union1d(first_edges(residents, period), np.linspace(0, period, _MONTHS + 1)) if period else (0, 1)
    )
    slopes = sum(
        (end - begin) * residents.reaction_slopes((begin + end) / 2, state)[absent][:, absent]
        for begin, end in pairwise(edges)
    )
    rates = np.linalg.eigvals(np.nan_to_num(np.transpose(slopes))).real
    if not space.maxima([rates])[0] > 0:
        return []
    names = ", ".join(f"'{name}'" for name in compress(residents.names, absent))
    return [
        f"The answer is for a landscape without {names}, whose start is zero. Give an `initial` to count it."
    ]


def changes(equations: Equations) -> bool:
    """Whether they depend on time."""
    return not equations.coefficients.is_autonomous(*equations.expressions)
