"""Reactions and starts that switch with place or a raster, against exact results and sums over pixels."""

import numpy as np
import pytest
from pytest import approx
from scipy.optimize import brentq
from scipy.special import j0, j1, k0, k1

import fem_ecology as fe
from tests.solve.test_combinations import raster
from tests.solve.test_pixels import MAPS, stands

STRIP = fe.rectangle(10, 2, cell_size=0.5)
CODES = np.random.default_rng(0).choice([11, 42, 71], (40, 80), p=[0.2, 0.3, 0.5])


def alone(reaction, landscape=STRIP, diffusion=1, initial=1, **parameters):
    species = fe.Species(reaction=reaction, diffusion=diffusion, initial=initial)
    return fe.Scenario(fe.Model({"u": species}, parameters), landscape, until=0)


def told(folder, pixels, reaction):
    species = {"u": {"reaction": reaction, "initial": 1, "diffusion": 10}}
    return "".join(stands(folder, MAPS[pixels], species, until=0.1).info["warnings"])


@pytest.mark.parametrize("reserve", ["(x - 10)^2 + (y - 10)^2 < 4", "disc(10, 10, 2)"])
def test_a_round_reserve_two_cells_in_radius_has_the_exact_growth_rate(reserve):
    def mismatch(rate):
        a, b = np.sqrt([1 - rate, 1 + rate])
        return a * j1(2 * a) / j0(2 * a) - b * k1(2 * b) / k0(2 * b)

    found = fe.persist(alone(f"where({reserve}, 1, -1)*u", fe.rectangle(20, 20, cell_size=1)))
    assert found.growth_rate == approx(brentq(mismatch, -0.2, 0.9), abs=0.01)


@pytest.mark.parametrize("reserve", ["abs(x - 10) < L/2", "10 - L/2 < x <= 10 + L/2"])
def test_the_least_width_of_a_reserve_is_not_tied_to_the_nodes(reserve):
    scenario = alone(f"u*where({reserve}, 1, -1)", fe.interval(20, cell_size=0.25), L=3)
    assert fe.persist(scenario, critical="L").critical.value == approx(np.pi / 2, rel=0.01)


@pytest.mark.parametrize(
    ("reaction", "level"),
    [
        ("1 - u/where(x < 7.1, 100, 1)", 1 / (0.0071 + 0.29)),
        ("1 - u/(1 + 99*box(0, 0, 7.1, 9))", 1 / (0.0071 + 0.29)),
        ("1 - u/(100*(x < 7.1) + (x >= 7.1))", 1 / (0.0071 + 0.29)),
        ("(x < 7.1)*(1 - u/(3*(x < 7.1)))", 3),
        ("max(disc(3, 1, 0.5), max(disc(3, 1, 0.4), disc(7, 1, 0.5))) - u", np.pi / 40),
        ("(4.9 < x < 4.95) - u", 0.005),
        ("(abs(x - 4.9) < 0.01) - u", 0.002),
        ("((x < 1) + (x > 9.1) + (y > x) > 0) - u", (2 + 1.8 + 0.5) / 20),
        ("where(x < 7.1, sqrt(7.1 - x), 0) - u", 7.1**1.5 / 15),
        ("exp(disc(5, 1, 0.1)) - 1 - u", (np.e - 1) * np.pi * 0.01 / 20),
    ],
)
def test_a_fast_mover_meets_the_mean_of_a_reaction_over_the_landscape(reaction, level):
    assert fe.steady(alone(reaction, diffusion=1e5)).totals["u"] == approx(20 * level, rel=5e-3)


@pytest.mark.parametrize("place", ["x < 7", "box(0, 0, 7, 9)", "F < 7"])
def test_an_edge_along_a_habitat_counts_once(place, tmp_path):
    wood = {"wood": {"box": {"centre": [3.5, 1], "half_widths": [3.5, 1]}}}
    reaction = {"wood": f"({place}) - u", "default": "-u"}
    slope = {"raster": raster(tmp_path / "F.nc", np.tile(0.05 + 0.1 * np.arange(100), (20, 1)), 0.1)}
    scenario = alone(reaction, fe.rectangle(10, 2, cell_size=1, habitats=wood), F=0)
    scenario = scenario.set({"F": slope}) if "F" in place else scenario
    assert fe.steady(scenario).totals["u"] == approx(14, rel=1e-8)


