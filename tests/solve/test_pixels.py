"""Species that gather in some pixels of a raster much finer than the cells, against sums over the pixels."""

import numpy as np
import pytest
import xarray as xr
from pytest import approx
from scipy.optimize import brentq

import fem_ecology as fe
from tests.solve.test_combinations import raster

FIELD = fe.rectangle(8, 4, cell_size=1)
MAPS = {
    "two-values": 1.0 * (np.random.default_rng(0).random((40, 80)) < 0.3),
    "graded": np.random.default_rng(1).beta(1, 2, (40, 80)),
}
MOVEMENTS = {
    "ecological": {"diffusion": "500*exp(-b*F)", "movement": "ecological"},
    "preference": {"diffusion": 100, "preference": "exp(b*F)"},
}


def forest(folder, pixels, reaction="u*(F - 0.4 - u)", movement=MOVEMENTS["ecological"], **keys):
    model = fe.Model({"u": fe.Species(reaction=reaction, initial=1, **movement)}, {"F": 0, "b": 2})
    return fe.Scenario(
        model, FIELD, parameters={"F": {"raster": raster(folder / "F.nc", pixels, 0.1)}}, **keys
    )


@pytest.mark.parametrize("movement", MOVEMENTS.values(), ids=MOVEMENTS)
@pytest.mark.parametrize("pixels", MAPS.values(), ids=MAPS)
def test_growth_and_crowding_are_those_of_the_pixels_in_which_it_lives(pixels, movement, tmp_path):
    scenario, k = forest(tmp_path, pixels, movement=movement, until=80), np.exp(2 * pixels)
    rate = np.average(pixels - 0.4, weights=k)
    is_exact = len(np.unique(pixels)) == 2  # or else two values only approximate the pixels
    assert np.mean(pixels - 0.4) < 0 < rate
    assert fe.persist(scenario).growth_rate == approx(rate, abs=1e-3 if is_exact else 6e-3)
    level = rate * k.sum() / (k**2).sum()  # the density is this times k
    assert fe.steady(scenario).totals["u"] == approx(32 * level * k.mean(), rel=0.01 if is_exact else 0.1)


@pytest.mark.parametrize("method", ["explicit", "implicit"])
def test_a_run_keeps_its_total_and_is_culled_and_sampled_by_pixel(method, tmp_path):
    pixels, cull = MAPS["two-values"], [{"at": 2, "set": {"u": "u*(F == 0)"}}]
    scenario = forest(tmp_path, pixels, 0, until=2, save_every=1, events=cull, solver={"method": method})
    result, k = fe.run(scenario, tmp_path / "out", progress=False), np.exp(2 * pixels)
    assert result.totals["u"].tolist() == approx([32, 32, 32 * k[pixels == 0].sum() / k.sum()], rel=1e-3)
    places = np.column_stack([0.05 + 0.1 * np.arange(80), np.full(80, 1.25)])
    assert result.sample("u", places, t=0) == approx(1)
    assert result.sample("u", places, t=1) == approx(k[12] / k.mean(), rel=1e-3)
    assert not result.info["warnings"]


def test_what_a_gathering_species_loses_another_gains(tmp_path):
    roaming = fe.Species(reaction="F^2*v - F*u^2", initial=1, **MOVEMENTS["ecological"])
    model = fe.Model({"u": roaming, "v": fe.Species(reaction="F*(u^2 - F*v)")}, {"F": 0, "b": 2})
    graded = {"F": {"raster": raster(tmp_path / "F.nc", MAPS["graded"], 0.1)}}
    totals = fe.run(
        fe.Scenario(model, FIELD, parameters=graded, until=1), tmp_path / "out", progress=False
    ).totals
    assert totals["v"].iloc[-1] > 5
    assert (totals["u"] + totals["v"]).tolist() == approx([32] * len(totals), rel=1e-10)


def test_traps_in_single_pixels_give_the_gathering(tmp_path):
    pixels = MAPS["two-values"]
    scenario, k = forest(tmp_path, pixels, 0, until=1), np.exp(3 * pixels)
    rows = "".join(f"{0.05 + 0.1 * i},1.25,1,{k[12, i] / k.mean()}\n" for i in range(80))
    (tmp_path / "seen.csv").write_text("x,y,t,density\n" + rows)
    found = fe.fit(scenario, tmp_path / "seen.csv", ["b"], jobs=1, progress=False)
    assert found.estimates["b"] == approx(3, rel=1e-3)


@pytest.mark.parametrize("movement", MOVEMENTS.values(), ids=MOVEMENTS)
def test_a_branch_along_the_strength_of_gathering(movement, tmp_path):
    pixels = MAPS["two-values"]
    least = brentq(lambda b: np.average(pixels - 0.4, weights=np.exp(b * pixels)), 0, 2)
    found = fe.continue_(forest(tmp_path, pixels, movement=movement), "b", 0.2, progress=False)
    assert found.branch_points == approx([least], rel=0.01)


