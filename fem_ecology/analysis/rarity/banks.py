"""How the edges of a landscape lie to a habitat that moves over it."""

import numpy as np

from fem_ecology.fem.partition import Floats
from fem_ecology.landscape.mesh import Mesh

_SIDES = (("left", "right"), ("bottom", "top"))
_ALIGNED = 0.02  # the sine of an angle


def corridor(mesh: Mesh, across: Floats) -> Floats | None:
    """The direction of two straight banks, if a band at right angles to `across` spans them."""
    lengths, directions = _edges(mesh)
    beside, along = np.linalg.eigh((directions.T * lengths) @ directions).eigenvectors.T
    if lengths[np.abs(directions @ beside) < _ALIGNED].sum() <= 0.6 * lengths.sum():
        return None
    width, length = np.ptp(mesh.points[mesh.facets[:, 0]] @ np.c_[beside, along], axis=0)
    return along if width * abs(across @ beside) < length * abs(across @ along) / 2 else None


def are_aslant(mesh: Mesh, shift: Floats) -> bool:
    """Whether much of the edge runs neither along the shift nor across it."""
    lengths, directions = _edges(mesh)
    sines = np.abs(directions @ np.c_[shift, [-shift[1], shift[0]]]).min(axis=1) / np.linalg.norm(shift)
    return bool(lengths[sines > _ALIGNED].sum() > 0.1 * lengths.sum())


def leading_sides(mesh: Mesh, shift: Floats) -> list[str]:
    """The sides of an interval or a rectangle towards which the habitat moves."""
    found = []
    for axis in np.flatnonzero(np.abs(shift) > 1e-9 * np.abs(shift).max()):
        if (side := _SIDES[axis][end := int(shift[axis] > 0)]) in mesh.boundaries:
            places = mesh.points[mesh.facets[mesh.boundaries[side]], axis]
            found += [side] * np.allclose(places, mesh.bounds[end, axis])
    return found


def _edges(mesh: Mesh) -> tuple[Floats, Floats]:
    spans = mesh.points[mesh.facets[:, 1]] - mesh.points[mesh.facets[:, 0]]
    lengths = np.linalg.norm(spans, axis=1)
    return lengths, spans / lengths[:, None]
