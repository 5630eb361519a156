"""An invader lands at Victoria and spreads up Vancouver Island, round the mountains in which it cannot breed.

The coast and the heights come from Matplotlib's sample data, whose map ends half-way up the island. With
files of your own, all you need is `invasion`. Lengths are in km and times in years; the species is made up.

    python demos/island_invasion.py --out island
"""

import argparse
from pathlib import Path
from tempfile import TemporaryDirectory

import contourpy
import numpy as np
import shapely
import xarray
from matplotlib.cbook import get_sample_data

import fem_ecology as fe


@fe.model
def lowland_invader(u, *, D=4.0, r=1.0, height=0.0, ceiling=900.0):
    growth = r * (1 - fe.max(height, 0) / ceiling)
    return {u: fe.Species(diffusion=D, reaction=u * (growth - r * u))}


def invasion(coast: Path, heights: Path, cell_size: float) -> fe.Scenario:
    return fe.Scenario(
        lowland_invader,
        fe.outline(coast, unit="km", cell_size=cell_size),
        parameters={"height": {"raster": heights}},
        initial={"u": "disc(lonlat(-123.42, 48.48), 4)"},
        until=90,
        save_every=1,
        title="An invasion of Vancouver Island",
    )


def write_sample_maps(folder: Path) -> tuple[Path, Path]:
    """Save the coast as GeoJSON and the heights in metres as NetCDF."""
    sample = get_sample_data("topobathy.npz")
    lon, lat, height = sample["longitude"] - 360, sample["latitude"], sample["topo"]
    rings = contourpy.contour_generator(lon, lat, height, fill_type="OuterOffset").filled(0.5, np.inf)
    lands = (np.split(points, starts[1:-1]) for points, starts in zip(*rings, strict=True))
    island = next(
        land for shell, *_ in lands if shapely.contains_xy(land := shapely.Polygon(shell), -124, 48.7)
    )

    (folder / "coast.geojson").write_text(shapely.to_geojson(island))
    xarray.DataArray(height, {"lat": lat, "lon": lon}, name="height").to_netcdf(folder / "heights.nc")
    return folder / "coast.geojson", folder / "heights.nc"


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--out", type=Path, default=Path("island_invasion"), help="the folder to write")
    parser.add_argument("--cell-size", type=float, default=0.5, help="in km")
    args = parser.parse_args()

    with TemporaryDirectory() as maps:  # the run folder keeps its own copies
        result = fe.run(invasion(*write_sample_maps(Path(maps)), args.cell_size), args.out)
    fe.plot(result, args.out / "arrival.png", kind="arrival", threshold=0.1)
    print(result)
