"""The smallest marine reserve that keeps a fished stock alive, and the strongest current that it can bear.

Larvae drift along the coast, so the fish live downstream of the places that are most worth protecting.

    ./run python demos/least_reserve.py
"""

import argparse
from pathlib import Path

import fem_ecology as fe

parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
parser.add_argument("--out", type=Path, default=Path("out/least_reserve"), help="a folder for the results")
parser.add_argument("--cell-size", type=float, default=0.15, help="the spacing of nodes")
parser.add_argument("--current", type=float, default=1, help="its speed along the coast")
args = parser.parse_args()

fish = fe.Species(
    diffusion=1,
    velocity=["current", 0],
    reaction="fish*(1 - fish) - fishing*fish",
    boundary={"right": {"outflow": True}},
)
half_disc = {"disc": {"centre": [10, 0], "radius": 3}}  # the coast is y = 0
sea = fe.Scenario(
    fe.Model({"fish": fish}, {"current": args.current, "fishing": {"default": 1.5, "reserve": 0}}),
    fe.rectangle(24, 12, cell_size=args.cell_size, habitats={"reserve": half_disc}),
)
print(fe.persist(sea, critical="size", out=args.out / "size", overwrite=True))
print(fe.persist(sea, critical="current", between=(0, 2), out=args.out / "current", overwrite=True))
