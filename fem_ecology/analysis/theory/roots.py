"""Every non-negative state at which all reactions vanish.

Each face of the orthant (each set of species present) is searched from many starts at once, in the
logarithms of the densities. Later rounds start near what was found, where close pairs hide.
"""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from fem_ecology.analysis.theory.balance import Balance
from fem_ecology.errors import InputError
from fem_ecology.models.evaluate import evaluate
from fem_ecology.models.expression import walk
from fem_ecology.models.kinetics import TRACE, Kinetics

MOST_SPECIES = 10
WIDEST = 100.0  # densities are sought between exp(-WIDEST) and exp(WIDEST)
SOLVED = 1e-11  # the relative gap between gains and losses at a root
SINGULAR = 1e-5


@dataclass(frozen=True)
class Root:
    """A state at rest. If it is not `isolated`, it stands for a whole curve or surface of them."""

    state: np.ndarray
    isolated: bool = True
    singular: bool = False


def find_roots(kinetics: Kinetics, free: Sequence[float] = (), effort: float = 1.0) -> list[Root]:
    """The roots, with the fewest species first. `effort` scales the number of starts."""
    count = len(kinetics.species)
    if count > MOST_SPECIES:
        raise InputError(
            f"{count} species can be present in {2**count:,} combinations, too many to search. "
            f"Leave some out with --without, down to {MOST_SPECIES}."
        )
    search = _Search(kinetics, free)
    faces = np.array([*itertools.product([False, True], repeat=count)][1:])
    shares = 2.0 ** faces.sum(axis=1)
    tries = np.maximum(12, effort * shares * min(120, 4000 / shares.sum())).astype(int)
    present = np.repeat(faces, tries, axis=0).T
    starts = [np.where(faces, search.usual, -np.inf).T, search.scattered(present)]
    search.try_from(np.hstack([*starts, _newton(kinetics, search.scattered(present[:, ::4]), free)]))
    for _ in range(6):
        known = len(search.roots)
        if not known or not search.try_from(search.near_roots(present, max(4, int(60 * effort)))):
            break
    origin = np.zeros((count, 1))
    if np.abs(search.residual(np.full((count, 1), -np.inf))).max() < SOLVED:
        search.roots.append(Root(origin[:, 0]))
    return sorted(search.roots, key=lambda r: (np.count_nonzero(r.state), *(r.state == 0), *r.state))


