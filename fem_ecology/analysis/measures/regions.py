"""The connected patches and gaps of a field: found in each piece of the mesh, and joined at the seams."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from fem_ecology.analysis.measures.piece import Piece


@dataclass(frozen=True)
class Runs:
    """Stretches of consecutive nodes that lie in one region, in a stack of frames laid end to end."""

    starts: np.ndarray
    labels: np.ndarray  # of their regions
    size: int

    def at(self, nodes: np.ndarray) -> np.ndarray:
        """The labels of some nodes."""
        return np.asarray(self.labels[np.searchsorted(self.starts, nodes, side="right") - 1])

    def spread(self, by_label: np.ndarray) -> np.ndarray:
        """A value of each region, at all nodes."""
        return np.repeat(by_label[self.labels], np.diff(self.starts, append=self.size))


class Regions:
    """Regions get a label in each piece as it is added. Once all are, `joined` numbers the true regions."""

    def __init__(self) -> None:
        self._count = 0
        self._kinds: list[np.ndarray] = []
        self._seams: list[np.ndarray] = []
        self._tallies: dict[str, list[tuple[np.ndarray, np.ndarray]]] = {}

    def add(self, piece: Piece, above: np.ndarray, first_frame: int = 0) -> Runs:
        """Label the regions of a mask, or of a stack of them."""
        above = np.atleast_2d(above)
        starts, count, labels = _label(piece, above)
        runs, kinds = Runs(starts, self._count + labels, above.size), np.empty(count, np.int32)
        kinds[labels] = 2 * (first_frame + starts // above.shape[1]) + above.ravel()[starts]
        frames = np.arange(len(above))[:, None]
        keys = (first_frame + frames) << 32 | piece.places[piece.seam]
        self._seams.append(np.array([keys.ravel(), runs.at(frames * above.shape[1] + piece.seam).ravel()]))
        self._kinds.append(kinds)
        self._count += count
        return runs

    def tally(self, name: str, labels: np.ndarray, amounts: np.ndarray | float = 1.0) -> None:
        """Credit amounts to labels."""
        if len(labels):
            sums = np.bincount(labels - (least := labels.min()), np.full(len(labels), amounts))
            self._tallies.setdefault(name, []).append((least + np.arange(len(sums)), sums))

    def tally_nodes(self, runs: Runs, **amounts: np.ndarray) -> None:
        """Credit each node's amounts to its label."""
        for name, values in amounts.items():
            self.tally(name, runs.labels, np.add.reduceat(values, runs.starts, dtype=float))

    @cached_property
    def joined(self) -> np.ndarray:
        """The region of each label."""
        keys, labels = np.hstack(self._seams)
        if not len(keys):
            return np.arange(self._count)
        order = np.argsort(keys, kind="stable")
        same = np.flatnonzero(np.diff(keys[order]) == 0)
        return _components(labels[order[same]], labels[order[same + 1]], self._count)[1]

    @cached_property
    def _kind(self) -> np.ndarray:
        kinds = np.empty(self.joined.max() + 1, np.int32)
        kinds[self.joined] = np.concatenate(self._kinds)
        return kinds

    @property
    def is_patch(self) -> np.ndarray:
        """Which regions lie above the level."""
        return np.asarray(self._kind % 2 == 1)

    def patches(self, frames: int) -> list[int]:
        """How many lie above the level in each frame."""
        return list(np.bincount(self._kind[self.is_patch] // 2, minlength=frames).tolist())

    def total(self, name: str) -> np.ndarray:
        """What each region has been credited with."""
        found = np.zeros(len(self._kind))
        for labels, sums in self._tallies.get(name, ()):
            np.add.at(found, self.joined[labels], sums)
        return found


def _label(piece: Piece, above: np.ndarray) -> tuple[np.ndarray, int, np.ndarray]:
    """The starts of the runs, the number of regions, and each run's. Few edges need to be looked at."""
    if "links" not in piece.kept:
        piece.kept["links"] = _links(piece)
    chained, always, guarded, firsts = piece.kept["links"]
    nodes, flat = above.shape[1], above.ravel()
    begins = np.ones(above.shape, bool)
    np.not_equal(above[:, 1:], above[:, :-1], out=begins[:, 1:])
    starts = np.flatnonzero(begins | ~chained)
    guards = starts % nodes
    counts = firsts[guards + 1] - firsts[guards]
    runs = np.repeat(np.arange(len(starts)), counts)
    rows = np.arange(len(runs)) + (firsts[guards] - np.cumsum(counts) + counts)[runs]
    ends = np.hstack(
        [
            guarded.take(rows, axis=1) + (starts - guards)[runs],
            (always[:, None] + nodes * np.arange(len(above))[:, None]).reshape(2, -1),
        ]
    )
    first, second = np.searchsorted(starts, ends.compress(flat[ends[0]] == flat[ends[1]], 1), "right") - 1
    return starts, *_components(first, second, len(starts))


def _links(piece: Piece) -> tuple[np.ndarray, ...]:
    """Which nodes join the one before them, and the other edges: those that always count, and the rest.

    If (a − 1, b) is an edge, then (a, b) joins nothing new unless a run starts at a, its guard. Likewise for
    b. The rest are sorted by guard, and the last array says where each guard's begin.
    """
    size = len(piece.nodes)
    edges = piece.edges(np.arange(size))
    edges = edges[np.diff(edges, prepend=-1) > 0]
    low, high = ends = np.array(np.divmod(edges, 2**32))
    chained = np.zeros(size, bool)
    chained[high[high == low + 1]] = True
    after_low, after_high = (np.isin(edges - step, edges, assume_unique=True) for step in (2**32, 1))
    guards = np.where(after_low, low, np.where(after_high, high, -1))
    order = np.flatnonzero((high > low + 1) & (guards >= 0))
    order = order[np.argsort(guards[order], kind="stable")]
    by_place = np.argsort(piece.places, kind="stable")
    twins = np.flatnonzero(np.diff(piece.places[by_place]) == 0)
    always = np.hstack([ends[:, (high > low + 1) & (guards < 0)], [by_place[twins], by_place[twins + 1]]])
    return chained, always, ends.take(order, axis=1), np.searchsorted(guards[order], np.arange(size + 1))


def _components(first: np.ndarray, second: np.ndarray, size: int) -> tuple[int, np.ndarray]:
    if not len(first):
        return size, np.arange(size)
    graph = sparse.csr_array((np.ones(len(first)), (first, second)), shape=(size, size))
    count, labels = connected_components(graph, directed=False)
    return int(count), labels.astype(np.int64)
