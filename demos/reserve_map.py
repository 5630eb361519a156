"""Which fish does a marine reserve keep? A regime map over growth and mobility, with its border.

./run python demos/reserve_map.py
"""

import argparse
from pathlib import Path

import fem_ecology as fe

parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
parser.add_argument("--out", type=Path, default=Path("out/reserve_map"), help="the folder to write")
parser.add_argument("--grid", type=int, default=6, help="how many values of each parameter")
args = parser.parse_args()

# Near the border a stock dies slowly, so the runs are long.
scenario = fe.Scenario.load("marine_reserve").set({"until": 1000, "landscape.cell_size": 0.25})
vary = {"r": f"0.2:1.2:{args.grid}", "D": f"0.5:8:{args.grid}:log"}
print(fe.sweep(scenario, vary, args.out, bisect=3, overwrite=True))
