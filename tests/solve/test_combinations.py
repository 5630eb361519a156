"""Terms that are each right alone, in the combinations in which they can go wrong."""

import math

import numpy as np
import pytest
import xarray as xr

import fem_ecology as fe
from fem_ecology.start import started

SQUARE = fe.rectangle(20, 20, cell_size=1)
LINE = fe.interval(20, cell_size=0.2)
HALVES = fe.interval(4, cell_size=0.2, habitats={"wood": {"interval": [2, 4]}})
METHODS = ["explicit", "implicit"]


def solved(landscape, until=1, others=None, keys=None, **species):
    model = fe.Model({"u": fe.Species(**species), **(others or {})}, {"q": 0})
    integrator = started(fe.Scenario(model, landscape, until=until, **(keys or {})))
    integrator.advance(until)
    return integrator


def totals(integrator):
    return integrator.space.integrals(integrator.state)


def raster(path, values, pixel):
    y, x = (pixel * (np.arange(count) + 0.5) for count in values.shape)
    xr.DataArray(1.0 * values, {"y": y, "x": x}, name="map").to_netcdf(path)
    return str(path)


@pytest.mark.parametrize(
    ("source", "area", "error"),
    [
        ("disc(10.2, 9.9, 0.05)", math.pi * 0.05**2, 1e-9),
        ("disc(10.2, 9.9, 1)", math.pi, 1e-9),
        ("box(0, 9.6, 0.1, 0.1)", 0.02, 1e-9),
        ("box(10, 9.6, 30, 0.05)", 2, 1e-9),
        ("disc(10, 10, 0)", 0, 0),
        ("disc(5 + t, 10, 0.05)", math.pi * 0.05**2, 0.03),
        ("box(5 + t, 9.6, 0.1, 0.1)", 0.04, 0.03),
    ],
)
def test_a_small_shape_in_a_coefficient_has_its_area(source, area, error):
    assert totals(solved(SQUARE, 8, reaction=source)) == pytest.approx(8 * area, rel=error)


@pytest.mark.parametrize("source", ["box(50, 0.5)", "box(50 + t/10, 0.5)"])
def test_a_shape_is_sharp_where_cells_are_fine(source):
    landscape = fe.interval(100, cell_size=5, refine=[{"interval": [45, 55], "cell_size": 0.05}])
    assert solved(landscape, reaction=source).state.max() == pytest.approx(1)


def test_a_start_on_a_periodic_side_has_its_amount():
    torus = fe.rectangle(10, 10, cell_size=0.4, periodic=["x", "y"])
    assert totals(solved(torus, initial="disc(10, 10, 2) + box(5, 0, 1, 1)")) == pytest.approx(math.pi + 2)


@pytest.mark.parametrize(
    ("fire", "dose"),
    [
        ("50*box(100*(t - 53), 2)", 2),
        ("100*(abs(t - 53 - x/100) < 0.01)", 2),
        ("100*exp(-(x - 100*(t - 53))^2)", math.sqrt(math.pi)),
    ],
)
def test_no_step_jumps_over_a_travelling_pulse(fire, dose):
    assert solved(LINE, 100, reaction=f"-u*{fire}", initial=1).state == pytest.approx(
        math.exp(-dose), rel=2e-3
    )


@pytest.mark.parametrize("storm", ["disc(30*(t - 53), q, 1.5)", "((x - 30*(t - 53))^2 + (y - q)^2 < 2.25)"])
def test_no_step_jumps_over_a_small_storm_on_any_track(storm):
    field = fe.rectangle(30, 30, cell_size=0.5)
    for track in range(2, 29, 2):
        done = solved(field, 60, keys={"parameters": {"q": track}}, reaction=f"-0.1*u*{storm}", initial=1)
        assert 900 - totals(done)[0] == pytest.approx(0.1 * math.pi * 2.25, rel=0.05)


def test_each_place_has_its_own_date(tmp_path):
    dates = raster(tmp_path / "dates.nc", np.tile(20 + 3 * np.arange(10), (5, 1)), 1)
    keys = {"parameters": {"q": {"raster": dates}}}
    done = solved(fe.rectangle(10, 5, cell_size=1), 100, keys=keys, reaction="10*(q < t < q + 0.1)")
    assert done.state == pytest.approx(1, rel=5e-3)


@pytest.mark.parametrize("method", METHODS)
def test_a_source_may_switch_on_where_there_is_nothing(method):
    clock = {"age": fe.Species(reaction=1)}
    done = solved(LINE, 100, clock, {"solver": {"method": method}}, reaction="1e9*(age > 90)")
    assert done.state[0] == pytest.approx(1e10, rel=1e-6)


