"""Four made-up populations on real maps, which docs/maps.md says where to find.

./run python demos/real_landscapes.py MAPS_FOLDER
./run python demos/real_landscapes.py MAPS_FOLDER britain --coarsen 3
"""

import argparse
from pathlib import Path

import fem_ecology as fe


def britain(maps: Path, coarsen: float) -> fe.Scenario:
    """An invader from Bedfordshire, which breeds more slowly in the north."""
    invader = fe.Species(diffusion=25, reaction="r*u*(1 - u)", initial="disc(lonlat(-0.6, 51.99), 5)")
    coast = fe.outline(maps / "great_britain.geojson", cell_size=1.12 * coarsen)
    return fe.Scenario(fe.Model({"u": invader}, {"r": "0.6 - y/2000"}), coast, until=130, save_every=2)


def zion(maps: Path, coarsen: float) -> fe.Scenario:
    """A species that breeds only in forest, prefers it, and is lost across the park's border."""
    dweller = fe.Species(
        diffusion=0.05,
        preference={"default": 0.3, "forest": 1},
        reaction="r*u - u^2",
        initial="disc(lonlat(-113.03, 37.33), 0.5)",
        boundary={"all": {"loss": 0.1}},
    )
    classes = {"forest": [41, 42, 43], "shrub": [52], "barren": [31]}
    cover = {"raster": maps / "zion_nlcd2011.tif", "classes": classes}
    park = fe.outline(maps / "zion.gpkg", cell_size=0.059 * coarsen, cover=cover)
    growth = {"default": -0.5, "forest": 1, "shrub": -0.1, "barren": -1}
    return fe.Scenario(fe.Model({"u": dweller}, {"r": growth}), park, until=40)


def superior(maps: Path, coarsen: float) -> fe.Scenario:
    """A spiral of plankton among the islands of a lake."""
    lake = fe.outline(maps / "lake_superior.geojson", cell_size=0.69 * coarsen)
    tilted = {"N": "0.148262 * (1 + x/600)", "P": "0.552149 * (1 + y/300)"}
    return fe.Scenario("plankton", lake, parameters={"b": 0.5, "D2": 0.5}, initial=tilted, until=600)


def north_sea(maps: Path, coarsen: float) -> fe.Scenario:
    """Larvae that drift north and leave by the open boundary. Lengths are in metres, and times in days."""
    larvae = fe.Species(
        diffusion=2e7,
        velocity=[1000, 10_000],
        initial="disc(7.5e5, 6.15e6, 4e4)",
        boundary={"100": {"outflow": True}},
    )
    sea = fe.mesh(maps / "north_sea.msh", unit="m", cell_size=3200 * coarsen)
    return fe.Scenario(fe.Model({"larvae": larvae}), sea, until=100)


STUDIES = {study.__name__: study for study in (britain, zion, superior, north_sea)}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("maps", type=Path, help="the folder that holds the maps")
    parser.add_argument("names", nargs="*", choices=STUDIES, help="all of them if none is named")
    parser.add_argument("--out", type=Path, default=Path("out/real_landscapes"), help="the folder to write")
    parser.add_argument("--coarsen", type=float, default=1, help="multiplies the cell size")
    args = parser.parse_args()
    for name in args.names or STUDIES:
        result = fe.run(STUDIES[name](args.maps, args.coarsen), args.out / name, overwrite=True)
        result.plot(args.out / f"{name}.png", kind="arrival" if name == "britain" else "snapshots")
