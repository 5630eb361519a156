"""Movement and boundaries that are the same biology in two spellings, or that must be warned of."""

import json
import math

import numpy as np
import pytest
import xarray as xr

import fem_ecology as fe
from fem_ecology.start import started

FIELD = fe.rectangle(6, 4, cell_size=0.2)
WOOD = fe.rectangle(
    4, 2, cell_size=0.2, habitats={"wood": {"box": {"centre": [3, 1], "half_widths": [1, 1]}}}
)


def solved(landscape, until=2, parameters=(), **species):
    model = fe.Model(
        {"u": fe.Species(**{"diffusion": 1, "initial": 1} | species)}, dict.fromkeys(parameters, 0)
    )
    integrator = started(fe.Scenario(model, landscape, until=until, parameters=dict(parameters)))
    integrator.advance(until)
    return integrator


def total(landscape, **keys):
    integrator = solved(landscape, **keys)
    return integrator.space.integrals(integrator.state)[0]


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
    x, y = np.arange(0.05, 6, 0.1), np.arange(0.05, 4, 0.1)
    xr.DataArray(np.tile(x, (len(y), 1)), coords={"y": y, "x": x}, name="m").to_netcdf(tmp_path / "m.nc")
    keys = {"taxis": {"m": 1}, "boundary": {"right": {"outflow": True}}}
    assert warns(solved(FIELD, parameters={"m": {"raster": tmp_path / "m.nc"}}, **keys), "outflow")
    assert not warns(solved(FIELD, parameters={"m": "x"}, **keys), "outflow")


@pytest.mark.parametrize("least", [0.1, 1])
def test_motility_from_a_fine_raster_that_changes_is_warned_of(least, tmp_path):
    x, y = np.arange(0.025, 6, 0.05), np.arange(0.025, 4, 0.05)
    pixels = np.random.default_rng(0).choice([least, 1.0], (len(y), len(x)))
    maps = xr.DataArray([pixels, 2 * pixels], coords={"time": [0, 9], "y": y, "x": x}, name="m")
    maps.to_netcdf(tmp_path / "m.nc")
    keys = {"parameters": {"m": {"raster": tmp_path / "m.nc"}}, "diffusion": "m", "movement": "ecological"}
    assert warns(solved(FIELD, 0.01, **keys), "mean diffusion") == (least < 1)


@pytest.mark.parametrize("periodic", [[], ["x"]])
@pytest.mark.parametrize("across", [0.01, 0.2])
def test_diffusion_that_is_added_across_a_stream_is_warned_of(across, periodic):
    river = fe.rectangle(24, 8, cell_size=0.2, periodic=periodic)
    done = solved(river, diffusion=[1, across], velocity=[1, 0], initial="exp(-(x - 6)^2 - 4*(y - 4)^2)")
    mass, spread = done.space.integrals(done.state * (done.space.points[:, 1] - 4) ** np.c_[[0, 2]])
    is_smeared = spread / mass > 1.05 * (1 / 8 + 4 * across)
    assert is_smeared == (across == 0.01) == warns(done, "added diffusion")
