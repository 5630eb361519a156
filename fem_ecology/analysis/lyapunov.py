"""`lyapunov`: how fast two nearly equal runs part.

The two are solved as one model with every species doubled. They thus share each time step, and the error of
the steps, which is far greater than the gap between them, cancels.
"""

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from fem_ecology.analysis.drawn import Drawn
from fem_ecology.collective import collective
from fem_ecology.errors import InputError, at
from fem_ecology.fem.partition import Floats
from fem_ecology.fem.space import Space
from fem_ecology.models.expression import Expr, substitute, symbol
from fem_ecology.models.model import Model
from fem_ecology.parallel import all_or_abort, on_root, together, world
from fem_ecology.progress import Progress
from fem_ecology.results.result import Result
from fem_ecology.scenario.events import Event
from fem_ecology.scenario.files import load
from fem_ecology.scenario.resolution import RUNS
from fem_ecology.scenario.scenario import Scenario
from fem_ecology.scenario.values import real
from fem_ecology.solve.integrator import Integrator, wants_one_band
from fem_ecology.start import initial_state, start_warnings

_GAP = 1e-7  # as a share of each species: far above rounding, and far below where nonlinear terms count
_TURN = 0.1  # the most that the gap should change in one step; the solver's error control cannot see it
_BLOCKS = 10
_LOOKS = 200  # for species that have arrived
_STUDENT = 2.262  # the 97.5% point for 9 degrees of freedom
_EMPTY = 1e-100  # squares of densities much below this underflow
_KEPT = 1000
_SPELLS = 20  # in each of which a species may be seen to have levelled off
_FAR_BELOW = 1e-3
_LATE = 0.9  # of the run: a disturbance after that has no time to settle
_DYING = 1e-10  # of its size: below this a population declines at its final rate
_GONE = 1e-60  # of its size: what is left of a population that has vanished is no arrival
_VANISHED = "Every species had vanished"


@dataclass(frozen=True, repr=False)
class Lyapunov(Drawn):
    """The largest Lyapunov exponent of a run.

    Attributes:
        exponent: The mean rate at which a small disturbance grows.
        uncertainty: Half the width of its 95% interval, from the scatter of `blocks`.
        between: The times between which the mean was taken.
        blocks: The rate in each tenth of that span. A trend in them means that the run had not settled.
        times: Times from 0 to the end.
        growth: The logarithm of the disturbance's growth up to each of them.
        notes: The warnings that `run` would give, and why `between` is not as asked.
    """

    exponent: float
    uncertainty: float
    between: tuple[float, float]
    blocks: list[float]
    times: list[float]
    growth: list[float]
    notes: tuple[str, ...]

    @property
    def sign(self) -> int:
        """1 or -1, or 0 if zero lies within the uncertainty."""
        return int(np.sign(self.exponent)) if abs(self.exponent) > self.uncertainty else 0

    def to_dict(self) -> dict[str, Any]:
        """What --json prints."""
        return {"sign": self.sign, **vars(self)}

    def __repr__(self) -> str:
        meaning = {
            1: "Positive: small differences grow. If the run has settled, that is chaos.",
            0: "Not to be told from zero, as for a cycle or a travelling wave. A longer run narrows it.",
            -1: "Negative: small differences die away.",
        }[self.sign]
        figure = f"Largest Lyapunov exponent {self.exponent:.4g} ± {self.uncertainty:.2g}"
        lines = [figure + ", from t = {:g} to {:g}".format(*self.between), meaning, *self.notes]
        return "\n".join(sorted(lines, key=lambda line: not line.startswith(_VANISHED)))


