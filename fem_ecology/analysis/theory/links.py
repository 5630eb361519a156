"""Who moves between which patches."""

from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from fem_ecology.errors import InputError, at, refuse_unknown
from fem_ecology.models.model import Model, sessile
from fem_ecology.scenario.values import Folder, headers, real

MOST_PATCHES = 500
SHAPES = ("all", "chain", "ring")


def read_links(links: Any) -> str | np.ndarray:
    """One of SHAPES, or the matrix of weights that was given or is in a CSV file."""
    if isinstance(links, Path) or (isinstance(links, str) and links.lower().endswith(".csv")):
        return _read_file(Path(links))
    if isinstance(links, str):
        refuse_unknown([links], [*SHAPES, "FILE.csv"], "shape")
        return links
    if headers(links).keys() >= {"from", "to"}:  # or three links with weights would pass for a matrix
        raise InputError("save this list of links as a .csv file and give its path, or give a square matrix.")
    try:
        matrix = np.array(links, dtype=float)
    except (TypeError, ValueError):
        matrix = np.empty(0)
    if matrix.ndim != 2 or len(matrix) != matrix.shape[1] or not (np.isfinite(matrix) & (matrix >= 0)).all():
        raise InputError(
            f"give one of {', '.join(SHAPES)}, a .csv file, or a square matrix of weights from 0 up."
        )
    return matrix


def _read_file(path: Path) -> np.ndarray:
    from fem_ecology.scenario.tables import read_table

    table = read_table(Folder().locate(path), expected=["from", "to"])
    ends = np.array([table.numbers("from"), table.numbers("to")])
    for column in () if table.has("weight") else filter(None, table.columns):
        if table.index(column) not in map(table.index, ("from", "to")) and table.legible(column, False).any():
            raise InputError(
                f"{table.path}: the numbers in column '{column}' would not be used. Call it 'weight' if they "
                "multiply the rate of exchange, or else delete it."
            )
    weights = table.numbers("weight") if table.has("weight") else np.ones(ends.shape[1])
    for row in np.flatnonzero(((ends < 1) | (ends > MOST_PATCHES) | (ends % 1 != 0)).any(axis=0)):
        raise InputError(f"{table.place(int(row), 'from')}: number the patches from 1, up to {MOST_PATCHES}.")
    for row in np.flatnonzero(np.less(weights, 0)):
        raise InputError(f"{table.place(int(row), 'weight')}: it is negative. Give 0 or more.")
    matrix = np.zeros((int(ends.max()),) * 2)
    np.add.at(matrix, tuple(ends.astype(int) - 1), weights)
    return matrix


def travellers(model: Model, changed: Collection[str]) -> list[str]:
    """Those that one rate of exchange is for: the species that move on a landscape, or all if none does."""
    still = sessile(model.redefined(**{name: 1 for name in model.parameters if name in changed}))
    return [name for name in model.species if name not in still] or [*model.species]


def exchange_rates(
    exchange: Any, links: str | np.ndarray, model: Model, changed: Collection[str], count: int
) -> np.ndarray:
    """Entry (species, i, j) is the rate from patch i to patch j."""
    if exchange is None and count > 1:
        raise InputError("several patches need a rate, such as --exchange 0.01, or 0 to keep them apart.")
    if exchange is not None and count == 1:
        raise InputError("there is only one patch. Give a start for each, such as --initial u=1,0.")
    by_species = (
        exchange
        if isinstance(exchange, Mapping)
        else dict.fromkeys(travellers(model, changed), exchange or 0)
    )
    refuse_unknown(by_species, model.species, "species")
    apart = np.abs(np.subtract.outer(np.arange(count), np.arange(count)))
    shapes = {"all": apart > 0, "chain": apart == 1, "ring": (apart == 1) | (apart == count - 1)}
    weights = (shapes[links] if isinstance(links, str) else links) * (apart > 0)
    rates = []
    for name in model.species:
        with at(name):
            rates.append(real(by_species.get(name, 0), least=0) * weights)
    return np.array(rates)
