"""Spirals of phytoplankton and their grazer that break into chaos: Figure 1 of Zhang and Zhao (2013).

The paper gives no start. This one tilts N along x and P along y about their coexistence, to seed a spiral.

    ./run mpirun -n 2 python demos/plankton_spirals.py
"""

import argparse
from pathlib import Path

import fem_ecology as fe

parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
parser.add_argument("--out", type=Path, default=Path("out/plankton_spirals"), help="the run folder")
parser.add_argument("--size", type=float, nargs=2, default=(500, 800), help="the width and the height")
parser.add_argument("--until", type=float, default=1500, help="the end time")
args = parser.parse_args()
width, height = args.size

scenario = fe.Scenario(
    "plankton",
    fe.rectangle(width, height, cell_size=1),
    parameters={"b": 0.5},
    initial={"N": f"0.148262 * (0.5 + x/{width})", "P": f"0.552149 * (0.5 + y/{height})"},
    until=args.until,
)
result = fe.run(scenario, args.out, overwrite=True)
result.plot(args.out / "plankton_spirals.png", species="N")