class _Search:
    """Logarithms of states are columns; an absent species is minus infinity."""

    def __init__(self, kinetics: Kinetics, free: Sequence[float]) -> None:
        self.balance = Balance(kinetics, kinetics.reactions, free)
        self.random = np.random.default_rng(0)
        self.roots: list[Root] = []
        values = {**kinetics.values, **dict(zip(kinetics.inputs[len(kinetics.species) :], free, strict=True))}
        parts = {part for rate in kinetics.reactions for part in walk(rate)}
        sizes = np.abs([evaluate(part, values) for part in parts if part.names.isdisjoint(kinetics.species)])
        self.sizes = np.log(np.unique([1.0, *sizes[(sizes > 0) & np.isfinite(sizes)]]))
        self.usual = np.log([_plain_start(kinetics, name) or 1.0 for name in kinetics.species])

    def scattered(self, present: np.ndarray) -> np.ndarray:
        """Starts near the model's own numbers, near their products and ratios, and anywhere."""
        shape, random = present.shape, self.random
        first, second = random.choice(self.sizes, (2, *shape))
        reach = np.abs(self.sizes).max() + 12
        kinds = [first, random.choice([-1, 1], shape) * first + random.choice([-1, 0, 1], shape) * second]
        kinds += [np.broadcast_to(kinds[1][:1], shape), random.uniform(-reach, reach, shape)]
        blur = random.normal(size=shape) * random.choice([0.1, 0.7, 1.5], shape[1])
        logs = np.choose(random.integers(len(kinds), size=shape[1]), kinds) + blur
        return np.where(present, np.clip(logs, -WIDEST, WIDEST), -np.inf)

    def near_roots(self, present: np.ndarray, each: int) -> np.ndarray:
        """Starts around each root, and on every face at the sizes that the roots have shown."""
        with np.errstate(divide="ignore"):
            known = np.log([root.state for root in self.roots]).T
        around = np.repeat(known, max(4, min(each, 4000 // known.shape[1])), axis=1)
        around += self.random.normal(size=around.shape) * 10 ** self.random.uniform(-3, 0.5, around.shape[1])
        present = present[:, ::3]
        seen = [row[np.isfinite(row)] if np.isfinite(row).any() else self.sizes for row in known]
        mixed = np.array([self.random.choice(row, present.shape[1]) for row in seen])
        mixed += self.random.normal(-0.5, 1.2, mixed.shape)
        return np.hstack([around, np.where(present, mixed, -np.inf)])

    def residual(self, logs: np.ndarray) -> np.ndarray:
        """The logarithm of gains over losses; 0 where there are neither."""
        with np.errstate(all="ignore"):
            state = np.exp(logs)
            gain, loss = self.balance(state)
            idle = gain + loss == 0
            if (undefined := np.isnan(gain + loss)).any() and not state.all():
                near_gain, near_loss = self.balance(np.maximum(state, TRACE))
                gain, loss = np.where(undefined, near_gain, gain), np.where(undefined, near_loss, loss)
                idle |= undefined & (gain + loss < 1e-100)
            return np.log(np.where(idle, 1.0, gain / loss))

    def slopes(self, logs: np.ndarray, residual: np.ndarray | None = None) -> np.ndarray:
        """The Jacobian of the residual for each column, shaped (equation, species, column).

        By central differences, or more cheaply from the `residual` there if that is known.
        """
        central = residual is None
        step = 1e-5 if central else 1e-7
        shifts = step * np.eye(len(logs))[:, :, None]
        behind = self.residual(logs[:, None] - shifts) if residual is None else residual[:, None]
        with np.errstate(invalid="ignore"):
            slopes = (self.residual(logs[:, None] + shifts) - behind) / (step * (1 + central))
        return np.nan_to_num(slopes, posinf=0, neginf=0)

    def descend(self, logs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Gauss-Newton steps within a trust radius. Returns where each start ends, and its error."""
        logs, residual = logs.copy(), self.residual(logs)
        error = np.linalg.norm(residual, axis=0)
        radius, idling = np.full(len(error), 2.0), np.zeros(len(error))
        active = np.flatnonzero(np.isfinite(error) & (error > 0))
        for _ in range(70):
            if not len(active):
                break
            step = -_least_squares(self.slopes(logs[:, active], residual[:, active]), residual[:, active])
            length = np.maximum(np.abs(step).max(axis=0), 1e-300)
            taken = np.minimum(length, radius[active])
            trial = logs[:, active] + step * (taken / length)
            trial_residual = self.residual(trial)
            trial_error = np.linalg.norm(trial_residual, axis=0)
            inside = (np.isinf(trial) | (np.abs(trial) < WIDEST)).all(axis=0)
            better = (trial_error < error[active]) & inside
            moved = active[better]
            idling[active] = (idling[active] + 1) * ~(trial_error < 0.999 * error[active])
            logs[:, moved], residual[:, moved] = trial[:, better], trial_residual[:, better]
            error[moved] = trial_error[better]
            radius[active] = np.where(better, np.minimum(2 * radius[active], 16), taken / 4)
            active = active[(idling[active] < 8) & (error[active] > 1e-15) & (taken > 1e-14)]
        return logs, error

    def try_from(self, starts: np.ndarray) -> bool:
        """Add the roots that these starts lead to, and say whether any is new."""
        logs, error = self.descend(starts)
        logs = logs[:, error < SOLVED]
        logs = logs[:, np.unique(np.round(logs, 6), axis=1, return_index=True)[1]]
        # A curve of roots is shown by its point nearest to the start.
        oddness = np.where(np.isfinite(logs), (logs - self.usual[:, None]) ** 2, 0).sum(axis=0)
        logs, before = logs[:, np.argsort(oddness)], len(self.roots)
        for point, slopes in zip(logs.T, np.moveaxis(self.slopes(logs), 2, 0), strict=True):
            present, state = np.isfinite(point), np.exp(point)
            _, sizes, directions = np.linalg.svd(slopes[:, present])
            singular = bool(sizes[-1] < SINGULAR)
            if self._is_known(state, singular):
                continue
            slack = np.zeros(len(point))
            slack[present] = directions[-1] / np.abs(directions[-1]).max()
            if not (singular and self._is_asymptote(point, slack)):
                self.roots.append(Root(state, not (singular and self._can_slide(point, slack)), singular))
        return len(self.roots) > before

    def _is_known(self, state: np.ndarray, singular: bool) -> bool:
        for root in self.roots:
            if np.array_equal(root.state > 0, state > 0):
                closeness = 1e-3 if singular and root.singular else 1e-6
                if (singular and not root.isolated) or (abs(root.state - state) <= closeness * state).all():
                    return True
        return False

    def _is_asymptote(self, point: np.ndarray, slack: np.ndarray) -> bool:
        """Gains and losses may merely draw level as a density tends to zero or infinity."""
        if not self.balance(np.exp(point)).any():
            return False
        reaches = np.outer([-1, 1], [5, 20, 60, 130])
        far = self.residual(point[:, None, None] + slack[:, None, None] * reaches)
        level = (np.abs(far) < 1e-3).all(axis=(0, 2))
        return bool(level[0] != level[1])

    def _can_slide(self, point: np.ndarray, slack: np.ndarray) -> bool:
        ends, error = self.descend(point[:, None] + slack[:, None] * [-0.05, 0.05])
        present = np.isfinite(point)
        return bool(((np.abs(ends[present].T - point[present]).max(axis=1) > 0.02) & (error < SOLVED)).any())


def _newton(kinetics: Kinetics, logs: np.ndarray, free: Sequence[float]) -> np.ndarray:
    """Plain Newton steps, which cross the hollows where large gains and losses nearly cancel."""
    state = np.exp(logs)
    with np.errstate(all="ignore"):
        for _ in range(30):
            slopes = kinetics.jacobian(state, *free) * state
            sizes = np.abs(slopes).max(axis=1)
            shares = _least_squares(slopes / sizes[:, None], kinetics.rates(state, *free) / sizes)
            state = state * (1 - shares.clip(-10, 0.9))
        return np.where(state > 0, np.log(state).clip(-WIDEST, WIDEST), -np.inf)


def _least_squares(matrices: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """For each start, along the last axis, the shortest solution that fits best. NaN counts as 0.

    Eliminating for all starts at once is ten times faster than LAPACK on thousands of tiny systems.
    """
    count = len(columns)
    joined = np.concatenate([matrices, columns[:, None]], axis=1)
    joined[~np.isfinite(joined)] = 0
    rows = np.einsum("eik,ejk->ijk", joined[:, :count], joined)
    rows[range(count), range(count)] += 1e-14 * np.trace(rows[:, :count]) + 1e-30
    with np.errstate(all="ignore"):
        for index in range(count):
            pivot = rows[index] / rows[index, index]
            rows -= rows[:, index, None] * pivot
            rows[index] = pivot
    return np.where(np.isfinite(rows[:, count]), rows[:, count], 0)


def _plain_start(kinetics: Kinetics, name: str) -> float:
    """A species' initial density if that is one number, and otherwise 0."""
    model = kinetics.model
    start = model.expand(model.species[name].initial)
    is_plain = start.names <= model.constants.keys() and start.ops.isdisjoint(("random", "habitat"))
    return float(evaluate(start, model.constants)) if is_plain else 0.0


def typical_densities(states: Sequence[np.ndarray], count: int) -> np.ndarray:
    """Each species' greatest density in the states; if it is never present, that of the others."""
    peaks = np.max([np.zeros(count), *states], axis=0)
    return np.where(peaks > 0, peaks, peaks.max() or 1.0)
