"""`converge`, against exact solutions and made-up sequences."""

import csv
import json
import math

import numpy as np
import pytest

import fem_ecology as fe
from fem_ecology.analysis.studies.richardson import compared, extrapolated

QUIET = {"jobs": 1, "progress": False}


def one_species(reaction, initial, landscape, until, **keys):
    species = fe.Species(diffusion=1, reaction=reaction, initial=initial)
    return fe.Scenario(fe.Model({"u": species}), landscape, until=until, **keys)


def travelling_wave(cell_size):
    return one_species(
        "u*(1 - u)", "(1 + exp((x - 30)/sqrt(6)))^-2", fe.interval(90, cell_size=cell_size), 10
    )


def by_name(found):
    return {figure.figure: figure for figure in found.figures}


def test_the_error_and_order_of_an_exact_wave(tmp_path):
    found = fe.converge(travelling_wave(1.0), tmp_path, threshold=0.25, accuracy=1e-4, **QUIET)
    middle = 30 + 5 * 10 / math.sqrt(6)  # where u = 1/4
    for name, exact in {"total": middle - math.sqrt(6), "area": middle}.items():
        figure = by_name(found)[name]
        assert abs(figure.value - exact) <= figure.error < 3 * abs(figure.value - exact)
        assert abs(figure.best - exact) < 0.2 * abs(figure.value - exact)
        assert figure.verdict == "inaccurate"
    assert by_name(found)["total"].order == pytest.approx(2, abs=0.05)
    assert not (found.trusted or found.statistical or found.regime_changes)
    with (tmp_path / "converge.csv").open() as file:
        assert [float(row["value"]) for row in csv.DictReader(file)] == [f.value for f in found.figures]
    assert (tmp_path / "converge.png").stat().st_size > 10_000
    with pytest.raises(fe.InputError, match="--overwrite"):
        fe.converge(travelling_wave(1.0), tmp_path, **QUIET)


def test_the_error_of_long_steps_is_told_from_that_of_cells():
    logistic = one_species("u*(1 - u)", 1e-3, fe.interval(100, cell_size=20), 6, save_every=6)
    found = fe.converge(logistic.set({"solver.tolerance": 1e-3}), accuracy=1e-4, **QUIET)
    peak = by_name(found)["max"]
    assert peak.step_error == pytest.approx(abs(peak.value - 1 / (1 + 999 * math.exp(-6))), rel=0.05)
    assert peak.cell_error < peak.step_error / 50
    assert peak.step_order == pytest.approx(3, abs=0.6)
    assert "time steps matter" in str(found)


def test_a_front_that_every_level_stalls_is_not_trusted():
    # It should move at 0.28, and so gain a tenth.
    allee = one_species("u*(1 - u)*(u - 0.3)", "x < 5000", fe.interval(10_000, cell_size=32), 2000)
    found = fe.converge(allee, **QUIET)
    assert by_name(found)["speed"].best == pytest.approx(0, abs=1e-6)
    assert {one.figure for one in found.figures if one.verdict == "trusted"} == {"max"}
    assert "may be what stops it" in str(found)


def test_a_range_that_its_niche_holds_is_trusted_on_such_cells():
    niche = one_species("50*u*(2*exp(-((x - 50)/30)^2) - 1 - u)", 0.5, fe.interval(100, cell_size=1), 2)
    assert by_name(fe.converge(niche, **QUIET))["total"].verdict == "trusted"


def test_a_regime_that_only_coarse_cells_give_is_called_out():
    # A patch of length 3 is shorter than pi, so nothing can live in it. Two cells make it seem longer.
    patch = one_species("u*(1 - u)", 0.1, fe.interval(3, cell_size=1.5), 200)
    found = fe.converge(patch.set({"species.u.boundary": {"all": {"value": 0}}}), **QUIET)
    assert found.runs[0]["regimes"]["u"] != "extinct" == found.runs[-2]["regimes"]["u"]
    assert "CHANGES UNDER REFINEMENT" in str(found)
    assert not found.trusted


