"""`patches`: a model without space, well mixed or on a network of patches."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

import fem_ecology
from fem_ecology import errors
from fem_ecology.analysis.drawn import Drawn
from fem_ecology.analysis.theory.course import Course
from fem_ecology.analysis.theory.links import MOST_PATCHES, exchange_rates, read_links
from fem_ecology.analysis.theory.sites import Site, as_scenario
from fem_ecology.analysis.theory.wording import settings
from fem_ecology.errors import InputError, launched_rank, refuse_unknown
from fem_ecology.formatting import aligned
from fem_ecology.models.model import Model
from fem_ecology.results.outputs import checked_folder, write_table
from fem_ecology.scenario.parameters import declared_name
from fem_ecology.scenario.scenario import Scenario
from fem_ecology.scenario.values import real, table

if TYPE_CHECKING:
    import pandas

_ROWS = 1000  # without save_every
_SHOWN = 20
_TABLE, _PICTURE = "patches.csv", "patches.png"


@dataclass(frozen=True, repr=False)
class PatchRun(Drawn):
    """Densities through time in each patch.

    Attributes:
        densities: For each species, an array shaped (time, patch). At an event's time it has happened.
        taken_at: For each patch, the place and habitat that the model or its start turned out to depend on.
    """

    times: np.ndarray
    densities: dict[str, np.ndarray]
    taken_at: list[dict[str, Any]]
    _unexchanged: tuple[str, ...] = ()
    _between_rows: tuple[np.ndarray, dict[str, np.ndarray]] | None = (
        None  # a few rows would draw a false cycle
    )

    @property
    def final(self) -> dict[str, list[float]]:
        """The last density of each species in each patch."""
        return {name: values[-1].tolist() for name, values in self.densities.items()}

    def to_pandas(self) -> pandas.DataFrame:
        """A row for each time and patch; patches are numbered from 1."""
        import pandas

        return pandas.DataFrame(self._rows(), columns=self._columns())

    def _columns(self) -> list[str]:
        return ["t", "patch number" if "patch" in self.densities else "patch", *self.densities]

    def _rows(self) -> list[list[float]]:
        states = np.stack([*self.densities.values()], axis=-1).tolist()
        frames = zip(self.times.tolist(), states, strict=True)
        return [[t, patch, *state] for t, frame in frames for patch, state in enumerate(frame, 1)]

    def to_dict(self) -> dict[str, Any]:
        """What --json prints."""
        densities = {name: values.tolist() for name, values in self.densities.items()}
        return {
            "final": self.final,
            "taken_at": self.taken_at,
            "times": self.times.tolist(),
            "densities": densities,
        }

    def __repr__(self) -> str:
        count, rows = len(self.taken_at), [["patch", "species", "start", "end", "least", "greatest"]]
        for patch in range(min(count, _SHOWN)):
            for name, values in self.densities.items():
                figures = values[0, patch], values[-1, patch], values[:, patch].min(), values[:, patch].max()
                rows.append([str(patch + 1), name, *(f"{value:.7g}" for value in figures)])
        heading = "One well-mixed patch" if count == 1 else f"{count} patches"
        lines = [f"{heading}, t = 0 to {self.times[-1]:g}", *aligned(rows)]
        lines += [f"  and {count - _SHOWN} more"] * (count > _SHOWN)
        lines.append(f"Least and greatest are of the {len(self.times):,} saved times (see save_every)")
        if still := self._unexchanged:
            lines.append(f"Not exchanged: {', '.join(still)} (give a rate with --exchange {still[0]}=RATE)")
        places = dict.fromkeys(settings(place) for place in self.taken_at[:_SHOWN] if place)
        lines += [f"Taken at {'; '.join(places)} (choose with --at, --habitats)"] * bool(places)
        return "\n".join(lines)


def patches(
    scenario: Scenario | Model | str | Path,
    out: str | Path | None = None,
    *,
    initial: Mapping[str, Any] | None = None,
    parameters: Mapping[str, Any] | None = None,
    exchange: float | Mapping[str, float] | None = None,
    links: Any = "all",
    at: Sequence[Any] = (),
    habitats: Sequence[str] = (),
    until: float | None = None,
    overwrite: bool = False,
) -> PatchRun:
    """Run a model as ordinary differential equations, in one patch or in several that exchange individuals.

    A list has one value for each patch, and so says how many there are.

    Args:
        scenario: A scenario, its file or name, or a model. Its events happen in every patch.
        out: A folder for patches.csv and patches.png.
        initial: For some species, a density or a list. The others start as the scenario has them.
        parameters: For some parameters, a number or a list.
        exchange: The rate at which each individual that can move takes each link, or one for each species.
        links: `"all"`, `"chain"`, `"ring"`, a matrix whose entry (i, j) multiplies the rate from i to j, or
            a CSV file with columns `from`, `to` and perhaps `weight`.
        at: The place of each patch, for whatever depends on it. By default the middle of the landscape.
        habitats: The habitat of each patch. By default that of its place.
        until: The end, if not the scenario's.
        overwrite: Whether those files may be replaced.
    """
    folder = None if out is None or launched_rank() else checked_folder(out, (_TABLE, _PICTURE), overwrite)
    scenario = as_scenario(scenario)
    scenario = scenario if until is None else scenario.set({"until": until})
    model, end = scenario.model, scenario.require_until()
    starts = _lists("initial", initial, model, [*model.species], least=0)
    changed = _lists("parameters", parameters, model, sorted(scenario.used_parameters()))
    with errors.at("links"):
        links = read_links(links)
    habitats = [habitats] if isinstance(habitats, str) else habitats
    matrix = () if isinstance(links, str) else links
    count = _count({**starts, **changed, "at": at, "habitats": habitats, "links": matrix})
    with errors.at("exchange"):
        rates = exchange_rates(exchange, links, model, changed, count)
    if scenario.start and starts.keys() != model.species.keys():
        raise InputError(
            f"{scenario.origin}: start: patches cannot start from a run. Give --initial for each species."
        )

    sites = [Site(scenario, _entry(at, patch), _entry(habitats, patch)) for patch in range(count)]
    course = Course(scenario, sites, starts, changed, rates)
    close = np.linspace(0, end, _ROWS + 1)
    saved = scenario.save_times() if scenario.save_every else close
    times, states = course.run(np.union1d(saved, close))
    courses = dict(zip(model.species, states.transpose(1, 0, 2), strict=True))
    rows = np.isin(times, [*saved, *(event.at for event in scenario.events)])
    densities = {name: values[rows] for name, values in courses.items()}
    still = (name for name, own in zip(model.species, rates, strict=True) if rates.any() and not own.any())
    run = PatchRun(times[rows], densities, course.taken_at, tuple(still), (times, courses))
    if folder:
        write_table(folder / _TABLE, [run._columns(), *run._rows()])
        fem_ecology.plot(run, folder / _PICTURE)
    return run


def _lists(
    key: str, given: Any, model: Model, known: list[str], least: float | None = None
) -> dict[str, np.ndarray]:
    lists = {}
    with errors.at(key):
        for spelled, values in table({} if given is None else given, '{"u": [1, 0]}').items():
            refuse_unknown([name := declared_name(model, spelled)], known, "name")
            with errors.at(name):
                several = isinstance(values, list | tuple | np.ndarray) and len(values)
                listed = values if several else [values]
                lists[name] = np.array([real(value, least=least) for value in listed])
    return lists


def _count(lists: Mapping[str, Any]) -> int:
    lengths = {name: len(values) for name, values in lists.items() if len(values) > 1}
    if len({*lengths.values()}) > 1:
        found = ", ".join(f"{name} has {length}" for name, length in lengths.items())
        raise InputError(
            f"the lists disagree on the number of patches: {found}. Give one value, or one for each."
        )
    if (count := max(lengths.values(), default=1)) > MOST_PATCHES:
        raise InputError(f"{count} patches are over the limit of {MOST_PATCHES}. Use a landscape and `run`.")
    return count


def _entry(values: Sequence[Any], patch: int) -> Any:
    return values[patch % len(values)] if len(values) else None