@pytest.mark.parametrize(
    ("movement", "words"),
    [
        ({"diffusion": 1, "taxis": {"F": "b"}}, "spread evenly"),
        ({"diffusion": 1, "preference": "exp(b*F + x/100)"}, "spread evenly"),
        ({"diffusion": "exp(-b*F)*(1 + u)", "movement": "ecological"}, "spread evenly"),
        ({"diffusion": 1, "preference": "exp(b*F)"}, "mean diffusion"),
        ({"diffusion": "exp(b*F)"}, "mean diffusion"),
    ],
)
@pytest.mark.parametrize("is_fine", [True, False])
def test_the_run_says_where_pixels_are_lost(movement, words, is_fine, tmp_path):
    pixels = MAPS["two-values"] if is_fine else np.tile(np.linspace(0, 1, 80), (40, 1))
    result = fe.run(forest(tmp_path, pixels, movement=movement, until=0.1), tmp_path / "out", progress=False)
    assert (words in " ".join(result.info["warnings"])) == is_fine


@pytest.mark.parametrize(("times", "is_odd"), [(None, True), ([0, 0.5, 1], False)])
def test_maps_by_the_day_in_a_model_by_the_year_are_pointed_out(times, is_odd, tmp_path):
    axes = {"time": [0, 182, 365], "y": [1, 3], "x": [2, 6]}
    xr.DataArray(np.ones((3, 2, 2)), axes, name="map").to_netcdf(tmp_path / "days.nc")
    scenario = forest(tmp_path, MAPS["graded"], movement={"diffusion": 1}, until=1)
    scenario = scenario.set(
        {"F": {"raster": str(tmp_path / "days.nc")} | ({"times": times} if times else {})}
    )
    told = (
        fe.run(scenario, tmp_path / "out", progress=False).info["warnings"],
        fe.persist(scenario, period=1).warnings,
    )
    assert ["another unit" in "".join(warnings) for warnings in told] == [is_odd, is_odd]


def stands(folder, pixels, species, **keys):
    model = fe.Model({name: fe.Species(**one) for name, one in species.items()}, {"F": 0, "b": 2})
    maps = {"F": {"raster": raster(folder / "F.nc", pixels, 0.1)}}
    return fe.run(fe.Scenario(model, FIELD, parameters=maps, **keys), folder / "out", progress=False)


@pytest.mark.parametrize("diffusion", [0, 1e-3])
@pytest.mark.parametrize("form", ["V*({} - 0.1*H)", "where(V > 0, V*({} - 0.1*H), 0)", "V*({})/(1 + H)"])
def test_a_plant_keeps_its_capacity_beside_absent_grazers_that_would_gather(form, diffusion, tmp_path):
    plant = {"reaction": form.format("1 - V/(0.5 + 9.5*F)"), "initial": 1, "diffusion": diffusion}
    deer = {"reaction": "H*(0.1*V - 0.2)", "diffusion": "exp(-b*F)", "movement": "ecological"}
    result = stands(tmp_path, MAPS["two-values"], {"V": plant, "H": deer}, until=20)
    assert result.totals["V"].iloc[-1] == approx(32 * np.mean(0.5 + 9.5 * MAPS["two-values"]), rel=2e-3)
    assert ("does not move" in "".join(result.info["warnings"])) == (diffusion == 0)


@pytest.mark.parametrize("capacity", ["F", "F + 1e-12"])
def test_pixels_with_neither_preference_nor_capacity_hold_none(capacity, tmp_path):
    pixels = 10.0 * (np.random.default_rng(0).random((40, 80)) < 0.6)
    species = {"reaction": f"u*(1 - u/({capacity}))", "initial": 1, "diffusion": 1, "preference": "F"}
    result = stands(tmp_path, pixels, {"u": species}, until=20)
    assert result.totals["u"].iloc[-1] == approx(32 * pixels.mean(), rel=1e-3)


@pytest.mark.parametrize(
    "movement", [{"diffusion": 0}, {"preference": "1 + (F == 42)"}], ids=["sessile", "gathering"]
)
@pytest.mark.parametrize("is_fine", [True, False])
def test_a_class_code_among_mixed_pixels_is_pointed_out(movement, is_fine, tmp_path):
    codes = np.random.default_rng(0).choice([11, 42, 90], (40, 80)) if is_fine else np.full((40, 80), 42)
    species = {"reaction": "u*((F == 42) - 0.4)", "initial": 1, "diffusion": 1, **movement}
    warnings = stands(tmp_path, codes, {"u": species}, until=0.1).info["warnings"]
    assert ("F == 42 is applied to means" in "".join(warnings)) == is_fine


