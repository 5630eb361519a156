"""`check`, against the run that it foresees, and the cell size against √(D/r)."""

import json

import numpy as np
import pytest
import shapely
import xarray as xr
from pytest import approx

import fem_ecology as fe
from fem_ecology.scenario import resolution
from fem_ecology.scenario.resolution import coarse_cell_warning, needed_cell_size, speed_error


def scenario(landscape=None, parameters=None, **keys):
    species = {"diffusion": 1, "reaction": "u*(1 - u)", "initial": "disc(10, 10, 3)"} | keys
    model = fe.Model({"u": fe.Species(**species)}, parameters)
    return fe.Scenario(model, landscape or fe.rectangle(40, 30, cell_size=0.5), until=1)


def test_the_estimates_match_the_run(tmp_path):
    periodic = scenario(fe.rectangle(40, 30, cell_size=0.5, periodic=["x"]))
    checked, result = fe.check(periodic), fe.run(periodic, tmp_path / "out", progress=False)
    assert (checked.nodes, checked.frames, checked.warnings) == (result.info["nodes"], len(result.times), ())
    assert checked.start_totals["u"] == approx(9 * np.pi, rel=0.005)
    assert checked.preview.start[0] == approx(result.field("u", 0))
    assert checked.disk_bytes == approx(sum(f.stat().st_size for f in result.path.rglob("*")), rel=0.15)


def test_a_huge_mesh_is_estimated_and_not_made():
    checked = fe.check(scenario(fe.interval(1e9, cell_size=0.01), initial=1))
    assert checked.nodes == approx(1e11) and any("memory" in warning for warning in checked.warnings)


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"initial": "disc(100, 100, 3)"}, "outside the landscape"),
        ({"diffusion": "x - 5"}, "negative"),
        ({"boundary": {"lefft": {"value": 0}}}, "left"),
        ({"diffusion": {"default": 1, "wood": 2}}, "habitat"),
    ],
)
def test_faults_that_only_a_mesh_shows(keys, words):
    with pytest.raises(fe.InputError, match=words):
        fe.check(scenario(**keys))


@pytest.mark.parametrize(
    ("keys", "size"),
    [
        ({"diffusion": 9, "reaction": "4*u*(1 - u/1e6)"}, 1.5),
        ({"diffusion": [4, 0.25]}, 0.5),
        ({"diffusion": {"default": 1, "wood": 0.04}}, 0.2),
        ({"diffusion": "u"}, 1),
        ({"reaction": "u*(1 - u)*(u - 0.25)"}, np.sqrt(3 / (1 - 0.25 + 0.25**2))),
        *(
            ({"reaction": "u*(1 - u)*(u - 0.25)", "initial": start}, np.sqrt(3 / (1 - 0.25 + 0.25**2)))
            for start in ("x < 1", "where(x < 1, 1, 0)", {"wood": 1, "default": 0})
        ),
        ({"reaction": "-u"}, None),
        ({"diffusion": 0}, None),
        ({"initial": 0.1}, None),
    ],
)
def test_the_needed_cell_size(keys, size):
    assert needed_cell_size(scenario(**keys)) == (size and approx(size, rel=0.03))


def test_a_predator_is_judged_where_its_prey_has_grown():
    starts = {"N": 0.01, "P": "0.1*box(5, 1)"}
    plankton = fe.Scenario("plankton", fe.interval(50, cell_size=1), parameters={"b": 1.2}, initial=starts)
    assert needed_cell_size(plankton) == approx(0.35, rel=0.02)


@pytest.mark.parametrize(
    ("changes", "shared"),
    [
        ({"D": 4}, True),
        ({"r": 2}, False),
        ({"r": "1 + x/40"}, False),
        ({"r": {"default": 1, "wood": 3}}, False),
        ({"species.u.reaction": "r*u^2*(2 - u)"}, False),
        ({"species.u.initial": "0.1*disc(10, 10, 3)"}, False),
        ({"until": 0.1}, False),
    ],
)
def test_rough_runs_are_shared_only_if_they_are_the_same(changes, shared):
    keys = {"diffusion": "D", "reaction": "r*u^2*(1 - u)", "initial": "0.2*disc(10, 10, 3)"}
    first = scenario(parameters={"D": 1, "r": 1}, **keys)
    resolution._rough_runs.cache_clear()
    alone = needed_cell_size(first.set(changes))
    resolution._rough_runs.cache_clear()
    assert needed_cell_size(first) != alone == needed_cell_size(first.set(changes))
    assert resolution._rough_runs.cache_info().hits == shared


def test_rough_runs_follow_the_places_and_times_that_a_reaction_reads():
    sloping = scenario(reaction="x*u*(1 - u)")
    sizes = [needed_cell_size(sloping, {"x": np.full(resolution.RUNS, x)}) for x in (1.0, 4.0)]
    assert sizes == approx([1, 0.5], rel=0.01)
    quickening = scenario(reaction="t*u*(1 - u)")
    assert [needed_cell_size(quickening.set({"until": t})) for t in (1, 4)] == approx([1, 0.5], rel=0.05)


def test_the_warning_gives_the_measured_error_of_coarse_cells():
    assert [speed_error(1), speed_error(2)] == approx([0.037, 0.117], abs=5e-4)
    assert coarse_cell_warning(scenario(), 1) is None
    assert "12% too fast" in coarse_cell_warning(scenario(), 2)


def test_the_command_warns_and_draws(cli, tmp_path):
    done = cli("check", "fisher", "--set", "landscape.cell_size=2", "--json", "--out", tmp_path / "start.png")
    assert "too coarse" in json.loads(done.stdout)["warnings"][0]
    assert (tmp_path / "start.png").stat().st_size > 10_000


