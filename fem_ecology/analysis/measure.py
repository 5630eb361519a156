"""`measure`: the range, front, patches and regime of one species in a run."""

import math
from collections.abc import Callable, Sequence
from dataclasses import asdict, dataclass, field, fields, replace
from functools import cached_property, partial
from pathlib import Path
from typing import Any

import numpy as np

from fem_ecology.analysis.drawn import Drawn
from fem_ecology.analysis.measures import doubts
from fem_ecology.analysis.measures.arrival import arrival_doubts, arrival_map, first_crossing
from fem_ecology.analysis.measures.census import Census
from fem_ecology.analysis.measures.endings import heads
from fem_ecology.analysis.measures.habitats import habitat_totals
from fem_ecology.analysis.measures.inward import inward_front
from fem_ecology.analysis.measures.regime import Evidence, gather_evidence, only_fills, verdict
from fem_ecology.analysis.measures.residents import by_losses
from fem_ecology.analysis.measures.speeds import Speeds, is_corridor, is_longer_way, latest_speeds
from fem_ecology.analysis.measures.spread import Spread
from fem_ecology.analysis.measures.surface import Surface
from fem_ecology.analysis.measures.threshold import Levels
from fem_ecology.analysis.measures.wavelength import dominant_wave
from fem_ecology.analysis.theory.sites import coordinates
from fem_ecology.errors import InputError, at, refuse_unknown
from fem_ecology.formatting import aligned
from fem_ecology.landscape.projection import describe_place
from fem_ecology.results.result import Result, open, read_field, sample_frames
from fem_ecology.results.stored_mesh import read_bare_mesh, read_cells, read_points
from fem_ecology.scenario.setting import Setting, releases_of
from fem_ecology.scenario.values import real

_AT_REST = 0.1  # of a cell
_WINTER = (
    "Little is left, which is taken for a winter like earlier ones. "
    "To tell it from a decline, use a smaller save_every or end the run in summer."
)
_LULL = (
    "The species has come back before, so this may be a lull between outbreaks. "
    "To tell, use a smaller save_every or a longer run."
)


