"""The speed of a front: the window in which it is taken, ranges that move, and the notes on it."""

import numpy as np
import pytest
from pytest import approx

import fem_ecology as fe
from tests.analysis.test_measure import LINE, SQUARE, TORUS, disc, fisher, measured, step

pytestmark = pytest.mark.usefixtures("pieces")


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


@pytest.mark.parametrize("until", [100, 200, 400])
def test_a_retreat_between_banks_may_be_longer_than_the_river_is_wide(until, tmp_path):
    banks = {"top": {"value": 0}, "bottom": {"value": 0}}
    fish = fe.Species(diffusion=1, reaction="u*(1 - u)*(u - 0.4)", initial="x < 100", boundary=banks)
    river = fe.Scenario(fe.Model({"u": fish}), fe.rectangle(110, 14, cell_size=1), until=until)
    result = fe.run(river, tmp_path, progress=False)
    found = fe.measure(result, threshold=0.5)
    axis = np.c_[np.linspace(0, 110, 2201), np.full(2201, 7)]
    heads = [axis[result.sample("u", axis, t) > 0.5, 0].max() for t in found.speed_between]
    assert found.speed == approx(np.diff(heads)[0] / np.diff(found.speed_between)[0], rel=0.02)


@pytest.mark.parametrize("landscape", [SQUARE, LINE])
def test_a_retreat_may_be_longer_than_what_is_left_of_the_range(landscape):
    m = measured(lambda x, y, t: step(4 * (40 - 3 * t - x)) * step(4 * (x + 28)), landscape)
    assert m.speed == approx(-3, rel=0.01)


def test_an_outlier_that_dies_is_no_retreat():
    m = measured(
        lambda x, y, t: step(20 - 0.4 * t - np.hypot(x, y)) + (t < 17) * step(4 - np.hypot(x - 40, y))
    )
    assert m.speed == approx(-0.4, rel=0.02)


@pytest.mark.parametrize(("mortality", "until"), [(0.02, 15), (0.1, 15), (0.5, 15), ("0.5 - 0.015*t", 30)])
def test_the_speed_along_a_hedge_is_that_of_the_head_while_the_flanks_creep(mortality, until, tmp_path):
    hedge = {"hedge": {"box": {"centre": [60, 15], "half_widths": [60, 3]}}}
    vole = fe.Species(diffusion=1, reaction="u*(r - u)", initial="disc(60, 15, 2)")
    model = fe.Model({"u": vole}, {"r": {"default": "-m", "hedge": 1}, "m": mortality})
    farm = fe.Scenario(model, fe.rectangle(120, 30, cell_size=0.75, habitats=hedge), until=until)
    result = fe.run(farm, tmp_path, progress=False)
    found, axis = fe.measure(result, threshold=0.2), np.c_[np.linspace(60, 120, 3001), np.full(3001, 15)]
    heads = [axis[result.sample("u", axis, t) > 0.2, 0].max() for t in found.speed_between]
    assert found.speed == approx(np.diff(heads)[0] / np.diff(found.speed_between)[0], rel=0.03)


@pytest.mark.parametrize(("stretch", "is_told"), [(1.5, False), (4.5, True)])
def test_a_head_far_faster_than_the_median_is_pointed_out(stretch, is_told):
    m = measured(lambda x, y, t: step(4 * (2 + 0.4 * t - np.hypot(x / stretch, y))))
    assert ("median over directions" in "".join(m.notes)) == is_told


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


def test_a_front_at_rest_has_no_anisotropy():
    assert measured(lambda x, y, t: step(20 + 1e-5 * t * (30 + x) - np.hypot(x, y))).anisotropy is None


@pytest.mark.parametrize(("head", "speed", "words"), [(0, -2.7, ""), (1, 1, "shrank by")])
def test_a_range_whose_rear_gains_on_its_head(head, speed, words):
    def squeezed(x, y, t):
        return step(x + 48 - 2.7 * t) * step(np.minimum(2 * t, 20) + head * (t - 10) + 5 - x)

    found = measured(squeezed, LINE)
    assert [one["speed"] for one in found.directions if abs(one["speed"]) > 0.1] == [approx(speed, rel=0.02)]
    assert words in "".join(found.notes)


@pytest.mark.parametrize("first_radius", [5, 9])
@pytest.mark.parametrize("late_speed", [0, 1])
def test_a_moving_range_that_slows_has_its_late_speed(late_speed, first_radius):
    def slowing(x, y, t):
        centre = -38 + 4 * min(t, 14) + late_speed * max(t - 14, 0)
        return step((6 if t else first_radius) - np.hypot(x - centre, y))

    assert measured(slowing).speed == approx(late_speed, abs=0.06)