def test_an_event_after_the_end_is_pointed_out():
    late = scenario().set({"events": [{"at": 1, "set": {"u": 0}}, {"at": 1990, "set": {"u": 1}}]})
    assert ["t = 1990" in warning for warning in fe.check(late).warnings] == [True]


@pytest.mark.parametrize(
    ("changes", "fix"),
    [
        ({"species.u.initial": "disc(-3, 54, 20)"}, "lonlat(-3, 54)"),
        ({"events": [{"at": 1, "set": {"u": "box(-3, 54, 20, 20)"}}]}, "lonlat(-3, 54)"),
        ({"landscape.habitats.wood.disc": {"centre": [-3, 54], "radius": 40}}, "{ lon = -3, lat = 54 }"),
        ({"species.u.initial": "disc(lonlat(-3, 54), 20) + disc(-30, 54, 20)"}, None),
    ],
)
def test_degrees_given_as_x_and_y_are_pointed_out(tmp_path, changes, fix):
    coast = [[-5, 53], [-1, 53], [-1, 55], [-5, 55], [-5, 53]]
    (tmp_path / "land.json").write_text(json.dumps({"type": "Polygon", "coordinates": [coast]}))
    mapped = scenario(fe.outline(tmp_path / "land.json", cell_size=15), diffusion=400).set(changes)
    assert [fix in warning for warning in fe.check(mapped).warnings] == [True] * bool(fix)


def test_growth_from_a_raster_counts_too(tmp_path):
    x = np.arange(0.5, 20)
    xr.DataArray(np.where(x > 10, 4.0, 1), {"x": x}, name="r").to_netcdf(tmp_path / "r.nc")
    model = fe.Model({"u": fe.Species(diffusion=1, reaction="r*u*(1 - u)", initial="box(0, 2)")}, {"r": 1})
    parameters = {"r": {"raster": str(tmp_path / "r.nc")}}
    mapped = fe.Scenario(model, fe.interval(20, cell_size=1), parameters=parameters, until=0.1)
    assert fe.check(mapped).needed_cell_size == approx(0.5, rel=0.03)
    assert "too coarse" in fe.run(mapped, tmp_path / "out").info["warnings"][0]


@pytest.mark.parametrize(
    "changes",
    [
        {"r": "0.1 + 24.9*(50.3 < t < 50.5)"},
        {"r": "0.1 + 24.9*exp(-((t - 50.3)/0.1)^2)"},
        {"r": {"series": [[0, 0.1], [50.2, 0.1], [50.3, 25], [50.4, 0.1], [1000, 0.1]]}},
        {"events": [{"at": at, "set": {"r": r}} for at, r in ((5, 0.2), (50, 25), (51, 0.1))]},
    ],
    ids=["window", "bell", "series", "events"],
)
def test_a_brief_burst_of_growth_sets_the_cell_size(changes):
    bloom = scenario(parameters={"r": 0.1}, reaction="r*u*(1 - u)").set({"until": 1000, **changes})
    assert needed_cell_size(bloom) == approx(0.2, rel=0.05)


def test_a_burst_that_adds_up_to_little_does_not():
    bloom = scenario(parameters={"r": "1 + 24*(50 < t < 50.01)"}, reaction="r*u*(1 - u)").set({"until": 1000})
    assert needed_cell_size(bloom) == approx(1, rel=0.05)


@pytest.mark.parametrize(("stocked", "size"), [(5, 1), (0.5, 0.1)])
def test_a_front_is_as_narrow_as_the_hosts_that_there_really_are_make_it(stocked, size):
    hosts = fe.Species(initial="where(x < 20, exp(x - 20), 1)")
    model = fe.Model({"S": hosts, "I": fe.Species(diffusion=1, reaction="S*I*(1 - I)", initial="x < 1")})
    events = [{"at": stocked, "set": {"S": 100}}]
    outbreak = fe.Scenario(model, fe.interval(40, cell_size=1), until=1, events=events)
    assert needed_cell_size(outbreak) == approx(size, rel=0.03)


@pytest.mark.parametrize(("year", "size"), [(1, 0.5**0.5), (100, 0.001**0.5)])
def test_a_winters_rest_sharpens_a_front_only_if_it_is_long(year, size):
    resting = fe.Species(diffusion=f"0.001 + (sin(2*pi*t/{year}) > 0)", reaction="u*(1 - u)", initial="x < 3")
    found = fe.Scenario(fe.Model({"u": resting}), fe.interval(100, cell_size=0.2), until=200)
    assert needed_cell_size(found) == approx(size, rel=0.1)


@pytest.mark.parametrize("cell_size", [4, 0.25])
def test_a_loss_across_a_coast_that_the_mesh_has_smoothed_is_pointed_out(cell_size, tmp_path):
    """Well mixed, a species loses perimeter / area of itself in a unit of time."""
    angles = np.arange(120) * np.pi / 60
    island = shapely.Polygon((20 + np.arange(120) % 2)[:, None] * np.c_[np.cos(angles), np.sin(angles)])
    (path := tmp_path / "island.geojson").write_text(shapely.to_geojson(island))
    bird = fe.Species(diffusion=1e4, reaction="-u^2", boundary={"all": {"loss": 1}})
    found = fe.Scenario(fe.Model({"u": bird}), fe.outline(path, crs="none", cell_size=cell_size), until=1)
    answer = fe.persist(found)
    lacking = 1 + answer.growth_rate * island.area / island.length
    told = [one for one in answer.warnings if "shorter than the outline's" in one]
    assert bool(told) == (lacking > 0.05) == (cell_size == 4)
    assert all(f"{lacking:.0%}" in one and one in fe.check(found).warnings for one in told)
