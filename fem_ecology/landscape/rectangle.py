"""A plain rectangle: the lattice, fitted to all four sides."""

import math
from dataclasses import replace

import numpy as np

from fem_ecology.landscape.chunks import chunks_of, joined, taken, zeros
from fem_ecology.landscape.mesh import ROW_HEIGHT, Mesh

SIDES = {"x": ("left", "right"), "y": ("bottom", "top")}


def fitted_lattice(width: float, height: float, cell_size: float) -> tuple[Mesh, float]:
    """The mesh, and the height of its rows.

    Even rows reach the left and right sides; odd rows stop one row height short. That makes the cells
    along those sides right-angled and a little larger than the rest. Half cells there would make the
    explicit time step four times shorter.
    """
    pairs, row_height, columns, margin = _fit(width, height, cell_size)
    odd_x = np.linspace(margin, width - margin, columns + 1)
    x = np.concatenate([[0], (odd_x[1:] + odd_x[:-1]) / 2, [width], odd_x])
    in_even_row, in_pair = columns + 2, len(x)

    y = np.linspace(0, height, pairs + 1)
    lift = np.where(np.arange(in_pair) < in_even_row, 0, row_height)
    points = joined(
        np.stack(np.broadcast_arrays(x, y[some, None] + lift), axis=2).reshape(-1, 2)
        for some in chunks_of(y, in_pair)
    )

    below = np.arange(in_even_row, dtype=np.int32)
    odd, above = below[:-1] + in_even_row, below + in_pair
    cells_of_pair = np.vstack(
        [
            np.column_stack([below[:-1], below[1:], odd]),
            np.column_stack([odd[:-1], below[1:-1], odd[1:]]),
            np.column_stack([odd[:-1], odd[1:], above[1:-1]]),
            np.column_stack([above[:-1], odd, above[1:]]),
            [[below[0], odd[0], above[0]], [below[-1], above[-1], odd[-1]]],
        ]
    )
    left = np.arange(pairs + 1, dtype=np.int32) * in_pair
    cells = joined(
        (left[some, None, None] + cells_of_pair).reshape(-1, 3)
        for some in chunks_of(range(pairs), len(cells_of_pair))
    )
    sides = (left, left + below[-1], below, below + left[-1])
    facets = np.vstack([np.column_stack([side[:-1], side[1:]]) for side in sides])
    nodes = points[: left[-1] + in_even_row]
    typical_edge = min(cell_size, 1.5 * row_height)  # a rectangle narrower than its cells gets smaller ones
    return Mesh(nodes, cells, zeros(len(cells), np.int16), facets, typical_edge), row_height


def count_nodes(width: float, height: float, cell_size: float) -> int:
    """How many `fitted_lattice` will have."""
    pairs, _, columns, _ = _fit(width, height, cell_size)
    return (pairs + 1) * (columns + 2) + pairs * (columns + 1)


def _fit(width: float, height: float, cell_size: float) -> tuple[int, float, int, float]:
    """Pairs of rows, their height, edges in an odd row, and its distance from the sides."""
    pairs = max(2, round(height / (2 * ROW_HEIGHT * cell_size)), math.ceil(2 * height / width))
    row_height = height / (2 * pairs)
    margin = max(row_height, min(ROW_HEIGHT * cell_size, width / 4))
    return pairs, row_height, max(2, round((width - 2 * margin) / cell_size)), margin


def with_sides(mesh: Mesh, lengths: tuple[float, ...], periodic: tuple[str, ...]) -> Mesh:
    """Name the sides of a rectangle or an interval, and join those that are periodic."""
    corners = taken(mesh.points, mesh.facets)
    on_side: dict[str, np.ndarray] = {}
    original: dict[int, int] = {}
    kept = np.ones(len(corners), bool)
    for axis, (letter, length) in enumerate(zip(SIDES, lengths, strict=False)):
        low, high = ((corners[..., axis] == end).all(axis=1) for end in (0, length))
        if letter in periodic:
            kept &= ~(low | high)
            copies, originals = (_along(mesh, side, axis) for side in (high, low))
            original |= zip(copies, originals, strict=True)
        else:
            on_side |= zip(SIDES[letter], (low, high), strict=True)
    # The top right corner is a copy of a copy.
    pairs = [(copy, original.get(node, node)) for copy, node in original.items()]
    return replace(
        mesh,
        facets=mesh.facets[kept],
        boundaries={name: np.flatnonzero(side[kept]) for name, side in on_side.items()},
        periodic=np.array(pairs, np.int32).reshape(-1, 2),
    )


def _along(mesh: Mesh, side: np.ndarray, axis: int) -> list[int]:
    nodes = np.unique(mesh.facets[side])
    return nodes[np.argsort(mesh.points[nodes, axis - 1])].tolist()
