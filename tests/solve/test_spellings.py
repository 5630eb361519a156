"""The same biology in two spellings, and spellings that must be warned of."""

import json
import math
from datetime import date

import numpy as np
import pytest
import xarray as xr

import fem_ecology as fe
from fem_ecology.analysis.studies.bench import Bench
from fem_ecology.parallel import world
from fem_ecology.start import started

FIELD = fe.rectangle(6, 4, cell_size=0.2)
WOOD = fe.rectangle(
    4, 2, cell_size=0.2, habitats={"wood": {"box": {"centre": [3, 1], "half_widths": [1, 1]}}}
)


def solved(landscape, until=2, parameters=None, **species):
    maps = {name: given for name, given in (parameters or {}).items() if isinstance(given, dict)}
    u = fe.Species(**{"diffusion": 1, "initial": 1} | species)
    model = fe.Model({"u": u}, (parameters or {}) | dict.fromkeys(maps, 1))
    integrator = started(fe.Scenario(model, landscape, until=until, parameters=maps))
    integrator.advance(until)
    return integrator


def total(landscape, **keys):
    integrator = solved(landscape, **keys)
    return integrator.space.integrals(integrator.state)[0]


def raster(path, pixels, size, times=None):
    y, x = (size * (np.arange(count) + 0.5) for count in pixels.shape[-2:])
    axes = ({"time": times} if times else {}) | {"y": y, "x": x}
    xr.DataArray(pixels, coords=axes, name="m").to_netcdf(path / "m.nc")
    return {"m": {"raster": path / "m.nc"}}


def warns(integrator, words):
    return any(words in warning for warning in integrator.warnings())


@pytest.mark.parametrize("movement", ["fickian", "ecological"])
@pytest.mark.parametrize("diffusion", ["-0.1*depth", "depth/(-10)", "(cos(t) - 2)*depth/(20 - 5*sin(2))"])
def test_diffusion_may_be_a_product_of_two_negatives(diffusion, movement):
    keys = {"parameters": {"depth": "-10 - 1e-9*x"}, "initial": "1 + cos(pi*x/6)", "movement": movement}
    done = solved(FIELD, diffusion=diffusion, **keys)
    assert done.state.max() - 1 == pytest.approx(math.exp(-2 * (math.pi / 6) ** 2), rel=2e-3)
    assert not [*done.warnings()]


def test_a_loss_is_read_on_the_boundary():
    by_name = total(FIELD, boundary={"right": {"loss": 1}})
    assert total(FIELD, boundary={"all": {"loss": "x >= 6"}}) == pytest.approx(by_name, rel=0.01)


@pytest.mark.parametrize("order", [1, -1])
def test_a_gate_overrides_its_fence_in_either_order(order):
    gate = {"gate": {"box": {"centre": [0, 2], "half_widths": [0.1, 1]}}}
    sides = dict([("left", {"loss": 1}), ("gate", {"value": 0})][::order])
    done = solved(fe.rectangle(6, 4, cell_size=0.2, boundaries=gate), boundary=sides)
    x, y = done.space.points.T
    assert not done.state[0, (x == 0) & (np.abs(y - 2) < 0.9)].any()
    assert done.state[0, (x == 0) & (np.abs(y - 2) > 1.3)].all()


@pytest.mark.parametrize("cell_size", [0.5, 0.2])
def test_an_islands_own_outline_names_its_whole_shore(cell_size, tmp_path):
    turns = np.linspace(0, 2 * math.pi, 400)
    radii = 3 + 0.5 * np.sin(5 * turns) + 0.1 * np.sin(23 * turns)
    ring = (radii * [np.cos(turns), np.sin(turns)]).T
    ring[-1] = ring[0]
    features = [
        {
            "type": "Feature",
            "properties": {"name": name},
            "geometry": {"type": "Polygon", "coordinates": [np.add(ring, [east, 0]).tolist()]},
        }
        for name, east in (("A", 0), ("B", 9))
    ]
    (path := tmp_path / "isles.geojson").write_text(
        json.dumps({"type": "FeatureCollection", "features": features})
    )
    names = {
        "shore": {"outline": path, "feature": {"name": "A"}, "crs": "none"},
        "around": {"disc": {"centre": [0, 0], "radius": 4.5}},
    }
    isles = fe.outline(path, crs="none", cell_size=cell_size, boundaries=names)
    shore, around = (total(isles, boundary={side: {"loss": 0.5}}) for side in names)
    assert shore == pytest.approx(around, rel=1e-9)


@pytest.mark.parametrize(
    ("diffusion", "strength", "is_unclear"),
    [
        (1, 2, False),
        (0, 2, False),
        ({"default": 1, "wood": 0.25}, 1, True),
        ({"default": 1, "wood": 0.25}, 0.01, False),
        ([[1, 0.8], [0.8, 1]], 2, True),
    ],
)
def test_a_jump_with_no_one_answer_is_warned_of(diffusion, strength, is_unclear):
    keys = {"parameters": {"m": {"default": 0, "wood": 1}}, "diffusion": diffusion, "taxis": {"m": strength}}
    assert warns(solved(WOOD, 0.01, **keys), "depends on the mesh") == is_unclear


