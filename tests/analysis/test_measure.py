"""Measures of fields whose answer is known by construction, and of small runs."""

import json

import numpy as np
import pytest
from pytest import approx
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

import fem_ecology as fe
from fem_ecology.analysis.measure import summarise
from fem_ecology.analysis.measures.spread import Spread
from fem_ecology.analysis.measures.surface import Surface
from fem_ecology.analysis.measures.threshold import Levels
from fem_ecology.landscape.meshing import build_mesh

SQUARE = fe.rectangle(100, 100, cell_size=1)
TORUS = fe.rectangle(100, 100, cell_size=1, periodic=["x", "y"])
LINE = fe.interval(100, cell_size=0.2)


@pytest.fixture(autouse=True, params=["whole", "in pieces"])
def pieces(request, monkeypatch):
    """Every answer must also hold on a mesh that is read in pieces, as a large one is."""

    def cut(cells):
        size = len(cells) // 7 + 1
        return (slice(first, first + size) for first in range(0, len(cells), size))

    if request.param == "in pieces":
        monkeypatch.setattr("fem_ecology.analysis.measures.surface.chunks_of", cut)
        monkeypatch.setattr("fem_ecology.analysis.measures.surface._ALWAYS_KEPT", 0)


def measured(formula, landscape=SQUARE, threshold=0.5, until=20):
    """`formula` takes x and y from the middle of the landscape, and t."""
    mesh, times = build_mesh(landscape), np.linspace(0, until, 13)
    x, y = mesh.points[:, 0] - 50, (mesh.points[:, -1] - 50) * (mesh.dimension - 1)
    fields = {t: formula(x, y, t) + 0 * x for t in times}
    levels = Levels(*np.array([(field.min(), field.max()) for field in fields.values()]).T)
    surface = Surface(mesh.points, mesh.cells, mesh.periodic)
    return summarise("u", Spread(surface, times, fields.get, threshold or levels.threshold()), levels)


def step(depth):
    return (1 + np.tanh(depth / 2)) / 2


def disc(x, y, t):
    return step(5 + 2 * t - np.hypot(x, y))


def spots(x, y, centres, radius=3):
    return np.max([step(2 * (radius - np.hypot(x - a, y - b))) for a, b in centres], axis=0)


def scattered(t):
    """More and more spots, ever further out and never in the same places."""
    count = 1 + int(t)
    places = 9 * np.sqrt(np.arange(count)) * np.exp(1j * (2.4 * np.arange(count) + t))
    return zip(places.real, places.imag, strict=True)


@pytest.mark.parametrize("landscape", [TORUS, LINE, fe.disc(30, cell_size=1)], ids=["torus", "line", "disc"])
def test_the_patches_of_noise_are_the_components_of_the_whole_graph(landscape):
    mesh = build_mesh(landscape)
    same = np.arange(len(mesh.points))
    same[mesh.periodic[:, 0]] = mesh.periodic[:, 1]
    frames = np.random.default_rng(0).random((11, len(same)))[:, same]
    ends = np.array([same[mesh.cells].ravel(), same[np.roll(mesh.cells, 1, axis=1)].ravel()])
    expected = []
    for above in frames > 0.55:
        links = ends[:, above[ends].all(axis=0)]
        graph = coo_array((np.ones(links.shape[1]), tuple(links)), shape=(len(same),) * 2)
        expected.append(len({*connected_components(graph, directed=False)[1][same][above]}))
    surface = Surface(mesh.points, mesh.cells, mesh.periodic)
    assert Spread(surface, np.arange(11), frames.__getitem__, 0.55).patches == expected


def test_a_growing_disc():
    m = measured(disc)
    assert (m.area, m.front, m.speed, m.anisotropy) == approx((np.pi * 45**2, 45, 2, 1), rel=0.01)
    assert (m.patches, m.regime, m.speed_between) == (1, "smooth_front", (15, 20))
    radius = np.hypot(*(build_mesh(SQUARE).points - 50).T)
    assert m.arrival[(radius > 6) & (radius < 44)] == approx(
        (radius[(radius > 6) & (radius < 44)] - 5) / 2, abs=0.2
    )
    assert np.isnan(m.arrival[radius > 45.01]).all()


def test_an_ellipse_is_anisotropic():
    m = measured(lambda x, y, t: step(5 + 2 * t - np.hypot(x, 2 * y)))
    speeds = {one["angle"]: one["speed"] for one in m.directions}
    assert (speeds[0], speeds[90], m.anisotropy) == approx((2, 1, 2), rel=0.03)


