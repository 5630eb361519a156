"""Parameters as a scenario gives them: expressions, rasters and time series."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from datetime import date
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np

from fem_ecology.errors import InputError, at
from fem_ecology.models.expression import Expr
from fem_ecology.models.model import Model, Parameter, greek_spellings
from fem_ecology.models.parser import as_expr, plain_name
from fem_ecology.models.printer import to_value
from fem_ecology.models.sources import Raster, Series
from fem_ecology.scenario import values
from fem_ecology.scenario.values import Folder
from fem_ecology.text import stamp_of

TIME_NAMES = ("t", "time", "date", "day", "week", "month", "year")
NO_DATA = (-999, -999.9, -9999, -9999.9, -99999)  # what loggers and archives write for a gap


def read_parameters(table: Any, folder: Folder) -> dict[str, Parameter]:
    """The values of a [parameters] table."""
    with at("parameters"):
        given = values.table(table, "{ r = 0.5 }")
    parameters = {}
    for name, value in given.items():
        with at(f"parameters.{name}"):
            parameters[name] = _parameter(value, folder)
    return parameters


def is_data(value: Any) -> bool:
    """Whether a value is the table of a raster or a series."""
    return isinstance(value, Mapping) and ("raster" in value or "series" in value)


def write_parameter(value: Parameter, rename: Callable[[Path], str] = str) -> Any:
    """A parameter as a scenario file holds it."""
    if isinstance(value, Expr):
        return to_value(value)
    if isinstance(value, Raster):
        plain = vars(Raster(value.path))
        return {"raster": rename(value.path)} | {k: v for k, v in vars(value).items() if v != plain[k]}
    if isinstance(value.table.get("series"), Path):
        return {**value.table, "series": rename(value.table["series"])}
    return {"series": [*zip(value.times, value.values, strict=True)], "steps": value.steps}


def declared_name(model: Model, name: str) -> str:
    """The model's own spelling of a name, such as delta for δ."""
    name = plain_name(name)
    spelled = greek_spellings([*model.species, *model.parameters])
    return spelled[name].label if name in spelled else name


def used_parameters(model: Model, also: Iterable[Expr] = ()) -> set[str]:
    """The parameters that the species, or the expressions `also`, depend on."""
    waiting = [name for expr in also for name in expr.names]
    for species in model.species.values():
        waiting += [*species.taxis, *(name for _, expr in species.expressions() for name in expr.names)]
    used = set()
    while waiting:
        if (name := waiting.pop()) in model.parameters and name not in used:
            used.add(name)
            waiting += getattr(model.parameters[name], "names", ())
    return used


def refuse_changed_series(model: Model) -> None:
    """A run would use the values that were read, but store the file as it is now."""
    for name, one in model.parameters.items():
        if isinstance(one, Series) and one.stamp and stamp_of(one.table["series"]) not in (None, one.stamp):
            with at(f"parameters.{name}"):
                if _read_csv(one.table) != (one.times, one.values):
                    raise InputError(
                        f"{one.table['series']} has changed since the scenario read it. Make the scenario "
                        "again, and give each version of the data a file of its own."
                    )


def end_of(times: Sequence[float] | np.ndarray, steps: bool = False) -> float:
    """How long data last. The last of some `steps` is as long as the one before."""
    return float(2 * times[-1] - times[-2] if steps and len(times) > 1 else times[-1])


def require_cover(times: Sequence[float] | np.ndarray, until: float, steps: bool = False) -> None:
    """Refuse data that would have to be extrapolated in time."""
    first, last = times[0], end_of(times, steps)
    slack = 1e-9 * until
    if first > slack or last < until - slack:
        fix = "Add values from t = 0 on" if first > slack else "Add later values, or lower `until`"
        raise InputError(
            f"the data cover t = {first:g} to {last:g}, but the run lasts from 0 to {until:g}. {fix}."
        )


def _parameter(value: Any, folder: Folder) -> Parameter:
    if isinstance(value, Raster | Series):
        return value
    if is_data(value):
        return _raster(value, folder) if "raster" in value else _series(value, folder)
    return as_expr(value)


def _read_keys(table: Mapping[str, Any], readers: Mapping[str, Callable[[Any], Any]]) -> dict[str, Any]:
    read = {}
    for key, value in values.table(table, "", readers).items():
        with at(key):
            read[key] = readers[key](value)
    return read


