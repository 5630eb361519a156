"""Locates the folds, Hopf points and branch points within one step of a branch."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from fem_ecology.solve.arclength import Curve, Pair, Point
from fem_ecology.solve.segment import Segment
from fem_ecology.solve.stability import Spectrum, rightmost

_UPRIGHT = 1e-5  # of the range in a unit of length: below that, rounding decides the parameter's direction
_NEUTRAL = 1e3  # times a spectrum's rounding: beyond the shift in Newton's solves, which tilts the tangent


class Station(NamedTuple):
    """A point of a branch. `kind` is "fold", "hopf", "branch" or empty."""

    point: Point
    spectrum: Spectrum
    kind: str = ""
    crossing: int = 0  # which eigenvalue is on the axis
    is_corner: bool = False  # whether the way on is the branch that crosses here


@dataclass(frozen=True)
class Crossings:
    """Watches so many `modes`. `is_fork` knows the branch points met before. Collective."""

    curve: Curve
    modes: int
    is_fork: Callable[[Pair], bool]

    def station(self, point: Point) -> Station:
        """A point with its eigenvalues."""
        (state, value), curve = point.at, self.curve
        return Station(
            point, rightmost(*curve.family.operator(value), state, curve.conserved(value), self.modes)
        )

    def between(self, here: Station, there: Station, sharpness: float = 1e-2) -> list[Station]:
        """The bifurcations from one station to the next, in order."""
        segment = Segment(self.curve, here.point, there.point)
        found = self._of_eigenvalues(segment, here, there, sharpness)
        before, after = (one.point.tangent.value / self.curve.span for one in (here, there))
        is_flat = max(abs(before), abs(after)) < _UPRIGHT
        is_upright = is_flat or (self._slides(here) and self._slides(there))
        real = [where for where in found if found[where].kind == "branch"]
        if not (before * after < 0 or is_flat):
            real = [where for where in real if is_upright and self._is_along(found[where])]
        if real:
            where = min(real, key=lambda where: abs(found[where].point.tangent.value))
            if not self.is_fork(found[where].point.at):
                found[where] = found[where]._replace(kind="fold")
        elif before * after < 0 and not is_upright:
            # A turn with no crossing is the tip of a pitchfork, unless the crossing is out of sight.
            where = segment.root(lambda point: point.tangent.value)
            one = self.station(segment.at(where))
            is_hidden = min(here.spectrum.unstable, there.spectrum.unstable) >= self.modes
            kind = "fold" if is_hidden and not self.is_fork(one.point.at) else "branch"
            found[where] = one._replace(kind=kind, crossing=int(np.argmin(np.abs(one.spectrum.values))))
        return [found[where] for where in sorted(found)]

    def _slides(self, station: Station) -> bool:
        """Whether the branch runs along neutral modes, as when a front crosses a long patch.

        A fold's turn and its crossing may then fall into different steps.
        """
        curve, modes = self.curve, [Pair(mode, 0.0) for mode in station.spectrum.free_modes(_NEUTRAL)]
        if not modes:
            return False
        tangent = curve.unit(station.point.tangent)
        along = np.array([curve.dot(mode, tangent) for mode in modes])
        overlaps = [[curve.dot(a, b) for a in modes] for b in modes]
        return bool(along @ np.linalg.pinv(overlaps) @ along > 1 - 1e-4)

    def _is_along(self, station: Station) -> bool:
        """Whether the mode that crosses is the branch's own direction, as at a fold."""
        curve, mode = self.curve, Pair(station.spectrum.modes[station.crossing], 0.0)
        return abs(curve.dot(curve.unit(mode), curve.unit(station.point.tangent))) > 0.5

    def _of_eigenvalues(
        self, segment: Segment, here: Station, there: Station, sharpness: float
    ) -> dict[float, Station]:
        """Where along the segment they cross the axis."""
        found: dict[float, Station] = {}
        stations = {id(here.point): here, id(there.point): there}

        def station(point: Point) -> Station:
            if id(point) not in stations:
                stations[id(point)] = self.station(point)
            return stations[id(point)]

        def growth(point: Point, index: int) -> float:
            spectrum = station(point).spectrum
            return float(spectrum.values[index].real - side * spectrum.rounding)

        counts = sorted([here.spectrum.unstable, there.spectrum.unstable])
        side = -1 if here.spectrum.lingering and there.spectrum.unstable < here.spectrum.unstable else 1
        for index in range(*counts):
            if growth(here.point, index) * growth(there.point, index) > 0:
                continue
            where = segment.root(lambda point, index=index: growth(point, index))  # type: ignore[misc]
            one = station(segment.at(where))
            value = one.spectrum.values[index]
            scale = abs(growth(here.point, index) - growth(there.point, index))
            # A repeated eigenvalue may be counted at one end only, and a conjugate crosses with its twin.
            crosses = abs(value.real) < sharpness * scale + 2 * one.spectrum.rounding
            if (
                crosses
                and all(abs(where - other) > 1e-5 for other in found)
                and self._is_possible(one, index)
            ):
                kind = "hopf" if abs(value.imag) > 100 * one.spectrum.rounding else "branch"
                found[where] = one._replace(kind=kind, crossing=index)
        return found

    def _is_possible(self, station: Station, index: int) -> bool:
        """Whether a mode can be added to the state. An absent species cannot go below zero."""
        space, scales, mode = self.curve.space, self.curve.scales, station.spectrum.modes[index]
        absent = space.maxima(np.abs(station.point.at.state)) < 1e-9 * scales
        # A current dwarfs the upstream lobes of a mode, but not those of its level form.
        for form in (mode, mode / np.maximum(station.spectrum.tilt, 1e-300)):
            above, below = space.maxima(form) / scales, space.maxima(-form) / scales
            if (absent & (np.minimum(above, below) > 1e-3 * max(*above, *below))).any():
                return False
        return True
