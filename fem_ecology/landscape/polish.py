"""Moving the band's nodes so that none of them holds back the time step or breaks positivity.

A node's stiffness is K_ii / m_i, the diagonal of the Laplacian over the lumped mass, as a multiple of a
lattice's 4 / h^2. The stiffest node sets the explicit step, so we lower the sum of a high power of it,
plus a charge on obtuse angles, which are what make entries of K positive.
"""

from dataclasses import dataclass

import numpy as np

from fem_ecology.landscape.band import Band
from fem_ecology.landscape.edges import flip_to_delaunay

_POWER = 6
_OBTUSE_CHARGE = 30.0
_SAFE_COTANGENT = 0.1
_ROUNDS, _STEPS = 3, 12


@dataclass(frozen=True)
class Surroundings:
    """For each node of a band: the cell size wanted, and what the lattice's cells add to K_ii and m_i."""

    size: np.ndarray
    diagonal: np.ndarray
    mass: np.ndarray


def polish(band: Band, around: Surroundings) -> None:
    """Improve a band in place. The nodes that it was given stay where they are."""
    free = np.arange(len(band.points)) >= band.given
    places = band.points.view(complex).ravel()
    for _ in range(_ROUNDS):
        flip_to_delaunay(band.points, band.cells, band.face)
        _descend(places, band.cells, around, np.where(free, 0.06 * around.size, 0))
    flip_to_delaunay(band.points, band.cells, band.face)


def _descend(places: np.ndarray, cells: np.ndarray, around: Surroundings, step: np.ndarray) -> None:
    """Each node walks downhill with a step of its own, which shrinks when it overshoots."""
    heading = np.zeros_like(places)
    for _ in range(_STEPS):
        slope = _slope(places, cells, around)
        downhill = -slope / np.maximum(np.abs(slope), 1e-300)
        step *= np.where((downhill * heading.conj()).real < 0, 0.5, 1.05)
        heading = downhill
        move, least = step * heading, _geometry(places, cells)[1] / 2
        while (crushed := _geometry(places + move, cells)[1] < least).any():
            move[cells[crushed]] = 0
        places += move


def _geometry(places: np.ndarray, cells: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The sides facing each corner, as complex numbers, and the areas."""
    sides = places[cells[:, [2, 0, 1]]] - places[cells[:, [1, 2, 0]]]
    return sides, (sides[:, 0].conj() * sides[:, 1]).imag / 2


def _slope(places: np.ndarray, cells: np.ndarray, around: Surroundings) -> np.ndarray:
    """The gradient of the sum to be lowered."""

    def at_nodes(per_corner: np.ndarray) -> np.ndarray:
        return np.bincount(cells.ravel(), per_corner.ravel(), len(places))

    sides, area = _geometry(places, cells)
    area = area[:, None]
    entries = (sides.real**2 + sides.imag**2) / (4 * area)
    diagonal = around.diagonal + at_nodes(entries)
    mass = around.mass + at_nodes(np.repeat(area / 3, 3))
    cost = (diagonal / mass * around.size**2 / 4) ** _POWER
    cotangents = entries.sum(axis=1, keepdims=True) - 2 * entries
    by_cotangent = -_OBTUSE_CHARGE * np.maximum(_SAFE_COTANGENT - cotangents, 0)

    by_entry = (cost / diagonal)[cells] + by_cotangent.sum(axis=1, keepdims=True) - 2 * by_cotangent
    by_area = -((cost / mass)[cells] / 3 + by_entry * entries / area).sum(axis=1, keepdims=True)
    by_side = by_entry * sides / (2 * area)
    by_corner = by_side[:, [1, 2, 0]] - by_side[:, [2, 0, 1]] + by_area * 0.5j * sides
    return at_nodes(by_corner.real) + 1j * at_nodes(by_corner.imag)
