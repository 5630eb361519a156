"""TOML text in and out: errors that say how to mend a line, and tables laid out for reading."""

import re
import tomllib
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

from fem_ecology.errors import InputError

MAX_NESTING = 16

_WIDTH = 100
_TOO_DEEP = (
    f"its tables or lists are nested over {MAX_NESTING} deep, which no key needs. Check brackets and dots."
)
# The parser takes quadratic time over a key of very many parts.
_LONG_KEY = re.compile(r"""(?<![\w-])(?:(?:[\w-]++|"[^"\n]*+"|'[^'\n]*+')[ \t]*+\.[ \t]*+){64}""")
_GREEK_KEY = re.compile(r"^([ \t]*+(?:\[species\.)?)((?=\w*[^\x00-\x7f])\w++)(?=[ \t]*[=\]])", re.MULTILINE)
_UNQUOTED = re.compile("""^[^"'\n]*""", re.MULTILINE)  # a line up to its first quote
_HINTS = (
    ("^```", "Delete this line, which came with the pasted text."),
    ("[\u201c\u201d\u201e\u2018\u2019]", 'Replace the curly quotes with straight ones (").'),
    ("[\u00a0\u200b\u2009\u202f]", "It holds an unusual space. Type the line again."),
    (r"\\", "Write / between folders, since \\ is an escape."),
    (r"=\s*[-+]?\d+,\d+\s*(#|$)", "Write decimals with a point, as in 0.5."),
    (r"[=\[,]\s*[-+]?(\.\d|\d+\.(?!\d))", "Write a digit on both sides of the point, as in 0.5 or 5.0."),
    (r"\b(True|False|TRUE|FALSE)\b", "Write true and false in lower case."),
    (r"^[^=]*\{[^}]*$|=\s*\{[^}]*$", "A table in { } must close on the same line."),
    (r"""^[^=]*=\s*[^\s"'\[{]""", 'Put quotes around an expression or a text, as in "r*u".'),
    ("", "Write key = value, and close every quote and bracket."),
)


def parse_document(text: str) -> dict[str, Any]:
    """The tables of a file. Beyond TOML, it may hold what pasting brings: δ as a key, −1, no-break spaces."""
    try:
        with suppress(tomllib.TOMLDecodeError):
            return _parse(text)
        text = _UNQUOTED.sub(lambda start: start[0].replace("\u00a0", " ").replace("\u2212", "-"), text)
        return _parse(_GREEK_KEY.sub(r'\1"\2"', text))
    except tomllib.TOMLDecodeError as error:
        raise InputError(_explain(str(error), text.rstrip().split("\n"))) from None


def parse_value(text: str) -> Any:
    """One value in TOML, or else the text itself, so that an expression or a word needs no quotes."""
    with suppress(tomllib.TOMLDecodeError):
        # A # would start a comment, and silently cut the text short.
        if len(table := _parse(f"value = {text}")) == 1 and ("#" not in text or text[0] in "\"'[{"):
            return table["value"]
    with suppress(ValueError):
        return float(text)
    if text.startswith("{") or (text.startswith("[") and text.endswith("]")):
        raise InputError(
            """this is not TOML. Quote its texts, and the whole for the shell: 'KEY=["v", 0]'."""
        )
    return text


def line(key: str, value: Any) -> str:
    """One key and its value. Only a long list takes more than a line."""
    text = _inline(value)
    if len(text) > _WIDTH and isinstance(value, list | tuple):
        text = "[\n" + "".join(f"  {_inline(item)},\n" for item in value) + "]"
    return f"{quoted_key(key)} = {text}"


def quoted_key(key: str) -> str:
    """A key, in quotes if it needs them."""
    return key if re.fullmatch(r"[A-Za-z0-9_-]+", key) else _inline(key)


def _inline(value: Any) -> str:
    import tomli_w

    match value:
        case Mapping():
            pairs = (f"{quoted_key(key)} = {_inline(item)}" for key, item in value.items())
            return f"{{ {', '.join(pairs)} }}" if value else "{}"
        case list() | tuple():
            return f"[{', '.join(map(_inline, value))}]"
        case float():
            return repr(float(value)).removesuffix(".0")
    return tomli_w.dumps({"v": value}).removeprefix("v = ").removesuffix("\n")


def _parse(text: str) -> dict[str, Any]:
    if _LONG_KEY.search(text):
        raise InputError(_TOO_DEEP)
    try:
        document = tomllib.loads(text)
    except RecursionError:
        raise InputError(_TOO_DEEP) from None
    except tomllib.TOMLDecodeError:
        raise
    except ValueError:
        raise InputError("it holds a number with thousands of digits. Shorten it.") from None
    level: list[Any] = [document]
    for _ in range(MAX_NESTING):
        inner = (item for outer in level for item in (outer.values() if isinstance(outer, dict) else outer))
        level = []
        for item in inner:
            if isinstance(item, dict | list):
                level.append(item)
            elif isinstance(item, int) and item.bit_length() > 1000:
                raise InputError("it holds a number with hundreds of digits. Shorten it.")
    if level:
        raise InputError(_TOO_DEEP)
    return document


def _explain(problem: str, lines: list[str]) -> str:
    place = re.search(r"at line (\d+)", problem)
    number = min(int(place[1]), len(lines)) if place else len(lines)
    shown = lines[number - 1].strip(" \t")[:200]
    cause = re.sub(r" \(at .*", "", problem)[:200]
    if cause.startswith(("Cannot", "Duplicate")):
        hint = "It is given twice. Keep one."
    else:
        hint = next(hint for pattern, hint in _HINTS if re.search(pattern, shown))
    shown = "".join(character if character.isprintable() else " " for character in shown)
    return f"line {number}, `{shown}`, is not valid TOML ({cause}). {hint}"