def test_a_far_patch_that_appears_while_two_others_merge_is_no_head():
    def introductions(x, y, t):
        near = step(4 * (2 + 0.4 * t - np.hypot(abs(x) - 9.5, y)))
        return near + (t > 16) * step(4 * (3 - np.hypot(x, y - 44)))

    assert measured(introductions).speed == approx(0.4, rel=0.03)


HOSTILE = {"boundary": {"all": {"value": 0}}}
HEDGE = {"reaction": "u*(where(abs(y - 15) < 4, 1, -1) - u)"}


@pytest.mark.parametrize(
    ("landscape", "keys", "loss"),
    [
        (fe.rectangle(100, 30, cell_size=0.8), HEDGE | {"initial": "disc(3, 15, 2)"}, 0.11),
        (fe.rectangle(100, 30, cell_size=0.8), HEDGE | {"initial": "disc(35, 15, 2)"}, 0.11),
        (fe.rectangle(100, 10, cell_size=0.6), HOSTILE | {"initial": "disc(5, 5, 2)"}, (np.pi / 10) ** 2),
        (fe.rectangle(100, 10, cell_size=0.6), HOSTILE | {"initial": "disc(35, 5, 2)"}, (np.pi / 10) ** 2),
        (fe.interval(100, cell_size=0.3), HOSTILE | {"initial": "abs(x - 35) < 2"}, 0),
        (fe.rectangle(70, 70, cell_size=0.8), HOSTILE | {"initial": "disc(25, 35, 2)"}, 0),
    ],
    ids=["hedge", "hedge-both-ways", "river", "river-both-ways", "transect", "island"],
)
def test_the_speed_is_taken_before_the_end_of_the_landscape_stops_the_front(
    landscape, keys, loss, pieces, tmp_path
):
    """The banks take `loss` from the growth rate: the least eigenvalue across the corridor."""
    species = fe.Species(**{"diffusion": 1, "reaction": "u*(1 - u)"} | keys)
    scenario = fe.Scenario(fe.Model({"u": species}), landscape, until=80, save_every=1)
    result = fe.run(scenario, tmp_path, progress=False)
    for t in range(20, 81, 12 if pieces else 4):  # pieces are slow to read
        found = fe.measure(result, threshold=0.3, t=t)
        assert found.speed == approx(2 * np.sqrt(1 - loss), rel=0.06), t
    assert found.front is None or "boundary" in keys


@pytest.mark.parametrize(
    "keys",
    [
        {"reaction": "u*(2*(x < 60) - 1 - u)"},
        {"reaction": "u*(2*(x < 88) - 1 - u)"},
        {"reaction": "u*(1 - u)", "initial": 0.01},
    ],
    ids=["limit", "limit-near-the-edge", "everywhere"],
)
def test_a_range_that_no_edge_stopped_on_its_way_is_at_rest(keys, tmp_path):
    species = fe.Species(**{"diffusion": 1, "initial": "abs(x - 5) < 2"} | HOSTILE | keys)
    scenario = fe.Scenario(fe.Model({"u": species}), fe.interval(100, cell_size=0.3), until=100, save_every=1)
    assert fe.measure(fe.run(scenario, tmp_path, progress=False)).speed == approx(0, abs=1e-3)


def test_a_range_that_is_being_washed_out_is_no_invasion(tmp_path):
    fish = fe.Species(diffusion=1, velocity=[2.5], reaction="u*(1 - u)", initial="box(20, 3)", **HOSTILE)
    scenario = fe.Scenario(fe.Model({"u": fish}), fe.interval(100, cell_size=0.25), until=100)
    assert fe.measure(fe.run(scenario, tmp_path, progress=False)).speed < 0.01


def test_one_end_of_a_hedge_is_timed_after_the_other_has_arrived():
    def hedge(x, y, t):
        return step(3 * (4 - abs(y))) * step(x + 6 * t - 20) * step(25 + 0.3 * t - x)

    assert measured(hedge).speed == approx(0.3, rel=0.05)


def test_the_corners_of_a_closing_gap_are_no_long_retreat():
    def closing(x, y, t):
        return step(np.maximum(np.hypot(x - 22, y), np.hypot(x + 22, y)) - 46 + t)

    assert [one["speed"] for one in measured(closing).directions] == approx([1] * 36, rel=0.1)