@pytest.mark.parametrize(
    ("start", "total"),
    [
        ("x < 3.1", 6.2),
        ("x + y < 2", 2),
        ("disc(6.7, 1, 0.3)*(x < 7)", 0.09 * np.pi),
        ("box(5, 1, 2, 1)*(x > 7)", 0),
        ("(x - 5)^2 + (y - 1)^2 < 0.25", np.pi / 4),
    ],
)
def test_a_start_by_comparison_has_the_right_amount(start, total, tmp_path):
    result = fe.run(alone(0, initial=start), tmp_path / "out", progress=False)
    assert result.totals["u"].iloc[0] == approx(total, rel=5e-3, abs=1e-9)


def test_a_start_on_the_boundary_alone_is_kept(tmp_path):
    assert fe.run(alone(0, initial="x <= 0"), tmp_path / "out", progress=False).field("u").max() == 1


@pytest.mark.parametrize("method", ["explicit", "implicit"])
def test_what_leaves_one_species_in_a_zone_reaches_the_other(method, tmp_path):
    giver = fe.Species(reaction="where(x^2 + y < 20, -y*u/(1 + u), 0)", diffusion=1, initial=1)
    taker = fe.Species(reaction="y*(x^2 + y < 20)*u/(1 + u)", diffusion=0.5)
    scenario = fe.Scenario(fe.Model({"u": giver, "v": taker}), STRIP, until=2, solver={"method": method})
    totals = fe.run(scenario, tmp_path / "out", progress=False).totals
    assert totals["v"].iloc[-1] > 5
    assert (totals["u"] + totals["v"]).tolist() == approx([20] * len(totals), rel=1e-8)


def test_a_plant_grows_or_dies_at_each_node_by_itself(tmp_path):
    plant = fe.Species(reaction="where(x < 7.1, u*(1 - u), -5*u)", initial=0.5)
    result = fe.run(fe.Scenario(fe.Model({"u": plant}), STRIP, until=20), tmp_path / "out", progress=False)
    assert set(result.field("u").round(3)) == {0, 1}


def test_a_moving_habitat_in_a_fixed_corridor_is_still_seen_to_move():
    reaction = "u*((abs(y - 1) < 0.8)*3*exp(-(x - 5 - c*t)^2) - 1)"
    rates = [
        fe.persist(alone(reaction, fe.rectangle(14, 2, cell_size=0.2), c=c)).growth_rate for c in (0, 0.6)
    ]
    assert rates[1] == approx(rates[0] - 0.6**2 / 4, abs=3e-3)


@pytest.mark.parametrize("deer", [False, True], ids=["alone", "beside-deer"])
@pytest.mark.parametrize(
    ("reaction", "pixels", "level"),
    [
        ("u*((F == 42) - u)", CODES, np.mean(CODES == 42)),
        ("u*((F == 42) + 2*(F == 11) - u)", CODES, np.mean((CODES == 42) + 2 * (CODES == 11))),
        ("u*((F > 0.5) - u)", MAPS["graded"], np.mean(MAPS["graded"] > 0.5)),
        ("where(F, u*(1 - u), -0.1*u)", MAPS["two-values"], 1.1 - 0.1 / MAPS["two-values"].mean()),
        ("(F > 0)*u*(1 - u/F)", 6 * MAPS["two-values"], 6),
    ],
)
def test_a_comparison_on_a_raster_is_made_pixel_by_pixel(reaction, pixels, level, deer, tmp_path):
    species = {"u": {"reaction": reaction, "initial": level, "diffusion": 100}}
    species |= {"H": {"reaction": 0, "diffusion": 1, "preference": "100 + F"}} if deer else {}
    result = stands(tmp_path, pixels, species, until=10)
    assert result.totals["u"].iloc[-1] == approx(32 * level, rel=2e-3)
    assert not result.info["warnings"]


def test_a_start_in_one_class_of_a_raster_has_the_right_amount(tmp_path):
    result = stands(tmp_path, CODES, {"u": {"reaction": 0, "diffusion": 1, "initial": "F == 42"}}, until=0)
    assert result.totals["u"].iloc[0] == approx(32 * np.mean(CODES == 42))


