"""How far can the speed of a front be trusted on coarse cells? It should tend to 2 from below.

./run python demos/trusted_speed.py
"""

import argparse
from pathlib import Path

import fem_ecology as fe

parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
parser.add_argument("--out", type=Path, default=Path("out/trusted_speed"), help="the folder to write")
parser.add_argument("--cell-size", type=float, default=1.0, help="the coarsest")
args = parser.parse_args()

scenario = fe.Scenario.load("fisher").set({"landscape.cell_size": args.cell_size, "save_every": 4})
found = fe.converge(scenario, args.out, threshold=0.5, overwrite=True)
print(found)
