"""Text files as people save them, and text that stays text in a spreadsheet."""

import codecs
from pathlib import Path

from fem_ecology.errors import InputError, suggestion

MAX_BYTES = 500_000_000

# UTF-32 comes first, since its little-endian mark begins with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)


def read_text(path: str | Path, max_bytes: int = MAX_BYTES) -> str:
    """The text of a file in UTF-8, UTF-16, UTF-32 or Windows-1252, with plain newlines."""
    path = Path(path)
    try:
        require_file(path)
        if (size := path.stat().st_size) > max_bytes:
            raise InputError(
                f"{path} is {size / 1e6:.4g} MB, and the limit for such a file is {max_bytes / 1e6:.4g} MB. "
                "Check that it is the file you meant, or keep only the part you need."
            )
        text = _decode(path.read_bytes())
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}.") from None
    except UnicodeDecodeError:
        text = None
    if text is None or "\0" in text:
        raise InputError(f"{path} is not a text file, or is damaged. Save it as plain text in UTF-8.")
    # DOS tools end a file with Ctrl-Z, and a file that is saved twice may get two byte-order marks.
    return text.lstrip("\ufeff").removesuffix("\x1a").replace("\r\n", "\n").replace("\r", "\n")


def require_file(path: Path) -> None:
    """Refuse a path that is not an ordinary file, and offer the nearest name beside it."""
    try:
        if path.is_file():
            return
        if path.exists():
            raise InputError(f"{path} is {'a folder' if path.is_dir() else 'a device or pipe'}. Name a file.")
        beside = sorted(path.parent.glob("*"))
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}.") from None
    alike = [file.name for file in beside if file.suffix.lower() == path.suffix.lower()]
    raise InputError(
        f"there is no file {path}. {suggestion(path.name, alike) if alike else 'Check the path.'}"
    )


def csv_cell(text: str) -> str:
    """Text that a spreadsheet will not take for a formula. Quoting is left to the CSV writer."""
    if text.startswith(("\t", "\r")) or text.lstrip().startswith(("=", "+", "-", "@")):
        try:
            float(text)
        except ValueError:
            return "'" + text
    return text


def _decode(data: bytes) -> str:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return data.decode(encoding)
    # Without a mark, UTF-16 shows by the zero in every other byte of Latin text.
    head = data[:400]
    for first, encoding in ((1, "utf-16-le"), (0, "utf-16-be")):
        if head[first::2].count(0) > len(head) / 4:
            return data.decode(encoding)
    try:
        return data.decode("utf-8")
    except UnicodeDecodeError:
        return data.decode("cp1252")


def stamp_of(path: Path) -> tuple[int, int] | None:
    """What changes when a file is written; None if it is gone."""
    try:
        status = path.stat()
    except OSError:
        return None
    return status.st_mtime_ns, status.st_size
