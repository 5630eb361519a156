"""The land that a species has held so far. Its edge follows the front of a pulse, and no wake or scar."""

import numpy as np

from fem_ecology.analysis.measures.spread import Spread

_LOST = 0.02  # of the trail
_JOINED = 0.2  # of a range, held in the frame before too


class Trail:
    """`areas` are those of its nodes, by frame."""

    def __init__(self, spread: Spread) -> None:
        self._spread = spread
        sums = np.zeros((len(spread.times), 3))
        for piece in spread.surface.pieces():
            ever = before = np.zeros(len(piece.nodes), bool)
            for row, t in zip(sums, spread.times, strict=True):
                now = spread.occupied(piece, t)
                ever = ever | now
                row += [piece.weights @ nodes for nodes in (ever, now, now & before)]
                before = now
        self.areas, self._held, self._kept = sums.T

    @property
    def is_range(self) -> bool:
        """Whether the range has always been nearly all of it."""
        return bool((self.areas - self._held).max() <= _LOST * self.areas[-1])

    def has_gaps(self, frames: np.ndarray) -> bool:
        """Whether a pulse may have passed land unseen, from the first of these frames to the last."""
        span = slice(frames[0], frames[-1] + 1)
        return bool((self._kept[span] < _JOINED * self._held[span]).any())

    def lines(self, frames: np.ndarray) -> list[np.ndarray]:
        """Its edge in some frames, as `Surface.contour` gives one."""
        spread = self._spread
        parts: dict[int, list[np.ndarray]] = {frame: [] for frame in frames.tolist()}
        for piece in spread.surface.pieces():
            highest = np.full(len(piece.nodes), -np.inf)
            for frame, t in enumerate(spread.times[: frames[-1] + 1]):
                highest = np.maximum(highest, piece.of(spread.field_at(t)))
                if frame in parts:
                    parts[frame].append(piece.cuts_of(highest, spread.level).segments)
        return [np.concatenate(some) for some in parts.values()]