@dataclass(frozen=True, repr=False)
class Measurement(Drawn):
    """The measures of one species at one saved time. A figure that does not exist is None.

    Attributes:
        area: Where the species exceeds the threshold; in 1D a length.
        habitat_totals: The amount of the species in each habitat, if there are several.
        patches: In how many pieces.
        patch_areas: Their areas, largest first.
        front: The median distance of the front from `origin`.
        speed: The median, over the directions in which it moves, of the speed of the front, across itself.
        speed_between: The saved times between which it was measured.
        anisotropy: The greatest speed over the least, if the front advances in every direction.
        directions: For each with a front: `angle` in degrees, `position`, `distance` and `speed`.
        wavelength: The dominant one.
        regime: The kind of spread, for `reason`, from the figures in `evidence`.
        history: Lists of `t`, `area`, `patches` and `front`.
        series: For each chosen point: `point`, `arrival`, and lists of `t` and `density`.
        edge: Where the species equals another: `against`, `positions` (1D) or `length` (2D), `centre`,
            and lists of `t` and `centres`.
        notes: Why a speed, a wavelength or an arrival may mislead.
    """

    species: str
    t: float
    threshold: float
    area: float
    area_share: float
    habitat_totals: dict[str, float]
    patches: int
    patch_areas: list[float]
    origin: list[float]
    front: float | None
    speed: float | None
    speed_between: tuple[float, float] | None
    anisotropy: float | None
    directions: list[dict[str, Any]]
    wavelength: float | None
    regime: str
    reason: str
    evidence: Evidence
    history: dict[str, list[Any]]
    series: list[dict[str, Any]]
    edge: dict[str, Any] | None
    notes: list[str]
    _arrival: Callable[[], np.ndarray] = field(compare=False)

    @cached_property
    def arrival(self) -> np.ndarray:
        """For each node, when the species first exceeded the threshold; NaN where it has not."""
        return self._arrival()

    def to_dict(self) -> dict[str, Any]:
        """What --json prints."""
        figures = {key.name: getattr(self, key.name) for key in fields(self) if key.name != "_arrival"}
        return figures | {"evidence": asdict(self.evidence)}

    def __repr__(self) -> str:
        rows = [
            ("regime", f"{self.regime}: {self.reason}"),
            ("occupied", f"{self.area:.6g}, {self.area_share:.1%} of the landscape"),
            ("patches", f"{self.patches}{_spread_of(self.patch_areas, 'of size')}"),
        ]
        if totals := self.habitat_totals:
            rows.append(("totals", ", ".join(f"{total:.4g} in {name}" for name, total in totals.items())))
        if self.front is not None:
            rows.append(("front", f"{self.front:.6g} from {_place(self.origin)}"))
        if self.speed is not None and self.speed_between:
            speeds = [one["speed"] for one in self.directions if one["speed"] is not None]
            when = "from t = {:g} to {:g}".format(*self.speed_between)
            rows.append(("speed", f"{self.speed:.5g} {when}{_spread_of([*{*speeds}], 'by direction')}"))
        rows += [("anisotropy", f"{self.anisotropy:.4g}")] if self.anisotropy else []
        rows += [("wavelength", f"{self.wavelength:.4g}")] if self.wavelength else []
        if self.edge:
            rows.append(("edge", f"with {self.edge['against']}: {_describe_edge(self.edge)}"))
        for one in self.series:
            arrival = "never reached" if one["arrival"] is None else f"reached at t = {one['arrival']:.5g}"
            rows.append((f"at {_place(one['point'])}", f"{one['density'][-1]:.6g}, {arrival}"))
        heading = f"{self.species} > {self.threshold:.4g} at t = {self.t:g}"
        return "\n".join([heading, *aligned(rows), *self.notes])


def measure(
    result: Result | str | Path,
    species: str | None = None,
    threshold: float | None = None,
    *,
    t: float | None = None,
    origin: Any = None,
    points: Sequence[Any] = (),
    against: str | None = None,
) -> Measurement:
    """The range, front speed, patches, wavelength and regime of one species.

    Args:
        result: A result or its folder.
        species: Which; it may be left out if there is only one.
        threshold: The density above which a place is occupied. By default a quarter of the way from the
            background to the peak.
        t: The saved time to measure; by default the last.
        origin: The place from which directions are taken; by default the centre of the first range.
        points: Places at which to give the time series and the time of arrival.
        against: Another species, to find the edge between the two.
    """
    result = open(result)
    if species is None and len(result.species) > 1:
        raise InputError(f"species: name one with --species. Choose from: {', '.join(result.species)}.")
    species = species or result.species[0]
    levels, times = Levels.of(result, species, t), result.times[: result.index(t) + 1]
    with at("threshold"):
        level = levels.threshold() if threshold is None else real(threshold)
    with at("against"):
        others = [name for name in result.species if name != species]
        refuse_unknown([against] if against else [], others, "species")
    with at("origin"):
        centre = None if origin is None else coordinates(origin, result.scenario.landscape)
    mesh = (
        read_points(result.path, result.info, mapped=True),
        read_cells(result.path, result.info, mapped=True),
    )
    surface = Surface(*mesh, result.periodic)
    with at("points"):
        series = _series(result, species, times, level, points) if len(points) else []

    field_at = partial(read_field, result, species, mapped=True)
    spread = Spread(surface, times, field_at, level, centre, Setting.of(result.scenario, times[-1], *mesh))
    edge = _edge(result, spread, species, against) if against else None
    found = summarise(species, spread, levels, series, edge)
    totals, notes = habitat_totals(result, surface, species, times[-1])
    return replace(found, habitat_totals=totals, notes=found.notes + notes)


