"""The lines of a landscape: its coast, and the borders of habitats that are made of whole cells."""

import numpy as np

from fem_ecology.analysis.measures.piece import edges_of, once
from fem_ecology.landscape.chunks import chunks_of


def coast(points: np.ndarray, cells: np.ndarray) -> np.ndarray:
    """The edges that only one triangle has, shaped (edge, end, axis)."""
    edges = np.empty(0, np.int64)
    for chunk in chunks_of(cells):
        edges = _with(edges, cells[chunk])
    return _ends(points, edges)


def borders(points: np.ndarray, cells: np.ndarray, habitat: np.ndarray) -> np.ndarray:
    """The same of those between triangles of two habitats."""
    outlines = dict.fromkeys(_numbers_in(habitat), np.empty(0, np.int64))
    for chunk in chunks_of(cells) if len(outlines) > 1 else ():
        for number in np.unique(habitat[chunk]).tolist():
            outlines[number] = _with(outlines[number], cells[chunk][habitat[chunk] == number])
    edges, counts = np.unique(np.concatenate([*outlines.values()]), return_counts=True)
    return _ends(points, edges[counts > 1])


def stretches(points: np.ndarray, cells: np.ndarray, habitat: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """On a transect: its ends with the borders between them, and the habitat of each stretch."""
    starts = points[cells, 0].min(axis=1)
    order = np.argsort(starts)
    firsts = order[np.flatnonzero(np.diff(habitat[order], prepend=-1))]
    return np.append(starts[firsts], points.max()), habitat[firsts]


def has_cover(habitat: np.ndarray, count: int) -> bool:
    """Whether some of `count` habitats are classes of land cover, which hold only shares of cells."""
    return bool({*range(1, count)} - _numbers_in(habitat))


def as_one_line(segments: np.ndarray) -> np.ndarray:
    """Their points, broken by NaN."""
    return np.pad(segments, ((0, 0), (0, 1), (0, 0)), constant_values=np.nan).reshape(-1, 2)


def _numbers_in(habitat: np.ndarray) -> set[int]:
    return {number for chunk in chunks_of(habitat) for number in np.unique(habitat[chunk]).tolist()}


def _with(outline: np.ndarray, cells: np.ndarray) -> np.ndarray:
    return once(np.sort(np.append(outline, edges_of(cells.T)), kind="stable"))


def _ends(points: np.ndarray, edges: np.ndarray) -> np.ndarray:
    return np.asarray(points[np.column_stack(np.divmod(edges, 2**32))])