def _raster(table: Mapping[str, Any], folder: Folder) -> Raster:
    readers = {
        "raster": folder.file,
        "band": lambda band: values.whole(band, least=1),
        "variable": values.text,
        "fill": lambda fill: fill if fill == "nearest" else values.real(fill),
        "times": _rising,
    }
    keys = _read_keys(table, readers)
    return Raster(keys.pop("raster"), **keys)


def _rising(times: Any) -> tuple[float, ...]:
    if not isinstance(times, list | tuple) or not times:
        raise InputError("expected a list of times, such as [0, 10, 20].")
    read = tuple(map(values.real, times))
    for before, after in pairwise(read):
        if after <= before:
            raise InputError(f"{after:g} follows {before:g}. Give the times in rising order, each once.")
    return read


def _series(table: Mapping[str, Any], folder: Folder) -> Series:
    if isinstance(table["series"], list | tuple) or hasattr(table["series"], "shape"):
        keys = _read_keys(table, {"series": _pairs, "steps": values.flag})
        return Series(*keys.pop("series"), **keys)
    readers = {
        "series": folder.file,
        **dict.fromkeys(("column", "time", "unit"), values.text),
        "steps": values.flag,
        "origin": lambda origin: origin if isinstance(origin, date | str) else values.real(origin),
    }
    keys = _read_keys(table, readers)
    stamp = stamp_of(keys["series"])
    return Series(*_read_csv(keys), keys.get("steps", False), keys, stamp)


def _pairs(pairs: Any) -> tuple[tuple[float, ...], tuple[float, ...]]:
    if hasattr(pairs, "shape"):
        pairs = _rows(pairs)
    if not all(isinstance(pair, list | tuple) and len(pair) == 2 for pair in pairs):
        raise InputError("expected a CSV file, or pairs of a time and a value such as [[0, 1], [10, 2]].")
    if any(isinstance(time, date) for time, _ in pairs):
        raise InputError("the times are dates. Give model times, or a CSV file with `origin` and `unit`.")
    times, data = _rising([time for time, _ in pairs]), tuple(values.real(value) for _, value in pairs)
    for time, value in zip(times, data, strict=True):
        if value in NO_DATA:
            raise InputError(f"{value:g}, at time {time:g}, usually marks a gap. Leave that pair out.")
    return times, data


def _rows(array: Any) -> list[Any]:
    """Those of a NumPy array, a data frame, or a pandas series whose index is the time."""
    if columns := values.headers(array):
        times = {*array.columns} & {*TIME_NAMES} or {columns[name] for name in columns.keys() & TIME_NAMES}
        if len(times) != 1 or array.shape[1] != 2:  # a T beside them is the temperature
            raise InputError(f"give a table of two columns: the values, and one of {', '.join(TIME_NAMES)}.")
        array = array.set_index(times.pop()).iloc[:, 0]
    return [*array.items()] if hasattr(array, "items") else list(np.atleast_1d(array).tolist())


def _read_csv(keys: Mapping[str, Any]) -> tuple[tuple[float, ...], tuple[float, ...]]:
    from fem_ecology.scenario.tables import read_table

    named = [keys[key] for key in ("time", "column") if key in keys]
    table = read_table(keys["series"], named or TIME_NAMES)
    time = keys.get("time") or _only("time", [name for name in TIME_NAMES if table.has(name)], table.columns)
    others = [name for i, name in enumerate(table.columns) if name and i != table.index(time)]
    column = keys.get("column") or _only("column", others, table.columns)
    times, data = table.times(time, keys.get("origin"), keys.get("unit")), table.numbers(column)
    for row in np.flatnonzero(np.isin(data, NO_DATA)).tolist():
        raise InputError(f"{table.place(row, column)}: {data[row]:g} usually marks a gap. Delete the row.")
    order = np.argsort(times, kind="stable")
    for i in np.flatnonzero(np.diff(times[order]) == 0):
        raise InputError(
            f"{table.place(order[i + 1], time)}: line {table.lines[order[i]]} has the same time. Keep one."
        )
    return tuple(times[order].tolist()), tuple(data[order].tolist())


def _only(key: str, candidates: list[str], columns: list[str]) -> str:
    if len(candidates) != 1:
        raise InputError(
            f'add {key} = "..." to choose among the columns {", ".join(filter(None, columns)):.200}.'
        )
    return candidates[0]
