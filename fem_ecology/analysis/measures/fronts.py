"""Where the front is in each direction, and how fast it moves."""

from dataclasses import dataclass

import numpy as np

from fem_ecology.analysis.measures.piece import Cuts, Piece
from fem_ecology.analysis.measures.surface import Surface

SECTORS = 36
_MUTUAL, _CORNER = 0.98, 0.5  # the way back from a point of another line, over the way there


@dataclass(frozen=True)
class Front:
    """The outermost point of the level line in each sector: NaN where there is none, or it has left."""

    distances: np.ndarray
    offsets: np.ndarray
    left: np.ndarray  # sectors in which the range has reached the end of the landscape

    @property
    def present(self) -> np.ndarray:
        return np.isfinite(self.distances)


class Compass:
    """Directions from an origin: sectors of ten degrees, anticlockwise from +x; in 1D, right and left.

    It is shown every frame in every piece of the mesh, and then knows the `fronts`.
    """

    def __init__(self, surface: Surface, origin: np.ndarray, frames: int) -> None:
        self.surface, self.origin = surface, origin
        self.count = 2 if surface.dimension == 1 else SECTORS
        self.angles = np.arange(self.count) * 360 / self.count
        self.room = np.full(self.count, -np.inf)
        # By frame and sector: the outermost point of the level line, and the furthest end that is occupied.
        self._furthest, self._ashore = np.full((2, frames, self.count), -np.inf)
        self._at_seam = np.zeros((frames, len(surface.periodic)), bool)
        self._leaders = np.full((frames, self.count, len(origin)), np.nan)

    def bearings(self, piece: Piece) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The sector and distance of each node, and the nodes at which a front ends."""
        surface = self.surface
        if piece.kept.get("origin") != self.origin.tolist():
            offsets = surface.offsets(piece.points, self.origin)
            # On a periodic axis a front ends where it meets itself, half a period from the origin.
            seams = [
                np.flatnonzero(np.abs(offsets[:, axis]) > surface.extent[axis] / 2 - surface.cell_size)
                for axis in surface.periodic
            ]
            found = *self._polar(offsets), np.concatenate([piece.rim, *seams])
            piece.kept |= {"origin": self.origin.tolist(), "bearings": found, "seams": seams}
        sectors, distances, ends = piece.kept["bearings"]
        return sectors, distances, ends

    def _polar(self, offsets: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        if self.surface.dimension == 1:
            return (offsets[:, 0] < 0).astype(int), np.abs(offsets[:, 0])
        x, y = offsets.T
        sectors = np.rint(np.arctan2(y, x) * self.count / (2 * np.pi)).astype(int) % self.count
        return sectors, np.sqrt(x * x + y * y)

    def sectors_of(self, places: np.ndarray) -> np.ndarray:
        """The sector in which each place lies."""
        return self._polar(self.surface.offsets(places, self.origin))[0]

    def reach(self, piece: Piece, nodes: np.ndarray) -> np.ndarray:
        """The distance of the furthest of some nodes in each sector."""
        (sectors, distances, _), furthest = self.bearings(piece), np.full(self.count, -np.inf)
        np.maximum.at(furthest, sectors[nodes], distances[nodes])
        return furthest

    def look(self, piece: Piece, first_frame: int, above: np.ndarray, cuts: Cuts) -> None:
        """Take in a stack of frames."""
        offsets = self.surface.offsets(cuts.segments.reshape(-1, len(self.origin)), self.origin)
        sectors, distances = self._polar(offsets)
        slots = (first_frame + cuts.frames.repeat(2)) * self.count + sectors
        np.maximum.at(self._furthest.reshape(-1), slots, distances)
        leading = np.flatnonzero(distances == self._furthest.take(slots))
        self._leaders.reshape(-1, len(self.origin))[slots[leading]] = offsets[leading]

        sectors, distances, ends = self.bearings(piece)
        for axis, seam in enumerate(piece.kept["seams"]):
            self._at_seam[first_frame : first_frame + len(above), axis] |= above[:, seam].any(axis=1)
        self.room = np.maximum(self.room, self.reach(piece, ends))
        frames, which = np.nonzero(above[:, ends])
        slots = (first_frame + frames) * self.count + sectors[ends[which]]
        np.maximum.at(self._ashore.reshape(-1), slots, distances[ends[which]])

    def seam_reached(self, first: int) -> np.ndarray:
        """For each frame, whether the range has gone half a period since the `first`, along some axis."""
        return np.logical_or.accumulate((self._at_seam & ~self._at_seam[first]).any(axis=1))

    @property
    def sectors_seen(self) -> np.ndarray:
        """For each frame, how many hold any of the level line."""
        return np.asarray(np.isfinite(self._furthest).sum(axis=1))

    def fronts(self, spent: np.ndarray, for_good: bool) -> list[Front]:
        """The front of each frame. Where it is `spent`, it has already left, and what remains is wake."""
        margin = 1.5 * self.surface.cell_size
        left = spent | (np.isfinite(self.room) & (self._ashore >= self.room - margin))
        left = np.logical_or.accumulate(left) if for_good else left
        gone = left | (self._ashore > self._furthest + margin) | np.isinf(self._furthest)
        distances = np.where(gone, np.nan, self._furthest)
        return [*map(Front, distances, np.where(gone[..., None], np.nan, self._leaders), left)]

    def advance(self, front: Front, earlier: Front, earlier_contour: np.ndarray) -> np.ndarray:
        """How far the front has moved in each sector, across itself; negative where it has retreated.

        The distance to the earlier level line, unlike the gain in distance from the origin, is also right
        for a straight front and does not depend on where the origin is.
        """
        gaps = np.linalg.norm(self.surface.ways(self.origin + front.offsets, earlier_contour), axis=1)
        return np.where(earlier.present, np.copysign(gaps, front.distances - earlier.distances), np.nan)

    def long_retreat(
        self, front: Front, earlier: Front, contour: np.ndarray, earlier_contour: np.ndarray
    ) -> np.ndarray:
        """How far the front has fallen back where `advance` cannot tell, and NaN elsewhere.

        After a long retreat, the nearest part of the earlier line may be a bank or the rear, which the front
        never came from. That part is then nearer to some other part of today's line. So, by less, is the
        side of a corner that closes, which is why an outline that moves all round must show more. Or the
        nearest part is a wave within the range, which lies on the way to where the front was.
        """
        places = self.origin + front.offsets
        back = self.surface.ways(places, earlier_contour)
        forth, whole = (
            self.surface.ways(one, contour) for one in (places + back, self.origin + earlier.offsets)
        )
        along = -np.sum(back * whole, axis=1)
        back, forth, whole = np.linalg.norm([back, forth, whole], axis=2)
        is_within = (along > _MUTUAL * back * whole) & (whole > back + 2 * self.surface.cell_size)
        share = _MUTUAL if self.count == 2 or (back < self.surface.cell_size).any() else _CORNER
        is_aside = (forth < share * back) & (whole > back)
        is_misled = (front.distances < earlier.distances) & (is_aside | is_within)
        return np.where(is_misled, whole, np.nan)