@collective
def lyapunov(
    scenario: Scenario | Result | str | Path, *, transient: float | None = None, progress: bool = True
) -> Lyapunov:
    """The largest Lyapunov exponent, with its uncertainty. Under `mpirun`, call it on every rank.

    It costs two to three times the run itself, and writes nothing. Densities are disturbed in proportion,
    so a species that is absent stays absent.

    Args:
        scenario: A scenario, its file or name, or an earlier run, which is then solved again.
        transient: The time to leave out while the run settles. By default a quarter of `until`.
        progress: Whether to show progress on standard error.
    """
    with all_or_abort(world):
        with together(world):
            scenario = load(scenario._folder if isinstance(scenario, Result) else scenario)
            end, landscape = scenario.require_until(), scenario.require_landscape()
            with at("transient"):
                begin = end / 4 if transient is None else real(transient, least=0)
                if begin >= end:
                    raise InputError(f"it leaves no time before until = {end:g}. Lower it, or raise until.")
        with at(scenario.origin):
            pair = _Pair(scenario, Space(landscape, one_band=wants_one_band(scenario)))
            course = []
            with Progress("Following two runs", end, enabled=progress) as bar:
                for t, growth in pair.follow():
                    course.append((t, growth))
                    bar.update(t)
            warnings = pair.warnings()
    times, growths = np.transpose(course)
    notes, arrival = [], pair.arrival
    if pair.dying_since is not None:
        since, end = pair.dying_since, float(times[-1])
        if np.count_nonzero(times > since) < _BLOCKS:
            raise InputError(
                f"every species is gone at about t = {end:g}, all at once, so there is no exponent. "
                "For that of the time before, lower until."
            )
        begin = (since + end) / 2
        notes.append(f"{_VANISHED} after t = {end:g}. The exponent is the rate of that last decline.")
    elif begin < arrival or (transient is None and arrival > 2 * end / _LOOKS):
        if arrival > _LATE * end:
            raise InputError(f"until: {pair.cause} about t = {arrival:g}, too late to settle. Raise it.")
        begin = arrival + (end - arrival) / 4
        notes.append(f"{pair.cause.capitalize()} about t = {arrival:g}, so the mean starts after that.")
    return _summarise(times, growths, begin, end, (*notes, *warnings))


def _summarise(times: Floats, growth: Floats, begin: float, end: float, notes: tuple[str, ...]) -> Lyapunov:
    edges, kept = np.linspace(begin, end, _BLOCKS + 1), np.linspace(0, end, _KEPT + 1)
    blocks = np.diff(np.interp(edges, times, growth)) / np.diff(edges)
    return Lyapunov(
        exponent=float(blocks.mean()),
        uncertainty=float(_STUDENT * blocks.std(ddof=1) / math.sqrt(_BLOCKS)),
        between=(begin, end),
        blocks=blocks.tolist(),
        times=kept.tolist(),
        growth=np.interp(kept, times, growth).tolist(),
        notes=notes,
    )