def test_a_range_limit_that_may_be_the_work_of_a_hostile_edge_is_said_to_stand(tmp_path):
    species = fe.Species(
        diffusion=1, reaction="u*(where(x < 95, 1, -0.1) - u)", initial="box(5, 2)", **HOSTILE
    )
    scenario = fe.Scenario(fe.Model({"u": species}), fe.interval(100, cell_size=0.3), until=100)
    result = fe.run(scenario, tmp_path, progress=False)
    assert "has since stopped" in str(fe.measure(result))
    assert not fe.measure(result, t=30).notes


@pytest.mark.parametrize(
    ("reactions", "diffusion", "until", "times", "limit"),
    [
        (("u*(2*s - 1)", "0.15*s*(1 - s) - 2*u*s"), 0, 60, [40, 42, 44], 2),
        (("u*(2*s/(s + 0.3) - 0.7)", "s*(1 - s) - u*s/(s + 0.3)"), 1, 80, [45.3333333, 53.3333333], 1.83),
    ],
    ids=["rabies", "predator"],
)
def test_the_trough_between_two_outbreaks_is_no_front(reactions, diffusion, until, times, limit, tmp_path):
    """The limit is 2 sqrt(D r), with r the growth rate of u among s = 1."""
    species = {
        "u": fe.Species(diffusion=1, reaction=reactions[0], initial="0.3*disc(50, 0, 5)"),
        "s": fe.Species(diffusion=diffusion, reaction=reactions[1], initial=1),
    }
    coast = fe.Scenario(
        fe.Model(species), fe.rectangle(100, 60, cell_size=1), until=until, save_every=until / 30
    )
    result = fe.run(coast, tmp_path / "out", progress=False)
    for t in times:
        assert fe.measure(result, "u", t=t).speed == approx(limit, rel=0.1)


def test_the_rear_of_a_pulse_that_runs_inwards_is_pointed_out():
    def pulse(x, y, t):
        return step(np.hypot(x, y) - 36 + 2 * t) * step(46 - 2 * t - np.hypot(x, y))

    m = measured(pulse, until=12)
    shrinking = measured(lambda x, y, t: step(46 - 2 * t - np.hypot(x, y)), until=12)
    assert "rear of a wave" in "".join(m.notes) and not shrinking.notes


@pytest.mark.parametrize("landscape", [LINE, SQUARE])
def test_a_wave_within_the_range_does_not_shorten_a_retreat(landscape):
    def prey(x, y, t):
        depth = 48 - 1.8 * t - (x if landscape is LINE else np.hypot(x, y))
        return step(4 * depth) * (1 - step(4 * (depth - 3)) * step(4 * (7 - depth)))

    assert measured(prey, landscape).speed == approx(-1.8, rel=0.02)


@pytest.mark.parametrize("cell_size", [0.5, 0.125, 0.1, 0.05])
def test_a_species_that_began_everywhere_comes_to_rest_on_any_cells(cell_size, tmp_path):
    u = fe.Species(diffusion=0.5, reaction="0.05*u*(1 - u)", initial=0.01, boundary={"all": {"value": 0}})
    patch = fe.Scenario(fe.Model({"u": u}), fe.interval(17, cell_size=cell_size), until=500)
    assert fe.measure(fe.run(patch, tmp_path / "out", progress=False), "u", 0.05).speed == approx(0, abs=1e-4)


def test_a_species_that_began_sparse_everywhere_may_still_send_a_front_to_the_edge(tmp_path):
    """It takes off where there is no Allee effect. A pushed front has the speed √2 (1/2 - a)."""
    reaction = "u*(1 - u)*(u - 0.2 + 0.7*box(50, 5))"
    u = fe.Species(diffusion=1, reaction=reaction, initial=0.05, boundary={"all": {"value": 0}})
    line = fe.Scenario(fe.Model({"u": u}), fe.interval(100, cell_size=0.25), until=200)
    assert fe.measure(fe.run(line, tmp_path / "out", progress=False)).speed == approx(0.3 * 2**0.5, rel=0.02)


def test_prey_that_come_back_behind_their_predator_retreat_at_its_speed(tmp_path):
    species = {
        "u": fe.Species(diffusion=1, reaction="u*(1 - u) - u*P/(0.3 + u)", initial=1),
        "P": fe.Species(diffusion=1, reaction="2*u*P/(0.3 + u) - 0.8*P", initial="0.5*box(0, 3)"),
    }
    line = fe.Scenario(fe.Model(species), fe.interval(300, cell_size=0.5), until=150)
    result = fe.run(line, tmp_path / "out", progress=False)
    for t in range(60, 151, 10):
        assert fe.measure(result, "u", t=t).speed == approx(-2 * (2 / 1.3 - 0.8) ** 0.5, rel=0.02)