def test_a_chaotic_run_is_judged_by_its_statistics():
    # Predator and prey cycles break into chaos behind a gentle slope (Petrovskii and Malchow).
    start = {"N": "6/35", "P": "116/245 + 0.002*(x - 60)"}
    chaos = fe.Scenario(
        fe.Scenario.load("predator_prey").model, fe.interval(300, cell_size=2), until=700, initial=start
    )
    found = fe.converge(chaos.set({"solver.tolerance": 1e-2}), species="N", factor=1.3, **QUIET)
    assert found.statistical
    assert "chaotic" in str(found) and "statistics are compared" in str(found)
    mean = by_name(found)["mean total"]
    assert 0 < mean.scatter < 0.1 * mean.value and mean.order is None


def test_ranks_that_share_each_run_agree_with_one_process(cli, tmp_path):
    (tmp_path / "wave.toml").write_text(travelling_wave(1.5).to_toml())
    done = cli("converge", tmp_path / "wave.toml", "--factor", 1.5, "--json", ranks=2)
    assert done.returncode == 0, done.stderr
    alone = fe.converge(travelling_wave(1.5), factor=1.5, **QUIET)
    shared = json.loads(done.stdout)["figures"]
    assert [f["best"] for f in shared] == pytest.approx([f.best for f in alone.figures], rel=1e-6)


@pytest.mark.parametrize("order", [1, 2])
def test_a_power_law_is_extrapolated_exactly(order):
    by_cells = [7 + 0.3 * h**order for h in (1, 1 / 3, 1 / 9)]
    found = extrapolated(by_cells, 3, [by_cells[0]] * 3, [10, 10, 10], allowed=0.07)
    assert (found["best"], found["order"], found["verdict"]) == (
        pytest.approx(7),
        pytest.approx(order),
        "inaccurate",
    )


def test_a_figure_that_does_not_settle_gets_no_trust():
    for by_cells in ([1.0, 1.1, 1.3], [1.0, 1.2, 1.0], [1.0, 1.0, 1.2]):
        assert extrapolated(by_cells, 2, [1.0] * 3, [10, 20, 40], allowed=0.01)["verdict"] == "not converging"


def test_chance_is_taken_for_a_shift_one_time_in_twenty():
    draws = np.random.default_rng(0).normal(10, 1, (2000, 7))
    verdicts = [compared([row[0]] * 3, 2, row[1:], allowed=0.01)["verdict"] for row in draws]
    assert verdicts.count("inaccurate") / len(draws) == pytest.approx(0.05, abs=0.015)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"levels": 2}, "levels"),
        ({"levels": 60}, "too fine"),
        ({"factor": 1}, "factor"),
        ({"accuracy": 5}, "0.01"),
        ({"species": "v"}, "unknown species"),
    ],
)
def test_mistakes(options, message):
    with pytest.raises(fe.InputError, match=message):
        fe.converge(travelling_wave(1.0), **options)


def test_chaos_is_recognised_after_a_late_introduction():
    species = {
        "N": fe.Species(diffusion=1, reaction="N*(1 - N) - N*P/(0.3 + N)", initial=1),
        "P": fe.Species(diffusion=1, reaction="2*N*P/(0.3 + N) - 0.8*P"),
    }
    release = [{"at": 20, "set": {"P": "0.5*box(50, 5)"}}]
    scenario = fe.Scenario(fe.Model(species), fe.interval(200, cell_size=1), until=820, events=release)
    assert fe.converge(scenario, species="P", factor=1.2, **QUIET).statistical


def test_a_front_at_rest_is_trusted_to_stand_still():
    scenario = one_species("u*(1 - (x - 10)^2/20 - u)", 1, fe.interval(20, cell_size=0.1), 200)
    found = fe.converge(scenario, **QUIET)
    assert abs(by_name(found)["speed"].value) < 1e-6
    assert found.trusted and not found.notes


def test_every_study_says_that_the_mesh_has_cut_a_corridor(tmp_path):
    south = [[0, 0], [10, 0], [10, 4.95], [13, 4.95], [13, 0], [23, 0]]
    ring = [*south, *([x, 10 - y] for x, y in south[::-1]), [0, 0]]
    (path := tmp_path / "woods.geojson").write_text(json.dumps({"type": "Polygon", "coordinates": [ring]}))
    scenario = one_species("u*(1 - u)", "disc(5, 5, 2)", fe.outline(path, cell_size=1, crs="none"), 1)
    (seen := tmp_path / "seen.csv").write_text("x,y,t,count\n5,5,1,1\n4,5,1,0\n5,4,1,2\n5,6,1,1\n")
    for found in (
        fe.converge(scenario, factor=1.2, **QUIET),
        fe.sweep(scenario, {"until": [1]}, tmp_path / "sweep", **QUIET),
        fe.fit(scenario, seen, ["survey.detection"], **QUIET),
    ):
        assert "cut through 1 narrow neck" in str(found)


