"""How well a fit predicts observations that it has not seen."""

from collections.abc import Iterator

import numpy as np
from scipy.spatial import KDTree

from fem_ecology.analysis.fitting.observations import Observations

_OTHER_EFFORT = 1.5  # a ratio of means


def no_change(data: Observations, used: np.ndarray) -> np.ndarray:
    """The naive forecast for each row: what was last found, in the `used` rows, at the nearest place.

    It is NaN for a species that has no such row.
    """
    naive = np.full(len(data), np.nan)
    rates = data.values / data.effort if data.kind == "count" else data.values
    for species in np.unique(data.species[used]):
        earlier, asked = np.flatnonzero(used & (data.species == species)), data.species == species
        _, first, site = np.unique(data.sites[earlier], return_index=True, return_inverse=True)
        places, last = data.places[earlier[first]], np.zeros(len(first))
        np.maximum.at(last, site, data.times[earlier])
        latest = data.times[earlier] == last[site]
        means = np.bincount(site, rates[earlier] * latest) / np.bincount(site, latest)
        naive[asked] = means[KDTree(places).query(data.places[asked])[1]]
    return naive * data.effort if data.kind == "count" else naive


def doubts(data: Observations, used: np.ndarray, naive: np.ndarray) -> Iterator[str]:
    """Why the skill may mislead."""
    if unscored := np.isnan(naive).sum():
        yield f"The skill leaves out {unscored} later observations, of species that were not surveyed before."
    ratio = data.effort[~used].mean() / data.effort[used].mean()
    if data.kind == "presence" and not 1 / _OTHER_EFFORT < ratio < _OTHER_EFFORT:
        yield (
            f"The later surveys have {ratio:.2g} times the effort. 'No change' cannot allow for that in "
            "presences, so the skill flatters the model."
        )


def skill(observed: np.ndarray, forecast: np.ndarray, naive: np.ndarray) -> dict[str, float | None]:
    """The mean squared errors, and the share of the naive one that the model removes."""
    error, naive_error = (float(np.mean((observed - values) ** 2)) for values in (forecast, naive))
    return {
        "observations": len(observed),
        "error": error,
        "naive_error": naive_error,
        "skill": 1 - error / naive_error if naive_error else None,
    }
