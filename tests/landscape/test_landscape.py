"""The [landscape] table: what it accepts, and what it says about the rest."""

import tomllib

import numpy as np
import pytest
import tomli_w

import fem_ecology as fe
from fem_ecology.landscape.landscape import Landscape
from fem_ecology.landscape.meshing import build_mesh

POND = {"disc": {"centre": [5, 5], "radius": 2}}


def test_a_table_survives_toml_and_names_every_file(tmp_path):
    for name in ("coast.gpkg", "river.gpkg", "cover.tif"):
        (tmp_path / name).touch()
    table = {
        "outline": "coast.gpkg",
        "cell_size": 2,
        "unit": "m",
        "layer": "land",
        "cover": {"raster": "cover.tif", "classes": {"forest": [41, 42]}, "fill": "nearest"},
        "habitats": {"city": {"disc": {"centre": {"lon": -0.1, "lat": 51.5}, "radius": 9}, "cell_size": 1}},
        "boundaries": {"port": {"polygon": [[0, 0], [1, 0], [0, 1]]}},
        "refine": [{"outline": "river.gpkg", "feature": "Thames", "cell_size": 0.5}],
    }
    written = Landscape.from_table(table, tmp_path).to_table(rename=lambda path: path.name)
    assert tomllib.loads(tomli_w.dumps(written)) == table


def test_scaling_gives_the_same_mesh_larger():
    landscape = fe.rectangle(10, 10, cell_size=1, habitats={"pond": POND})
    larger = Landscape.from_table(landscape.scaled(3).to_table())
    assert larger.cell_size == 3
    assert np.array_equal(build_mesh(larger).points, 3 * build_mesh(landscape).points)
    assert build_mesh(larger).area == pytest.approx(900)


def test_refining_reaches_the_habitats_own_cell_sizes():
    finer = fe.disc(9, cell_size=1, habitats={"pond": POND | {"cell_size": 0.5}}).refined(2)
    assert finer == fe.disc(9, cell_size=0.5, habitats={"pond": POND | {"cell_size": 0.25}})


@pytest.mark.parametrize(
    ("table", "words"),
    [
        ({"disc": 5, "cellsize": 1}, "Did you mean 'cell_size'"),
        ({"disc": 5}, "cell_size is missing"),
        ({"cell_size": 1}, "exactly one of"),
        ({"disc": 5, "interval": 3, "cell_size": 1}, "not interval and disc"),
        ({"disc": -5, "cell_size": 1}, "disc: must be greater than 0"),
        ({"disc": 5, "cell_size": float("nan")}, "cell_size: expected a finite"),
        ({"disc": True, "cell_size": 1}, "expected a number"),
        ({"rectangle": 5, "cell_size": 1}, "rectangle: expected a list"),
        ({"disc": 5, "cell_size": 1, "periodic": ["x"]}, "goes with interval or rectangle"),
        ({"interval": 5, "cell_size": 1, "periodic": ["y"]}, "has no y"),
        ({"interval": 5, "cell_size": 1, "habitats": {"pond": POND}}, "not 1D"),
        ({"disc": 5, "cell_size": 1, "habitats": {"default": POND}}, "is taken"),
        ({"disc": 5, "cell_size": 1, "habitats": {"a": {"disc": {"center": [0, 0]}}}}, "mean 'centre'"),
        ({"disc": 5, "cell_size": 1, "refine": [POND]}, "needs a cell_size"),
        ({"disc": 5, "cell_size": 1, "refine": [POND | {"cell_size": 1e-6}]}, "times smaller"),
        ({"outline": "/vsizip/coast.zip", "cell_size": 1}, "not a local file"),
        ({"mesh": "absent.msh"}, "there is no file"),
    ],
)
def test_mistakes_are_named(table, words):
    with pytest.raises(fe.InputError, match=words):
        Landscape.from_table(table)
