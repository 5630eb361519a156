"""A file of observations: where, when, and what was found."""

import re
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, fields
from datetime import date
from pathlib import Path

import numpy as np

from fem_ecology.analysis.fitting.columns import Columns
from fem_ecology.errors import InputError, at, refuse_unknown
from fem_ecology.scenario.parameters import NO_DATA, declared_name
from fem_ecology.scenario.scenario import Scenario
from fem_ecology.scenario.tables import Table
from fem_ecology.scenario.values import real

_ANSWERS = {
    **dict.fromkeys(("yes", "y", "true", "t", "present", "wahr", "vrai"), 1.0),
    **dict.fromkeys(("no", "n", "false", "f", "absent", "falsch", "faux"), 0.0),
}
_COARSE = 0.02  # of the time to the last arrival

type Origin = date | str | float | None


@dataclass(frozen=True)
class Observations:
    """The usable rows of a file, in the model's coordinates and time.

    Attributes:
        columns: The header that was read for each role.
        degrees: The longitudes and latitudes that `places` came from, if they did.
        species: Indices into the model's species.
        censored: For arrivals, where the value is only a time at which the species had not yet come.
    """

    path: Path
    kind: str
    columns: dict[str, str]
    lines: np.ndarray
    places: np.ndarray
    degrees: np.ndarray | None
    times: np.ndarray
    species: np.ndarray
    values: np.ndarray
    effort: np.ndarray
    censored: np.ndarray

    def __len__(self) -> int:
        return len(self.lines)

    def only(self, kept: np.ndarray) -> "Observations":
        """Some of the rows."""
        parts = (getattr(self, key.name) for key in fields(self))
        return Observations(*(part[kept] if isinstance(part, np.ndarray) else part for part in parts))

    def refuse(self, wrong: np.ndarray, shown: np.ndarray, complaint: str) -> None:
        """Raise for the first wrong row. `complaint` has a place for its entry in `shown`."""
        for row in np.flatnonzero(wrong)[:1]:
            raise InputError(f"{self.path}, line {self.lines[row]}: {complaint.format(f'{shown[row]:.10g}')}")


def read_observations(
    path: str | Path,
    scenario: Scenario,
    columns: Mapping[str, str] | None,
    species: str | None,
    origin: Origin,
    unit: str | None,
) -> tuple[Observations, list[str]]:
    """The observations in a file, and notes on what was left out."""
    with at("origin"):
        origin = _year_or_date(origin)
    roles, landscape = Columns(path, columns), scenario.require_landscape()
    kind, axes = roles.kind(scenario.model.species), roles.place_roles(landscape)
    column = roles.require(kind)
    clock = roles.use("t") if kind == "arrival" else roles.require("t")
    table, names = _of_species(roles, scenario, species)
    usable = table.filled(column) | (table.filled(clock) if kind == "arrival" and clock else False)
    if not usable.any():
        raise InputError(f"{table.path}: the column '{column}' is empty. Fill it in, or choose another.")
    notes = [
        f"Rows with no {kind} are left out: {np.sum(~usable)}, the first on line {table.lines[row]}."
        for row in np.flatnonzero(~usable)[:1]
    ]
    if notes and kind == "arrival":
        notes[0] += " If the species had not yet come there, give the time of the last survey in a column t."
    table = table.only(usable)

    censored = ~table.filled(column)
    if kind == "arrival":
        found = times = np.empty(len(censored))
        for rows, name in ((~censored, column), (censored, clock)):
            if rows.any():
                times[rows] = table.only(rows).times(str(name), origin, unit)
    else:
        times = table.times(str(clock), origin, unit)
        found = _answers(table, column) if kind == "presence" else table.numbers(column)
    places, degrees = np.column_stack([table.numbers(roles.require(axis)) for axis in axes]), None
    if landscape.projection and axes[0] == "lon":
        with at(table.path):
            places, degrees = np.column_stack(landscape.projection.from_lonlat(*places.T)), places
    searched = roles.use("effort") if kind in ("count", "presence") else None
    effort = table.numbers(searched) if searched else np.ones(len(times))
    observations = Observations(
        table.path,
        kind,
        roles.used,
        np.array(table.lines),
        places,
        degrees,
        times,
        names[usable],
        found,
        effort,
        censored,
    )
    _check(observations, scenario.until)
    visits = np.where(table.filled(clock), table.texts(clock), "") if kind == "arrival" and clock else None
    if visits is not None and not (kept := _one_a_site(observations, visits)).all():
        notes.append(
            f"Repeated visits are left out: {np.sum(~kept)} rows. A place counts once, by its first arrival "
            "or else its last visit, so traps side by side need places of their own."
        )
        observations = observations.only(kept)
    elif visits is not None and (revisited := _revisited(observations, visits)):
        notes.append(
            f"Places with rows of several times: {revisited}. Each row counts, as of traps side by side. If "
            "they are visits to one site, keep only its first arrival, or else its last visit."
        )
    if kind == "arrival" and (gap := _between_surveys(observations)):
        notes.append(
            f"The arrivals share times that lie {gap:.3g} apart, and are taken as exact. If each is the "
            "first survey that found the species, it came earlier, and that biases the fit. Give the middle "
            "of the span in which it came, unless you have, or give the surveys as presences."
        )
    return observations, notes


