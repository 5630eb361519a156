"""Errors that name their cause and their fix."""

import difflib
import os
from collections.abc import Iterable, Iterator
from contextlib import contextmanager


class InputError(ValueError):
    """Something that the user gave cannot be used. Commands exit with status 2."""


class SolverError(RuntimeError):
    """A computation failed on valid input. Commands exit with status 1."""


class Interrupted(KeyboardInterrupt):
    """A signal stopped the work. Commands exit with status 128 + signal."""

    def __init__(self, signal: int, message: str = "Interrupted.") -> None:
        super().__init__(message)
        self.signal = signal

    def __reduce__(self) -> tuple[type, tuple[int, str]]:  # so that one rank can tell another
        return type(self), (self.signal, str(self))


def suggestion(name: str, known: Iterable[str]) -> str:
    """A sentence that offers the nearest known name, or lists them."""
    names = list(known)
    by_lower_case = {known_name.lower(): known_name for known_name in names}
    if near := difflib.get_close_matches(str(name).lower(), by_lower_case, n=1):
        return f"Did you mean '{by_lower_case[near[0]]}'?"
    if not names:
        return "There are none to choose from."
    return f"Choose from: {', '.join(names[:30])}{', ...' if len(names) > 30 else ''}."


def refuse_unknown(given: Iterable[str], known: Iterable[str], what: str = "key") -> None:
    """Raise for the first of `given` that is not `known`."""
    names = list(known)
    for name in given:
        if name not in names:
            raise InputError(f"unknown {what} '{name}'. {suggestion(name, names)}")


@contextmanager
def at(place: object) -> Iterator[None]:
    """Put a file name or a key in front of any InputError raised inside."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{place}: {error}") from None


def launched_rank() -> int:
    """This process's MPI rank as its launcher gave it, without starting MPI. Only rank 0 should print."""
    for name in ("PMI_RANK", "PMIX_RANK", "OMPI_COMM_WORLD_RANK"):
        if os.environ.get(name, "").isdigit():
            return int(os.environ[name])
    return 0
