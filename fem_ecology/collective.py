"""Sees that all ranks ask the same question. Otherwise each would solve its own on a part of the mesh."""

import inspect
import json
import os
from collections.abc import Callable, Iterator, Mapping
from datetime import date
from functools import wraps
from itertools import zip_longest
from pathlib import Path
from typing import Any

from fem_ecology.errors import InputError
from fem_ecology.formatting import for_json
from fem_ecology.parallel import MPI, await_all, together, world
from fem_ecology.results.inputs import digest
from fem_ecology.results.result import Result
from fem_ecology.scenario.files import load

_FROM_ROOT = ("out", "progress")


def collective[**P, T](function: Callable[P, T]) -> Callable[P, T]:
    """For a public function that all ranks share."""

    @wraps(function)
    def checked(*args: P.args, **options: P.kwargs) -> T:
        if world.size == 1:
            return function(*args, **options)
        await_all()
        given = inspect.signature(function).bind(*args, **options)
        given.apply_defaults()
        # Files are read only if their paths differ, as when each rank has made its own copy.
        if world.allreduce(bool(_difference(given.arguments, lambda path: str(path.absolute()))), MPI.LOR):
            difference = _difference(given.arguments, lambda path: f"a file with the hash {digest(path):.12}")
            with together(world):
                if difference:
                    raise InputError(
                        f"{difference}. Under mpirun all ranks share one task, so give them the same "
                        "arguments, and seed any random numbers. For a run on each rank, use `sweep`."
                    )
        own = {name: given.arguments[name] for name in _FROM_ROOT if name in given.arguments}
        roots = world.bcast({name: _absolute(value) for name, value in own.items()})
        given.arguments.update(roots if world.rank else own)
        return function(*given.args, **given.kwargs)

    return checked


def _difference(arguments: Mapping[str, Any], rename: Callable[[Path], str]) -> str:
    """The first between this rank and rank 0, if there is one. Collective."""
    with together(world):
        own = [line for item in arguments.items() for line in _lines(*item, rename)]
    pairs = (pair for pair in zip_longest(world.bcast(own), own, fillvalue="") if pair[0] != pair[1])
    return next((f"rank 0 has `{a:.200}` where rank {world.rank} has `{b:.200}`" for a, b in pairs), "")


def _lines(name: str, value: Any, rename: Callable[[Path], str]) -> Iterator[str]:
    value = value.path if isinstance(value, Result) else value
    if name == "scenario":
        for section in load(value).set({"title": ""}).to_toml(rename).split("\n\n"):
            yield from sorted(section.splitlines())
    elif name in ("data", "result") and isinstance(value, str | os.PathLike) and Path(value).exists():
        yield f"{name} = {rename(Path(value))}"
    elif name not in _FROM_ROOT:
        yield f"{name} = {json.dumps(for_json(value), default=_text)}"


def _text(value: object) -> str:
    """Of what JSON lacks. That of most objects could hold an address, which differs between ranks."""
    return str(value) if isinstance(value, date) else "..."


def _absolute(value: Any) -> Any:
    return Path(value).absolute() if isinstance(value, str | os.PathLike) else value