@pytest.mark.parametrize("landscape", [SQUARE, LINE, fe.rectangle(100, 6, cell_size=1, periodic=["y"])])
@pytest.mark.parametrize(("start", "speed"), [(-45, 3), (30, -3)])
def test_a_straight_front_has_one_speed(landscape, start, speed):
    m = measured(lambda x, y, t: step(start + speed * t - x), landscape)
    assert (m.speed, m.regime) == (approx(speed, rel=0.005), "smooth_front")
    assert m.anisotropy in (None, approx(1, abs=0.01))


def test_the_speed_is_taken_before_the_front_leaves():
    m = measured(disc, until=60)
    assert (m.regime, m.speed) == ("uniform", approx(2, rel=0.01))


def test_a_patchy_front_is_timed_before_it_fills_the_landscape():
    def cloud(x, y, t):
        clear_of_walls = step(9 * (47 - np.maximum(abs(x), abs(y))))
        grain = 1 if t == 0 else np.sin(x + t) ** 2 * np.sin(y) ** 2
        return disc(x, y, t) * grain * clear_of_walls

    assert measured(cloud, until=60).speed == approx(2, rel=0.15)


def test_a_patch_across_periodic_sides_is_one():
    def corner(x, y, t):
        return disc(50 - abs(x), 50 - abs(y), t / 2)

    m = measured(corner, TORUS)
    assert (m.patches, m.area, m.speed) == approx((1, np.pi * 25**2, 1), rel=0.01)
    assert measured(corner).patches == 4


def test_the_sizes_of_patches():
    m = measured(lambda x, y, t: np.maximum(spots(x, y, [(-20, 0)], 12), spots(x, y, [(20, 20)], 8)))
    assert m.patch_areas == approx(np.pi * np.array([144, 64]), rel=0.01)


@pytest.mark.parametrize("landscape", [SQUARE, TORUS, LINE])
@pytest.mark.parametrize("waves", [(8, 0), (3, 4)])
def test_the_wavelength_of_stripes(landscape, waves):
    m = measured(lambda x, y, t: 1 + np.sin(2 * np.pi * (waves[0] * x + waves[1] * y) / 100 + 1), landscape)
    assert m.wavelength == approx(100 / (waves[0] if landscape is LINE else np.hypot(*waves)), rel=0.04)


def crowd_with_an_empty_corner(x, y, t):
    edge = 75 * t / 20 - (x + y)
    return (
        disc(x, y, 0)
        if t == 0
        else np.maximum(step(4 * (3 - abs(edge))), step(edge - 10) * (np.sin(x / 3 + t) * np.sin(y / 3)) ** 2)
    )


def beaded_front(x, y, t):
    """Crests along the front, and behind it a wake that swells as one."""
    beads = (2 + 2 * t) * np.exp(2j * np.pi * np.arange(6) / 6)
    swell = 1 + t / 20 * np.exp(-(x * x + y * y) / 400)
    return disc(x, y, t) * swell + spots(x, y, zip(beads.real, beads.imag, strict=True))


STILL = [(-20, 0), (15, 20), (10, -25)]
REGIMES = [
    ("extinct", lambda x, y, t: disc(x, y, 0) * np.exp(-t)),
    ("uniform", lambda x, y, t: 1 + np.cos(x) * np.exp(-t)),
    ("smooth_front", lambda x, y, t: spots(x, y, STILL, 3 + t / 2)),
    ("smooth_front", lambda x, y, t: disc(x, y, t) * (1 - spots(x, y, STILL, 5))),
    ("smooth_front", beaded_front),
    ("rings", lambda x, y, t: disc(x, y, t) - disc(x, y, t - 4)),
    ("rings", lambda x, y, t: disc(x, y, 1.3 * t) - disc(x, y, 1.3 * t - 4)),
    ("rings", lambda x, y, t: disc(x, y, t) * np.cos((np.hypot(x, y) - 2 * t) / 4) ** 2),
    ("irregular_wake", lambda x, y, t: disc(x, y, t) * (1 - spots(1.3 * x, 1.3 * y, scattered(t), 4))),
    ("irregular_wake", lambda x, y, t: disc(x, y, t) * (1 + 0.3 * np.sin(x / 3 + t) * np.sin(y / 3))),
    ("patchy", lambda x, y, t: spots(x, y, scattered(t))),
    ("patchy", crowd_with_an_empty_corner),
    ("rings", lambda x, y, t: disc(x, y, 1.4 * t) - disc(x, y, 1.4 * t - 4)),
    ("stationary_patches", lambda x, y, t: spots(x, y, STILL, 6 + np.sin(2 * t))),
    ("stationary_patches", lambda x, y, t: spots(x, y, STILL, 8 + 4 * np.cos(0.6 * np.pi * t))),
    (
        "stationary_patches",
        lambda x, y, t: 0.5 + (1 - np.exp(-t)) * (np.cos(x / 2) + np.cos(y / 2) - 0.6) / 6,
    ),
    ("other", lambda x, y, t: step(2 * np.minimum(2 + np.sin(2 * t) / 2 - abs(y), 5 + 2 * t - abs(x)))),
    ("other", lambda x, y, t: 0.2 + x / 500),
]