def test_outflow_by_taxis_up_a_raster_is_warned_of(tmp_path):
    ramp = raster(tmp_path, np.tile(np.arange(0.05, 6, 0.1), (40, 1)), 0.1)
    keys = {"taxis": {"m": 1}, "boundary": {"right": {"outflow": True}}}
    assert warns(solved(FIELD, parameters=ramp, **keys), "outflow")
    assert not warns(solved(FIELD, parameters={"m": "x"}, **keys), "outflow")


@pytest.mark.parametrize("least", [0.1, 1])
def test_motility_from_a_fine_raster_that_changes_is_warned_of(least, tmp_path):
    pixels = np.random.default_rng(0).choice([least, 1.0], (80, 120))
    maps = raster(tmp_path, np.array([pixels, 2 * pixels]), 0.05, [0, 9])
    assert warns(solved(FIELD, 0.01, maps, diffusion="m", movement="ecological"), "mean diff") == (least < 1)
    assert warns(solved(FIELD, 0.01, maps, reaction="m > 0.8"), "means of pixels") == (least < 1)


@pytest.mark.parametrize("periodic", [[], ["x"]])
@pytest.mark.parametrize("across", [0.01, 0.2])
def test_diffusion_that_is_added_across_a_stream_is_warned_of(across, periodic):
    river = fe.rectangle(24, 8, cell_size=0.2, periodic=periodic)
    done = solved(river, diffusion=[1, across], velocity=[1, 0], initial="exp(-(x - 6)^2 - 4*(y - 4)^2)")
    mass, spread = done.space.integrals(done.state * (done.space.points[:, 1] - 4) ** np.c_[[0, 2]])
    is_smeared = spread / mass > 1.05 * (1 / 8 + 4 * across)
    assert is_smeared == (across == 0.01) == warns(done, "added diffusion")


@pytest.mark.parametrize("times", [None, [0, 9]])
@pytest.mark.parametrize("test", ["m == 42", "m >= 42", "m > 41"])
def test_rounding_does_not_decide_a_class(test, times, tmp_path):
    pixels = np.tile([42.0, 42, 42, 41, 41, 41], (4, 1))
    classes = raster(tmp_path, np.array([pixels] * 2) if times else pixels, 1, times)
    done = solved(FIELD, 1, classes, diffusion=0, initial=0, reaction=test)
    x = done.space.points[:, 0]
    assert done.state[0, x < 2.7] == pytest.approx(1)
    assert not done.state[0, x > 3.3].any()


@pytest.mark.parametrize(
    ("landscape", "shape", "length"),
    [
        (FIELD, "box(0, 2, 0.01, 1)", 2),
        (FIELD, "box(-1, 2.1, 1, 0.03)", 0.06),
        (FIELD, "disc(-3, 2, 3.25)", 2.5),
        (FIELD, "where(box(6, 2, 0.5, 9), 1, 0)", 5),
        (fe.disc(5, cell_size=0.2), "disc(0, 0, 5)", 10 * math.pi),
        (fe.interval(5, cell_size=0.2), "box(-1, 1)", 1),
    ],
)
def test_a_shape_holds_its_length_of_the_boundary(landscape, shape, length):
    whole, leaky = (total(landscape, until=1, boundary={"all": {"loss": f"{k}*{shape}"}}) for k in (0, 1e-4))
    assert whole - leaky == pytest.approx(1e-4 * length, rel=2e-3)


def test_a_thin_box_holds_a_value():
    done = solved(FIELD, boundary={"left": {"value": "2*box(0, 2, 0.01, 1)"}})
    assert done.state.max() == pytest.approx(2)


@pytest.mark.parametrize("rate", ["(u > 0.5) + 0.5*(u <= 0.5)", "1 + (0.3 < u < 0.31)"])
def test_thresholds_cost_nothing_at_rest(rate):
    line, hostile = fe.interval(20, cell_size=0.2), {"all": {"value": 0}}
    assert solved(line, 2000, reaction=f"u*({rate})*(1 - u)", boundary=hostile).record.steps < 1500


@pytest.mark.parametrize("method", ["auto", "implicit"])
@pytest.mark.parametrize("window", ["(1200 < {} < 1300)", "(abs({} - 1250) < 50)"])
@pytest.mark.parametrize("warmth", ["v", "m"])
def test_no_step_jumps_over_a_window(warmth, window, method, tmp_path):
    species = {
        "u": fe.Species(reaction=f"0.05*u*{window.format(warmth)} + 0*m", initial=1),
        "v": fe.Species(reaction=10),
    }
    maps = raster(tmp_path, np.array([0.0, 3600])[:, None, None] * np.ones((4, 6)), 1, [0, 360])
    scenario = fe.Scenario(
        fe.Model(species, {"m": 0}), FIELD, until=360, parameters=maps, solver={"method": method}
    )
    assert started(scenario).advance(360)[0] == pytest.approx(math.exp(0.5), rel=5e-3)


