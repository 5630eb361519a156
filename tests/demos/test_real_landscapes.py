"""Areas and shares are from pyproj, Shapely, Rasterio and meshio, applied to the files themselves."""

import numpy as np
import pytest

import fem_ecology as fe
from demos.real_landscapes import STUDIES

AREAS = {"britain": 218_624, "zion": 601.80, "superior": 82_311, "north_sea": 1.798056e12}


@pytest.mark.parametrize("name", STUDIES)
def test_a_population_on_a_real_map(name, shared_data, tmp_path):
    result = fe.run(STUDIES[name](shared_data, 4), tmp_path, progress=False)
    assert result.info["area"] == pytest.approx(AREAS[name], rel=0.01)
    assert result.info["operator"] == "compiled"
    if name == "zion":
        assert result.weights @ result.habitats["forest"] / AREAS[name] == pytest.approx(0.4927, rel=0.01)
    if name == "north_sea":  # in open water the cloud keeps its total, and moves with the current
        clouds = [result.weights * result.field("larvae", t) for t in (0, 10)]
        assert clouds[1].sum() == pytest.approx(np.pi * 4e4**2, rel=1e-6)
        moved = (clouds[1] - clouds[0]) @ result.points / clouds[0].sum()
        assert moved == pytest.approx([1e4, 1e5], rel=0.01)