@pytest.mark.parametrize(("regime", "formula"), REGIMES)
def test_regimes(regime, formula):
    assert measured(formula).regime == regime


@pytest.mark.parametrize(("wobble", "regime"), [(0, "rings"), (2.5, "irregular_wake")])
def test_wave_trains_on_a_line(wobble, regime):
    def train(x, y, t):
        behind = 4 * t - 45 - x
        return step(4 * behind) * np.cos(0.6 * behind + wobble * np.sin(behind / 5)) ** 2

    assert measured(train, LINE).regime == regime


def test_the_default_threshold_rises_above_a_background():
    m = measured(lambda x, y, t: 0.92 + 8 * spots(x, y, scattered(t)), threshold=None)
    assert (m.threshold, m.patches, m.regime) == (approx(2.92, abs=0.01), 21, "patchy")


@pytest.fixture(scope="module")
def pushed_front(tmp_path_factory):
    """u is the exact front of speed 0.6/√2, and v = 1 - u gives way to it."""
    rate = "u*(1 - u)*(u - 0.2)"
    species = {
        "u": fe.Species(diffusion=1, reaction=rate, initial="1/(1 + exp((x - 20)/sqrt(2)))"),
        "v": fe.Species(diffusion=1, reaction=f"-{rate}", initial="1/(1 + exp((20 - x)/sqrt(2)))"),
    }
    scenario = fe.Scenario(fe.Model(species), fe.interval(60, cell_size=0.1), until=40)
    return fe.run(scenario, tmp_path_factory.mktemp("front") / "out", progress=False)


def test_a_real_front_with_its_edge_and_arrival(pushed_front):
    speed = 0.6 / np.sqrt(2)
    m = fe.measure(pushed_front, "u", 0.5, against="v", points=[30, 55])
    assert (m.speed, *m.edge["positions"]) == approx((speed, 20 + 40 * speed), rel=1e-3)
    assert [one["arrival"] for one in m.series] == [approx(10 / speed, rel=1e-3), None]
    assert fe.measure(pushed_front, "v", t=20).speed == approx(-speed, rel=1e-3)
    assert len(fe.plot(m).axes) == 5


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({}, "name one"),
        ({"species": "w"}, "unknown species"),
        ({"species": "u", "threshold": float("nan")}, "finite"),
        ({"species": "u", "points": [99]}, "outside"),
        ({"species": "u", "against": "u"}, "against"),
        ({"species": "u", "t": 1.234}, "no frame"),
    ],
)
def test_bad_options(pushed_front, options, words):
    with pytest.raises(fe.InputError, match=words):
        fe.measure(pushed_front, **options)


def test_the_command(cli, pushed_front):
    found = json.loads(cli("measure", pushed_front.path, "--species", "u", "--json").stdout)
    assert (found["speed"], found["patches"], found["regime"]) == (
        approx(0.4243, abs=1e-3),
        1,
        "smooth_front",
    )


def test_a_resident_that_gives_way_still_occupies_its_poorer_habitat():
    # It starts at 60 in one habitat and 80 in another, and an invader clears part of the landscape.
    assert Levels(np.array([60.0, 0.0]), np.array([80.0, 80.0])).threshold() == 40