@pytest.mark.parametrize(
    ("change", "is_told"), [("where(u > 0.5, 0, u)", True), ("where(x > 9, 0, u)", False)]
)
def test_an_event_that_cuts_by_density_is_pointed_out(change, is_told):
    events = [{"at": 1, "set": {"u": change}}]
    sprayed = one_species("0", "exp(-(x - 10)^2/9)", fe.interval(20, cell_size=0.5), 2, events=events)
    assert ("compares a density" in "".join(fe.converge(sprayed, **QUIET).notes)) == is_told


def test_no_cell_size_is_foretold_from_cells_that_a_current_smears():
    cloud = fe.Species(diffusion=0.1, velocity=[1], initial="exp(-(x - 10)^2/8)")
    river = fe.Scenario(fe.Model({"u": cloud}), fe.interval(60, cell_size=1), until=20)
    assert "too large to tell which size will do" in str(fe.converge(river, threshold=0.05, jobs=1))


@pytest.mark.parametrize("factor", [1.2, 1.5, 2])
def test_the_error_of_a_statistic_allows_for_that_of_the_finest_run(factor):
    by_cells = [2 + 0.03 / factor ** (2 * level) for level in range(3)]
    found = compared(by_cells, factor, by_cells[0] + 1e-5 * np.array([-1, 0, 1]), allowed=0.02)
    assert (found["best"], found["verdict"]) == (pytest.approx(2), "inaccurate")
    assert 0.03 < found["error"] < 0.04


def test_cells_that_do_not_matter_are_not_blamed_for_the_steps():
    found = extrapolated([76.5871, 76.5863, 76.5846], 2, [74.5, 76.4, 76.5871], [10, 20, 40], allowed=0.77)
    assert found["verdict"] == "inaccurate"


def test_steps_are_not_blamed_for_a_speed_that_is_next_to_zero():
    found = fe.converge(fe.Scenario.load("river_drift").set({"landscape.cell_size": 0.08}), **QUIET)
    assert by_name(found)["speed"].step_error < 1e-4
    assert "time steps matter" not in " ".join(found.notes)


def test_a_statistic_is_not_extrapolated_from_the_error_of_the_steps():
    found = compared([1.9, 1.9, 1.9], 1.2, [1.64, 1.65, 1.66], allowed=0.02)
    assert (found["best"], found["verdict"]) == (1.9, "inaccurate")


def test_the_creep_of_a_standing_pattern_asks_for_no_finer_cells():
    species = {
        "u": fe.Species(
            diffusion=1, reaction="0.1 - u + u^2*v", initial="1 + 0.01*cos(0.7*x) + 0.05*box(0, 2)"
        ),
        "v": fe.Species(diffusion=20, reaction="0.9 - u^2*v", initial=0.9),
    }
    stripes = fe.Scenario(fe.Model(species), fe.interval(100, cell_size=0.5), until=200)
    found = fe.converge(stripes, jobs=1, progress=False)
    assert found.trusted and f"Occupied means u > {found.thresholds['u']:.4g}" in str(found)


SQUARE = 'SetFactory("OpenCASCADE");\nRectangle(1) = {0, 0, 0, 12, 12};\nMesh.MeshSizeMax = 1;\n'


def test_the_curves_of_a_script_are_refined_too(tmp_path):
    (tmp_path / "pond.geo").write_text('SetFactory("OpenCASCADE");\nDisk(1) = {0, 0, 0, 3};\n')
    found = fe.converge(one_species(0, 1, fe.mesh(tmp_path / "pond.geo", cell_size=1), 1), jobs=1)
    total = by_name(found)["total"]
    assert total.verdict == "inaccurate"
    assert total.best == pytest.approx(9 * math.pi, rel=1e-3)


