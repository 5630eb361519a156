"""Dates as they are spelled in tables. A time without a zone is taken as UTC."""

import re
from collections.abc import Iterable
from contextlib import suppress
from datetime import UTC, date, datetime, timedelta

from fem_ecology.errors import InputError, refuse_unknown

_DAY = timedelta(days=1)
_UNITS = {
    "second": timedelta(seconds=1),
    "minute": timedelta(minutes=1),
    "hour": timedelta(hours=1),
    "day": _DAY,
    "week": 7 * _DAY,
    "month": 365.25 / 12 * _DAY,
    "year": 365.25 * _DAY,
}
_YEAR_LAST = re.compile(r"(\d{1,2})([./-]) ?(\d{1,2})\2 ?(\d{4})(?!\d)")
_YEAR_FIRST = re.compile(r"(\d{4})([./-])(\d{1,2})(?:\2(\d{1,2}))?(?=$|[ T])")
_SHORT_YEAR = re.compile(r"\d{1,2}[ -][A-Za-z]{3,9}[ -](\d\d)(?=$| )")  # 5-Jan-24
_MONTH_NAME = re.compile("jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec", re.IGNORECASE)


def origin(value: date | str) -> datetime:
    """The moment at which t = 0."""
    try:
        return _in_utc(datetime.fromisoformat(str(value)))
    except ValueError:
        raise InputError(
            f"origin: '{value}' is not a date. Write year-month-day, as in 2024-01-31."
        ) from None


def unit_length(unit: str | None) -> timedelta:
    """How long one unit of model time lasts."""
    if not isinstance(unit, str):
        raise InputError(f'dates need the unit of t, such as unit = "day". Choose from: {", ".join(_UNITS)}.')
    name = unit.lower().removesuffix("s")
    refuse_unknown([name], _UNITS, "unit")
    return _UNITS[name]


def looks_like_date(text: str) -> bool:
    """Whether the text is meant as a date rather than as a number."""
    return bool(re.match(r"\d+([./-])\d+\1\d+|\d{4}-\d\d$", text) or _MONTH_NAME.search(text))


def day_comes_first(cells: Iterable[str]) -> bool | None:
    """Whether a column writes 31/01/2024 rather than 01/31/2024, or None if it does not tell."""
    found = [match for match in map(_YEAR_LAST.match, cells) if match]
    day_first, month_first = (any(int(match[group]) > 12 for match in found) for group in (1, 3))
    if day_first != month_first:
        return day_first
    # Where dots part a date, the day is written first.
    return True if not day_first and all(match[2] == "." for match in found) else None


def read(text: str, day_first: bool | None, near_year: int) -> datetime:
    """One date, with its time of day. A year of two digits is the one nearest to `near_year`."""
    with suppress(ValueError):
        return _in_utc(datetime.fromisoformat(text))
    if text.isdigit():
        raise InputError(
            f"'{text[:60]}' is a number, not a date. Format the column as dates before saving it, "
            "or give `origin` as a number too, with no `unit`."
        )
    try:
        return _in_utc(_parse(_with_clear_order(text, day_first, near_year)))
    except InputError:
        raise
    except (ValueError, ArithmeticError):
        raise InputError(
            f"'{text[:60]}' is not a clear date. Write year-month-day, as in 2024-01-31, "
            "or delete the row if it holds units or totals."
        ) from None


def _with_clear_order(text: str, day_first: bool | None, near_year: int) -> str:
    """The date spelled so that the parser has nothing to guess."""
    if match := _YEAR_LAST.match(text):
        first, second = int(match[1]), int(match[3])
        if day_first is None and first != second and max(first, second) <= 12:
            raise InputError(
                f"'{text}' could be day/month or month/day. Write year-month-day, as in 2024-01-31."
            )
        day, month = (first, second) if day_first or first > 12 else (second, first)
        return f"{date(int(match[4]), month, day)}{text[match.end() :]}"
    if match := _YEAR_FIRST.match(text):
        if match[2] == "." and not match[4]:  # 2024.5 is a decimal year, not May
            raise ValueError(text)
        return f"{date(int(match[1]), int(match[3]), int(match[4] or 1))}{text[match.end() :]}"
    if match := _SHORT_YEAR.match(text):
        year = near_year + (int(match[1]) - near_year + 50) % 100 - 50
        return f"{text[: match.start(1)]}{year}{text[match.end() :]}"
    if _MONTH_NAME.search(text) and re.search(r"\d{4}", text):
        return text
    raise ValueError(text)


def _parse(text: str) -> datetime:
    with suppress(ValueError):  # far quicker, where it will do
        return datetime.fromisoformat(text)
    from dateutil.parser import parse  # type: ignore[import-untyped]

    def offset(zone: str | None, seconds: int | None) -> int | None:
        if zone and seconds is None:  # CST is three different zones
            raise ValueError(zone)
        return seconds

    return parse(text[:100], default=datetime(1, 1, 1), tzinfos=offset)


def _in_utc(moment: datetime) -> datetime:
    return moment if moment.tzinfo else moment.replace(tzinfo=UTC)
