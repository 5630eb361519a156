"""`patches`: a model without space, well mixed or on a network of patches."""

from __future__ import annotations

import csv
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

import fem_ecology
from fem_ecology import errors
from fem_ecology.analysis.theory.course import Course
from fem_ecology.analysis.theory.links import MOST_PATCHES, exchange_rates, read_links
from fem_ecology.analysis.theory.sites import Site, as_scenario
from fem_ecology.analysis.theory.wording import settings
from fem_ecology.errors import InputError, refuse_unknown
from fem_ecology.models.model import Model
from fem_ecology.scenario.parameters import declared_name
from fem_ecology.scenario.scenario import Scenario
from fem_ecology.scenario.values import real, table

if TYPE_CHECKING:
    import pandas

ROWS = 1000  # without save_every


@dataclass(frozen=True, repr=False)
class PatchRun:
    """Densities through time in each patch.

    Attributes:
        densities: For each species, an array shaped (time, patch). At an event's time it has happened.
        taken_at: For each patch, the place and habitat that the model or its start turned out to depend on.
    """

    times: np.ndarray
    densities: dict[str, np.ndarray]
    taken_at: list[dict[str, Any]]

    @property
    def final(self) -> dict[str, list[float]]:
        """The last density of each species in each patch."""
        return {name: values[-1].tolist() for name, values in self.densities.items()}

    def to_pandas(self) -> pandas.DataFrame:
        """A row for each time and patch; patches are numbered from 1."""
        import pandas

        return pandas.DataFrame(self._rows(), columns=self._columns())

    def to_csv(self, path: str | Path) -> None:
        """Write that table."""
        with Path(path).open("w", newline="", encoding="utf-8") as file:
            csv.writer(file).writerows([self._columns(), *self._rows()])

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
        count = len(self.taken_at)
        lines = [
            f"{'One well-mixed patch' if count == 1 else f'{count} patches'}, t = 0 to {self.times[-1]:g}"
        ]
        width = max(7, *map(len, self.densities))
        lines.append(
            f"  patch  {'species':<{width}}"
            + "".join(f"{h:>15}" for h in ("start", "end", "least", "greatest"))
        )
        for patch in range(min(count, 20)):
            for name, values in self.densities.items():
                figures = values[0, patch], values[-1, patch], values[:, patch].min(), values[:, patch].max()
                lines.append(
                    f"  {patch + 1:>5}  {name:<{width}}" + "".join(f"{value:>15.7g}" for value in figures)
                )
        lines += [f"  and {count - 20} more"] * (count > 20)
        places = dict.fromkeys(settings(place) for place in self.taken_at[:20] if place)
        lines += [f"Taken at {'; '.join(places)} (choose with --at, --habitats)"] * bool(places)
        return "\n".join(lines)

    def _repr_png_(self) -> bytes:
        return fem_ecology.plot(self)._repr_png_()


def patches(
    scenario: Scenario | Model | str | Path,
    *,
    initial: Mapping[str, Any] | None = None,
    parameters: Mapping[str, Any] | None = None,
    exchange: float | Mapping[str, float] | None = None,
    links: Any = "all",
    at: Sequence[Any] = (),
    habitats: Sequence[str] = (),
    until: float | None = None,
) -> PatchRun:
    """Run a model as ordinary differential equations, in one patch or in several that exchange individuals.

    A list has one value for each patch, and so says how many there are.

    Args:
        scenario: A scenario, its file or name, or a model. Its events happen in every patch.
        initial: For some species, a density or a list. The others start as the scenario has them.
        parameters: For some parameters, a number or a list.
        exchange: The rate at which each individual moves along each link, or one for each species that moves.
        links: `"all"`, `"chain"`, `"ring"`, a matrix whose entry (i, j) multiplies the rate from i to j, or
            a CSV file with columns `from`, `to` and perhaps `weight`.
        at: The place of each patch, for whatever depends on it. By default the middle of the landscape.
        habitats: The habitat of each patch. By default that of its place.
        until: The end, if not the scenario's.
    """
    scenario = as_scenario(scenario)
    scenario = scenario if until is None else scenario.set({"until": until})
    model, end = scenario.model, scenario.require_until()
    starts = _lists("initial", initial, model, [*model.species], least=0)
    changed = _lists("parameters", parameters, model, sorted(scenario.used_parameters()))
    with errors.at("links"):
        links = read_links(links)
    habitats = [habitats] if isinstance(habitats, str) else habitats
    count = _count(
        {
            **starts,
            **changed,
            "at": at,
            "habitats": habitats,
            "links": () if isinstance(links, str) else links,
        }
    )
    with errors.at("exchange"):
        rates = exchange_rates(exchange, links, [*model.species], count)
    if scenario.start and starts.keys() != model.species.keys():
        raise InputError(
            f"{scenario.origin}: start: patches cannot start from a run. Give --initial for each species."
        )

    sites = [Site(scenario, _entry(at, patch), _entry(habitats, patch)) for patch in range(count)]
    course = Course(scenario, sites, starts, changed, rates)
    saved = scenario.save_times() if scenario.save_every else np.linspace(0, end, ROWS + 1)
    times, states = course.run(saved)
    return PatchRun(times, dict(zip(model.species, states.transpose(1, 0, 2), strict=True)), course.taken_at)


def _lists(
    key: str, given: Any, model: Model, known: list[str], least: float | None = None
) -> dict[str, np.ndarray]:
    lists = {}
    with errors.at(key):
        for spelled, values in table({} if given is None else given, '{"u": [1, 0]}').items():
            refuse_unknown([name := declared_name(model, spelled)], known, "name")
            with errors.at(name):
                several = isinstance(values, list | tuple | np.ndarray) and len(values)
                lists[name] = np.array(
                    [real(value, least=least) for value in (values if several else [values])]
                )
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