def test_a_dip_of_a_whole_resident_does_not_end_its_timing():
    def resident(x, y, t):
        return step(4 * (48 - 0.1 * t**2 - x)) * (0.3 if t == 5 else 1)

    m = measured(resident, LINE)
    assert (m.speed, m.front) == (approx(-3.5, rel=0.01), approx(8 - m.origin[0] + 50, abs=0.1))


def test_a_resident_that_shrinks_on_all_sides_keeps_its_front():
    m = measured(lambda x, y, t: step(4 * (46 - t - np.abs(x))), LINE)
    assert (m.speed, m.front) == (approx(-1, rel=0.01), approx(26, abs=0.1))


@pytest.mark.parametrize(
    ("at", "release", "level"),
    [(11, "disc(62, 7, 0.6)", 0.5), (14.9, "disc(55, 7, 3)", 0.25)],
    ids=["shows late", "young"],
)
def test_a_small_release_ahead_does_not_change_the_speed(at, release, level, tmp_path):
    events, strip = [{"at": at, "set": {"u": f"u + {release}"}}], fe.rectangle(120, 14, cell_size=0.7)
    alone, aided = (
        fisher(tmp_path / name, strip, initial="disc(5, 7, 4)", until=20, save_every=0.5, events=some)
        for name, some in (("alone", []), ("aided", events))
    )
    assert fe.measure(aided, threshold=level).speed == approx(
        fe.measure(alone, threshold=level).speed, rel=0.1
    )


@pytest.mark.parametrize("side", [30, 60])
def test_a_front_is_not_timed_in_the_corners(side, tmp_path):
    def invaded(landscape, centre, until):
        u = fe.Species(diffusion=1, reaction="4*u*(1 - u)*(u - 0.2)", initial=f"disc({centre}, {centre}, 4)")
        scenario = fe.Scenario(fe.Model({"u": u}), landscape, until=until, save_every=2)
        return fe.run(scenario, tmp_path / landscape.kind, progress=False)

    found = fe.measure(invaded(fe.rectangle(side, side, cell_size=0.5), side / 2, 80), threshold=0.25)
    then, now = found.speed_between
    history = fe.measure(invaded(fe.disc(50, cell_size=0.5), 0, now), threshold=0.25).history
    radii = np.sqrt(np.interp([then, now], history["t"], history["area"]) / np.pi)
    assert found.speed == approx(np.diff(radii)[0] / (now - then), rel=0.02)
    assert found.anisotropy < 1.05


@pytest.mark.parametrize("until", [12, 15, 20, 27, 40, 60])
@pytest.mark.parametrize("landscape", [TORUS, fe.interval(100, cell_size=0.2, periodic=["x"])])
def test_a_patch_that_goes_round_a_periodic_landscape(landscape, until):
    def drifting(x, y, t):
        return step(2 * (9 - np.hypot((x - 3 * t + 70) % 100 - 50, y)))

    m = measured(drifting, landscape, until=until)
    assert (m.speed, m.regime) == (approx(3, rel=0.02), "smooth_front")
    assert m.speed_between[1] == until


def test_two_fronts_along_a_river_are_both_told():
    m = measured(lambda x, y, t: step(5 + t - abs(x - t / 2)), LINE)
    assert m.speed == approx(1, rel=0.01)
    assert "advance at 0.5 and 1.5" in m.notes[0]


@pytest.mark.parametrize("until", [13, 16])
def test_a_release_at_an_edge_that_reaches_a_seam_has_not_lapped(until, tmp_path):
    def measured_with(periodic):
        u = fe.Species(diffusion=1, reaction="u*(1 - u)", initial="disc(0, 20, 3)")
        landscape = fe.rectangle(100, 40, cell_size=0.5, periodic=periodic)
        scenario = fe.Scenario(fe.Model({"u": u}), landscape, until=until)
        return fe.measure(fe.run(scenario, tmp_path / str(len(periodic)), progress=False))

    joined, closed = measured_with(["y"]), measured_with([])  # the same field, by symmetry
    assert (joined.speed, joined.front) == approx((closed.speed, closed.front), rel=0.03)