@pytest.mark.parametrize(("rate", "lasts"), [("10*(t > 100)", 1), ("max(t - 100, 0)", 120**0.5 - 10)])
def test_no_step_jumps_over_a_window_that_follows_a_switch(rate, lasts):
    model = fe.Model({"u": fe.Species(reaction="50 < v < 60"), "v": fe.Species(reaction=rate)})
    assert started(fe.Scenario(model, FIELD, until=365)).advance(365)[0] == pytest.approx(lasts, rel=5e-3)


def test_a_parameters_noise_is_one_map_and_its_own():
    species = {name: fe.Species(initial=start) for name, start in (("u", "p"), ("v", "1 - p"), ("w", "q"))}
    model = fe.Model(species, {"p": "random()", "q": "random()"})
    integrator = started(fe.Scenario(model, FIELD, until=2, events=[{"at": 1, "set": {"w": "p*q"}}]))
    u, v, w = integrator.state.copy()
    assert u + v == pytest.approx(1)
    assert abs(np.corrcoef(u, w)[0, 1]) < 0.15
    assert integrator.advance(2)[2] == pytest.approx(u * w)


def test_an_event_draws_a_parameter_anew_and_patches_share_it():
    model = fe.Model({"u": fe.Species(initial="p"), "v": fe.Species(initial="1 - p")}, {"p": "random()"})
    events = [{"at": at, "set": change} for at in (1, 2) for change in ({"p": "random()"}, {"u": "u*p"})]
    scenario = fe.Scenario(model, FIELD, until=2, events=events)
    assert started(scenario).advance(2)[0].mean() == pytest.approx(1 / 8, rel=0.2)
    densities = fe.patches(scenario, exchange=0, at=[(1, 1), (2, 2)]).densities
    assert densities["u"][0] + densities["v"][0] == pytest.approx(1)


def test_an_event_that_compares_fine_pixels_is_warned_of(tmp_path):
    model = fe.Model({"u": fe.Species(initial=1)}, {"m": 0})
    maps = raster(tmp_path, np.random.default_rng(0).uniform(0, 4, (80, 120)), 0.05)
    events = [{"at": 1, "set": {"u": "u*(m > 3)"}}]
    assert warns(started(fe.Scenario(model, FIELD, until=2, parameters=maps, events=events)), "of pixels")


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"parameters": {"r": {"series": [[0, 1], [1, -9999], [2, 1]]}}}, "marks a gap"),
        ({"parameters": {"r": {"series": [[date(2020, 1, 1), 1], [date(2021, 1, 1), 2]]}}}, "are dates"),
        (
            {
                "parameters": {"r": {"series": [[0, 1], [2, 1]]}},
                "events": [{"at": 1, "set": {"r": 2, "m": "r"}}],
            },
            "the event that replaces it",
        ),
    ],
)
def test_data_that_could_be_misread_is_refused(keys, words):
    model = fe.Model({"u": fe.Species(reaction="r - m*u")}, {"r": 1, "m": 1})
    with pytest.raises(fe.InputError, match=words):
        fe.Scenario(model, FIELD, until=2, **keys)


def test_sound_models_are_not_warned_of():
    crowded = {"diffusion": "0.1*exp(-0.5*u/(1 + x))", "movement": "ecological", "initial": "1 + x"}
    assert not [*solved(FIELD, 0.1, **crowded).warnings()]
    directed = solved(FIELD, 0.1, {"f": "x"}, diffusion=[1, 0.1], taxis={"f": 0.3})
    assert not warns(directed, "jumps")


@pytest.mark.parametrize(("diffusion", "preference"), [("1 + x/1000", "m"), ("9/m", "1 + x/1000")])
def test_gathering_that_a_second_map_hides_is_warned_of(diffusion, preference, tmp_path):
    maps = raster(tmp_path, np.random.default_rng(0).choice([1.0, 9.0], (80, 120)), 0.05)
    keys = {"diffusion": diffusion, "preference": preference, "movement": "ecological"}
    assert warns(solved(FIELD, 0.01, maps, reaction="u*(1 - u)", **keys), "would gather")


def test_a_sweep_makes_a_new_start_for_a_species_that_begins_to_move(tmp_path):
    maps = raster(tmp_path, np.random.default_rng(0).uniform(0, 1, (80, 120)), 0.05)
    model = fe.Model({"u": fe.Species(diffusion="D", initial="m > 0.8")}, {"m": 0, "D": 0})
    bench, scenario = Bench(world, lambda: None), fe.Scenario(model, FIELD, until=1, parameters=maps)
    bench.start(scenario)
    moving, ground = bench.start(scenario.set({"D": 1}))
    assert ground.space.integrals(moving.state)[0] == pytest.approx(0.2 * 24, rel=0.05)