def summarise(
    species: str,
    spread: Spread,
    levels: Levels,
    series: Sequence[dict[str, Any]] = (),
    edge: dict | None = None,
) -> Measurement:
    """The measurement of the last frame of `spread`."""
    census, last = Census(spread, levels), spread.field_at(spread.times[-1])
    evidence = gather_evidence(spread, levels, census)
    regime, reason = verdict(evidence, levels.dying)
    course, speeds = spread, None if levels.dying else latest_speeds(spread)
    lacks_front = regime == "other" and not evidence.has_front
    still_winds = speeds and speeds.is_winding and speeds.between[1] == spread.times[-1]
    inward = inward_front(spread, levels) if lacks_front and not spread.has_lapped else None
    still_winds = still_winds or (spread.has_lapped and evidence.patches)
    if inward and not (speeds and is_longer_way(speeds, inward[1])):
        (course, speeds), regime, reason = inward, "smooth_front", "the front is whole, around the empty land"
    elif inward or (lacks_front and still_winds and evidence.patches <= evidence.foci):
        regime, reason = "smooth_front", "the front is whole, though the origin no longer sees it"
    fronts = _medians(heads(course) if speeds and is_corridor(course, speeds) else course.distances)
    if course is spread and not levels.dying and (losses := by_losses(spread, speeds)):
        speeds, notes = losses
    else:
        notes = _doubts(spread, course, speeds, levels) if speeds else []
    surface, front, compass = spread.surface, course.fronts[-1], course.compass
    by_sector = speeds.by_sector if speeds else np.full(compass.count, np.nan)
    directions = [
        {
            "angle": float(compass.angles[sector]),
            "position": (compass.origin + front.offsets[sector]).tolist() if front.present[sector] else None,
            "distance": _number(front.distances[sector]),
            "speed": _number(by_sector[sector]),
        }
        for sector in np.flatnonzero(front.present | np.isfinite(by_sector))
    ]
    patterned = regime not in ("extinct", "uniform") and (regime != "smooth_front" or evidence.spots > 2)
    patterned &= not (regime == "rings" and surface.dimension == 1 and evidence.patches == 1)  # a pulse
    is_filling = patterned and only_fills(regime, evidence, spread, levels, census)
    wave = dominant_wave(surface, last, if_sharp=is_filling) if patterned else None
    notes += doubts.of_origin(spread) if regime == "smooth_front" and course is spread else ()
    notes += doubts.of_threshold(spread, levels)
    notes += wave.notes if wave else ()
    notes += [_LULL] * levels.may_be_lull + [_WINTER] * levels.is_wintering
    notes += arrival_doubts(spread.field_at, spread.all_times, spread.level) if series else []
    releases = spread.setting.released.get(species, ())
    return Measurement(
        species=species,
        t=float(spread.times[-1]),
        threshold=spread.level,
        area=spread.areas[-1],
        area_share=spread.areas[-1] / surface.area,
        habitat_totals={},
        patches=spread.patches[-1],
        patch_areas=census.patch_areas.tolist(),
        origin=compass.origin.tolist(),
        front=fronts[-1],
        speed=speeds.typical if speeds else None,
        speed_between=speeds.between if speeds else None,
        anisotropy=speeds.anisotropy if speeds and speeds.advance > _AT_REST * surface.cell_size else None,
        directions=directions,
        wavelength=wave.length if wave else None,
        regime=regime,
        reason=reason,
        evidence=evidence,
        history={
            "t": spread.times.tolist(),
            "area": spread.areas,
            "patches": spread.patches,
            "front": fronts,
        },
        series=[*series],
        edge=edge,
        notes=notes,
        _arrival=partial(arrival_map, spread.field_at, spread.all_times, spread.level, releases),
    )


