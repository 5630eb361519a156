"""Reads a file of observations."""

import re
from collections.abc import Iterator, Mapping
from contextlib import suppress
from datetime import date, timedelta
from decimal import Decimal
from pathlib import Path

import numpy as np

from fem_ecology.analysis.fitting.columns import Columns
from fem_ecology.analysis.fitting.observations import Observations
from fem_ecology.analysis.fitting.visits import Visits, sifted
from fem_ecology.errors import InputError, at, refuse_unknown, suggestion
from fem_ecology.models.sources import Series
from fem_ecology.scenario import dates
from fem_ecology.scenario.parameters import NO_DATA, declared_name
from fem_ecology.scenario.scenario import Scenario
from fem_ecology.scenario.tables import Table
from fem_ecology.scenario.values import real

_ANSWERS = {
    **dict.fromkeys(("yes", "y", "true", "t", "present", "wahr", "vrai"), 1.0),
    **dict.fromkeys(("no", "n", "false", "f", "absent", "falsch", "faux"), 0.0),
}
_SAME_DAY = timedelta(hours=23.9)  # unless t counts hours, or less
_FIRST_YEAR = 1000  # an origin below it is no year

type Origin = date | str | float | None


def read_observations(
    path: str | Path,
    scenario: Scenario,
    columns: Mapping[str, str] | None,
    species: str | None,
    origin: Origin,
    unit: str | None,
    survey_gap: float | None = None,
) -> tuple[Observations, list[str]]:
    """The observations in a file, and notes on what was left out."""
    with at("origin"):
        origin = _year_or_date(origin, unit)
    roles, landscape = Columns(path, columns), scenario.require_landscape()
    kind, axes = roles.kind(scenario.model.species), roles.place_roles(landscape)
    column = roles.require(kind)
    clock = roles.use("t") if kind == "arrival" else roles.require("t")
    absent = roles.use("last_absent") if kind == "arrival" else None
    with at("survey_gap"):
        if survey_gap is not None and kind != "arrival":
            raise InputError(f"it applies to arrivals, and these are observations of {kind}. Leave it out.")
        gap = None if survey_gap is None else real(survey_gap, above=0)
    table, names = _of_species(roles, scenario, species)
    telling = (column, clock, absent) if kind == "arrival" else (column,)
    usable = np.any([table.filled(name) for name in telling if name], axis=0)
    if not usable.any():
        raise InputError(f"{table.path}: the column '{column}' is empty. Fill it in, or choose another.")
    notes = [
        f"Rows with no {kind} are left out: {np.sum(~usable)}, the first on line {table.lines[row]}."
        for row in np.flatnonzero(~usable)[:1]
    ]
    if notes and kind == "arrival":
        notes[0] += " If the species had not yet come there, give the time of the last survey in a column t."
    if (others := len(roles.table.rows) - len(table.rows)) and len(scenario.model.species) == 1:
        latin = roles.used["species"]
        rest = sorted({*roles.table.texts(latin)} - {*table.texts(latin)})
        notes.append(
            f"Rows of species other than '{species}' are left out: {others} ({'; '.join(rest):.200})."
        )
    table = table.only(usable)

    censored = ~table.filled(column)
    if kind == "arrival":
        absences = _times(table, absent, origin, unit)
        found = times = np.where(censored, absences, _times(table, column, origin, unit))
        undated = np.isnan(times)
        times[undated] = _times(table.only(undated), clock, origin, unit)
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
        found,
        np.arange(len(times)),
    )
    _check(observations, scenario.until)
    notes += _other_clocks(scenario, origin, unit)
    if kind != "arrival":
        return observations, notes
    visits = _visits(table, dated, origin, unit) if (dated := clock or absent) else None
    observations, more = sifted(observations, visits, absences if absent else None, gap)
    return observations, notes + more


