"""Measures of plain invasions on winding and uneven landscapes, against the speed 2√(rD) and exact areas."""

import numpy as np
import pytest
import shapely
from pytest import approx

import fem_ecology as fe

pytestmark = pytest.mark.usefixtures("pieces")
_ALONG = np.linspace(0, 120, 241)
RING = shapely.Point(0, 0).buffer(30) - shapely.Point(0, 0).buffer(24)
CENTRE = shapely.LineString(np.c_[_ALONG, 14 * np.sin(_ALONG / 7)])
RIVER = CENTRE.buffer(2.5)
COMB = shapely.union_all(
    [shapely.box(0, 0, 90, 6), *(shapely.box(x, 0, x + 6, 45) for x in range(0, 90, 12))]
)


def outline(shape, folder, cell_size=0.6):
    (path := folder / "outline.geojson").write_text(shapely.to_geojson(shape))
    return fe.outline(path, crs="none", cell_size=cell_size)


def invaded(landscape, start, until, folder, parameters=None, reaction="u*(1 - u)", **keys):
    species = fe.Species(**{"diffusion": 1, "reaction": reaction, "initial": start} | keys)
    scenario = fe.Scenario(
        fe.Model({"u": species}, parameters), landscape, until=until, save_every=until / 40
    )
    return fe.run(scenario, folder / "out", progress=False)


@pytest.mark.parametrize(
    ("shape", "start", "until"),
    [(RING, "disc(27, 0, 2)", 30), (RING, "disc(27, 0, 2)", 60), (RIVER, "disc(0, 0, 2)", 60)],
    ids=["ring", "full-ring", "river"],
)
def test_a_front_is_timed_round_its_bends(shape, start, until, tmp_path):
    found = fe.measure(invaded(outline(shape, tmp_path), start, until, tmp_path), threshold=0.5)
    assert found.speed == approx(2 - 1.5 / np.mean(found.speed_between), rel=0.04)
    assert found.speed_between[1] >= 30
    assert (found.anisotropy, found.notes) == (None, [])


@pytest.mark.parametrize(
    ("until", "keys"),
    [
        (110, {}),
        (70, {"boundary": {"all": {"value": 0}}}),
        (70, {"boundary": {"all": {"loss": 1.5}}}),
        (80, {"reaction": "u*(1 + 3*sin(pi*t/4) - u)"}),
    ],
    ids=["full", "hostile", "lossy", "seasons"],
)
def test_the_speed_along_a_river_is_near_that_on_its_centre_line(until, keys, tmp_path):
    """The front cuts the bends a little, so on that line it seems up to a tenth faster."""
    result = invaded(outline(RIVER, tmp_path), "disc(0, 0, 2)", until, tmp_path, **keys)
    found, way = fe.measure(result, threshold=0.3), np.linspace(0, CENTRE.length, 2001)
    places = shapely.get_coordinates(CENTRE.interpolate(way))
    heads = [way[result.sample("u", places, t) > 0.3].max() for t in found.speed_between]
    assert found.front is None or found.front > 40
    assert 0.9 < found.speed * np.diff(found.speed_between)[0] / np.diff(heads)[0] < 1.03


def test_a_front_that_has_slowed_in_the_last_valley_gives_its_present_speed(tmp_path):
    land = outline(
        shapely.box(0, 0, 40, 40) | shapely.box(0, 18, 50, 22) | shapely.box(46, 18, 50, 100), tmp_path
    )
    slow = {"r": "where(x > 42, 0.25, 1)"}
    result = invaded(land, "disc(20, 20, 2)", 50, tmp_path, slow, "r*u*(1 - u)")
    found, valley = fe.measure(result, threshold=0.5), np.c_[np.full(1601, 48), np.linspace(20, 100, 1601)]
    heads = [valley[result.sample("u", valley, t) > 0.5, 1].max() for t in found.speed_between]
    assert found.speed == approx(np.diff(heads)[0] / np.diff(found.speed_between)[0], rel=0.01)
    assert found.speed_between[1] >= 40