def _doubts(spread: Spread, course: Spread, speeds: Speeds, levels: Levels) -> list[str]:
    """`course` is the `spread` itself, or that of the land which it surrounds."""
    notes = [*doubts.of_window(course, speeds), *doubts.of_meaning(spread, speeds, levels)]
    if course is spread:
        for doubt in (doubts.of_rear, doubts.of_release, doubts.of_tail, doubts.of_halt, doubts.of_history):
            notes += doubt(spread, speeds)
    return notes


def _series(
    result: Result, species: str, times: np.ndarray, level: float, points: Sequence[Any]
) -> list[dict]:
    from fem_ecology.results.sampling import Locator, as_places

    if hasattr(points, "columns"):
        points = as_places(points, result.dimension, result.scenario.require_landscape().projection).tolist()
    places = np.array([coordinates(point, result.scenario.landscape) for point in points])
    mesh = read_bare_mesh(result.path, result.info)
    locator = Locator(mesh.points, mesh.cells)
    for place in places[locator.lost(places, mesh.cell_size)]:
        where = describe_place(result.scenario.require_landscape().projection, *place)
        raise InputError(f"{where} lies outside the landscape. Check its units and order.")
    densities = sample_frames(result, species, places, times.tolist(), "nearest")
    arrivals = first_crossing(
        zip(times, densities, strict=True), level, releases_of(result.scenario, species)
    )
    return [
        {
            "point": place.tolist(),
            "arrival": _number(arrival),
            "t": times.tolist(),
            "density": density.tolist(),
        }
        for place, arrival, density in zip(places, arrivals, densities.T, strict=True)
    ]


def _edge(result: Result, spread: Spread, species: str, against: str) -> dict[str, Any]:
    """Where the two are equal, but not because both are absent."""
    centres: list[list[float] | None] = []
    peaks = np.maximum(result.history(species)[2], result.history(against)[2])
    lines: dict[float, list[np.ndarray]] = {t: [] for t in spread.times}
    for piece in spread.surface.pieces():
        for t, line in lines.items():
            first, second = (piece.of(read_field(result, name, t, True)) for name in (species, against))
            cuts = piece.cuts_of(first - second, 0.0)
            present = np.maximum(first, second)[piece.corners[:, cuts.cells]] > 1e-3 * peaks[result.index(t)]
            line.append(cuts.segments[present.any(axis=0)])
    for segments in map(np.concatenate, lines.values()):
        lengths = np.linalg.norm(segments[:, 1] - segments[:, 0], axis=1)
        weights = lengths if lengths.any() else np.ones(len(lengths))
        moments = spread.surface.moments_of(segments.mean(axis=1), weights)
        centres.append(spread.surface.centre(moments).tolist() if len(segments) else None)
    shape = (
        {"length": float(lengths.sum())}
        if result.dimension == 2
        else {"positions": sorted(segments[:, 0, 0].tolist())}
    )
    return {
        "against": against,
        **shape,
        "centre": centres[-1],
        "t": spread.times.tolist(),
        "centres": centres,
    }


def _number(value: float) -> float | None:
    return float(value) if math.isfinite(value) else None


def _medians(rows: np.ndarray) -> list[float | None]:
    """Of each row, without its NaNs, which sort to the end."""
    counts = np.isfinite(rows).sum(axis=1)[:, None]
    middles = np.take_along_axis(np.sort(rows), np.hstack([(counts - 1) // 2, counts // 2]), axis=1)
    return [*map(_number, middles.mean(axis=1).tolist())]


def _place(point: Sequence[float]) -> str:
    return f"({', '.join(f'{value:.6g}' for value in point)})"


def _spread_of(values: Sequence[float], label: str) -> str:
    return f", {label} {min(values):.4g} to {max(values):.4g}" if len(values) > 1 else ""


def _describe_edge(edge: dict[str, Any]) -> str:
    if edge["centre"] is None:
        return "none"
    if "length" in edge:
        return f"{edge['length']:.6g} long, centred on {_place(edge['centre'])}"
    return f"at x = {_place(edge['positions'][:8])[1:-1]}{', ...' * (len(edge['positions']) > 8)}"