@pytest.mark.parametrize(
    ("capacity", "is_uneven"), [("0.5 + 9.5*F", True), ("where(F > 0, 10, 0.5)", False), ("5 + F", False)]
)
def test_a_capacity_that_varies_within_cells_is_pointed_out(capacity, is_uneven, tmp_path):
    assert ("mean capacity" in told(tmp_path, "two-values", f"u*(1 - u/({capacity}))")) == is_uneven


@pytest.mark.parametrize("place", ["x < 3.1", "F > 0.333"])
def test_a_plant_is_sown_and_culled_at_whole_nodes(place, tmp_path):
    plant = {"u": {"reaction": 0, "initial": f"1 + ({place})"}}
    culls = [{"at": t, "set": {"u": f"u*({place})"}} for t in (1, 2)]
    result = stands(tmp_path, MAPS["graded"], plant, until=3, events=culls)
    assert set(result.field("u", t=0)) == {1, 2}
    assert set(result.field("u")) == {0, 2}


@pytest.mark.parametrize(
    ("lost", "gained"),
    [
        ("where(F > 0.5, v - exp(2*F)*u, -exp(2*F)*u)", "exp(2*F)*u - v*(F > 0.5)"),
        ("-where(F > 0.5, 2, 1)*F*u", "F*u + (F > 0.5)*F*u"),
        ("-u/F*((F > 0.3) + (F > 0.6))", "(F > 0.3)*u/F + where(F > 0.6, u/F, 0)"),
    ],
)
def test_a_trade_on_a_raster_balances_however_it_is_written(lost, gained, tmp_path):
    species = {
        "u": {"reaction": lost, "diffusion": 1, "initial": 1},
        "v": {"reaction": gained, "diffusion": 1},
    }
    totals = stands(tmp_path, MAPS["graded"], species, until=1).totals
    assert totals["v"].iloc[-1] > 5
    assert (totals["u"] + totals["v"]).tolist() == approx([32] * len(totals), rel=1e-10)


def test_a_contour_of_a_smooth_raster_is_as_sharp_as_a_line(tmp_path):
    slope, strip = np.tile(0.05 + 0.1 * np.arange(80), (40, 1)), fe.rectangle(8, 4, cell_size=0.5)
    by_place = alone("u*where(x < 2.3, 1, -3)", strip)
    by_pixel = alone("u*where(F < 2.3, 1, -3)", strip, F=0).set(
        {"F": {"raster": raster(tmp_path / "F.nc", slope, 0.1)}}
    )
    assert fe.persist(by_pixel).growth_rate == approx(fe.persist(by_place).growth_rate, rel=1e-5)


@pytest.mark.parametrize(("reaction", "is_joined"), [("G*(F == 42) - u", True), ("G + (F == 42) - u", False)])
def test_a_comparison_that_meets_another_fine_map_is_pointed_out(reaction, is_joined, tmp_path):
    maps = {name: {"raster": raster(tmp_path / f"{name}.nc", CODES, 0.1)} for name in "FG"}
    scenario = alone(reaction, fe.rectangle(8, 4, cell_size=1), F=0, G=0).set(maps | {"until": 0.1})
    warnings = fe.run(scenario, tmp_path / "out", progress=False).info["warnings"]
    assert ("unrelated" in "".join(warnings)) == is_joined


def test_a_reserve_can_grow_from_nothing():
    [branch] = fe.continue_(alone("(x < L) - u", L=0), "L", 6, progress=False).branches
    assert [one.totals["u"] for one in branch] == approx([2 * one.value for one in branch], abs=1e-6)
    assert branch[-1].value == 6


@pytest.mark.parametrize(
    "movement",
    [{}, {"diffusion": 1, "preference": "K"}, {"diffusion": "1/K", "movement": "ecological"}],
    ids=["sessile", "preference", "ecological"],
)
def test_a_species_that_follows_its_capacity_fills_it(movement, tmp_path):
    species = fe.Species(reaction="u*(1 - u/K)", initial=1, **movement)
    scenario = fe.Scenario(fe.Model({"u": species}, {"K": "1 + 9*box(5, 1, 2.1, 0.6)"}), STRIP, until=20)
    total = fe.run(scenario, tmp_path / "out", progress=False).totals["u"].iloc[-1]
    assert total == approx(20 + 9 * 4.2 * 1.2, rel=1e-4)