class _Pair:
    """A run and its slightly disturbed twin. All methods are collective."""

    def __init__(self, scenario: Scenario, space: Space) -> None:
        self._space, self._count = space, len(scenario.model.species)
        single = Integrator(scenario, space)  # refuses bad input under the names that the user gave
        survey = single.equations.coefficients.survey(RUNS)
        self._notes = on_root(space.comm, lambda: start_warnings(scenario, space.mesh, survey))
        self._sizes = _Sizes(self._count, scenario.require_until() / _SPELLS)
        self._waiting, self._end = np.ones(self._count, bool), scenario.require_until()
        self.arrival, self.cause = 0.0, ""  # of the latest disturbance
        self.dying_since: float | None = None
        self._names, self._overridden = [*scenario.model.species], set[str]()
        # One at the very end changes nothing that is measured.
        self._events = tuple(event for event in scenario.events if event.at < self._end)
        state = initial_state(scenario, space)
        both = _doubled(replace(scenario, events=self._events))
        self._integrator = Integrator(both, space).start(np.vstack([state, state]))

    def follow(self) -> Iterator[tuple[float, float]]:
        """Times, and the logarithm of the gap's growth until each. Stops early if nothing is left."""
        integrator, end, growth = self._integrator, self._end, 0.0
        if (gap := self._fresh_gap()) is None:
            raise InputError("there is no population to disturb. Give a species an `initial` density.")
        looked, thrived, stride = integrator.t, integrator.t, 1e-6 * end
        yield integrator.t, growth
        while integrator.t < end:
            before, is_first = gap, integrator.t == self.arrival
            upcoming = [event.at for event in self._events if event.at > integrator.t]
            integrator.advance(min(integrator.t + stride, end, *upcoming))
            (state, gap), t = self._state_and_gap(), integrator.t
            highest = self._space.maxima(state)
            self._sizes.update(t, highest)
            # Both gaps are measured by the same sizes, so that a change in those is not taken for growth.
            size_before, size, wanted = self._norm(before), self._norm(gap), _GAP * self._norm(state)
            if self._is_erased(gap) or min(size_before, size, wanted) < _EMPTY:
                if is_first and t not in upcoming:
                    raise InputError("a disturbance vanishes at once. Check the start and the fixed values.")
                if (gap := self._fresh_gap()) is None:
                    self.dying_since = thrived
                    return
                yield t, growth
                looked, thrived, stride = integrator.t, integrator.t, 1e-6 * end
                yield integrator.t, growth
                continue
            growth += math.log(size / size_before)
            thrived = t if (highest > _DYING * self._sizes.each).any() else thrived
            yield t, growth
            turn = self._norm(gap - before) / size_before
            stride = float(
                np.clip(stride * np.clip(_TURN / max(turn, 1e-9), 0.5, 2), 1e-9 * end, end / _LOOKS)
            )
            if not 0.1 < size / wanted < 10:
                gap = self._place_twin(gap * (wanted / size))
            if self._waiting.any() and looked + end / _LOOKS <= t < end:
                looked, gap = t, self._with_newcomers(gap, "the last species arrived at")

    def warnings(self) -> list[str]:
        """What `run` would warn of, without the repeats for the twins."""
        twins = re.compile(rf"\b({'|'.join(self._integrator.equations.names[self._count :])})\b")
        own = [message for message in self._integrator.warnings() if not twins.search(message)]
        overridden = [
            f"An event near the end may set {name} whatever its density, so only the other species count."
            for name in sorted(self._overridden)
        ]
        return [*overridden, *self._notes, *own]

    def _is_erased(self, gap: Floats) -> bool:
        """Whether an event has just made a species equal in both runs, with time left to start afresh.

        One that is reset right up to the end does forget its past: that is part of the answer.
        """
        t, late = self._integrator.t, _LATE * self._end
        if not (
            changed := {name: to for event in self._events if event.at == t for name, to in event.set.items()}
        ):
            return False
        equal = (self._space.maxima(np.abs(gap)) == 0) & ~self._waiting
        erased = changed.keys() & {name for name, same in zip(self._names, equal, strict=True) if same}
        model = self._integrator.scenario.model
        settings = (pair for event in self._events if event.at > late for pair in event.set.items())
        reset = {
            name
            for name, value in settings
            if t > late or value == changed.get(name) or name not in model.expand(value).names
        }
        self._overridden |= erased & reset
        return bool(erased - reset)

    def _fresh_gap(self) -> Floats | None:
        """Disturb all species anew. An empty land waits for arrivals; None if there are none."""
        now, self._waiting = self._integrator.t, np.ones(self._count, bool)
        looks = np.linspace(0, self._end, _LOOKS, endpoint=False)
        for t in [now, *looks[looks > now].tolist()]:
            self._integrator.advance(t)
            cause = "a disturbance was erased at" if t == now else "there was no population until"
            gap = self._with_newcomers(self._place_twin(np.zeros((self._count, self._space.n_owned))), cause)
            if not self._waiting.all():
                return gap
        return None

    def _with_newcomers(self, gap: Floats, cause: str) -> Floats:
        """Disturb the species that have just arrived, which nothing else may. Ranks make no difference."""
        integrator, (state, _) = self._integrator, self._state_and_gap()
        free = state * integrator.equations.free[: self._count]
        least = np.maximum(_EMPTY / _GAP, _GONE * self._sizes.each)
        if not (new := self._waiting & (self._space.maxima(free) > least)).any():
            return gap
        self._waiting, self.arrival, self.cause = self._waiting & ~new, integrator.t, cause
        self._sizes.update(integrator.t, self._space.maxima(state))
        random, nodes = np.random.default_rng(integrator.scenario.seed), self._space.mesh.points
        noise = np.array([random.random(len(nodes))[self._space.part.owned] for _ in state])
        return self._place_twin(gap + _GAP * state * noise * new[:, None])

    def _place_twin(self, gap: Floats) -> Floats:
        """Returns the gap as it turned out: densities stay positive, and fixed values fixed."""
        state, _ = self._state_and_gap()
        if self._norm(np.minimum(state + gap, 0)) > self._norm(np.minimum(state - gap, 0)):
            gap = -gap
        self._integrator.state = np.vstack([state, np.maximum(state + gap, 0)])
        return self._state_and_gap()[1]

    def _state_and_gap(self) -> tuple[Floats, Floats]:
        both = self._integrator.state
        return both[: self._count], both[self._count :] - both[: self._count]

    def _norm(self, rows: Floats) -> float:
        return math.sqrt(self._space.integrals((rows / self._sizes.each[:, None]) ** 2).sum())


