"""Which column of an observations file plays which part."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from pathlib import Path

import numpy as np

from fem_ecology.errors import InputError, at, refuse_unknown
from fem_ecology.landscape.landscape import Landscape
from fem_ecology.scenario import dates, values
from fem_ecology.scenario.parameters import TIME_NAMES
from fem_ecology.scenario.tables import Table, read_table

KINDS = ("density", "count", "presence", "arrival")
_HEADERS = {
    "x": ("x", "easting"),
    "y": ("y", "northing"),
    "lon": ("lon", "long", "lng", "longitude", "decimal longitude"),
    "lat": ("lat", "latitude", "decimal latitude"),
    "t": (*TIME_NAMES, "yr", "event date"),
    "density": ("density",),
    "count": ("count", "counts", "individual count"),
    "presence": ("presence", "present", "occurrence status"),
    "arrival": ("arrival", "first arrival", "arrival time", "first present"),
    "last_absent": ("last absent", "last absence"),
    "effort": ("effort",),
    "species": ("species",),
}
_DATES, _DATE_PARTS = ("date", "event date"), ("year", "month", "day")
_YEARS, _JOINED = ("year", "yr"), "year+month+day"


class Columns:
    """A file's table, and the header of each role. `chosen` settles what the usual headers do not."""

    def __init__(self, path: str | Path, chosen: Mapping[str, str] | None) -> None:
        with at("columns"):
            given = values.table({} if chosen is None else chosen, '{"t": "year"}')
            self._chosen = {
                "t" if role == "time" else role: values.text(name) for role, name in given.items()
            }
            refuse_unknown(self._chosen, _HEADERS, "role")
        if hasattr(path, "to_csv"):
            raise InputError(
                "data: give the path of a CSV file. Save the table with to_csv(path, index=False)."
            )
        usual = [name for names in _HEADERS.values() for name in names]
        self.table: Table = read_table(values.Folder().locate(path), [*self._chosen.values(), *usual])
        if {*filter(self.table.has, _HEADERS["t"])} == {*_DATE_PARTS}:
            self._chosen.setdefault("t", _JOINED)
        self._chosen |= {role: _JOINED for role, name in self._chosen.items() if name.casefold() == _JOINED}
        if _JOINED in self._chosen.values():
            self.table = _with_dates(self.table)
        self.used: dict[str, str] = {}
        self._taken = {self.table.index(name) for name in self._chosen.values()}

    def find(self, role: str) -> str | None:
        """The header of a role, if the file has one."""
        if role in self._chosen:
            return self._chosen[role]
        table = self.table
        usual = [name for name in _HEADERS[role] if table.has(name) and table.index(name) not in self._taken]
        found = {name: table.columns[table.index(name)] for name in usual}
        if found.keys() & {"year", *_DATES}:
            found.pop("yr", None)
        # Beside another candidate, a T is often a temperature, and an X the number of the row.
        is_named = role in found.values() and (role != "t" or _keeps_time(table, found))
        if len(found) > 1 and not is_named:
            choices = " or ".join(found.values())
            raise InputError(f"{table.path}: {choices} could be the column of {role}. {_advice(role, found)}")
        return next(iter(found.values()), None)

    def use(self, role: str) -> str | None:
        """As `find`, for a column that is to be read."""
        if name := self.find(role):
            self.used[role] = name
        return name

    def require(self, role: str) -> str:
        """The header of a role that cannot be done without."""
        if (name := self.use(role)) is None:
            raise self._missing(f"'{role}'", f"--column {role}=NAME")
        return name

    def kind(self, species: Iterable[str]) -> str:
        """What was observed of a model's species."""
        found = [kind for kind in KINDS if kind in self._chosen] or [*filter(self.find, KINDS)]
        if not found and (name := next(filter(self.table.has, species), None)):
            raise InputError(
                f"{self.table.path}: say what the column '{name}' holds, as in --column density={name} "
                f"--species {name}. To fit several species, give a row for each observation, with a column "
                "'species' and one of density, count, presence or arrival."
            )
        if not found:
            raise self._missing("density, count, presence or arrival", "--column count=NAME")
        if len(found) > 1:
            raise InputError(
                f"{self.table.path}: it has both {found[0]} and {found[1]}, and a fit uses one kind of "
                f"observation. Choose, as in --column {found[0]}={self.find(found[0])}."
            )
        return found[0]

    def place_roles(self, landscape: Landscape) -> tuple[str, ...]:
        """Degrees are preferred on a map, since a file's x and y may be in another projection."""
        plain = ("x", "y")[: landscape.dimension]
        is_plain = landscape.projection is None and "lon" not in self._chosen and self.find("x")
        if landscape.projection and not (self.find("x") or self.find("lon")):
            fix = "--column lon=NAME lat=NAME, or in the landscape's coordinates, --column x=NAME y=NAME"
            raise self._missing("of places", fix)
        if landscape.dimension == 1 or "x" in self._chosen or is_plain or not self.find("lon"):
            return plain
        if landscape.projection is not None:
            return "lon", "lat"
        raise InputError(
            f"{self.table.path}: longitude and latitude need a landscape that is on a map. "
            "Give the landscape a crs, or give columns x and y."
        )

    def _missing(self, what: str, flag: str) -> InputError:
        names = ", ".join(filter(None, self.table.columns))
        return InputError(
            f"{self.table.path}: no column {what} among: {names:.300}. Rename one, or name it with {flag}."
        )


