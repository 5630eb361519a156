"""The island demo, on coarse cells, against the sample map and the speed of a Fisher front."""

import subprocess
import sys
from pathlib import Path

import numpy as np
from matplotlib.cbook import get_sample_data
from matplotlib.image import imread
from scipy.interpolate import RegularGridInterpolator

import fem_ecology as fe
from fem_ecology.analysis.measures.arrival import arrival_time
from fem_ecology.landscape.projection import Projection

DEMO = Path(__file__).parents[2] / "demos" / "island_invasion.py"


def test_the_invader_takes_the_lowlands_at_the_speed_of_a_front(tmp_path):
    subprocess.run(
        [sys.executable, DEMO, "--out", tmp_path / "out", "--cell-size", "1.5"], check=True, timeout=300
    )
    result = fe.open(tmp_path / "out")
    projection = Projection(result.crs, result.unit)
    sample = get_sample_data("topobathy.npz")
    heights = RegularGridInterpolator(
        (sample["longitude"] - 360, sample["latitude"]), sample["topo"].T, bounds_error=False, fill_value=None
    )
    height = heights(projection.to_lonlat(*result.points.T))

    density = result.field("u")
    assert np.corrcoef(density, height)[0, 1] < -0.85
    assert density[height < 100].mean() > 0.75
    assert density[height > 1200].mean() < 0.15

    # A front moves at 2 sqrt(D r): 4 km a year at sea level, and 2.3 at a height of 600 m.
    arrival = arrival_time(result, "u", 0.1)
    distance = np.hypot(*(result.points - projection.from_lonlat(-123.42, 48.48)).T)
    far = (distance > 60) & (distance < 2.3 * result.times[-1]) & (height < 300)
    assert np.isfinite(arrival[far]).all()
    assert (distance[far] / arrival[far]).max() < 4
    assert (distance[far] / arrival[far]).min() > 2.3
    assert imread(tmp_path / "out" / "arrival.png")[..., :3].std() > 0.1