def _between_surveys(data: Observations) -> float:
    """The usual gap between the times of arrival, if these are coarse and many places share them. Or 0."""
    arrived = ~data.censored
    times, places = np.unique(data.times[arrived]), np.unique(data.places[arrived], axis=0)
    long = (gaps := np.diff(times))[gaps > _COARSE * times[-1]]  # a survey may take some days
    is_coarse = 0 < len(long) < len(places) / 2 and long.sum() > 0.95 * gaps.sum()
    return float(np.median(long)) if is_coarse else 0.0


def _year_or_date(origin: Origin | np.datetime64) -> Origin:
    if isinstance(origin, np.datetime64):
        return str(origin.astype("datetime64[s]"))
    if isinstance(origin, str) and re.fullmatch(r"\d{4}", origin):
        return float(origin)
    return origin if origin is None or isinstance(origin, date | str) else real(origin)


def _one_a_site(data: Observations, visits: np.ndarray) -> np.ndarray:
    """Which rows to keep. In a log of visits, a place has one arrival however often it was searched.

    A log shows a place empty before its arrival, or repeats that arrival. Traps side by side do neither.
    """
    sites, kept = defaultdict(list), np.zeros(len(data), bool)
    for row, site in enumerate(np.column_stack([data.places, data.species]).tolist()):
        sites[tuple(site)].append(row)
    logged = []
    for rows in map(np.array, sites.values()):
        times, empty = data.times[rows], data.censored[rows]
        kept[rows[times.argmax() if empty.all() else np.where(empty, np.inf, times).argmin()]] = True
        if len(rows) > 1 and not empty.all():
            repeats = not np.ptp(times[~empty]) and len({*visits[rows[~empty]]} - {""}) > 1
            logged.append(repeats or (times[empty] < times[~empty].min()).any())
    return kept | (sum(logged) <= len(logged) / 3)


def _revisited(data: Observations, visits: np.ndarray) -> int:
    """How many places were searched at more than one time."""
    times = defaultdict(set)
    for site, visit in zip(np.column_stack([data.places, data.species]).tolist(), visits, strict=True):
        times[tuple(site)].add(visit)
    return sum(len(one - {""}) > 1 for one in times.values())


def _of_species(roles: Columns, scenario: Scenario, species: str | None) -> tuple[Table, np.ndarray]:
    """The rows that count, and the species of each."""
    table, model, column = roles.table, scenario.model, roles.use("species")
    known = [*model.species]
    with at("species"):
        refuse_unknown([species] if species else [], known, "species")
    cells = table.texts(column) if column else [""] * len(table.rows)
    spelled = {cell: _in_any_case(declared_name(model, cell), known) for cell in {*cells}}
    only = species or (known[0] if len(known) == 1 else None)
    if len(spelled) == 1 and spelled[cells[0]] not in known:  # no column, or one that holds a Latin name
        if only is None:
            raise InputError(
                f"{table.path}: say which species was observed, with --species or in a column 'species'. "
                f"Choose from: {', '.join(known)}."
            )
        return table, np.full(len(cells), known.index(only))
    for row, cell in enumerate(cells):
        if spelled[cell] not in known:
            with at(table.place(row, str(column))):
                refuse_unknown([cell], known, "species")
    indices = np.array([known.index(spelled[cell]) for cell in cells])
    kept = indices == known.index(species) if species else indices >= 0
    if not kept.any():
        raise InputError(f"{table.path}: no row is of the species '{species}'. Choose another.")
    return table.only(kept), indices[kept]


def _in_any_case(name: str, known: list[str]) -> str:
    """Letter case decides only between species such as N and n."""
    alike = [one for one in known if one.casefold() == name.casefold()]
    return alike[0] if len(alike) == 1 else name


def _answers(table: Table, column: str) -> np.ndarray:
    found = np.array([_ANSWERS.get(cell.casefold(), np.nan) for cell in table.texts(column)])
    if (numeric := np.isnan(found)).any():
        found[numeric] = table.only(numeric).numbers(column)
    return found


def _check(data: Observations, until: float | None) -> None:
    found, times = data.values, data.times
    data.refuse(np.isin(found, NO_DATA), found, "{} usually marks a gap. Leave the cell empty.")
    data.refuse(times < 0, times, "t = {} is before the run begins. Check --origin, or delete the row.")
    if until is not None:
        fix = "Raise `until`, or say with --origin which year or date is t = 0."
        data.refuse(times > until * (1 + 1e-9), times, f"t = {{}} is after the run ends, at {until:g}. {fix}")
    data.refuse(data.effort <= 0, data.effort, "the effort is {}. Give one above zero, or delete the row.")
    if data.kind == "count":
        wrong = (found < 0) | (found % 1 > 0)
        data.refuse(wrong, found, "{} is not a count. Give whole numbers, or call the column density.")
    if data.kind == "presence":
        data.refuse(
            ~np.isin(found, (0, 1)), found, "{} is not a presence. Give 1 or 0, or call the column count."
        )
    if data.censored.all():
        raise InputError(f"{data.path}: the species has arrived nowhere, so there is nothing to fit.")
