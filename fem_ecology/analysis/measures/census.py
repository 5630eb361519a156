"""What each patch and gap of a run's last frame holds."""

import numpy as np

from fem_ecology.analysis.measures.piece import Cuts, Piece
from fem_ecology.analysis.measures.regions import Regions, Runs
from fem_ecology.analysis.measures.spread import Spread
from fem_ecology.analysis.measures.threshold import Levels

_SPECK = 3  # nodes


class Census:
    """Sums over each of the `regions`. Those of densities are taken above `floor`, to keep their digits.

    Attributes:
        borders: The pairs of regions that touch, shaped (pair, 2).
        is_outside: Which regions are the empty land that the front has yet to reach.
        is_barren: Which other gaps the species never held, such as a town or a far island.
        patch_areas: Largest first.
    """

    def __init__(self, spread: Spread, levels: Levels) -> None:
        self._spread, self.floor, self.regions = spread, float(levels.lows[-1]), Regions()
        # A season or a trend that lowers all densities alike is no `loss`.
        peak = levels.peaks[np.searchsorted(spread.all_times, spread.times[spread.recent])]
        self._decline = levels.peaks[-1] / peak if 0 < levels.peaks[-1] < peak else 1.0
        front, earlier = spread.fronts[-1], spread.fronts[spread.recent]
        self._ahead = np.where(front.present, front.distances, np.where(front.left, np.inf, spread.reach))
        # The wake is well behind the front: within 80% of its distance at the start of the recent frames.
        self._well_behind = np.where(earlier.present, 0.8 * earlier.distances, np.inf)
        self.borders = _joined(self.regions, [*map(self._count, spread.surface.pieces())])
        total, is_patch = self.regions.total, self.regions.is_patch
        self.is_outside = ~is_patch & (total("ahead") > 0.2 * total("area"))
        # From one focus on even land, a gap between patches is of their making, even if never seen full.
        has_cause = spread.can_be_broken or spread.patches[spread.first] > 1
        apart = has_cause | ~np.isin(np.arange(len(is_patch)), self.borders)
        unseen = total("ever") < 0.25 * np.minimum(total("area"), total("area")[is_patch].sum())
        self.is_barren = ~is_patch & ~self.is_outside & apart & unseen
        self.patch_areas = np.sort((total("area") + total("excess"))[is_patch].clip(0))[::-1]

    def in_wake(self, name: str) -> float:
        """Over the wake, the `nodes`, `area`, `rise` above the floor, its `squares`, or recent `change`."""
        return float(self.regions.total(f"wake_{name}")[~self.is_outside].sum())

    def spots(self) -> int:
        """How many regions enclose no other."""
        return int((_innermost(self.regions, self.borders) & ~self.is_barren).sum())

    def crests(self, level: float) -> int:
        """The same at another level. One that lies wholly at the front says nothing of the wake."""
        spread, regions, again, pairs = self._spread, Regions(), Regions(), []
        behind = ~self.is_outside[self.regions.joined]
        for piece in spread.surface.pieces():
            field = piece.of(spread.field_at(spread.times[-1]))
            wake = again.add(piece, field > spread.level).spread(behind) & self._near(piece)
            runs = regions.add(piece, field > level)
            regions.tally_nodes(runs, wake=wake)
            pairs.append(_shape(regions, piece, runs, piece.cuts_of(field, level)))
        return int((_innermost(regions, _joined(regions, pairs)) & (regions.total("wake") > 0)).sum())

    def _near(self, piece: Piece) -> np.ndarray:
        sectors, distances, _ = self._spread.compass.bearings(piece)
        return np.asarray(distances < self._well_behind[sectors])

    def _count(self, piece: Piece) -> np.ndarray:
        spread, regions, weights = self._spread, self.regions, piece.weights
        field, earlier = (piece.of(spread.field_at(spread.times[index])) for index in (-1, spread.recent))
        held = field > spread.level  # in every recent frame
        runs, cuts = regions.add(piece, held), piece.cuts_of(field, spread.level)
        ever = held.copy()
        for t, is_telling in zip(spread.times[:-1], spread.telling, strict=False):
            above = piece.of(spread.field_at(t)) > spread.level
            ever |= above
            held &= above | ~is_telling
        (sectors, distances, _), near = spread.compass.bearings(piece), self._near(piece)
        wake = weights * near
        near[piece.repeated] = False
        rise = (field - self.floor) * near
        regions.tally_nodes(
            runs,
            area=weights,
            ahead=weights * (distances > self._ahead[sectors]),
            held=weights * held,
            ever=weights * ever,
            wake_area=wake,
            wake_change=wake * np.abs(field - earlier),
            loss=weights * (self._decline * earlier - field).clip(0),
            wake_nodes=near,
            wake_rise=rise,
            wake_squares=rise**2,
        )
        regions.tally("excess", runs.at(cuts.inner), cuts.excess)
        lengths = np.linalg.norm(cuts.segments[:, 1] - cuts.segments[:, 0], axis=1)
        regions.tally("outline", runs.at(cuts.outer), lengths)
        return _shape(regions, piece, runs, cuts)


def _shape(regions: Regions, piece: Piece, runs: Runs, cuts: Cuts) -> np.ndarray:
    """Count each region's nodes and those on the boundary, and return the pairs of labels that touch."""
    regions.tally("nodes", runs.labels, np.diff(runs.starts, append=runs.size))
    regions.tally("nodes", runs.at(piece.repeated), -1.0)
    regions.tally("rim", runs.at(piece.rim))
    return np.unique(runs.at(cuts.inner) << 32 | runs.at(cuts.outer))


def _joined(regions: Regions, pairs: list[np.ndarray]) -> np.ndarray:
    patch, gap = (regions.joined[labels] for labels in np.divmod(np.concatenate(pairs), 2**32))
    return np.column_stack(np.divmod(np.unique(patch << 32 | gap), 2**32))


def _innermost(regions: Regions, borders: np.ndarray) -> np.ndarray:
    """Which regions enclose no other. Any number of concentric rings has one; specks are left out."""
    solid = regions.total("nodes") > _SPECK
    neighbours = np.bincount(borders[solid[borders].all(axis=1)].ravel(), minlength=len(solid))
    return np.asarray(solid & (neighbours == 1) & (regions.total("rim") == 0))