@pytest.mark.parametrize(
    "landscape",
    [
        HALVES,
        fe.rectangle(4, 3, cell_size=0.4, habitats={"wood": {"disc": {"centre": [2, 1.5], "radius": 1}}}),
    ],
    ids=["1D", "2D"],
)
def test_taxis_up_a_jump_gives_the_exact_ratio(landscape):
    keys = {"parameters": {"q": {"default": 0, "wood": 1}}}
    state = solved(landscape, 100, keys=keys, diffusion=1, taxis={"q": 5}, initial=1).state
    assert state.max() / state.min() == pytest.approx(math.exp(5), rel=1e-4)


def test_taxis_follows_prey_into_the_habitat_that_it_prefers():
    prey = {"prey": fe.Species(diffusion=1, preference={"default": 1, "wood": 3}, initial=2)}
    state = solved(HALVES, 20, prey, diffusion=1, taxis={"prey": 0.25}, initial=1).state
    assert state[:, -1] / state[:, 0] == pytest.approx([math.exp(0.25 * (3 - 1)), 3], rel=5e-3)


@pytest.mark.parametrize(("diffusion", "warned"), [(0.01, True), (0.5, False)])
def test_a_seasonal_current_warns_of_added_diffusion(diffusion, warned):
    done = solved(LINE, math.pi, diffusion=diffusion, velocity="2*sin(t)", initial="box(5, 1)")
    assert any("added diffusion" in warning for warning in done.warnings()) == warned


def test_taxis_up_a_jump_warns_if_movement_changes_in_time():
    keys = {"parameters": {"q": {"default": 0, "wood": 1}}}
    done = solved(HALVES, 20, keys=keys, diffusion="1 + t/1000", taxis={"q": 3}, initial=1)
    assert any("gather too strongly" in warning for warning in done.warnings())


def test_a_frame_with_added_diffusion_is_warned_of_although_the_end_has_none(tmp_path):
    species = {
        "u": fe.Species(diffusion=0.2, taxis={"carcass": 100}, initial=1),
        "carcass": fe.Species(diffusion=0.1, reaction="-0.2*carcass", initial="exp(-(x - 10)^2/8)"),
    }
    scenario = fe.Scenario(fe.Model(species), fe.interval(20, cell_size=0.4), until=100, save_every=1)
    warnings = fe.run(scenario, tmp_path / "out").info["warnings"]
    assert any(one.startswith("At t = 1:") and "added diffusion" in one for one in warnings)


def test_implicit_steps_that_chatter_at_a_jump_in_diffusion_say_so():
    ends = {"left": {"value": 1}, "right": {"value": 0}}
    keys, line = {"solver": {"method": "implicit"}}, fe.interval(2, cell_size=0.05)
    with pytest.raises(fe.SolverError, match="stalled.*movement of 'u' jumps"):
        solved(line, 300, keys=keys, diffusion="where(u > 0.5, 10, 1)", boundary=ends)


def test_diffusion_that_densities_turn_negative_is_refused():
    with pytest.raises(fe.InputError, match="species.u.diffusion: it is negative.* x = 10"):
        solved(LINE, diffusion="1 - u", initial="2*exp(-(x - 10)^2)")


@pytest.mark.parametrize("method", [*METHODS, "imex"])
def test_roots_of_densities_that_reach_zero(method):
    keys = {"solver": {"method": method}}
    x = (done := solved(LINE, 1, keys=keys, reaction="-sqrt(u)", initial="x/20")).space.points[:, 0]
    assert done.state[0] == pytest.approx(np.maximum(np.sqrt(x / 20) - 0.5, 0) ** 2, abs=2e-4)


@pytest.mark.parametrize("method", METHODS)
def test_a_fractional_power_survives_an_undershoot(method):
    keys = {"solver": {"method": method}}
    done = solved(
        SQUARE, 2, keys=keys, diffusion=[0.05, 1], reaction="1e-9*u^1.5", initial="box(10, 10, 1, 1)"
    )
    assert totals(done) == pytest.approx(4)


def test_stages_that_feed_each_other_in_different_habitats_are_not_skipped():
    habitats = {"redd": {"interval": [90, 92]}, "nursery": {"interval": [92, 94]}}
    young = {"J": fe.Species(diffusion=1, reaction={"default": "-J", "redd": "20*u - J"})}
    reaction = {"default": "-u", "nursery": "20*J - u"}
    landscape = fe.interval(100, cell_size=0.5, habitats=habitats)
    skipped, plain = (
        totals(solved(landscape, 50, young, keys, diffusion=1, reaction=reaction, initial="box(0, 3)"))
        for keys in ({}, {"solver": {"skip_resting": False}})
    )
    assert skipped == pytest.approx(plain, rel=1e-6, abs=0)


