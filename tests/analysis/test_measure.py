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
pytestmark = pytest.mark.usefixtures("pieces")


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


def fisher(folder, landscape, *, r=1, initial="box(0, 3)", **keys):
    model = fe.Model({"u": fe.Species(diffusion=1, reaction="u*(r - u)", initial=initial)}, {"r": 1})
    return fe.run(fe.Scenario(model, landscape, parameters={"r": r}, **keys), folder, progress=False)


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


def test_an_invader_that_fills_in_has_the_whole_landscape():
    found = measured(lambda x, y, t: step(4.9 * t - 47 - x), LINE, None)
    assert (found.threshold, found.area_share) == (approx(0.25), approx(1))


@pytest.mark.parametrize("release", [5, 4.9])
def test_nothing_arrives_before_its_release(release, tmp_path):
    model, events = fe.Model({"u": fe.Species(diffusion=1)}), [{"at": release, "set": {"u": "box(50, 9)"}}]
    result = fe.run(fe.Scenario(model, LINE, until=6, save_every=1, events=events), tmp_path, progress=False)
    found = fe.measure(result, threshold=0.5, points=[50])
    assert release <= found.series[0]["arrival"] <= 5
    assert np.nanmin(found.arrival) == approx(found.series[0]["arrival"])


def test_nothing_arrives_before_a_second_release_far_ahead(tmp_path):
    events = [{"at": 9, "set": {"u": "u + box(80, 5)"}}]
    result = fisher(tmp_path, LINE, until=10, save_every=5, events=events)
    assert 9 <= fe.measure(result, threshold=0.05, points=[80]).series[0]["arrival"] < 9.1


def test_a_release_behind_a_front_does_not_delay_its_arrivals(tmp_path):
    top_ups = [{"at": at, "set": {"u": "u + 0.01*box(0, 3)"}} for at in (10, 20, 30)]
    alone, aided = (
        fe.measure(
            fisher(tmp_path / name, LINE, until=30, save_every=10, events=events), threshold=0.5
        ).arrival
        for name, events in (("alone", []), ("aided", top_ups))
    )
    assert aided[alone > 10] == approx(alone[alone > 10], abs=0.05)


def test_a_front_that_leaves_a_standing_pattern_is_not_smooth():
    def labyrinth(x, y, t):
        radius, holes = np.hypot(x, y), step(8 * (0.5 - np.cos(x / 2) * np.cos(y / 2)))
        return step(10 + 1.5 * t - radius) * np.where(radius < 5 + 1.5 * t, holes, 1)

    assert measured(labyrinth).regime == "stationary_patches"


def test_a_pattern_on_top_of_a_finished_invasion_keeps_its_patches():
    found = measured(lambda x, y, t: step(20 * t - 47 - x) * (1 + 0.2 * np.cos(np.pi * x / 10)), LINE, None)
    assert (found.regime, found.patches) == ("stationary_patches", 5)


@pytest.mark.parametrize(("save_every", "is_sudden"), [(50, True), (5, False)])
def test_first_arrivals_within_one_frame_are_doubted(save_every, is_sudden, tmp_path, capsys):
    cull = [{"at": 80, "set": {"u": "0.1*u"}}]
    result = fisher(tmp_path, LINE, until=100, save_every=save_every, events=cull)
    assert np.isfinite(fe.measure(result, threshold=0.5).arrival).all()
    assert ("between two frames" in capsys.readouterr().err) == is_sudden
