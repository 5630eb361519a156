"""The phase plane of two species: null-clines and orbits."""

from collections.abc import Sequence

import contourpy
import numpy as np

from fem_ecology.analysis.theory.equilibria import Equilibrium
from fem_ecology.analysis.theory.flow import Flow
from fem_ecology.models.kinetics import Kinetics


def null_clines(kinetics: Kinetics, pair: Sequence[int], limits: np.ndarray) -> list[list[np.ndarray]]:
    """For each of a pair, the lines (point, 2) where its rate changes sign while the others are absent."""
    # Points crowd towards the axes, where the null-clines of rare species bend.
    shares = np.union1d(np.linspace(0, 1, 400)[1:], np.geomspace(1e-6, 0.05, 80))
    x, y = limits[0] * shares, limits[1] * shares
    state = np.zeros((len(kinetics.species), len(shares), len(shares)))
    state[pair[0]], state[pair[1]] = np.meshgrid(x, y)
    per_head = kinetics.rates(state)[[*pair]] / state[[*pair]]
    tracers = (contourpy.contour_generator(x, y, np.ma.masked_invalid(rate)) for rate in per_head)
    return [[np.asarray(line) for line in tracer.lines(0.0)] for tracer in tracers]


def separatrices(
    kinetics: Kinetics, equilibrium: Equilibrium, pair: Sequence[int], scale: np.ndarray
) -> list[np.ndarray]:
    """The two orbits (point, 2) that run into a saddle inside the plane, and so part the basins."""
    state, present = equilibrium.vector, np.isin(np.arange(len(scale)), pair)
    if not np.array_equal(state > 0, present):
        return []
    values, vectors = np.linalg.eig(np.nan_to_num(kinetics.jacobian(state)[np.ix_(present, present)]))
    if np.prod(values).real >= 0:
        return []
    inward = vectors[:, np.argmin(values.real)].real / state[present]
    flow = Flow(kinetics, np.where(present, state, scale), present, sense=-1)
    starts = (flow.coordinates(state) + side * 1e-4 * inward / np.abs(inward).max() for side in (1, -1))
    with np.errstate(all="ignore"):
        return [
            flow.state(flow.follow(start, -200 / values.real.min(), 600)[1])[:, present] for start in starts
        ]