def read_time(value: date | str | float, origin: Origin, unit: str | None, last: float) -> float:
    """A time t, or a year or a date like the origin. `last` is the t of the last observation."""
    origin, when = _year_or_date(origin, unit), _year_or_date(value)
    if not isinstance(origin, date | str):
        if isinstance(when, date | str):
            raise InputError("a date needs an origin that is a date, and a unit. Or give a number.")
        is_year = origin is not None and min(real(when), origin) >= max(last, _FIRST_YEAR)
        return float(Decimal(str(when)) - Decimal(str(origin))) if is_year else real(when)
    start, length = dates.origin(origin), dates.unit_length(unit)
    if isinstance(when, date | str):
        return (dates.read(str(when), None, start.year) - start) / length
    if (t := real(when)).is_integer() and start.year <= t <= (start + last * length).year:
        raise InputError(f"{t:g} could be a year or a time t. Give a date, such as {t:g}-12-31.")
    return t


def _other_clocks(scenario: Scenario, origin: Origin, unit: str | None) -> Iterator[str]:
    """A dated series has its own idea of when t = 0 is."""

    def clock(origin: Origin, unit: str | None) -> tuple:
        if isinstance(origin, date | str):
            return dates.origin(origin), dates.unit_length(unit)
        return (origin,)

    for name in sorted(scenario.used_parameters()) if origin else ():
        series = scenario.model.parameters[name]
        if isinstance(series, Series) and (own := series.table.get("origin")):
            first, second = clock(origin, unit), clock(own, own_unit := series.table.get("unit"))
            if len(first) == len(second) and first != second:
                yield (
                    f"The series {name} has the origin {own}{f' and the unit {own_unit}' * bool(own_unit)}, "
                    "so the observations are out of step with it. Unless that is meant, give them the same."
                )


def _times(table: Table, column: str | None, origin: Origin, unit: str | None) -> np.ndarray:
    """NaN for an empty cell, or if there is no such column."""
    times = np.full(len(table.rows), np.nan)
    if column and (rows := table.filled(column)).any():
        times[rows] = table.only(rows).times(column, origin, unit)
    return times


def _visits(table: Table, column: str, origin: Origin, unit: str | None) -> Visits:
    """Beside an arrival, a cell that is no time does no harm."""
    is_dated, times = isinstance(origin, date | str), np.full(len(table.rows), np.nan)
    rows = table.legible(column, is_dated)
    with suppress(InputError):
        times[rows] = _times(table.only(rows), column, origin, unit)
    slack = _SAME_DAY / dates.unit_length(unit) if is_dated else 0.0
    return Visits(np.where(table.filled(column), table.texts(column), ""), times, slack * (slack < 1))


def _year_or_date(origin: Origin | np.datetime64, unit: str | None = None) -> Origin:
    """With a unit, a year stands for its first day."""
    if isinstance(origin, np.datetime64):
        return str(origin.astype("datetime64[s]"))
    if re.fullmatch(r"\d{4}(\.0)?", text := str(origin)):
        return float(text) if unit is None else f"{text[:4]}-01-01"
    return origin if origin is None or isinstance(origin, date | str) else real(origin)


def _of_species(roles: Columns, scenario: Scenario, species: str | None) -> tuple[Table, np.ndarray]:
    """The rows that count, and the species of each."""
    table, model, column = roles.table, scenario.model, roles.use("species")
    known = [*model.species]
    cells = table.texts(column) if column else [""] * len(table.rows)
    species = species and _in_any_case(species, known)
    with at("species"):
        if species and column and species not in known and len(known) == 1:  # by its Latin name
            plain = [" ".join(name.casefold().split()) for name in (species, *cells)]
            if not (kept := np.array(plain[1:]) == plain[0]).any():
                refuse_unknown([species], dict.fromkeys(cells), "species")
            return table.only(kept), np.zeros(kept.sum(), int)
        refuse_unknown([species] if species else [], known, "species")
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
            fix = " To fit only some rows, give their name with --species." * (len(known) == 1)
            raise InputError(
                f"{table.place(row, str(column))}: unknown species '{cell}'. {suggestion(cell, known)}{fix}"
            )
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