@pytest.mark.parametrize("growth", ["1", "1 - 0.001*t"])
def test_a_hostile_coast_makes_no_shoots(growth, tmp_path):
    keys = {"reaction": f"u*({growth} - u)", "boundary": {"all": {"value": 0}}}
    result = invaded(outline(COMB, tmp_path), "disc(3, 3, 2)", 40, tmp_path, **keys)
    assert fe.measure(result).regime == "smooth_front"


def test_habitats_that_fill_up_make_no_irregular_wake(tmp_path):
    mosaic = {"K": "1 + 0.5*sin(x/2)*sin(y/2)"}
    reaction = "u*(1 - u/K)*(0.05 + exp(-8*u))"
    field = fe.rectangle(70, 70, cell_size=0.7)
    result = invaded(field, "0.3*disc(35, 35, 2)", 30, tmp_path, mosaic, reaction, diffusion=0.2)
    found = fe.measure(result, threshold=0.1)
    assert found.evidence.spots >= 3
    assert found.regime == "smooth_front"


@pytest.mark.parametrize(("capacity", "is_told"), [("1 + 9*(x > 30)", True), ("1 + (x > 30)", False)])
def test_a_poorer_habitat_below_the_default_threshold_is_pointed_out(capacity, is_told, tmp_path):
    line = fe.interval(100, cell_size=0.25)
    result = invaded(line, "x < 2", 30, tmp_path, {"K": capacity}, "u*(1 - u/K)")
    assert ("settled at about 1, below" in "".join(fe.measure(result).notes)) == is_told
    assert not fe.measure(result, threshold=0.5).notes


def test_a_front_from_two_releases_is_pointed_out_unless_an_origin_is_given(tmp_path):
    result = invaded(fe.rectangle(80, 40, cell_size=1), "disc(20, 20, 2) + disc(60, 20, 2)", 6, tmp_path)
    assert "began as 2 patches" in "".join(fe.measure(result).notes)
    assert "began as" not in "".join(fe.measure(result, origin=(20, 20)).notes)


def test_a_place_on_the_true_coast_is_measured_though_the_mesh_cuts_it_off(tmp_path):
    result = invaded(fe.disc(10, cell_size=2), "1", 1, tmp_path)
    shore = 9.99 * np.c_[np.cos(_ALONG), np.sin(_ALONG)]
    assert np.isnan(result.sample("u", shore, outside="nan")).any()
    assert [one["density"][-1] for one in fe.measure(result, points=shore.tolist()).series] == approx(
        [1] * 241
    )
    with pytest.raises(fe.InputError, match="x = 15, y = 0 lies outside"):
        fe.measure(result, points=[(15, 0)])


def test_a_model_with_places_on_the_map_cannot_change_its_size():
    reserve = fe.Species(diffusion=1, reaction="u*(2*disc(lonlat(3, 0.1), 2) - 1 - u)")
    scenario = fe.Scenario(
        fe.Model({"u": reserve}), fe.rectangle(600, 20, cell_size=5, crs="EPSG:32631", unit="km")
    )
    with pytest.raises(fe.InputError, match="Make the radius or the width a parameter"):
        fe.persist(scenario, critical="size")


@pytest.mark.parametrize(
    ("reaction", "start", "times"),
    [
        ("u*(1 - u/where(sin(y/3) > 0, 1, 0.1))", "disc(20, 28, 3)", (24, 28, 34)),
        ("u*(1 - u/exp(1.2*sin(x/5)*sin(y/4)))", "disc(20, 28, 3)", (24, 34, 40)),
        ("u*(1 - 3*(abs(y - 35) < 2) - u)", "disc(20, 20, 3)", (30, 36)),
        ("u*(1 - 2*disc(50, 30, 10) - u)", "disc(5, 30, 3)", (42, 50)),
    ],
    ids=["stripes", "mosaic", "road", "town"],
)
def test_the_cusps_and_side_strips_of_a_wide_front_are_no_head(reaction, start, times, tmp_path):
    result = invaded(fe.rectangle(100, 60, cell_size=0.8), start, 80, tmp_path, reaction=reaction)
    assert [fe.measure(result, t=t).speed for t in times] == approx([2] * len(times), rel=0.07)