@pytest.mark.parametrize("reaction", ["where(F > 0, u*(1 - u/F), 0)", "(F > 0)*u*(1 - u/F)"])
@pytest.mark.parametrize("method", ["explicit", "implicit"])
def test_ponds_in_a_graded_capacity_drain_nothing(reaction, method, tmp_path):
    pixels = (6 + np.arange(80) / 100) * (np.random.default_rng(0).random((40, 80)) > 0.02)
    species = {"reaction": reaction, "initial": 1, "diffusion": 50, "preference": "1 + F"}
    result, k = stands(tmp_path, pixels, {"u": species}, until=15, solver={"method": method}), 1 + pixels
    level = k[pixels > 0].sum() / (k[pixels > 0] ** 2 / pixels[pixels > 0]).sum()
    assert result.totals["u"].iloc[-1] == approx(32 * level * k.mean(), rel=1e-3)
    assert "applied to means" not in "".join(result.info["warnings"])


def test_a_mask_that_holds_nearly_everywhere_is_not_pointed_out(tmp_path):
    depth = np.tile(np.linspace(-0.2, 8, 80), (40, 1))
    species = {"reaction": "u*((F > 0) - u)", "initial": 1, "diffusion": 1}
    assert not stands(tmp_path, depth, {"u": species}, until=0.1).info["warnings"]


@pytest.mark.parametrize("by_class", [False, True], ids=["raster", "cover"])
def test_ponds_that_another_map_masks_drain_nothing(by_class, tmp_path):
    land = np.random.default_rng(0).random((40, 80)) > 0.02
    mask, reaction, field = raster(tmp_path / "M.nc", land, 0.1), "M*u*(1 - u/(F + 1e-9))", FIELD
    if by_class:
        reaction = {"default": "u*(1 - u/F)", "pond": 0}
        field = fe.rectangle(8, 4, cell_size=1, cover={"raster": mask, "classes": {"pond": [0]}})
    species = fe.Species(reaction=reaction, initial=1, diffusion="exp(-F/10)", movement="ecological")
    maps = {"F": {"raster": raster(tmp_path / "F.nc", 6 * land, 0.1)}} | (
        {} if by_class else {"M": {"raster": mask}}
    )
    scenario = fe.Scenario(fe.Model({"u": species}, dict.fromkeys(maps, 0)), field, parameters=maps, until=15)
    total = fe.run(scenario, tmp_path / "out", progress=False).totals["u"].iloc[-1]
    assert total == approx(32 * 6 * np.where(land, 1, np.exp(-0.6)).mean(), rel=0.02)


GATHERER = {"diffusion": "500*exp(-b*F)", "movement": "ecological", "initial": 0.1}


@pytest.mark.parametrize("aside", ["", " - 1e-9*x*u", " - 1e-9*u*box(2, 2, 1, 1)"])
def test_a_low_capacity_holds_whatever_else_the_reaction_has(aside, tmp_path):
    pixels = MAPS["two-values"]
    result = stands(
        tmp_path, pixels, {"u": {"reaction": "u*(1 - u/(0.1 + 10*F))" + aside, **GATHERER}}, until=15
    )
    k = np.exp(2 * pixels)
    level = k.sum() / (k**2 / (0.1 + 10 * pixels)).sum()
    assert result.totals["u"].iloc[-1] == approx(32 * level * k.mean(), rel=5e-3)


def test_the_order_of_factors_does_not_change_a_closed_total(tmp_path):
    well = {"reaction": "-S*I/(1 + 4*F)", "diffusion": 5, "initial": 1}
    ill = {"reaction": "S/(1 + 4*F)*I", **GATHERER}
    totals = stands(tmp_path, MAPS["two-values"], {"S": well, "I": ill}, until=5).totals
    assert totals["I"].iloc[-1] > 10
    assert (totals["S"] + totals["I"]).tolist() == approx([35.2] * len(totals), rel=1e-10)


@pytest.mark.parametrize(
    "growth", ["(F > 0)*(1 - u/F)", "(1 - (F == 0))*(1 - u/F)", "where(F > 0, 1, 0)*(1 - u/F)"]
)
def test_a_mask_holds_inside_a_rate_per_head(growth, tmp_path):
    pixels = MAPS["two-values"]
    result = stands(tmp_path, pixels, {"u": {"reaction": f"u*({growth} - 0.1)", **GATHERER}}, until=20)
    k = np.exp(2 * pixels)
    level = (k * (pixels - 0.1)).sum() / (k**2 * pixels).sum()
    assert result.totals["u"].iloc[-1] == approx(32 * level * k.mean(), rel=5e-3)


@pytest.mark.parametrize(
    "gain", ["where(F > 0.5, u + v, v)", "where(F <= 0.5, v, v - (-u))", "v + u*(F > 0.5)"]
)
def test_an_event_that_settles_a_gathering_species_keeps_the_total(gain, tmp_path):
    species = {"u": {"initial": 1, **MOVEMENTS["preference"]}, "v": {"initial": 1, "diffusion": 1}}
    settling = [{"at": 1, "set": {"u": "where(F > 0.5, 0, u)", "v": gain}}]
    totals = stands(tmp_path, MAPS["graded"], species, until=1, events=settling).totals
    assert totals["v"].iloc[-1] > 40
    assert totals["u"].iloc[-1] + totals["v"].iloc[-1] == approx(64, rel=1e-10)