@pytest.mark.parametrize(
    ("peaks", "dying"),
    [
        ([1, 1e-3] * 10, False),
        ([1, 1e-8] * 10, False),
        ([1, 1e-3] * 9 + [1, 1e-7], True),
        ([1, 1e-3] * 7 + [1e-3] * 4 + [1e-7], True),
        ([1e-9] * 5 + [1] * 10 + [1e-7], True),
        ([1, 0] * 10, True),
        ([level for depth in range(8, 18) for level in (depth, 10.0**-depth)], False),
    ],
    ids=["winter", "hard-winter", "deeper", "longer", "outbreak", "restocked", "growing-outbreaks"],
)
def test_a_low_season_that_was_survived_before_is_no_extinction(peaks, dying):
    assert Levels(np.zeros(len(peaks)), np.array(peaks, float)).dying == dying


@pytest.mark.parametrize("bank", [{"value": 0}, {"loss": 2}])
def test_the_speed_between_banks_is_that_of_the_head(bank, tmp_path):
    fish = fe.Species(diffusion=1, reaction="u*(1 - u)", initial="disc(5, 6, 3)", boundary={"all": bank})
    river = fe.Scenario(fe.Model({"u": fish}), fe.rectangle(120, 12, cell_size=0.5), until=40)
    found = fe.measure(fe.run(river, tmp_path, progress=False), points=[(55, 6), (70, 6)])
    first, second = (one["arrival"] for one in found.series)
    assert found.speed == pytest.approx(15 / (second - first), rel=0.03)
    assert found.anisotropy is None
    assert found.front == approx(max(one["distance"] or 0 for one in found.directions), rel=0.02)
    assert not found.notes


def fisher(folder, landscape, *, r=1, initial="box(0, 3)", **keys):
    model = fe.Model({"u": fe.Species(diffusion=1, reaction="u*(r - u)", initial=initial)}, {"r": 1})
    return fe.run(fe.Scenario(model, landscape, parameters={"r": r}, **keys), folder, progress=False)