class TestFineLandCover:
    """One pixel in four is wood, and a cell holds many pixels."""

    @pytest.fixture
    def landscape(self, tmp_path):
        cover = raster(tmp_path / "cover.nc", np.tile([[1, 2], [2, 2]], (20, 40)), 0.1)
        return fe.rectangle(8, 4, cell_size=1, cover={"raster": cover, "classes": {"wood": [1]}})

    def test_a_cull_takes_those_that_gather_in_the_wood(self, landscape):
        keys = {"events": [{"at": 1, "set": {"u": {"default": "u", "wood": 0}}}]}
        done = solved(
            landscape, keys=keys, diffusion={"default": 9, "wood": 1}, movement="ecological", initial=1
        )
        assert totals(done) == pytest.approx(32 * 3 / (3 + 9), rel=0.01)
        assert not [*done.warnings()]

    @pytest.mark.parametrize(
        ("species", "words"),
        [
            ({"reaction": {"default": "-u", "wood": "u"}}, "does not move"),
            ({"diffusion": {"default": 9, "wood": 1}}, "mean diffusion"),
            ({"diffusion": 1, "preference": {"default": 1, "wood": 9}}, "mean diffusion"),
        ],
    )
    def test_the_run_says_where_mixing_misleads(self, landscape, species, words):
        assert any(words in warning for warning in solved(landscape, initial=1, **species).warnings())


@pytest.mark.parametrize("kind", ["box", "cover", "raster"])
@pytest.mark.parametrize(("pixels", "leaks"), [(1, True), (35, False)], ids=["road", "lake"])
def test_a_barrier_thinner_than_a_cell_is_pointed_out(kind, pixels, leaks, tmp_path):
    codes, keys = np.ones((80, 160)), {}
    codes[:, 53 : 53 + pixels] = 2
    diffusion = f"1 - 0.999*box({5.3 + pixels / 20}, 4, {pixels / 20}, 5)"
    if kind == "cover":
        keys["cover"] = {"raster": raster(tmp_path / "cover.nc", codes, 0.1), "classes": {"barrier": [2]}}
        diffusion = {"default": 1, "barrier": 0.001}
    scenario = fe.Scenario(
        fe.Model({"u": fe.Species(diffusion="D", initial=1)}, {"D": diffusion}),
        fe.rectangle(16, 8, cell_size=1, **keys),
        until=1,
    )
    if kind == "raster":
        motility = np.where(codes == 2, 0.001, np.random.default_rng(0).uniform(0.5, 1.5, codes.shape))
        scenario = scenario.set({"D": {"raster": raster(tmp_path / "D.nc", motility, 0.1)}})
    done = started(scenario)
    assert any("thinner than a cell" in warning for warning in done.warnings()) == leaks


@pytest.mark.parametrize(("motility", "pixels"), [("m", [0.1, 1.9]), ("2*exp(m)", np.log([0.05, 0.95]))])
def test_ecological_diffusion_on_a_fine_raster_has_the_harmonic_mean(motility, pixels, tmp_path):
    stripes = {"m": {"raster": raster(tmp_path / "m.nc", np.tile(pixels, (40, 200)), 0.05)}}
    species = fe.Species(diffusion=motility, movement="ecological", initial="1 + cos(pi*x/20)")
    landscape = fe.rectangle(20, 2, cell_size=0.5)
    integrator = started(
        fe.Scenario(fe.Model({"u": species}, {"m": 1}), landscape, parameters=stripes, until=100)
    )
    wave = np.cos(np.pi * integrator.space.points[:, 0] / 20)
    left = integrator.space.integrals(integrator.advance(100) * wave)[0] / 20
    harmonic = 2 / (1 / 0.1 + 1 / 1.9)
    assert -math.log(left) / 100 == pytest.approx(harmonic * (math.pi / 20) ** 2, rel=0.02)


def test_a_run_that_stalls_at_a_pole_says_so():
    with pytest.raises(fe.SolverError, match=r"stalled at t = 0\.2.*'u'"):
        solved(fe.interval(4, cell_size=0.5), 10, diffusion=1, reaction="1/(1 - u)", initial="0.1*x")


def test_a_model_sends_its_files_to_the_scenario():
    with pytest.raises(fe.InputError, match=r"parameters.m: .* fe.Scenario"):
        fe.Model({"u": fe.Species(diffusion="m")}, {"m": {"raster": "m.nc"}})


