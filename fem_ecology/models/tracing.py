"""While a function under `@fe.model` runs, `==` and f-strings in it are mathematics, not Python's."""

import sys
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_species: ContextVar[frozenset[str] | None] = ContextVar("species", default=None)


@contextmanager
def tracing(species: Iterable[str]) -> Iterator[None]:
    """Around the call of the function."""
    token = _species.set(frozenset(species))
    try:
        yield
    finally:
        _species.reset(token)


def traced_species() -> frozenset[str] | None:
    """For an operator to ask: the model's species if a user's function applied it, and otherwise None."""
    if (species := _species.get()) is None:
        return None
    frame = sys._getframe(1)
    while frame.f_back and frame.f_globals.get("__name__") == "fem_ecology.models.expression":
        frame = frame.f_back
    return None if frame.f_globals.get("__name__", "").startswith("fem_ecology.") else species