YEARS = np.arange(0, 18.01, 0.05)
SEASONS = {
    "formula": {"r": "1 + 6*sin(2*pi*t)"},
    "series": {"r": {"series": np.c_[YEARS, 1 + 6 * np.sin(2 * np.pi * YEARS)].tolist()}},
    "culls": {"r": 3, "events": [{"at": k + 0.3, "set": {"u": "u*exp(-2)"}} for k in range(18)]},
    "two-culls": {
        "r": 3,
        "events": [{"at": k // 2 + (0.3, 0.45)[k % 2], "set": {"u": "u/exp(1)"}} for k in range(36)],
    },
}


@pytest.mark.parametrize("keys", SEASONS.values(), ids=SEASONS)
def test_a_seasonal_speed_is_taken_over_whole_years(keys, tmp_path):
    """Mean growth is 1, so the speed is near 2 - 1.5/t."""
    result = fisher(tmp_path, LINE, until=18, save_every=0.25, **keys)
    for t in (13, 14, 17, 18):
        found = fe.measure(result, t=t, threshold=0.05)
        assert found.speed == approx(2 - 1.5 / np.mean(found.speed_between), rel=0.02)
        assert not found.notes


def test_a_speed_over_part_of_a_year_is_doubted(tmp_path):
    result = fisher(tmp_path, LINE, r="1 + 0.8*sin(2*pi*t/12)", until=16)
    assert "no whole number of like seasons" in str(fe.measure(result, threshold=0.05))


def test_whole_years_are_found_among_frames_that_are_thinned(tmp_path, monkeypatch):
    monkeypatch.setattr("fem_ecology.analysis.measures.spread.NODE_BUDGET", 0)
    found = fe.measure(fisher(tmp_path, LINE, r="1 + 6*sin(2*pi*t)", until=13.25, save_every=1 / 12))
    assert (len(found.history["t"]), np.ptp(found.speed_between)) == (9, approx(3))


def test_breeding_pulses_after_a_top_up_are_no_leaps(tmp_path):
    births = [{"at": k + 0.5, "set": {"u": "8*u/(1 + 7*u)"}} for k in range(12)]
    top_up = {"at": 5, "set": {"u": "u + box(0, 2)"}}
    model = fe.Model({"u": fe.Species(diffusion=1, reaction="-u", initial="box(0, 3)")})
    scenario = fe.Scenario(model, LINE, until=12, save_every=0.1, events=[*births, top_up])
    found = fe.measure(fe.run(scenario, tmp_path, progress=False))
    assert found.speed == approx((found.history["front"][-1] - found.history["front"][-31]) / 3)


@pytest.mark.parametrize(
    "keys",
    [
        {"r": {"series": [[0, 1], [20, 2]]}},
        {"r": {"series": [[0, 1], [10, 2], [20, 2]], "steps": True}},
        {"r": "1 + sin(t/20)"},
        {"events": [{"at": at, "set": {"r": r}} for at, r in ((5, 2), (10, 0.5), (14, 1.5))]},
        {"events": [{"at": at, "set": {"u": "u + box(0, 1)"}} for at in (1, 2, 3)]},
    ],
    ids=["ramp", "step", "slow-sine", "changes", "early-releases"],
)
def test_a_trend_is_no_season(keys, tmp_path):
    found = fe.measure(fisher(tmp_path, LINE, until=20, **keys))
    assert (found.speed_between, found.notes) == ((15, 20), [])


def test_a_front_that_leaps_is_doubted():
    found = measured(lambda x, y, t: step(-40 + t + 30 * (t > 17) - x), LINE)
    assert "unevenly" in found.notes[0]


@pytest.mark.parametrize(
    "release", ["u + box(80, 2)", "u + 0.05*box(80, 2)", "max(u, box(40, 1))", "max(u, box(34, 4))"]
)
def test_a_second_release_is_no_advance(release, tmp_path):
    found = fe.measure(fisher(tmp_path, LINE, until=20, events=[{"at": 15.5, "set": {"u": release}}]))
    assert found.speed == approx(1.9, rel=0.03)
    assert found.regime == "smooth_front"


def test_the_land_between_two_foci_is_not_empty_again(tmp_path):
    result = fisher(tmp_path, LINE, initial="box(25, 2) + box(75, 2)", until=6)
    assert fe.measure(result).regime == "smooth_front"


def test_a_town_is_not_empty_again(tmp_path):
    town = {"town": {"box": {"centre": [28, 20], "half_widths": [5, 5]}}}
    land = fe.rectangle(60, 40, cell_size=1, habitats=town)
    result = fisher(tmp_path, land, r={"default": 1, "town": -2}, initial="disc(20, 20, 2)", until=11)
    found = fe.measure(result)
    assert (found.regime, found.evidence.hollow_share) == ("smooth_front", 0)


def test_land_beyond_a_lake_and_its_island_are_not_empty_again(tmp_path):
    def ring(left, bottom, right, top):
        return [[left, bottom], [right, bottom], [right, top], [left, top], [left, bottom]]

    polygons = [[ring(0, 0, 100, 40), ring(30, 8, 52, 32)], [ring(33, 11, 49, 29)]]
    (file := tmp_path / "land.geojson").write_text(
        json.dumps({"type": "MultiPolygon", "coordinates": polygons})
    )
    land = fe.outline(file, cell_size=1, crs="none")
    result = fisher(tmp_path / "out", land, initial="disc(20, 20, 2)", until=30, save_every=1)
    assert {fe.measure(result, t=t).regime for t in (9, 14, 20, 30)} == {"smooth_front"}


@pytest.mark.parametrize(("every", "missed"), [(5, True), (0.25, False)])
def test_a_wave_that_passes_between_frames_is_noted(every, missed, tmp_path, capsys):
    hosts = fe.Species(reaction="-3*S*I", initial=1)
    sick = fe.Species(diffusion=1, reaction="3*S*I - I", initial="0.01*box(0, 3)")
    outbreak = fe.Scenario(fe.Model({"S": hosts, "I": sick}), LINE, until=30, save_every=every)
    found = fe.measure(fe.run(outbreak, tmp_path, progress=False), "I", points=[50])
    passed = fe.open(tmp_path).points[:, 0] < 60
    assert np.isnan(found.arrival[passed]).any() == missed
    assert ("save_every" in "".join(found.notes), "save_every" in capsys.readouterr().err) == (missed, missed)


@pytest.mark.parametrize("landscape", [LINE, SQUARE], ids=["transect", "map"])
@pytest.mark.parametrize("first_radius", [8, 12, 1000])
def test_a_range_that_follows_a_climate_has_its_speed_whatever_the_start(first_radius, landscape):
    found = measured(
        lambda x, y, t: step((8 if t else first_radius) - np.hypot(x + 30 - 3 * t, y)), landscape
    )
    assert (found.regime, found.speed, found.notes) == ("smooth_front", approx(3, rel=0.05), [])


def test_a_range_that_gains_on_one_side_what_it_loses_on_the_other_is_noted():
    found = measured(lambda x, y, t: step(20 - abs(x - 0.5 * t)), LINE)
    assert [one["speed"] for one in found.directions] == approx([0.5, -0.5], rel=0.01)
    assert "retreats at up to 0.5" in found.notes[0]
    assert found.regime == "smooth_front"


@pytest.mark.parametrize("landscape", [LINE, SQUARE], ids=["transect", "map"])
@pytest.mark.parametrize(("start", "speed"), [(40, 1), (10, -1), (20, 0)])
def test_a_front_around_the_empty_land(start, speed, landscape):
    found = measured(lambda x, y, t: step(np.hypot(x, y) - start + speed * t), landscape)
    expected = approx((speed, start - 20 * speed), rel=0.02) if speed else (None, None)
    assert (found.speed, found.front) == expected
    assert (found.regime == "smooth_front") == bool(speed)


@pytest.mark.parametrize(("threshold", "is_off"), [(None, True), (1, False)])
def test_a_threshold_near_a_peak_that_grows_without_limit_is_noted(threshold, is_off):
    found = measured(lambda x, y, t: 2 * np.exp(t / 4 - x**2 / (4 * t + 4)), LINE, threshold)
    assert (abs(found.speed - 1) > 0.02, "rising fast" in "".join(found.notes)) == (is_off, is_off)


@pytest.mark.parametrize("capacity", [0.2, 0])
def test_spread_below_the_threshold_is_noted(capacity):
    found = measured(lambda x, y, t: step(4 * t - 45 - x) * np.where(x < -20, 1, capacity), LINE, None)
    assert ("below the threshold" in "".join(found.notes)) == bool(capacity)


def test_an_invader_that_fills_in_has_the_whole_landscape():
    found = measured(lambda x, y, t: step(4.9 * t - 47 - x), LINE, None)
    assert (found.threshold, found.area_share) == (approx(0.25), approx(1))


def test_a_front_at_rest_has_no_anisotropy():
    assert measured(lambda x, y, t: step(20 + 1e-5 * t * (30 + x) - np.hypot(x, y))).anisotropy is None


@pytest.mark.parametrize("release", [5, 4.9])
def test_nothing_arrives_before_its_release(release, tmp_path):
    model, events = fe.Model({"u": fe.Species(diffusion=1)}), [{"at": release, "set": {"u": "box(50, 9)"}}]
    result = fe.run(fe.Scenario(model, LINE, until=6, save_every=1, events=events), tmp_path, progress=False)
    found = fe.measure(result, threshold=0.5, points=[50])
    assert release <= found.series[0]["arrival"] <= 5
    assert np.nanmin(found.arrival) == approx(found.series[0]["arrival"])


def test_a_front_that_leaves_a_standing_pattern_is_not_smooth():
    def labyrinth(x, y, t):
        radius, holes = np.hypot(x, y), step(8 * (0.5 - np.cos(x / 2) * np.cos(y / 2)))
        return step(10 + 1.5 * t - radius) * np.where(radius < 5 + 1.5 * t, holes, 1)

    assert measured(labyrinth).regime == "stationary_patches"


@pytest.mark.parametrize(("head", "speed", "words"), [(0, -2.7, ""), (1, 1, "shrank by")])
def test_a_range_whose_rear_gains_on_its_head(head, speed, words):
    def squeezed(x, y, t):
        return step(x + 48 - 2.7 * t) * step(np.minimum(2 * t, 20) + head * (t - 10) + 5 - x)

    found = measured(squeezed, LINE)
    assert [one["speed"] for one in found.directions if abs(one["speed"]) > 0.1] == [approx(speed, rel=0.02)]
    assert words in "".join(found.notes)


def test_a_pattern_on_top_of_a_finished_invasion_keeps_its_patches():
    found = measured(lambda x, y, t: step(20 * t - 47 - x) * (1 + 0.2 * np.cos(np.pi * x / 10)), LINE, None)
    assert (found.regime, found.patches) == ("stationary_patches", 5)


@pytest.mark.parametrize("first_radius", [5, 9])
@pytest.mark.parametrize("late_speed", [0, 1])
def test_a_moving_range_that_slows_has_its_late_speed(late_speed, first_radius):
    def slowing(x, y, t):
        centre = -38 + 4 * min(t, 14) + late_speed * max(t - 14, 0)
        return step((6 if t else first_radius) - np.hypot(x - centre, y))

    assert measured(slowing).speed == approx(late_speed, abs=0.06)
