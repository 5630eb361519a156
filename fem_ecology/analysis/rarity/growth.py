"""The growth rate of rare species, in whichever way their landscape changes."""

from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from fem_ecology.analysis.rarity import banks, change
from fem_ecology.analysis.rarity.entering import entering, is_fed
from fem_ecology.analysis.rarity.invaders import without
from fem_ecology.analysis.rarity.rates import Growth, Newcomers, changes
from fem_ecology.analysis.rarity.seasons import Seasons
from fem_ecology.errors import InputError, SolverError
from fem_ecology.fem.equations import Equations
from fem_ecology.fem.partition import Floats
from fem_ecology.fem.space import Space
from fem_ecology.models.model import Model

_ASLANT = (
    "The habitat is a band that runs aslant into the landscape's edges, and those edges are carried along "
    "with it. The true rate changes as it passes them, and may differ even in sign: check with `run`."
)
_MEAN_SEASON = (
    "Residents enter ahead of the habitat at their level in a mean season. They need room there to take up "
    "their yearly cycle: see that a longer landscape gives the same rate."
)
_BETTER_LATER = (
    "This is the growth rate of those that keep up with the habitat. The land behind it is better still, so "
    "the species may grow faster there: check with `run`."
)


@dataclass(frozen=True)
class Invasion(Newcomers):
    """A question that can be asked of a model at several values of a parameter. Collective."""

    period: float | None
    _seasons: Seasons | None = None  # those that were taken out of a habitat that moves
    _climates: list[Floats] = field(default_factory=list)

    def growth(self, model: Model, space: Space, examine: bool = False) -> Growth:
        """Without `examine`, only the rate is sure to be filled in."""
        equations = Equations(model, space)
        if not changes(equations):
            return self.in_place(equations, None, examine)
        period = self.period or change.period_of(equations)
        shift = None if self.period else change.shift_of(equations)
        if shift is not None and (found := self._shifting(equations, shift, period, examine)):
            return found
        repeats = period is not None and (not self.period or change.repeats(equations, period))
        seasons = None if repeats else Seasons.of(equations, self.period)
        if seasons and (found := self._shifting_in(seasons, space, examine)):
            halted = seasons.restored(change.moving_with(seasons.held, 0 * seasons.shift, 0))
            period, repeats = seasons.period, change.repeats(Equations(halted, space), seasons.period)
        elif period is None:
            raise InputError(
                "the equations change in time, but neither by sines of t with a short common period nor by "
                "a habitat that moves at a steady speed. If they repeat, give the length of a year with "
                "--period. Otherwise fix the changing values."
            )
        else:
            found = self.in_place(equations, period, examine)
        found.warnings.extend(equations.coefficients.clock_warnings(period))
        if not repeats:
            found.warnings.append(
                f"The formulas do not repeat after {period:g}. The answer is for their first {period:g} "
                "units of time, again and again."
            )
        return found

    def _shifting(
        self, equations: Equations, shift: Floats, wave: float | None, examine: bool
    ) -> Growth | None:
        """In a habitat that moves. None if it is a `wave`, of that period, which is taken for a season."""
        if wave and not self._is_climate(equations, shift, wave):
            return None
        found = self._following_or_staying(equations, shift, examine)
        if wave:
            found.warnings.append(
                "This is taken for a habitat that moves on for good. If it is a season, give "
                f"--period {wave:.9g}."
            )
        return replace(found, shift=tuple(shift.tolist()))

    def _shifting_in(self, seasons: Seasons, space: Space, examine: bool) -> Growth | None:
        held = Equations(seasons.held, space)
        wave = change.period_of(held)
        if change.is_waves(held) and (self.period or not wave):
            return None
        return replace(self, _seasons=seasons)._shifting(held, seasons.shift, wave, examine)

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
        seasons, moving = self._seasons, change.moving_with(model, shift, t)
        seen = Equations(seasons.restored(moving) if seasons else moving, space)
        rare = self.rare_stages(seen, seasons.period if seasons else None)

        def among(residents: Model | None) -> Growth:
            if not seasons:
                return self.among(residents, seen, rare, examine)
            residents = residents and seasons.restored(residents)
            return self.seasonal(residents, seen, rare, seasons.period, examine)

        if not (residents := without(model, rare)):
            return among(None)
        # Carried along, a slow resident that lives everywhere would be swept off the landscape.
        names, highest, lowest = np.array(seen.names), space.maxima(self.start), -space.maxima(-self.start)
        even = names[highest - lowest <= 1e-12 * highest].tolist()
        still, sides = change.unmoved(residents, even), banks.leading_sides(space.mesh, shift)
        warnings = []
        if sides and (waiting := [name for name in even if name in residents.species.keys() - still]):
            start = self.start[~np.isin(names, rare)]
            calm = residents.redefined(**seasons.means) if seasons else residents
            residents = entering(self.scenario, calm, space, start, waiting, shift)
            warnings += [_MEAN_SEASON] * bool(seasons and residents != calm and seasons.are_felt(calm))
        found = among(change.moving_with(residents, shift, t, but=still))
        found.warnings.extend(warnings)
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