@pytest.mark.parametrize("method", ["imex", "implicit"])
def test_a_chain_of_a_dozen_stages_follows_poisson(method):
    stages = {
        f"s{i}": fe.Species(
            reaction=f"s{i - 1} - s{i}" if i else "-s0", diffusion=1 + i, initial="x" if i == 0 else 0
        )
        for i in range(12)
    }
    one = fe.Scenario(fe.Model(stages), HALVES, until=3, solver={"method": method, "tolerance": 1e-6})
    (done := started(one)).advance(3)
    assert totals(done) == pytest.approx(
        [8 * math.exp(-3) * 3**i / math.factorial(i) for i in range(12)], rel=1e-3
    )


@pytest.mark.parametrize("method", ["explicit", "implicit"])
@pytest.mark.parametrize("side", [0, 2])
def test_each_monthly_frame_follows_its_cull_despite_rounding(method, side, tmp_path):
    culls = [{"at": t, "set": {"u": "u/2"}} for t in [*np.arange(1, 12) / 12, math.nextafter(1, side)]]
    model, line = fe.Model({"u": fe.Species(diffusion=1, initial=1)}), fe.interval(1, cell_size=0.5)
    scenario = fe.Scenario(model, line, until=1, save_every=1 / 12, events=culls, solver={"method": method})
    assert fe.run(scenario, tmp_path, progress=False).totals["u"].tolist() == pytest.approx(
        0.5 ** np.arange(13)
    )


class TestAShapeAlongAPreferredHabitat:
    WOOD = fe.rectangle(
        10, 4, cell_size=0.5, habitats={"wood": {"box": {"centre": [7.5, 2], "half_widths": [2.5, 2]}}}
    )
    LIKING = {"default": 1, "wood": 10}  # noqa: RUF012

    def test_a_cull_takes_just_those_within(self):
        keys = {"events": [{"at": 1, "set": {"u": "u*(1 - box(7.5, 2, 2.5, 3))"}}]}
        done = solved(self.WOOD, keys=keys, diffusion=1, preference=self.LIKING, initial=self.LIKING)
        assert totals(done) == pytest.approx(20)

    def test_a_harvest_is_that_by_habitat(self):
        by_shape, by_habitat = (
            totals(
                solved(self.WOOD, diffusion=1, preference=self.LIKING, initial=self.LIKING, reaction=harvest)
            )
            for harvest in ("-2*u*(1 - box(7.5, 2, 2.5, 3))", {"default": "-2*u", "wood": 0})
        )
        assert by_shape == pytest.approx(by_habitat, rel=1e-6)


@pytest.mark.parametrize(("width", "warned"), [(1, True), (8, False)])
def test_a_plant_that_stays_put_needs_cells_finer_than_its_hedge(width, warned):
    hedge = {"hedge": {"box": {"centre": [10, 1], "half_widths": [width / 2, 1]}}}
    growth = {"default": "-u", "hedge": "u*(1 - u)"}
    done = solved(fe.rectangle(20, 2, cell_size=0.5, habitats=hedge), 30, reaction=growth, initial=1)
    assert (totals(done)[0] < 0.9 * 2 * width) == warned
    assert any("does not move" in warning for warning in done.warnings()) == warned


@pytest.mark.parametrize(
    ("speed", "events"),
    [("10*(50.3 < t < 51.3)", []), ("q", [{"at": 50, "set": {"q": 10}}, {"at": 51, "set": {"q": 0}}])],
    ids=["formula", "events"],
)
def test_a_brief_flood_warns_of_added_diffusion(speed, events):
    species = {"diffusion": 0.05, "velocity": [speed], "initial": "box(20, 1)"}
    done = solved(fe.interval(60, cell_size=0.5), 100, keys={"events": events}, **species)
    assert any("added diffusion" in warning for warning in done.warnings())


def test_yearly_floods_add_the_same_share_of_diffusion_however_long_the_run():
    def share(until):
        species = {"velocity": ["10*(sin(2*pi*t) > 0.99)"], "boundary": {"right": {"value": 0}}}
        done = solved(
            fe.interval(20, cell_size=0.5), until, diffusion=1, reaction="u*(1 - u)", initial=1, **species
        )
        (warning,) = done.warnings()
        return float(warning.split("%")[0].split()[-1])

    assert [share(20), share(200)] == pytest.approx([share(4)] * 2, abs=1)


@pytest.mark.parametrize("until", [5, 50, 200])
def test_the_diffusion_that_a_tide_adds_is_what_the_variance_shows(until):
    species = {"diffusion": 0.1, "velocity": ["2*sin(2*pi*t)"], "initial": "exp(-(x - 50)^2/8)"}
    done = solved(fe.interval(100, cell_size=0.5), until, **species)
    variance = np.cov(done.space.points[:, 0], aweights=done.state[0] * done.space.mass, ddof=0)
    (warning,) = done.warnings()
    told = float(warning.split("%")[0].split()[-1]) / 100
    assert told == pytest.approx(1 - 2 * 0.1 * until / (variance - 4), abs=0.08)