class _Sizes:
    """The density against which each species' gap is measured: its peak, unless it has settled far lower.

    Its present density would not do. Against that, the gap of a species that is dying out never shrinks.
    """

    def __init__(self, count: int, spell: float) -> None:
        self.each = np.full(count, _EMPTY)
        self._spell, self._due = spell, spell
        self._earlier, self._lately = np.zeros(count), np.zeros(count)

    def update(self, t: float, highest: Floats) -> None:
        self.each, self._lately = np.maximum(self.each, highest), np.maximum(self._lately, highest)
        if t >= self._due:
            level = (self._lately > _EMPTY) & (np.abs(self._lately - self._earlier) < 0.1 * self._lately)
            self.each = np.where(level & (self._lately < _FAR_BELOW * self.each), self._lately, self.each)
            self._earlier, self._lately, self._due = self._lately, np.zeros(len(highest)), t + self._spell


def _doubled(scenario: Scenario) -> Scenario:
    """The scenario with a twin of each species, and of each parameter that depends on one."""
    model = scenario.model
    stages = [model, *(scenario.model_at(event.at) for event in scenario.events)]
    living = [
        name
        for name in model.parameters
        if any(not stage.expand(symbol(name)).names.isdisjoint(model.species) for stage in stages)
    ]
    stem = "twin"
    while any(name.startswith(stem) for name in (*model.species, *model.parameters)):
        stem += "_"
    twins = {name: f"{stem}{number}" for number, name in enumerate([*model.species, *living])}

    def of_twin(expr: Any) -> Any:
        symbols = {name: symbol(twin) for name, twin in twins.items()}
        return substitute(expr, symbols) if isinstance(expr, Expr) else expr

    def with_twins(values: Any) -> dict[str, Any]:
        return {**values, **{twins[name]: of_twin(value) for name, value in values.items() if name in twins}}

    species = dict(model.species)
    for name, one in model.species.items():
        taxis = {twins.get(target, target): strength for target, strength in one.taxis.items()}
        species[twins[name]] = one.replace(taxis=taxis).map(of_twin)
    for event in scenario.events:
        if any("random" in value.ops for value in event.set.values()):
            raise InputError(
                f"the event at t = {event.at:g} uses random(), which the two runs cannot share. "
                "Run past it, and give that run as `start`."
            )
    return replace(
        scenario,
        model=Model(species, with_twins(model.parameters)),
        events=tuple(Event(event.at, with_twins(event.set)) for event in scenario.events),
        solver=replace(scenario.solver, skip_resting=False),
        start=None,
    )
