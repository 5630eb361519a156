"""Equilibria along a parameter, and the values at which their stability changes."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import pairwise
from typing import Any

import numpy as np

from fem_ecology.analysis.theory.equilibria import spectrum
from fem_ecology.analysis.theory.roots import find_roots
from fem_ecology.analysis.theory.turing import Dispersion
from fem_ecology.models.evaluate import evaluate
from fem_ecology.models.expression import COMPARISONS, walk
from fem_ecology.models.kinetics import Kinetics

SPAN = 20.0  # the length of the parameter's range, against one for each factor e in a density
LONGEST_STEP = 0.2
SEEDS = (0.003, 0.11, 0.29, 0.47, 0.63, 0.81, 0.997)  # uneven, so as not to land on a round bifurcation
_FINEST_STEP = 2e-4  # along the parameter, at a landmark
_MOST_LANDMARKS = 6


@dataclass(frozen=True)
class Bifurcation:
    """A change of stability.

    Attributes:
        kind: `hopf`, `fold`, `exchange` (two branches cross, as when a species is lost) or `turing`.
        value: That of the parameter.
        state: The equilibrium there.
        changes_stability: Whether it is stable on one side.
        period: At a Hopf point, that of the cycle that is born.
        wave_number: At a Turing point, that of the first wave to grow.
    """

    kind: str
    value: float
    state: dict[str, float]
    changes_stability: bool
    period: float | None = None
    wave_number: float | None = None


@dataclass(frozen=True)
class Branch:
    """A curve of equilibria: parameter values, states shaped (point, species), and which are stable."""

    values: np.ndarray = field(repr=False)
    states: np.ndarray = field(repr=False)
    stable: np.ndarray = field(repr=False)


def follow_branches(
    kinetics: Kinetics, low: float, high: float, present: float
) -> tuple[list[Branch], list[Bifurcation]]:
    """Every branch through an equilibrium at one of several values of the one free symbol of `kinetics`.

    `present` is the value that the model gives it.
    """
    traced: list[tuple[_Face, np.ndarray]] = []
    branches: list[Branch] = []
    found: list[Bifurcation] = []
    whole = _Face(kinetics, np.zeros(len(kinetics.species), bool), low, high)
    landmarks = _landmarks(whole, present)
    for position in [*SPAN * np.array(SEEDS), *np.minimum(landmarks + 0.37 * _FINEST_STEP, SPAN)]:
        for root in find_roots(kinetics, [whole.value(position)], effort=0.3):
            face = _Face(kinetics, root.state > 0, low, high)
            seed = np.append(np.log(root.state[face.present]), position)
            on_face = (curve for other, curve in traced if np.array_equal(other.present, face.present))
            if root.singular or any(_distance(seed, curve) < 0.01 for curve in on_face):
                continue
            curve = np.vstack(
                [[*face.trace(seed, -1, landmarks)][::-1], *[*face.trace(seed, 1, landmarks)][1:]]
            )
            traced.append((face, curve))
            marks = [face.stability(point) for point in curve]
            for (a, at_a), (b, at_b) in pairwise(zip(curve, marks, strict=True)):
                found += face.locate(a, b, at_a, at_b)
            states = np.array([face.state(point) for point in curve])
            stable = np.array([unstable == 0 for unstable, _ in marks])
            branches.append(Branch(face.value(curve[:, -1]), states, stable))
    distinct: list[Bifurcation] = []
    for one in sorted(found, key=lambda one: (one.value, not one.changes_stability)):
        if low <= one.value <= high and not any(_same(one, other, high - low) for other in distinct):
            distinct.append(one)
    return branches, distinct


def _landmarks(face: "_Face", present: float) -> np.ndarray:
    """Positions near which much may happen within one step: the present value, and the 293 of T - 293."""
    kinetics, positions = face.kinetics, np.linspace(0, SPAN, 4001)
    name, values = kinetics.inputs[-1], face.value(positions)
    parts = dict.fromkeys(part for rate in kinetics.reactions for part in walk(rate) if name in part.names)
    own, found = np.interp(present, values, positions), []
    for part in parts:
        if part.op in {"add", "sub", "min", "max", *COMPARISONS} and part.names.isdisjoint(kinetics.species):
            with np.errstate(all="ignore"):
                first, second = (evaluate(arg, kinetics.values | {name: values}) for arg in part.args)
                gap = first + second if part.op == "add" else first - second
                shares = gap[:-1] / (gap[:-1] - gap[1:])
            crosses = np.isfinite(shares) & ((gap[:-1] > 0) != (gap[1:] > 0))
            found += [*(positions[:-1] + shares * positions[1])[crosses]]
    kept: list[float] = []
    for position in sorted([own, *found], key=lambda position: abs(position - own)):
        if 0 < position < SPAN and all(abs(position - other) > _FINEST_STEP for other in kept):
            kept.append(position)
    return np.array(kept[:_MOST_LANDMARKS])


def _same(a: Bifurcation, b: Bifurcation, width: float) -> bool:
    first, second = (np.array([*one.state.values()]) for one in (a, b))
    close = abs(a.value - b.value) < 1e-7 * abs(a.value) + 1e-12 * width
    return bool(a.kind == b.kind and close and np.allclose(first, second, rtol=1e-3, atol=0))


def _distance(point: np.ndarray, curve: np.ndarray) -> float:
    if len(curve) < 2:
        return float(np.linalg.norm(point - curve[0]))
    spans, ways = np.diff(curve, axis=0), point - curve[:-1]
    along = np.clip((ways * spans).sum(axis=1) / np.maximum((spans**2).sum(axis=1), 1e-300), 0, 1)
    return float(np.linalg.norm(ways - along[:, None] * spans, axis=1).min())


class _Face:
    """Branches with one set of species. A point holds their log densities, then the parameter's position."""

    def __init__(self, kinetics: Kinetics, present: np.ndarray, low: float, high: float) -> None:
        self.kinetics, self.present, self.low, self.high = kinetics, present, low, high
        self.block = np.ix_(present, present)

    def value(self, position: Any) -> Any:
        if self.low > 0 and self.high > 20 * self.low:
            return self.low * (self.high / self.low) ** (position / SPAN)
        return self.low + (self.high - self.low) * position / SPAN

    def state(self, point: np.ndarray) -> np.ndarray:
        state = np.zeros(len(self.present))
        state[self.present] = np.exp(np.minimum(point[:-1], 300))
        return state

    def _linearised(self, point: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Per capita rates and their slopes by the point, each row scaled to length one."""
        state, value = self.state(point), self.value(point[-1])
        rates = self.kinetics.rates(state, value)[self.present]
        by_position = (self.kinetics.rates(state, self.value(point[-1] + 1e-6))[self.present] - rates) / 1e-6
        by_logs = self.kinetics.jacobian(state, value)[self.block] * state[self.present] - np.diag(rates)
        slopes = np.column_stack([by_logs, by_position])
        with np.errstate(all="ignore"):
            sizes = np.linalg.norm(slopes, axis=1)
            return rates / sizes, slopes / sizes[:, None]

    def correct(self, guess: np.ndarray, across: np.ndarray) -> tuple[np.ndarray, np.ndarray] | None:
        """The point of the branch in the plane through `guess` normal to `across`, and its tangent."""
        point, last = guess.copy(), np.eye(len(guess))[-1]
        for _ in range(8):
            rates, slopes = self._linearised(point)
            matrix, sides = np.vstack([slopes, across]), np.c_[np.append(-rates, 0), last]
            try:
                change, tangent = np.linalg.solve(matrix, sides).T
            except np.linalg.LinAlgError:
                return None
            if not np.abs(change).max() < 1:
                return None
            point += change
            if np.abs(change).max() < 1e-7:
                return point, tangent / np.linalg.norm(tangent)
        return None

    def trace(self, seed: np.ndarray, sense: int, landmarks: np.ndarray) -> Iterator[np.ndarray]:
        """Points from the seed until the branch leaves the range, closes, or loses a species."""
        yield seed
        if (start := self.correct(seed, sense * np.eye(len(seed))[-1])) is None:
            return
        (point, tangent), step, flat, travelled = start, LONGEST_STEP / 4, 0, 0.0
        for count in range(3000):
            # The last step lands on the end of the range: the model may have no meaning beyond it.
            room = ((SPAN if tangent[-1] > 0 else 0) - point[-1]) / (tangent[-1] or 1e-300)
            if step < 1e-7 or flat > 3 or abs(room) < 1e-6 or np.abs(point).max() > 100:
                return
            reach = max(np.abs(landmarks - point[-1]).min(initial=np.inf) / 2, _FINEST_STEP)
            step = min(step, abs(room), reach / max(abs(tangent[-1]), 1e-9))
            found = self.correct(point + step * tangent, tangent)
            # A corner is taken in small steps.
            if found is None or (found[1] @ tangent < 0.99 and step > 1e-4):
                step /= 2
                continue
            travelled += step
            before, (point, tangent), step = point, found, min(1.5 * step, LONGEST_STEP)
            flat = flat + 1 if abs(tangent[-1]) < 1e-6 else 0
            yield point
            closed = count > 10 and travelled > 0.02 and _distance(seed, np.array([before, point])) < 0.005
            if closed or not 0 <= point[-1] <= SPAN:
                return

    def stability(self, point: np.ndarray) -> tuple[int, bool]:
        """How many eigenvalues are unstable; and if none is, whether a wave grows."""
        state, value = self.state(point), self.value(point[-1])
        values = spectrum(self.kinetics.jacobian(state, value))
        unstable = int(np.count_nonzero(values.real > 1e-13 * np.abs(values).max()))
        if unstable or self.present.sum() < 2:
            return unstable, False
        wave = Dispersion(self.kinetics, state, value).fastest()
        # Right at a Hopf point, the longest waves grow by rounding alone.
        return 0, wave is not None and bool(wave[1].real > 1e-12 * np.abs(values).max())

    def locate(
        self,
        a: np.ndarray,
        b: np.ndarray,
        at_a: tuple[int, bool],
        at_b: tuple[int, bool],
        turns: bool | None = None,
    ) -> list[Bifurcation]:
        """The changes between two points of a branch, by bisection."""
        if at_a == at_b:
            return []
        length = np.linalg.norm(b - a)
        if turns is None and length < 1e-3:
            ends = [self.correct(end, (b - a) / length) for end in (a - (b - a), b + (b - a))]
            turns = bool(ends[0] and ends[1] and ends[0][1][-1] * ends[1][1][-1] < 0)
        middle = self.correct((a + b) / 2, (b - a) / length) if length > 1e-10 else None
        # Where two branches cross, the corrector fails just short of the crossing; the chord then serves.
        point = middle[0] if middle and np.linalg.norm(middle[0] - (a + b) / 2) < length / 4 else (a + b) / 2
        if length < 1e-10:
            return [self._describe(point, at_a, at_b, bool(turns))]
        at_point = self.stability(point)
        return self.locate(a, point, at_a, at_point, turns) + self.locate(point, b, at_point, at_b, turns)

    def _describe(
        self, point: np.ndarray, at_a: tuple[int, bool], at_b: tuple[int, bool], turns: bool
    ) -> Bifurcation:
        state, value = self.state(point), self.value(point[-1])
        named = dict(zip(self.kinetics.species, state.tolist(), strict=True))
        if at_a[0] == at_b[0]:
            wave = Dispersion(self.kinetics, state, value).fastest()
            return Bifurcation("turing", float(value), named, True, wave_number=wave[0] if wave else None)
        values = spectrum(self.kinetics.jacobian(state, value))
        crossing, matters = values[np.argmin(np.abs(values.real))], 0 in (at_a[0], at_b[0])
        if abs(crossing.imag) > 1e-6 * np.abs(values).max():
            period = float(2 * np.pi / abs(crossing.imag))
            return Bifurcation("hopf", float(value), named, matters, period=period)
        return Bifurcation("fold" if turns else "exchange", float(value), named, matters)
