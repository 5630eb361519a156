"""Numbers as they are spelled in tables: 1234.5, 1234,5, 1,234.5, 1.234,5, 1 234,5."""

import math
import re
from collections.abc import Iterable

from fem_ecology.errors import InputError

_PLAIN = str.maketrans(
    {"\u2212": "-", "\u2013": "-", "\u00a0": " ", "\u202f": " ", "\u2009": " ", "\u2019": "'"}
)
_PLAIN |= {0xFF00 + i: chr(0x20 + i) for i in range(1, 95)}  # the wide forms of East Asian keyboards
_SPELLINGS = {
    mark: re.compile(
        rf"[+-]?(?:(?:[1-9][0-9]{{0,2}}(?P<group>[{other} '])[0-9]{{3}}(?:(?P=group)[0-9]{{3}})*|[0-9]+)"
        rf"(?:[{mark}][0-9]*)?|[{mark}][0-9]+)(?:[eE][+-]?[0-9]+)?"
    )
    for mark, other in (".,", ",.")
}


def is_number(text: str) -> bool:
    """Whether the text is a number with either decimal mark."""
    return bool(_readings(text))


def decimal_marks(cells: Iterable[str]) -> set[str]:
    """The decimal marks that some cell proves to be in use."""
    return {next(iter(readings)) for readings in map(_readings, cells) if len(readings) == 1}


def read(text: str, mark: str | None, usual: str | None) -> float:
    """One number. `mark` is the decimal mark that its neighbours prove, `usual` that of its kind of file."""
    readings = _readings(text)
    if not readings:
        raise InputError(
            f"'{text[:60]}' is not a number. Write digits only, such as 12.5, or delete the row."
        )
    values = set(readings.values())
    if len(values) > 1:
        if mark is None and (usual is None or usual not in text):
            small, large = sorted(values, key=abs)
            raise InputError(
                f"'{text}' could be {small:g} or {large:g}. Write {text}0 or {large:g} to say which."
            )
        values = {readings[mark or str(usual)]}
    if not math.isfinite(value := values.pop()):
        raise InputError(f"'{text[:60]}' is too large. Use another unit.")
    return value


def _readings(text: str) -> dict[str, float]:
    """What the text would be worth with each decimal mark that fits it."""
    text = text.translate(_PLAIN).strip()
    return {
        mark: float((text.replace(match["group"], "") if match["group"] else text).replace(mark, "."))
        for mark, spelling in _SPELLINGS.items()
        if (match := spelling.fullmatch(text))
    }