def _likeliest(names: Iterable[str]) -> str:
    """Of some usual names. A lone letter comes last."""
    return min(names, key=lambda name: (name not in _DATES, name not in _YEARS, len(name) == 1))


def _keeps_time(table: Table, found: Mapping[str, str]) -> bool:
    """Whether the column t is seen never to run back as the date or year goes on. A temperature would."""
    if (best := _likeliest(found)) not in (*_DATES, *_YEARS):
        return True
    parts = [found[name] for name in ("month", "week", "day") if best in _YEARS and name in found]
    parts = [name for name in parts if table.legible(name, False).all()]
    is_dated = any(map(dates.looks_like_date, table.texts(found[best])))
    known = table.legible("t", False) & table.legible(found[best], is_dated)
    if known.sum() <= table.filled("t").sum() / 2:
        return not table.legible("t", False).any()  # then it holds dates itself
    table = table.only(known)
    clock = table.times(found[best], "2000-01-01", "day") if is_dated else table.numbers(found[best])
    times = table.numbers("t")
    order = np.lexsort((times, *map(table.numbers, reversed(parts)), clock))
    return bool((np.diff(times[order]) >= 0).all())


def _advice(role: str, found: Mapping[str, str]) -> str:
    """Which to choose of some headers, which are keyed by their usual names."""
    best = _likeliest(found)
    own = " or --column t=t" * ("t" in found.values())
    if best == "year" and found.keys() >= {*_DATE_PARTS}:
        return f"Choose, as in --column t={_JOINED}{own}."
    advice = f"Choose, as in --column {role}={found[best]}{own}."
    if best in _YEARS and found.keys() & {"month", "week", "day"}:
        advice += " If they are parts of a date, join them in a column 'date'."
    return advice


def _with_dates(table: Table) -> Table:
    """With a further column, which is empty where no part of the date is given."""
    dated = np.any([table.filled(part) for part in _DATE_PARTS], axis=0)
    parts = zip(*map(table.texts, _DATE_PARTS), strict=True)
    whole = ("-".join(one.removesuffix(".0") or "?" for one in date) for date in parts)
    dates = (date if has else "" for date, has in zip(whole, dated, strict=True))
    rows = [[*row[: len(table.columns)], date] for row, date in zip(table.rows, dates, strict=True)]
    return replace(table, columns=[*table.columns, _JOINED], rows=rows)
