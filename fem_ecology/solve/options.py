"""PETSc options: the user's, and our defaults beneath them."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

from fem_ecology.errors import InputError
from fem_ecology.parallel import PETSc


@contextmanager
def defaults(options: Mapping[str, Any]) -> Iterator[None]:
    """Set, for a while, those options that are not set yet. PETSC_OPTIONS thus has the last word."""
    if not options:  # as for every frame of most runs
        yield
        return
    database = PETSc.Options()
    present = database.getAll()
    added = [name for name in options if name not in present]
    for name in added:
        database[name] = None if options[name] == "" else options[name]
    try:
        yield
    finally:
        for name in added:
            del database[name]


@contextmanager
def users(options: Mapping[str, Any]) -> Iterator[None]:
    """Apply a scenario's `solver.petsc`, and blame it, or PETSC_OPTIONS, for what PETSc refuses."""
    with defaults(options):
        try:
            yield
        except PETSc.Error as error:
            if isinstance(error.__cause__, InputError):  # ours, from a callback
                raise error.__cause__ from None
            if not given():
                raise
            reason = str(error).strip().splitlines()[-1].split("] ", 1)[-1]
            raise InputError(
                f"solver.petsc: PETSc refused the options {', '.join(given())}: {reason}"
            ) from None


def given() -> list[str]:
    """The names of the solver options that are set."""
    return [
        name
        for name in PETSc.Options().getAll()
        if name.startswith(("ts_", "snes_", "ksp_", "pc_", "sub_", "mg_"))
    ]
