"""Two steady states of a species with an Allee effect on an island: its population, and the least that grows.

The second is unstable, so no run ever shows it. A release above it everywhere takes hold; one below it fails.

    ./run python demos/allee_threshold.py
"""

import argparse
from pathlib import Path

import fem_ecology as fe

parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
parser.add_argument("--out", type=Path, default=Path("out/allee_threshold"), help="a folder for the results")
parser.add_argument("--cell-size", type=float, default=0.25, help="the spacing of nodes")
args = parser.parse_args()

u = fe.Species(diffusion=1, reaction="u*(1 - u)*(u - 0.2)", boundary={"all": {"value": 0}})
model, island = fe.Model({"u": u}), fe.disc(15, cell_size=args.cell_size)

plenty = fe.Scenario(model, island, initial={"u": 1})
print(fe.steady(plenty, args.out / "population", overwrite=True))
hump = fe.Scenario(model, island, initial={"u": "0.5*exp(-(x^2 + y^2)/25)"})
print(fe.steady(hump, args.out / "threshold", nearest=True, overwrite=True))