@pytest.mark.parametrize(
    ("threshold", "varies"),
    [("0.7", False), ("0.7*(x > 2)", False), ("0.7 + 0.01*sin(t)", True), ("min(1, 4 - x/2.15)", True)],
)
def test_a_threshold_that_varies_over_fine_pixels_is_pointed_out(threshold, varies, tmp_path):
    assert ("constant threshold" in told(tmp_path, "graded", f"u*((F > {threshold}) - u)")) == varies


@pytest.mark.parametrize("form", ["(F > depth) - u", "where(F > depth, 1 - u, -u)"])
def test_a_threshold_by_habitat_is_applied_pixel_by_pixel(form, tmp_path):
    wood = {"wood": {"box": {"centre": [1.5, 2], "half_widths": [1.5, 2]}}}
    pixels, field = MAPS["graded"], fe.rectangle(8, 4, cell_size=1, habitats=wood)
    scenario = alone(form, field, F=0, depth={"wood": 0.7, "default": 0.5})
    scenario = scenario.set({"F": {"raster": raster(tmp_path / "F.nc", pixels, 0.1)}, "until": 20})
    result = fe.run(scenario, tmp_path / "out", progress=False)
    suitable = np.sum(pixels[:, :30] > 0.7) + np.sum(pixels[:, 30:] > 0.5)
    assert result.totals["u"].iloc[-1] == approx(0.01 * suitable, rel=2e-3)
    assert not result.info["warnings"]


@pytest.mark.parametrize(
    ("width", "loss", "is_off"), [(4.4, 1000, True), (4.4, 64, True), (4.4, 1, False), (4, 64, False)]
)
def test_a_zone_that_kills_within_a_cell_is_pointed_out(width, loss, is_off):
    def mismatch(rate):
        return np.sqrt(1 - rate) * np.tan(np.sqrt(1 - rate) * width / 2) - np.sqrt(loss + rate)

    found = fe.persist(
        alone(f"u*where(abs(x - 20) < {width / 2}, 1, -{loss})", fe.interval(40, cell_size=0.5))
    )
    exact = brentq(mismatch, 1.000001 - (np.pi / width) ** 2, 0.999)
    assert ("kills 'u' within" in "".join(found.warnings)) == is_off
    assert (abs(found.growth_rate / exact - 1) > 0.09) == is_off


def test_a_deadly_habitat_that_is_drawn_is_not_pointed_out():
    sea = {"sea": {"box": {"centre": [7.2, 1], "half_widths": [2.8, 1]}}}
    land = fe.rectangle(10, 2, cell_size=0.5, habitats=sea)
    assert not fe.persist(alone({"sea": "-1000*u", "default": "u*(1 + 0.1*(x < 1.3))"}, land)).warnings


def test_each_habitat_may_compare_a_raster_of_its_own(tmp_path):
    wood = {"wood": {"box": {"centre": [1.5, 2], "half_widths": [1.5, 2]}}}
    pixels = {"F": MAPS["graded"], "G": MAPS["two-values"]}
    field, food = fe.rectangle(8, 4, cell_size=1, habitats=wood), {"wood": "G", "default": "F"}
    maps = {name: {"raster": raster(tmp_path / f"{name}.nc", one, 0.1)} for name, one in pixels.items()}
    found = fe.steady(alone("(food > 0.5) - u", field, F=0, G=0, food=food).set(maps))
    suitable = np.sum(pixels["G"][:, :30] > 0.5) + np.sum(pixels["F"][:, 30:] > 0.5)
    assert (found.totals["u"], found.warnings) == (approx(0.01 * suitable, rel=2e-3), ())


@pytest.mark.parametrize("is_rough", [True, False])
def test_a_small_reserve_does_not_escape_that_warning(is_rough, tmp_path):
    pixels = np.zeros((200, 200))
    pixels[:, 100:] = 1
    pixels[20:40, 20:40] = np.random.default_rng(0).random((20, 20)) if is_rough else 1
    landscape = fe.rectangle(
        40, 40, cell_size=1, habitats={"reserve": {"box": {"centre": [6, 6], "half_widths": [2, 2]}}}
    )
    scenario = alone("u*((F > 0.7 + 0.01*sin(t)) - u)", landscape, F=0)
    scenario = scenario.set(
        {"until": 0.1, "parameters.F": {"raster": raster(tmp_path / "F.nc", pixels, 0.2)}}
    )
    warnings = fe.run(scenario, tmp_path / "out", progress=False).info["warnings"]
    assert ("constant threshold" in "".join(warnings)) == is_rough
