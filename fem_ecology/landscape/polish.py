"""Moving the band's nodes so that none of them holds back the time step or breaks positivity.

A node's stiffness is K_ii / m_i, the diagonal of the Laplacian over the lumped mass, as a multiple of a
lattice's 4 / h^2. The stiffest node sets the explicit step, so we lower the sum of a high power of it,
plus a charge on obtuse angles, which are what make entries of K positive.
"""

from dataclasses import dataclass

import numpy as np

from fem_ecology.landscape.band import Band
from fem_ecology.landscape.edges import cotangents, sides
from fem_ecology.landscape.flipping import flip_to_delaunay

_POWER = 6
_OBTUSE_CHARGE = 10.0
_SAFE_COTANGENT = 0.1
_STIFF, _TOO_STIFF, _STIFF_COAST = 1.2, 1.27, 1.7
_ROUNDS, _STEPS = 6, 10


@dataclass(frozen=True)
class Surroundings:
    """For each node of a band: the cell size wanted, and what the lattice's cells add to K_ii and m_i."""

    size: np.ndarray
    diagonal: np.ndarray
    mass: np.ndarray


def polished(band: Band, around: Surroundings) -> Band:
    """A better band, in which some nodes may be unused. Those that it was given stay where they are."""
    points, cells, face = band.points.copy(), band.cells.copy(), band.face
    free = np.arange(len(points)) >= band.given
    places = points.view(complex).ravel()
    for number in range(_ROUNDS):
        stiffness = _stiffness(places, cells, around)
        if number > 1:
            cells, face = _thinned(places, cells, face, np.where(free, stiffness, 0), around.size)
        flip_to_delaunay(points, cells, face)
        # After the first round, only the neighbourhoods of stiff nodes and wide angles are worked on.
        moving = np.zeros(len(points), bool)
        moving[cells[(stiffness[cells] > _STIFF * (number > 0)).any(axis=1)]] = True
        moving[cells[np.flatnonzero(cotangents(points, cells) < 0) // 3]] = True
        moving = _with_neighbours(moving, cells) & free
        needed = cells[_with_neighbours(moving, cells)[cells].any(axis=1)]
        _descend(places, needed, around, np.where(moving, 0.06 * around.size, 0))
    flip_to_delaunay(points, cells, face)
    return Band(points, band.given, cells, face)


def eased(band: Band, around: Surroundings, coast: np.ndarray) -> Band:
    """A band in which the `coast` nodes too have moved, by part of a cell, around its very stiffest nodes."""
    points, cells = band.points.copy(), band.cells.copy()
    free = np.arange(len(points)) >= band.given
    free[coast] = True
    places = points.view(complex).ravel()
    for _ in range(_ROUNDS):
        moving = _with_neighbours(_stiffness(places, cells, around) > _STIFF_COAST, cells) & free
        needed = cells[_with_neighbours(moving, cells)[cells].any(axis=1)]
        _descend(places, needed, around, np.where(moving, 0.005 * around.size, 0))
        flip_to_delaunay(points, cells, band.face)
    return Band(points, band.given, cells, band.face)


def _with_neighbours(chosen: np.ndarray, cells: np.ndarray) -> np.ndarray:
    wider = chosen.copy()
    wider[cells[chosen[cells].any(axis=1)]] = True
    return wider


def _thinned(
    places: np.ndarray, cells: np.ndarray, face: np.ndarray, stiffness: np.ndarray, size: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Merge each node that is too stiff, and stiffer than its neighbours, into the nearest of them."""
    node, neighbour = sides(cells).T
    rival = np.zeros(len(places))
    np.maximum.at(rival, node, stiffness[neighbour])
    distance = np.abs(places[node] - places[neighbour])
    crowded = np.flatnonzero(
        (stiffness[node] > np.maximum(_TOO_STIFF, rival[node])) & (distance < size[node])
    )
    crowded = crowded[np.argsort(distance[crowded], kind="stable")]
    leaving, nearest = np.unique(node[crowded], return_index=True)
    becomes = np.arange(len(places), dtype=cells.dtype)
    becomes[leaving] = neighbour[crowded[nearest]]

    def whole(merged: np.ndarray) -> np.ndarray:
        return (merged != np.roll(merged, 1, axis=1)).all(axis=1)

    folded = whole(becomes[cells]) & (_geometry(places, becomes[cells])[1] < _geometry(places, cells)[1] / 20)
    becomes[cells[folded]] = cells[folded]
    kept = whole(becomes[cells])
    return becomes[cells[kept]], face[kept]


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
    facing = places[cells[:, [2, 0, 1]]] - places[cells[:, [1, 2, 0]]]
    return facing, (facing[:, 0].conj() * facing[:, 1]).imag / 2


def _at_nodes(cells: np.ndarray, per_corner: np.ndarray, nodes: int) -> np.ndarray:
    return np.bincount(cells.ravel(), per_corner.ravel(), nodes)


def _diagonal_and_mass(
    cells: np.ndarray, facing: np.ndarray, area: np.ndarray, around: Surroundings
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each cell's share of K_ii at its corners, then K_ii and m_i. Nodes without a cell get a token 1."""
    entries = (facing.real**2 + facing.imag**2) / (4 * area[:, None])
    diagonal = around.diagonal + _at_nodes(cells, entries, len(around.size))
    mass = around.mass + _at_nodes(cells, np.repeat(area / 3, 3), len(around.size))
    return entries, np.where(mass > 0, diagonal, 1), np.where(mass > 0, mass, around.size**2)


def _stiffness(places: np.ndarray, cells: np.ndarray, around: Surroundings) -> np.ndarray:
    _, diagonal, mass = _diagonal_and_mass(cells, *_geometry(places, cells), around)
    return diagonal / mass * around.size**2 / 4


def _slope(places: np.ndarray, cells: np.ndarray, around: Surroundings) -> np.ndarray:
    """The gradient of the sum to be lowered."""
    facing, area = _geometry(places, cells)
    entries, diagonal, mass = _diagonal_and_mass(cells, facing, area, around)
    area = area[:, None]
    cost = (diagonal / mass * around.size**2 / 4) ** _POWER
    cotangent = entries.sum(axis=1, keepdims=True) - 2 * entries
    by_cotangent = -_OBTUSE_CHARGE * np.maximum(_SAFE_COTANGENT - cotangent, 0)

    by_entry = (cost / diagonal)[cells] + by_cotangent.sum(axis=1, keepdims=True) - 2 * by_cotangent
    by_area = -((cost / mass)[cells] / 3 + by_entry * entries / area).sum(axis=1, keepdims=True)
    by_side = by_entry * facing / (2 * area)
    by_corner = by_side[:, [1, 2, 0]] - by_side[:, [2, 0, 1]] + by_area * 0.5j * facing
    return _at_nodes(cells, by_corner.real, len(places)) + 1j * _at_nodes(cells, by_corner.imag, len(places))