def test_patches_that_widen_after_the_front_has_passed_give_no_speed(tmp_path):
    board, reaction = fe.rectangle(80, 80, cell_size=0.8), "u*(where(sin(x/2)*sin(y/2) > 0, 1, -0.5) - u)"
    result = invaded(board, "disc(17, 17, 3)", 60, tmp_path, reaction=reaction)
    found, diagonal = fe.measure(result), np.linspace(0, 80, 1601)
    heads = [
        diagonal[result.sample("u", np.c_[diagonal, diagonal], t) > found.threshold].max() for t in (15, 45)
    ]
    assert found.speed == approx(np.sqrt(2) * np.diff(heads)[0] / 30, rel=0.1)


def test_a_current_in_a_straight_river_gives_each_end_its_own_speed(tmp_path):
    result = invaded(fe.rectangle(150, 12, cell_size=0.6), "disc(40, 6, 2)", 30, tmp_path, velocity=[1, 0])
    speeds = {one["angle"]: one["speed"] for one in fe.measure(result).directions}
    assert (speeds[0], speeds[180]) == approx((3, 1), abs=0.11)


@pytest.mark.parametrize("arms", [1, 2])
def test_a_front_is_followed_round_the_corner_of_a_hostile_river(arms, tmp_path):
    river = shapely.box(0, 0, 60, 10) | shapely.box(50, -60 * (arms - 1), 60, 70)
    result = invaded(outline(river, tmp_path), "disc(4, 5, 2)", 80, tmp_path, boundary={"all": {"value": 0}})
    speeds = [fe.measure(result, t=t).speed for t in range(30, 81, 4)]
    assert speeds == approx([2 * np.sqrt(1 - (np.pi / 10) ** 2)] * 13, rel=0.08)


def test_a_plain_invasion_of_scattered_woods_is_never_patchy(tmp_path):
    """A single logistic species cannot break up: its patches are the woods, which stay where they are."""
    reaction = "u*(where(sin(2*pi*x/12)*sin(2*pi*y/12) > 0.3, 1.5, -0.3) - u)"
    result = invaded(fe.rectangle(60, 60, cell_size=0.8), "disc(27, 27, 2)", 80, tmp_path, reaction=reaction)
    found = [fe.measure(result, t=t) for t in (12, 18, 28, 32, 80)]
    assert min(one.patches for one in found) > 8
    assert [one.regime for one in found] == [*["smooth_front"] * 2, *["other"] * 2, "stationary_patches"]


def test_a_dip_behind_a_winding_front_is_no_stride(tmp_path):
    dip = "u*(1 - u) - 20*u*(t > 29.5)*disc(27, 0, 2)"
    result = invaded(outline(RING, tmp_path), "disc(27, 0, 2)", 30, tmp_path, reaction=dip)
    found = fe.measure(result, threshold=0.5)
    assert result.sample("u", [[27, 0]])[0] < 0.5
    assert found.speed == approx(2 - 1.5 / np.mean(found.speed_between), rel=0.04)


@pytest.mark.parametrize("events", [[], [{"at": 9.6, "set": {"u": "u + box(40, 0.2)"}}]])
def test_a_release_whose_leap_seasons_hide_is_pointed_out(events, tmp_path):
    species = fe.Species(diffusion=1, reaction="u*(1 + 1.5*sin(pi*t) - u)", initial="box(100, 4)")
    scenario = fe.Scenario(
        fe.Model({"u": species}), fe.interval(200, cell_size=0.4), until=20, save_every=1, events=events
    )
    found = fe.measure(fe.run(scenario, tmp_path), threshold=0.5)
    assert ("further release" in "".join(found.notes)) == bool(events)
    assert events or found.speed == approx(2, rel=0.06)