def test_a_habitat_drawn_on_a_file_s_cells_is_refined_too(tmp_path):
    (tmp_path / "square.geo").write_text(SQUARE)
    land = fe.mesh(tmp_path / "square.geo", habitats={"wood": {"disc": {"centre": [6, 6], "radius": 1.5}}})
    scenario, area = one_species(0, {"default": 0, "wood": 1}, land, 1), 2.25 * math.pi
    found = fe.converge(scenario, jobs=1)
    total = by_name(found)["total"]
    assert total.error > abs(total.value - area) > 0.02 * area > abs(total.by_cells[-1] - area)
    assert "kept their corners" in "".join(found.notes)
    assert "against 7.06" in "".join(fe.check(scenario).notes)


@pytest.mark.parametrize(
    ("keys", "advice"),
    [
        ({"cell_size": 1}, "landscape.cell_size = 0.4"),
        ({"cell_size": 0.1, "scale": 10}, "landscape.cell_size = 0.04"),
        (
            {"cell_size": 4, "habitats": {"wood": {"interval": [0, 5], "cell_size": 1}}},
            "landscape.cell_size = 1.6 (and in the finer regions: wood 0.4)",
        ),
    ],
)
def test_advice_is_in_the_landscape_s_own_keys(keys, advice):
    landscape = fe.interval(10, **keys)
    assert landscape.how_to_shrink(landscape.cell_size, 0.4 * landscape.cell_size) == advice


def test_the_size_that_a_warning_asks_for_allows_for_scale():
    scenario = one_species("u*(1 - u)", "x < 9", fe.interval(10, cell_size=0.4).scaled(10), 1)
    assert "landscape.cell_size = 0.1 or" in "".join(fe.check(scenario).warnings)
    assert not fe.check(scenario.set({"landscape.cell_size": 0.1})).warnings


LINE = "Point(1) = {-6, 0, 0, 1};\nPoint(2) = {6, 0, 0, 1};\nLine(1) = {1, 2};\n"
ROAD = 'Point(3) = {8, 0, 0, 1};\nLine(2) = {2, 3};\nPhysical Line("road") = {2};\nPhysical Line(9) = {1};\n'


@pytest.mark.parametrize("ends", [[0.12, 1.88], [-9, -2.001], [0.5, 0.6], [3, 6]])
def test_new_cells_along_a_file_s_line_follow_a_drawn_habitat(ends, tmp_path):
    (tmp_path / "line.geo").write_text(LINE)
    land = fe.mesh(tmp_path / "line.geo", cell_size=0.25, habitats={"wood": {"interval": ends}})
    found = fe.check(one_species(0, {"default": 0, "wood": 1}, land, 1))
    assert found.start_totals["u"] == pytest.approx(np.ptp(np.clip(ends, -6, 6)), abs=0.0025)


@pytest.mark.parametrize(
    ("script", "shape", "drawn"),
    [
        (LINE, {"interval": [0.2, 1.7]}, 1.5),
        (LINE + ROAD, {"interval": [0.2, 1.7]}, 3.5),
        (SQUARE, {"polygon": [[-1, 6.3], [13, 6.3], [13, 6.6], [-1, 6.6]]}, 3.6),
    ],
)
def test_a_file_s_own_cells_say_what_they_make_of_a_habitat(script, shape, drawn, tmp_path):
    (tmp_path / "land.geo").write_text(script)
    scenario = one_species("u*(1 - u)", "x < 3", fe.mesh(tmp_path / "land.geo", habitats={"road": shape}), 1)
    assert f"against {drawn} as drawn" in "".join(fe.check(scenario).notes)
    sharp = scenario.set({"species.u.diffusion": 0.17})
    assert "landscape.subdivide = 3 or more" in "".join(fe.check(sharp).warnings)
    assert not fe.check(sharp.set({"landscape.subdivide": 3})).warnings


def test_a_start_from_an_earlier_run_is_said_not_to_be_refined(tmp_path):
    first = one_species("u*(1 - u)", "exp(-x^2)", fe.interval(10, cell_size=0.5), 1)
    fe.run(first, tmp_path / "first", progress=False)
    for scenario, is_told in ((first, False), (first.set({"start": {"run": tmp_path / "first"}}), True)):
        assert ("not refined" in "".join(fe.converge(scenario, progress=False).notes)) == is_told
