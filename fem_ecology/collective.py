"""Sees that all ranks ask the same question. Otherwise each would solve its own on a part of the mesh."""

import inspect
import json
from collections.abc import Callable
from functools import wraps
from itertools import zip_longest
from typing import Any

from fem_ecology.errors import InputError
from fem_ecology.formatting import for_json
from fem_ecology.parallel import await_all, together, world
from fem_ecology.results.result import Result
from fem_ecology.scenario.scenario import Scenario

_FREE = ("out", "progress")  # only those of rank 0 count


def collective[**P, T](function: Callable[P, T]) -> Callable[P, T]:
    """For a public function that all ranks share."""

    @wraps(function)
    def checked(*args: P.args, **options: P.kwargs) -> T:
        if world.size > 1:
            await_all()
            with together(world):
                given = inspect.signature(function).bind(*args, **options)
                given.apply_defaults()
                own = [line for item in given.arguments.items() for line in _lines(*item)]
            first = world.bcast(own)
            with together(world):
                _refuse_unlike(first, own)
        return function(*args, **options)

    return checked


def _lines(name: str, value: Any) -> list[str]:
    if isinstance(value, Scenario):
        return value.set({"title": ""}).to_toml().splitlines()
    value = value.path if isinstance(value, Result) else value
    # What JSON lacks is passed over: its text could hold an address, which differs between ranks.
    return [] if name in _FREE else [f"{name} = {json.dumps(for_json(value), default=lambda _: '...')}"]


def _refuse_unlike(first: list[str], own: list[str]) -> None:
    for theirs, ours in zip_longest(first, own, fillvalue=""):
        if theirs != ours:
            raise InputError(
                f"rank 0 has `{theirs:.200}` where rank {world.rank} has `{ours:.200}`. Under mpirun all "
                "ranks share one task, so give them the same arguments, and seed any random numbers. For a "
                "run on each rank, use `sweep`."
            )
